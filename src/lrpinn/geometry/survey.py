"""What one μ's region is like: its size, its boundary, its corners and its finest features."""

import copy
import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from lrpinn.expressions.expression import symbols_in
from lrpinn.geometry.cells import Cells, components
from lrpinn.geometry.corners import Corner, corners
from lrpinn.geometry.domain import Domain
from lrpinn.geometry.grading import graded
from lrpinn.geometry.mesh import Demands, Grid, Mesh
from lrpinn.geometry.quadrature import quadrature
from lrpinn.geometry.region import OUTSIDE, Region
from lrpinn.geometry.rules import Quadrature, Sides, joined, taken

# By the number of axes: the cells along each, in which surfaces are sought.
_PROBES = (1, 1, 24, 8)
# As shares of the box. Between planes the grid follows a feature, so it may be far thinner.
THINNEST_CURVED, THINNEST_FLAT, TIGHTEST_BEND = 1 / 200, 1e-5, 1e-4
# By the number of axes: the most planes across each that become lines of the grid.
_MOST_KNOTS = (0, 1_000_000, 32, 16)
# The same for a drawing's corners, and the most points on its surface at which to measure walls.
_MOST_DRAWN_EDGES, _MOST_PROBED = (0, 0, 200, 24), 6000
# The least cosine between the two sides of a wall.
_FACING = 0.75
_ON_PLANE = 1e-7
_DISTANCES = np.geomspace(1e-6, 0.3, 48)


class Feature(NamedTuple):
    """A wall, a gap or a bend, and the least size that it may have."""

    kind: str
    point: np.ndarray
    size: float
    limit: float


def _thinned(found: Sides, region: Region) -> Sides:
    """One point for each patch that faces one way, with patches as small as can be afforded."""
    kept, parts = found, 1024.0
    while len(kept.points) > _MOST_PROBED and parts > 16:
        places = np.floor((found.points - region.low) / region.width * (parts := parts / 1.5))
        keys = found.curves
        for column in (*places.T, *np.rint(1.6 * found.normals.T) + 2):
            keys = keys * 701 + column.astype(np.int64)
        _, first, patch = np.unique(keys, return_index=True, return_inverse=True)
        kept = taken(found, first)._replace(weights=np.bincount(patch, found.weights))
    return kept


