"""What one μ's region is like: its size, its boundary, its corners and its finest features."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from lrpinn.geometry.cells import Cells, components
from lrpinn.geometry.corners import Corner, corners
from lrpinn.geometry.grading import graded
from lrpinn.geometry.quadrature import Grid, Quadrature, Sides, joined, quadrature, taken
from lrpinn.geometry.region import OUTSIDE, Region

# By the number of axes: the cells along each, in which surfaces are sought.
_PROBES = (1, 1, 24, 8)
# As shares of the box. Between planes the grid follows a feature, so it may be far thinner.
THINNEST_CURVED, THINNEST_FLAT, TIGHTEST_BEND = 1 / 200, 1e-5, 1e-4
_DISTANCES = np.geomspace(1e-6, 0.3, 48)


class Feature(NamedTuple):
    """A wall, a gap or a bend, and the least size that it may have."""

    kind: str
    point: np.ndarray
    size: float
    limit: float


class Survey:
    def __init__(self, region: Region):
        self.region = region
        count = _PROBES[len(region.names)]
        self._reach = region.width / count
        self.coarse_grid = [
            graded(planes, planes, np.full(len(planes), size), 1.0)
            for planes, size in zip(region.planes, self._reach, strict=True)
        ]
        self.coarse = quadrature(region, self.coarse_grid, 2)
        self._surfaces = joined(self.coarse[1:])

    @functools.cached_property
    def corners(self) -> list[Corner]:
        return corners(self.region, self._surfaces, self._reach)

    @functools.cached_property
    def planes(self) -> list[np.ndarray]:
        """For each axis, the planes across which something does change, and the faces."""
        found = self._surfaces
        return [
            self.region.with_faces(axis, np.unique(found.points[found.curves == -1 - axis, axis]))
            for axis in range(len(self.region.names))
        ]

    @functools.cached_property
    def fixed_edges(self) -> list[np.ndarray]:
        """What every grid must hold: the planes, and the corners."""
        edges = []
        for axis, planes in enumerate(self.planes):
            places = np.array([c.point[axis] for c in self.corners if c.across[axis]])
            # A plane's position is exact, so it stands for a corner that lies on it.
            known = self.region.planes[axis]
            nearest = known[np.abs(places[:, None] - known).argmin(axis=1)]
            on_plane = np.abs(nearest - places) < 1e-7 * self.region.width[axis]
            edges.append(
                self.region.with_faces(axis, [*planes, *np.where(on_plane, nearest, places)])
            )
        return edges

    def grid(self, sizes: np.ndarray, growth: float = 0.6) -> Grid:
        """A grid with cells of at most these sizes, and smaller where a feature needs it."""
        return [
            graded(self.fixed_edges[axis], *self.wanted_sizes(axis, size), growth)
            for axis, size in enumerate(sizes)
        ]

    def wanted_sizes(self, axis: int, largest: float) -> tuple[np.ndarray, np.ndarray]:
        """Places along an axis, and the largest cell that each can bear."""
        found, radii, walls, gaps = self._curved
        bends = np.array([axis in curve.axes for curve in self.region.curves], bool)[found.curves]
        thin = np.minimum(2 * walls, gaps / 2.6) / (np.abs(found.normals[:, axis]) + 1e-9)
        thin = np.maximum(thin, THINNEST_CURVED / 2.6 * self.region.width[axis])
        sizes = np.minimum(thin, np.where(bends, 0.6 * radii, np.inf))
        sizes = np.maximum(sizes, TIGHTEST_BEND / 2 * self.region.width[axis])
        even = np.linspace(self.region.low[axis], self.region.high[axis], 65)
        places = np.concatenate([even, found.points[sizes < largest, axis]])
        return places, np.concatenate([np.full(len(even), largest), sizes[sizes < largest]])

    @functools.cached_property
    def rule(self) -> Quadrature:
        """A rule that gives sizes to about five digits in a plane, and three in space."""
        return quadrature(self.region, self._fine_grid, 4 if len(self.region.names) < 3 else 3)

    @functools.cached_property
    def _fine_grid(self) -> Grid:
        return self.grid(self._reach)

    @property
    def volume(self) -> float:
        return float(self.coarse.volume.weights.sum())

    @functools.cached_property
    def parts(self) -> int:
        """How many connected parts the region has."""
        whole = Region(dataclasses.replace(self.region.domain, materials=()), self.region.mu)
        volume = self.rule.volume._replace(materials=np.zeros_like(self.rule.volume.materials))
        following = Cells.of(whole, self._fine_grid, volume).following
        one, axis = np.nonzero(following >= 0)
        return len(np.unique(components(len(following), one, following[one, axis])))

    @functools.cached_property
    def too_thin(self) -> Feature | None:
        """The feature that is furthest below its limit, if any is."""
        found, radii, walls, gaps = self._curved
        width, features = self.region.width, []
        span = 1 / np.linalg.norm(found.normals / width, axis=1)
        # Every wedge is thin at its tip.
        clear = np.ones(len(span), bool)
        for corner in self.corners:
            clear &= np.linalg.norm((found.points - corner.point) / width, axis=1) > 0.1
        for kind, sizes, limits in (
            ("bend", radii, TIGHTEST_BEND * span),
            ("wall", np.where(clear, walls, np.inf), THINNEST_CURVED / 4 * span),
            ("gap", np.where(clear, gaps, np.inf), THINNEST_CURVED * span),
        ):
            if len(sizes):
                n = int(np.argmin(sizes / limits))
                features.append(Feature(kind, found.points[n], sizes[n], limits[n]))
        for axis, planes in enumerate(self.planes):
            n = int(np.argmin(np.diff(planes)))
            point = self.region.low + width / 2
            point[axis] = planes[n]
            features.append(
                Feature("layer", point, np.diff(planes)[n], THINNEST_FLAT * width[axis])
            )
        worst = min(features, key=lambda one: one.size / one.limit, default=None)
        return worst if worst and worst.size < worst.limit else None

    @functools.cached_property
    def _curved(self) -> tuple[Sides, np.ndarray, np.ndarray, np.ndarray]:
        """Points on the curves. At each: the radius, and the nearest wall's and gap's thickness.

        A gap parts a material from itself, so no cell may reach across it.
        """
        found = joined([self.coarse.boundary, self.coarse.interfaces])
        found = taken(found, found.curves >= 0)
        radii = np.full(len(found.points), np.inf)
        for number in np.unique(found.curves):
            own = found.curves == number
            radii[own] = 1 / (self.region.curves[number].curvature(found.points[own]) + 1e-300)
        span = 1 / np.linalg.norm(found.normals / self.region.width, axis=1)
        distances = _DISTANCES[:, None] * span
        walls, gaps = (np.full(len(radii), np.inf) for _ in range(2))
        for sign, own, other in ((-1, found.inner, found.outer), (1, found.outer, found.inner)):
            met = self.region.material(found.points + sign * distances[..., None] * found.normals)
            ends = np.where(met != own, distances, np.inf).min(axis=0)
            walls = np.minimum(walls, np.where(own != OUTSIDE, ends, np.inf))
            returns = np.where(met == other, distances, np.inf).min(axis=0)
            gaps = np.minimum(gaps, np.where(other != OUTSIDE, returns, np.inf))
        return found, np.nan_to_num(radii, nan=np.inf), walls, gaps
