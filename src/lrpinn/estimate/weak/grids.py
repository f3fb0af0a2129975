"""Where the knots and the steps in time go: first by the problem, then by the last solution."""

import numpy as np

from lrpinn.estimate.weak.system import System
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import (
    Expression,
    Number,
    Symbol,
    fields_in,
    substitute,
    symbols_in,
)
from lrpinn.family.cut_splines import CutSpline
from lrpinn.geometry.domain import normal_along
from lrpinn.geometry.grading import graded
from lrpinn.geometry.quadrature import Grid
from lrpinn.geometry.region import Region
from lrpinn.geometry.surfaces import Surface, level_sets
from lrpinn.geometry.survey import Survey
from lrpinn.physics.structure import marches_back
from lrpinn.problem.problem import Problem

# By the number of axes: cells across a cube at first, the most that the data may ask for along
# one axis, and the growth in cells from level to level.
_FIRST_CELLS, _MOST_FOR_DATA, _GROWTH = (1, 10, 6, 6), (0, 200, 48, 20), (1, 1.7, 1.45, 1.35)
_LEAST_SPLIT, _MOST_SPLIT = 1.2, 4.0
_SCAN, _SCAN_LINES = 1024, 24
_FIRST_STEPS = 8

# Places along an axis, and the largest cell that each can bear.
Sizes = tuple[np.ndarray, np.ndarray]


class Grids:
    """The grids of one μ, from level to level. `rest` is a value for each field."""

    def __init__(self, problem: Problem, survey: Survey, rest: np.ndarray):
        self.problem, self.survey, self.region = problem, survey, survey.region
        width, axes = self.region.width, len(self.region.names)
        even = np.exp(np.log(width).sum() / max(axes, 1)) / _FIRST_CELLS[axes]
        self.coarsest = np.clip(even, width / (4 * _FIRST_CELLS[axes]), width / 4)
        self._data = _varying_data(problem, rest)

    def first(self, may_shock: bool) -> Grid:
        wanted = []
        for axis, size in enumerate(self.coarsest):
            places, sizes = self.survey.wanted_sizes(axis, size)
            scanned, borne = self._scan(self.problem.domain.space[axis])
            ends = self.survey.fixed_edges[axis][[0, -1]]
            borne = np.minimum(borne, size)
            if may_shock:
                # A jump in the data will travel, and fine cells at its start would only slow it.
                borne = np.full_like(borne, np.clip(borne.min(), size / 4, size))
            while len(graded(ends, scanned, borne, 0.6)) > _MOST_FOR_DATA[len(self.coarsest)]:
                borne = np.maximum(borne, 1.3 * borne.min())
            wanted.append((np.append(places, scanned), np.append(sizes, borne)))
        return self._grid(wanted, 0)

    def following(self, system: System, solved: CutSpline, sizes: np.ndarray, level: int) -> Grid:
        """Every cell shrinks, and those with the largest jumps beside them shrink most."""
        exponent = 1 / (2 * system.space.degree + 1)
        shares = [
            (self._roughness(system, solved, sizes, axis) + 1e-300) ** exponent
            for axis in range(len(system.grid))
        ]
        if not shares:
            return []
        scales = np.geomspace(0.1, 100, 200) / max(share.max() for share in shares)
        splits = [np.clip(scales[:, None] * share, _LEAST_SPLIT, _MOST_SPLIT) for share in shares]
        growth = np.prod([split.mean(axis=1) for split in splits], axis=0)
        chosen = np.argmin(np.abs(growth - _GROWTH[len(shares)] ** len(shares)))
        wanted = [
            ((edges[1:] + edges[:-1]) / 2, np.diff(edges) / split[chosen])
            for edges, split in zip(system.grid, splits, strict=True)
        ]
        return self._grid(wanted, level)

    def _roughness(
        self, system: System, solved: CutSpline, sizes: np.ndarray, axis: int
    ) -> np.ndarray:
        """Each slab's share of the squared error: of the slopes, where the field diffuses."""
        faces, steps = system.faces[axis], solved.steps
        states, spans = solved.coefficients, np.ones(1)
        if len(steps):
            kept = np.unique(np.linspace(0, len(steps) - 1, 64).astype(int))
            states, spans = states[3 * kept[1:]], np.abs(np.diff(steps[kept]))
        squares = np.zeros((len(faces.before), states.shape[2]))
        for state, span in zip(states, spans, strict=True):
            jumps = (faces.rows @ (state / sizes)).reshape(*faces.volumes.shape, -1)
            squares += span * np.einsum("fl,flk->fk", faces.volumes, jumps**2)
        squares[:, list(system.form.diffusing)] *= (
            self.coarsest[axis] / faces.widths[:, None]
        ) ** 2
        total = squares.sum(axis=1) * np.minimum(
            system.filled[faces.before], system.filled[faces.after]
        )
        count, index = len(system.grid[axis]) - 1, system.space.cells.index[:, axis]
        return np.bincount(index[np.append(faces.before, faces.after)], np.tile(total, 2), count)

    def _grid(self, wanted: list[Sizes], level: int) -> Grid:
        """Adds the grading towards corners, whose error goes as the size to twice the exponent."""
        target, grid = (3e-2 if len(wanted) > 2 else 1e-2) / 5**level, []
        for axis, (places, sizes) in enumerate(wanted):
            fixed = self.survey.fixed_edges[axis]
            for corner in self.survey.corners:
                if corner.exponent < 0.97 and corner.across[axis]:
                    share = (target / min(1, 3 * (1 - corner.exponent)) ** 2) ** (
                        0.5 / corner.exponent
                    )
                    size = self._room(corner.point) * max(share, 1e-6)
                    places, sizes = np.append(places, corner.point[axis]), np.append(sizes, size)
            grid.append(graded(fixed, places, sizes, 1.0 * 0.87**level))
        return grid

    def _room(self, point: np.ndarray) -> float:
        """The size of the feature that a corner belongs to."""
        nearest = [
            np.sort(np.abs(edges - place))[1]
            for edges, place in zip(self.survey.fixed_edges, point, strict=True)
        ]
        return float(np.clip(2 * min(nearest), self.coarsest.min() / 2, 3 * self.coarsest.min()))

    def times(self, level: int) -> np.ndarray:
        """As `march` takes them: the longest steps, and landings where a test in time switches."""
        domain, axis = self.problem.domain, self.problem.domain.time
        assert axis is not None
        ends, name = self.region.of_mu(domain.bounds[axis]), domain.coordinates[axis]
        stops = [ends]
        for test in level_sets(tuple(part for part, _ in self._data), (name,)):
            if symbols_in(test) & set(domain.coordinates) == {name}:
                surface = Surface(test, self.region.parameters, (name,), domain.functions)
                stops.append(surface.crossings(ends[None, :1], 0, ends[1:], _SCAN)[1])
        landings = np.unique(np.concatenate(stops))
        landings = landings[np.diff(landings, append=np.inf) > 1e-9 * np.ptp(ends)]
        landings[0] = ends[0]
        places, sizes = self._scan(axis)
        edges = graded(
            landings, places, np.minimum(sizes, np.ptp(ends) / _FIRST_STEPS) / 1.4**level, 1.0
        )
        return np.stack([edges, np.isin(edges, landings)])[
            :, :: -1 if marches_back(self.problem) else 1
        ]

    def _scan(self, axis: int) -> Sizes:
        """Looks along an axis for narrow features in the data, which coarse cells would miss."""
        domain = self.problem.domain
        low, high = (bound[0] for bound in domain.box(self.region.mu[None]))
        places, sizes = np.linspace(low[axis], high[axis], _SCAN + 1), np.full(_SCAN + 1, np.inf)
        for part, fixed in self._data:
            if domain.coordinates[axis] not in symbols_in(part) or axis in fixed:
                continue
            lines = np.random.default_rng(0).uniform(low, high, (_SCAN_LINES, 1, len(low)))
            points = np.repeat(lines, _SCAN + 1, axis=1)
            points[..., axis] = places
            for other, upper in fixed.items():
                points[..., other] = (high if upper else low)[other]
            sizes = np.minimum(
                sizes, _resolving(self.region, part, points) * (places[1] - places[0])
            )
        return places, sizes


