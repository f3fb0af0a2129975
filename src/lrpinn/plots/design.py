"""Pictures of the best design, and of a Pareto front."""

import numpy as np
from matplotlib.figure import Figure

from lrpinn.family.model import Model
from lrpinn.plots.canvas import new_figure, spelt
from lrpinn.plots.diagnostics import parameter_axis
from lrpinn.problem.headings import headed
from lrpinn.queries.design.goals import Goals
from lrpinn.queries.design.optimize import Design
from lrpinn.queries.surrogate import hypernetwork_numbers

_COLUMNS, _CURVE_POINTS = 3, 101


def design_figure(model: Model, goals: Goals, design: Design) -> Figure:
    is_front = len(goals.objectives) > 1
    count = len(goals.free) + is_front
    rows, columns = -(-count // _COLUMNS), min(count, _COLUMNS)
    figure = new_figure(rows + 0.2, max(columns, 1.6))
    for number in range(count):
        figure.add_subplot(rows, columns, number + 1)
    if is_front:
        _draw_front(figure, goals, design)
        title = "Pareto front"
    else:
        _draw_cuts(figure, model, goals, design)
        title = spelt(design.parameters.items(), model.problem.domain)
    figure.suptitle(f"{model.problem.name}: {title} ({design.status})", parse_math=False, wrap=True)
    return figure


def _draw_front(figure: Figure, goals: Goals, design: Design) -> None:
    """The front with its error bars, and then each parameter along it."""
    (front, *others), (x, y) = figure.axes, design.objectives.values()
    x_bars, y_bars = (np.where(np.isinf(e), np.nan, e) for e in design.objective_errors.values())
    front.errorbar(x, y, y_bars, x_bars, "o", ms=4)
    front.set_ylabel(headed(goals.problem, goals.objectives[1]), parse_math=False)
    for axes, parameter in zip(others, goals.free, strict=True):
        axes.plot(x, design.parameters[parameter.name], "o", ms=4)
        axes.set(
            ylabel=headed(goals.problem, parameter.name),
            yscale="log" if parameter.log else "linear",
        )
        for end in (parameter.low, parameter.high):
            axes.axhline(end, color="0.4", ls=":", lw=1)
    for axes in figure.axes:
        axes.set_xlabel(headed(goals.problem, goals.objectives[0]), parse_math=False)
        axes.ticklabel_format(axis="x", scilimits=(-2, 4))


def _draw_cuts(figure: Figure, model: Model, goals: Goals, design: Design) -> None:
    """The hypernetwork's objective along each parameter's range, through the design."""
    names, (text,) = model.problem.parameter_names, goals.objectives
    spans = goals.table(np.outer(np.linspace(0, 1, _CURVE_POINTS), np.ones(len(goals.free))))
    for axes, parameter in zip(figure.axes, goals.free, strict=True):
        own = np.equal(names, parameter.name)
        table = np.where(own, spans, list(design.parameters.values()))
        values, along = hypernetwork_numbers(model, goals.expressions, table), spans[:, own][:, 0]
        curve, allowed = goals.signs[0] * values[:, 0], (values[:, 1:] <= 0).all(axis=1)
        if not allowed.all():
            axes.plot(along, curve, color="0.6", ls="--", lw=1, label="breaks a constraint")
        axes.plot(along, np.where(allowed, curve, np.nan), label="hypernetwork")
        bar = design.objective_errors[text]
        place = design.parameters[parameter.name], design.objectives[text]
        label = "nearest design" if design.status == "infeasible" else "design"
        axes.errorbar(*place, bar if np.isfinite(bar) else None, fmt="C3o", label=label)
        axes.set_ylabel(headed(goals.problem, text), parse_math=False)
        axes.ticklabel_format(axis="y", scilimits=(-2, 4))
        parameter_axis(axes, parameter, along)
        axes.legend(fontsize="x-small")
