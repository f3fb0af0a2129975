"""A flat cut through a solution: where to evaluate it, and how to draw it on its true shape."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.tri import Triangulation

from lrpinn.geometry import meshes
from lrpinn.geometry.region import OUTSIDE, Region
from lrpinn.problem.headings import headed
from lrpinn.problem.problem import Problem

# A body more slender than this is stretched, or nothing of its field would show.
_MOST_SLENDER = 25


class Section(NamedTuple):
    """`lines` has positions for each coordinate: one for those that are held.

    Attributes:
        triangles: On a shape, the cells that join `points`. Otherwise those are the whole grid.
        outlines: The boundary and the interfaces, as (edges, 2, coordinates).
    """

    problem: Problem
    lines: list[np.ndarray]
    points: np.ndarray
    triangles: np.ndarray | None = None
    outlines: np.ndarray | None = None


def section_of(problem: Problem, mu: np.ndarray, lines: list[np.ndarray]) -> Section:
    domain, grid = problem.domain, meshes.grid_mesh(lines)
    if problem.is_box or grid.dimensions < 2:
        return Section(problem, lines, grid.points)
    # The lines hold every plane, so even the thinnest layer has the centres of some cells.
    centres = grid.points[grid.cells[0]].mean(axis=1)[:, list(domain.space)]
    materials = np.setdiff1d(Region(domain, mu).material(centres), OUTSIDE)
    points, triangles = grid.points[:0], np.zeros((0, 3), int)
    outlines = np.zeros((0, 2, len(lines)))
    for material in materials:
        mesh = meshes.region_mesh(domain, mu, lines, material)
        if mesh.cells:
            triangles = np.concatenate([triangles, len(points) + meshes.triangles(mesh)])
            points = np.concatenate([points, mesh.points])
            outlines = np.concatenate([outlines, meshes.outline(mesh)])
    return Section(problem, lines, points, triangles, outlines)


def draw_section(axes: Axes, section: Section, values: np.ndarray, colours: ScalarMappable) -> None:
    drawn = [axis for axis, line in enumerate(section.lines) if len(line) > 1]
    x, y = (section.lines[axis] for axis in drawn)
    names = [headed(section.problem, name) for name in section.problem.coordinates]
    style: dict = {"cmap": colours.cmap, "norm": colours.norm}
    axes.set(xlabel=names[drawn[0]], ylabel=names[drawn[1]], xlim=x[[0, -1]], ylim=y[[0, -1]])
    if section.triangles is None or section.outlines is None:
        style |= {"origin": "lower", "aspect": "auto", "interpolation": "bilinear"}
        axes.imshow(values.reshape(len(x), len(y)).T, extent=(x[0], x[-1], y[0], y[-1]), **style)
        return
    known = section.triangles[np.isfinite(values[section.triangles]).all(axis=1)]
    if len(known):
        across, up = section.points[:, drawn].T
        mesh = Triangulation(across, up, known)
        axes.tripcolor(mesh, values, shading="gouraud", rasterized=True, **style)
    edges = list(section.outlines[..., drawn])
    axes.add_collection(LineCollection(edges, colors="k", lw=0.7, capstyle="round", clip_on=False))
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["bottom", "left"]].set_position(("outward", 4))
    slenderness = max(np.ptp(x), np.ptp(y)) / min(np.ptp(x), np.ptp(y))
    if section.problem.domain.time not in drawn and slenderness <= _MOST_SLENDER:
        axes.set_aspect("equal")