@functools.lru_cache(maxsize=2)
def _last_survey(domain: int) -> "list[Survey | None]":
    return [None]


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

    @classmethod
    def at(cls, domain: Domain, mu: np.ndarray) -> "Survey":
        """Takes over what is known of the last μ's region, if this one has the same."""
        region, last = Region(domain, mu), _last_survey(id(domain))
        shaping = symbols_in(*region.tests, *sum(domain.bounds, ()))
        own = [p.name in shaping for p in domain.parameters]
        before = last[0]
        if before and before.region.domain is domain and (before.region.mu == mu)[own].all():
            found = copy.copy(before)
            found.region = region
        else:
            found = cls(region)
        last[0] = found
        return found

    @property
    def corners(self) -> list[Corner]:
        return self._meetings[0]

    @property
    def junctions(self) -> np.ndarray:
        """Where two surfaces meet, at a corner or smoothly."""
        return self._meetings[1]

    def from_corners(self, points: np.ndarray) -> np.ndarray:
        """How far each point is from the nearest, in shares of the box."""
        places, width = [corner.point for corner in self.corners], self.region.width
        if len(places) * len(points) > 10**6:
            return scipy.spatial.cKDTree(places / width).query(points / width)[0]
        gaps = (points[:, None] - np.reshape(places, (-1, len(width)))) / width
        return np.linalg.norm(gaps, axis=2).min(axis=1, initial=np.inf)

    @functools.cached_property
    def _meetings(self) -> tuple[list[Corner], np.ndarray]:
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
        """The planes and the corners, for a grid that is to have edges on them all."""
        edges = (
            self.region.with_faces(axis, [*cuts, *(c.point[axis] for c in self._off_planes(axis))])
            for axis, cuts in enumerate(self.cuts)
        )
        most = _MOST_DRAWN_EDGES[len(self.cuts)] if self.region.drawings else np.inf
        return [
            own if len(own) <= most else cuts for own, cuts in zip(edges, self.cuts, strict=True)
        ]

    @functools.cached_property
    def cuts(self) -> list[np.ndarray]:
        """The planes across which something changes, or on which a corner lies."""
        edges = []
        for axis, known in enumerate(self.region.planes):
            places = np.array([c.point[axis] for c in self.corners if c.across[axis]])
            held = (np.abs(places[:, None] - known) < _ON_PLANE * self.region.width[axis]).any(0)
            edges.append(self.region.with_faces(axis, [*self.planes[axis], *known[held]]))
        return edges

    def _off_planes(self, axis: int) -> list[Corner]:
        near = _ON_PLANE * self.region.width[axis]
        across = (corner for corner in self.corners if corner.across[axis])
        return [c for c in across if np.abs(self.cuts[axis] - c.point[axis]).min() >= near]

    @functools.cached_property
    def knots(self) -> list[np.ndarray]:
        """The cuts that are worth a line across the whole box: all, or else the longest."""
        found, most, edges = self._surfaces, _MOST_KNOTS[len(self.cuts)], []
        for axis, cuts in enumerate(self.cuts):
            if len(cuts) > most:
                own = found.curves == -1 - axis
                plane = np.abs(found.points[own, axis, None] - cuts).argmin(axis=1)
                sizes = np.bincount(plane, found.weights[own], len(cuts))
                # Planes that are alike in size are kept or left together.
                cuts = cuts[sizes > 1.01 * np.sort(sizes)[-most]]
            edges.append(self.region.with_faces(axis, cuts))
        return edges

    def mesh(self, sizes: np.ndarray) -> Mesh:
        """With cells of at most these sizes, and smaller where a feature needs it."""
        grid = [
            graded(knots, knots, np.full(len(knots), size), 1.0)
            for knots, size in zip(self.knots, sizes, strict=True)
        ]
        return Mesh.meeting(grid, self.demands(sizes), 1, self.region.periodic)

    def demands(self, largest: np.ndarray) -> Demands:
        """Where bends, thin walls and gaps need cells smaller than `largest`."""
        (found, radii, walls, gaps), width = self._curved, self.region.width
        bends = [*(curve.varies for curve in self.region.curves), np.zeros(len(width), bool)]
        thin = np.minimum(2 * walls, gaps / 2.6)[:, None] / (np.abs(found.normals) + 1e-9)
        thin = np.maximum(thin, THINNEST_CURVED / 2.6 * width)
        bent = np.where(np.array(bends)[np.maximum(found.curves, -1)], 0.9 * radii[:, None], np.inf)
        sizes = np.clip(np.minimum(thin, bent), TIGHTEST_BEND / 2 * width, largest)
        # Each point stands for the patch of surface round it.
        patch = found.weights[:, None] ** (1 / max(len(width) - 1, 1))
        half = patch * np.sqrt(np.maximum(1 - found.normals**2, 0)) / 2
        demands = Demands(found.points - half, found.points + half, sizes)
        return taken(demands, (sizes < largest).any(axis=1))

    def quadrature(
        self,
        mesh: Mesh,
        order: int,
        cuts: Grid | None = None,
        at: Mapping[int, float] | None = None,
    ) -> Quadrature:
        """A rule whose cells are parted at the region's planes and corners, and at `cuts`."""
        region, junctions = self.region, self.junctions
        planes = (
            self.cuts if cuts is None else list(map(region.with_more, range(3), self.cuts, cuts))
        )
        if len(planes) < 3:
            return quadrature(region, mesh, order, planes, junctions, at)
        for more in (self.fixed_edges, region.planes) if region.curves != region.drawings else ():
            planes = list(map(region.with_more, range(3), planes, more))
        return quadrature(region, mesh, order, planes, None, at)

    @functools.cached_property
    def rule(self) -> Quadrature:
        """A rule that gives sizes to about five digits in a plane, and three in space."""
        return self.quadrature(self._fine_mesh, 4 if len(self.region.names) < 3 else 3)

    @functools.cached_property
    def _fine_mesh(self) -> Mesh:
        return self.mesh(self._reach)

    @property
    def volume(self) -> float:
        return float(self.coarse.volume.weights.sum())

    @functools.cached_property
    def parts(self) -> int:
        """How many connected parts the region has."""
        whole = Region(dataclasses.replace(self.region.domain, materials=()), self.region.mu)
        volume = self.rule.volume._replace(materials=np.zeros_like(self.rule.volume.materials))
        cells = Cells.of(whole, self._fine_mesh, volume)
        one, axis = np.nonzero(cells.following >= 0)
        links = np.hstack([[one, cells.following[one, axis]], cells.borders.T[[0, -1]]])
        return int(
            components(cells.leaves, *links[:, (links < cells.leaves).all(axis=0)]).max() + 1
        )

    @functools.cached_property
    def too_thin(self) -> Feature | None:
        """The feature that is furthest below its limit, if any is."""
        found, radii, walls, gaps = self._curved
        width, features = self.region.width, []
        span = 1 / np.linalg.norm(found.normals / width, axis=1)
        # Every wedge is thin at its tip.
        clear = (found.curves >= 0) & (self.from_corners(found.points) > 0.1)
        for kind, sizes, limits in (
            ("bend", radii, TIGHTEST_BEND * span),
            # The cells follow a bend, and so resolve a small round hole or inclusion.
            (
                "wall",
                np.where(clear & (walls < radii * 1.5), walls, np.inf),
                THINNEST_CURVED / 4 * span,
            ),
            ("gap", np.where(clear & (gaps < radii * 1.5), gaps, np.inf), THINNEST_CURVED * span),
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
    def gaps(self) -> tuple[Sides, np.ndarray]:
        """Points on surfaces beyond which the same material soon comes again, and how soon."""
        found, _, _, gaps = self._curved
        return taken(found, np.isfinite(gaps)), gaps[np.isfinite(gaps)]

    @functools.cached_property
    def _curved(self) -> tuple[Sides, np.ndarray, np.ndarray, np.ndarray]:
        """Points on surfaces that cut cells. At each: the radius, and the nearest wall and gap.

        A gap parts a material from itself, so no cell may reach across it.
        """
        found = joined([self.coarse.boundary, self.coarse.interfaces])
        cutting = found.curves >= 0
        for axis, (knots, cuts) in enumerate(zip(self.knots, self.cuts, strict=True)):
            if len(knots) < len(cuts):
                cutting |= (found.curves == -1 - axis) & ~np.isin(found.points[:, axis], knots)
        found = taken(found, cutting)
        if self.region.drawings:
            found = _thinned(found, self.region)
        radii = np.full(len(found.points), np.inf)
        if not len(radii):
            return found, radii, radii, radii
        for number in np.unique(found.curves[found.curves >= 0]):
            own = found.curves == number
            radii[own] = 1 / (self.region.curves[number].curvature(found.points[own]) + 1e-300)
        span = 1 / np.linalg.norm(found.normals / self.region.width, axis=1)
        distances = _DISTANCES[:, None] * span
        walls, gaps = (np.full(len(radii), np.inf) for _ in range(2))
        for sign, own, other in ((-1, found.inner, found.outer), (1, found.outer, found.inner)):
            met = self.region.material(found.points + sign * distances[..., None] * found.normals)
            ends = np.where(met != own, distances, np.inf).min(axis=0)
            returns = np.where(met == other, distances, np.inf).min(axis=0)
            for far in (ends, returns):
                far[self._meets_aslant(found, sign * far)] = np.inf
            walls = np.minimum(walls, np.where(own != OUTSIDE, ends, np.inf))
            gaps = np.minimum(gaps, np.where(other != OUTSIDE, returns, np.inf))
        return found, np.nan_to_num(radii, nan=np.inf), walls, gaps

    def _meets_aslant(self, found: Sides, steps: np.ndarray) -> np.ndarray:
        """Where a step along a drawing's normal ends on it by a blunt edge, which is no wall."""
        aslant = np.zeros(len(steps), bool)
        for number, drawing in enumerate(self.region.drawings):
            own = np.flatnonzero((found.curves == number) & np.isfinite(steps))
            ends = found.points[own] + steps[own, None] * found.normals[own]
            slopes = drawing.gradient(ends)
            steepness = np.linalg.norm(slopes, axis=1)
            facing = np.abs((slopes * found.normals[own]).sum(axis=1)) > _FACING * steepness
            aslant[own] = ~facing & (np.abs(drawing(ends)) < 0.3 * np.abs(steps[own]) * steepness)
        return aslant
