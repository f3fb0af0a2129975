"""Pictures of a fit and of an uncertainty study."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lrpinn.plots.canvas import new_figure
from lrpinn.problem.headings import headed, unit_after
from lrpinn.problem.problem import Problem
from lrpinn.queries.fitting.fit import Fit
from lrpinn.queries.uncertainty import Uncertainty

_MOST_SENSORS, _MOST_DRAWN = 10, 5000


def fit_figure(problem: Problem, fit: Fit) -> Figure:
    """For all that was measured: readings and model, then residuals along all that varies."""
    settings = [name for name, value in fit.parameters.items() if np.ndim(value)]
    varied = [name for name in problem.coordinates if _varies(problem, fit, name)] + settings
    varied = varied or list(problem.coordinates[:1])
    figure = new_figure(len(fit.residuals) + 0.3, 1.3 + len(varied))
    ratios = [1.3] + [1.0] * len(varied)
    grid = figure.subplots(len(fit.residuals), 1 + len(varied), squeeze=False, width_ratios=ratios)
    for (first, *others), (field, residuals) in zip(grid, fit.residuals.items(), strict=True):
        rows = np.flatnonzero(~np.isnan(residuals))
        rows = np.random.default_rng(0).permutation(rows)[:_MOST_DRAWN]
        names = varied if field in problem.fields else settings
        places = {headed(problem, name): fit.data[name][rows] for name in names} or {
            "row": rows + 1.0
        }
        for axes in others[len(places) :]:
            axes.set_axis_off()
        label = headed(problem, field)
        _draw_readings(first, label, places, fit.data[field][rows], residuals[rows])
        for axes, (name, values) in zip(others, places.items(), strict=False):
            noise = fit.noise[field]
            axes.axhspan(-noise, noise, color="0.9")
            axes.axhline(0, color="0.4", lw=1)
            axes.plot(values, residuals[rows], ".", color="C3")
            axes.set(xlabel=name, ylabel=f"{label}: reading − model")
            axes.set_title(f"Residuals, and noise of ±{noise:.2g}")
    found = ",  ".join(
        f"{name} = {fit.parameters[name]:.6g} ± {fit.standard_errors[name]:.2g}"
        + unit_after(problem, name)
        for name in fit.correlations
    )
    figure.suptitle(f"{problem.name}: {found}{_doubts(fit.warnings)}", parse_math=False, wrap=True)
    return figure


def _varies(problem: Problem, fit: Fit, name: str) -> bool:
    read = [~np.isnan(fit.residuals[field]) for field in problem.fields if field in fit.residuals]
    return bool(read and np.ptp(fit.data[name][np.any(read, axis=0)]))


def _draw_readings(
    axes: Axes, field: str, places: dict[str, np.ndarray], read: np.ndarray, residuals: np.ndarray
) -> None:
    """Draws a trace for each sensor, or else the readings against the model."""
    fitted = read - residuals
    along = max(places, key=lambda name: len(np.unique(places[name])))
    others = [name for name in places if name != along]
    fixed = np.stack([np.zeros(len(read)), *(places[name] for name in others)], axis=1)
    sensors, sensor_of = np.unique(fixed, axis=0, return_inverse=True)
    if len(sensors) > min(_MOST_SENSORS, len(read) / 3):
        axes.axline((fitted[0], fitted[0]), slope=1, color="0.4", lw=1)
        axes.plot(fitted, read, ".")
        axes.set(xlabel=f"{field}: model", ylabel=f"{field}: reading", title="Readings and model")
        return
    for number, sensor in enumerate(sensors):
        rows = np.flatnonzero(sensor_of == number)
        rows = rows[np.argsort(places[along][rows])]
        label = ", ".join(f"{n} = {v:.4g}" for n, v in zip(others, sensor[1:], strict=True))
        axes.plot(places[along][rows], fitted[rows], color=f"C{number}", lw=1)
        axes.plot(places[along][rows], read[rows], ".", color=f"C{number}", label=label)
    axes.set(xlabel=along, ylabel=field, title="Readings (dots) and model (lines)")
    if others:
        axes.legend(fontsize="x-small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def uncertainty_figure(result: Uncertainty, label: str) -> Figure:
    """The histogram of the quantity that `label` names, and its Sobol indices."""
    names = list(result.sobol_first)
    figure = new_figure(max(1.2, len(names) / 8), 2.5 if names else 1.5)
    histogram, *bars = figure.subplots(1, 1 + bool(names), squeeze=False)[0]
    low, high = result.quantiles[0.025], result.quantiles[0.975]
    histogram.axvspan(low, high, color="0.92", label=f"95%: {low:.5g} to {high:.5g}")
    # Bins finer than the numbers' own rounding cannot be made.
    spread = result.std > 1e-12 * abs(result.mean)
    if spread:
        histogram.hist(result.values, bins=50, color="C0")
    histogram.axvline(result.mean, color="k", lw=1, label="mean")
    histogram.set_xlabel(label, parse_math=False)
    histogram.set(ylabel="samples", title=f"Mean {result.mean:.6g}, deviation {result.std:.3g}")
    histogram.xaxis.set_major_locator(MaxNLocator(5))
    histogram.ticklabel_format(axis="x", scilimits=(-2, 5))
    histogram.legend(fontsize="x-small")
    for axes in bars:
        for shift, kind, indices, intervals in (
            (-0.2, "first order", result.sobol_first, result.sobol_first_interval),
            (0.2, "total", result.sobol_total, result.sobol_total_interval),
        ):
            at = np.arange(len(names)) + shift
            axes.barh(at, list(indices.values()), 0.38, label=kind)
            axes.hlines(at, *np.transpose(list(intervals.values())), color="k", lw=1)
        axes.set_yticks(range(len(names)), names)
        axes.set(xlabel="share of the variance", xlim=(0, 1.02), ylim=(len(names) - 0.3, -0.7))
        axes.set_title("Sobol indices, with 95% intervals")
        axes.legend(fontsize="x-small", loc="best")
    error = f"error of the surrogate about {result.quantity_error:.1e}"
    figure.suptitle(f"{label}; {error}{_doubts(result.warnings)}", parse_math=False, wrap=True)
    return figure


def _doubts(warnings: tuple[str, ...]) -> str:
    return f"\n{len(warnings)} warning{'s' * (len(warnings) > 1)}: see the report" * bool(warnings)
