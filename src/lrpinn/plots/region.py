"""The region at a few μ, with each piece of its boundary in the colour of its key."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lrpinn.geometry.domain import Domain, Piece
from lrpinn.geometry.quadrature import quadrature
from lrpinn.geometry.region import OUTSIDE, Region
from lrpinn.geometry.rules import Sides, taken
from lrpinn.plots.canvas import new_figure, spelt
from lrpinn.problem.outlines import Outline, shaping

# Red and black are kept for mistakes.
_COLOURS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#9467bd", "#17becf", "#e377c2", "#bcbd22", "#8c564b")
_BARE, _OVERLAP = ("no condition", "black"), ("two keys at once", "red")
_PIXELS, _SEGMENTS, _DOTS = 400, 120, 22
_MOST_STRETCH = 12  # a longer box is not drawn to scale


def region_figure(domain: Domain, pieces: Sequence[Piece], table: np.ndarray) -> Figure:
    """Draws a panel for each μ. In three dimensions it is a row: a view, and three slices."""
    size, count = len(domain.space), len(table)
    colours = {piece: _COLOURS[number % len(_COLOURS)] for number, piece in enumerate(pieces)}
    outlines = [Outline(domain, mu) for mu in table]
    tallest = max(outline.region.width[-1] / outline.region.width[0] for outline in outlines)
    shape = 0.1 if size == 1 else float(np.clip(tallest, 0.2, 1.2))
    columns = 4 if size == 3 else 1 if shape < 0.3 else min(count, 3)
    rows = count if size == 3 else -(-count // columns)
    across = 2 if shape < 0.3 and size < 3 else max(columns, 1.5)
    height = 1.1 if size == 3 else 0.3 + 1.2 * shape * across / columns
    figure = new_figure(rows * height + 0.3, across)
    legend: dict[str, str] = {}
    for number, outline in enumerate(outlines):
        drawing = _Drawing(outline, colours, legend)
        if size == 3:
            axes = figure.add_subplot(rows, 4, 4 * number + 1, projection="3d")
            drawing.solid(axes)
            for axis in range(3):
                drawing.slice(figure.add_subplot(rows, 4, 4 * number + 2 + axis), axis)
        else:
            axes = figure.add_subplot(rows, columns, number + 1)
            (drawing.line if size == 1 else drawing.plane)(axes)
        values = [(domain.parameters[n].name, outline.mu[n]) for n in shaping(domain)]
        title = spelt(values, domain).replace(" = ", "\u00a0=\u00a0")
        axes.set_title(textwrap.fill(title, int(48 * across / columns)), fontsize="medium")
    if legend:
        handles = [Line2D([], [], color=colour, linewidth=4) for colour in legend.values()]
        labels = [label.replace("$", "") for label in legend]
        figure.legend(
            handles, labels, loc="outside lower center", ncols=int(2.5 * across), frameon=False
        )
    return figure


def _headings(region: Region) -> list[str]:
    units = (region.domain.unit_after(name).strip() for name in region.names)
    return [f"{n} ({unit})" if unit else n for n, unit in zip(region.names, units, strict=True)]


class _Drawing:
    """One μ's panels. It adds to `legend` the colours that it uses."""

    def __init__(self, outline: Outline, colours: dict[Piece, str], legend: dict[str, str]):
        self.outline, self.region = outline, outline.region
        self.colours, self.legend = colours, legend

    def line(self, axes: Axes) -> None:
        low, high = self.region.low[0], self.region.high[0]
        self._fill(axes, np.linspace(low, high, 4 * _PIXELS)[None, :, None], (low, high, -1, 1))
        for part, colour in self._parts(self.outline.boundary):
            axes.vlines(part.points[:, 0], -1.4, 1.4, colour, linewidth=4)
        axes.set(xlabel=_headings(self.region)[0], yticks=[], ylim=(-1.6, 1.6))

    def plane(self, axes: Axes, cut: tuple[int, float] | None = None) -> None:
        region = self.region
        shown = [axis for axis in range(len(region.names)) if not cut or axis != cut[0]]
        grid = self._grid(_SEGMENTS)
        shares = (np.arange(_PIXELS) + 0.5) / _PIXELS
        pixels = np.empty((_PIXELS, _PIXELS, len(grid)))
        pixels[..., shown] = np.stack(np.meshgrid(shares, shares), axis=-1)
        pixels[..., shown] = region.low[shown] + region.width[shown] * pixels[..., shown]
        if cut:
            grid[cut[0]], pixels[..., cut[0]] = np.array([cut[1]]), cut[1]
        self._fill(axes, pixels, tuple(np.column_stack([region.low, region.high])[shown].ravel()))
        rule = quadrature(region, grid, 1)
        strokes = [(rule.interfaces, "0.35", 0.8)]
        strokes += [(part, colour, 3) for part, colour in self._parts(rule.boundary)]
        for part, colour, thickness in strokes:
            along = part.normals[:, shown[::-1]] * [1, -1]
            along *= (part.weights / 2 / np.linalg.norm(along, axis=1))[:, None]
            ends = np.stack([part.points[:, shown] + sign * along for sign in (-1, 1)], axis=1)
            axes.add_collection(
                LineCollection(list(ends), colors=colour, linewidths=thickness, capstyle="round")
            )
        self._pins(axes, shown)
        ratio = region.width[shown[0]] / region.width[shown[1]]
        axes.set_aspect("equal" if 1 / _MOST_STRETCH < ratio < _MOST_STRETCH else "auto")
        axes.set(xlabel=_headings(region)[shown[0]], ylabel=_headings(region)[shown[1]])
        axes.locator_params(nbins=5)

    def slice(self, axes: Axes, axis: int) -> None:
        """Cuts where the most keys can be seen, and then the most boundary."""
        region, grid = self.region, self.outline.survey.coarse_grid

        def merit(place: float) -> tuple[int, float]:
            boundary = quadrature(region, [*grid[:axis], np.array([place]), *grid[axis + 1 :]], 1)[
                1
            ]
            return len(list(self._parts(boundary))), round(
                boundary.weights.sum() / region.width.sum(), 2
            )

        # Each shape's own middle is among the places tried.
        middles = [part.points[:, axis].mean() for part, _ in self._parts(self.outline.boundary)]
        shares = np.array([0.5, *(middles - region.low[axis]) / region.width[axis], 0.25, 0.75])
        place = max(
            region.low[axis] + region.width[axis] * shares.clip(0.02, 0.98).round(2), key=merit
        )
        place = 0.0 if abs(place) < 1e-9 * region.width[axis] else place
        self.plane(axes, (axis, place))
        axes.set_title(
            f"at {spelt([(region.names[axis], place)], region.domain)}", fontsize="medium"
        )

    def solid(self, axes: Any) -> None:
        region = self.region
        for part, colour in self._parts(quadrature(region, self._grid(_DOTS), 1).boundary):
            on_box = (
                np.minimum(part.points - region.low, region.high - part.points) < region.tolerance
            )
            faint = on_box.any(axis=1) & (np.abs(part.normals[:, 2] - 1) > 1e-9)
            for chosen, alpha in ((faint, 0.15), (~faint, 0.7)):
                axes.scatter(*part.points[chosen].T, s=3, c=colour, alpha=alpha, linewidths=0)
        self._pins(axes, [0, 1, 2])
        axes.set(
            **dict(
                zip(
                    ("xlim", "ylim", "zlim"), zip(region.low, region.high, strict=True), strict=True
                )
            )
        )
        axes.set_box_aspect(np.maximum(region.width, region.width.max() / _MOST_STRETCH), zoom=0.85)
        axes.set(**dict(zip(("xlabel", "ylabel", "zlabel"), _headings(region), strict=True)))
        axes.locator_params(nbins=3)

    def _grid(self, cells: int) -> list[np.ndarray]:
        region = self.region
        return [
            region.with_faces(axis, [*planes, *np.linspace(planes[0], planes[-1], cells + 1)])
            for axis, planes in enumerate(region.planes)
        ]

    def _fill(self, axes: Axes, points: np.ndarray, extent: Any) -> None:
        materials = self.region.material(points)
        kinds = np.unique(self.outline.survey.coarse.volume.materials)
        tints = colormaps["Greys"](
            0.2 + 0.4 * np.searchsorted(kinds, materials) / max(len(kinds), 2)
        )
        tints[materials == OUTSIDE] = 0
        axes.imshow(tints, extent=extent, origin="lower", aspect="auto", interpolation="nearest")
        axes.use_sticky_edges = False
        axes.margins(0.03)

    def _parts(self, boundary: Sides) -> Iterator[tuple[Sides, str]]:
        chosen = {
            (piece.key, colour): self.region.selects(piece, boundary.points, boundary.normals)
            for piece, colour in self.colours.items()
        }
        keys = sum(chosen.values(), np.zeros(len(boundary.points), int))
        for (label, colour), which in (chosen | {_BARE: keys == 0, _OVERLAP: keys > 1}).items():
            if which.any():
                self.legend[label] = colour
                yield taken(boundary, which), colour

    def _pins(self, axes: Axes, shown: list[int]) -> None:
        for piece, colour in self.colours.items():
            if piece.point is not None:
                self.legend[piece.key] = colour
                point = self.region.of_mu(piece.point)[shown, None]
                axes.plot(*point, "o", color=colour, markeredgecolor="white", markersize=9)
