"""How large the cells and the steps may be: first by the problem, then by the last solution.

What spans the box is met by the lines of the grid, and what is small by halving cells round it.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from lrpinn.geometry.corners import Corner
from lrpinn.geometry.grading import beside_layers, graded, sizes_along
from lrpinn.geometry.mesh import Demands, Grid, Mesh
from lrpinn.geometry.rules import joined, taken
from lrpinn.geometry.survey import Survey
from lrpinn.problem.structure import marches_back
from lrpinn.solver.breaks import breaks, with_pins
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.features import Features, form_features
from lrpinn.solver.hinges import RESOLVABLE, hinged_corners
from lrpinn.solver.pins import round_pressures
from lrpinn.solver.ripples import ripples
from lrpinn.solver.sources import Pole, poles_of
from lrpinn.solver.weak_form import WeakForm

# By the number of axes: cells across a cube at first.
_FIRST_CELLS = (1, 10, 6, 6)
# Every slab shrinks, or the change between two levels would not show all of their error.
_LEAST_SPLIT, _MOST_SPLIT = 1.2, 4.0
# Cells grow away from a small one by this much less on each level.
_GENTLER = 0.87
# A cell that wants to be this many times smaller than the rest of its slab is halved on its own.
_STANDS_OUT = 1.8
# Halving gives a size only to within a factor of two, so it aims this far above what is wanted.
_ROUNDED = 1.35
# Halving round a corner once more adds cells that would be better spent elsewhere, unless the
# corner has this many cells' error.
_CORNER_WORTH = 100.0
# What a corner typically adds: lines across each axis, or else the cost of so many cells.
_LINES_A_CORNER, _CELLS_A_CORNER = 12, 450
# Jumps show about this much less of the error at a corner than of a smooth solution's.
_CORNER_WEIGHT = 60.0
# The share of the energy that a corner may leave on the first level, in units of the aim, and the
# same for the error round a source.
_FIRST_CORNER_ERROR, _FIRST_POLE_ERROR = 4.0, 10.0
# By the number of axes: the most breaks of the data across each that become lines of the grid.
_MOST_LINES = (0, 2_000, 24, 8)
# By the number of axes: how many times more it takes to follow a front of melting.
_AT_A_FRONT = (1, 12, 2, 1)
_FIRST_STEPS = 8
# The largest cell, as a share of the length of a ripple.
_OF_A_RIPPLE = 0.17
# Past this many cells a mesh is refined no further: no level could afford it.
_MOST_CELLS = 1_000_000


class Sizes(NamedTuple):
    """The largest cells of one level.

    Attributes:
        lines: For each axis, places along it and the largest cell that each can bear.
        local: What the last solution asks for beside that, and `corners` at those.
        given: What the data and the region ask for, and `in_time` the same for the steps.
        growth: How much larger a cell may be for each unit of distance from a small one.
    """

    lines: list[tuple[np.ndarray, np.ndarray]]
    local: Demands
    corners: Demands
    given: Demands
    in_time: Demands
    growth: float = 1.0

    def coarsened(self, factor: float) -> "Sizes":
        """All over. The error round a small feature falls slowly, so there it is by far more."""
        local, corners, given = (
            one._replace(sizes=one.sizes * factor**power)
            for one, power in ((self.local, 1.5), (self.corners, 3), (self.given, 1))
        )
        lines = [(places, each * factor) for places, each in self.lines]
        return Sizes(lines, local, corners, given, self.in_time, self.growth * factor)


@dataclasses.dataclass(frozen=True, eq=False)
class Sizing:
    """What one μ's region and data ask of every level.

    Attributes:
        cuts: Where the data break along each axis of space, and `landings` in time.
    """

    form: WeakForm
    survey: Survey
    features: Features
    cuts: list[np.ndarray]
    landings: np.ndarray
    knots: Grid
    coarsest: np.ndarray

    @classmethod
    def of(cls, form: WeakForm, survey: Survey) -> "Sizing":
        problem, region = form.problem, survey.region
        domain, axes = problem.domain, len(region.names)
        # Where cells are cheap, a level costs about the same however coarse it is.
        cheap = axes == 2 and form.is_linear and domain.time is None and len(form.sources) == 1
        count = (
            _FIRST_CELLS[axes] * (1.5 if cheap else 1) * (_AT_A_FRONT[axes] if form.melts else 1)
        )
        even = np.exp(np.log(region.width).sum() / max(axes, 1)) / count
        coarsest = np.clip(even, region.width / (4 * count), region.width / 4)
        coarsest = np.minimum(coarsest, _OF_A_RIPPLE * ripples(form, region.mu))
        places = breaks(problem, region, with_pins(problem))
        cuts = [places[axis] for axis in domain.space]
        knots = [
            region.with_more(n, own, more if len(more) <= _MOST_LINES[axes] else more[:0])
            for n, (own, more) in enumerate(zip(survey.knots, cuts, strict=True))
        ]
        landings = np.zeros(0) if domain.time is None else places[domain.time]
        return cls(form, survey, form_features(form, region), cuts, landings, knots, coarsest)

    @property
    def _may_halve(self) -> bool:
        """Not on a line, where the grid does better, nor where a spline must span an axis."""
        axes, spanned = len(self.coarsest), map(len, self.form.local.constant_along)
        return axes > 1 and not self.form.may_shock and set(spanned) <= {0, axes}

    def first(self, aim: float) -> Sizes:
        in_space, in_time = self._parted(self.features.demands)
        if self.form.may_shock:
            # A jump in the data will travel, and fine cells at its start would only slow it.
            size = np.clip(
                in_space.sizes.min(axis=0, initial=np.inf), self.coarsest / 4, self.coarsest
            )
            in_space = Demands(
                self.survey.region.low[None], self.survey.region.high[None], size[None]
            )
        region = self.survey.region
        even = np.linspace(region.low, region.high, 65).T
        lines = [
            (one, np.full(len(one), size)) for one, size in zip(even, self.coarsest, strict=True)
        ]
        in_space = taken(in_space, (in_space.sizes < self.coarsest).any(axis=1))
        given = joined([in_space, self.survey.demands(self.coarsest)])
        points, across, exponents = self._corners
        # A corner's error goes as the cell's size, over that of its feature, to twice the exponent.
        gaps = (np.abs(points[:, None] - points) * across[:, None]).max(axis=2, initial=0)
        nearest = gaps.min(
            axis=1, where=gaps > 1e-6 * self.coarsest.min(initial=np.inf), initial=np.inf
        )
        # Where each corner is dear, the first solution had better tell which of them matter.
        allowed = (
            _FIRST_CORNER_ERROR * max(aim, 1e-3) * (1 if self._corners_line_up else len(points))
        )
        shares = (min(allowed, 0.1) / np.minimum(1, 3 * (1 - exponents)) ** 2) ** (0.5 / exponents)
        wanted = _ROUNDED * np.minimum(2 * nearest, 3 * self.coarsest.min(initial=np.inf)) * shares
        at_poles = (
            pole.demand(region, min(_FIRST_POLE_ERROR * aim, 0.03) ** (1 / pole.power))
            for pole in self.poles
        )
        return Sizes(
            lines,
            joined([Demands.none(len(lines)), *at_poles]),
            Demands(points, points, np.where(across, wanted[:, None], np.inf)),
            given,
            in_time,
        )

    @functools.cached_property
    def poles(self) -> list[Pole]:
        return poles_of(self.form.concentrated, self.survey.region)

    @functools.cached_property
    def hinged(self) -> list[Corner]:
        return hinged_corners(self.form, self.survey)

    @functools.cached_property
    def _corners(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The singular ones: their points, the axes across them, and their exponents."""
        found = [one for one in self.survey.corners if one.exponent < 0.97 and one.across.any()]
        hinged = {one.point.tobytes(): one for one in self.hinged if one.exponent > RESOLVABLE}
        found = list(({one.point.tobytes(): one for one in found} | hinged).values())
        shape = len(found), len(self.coarsest)
        points, across = (np.reshape([one[n] for one in found], shape) for n in (0, 1))
        return points, across.astype(bool), np.array([one.exponent for one in found])

    @functools.cached_property
    def _corners_line_up(self) -> bool:
        """Whether lines graded towards the corners make fewer cells than halving round each."""
        points, region = self._corners[0], self.survey.region
        distinct = [len(region.with_faces(n, places)) - 2 for n, places in enumerate(points.T)]
        plain, filled = region.width / self.coarsest, self.survey.volume / region.width.prod()
        by_lines = filled * np.prod(plain + _LINES_A_CORNER * np.array(distinct))
        return by_lines < filled * plain.prod() + _CELLS_A_CORNER * len(points)

    def _parted(self, demands: Demands) -> tuple[Demands, Demands]:
        """Into those of space and those of time."""
        domain = self.form.problem.domain
        both = list(domain.space), [] if domain.time is None else [domain.time]
        parts = (Demands(*(column[:, axes] for column in demands)) for axes in both)
        in_space, in_time = (taken(one, np.isfinite(one.sizes).any(axis=1)) for one in parts)
        return in_space, in_time

    def following(
        self, sizes: Sizes, system: Discretisation, errors: np.ndarray, fall: float, more: Demands
    ) -> Sizes:
        """Sizes that share the error equally among the cells, and make it fall by a factor.

        Args:
            errors: Each leaf's part in the error, for want of cells along each axis.
            more: Further demands, over all coordinates.
        """
        mesh, axes, degree = system.mesh, len(self.coarsest), system.space.degree
        in_space, in_time = self._parted(more)
        shrink = fall ** (1 / (degree + 2)) if axes else 1.4
        in_time = joined(
            [sizes.in_time._replace(sizes=sizes.in_time.sizes / max(shrink, 1.4)), in_time]
        )
        if not axes:
            return sizes._replace(in_time=in_time)
        low, widths = system.space.low[: len(errors)], system.space.widths[: len(errors)]
        points, across, exponents = self._corners
        # The leaves whose splines reach a corner have its error.
        gaps = np.abs(low + widths / 2 - points[:, None]) / widths
        near = ((gaps < degree) | ~across[:, None]).all(axis=2)
        at_corners, errors = (
            _CORNER_WEIGHT * near @ errors.sum(axis=1),
            errors * ~near.any(axis=0)[:, None] + 1e-300,
        )

        def left(each: float) -> float:
            splits = np.clip(
                (errors / each) ** (1 / (2 * degree + axes)), _LEAST_SPLIT, _MOST_SPLIT
            )
            return (
                np.sum(errors / splits ** (degree + 1))
                + np.minimum(at_corners / 2, _CORNER_WORTH * each).sum()
            )

        total = errors.sum() + at_corners.sum()
        bounds = [total * 1e-9, total]
        for _ in range(9):
            each = math.sqrt(bounds[0]) * math.sqrt(bounds[1])
            bounds[int(left(each) > total / fall)] = each
        density = np.minimum((errors / each) ** (1 / (2 * degree + axes)), _MOST_SPLIT) / widths
        middles, slabs = low + widths / 2, [np.diff(edges) for edges in mesh.grid]
        index = np.transpose(
            [np.searchsorted(e, m) - 1 for e, m in zip(mesh.grid, middles.T, strict=True)]
        )

        def by_slab(power: int, weights: np.ndarray) -> list[np.ndarray]:
            """The split that suits the leaves of each slab, in the mean."""
            return [
                np.clip(
                    (
                        np.bincount(own, weights * (wish * slab[own]) ** power, len(slab))
                        / (np.bincount(own, weights, len(slab)) + 1e-300)
                    )
                    ** (1 / power),
                    _LEAST_SPLIT,
                    _MOST_SPLIT,
                )
                for own, wish, slab in zip(index.T, density.T, slabs, strict=True)
            ]

        usual = np.transpose(
            [
                (split / slab)[own]
                for split, slab, own in zip(by_slab(1, system.volumes), slabs, index.T, strict=True)
            ]
        )
        stands_out = (density > _STANDS_OUT * usual).any(axis=1) & self._may_halve
        lines = [
            ((edges[1:] + edges[:-1]) / 2, slab / split)
            for edges, slab, split in zip(
                mesh.grid, slabs, by_slab(2 * degree, system.volumes * ~stands_out), strict=True
            )
        ]
        # A leaf whose error counts must shrink, or the change to the next level would not show it.
        wanted = np.where(
            density * widths > 0.7, np.minimum(_ROUNDED / density, widths / 1.1), 1 / density
        )
        halved = mesh.depth[system.space.cells.places[: len(errors)]] > 0
        rough = Demands(middles, middles, np.minimum(wanted, _ROUNDED / usual))
        rough = taken(rough, stands_out | (halved & (density > usual).any(axis=1)))
        worth = _CORNER_WORTH * each / (at_corners + 1e-300)
        shares = np.minimum(worth, np.maximum(worth / 16, 0.4)) ** (0.5 / exponents)
        had = np.where(near[..., None], widths, np.inf).min(axis=1) * across
        wanted = had.max(axis=1, initial=0) * np.clip(shares, 1e-3, 8)
        corners = Demands(points, points, np.where(across, wanted[:, None], np.inf))
        given = sizes.given._replace(sizes=sizes.given.sizes / shrink)
        region = self.survey.region
        at_poles = (
            pole.demand(
                region, _ROUNDED * pole.share(region, low, widths) / fall ** (1 / pole.power)
            )
            for pole in self.poles
        )
        local = joined([rough, in_space, *at_poles])
        return Sizes(lines, local, corners, given, in_time, _GENTLER * sizes.growth)

    def halved(self, sizes: Sizes) -> Sizes:
        lines = [(places, each / 2) for places, each in sizes.lines]
        return sizes._replace(lines=lines, given=sizes.given._replace(sizes=sizes.given.sizes / 2))

    def mesh(self, sizes: Sizes) -> Mesh:
        """Whatever spans an axis, as an edge in space does, is left to the lines."""
        demands = joined([sizes.corners, sizes.local, sizes.given, beside_layers(self.knots)])
        spans = ~np.isfinite(demands.sizes).all(axis=1) | (not self._may_halve)
        if self._corners_line_up:
            # Lines are graded from half the size, so that the first cell has all of it.
            spans[: len(sizes.corners.low)] = True
            demands.sizes[: len(sizes.corners.low)] /= 2
        grid = [
            graded(knots, *sizes_along(taken(demands, spans), axis, *line), sizes.growth)
            for axis, (knots, line) in enumerate(zip(self.knots, sizes.lines, strict=True))
        ]
        # Enough cells round a demand for splines to fit inside them.
        reach, periodic = 2 if len(grid) < 3 else 1, self.survey.region.periodic
        local = taken(demands, ~spans)
        if self._may_halve:
            local = joined([local, round_pressures(self.form, self.survey.region, grid)])
        return Mesh.meeting(grid, local, reach, periodic, _MOST_CELLS)

    def times(self, sizes: Sizes, number: int) -> np.ndarray:
        """As `march` takes them: the longest steps, and the landings."""
        domain = self.form.problem.domain
        assert domain.time is not None
        ends = self.survey.region.of_mu(domain.bounds[domain.time])
        landings = np.union1d(ends, self.landings)
        landings = landings[np.diff(landings, append=np.inf) > 1e-11 * np.ptp(ends)]
        landings[0] = ends[0]
        even = (
            np.linspace(ends[0], ends[1], 65),
            np.full(65, np.ptp(ends) / _FIRST_STEPS / 1.4**number),
        )
        edges = graded(landings, *sizes_along(sizes.in_time, 0, *even), 1.0)
        both = np.stack([edges, np.isin(edges, landings)])
        return both[:, :: -1 if marches_back(self.form.problem) else 1]
