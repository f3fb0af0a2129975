"""A whole run on one page: a solution above, and the run's outputs and health below."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lrpinn.family.corrected import unanswered
from lrpinn.family.solutions import DEFAULT_TOLERANCE, Solutions
from lrpinn.geometry.domain import Parameter
from lrpinn.plots.canvas import new_figure
from lrpinn.plots.diagnostics import Estimates, draw_estimates, draw_losses, draw_output, draw_ranks
from lrpinn.plots.solution import draw_solution, panel_grid
from lrpinn.problem.headings import headed, unit_after
from lrpinn.problem.problem import Problem
from lrpinn.queries.spelling import with_error
from lrpinn.queries.truth import true_errors

if TYPE_CHECKING:
    from lrpinn.family.model import Model

Panel = Callable[[Axes], None]

_COLUMNS, _MOST_PARAMETERS = 3, 4
_RANK_SAMPLES, _MOST_TRUE_ERRORS = 64, 500
_MOST_OUTPUT_PANELS, _CURVE_POINTS = 12, 17
# The height of a line of text, in panels.
_LINE = 0.06


def phase1_figure(solution: Solutions) -> Figure:
    """Draws one solution, and the hypernetwork's ranks and estimated errors over its family."""
    model = solution.model
    problem, check = model.problem, model.spot_check
    table = problem.domain.sample_mu(_RANK_SAMPLES if problem.parameters else 0)
    panels = _curve_panels(solution) + _rank_panels(_unchecked(model, table))
    if check is not None:
        fine = (check.error_estimate <= DEFAULT_TOLERANCE) & (np.array(check.messages) == "")
        status = np.where(fine, "ok", "inaccurate")
        true = true_errors(_unchecked(model, check.table))
        estimates = Estimates(check.table, check.error_estimate, status, DEFAULT_TOLERANCE, true)
        panels += _estimate_panels(problem, estimates, "Estimated error before Phase 2")
    return _page(solution, panels)


def sweep_figure(solutions: Solutions, row: int) -> Figure:
    """Draws one of the solutions, and the outputs, ranks and estimated errors of all."""
    if solutions.model is None and len(solutions) == 1:
        return _alone(solutions)
    true = None
    if solutions.problem.exact:
        rows = np.unique(np.linspace(0, len(solutions) - 1, _MOST_TRUE_ERRORS).round().astype(int))
        true = np.full(len(solutions), np.nan)
        true[rows] = true_errors(solutions[rows])
    panels = _output_panels(solutions) + _rank_panels(solutions)
    checked = (solutions.status != "unchecked").any()
    if checked or true is not None:
        table, tolerance = solutions.answers.table, solutions.tol or DEFAULT_TOLERANCE
        estimates = Estimates(table, solutions.error_estimate, solutions.status, tolerance, true)
        title = "Estimated error" if checked else "Error (no estimate was made)"
        panels += _estimate_panels(solutions.problem, estimates, title)
    return _page(solutions[row], panels)


