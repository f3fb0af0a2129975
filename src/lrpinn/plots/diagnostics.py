"""Panels on a whole run: the loss terms, and ranks, errors and outputs against μ."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from lrpinn.expressions.source import shortened
from lrpinn.geometry.domain import Parameter

if TYPE_CHECKING:
    from lrpinn.family.model import Model

_MOST_TERMS = 10
_STYLES = {"ok": ("C2", "o"), "inaccurate": ("C1", "^"), "diverged": ("C3", "X")}


class Estimates(NamedTuple):
    """The errors of a batch of μ. `true` is None where no exact solution is known."""

    table: np.ndarray
    estimated: np.ndarray
    status: np.ndarray
    tolerance: float
    true: np.ndarray | None


def draw_losses(axes: Axes, model: "Model") -> None:
    terms = {name: values for name, values in model.history.items() if name != "step"}
    steps = model.history["step"]
    axes.set(xlabel="step", ylabel="loss", title="Loss terms in Phase 1")
    if not len(steps):
        axes.text(0.5, 0.5, "not trained", ha="center", transform=axes.transAxes)
        return
    largest = sorted(terms, key=lambda name: -terms[name][-1])[:_MOST_TERMS]
    for name, values in terms.items():
        style: dict[str, Any] = (
            {"label": shortened(name, 32)} if name in largest else {"color": "0.8"}
        )
        marker = "." if len(steps) < 10 else ""
        axes.plot(steps, np.where(values > 0, values, np.nan), marker=marker, lw=1, **style)
    axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.legend(fontsize="x-small", loc="upper right")


def draw_ranks(
    axes: Axes, parameter: Parameter | None, values: np.ndarray, ranks: np.ndarray, width: int
) -> None:
    # Ranks often coincide, so each layer has a smaller mark than the one beneath it.
    sizes = np.linspace(7, 2.5, ranks.shape[1])
    for layer, (column, size) in enumerate(zip(ranks.T, sizes, strict=True), 1):
        axes.plot(values, column, "o", ms=size, mew=0, label=f"layer {layer}", rasterized=True)
    axes.axhline(width, color="0.4", ls=":", lw=1, label="full rank")
    axes.set(ylabel="rank", title="Rank", ylim=(0, 1.08 * width))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    parameter_axis(axes, parameter, values)
    axes.legend(fontsize="x-small", ncols=2, loc="lower right")


def draw_estimates(
    axes: Axes, parameter: Parameter | None, values: np.ndarray, estimates: Estimates, title: str
) -> None:
    finite = np.isfinite(estimates.estimated)
    for status, (color, marker) in _STYLES.items():
        own = estimates.status == status
        if own.any():
            style: dict[str, Any] = {"color": color, "marker": marker, "ls": "", "ms": 4}
            shown = np.maximum(estimates.estimated[own & finite], 1e-16)
            axes.plot(values[own & finite], shown, label=f"{status} ({own.sum():,})", **style)
            # Those with no finite estimate go along the top edge.
            top = np.full((own & ~finite).sum(), 0.97)
            axes.plot(values[own & ~finite], top, transform=axes.get_xaxis_transform(), **style)
    if estimates.true is not None:
        axes.plot(values, np.maximum(estimates.true, 1e-16), "k+", ms=4, mew=0.6, label="true")
    axes.axhline(estimates.tolerance, color="0.4", ls="--", lw=1, label="tolerance")
    axes.set(ylabel="centred error", title=title, yscale="log")
    axes.yaxis.set_minor_formatter(NullFormatter())
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, estimates.tolerance / 10), 3 * max(high, estimates.tolerance))
    parameter_axis(axes, parameter, values)
    axes.legend(fontsize="x-small", ncols=2, loc="best" if len(values) < 5000 else "upper right")


def draw_output(
    axes: Axes,
    parameter: Parameter | None,
    values: np.ndarray,
    name: str,
    output: tuple[np.ndarray, np.ndarray],
    joined: bool,
) -> None:
    """`output` has values and their errors. They are `joined` if only this parameter varies."""
    order = np.argsort(values, kind="stable")
    values, found, errors = values[order], output[0][order], output[1][order]
    loose = np.isinf(errors) & ~np.isnan(found)
    style: dict[str, Any] = {"ms": 3, "lw": 1, "rasterized": len(values) > 1000}
    bars = None if np.isnan(errors).all() else np.where(np.isnan(found), np.nan, errors)[~loose]
    axes.errorbar(values[~loose], found[~loose], bars, fmt="o-" if joined else "o", **style)
    if loose.any():
        axes.plot(values[loose], found[loose], "C3x", label="no error bound", **style)
        axes.legend(fontsize="x-small")
    axes.set(ylabel=name, title=name + (" (unchecked)" if bars is None else ", with error bars"))
    parameter_axis(axes, parameter, values)


def parameter_axis(axes: Axes, parameter: Parameter | None, values: np.ndarray) -> None:
    if parameter is None:
        axes.set_xticks([])
        return
    axes.set_xlabel(parameter.name + f" ({parameter.unit})" * bool(parameter.unit))
    if parameter.log:
        axes.set_xscale("log")
        if values.max() > 5 * values.min():
            axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.ticklabel_format(axis="x", scilimits=(-2, 4))
    left, right = axes.get_xlim()
    for start, end in ((left, min(parameter.low, right)), (max(parameter.high, left), right)):
        if ((values >= start) & (values <= end) & _beyond(parameter, values)).any():
            axes.axvspan(start, end, color="0.92", zorder=0)
    axes.set_xlim(left, right)


def _beyond(parameter: Parameter, values: np.ndarray) -> np.ndarray:
    slack = 1e-6 * (parameter.high - parameter.low)
    return (values < parameter.low - slack) | (values > parameter.high + slack)
