"""A drawing that was refused, with the places at fault."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from lrpinn.plots.canvas import new_figure

_MOST_LINES, _MOST_PLACES = 20_000, 300
# The share of the drawing that the closer view spans.
_CLOSE = 0.06


def fault_figure(lines: np.ndarray, places: np.ndarray) -> Figure:
    """The whole, and a closer view of the first place. `lines` are (lines, points, axes)."""
    figure, size = new_figure(1.6, 2.4), lines.shape[-1]
    low, high = lines.min(axis=(0, 1)), lines.max(axis=(0, 1))
    reach, margin = _CLOSE * (high - low).max() * (size - 1) ** 2 / 2, (high - low).max() / 25
    views = (low - margin, high + margin), (places[0] - reach, places[0] + reach)
    for number, (first, last) in enumerate(views, start=1):
        axes: Any = figure.add_subplot(1, 2, number, projection="3d" if size > 2 else None)
        shown = lines[((lines.max(axis=1) >= first) & (lines.min(axis=1) <= last)).all(axis=1)]
        shown = list(shown[:: 1 + len(shown) // _MOST_LINES])
        marked = places[((places >= first) & (places <= last)).all(axis=1)][:_MOST_PLACES]
        if size > 2:
            axes.add_collection3d(
                Line3DCollection(shown, colors="0.4", linewidths=0.3), autolim=False
            )
            axes.set_box_aspect(last - first, zoom=0.85)
        else:
            axes.add_collection(LineCollection(shown, colors="0.2", linewidths=1.2))
            axes.set_aspect("equal")
        axes.plot(*marked.T, "o", color="red", markerfacecolor="none", markersize=14, zorder=9)
        for name, ends in zip("xyz", zip(first, last, strict=True), strict=False):
            axes.set(**{f"{name}lim": ends, f"{name}label": name})
        axes.locator_params(nbins=4)
        axes.set_title(("The drawing, in its own numbers", "The first place")[number - 1])
    return figure