def _varying_data(problem: Problem, rest: np.ndarray) -> list[tuple[Expression, dict[int, bool]]]:
    """Each equation and condition with the fields held still, and the face that it holds on."""
    found = []
    for term in problem.equations + problem.conditions:
        still: dict[Expression, Expression] = {
            d: Number(0 if any(d.orders) else rest[problem.fields.index(d.name)])
            for d in fields_in(term.residual)
        }
        still |= {normal_along(name): Number(0.6) for name in problem.coordinates}
        face = term.face or (term.piece and term.piece.face)
        found.append((substitute(term.residual, still), {face.axis: face.upper} if face else {}))
    return found


def _resolving(region: Region, data: Expression, points: np.ndarray) -> np.ndarray:
    """For each place on some lines, the shortest stride at which the data are not smooth."""
    domain = region.domain
    symbols = dict(zip(map(Symbol, domain.coordinates), np.moveaxis(points, -1, 0), strict=True))
    values = evaluate_expression(data, region.parameters | symbols, domain.functions, np)
    materials = region.material(points[..., list(domain.space)])
    values = np.where((materials >= 0) & np.isfinite(values), values, np.nan)
    span = np.fmax.reduce(values, axis=None) - np.fmin.reduce(values, axis=None)
    strides = np.full(points.shape[1], np.inf)
    if not span > 1e-9 * np.fmax.reduce(np.abs(values), axis=None):
        return strides
    # Splines part where materials do, so a jump there is no feature.
    part = np.cumsum(np.diff(materials, axis=1, prepend=materials[:, :1]) != 0, axis=1)
    for stride in np.unique(np.geomspace(1, _SCAN / 8, 15).astype(int))[::-1]:
        fourth = values
        for _ in range(4):
            fourth = fourth[:, stride:] - fourth[:, :-stride]
        rough = (np.abs(fourth) > 0.5 * span) & (part[:, 4 * stride :] == part[:, : -4 * stride])
        strides[2 * stride : -2 * stride][rough.any(axis=0)] = stride
    return strides