def telling_row(solutions: Solutions) -> int:
    """The solution to show unless asked for another: the worst that has numbers, or the middle."""
    usable = np.flatnonzero((solutions.status != "diverged") & ~unanswered(solutions))
    if not len(usable):
        return 0
    estimates = solutions.error_estimate[usable]
    return int(usable[len(usable) // 2 if np.isnan(estimates).all() else np.nanargmax(estimates)])


def _unchecked(model: "Model", table: np.ndarray) -> Solutions:
    from lrpinn.tuning.phase2 import Request, solve  # The solver's pictures need no JAX.

    return solve(model, table, Request(steps=0))


def _abscissae(problem: Problem, table: np.ndarray) -> list[tuple[Parameter | None, np.ndarray]]:
    """The parameters that vary in a table, with their values."""
    every: list[tuple[Parameter | None, np.ndarray]]
    every = list(zip(problem.parameters, table.T, strict=True))
    varied = [pair for pair in every if np.ptp(pair[1])][:_MOST_PARAMETERS]
    return varied or every[:1] or [(None, np.zeros(len(table)))]


def _output_panels(solutions: Solutions, most: int = _MOST_OUTPUT_PANELS) -> list[Panel]:
    table, errors = solutions.answers.table, solutions.output_errors
    abscissae = _abscissae(solutions.problem, table)
    draw = functools.partial(draw_output, joined=len(abscissae) == 1)
    panels: list[Panel] = [
        functools.partial(
            draw,
            parameter=p,
            values=values,
            name=headed(solutions.problem, name),
            output=(found, errors[name]),
        )
        for name, found in solutions.outputs.items()
        for p, values in abscissae
    ]
    return panels[: most // len(abscissae) * len(abscissae)]


def _curve_panels(solution: Solutions) -> list[Panel]:
    """The hypernetwork's outputs along each parameter's range, through one μ."""
    model, curves = solution.model, []
    if not model.problem.outputs:
        return []
    count = len(model.problem.parameters)
    spans = model.problem.domain.mu_along(np.linspace(0, 1, _CURVE_POINTS))
    for column in range(min(count, _MOST_PARAMETERS)):
        table = np.where(np.arange(count) == column, spans, solution.answers.table)
        most = _MOST_OUTPUT_PANELS // min(count, _MOST_PARAMETERS)
        curves.append(_output_panels(_unchecked(model, table), most))
    return [panel for row in zip(*curves, strict=True) for panel in row]


def _rank_panels(solutions: Solutions) -> list[Panel]:
    if (model := solutions.model) is None:
        return []
    draw = functools.partial(draw_ranks, ranks=solutions.ranks, width=model.full_rank)
    return [
        functools.partial(draw, parameter=parameter, values=values)
        for parameter, values in _abscissae(model.problem, solutions.answers.table)
    ]


def _estimate_panels(problem: Problem, estimates: Estimates, title: str) -> list[Panel]:
    draw = functools.partial(draw_estimates, estimates=estimates, title=title)
    return [
        functools.partial(draw, parameter=parameter, values=values)
        for parameter, values in _abscissae(problem, estimates.table)
    ]


def _alone(solution: Solutions) -> Figure:
    """The fields, with the outputs written below them: one value makes no curve."""
    errors = solution.output_errors
    outputs = [
        f"{n} = {with_error(v[0], errors[n][0])}{unit_after(solution.problem, n)}"
        for n, v in solution.outputs.items()
    ]
    columns = min(panel_grid(solution.problem)[1] + 1, _COLUMNS)
    lines = [",    ".join(outputs[n : n + columns]) for n in range(0, len(outputs), columns)]
    figure = new_figure(_solution_height(solution.problem) + _LINE * len(lines), columns)
    draw_solution(figure, solution)
    if lines:
        figure.supxlabel("\n".join(lines), fontsize="medium", parse_math=False)
    return figure


def _page(solution: Solutions, panels: list[Panel]) -> Figure:
    if solution.model is not None:
        panels = [*panels, functools.partial(draw_losses, model=solution.model)]
    upper, lower = _solution_height(solution.problem), -(-len(panels) // _COLUMNS)
    figure = new_figure(upper + lower, _COLUMNS)
    parts = figure.add_gridspec(2, height_ratios=[upper, lower])
    top, bottom = figure.add_subfigure(parts[0]), figure.add_subfigure(parts[1])
    draw_solution(top, solution)
    grid = bottom.add_gridspec(lower, _COLUMNS)
    for number, draw in enumerate(panels):
        # The last panel takes what is left of its row.
        cell = grid[number:] if number == len(panels) - 1 else grid[number]
        draw(bottom.add_subplot(cell))
    return figure


def _solution_height(problem: Problem) -> float:
    rows, columns = panel_grid(problem)
    # A shape keeps its proportions, so where it has room beside it only height makes it larger.
    return max(rows, 1 if problem.is_box or columns == _COLUMNS else 1.5) + 0.3
