"""Conservation laws that break, by van Leer's MUSCL-Hancock scheme with Rusanov's flux.

At a shock the error goes as the root of a cell's size whatever the degree, so only the number of
cells counts. An explicit step affords thirty times as many as the splines' implicit one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import ZERO, Expression, Symbol
from lrpinn.geometry.domain import normal_along
from lrpinn.geometry.region import Region
from lrpinn.solver.conservation import ConservationLaw
from lrpinn.solver.failures import Unsolved
from lrpinn.solver.moving_mesh import MovingMesh

_COURANT, _LEAST_STEPS_A_CELL, _MOST_STEPS_A_CELL = 0.9, 0.25, 40
_MOST_ITERATIONS, _SETTLED = 12, 1e-3
# Nodes can follow the waves only while the curve's length changes by less than this share.
_RESHAPED = 0.03


class Marched(NamedTuple):
    """`sharpest` is the largest change over two cells, as a share of its field's range."""

    mesh: MovingMesh
    steps: int
    sharpest: float


class _End(NamedTuple):
    """`gaps` are the residuals of the conditions that are `given`, and then their derivatives."""

    place: np.ndarray
    normal: np.ndarray
    given: int
    gaps: tuple[Expression, ...]


class Volumes:
    """One μ on equal cells. Arrays have the fields, or rows and columns, before the cells."""

    def __init__(self, law: ConservationLaw, region: Region, cells: int):
        domain = region.domain
        assert domain.time is not None
        self.law, self.region, self.time = law, region, domain.time
        self.start, self.end = region.of_mu(domain.bounds[domain.time])
        self.faces = np.linspace(region.low[0], region.high[0], cells + 1)
        self.centres, self.width = (self.faces[1:] + self.faces[:-1]) / 2, region.width[0] / cells
        self._count, self._wraps = len(law.fields), bool(region.periodic[0])
        self._symbols = Symbol(region.names[0]), Symbol(domain.coordinates[domain.time])
        self._matrices = law.inverse + law.jacobian(law.fluxes) + law.jacobian(law.forcing)
        self._ends = []
        for place, normal in ((self.faces[:1], -np.ones(1)), (self.faces[-1:], np.ones(1))):
            gaps = [
                term.residual
                for term in law.conditions
                if term.piece and region.selects(term.piece, place[:, None], normal[:, None])[0]
            ]
            self._ends.append(_End(place, normal, len(gaps), (*gaps, *law.jacobian(gaps))))

    def march(self) -> Marched:
        """Raises `Unsolved` where the fields stop being finite, as in a vacuum."""
        cells, span = len(self.centres), self.end - self.start
        amounts, fields = self._initial()
        now, kept, sizes = self.start, {self.start: fields}, _ranges(fields)
        waves = self._waves(fields[:, [0, -1]], self.faces[[0, -1]], now)[0]
        last, variations = now, np.abs(np.diff(fields)).sum(axis=1)
        for count in range(1, _MOST_STEPS_A_CELL * cells):
            amounts, step, waves = self._advanced(amounts, fields, waves, now)
            before = {now: fields}
            now = self.end if step >= self.end - now else now + step
            fields = self._fields_of(amounts, fields, now, sizes)
            changes, sizes = np.abs(np.diff(fields)).sum(axis=1), np.maximum(sizes, _ranges(fields))
            moved = np.abs(changes - variations) @ (1 / sizes)
            reshaped = moved > _RESHAPED * (1 + variations @ (1 / sizes))
            if reshaped or now - last > span / (2 * math.sqrt(cells)) or now == self.end:
                kept |= (before if reshaped else {}) | {now: fields}
                last, variations = now, changes
            if now == self.end:
                jumps = (np.abs(one[:, 2:] - one[:, :-2]).max(axis=1) for one in kept.values())
                return Marched(self._mesh(kept, sizes), count, max(max(j / sizes) for j in jumps))
        raise Unsolved("the waves cross the domain too often for finite volumes")

    def _mesh(self, kept: dict[float, np.ndarray], sizes: np.ndarray) -> MovingMesh:
        places = np.concatenate([self.faces[:1], self.centres, self.faces[-1:]])
        curves = [
            np.vstack([places, np.pad(one, [(0, 0), (1, 1)], "edge")]).T for one in kept.values()
        ]
        count = round(4 * math.sqrt(len(places)))
        sizes = np.append(self.region.width, sizes)
        return MovingMesh.following(self.time, np.array(list(kept)), np.array(curves), sizes, count)

    def _at(
        self,
        expressions: Sequence[Expression],
        fields: np.ndarray,
        places: np.ndarray,
        now: float,
        normal: np.ndarray | None = None,
    ) -> np.ndarray:
        values: dict = self.region.parameters | dict(zip(self.law.fields, fields, strict=True))
        values |= {self._symbols[0]: places, self._symbols[1]: now}
        values[normal_along(self.region.names[0])] = normal
        result = np.empty((len(expressions), *fields.shape[1:]))
        for row, one in enumerate(
            evaluate_all(expressions, values, self.region.domain.functions, np)
        ):
            result[row] = one
        return result

    def _initial(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells' amounts, from a few points in each, and their fields."""
        gaps = tuple(term.residual for term in self.law.conditions if not term.piece)
        places = (self.faces[:-1, None] + self.width * (np.arange(8) + 0.5) / 8).ravel()
        fields, count = np.ones((self._count, len(places))), self._count
        for _ in range(4 * _MOST_ITERATIONS):
            found = self._at(gaps + self.law.jacobian(gaps), fields, places, self.start).T
            step = np.linalg.solve(
                found[:, count:].reshape(-1, count, count), found[:, :count, None]
            )
            fields = fields - step[..., 0].T
            if (np.abs(step[..., 0]).max(axis=0) <= 1e-12 * np.abs(fields).max(axis=1)).all():
                both = np.stack([self._at(self.law.amounts, fields, places, self.start), fields])
                amounts, fields = both.reshape(2, count, -1, 8).mean(axis=3)
                return amounts, self._fields_of(amounts, fields, self.start, _ranges(fields))
        raise Unsolved("the initial conditions could not be met")

    def _fields_of(
        self, amounts: np.ndarray, fields: np.ndarray, now: float, sizes: np.ndarray
    ) -> np.ndarray:
        """By Newton's method. The amounts are what is marched, so its error does not add up."""
        count = self._count
        for _ in range(_MOST_ITERATIONS):
            found = self._at(self.law.amounts + self.law.inverse, fields, self.centres, now)
            step = _times(found[count:].reshape(count, count, -1), amounts - found[:count])
            fields = fields + step
            if (np.abs(step).max(axis=1) <= _SETTLED * sizes).all():
                break
        if not np.isfinite(fields).all():
            raise Unsolved(f"the solution could not be followed past the time {now:.6g}")
        return fields

    def _waves(
        self, fields: np.ndarray, places: np.ndarray, now: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The matrix whose eigenvalues are the waves' speeds, `inverse`, and the sources' rate."""
        count = self._count
        reacts = any(one is not ZERO for one in self._matrices[2 * count**2 :])
        found = self._at(self._matrices[: (2 + reacts) * count**2], fields, places, now)
        inverse, *others = found.reshape(-1, count, count, len(places))
        waves, *growth = (np.einsum("ijc,jkc->ikc", inverse, one) for one in others)
        return waves, inverse, _radius(growth[0]).max() if reacts else 0.0

    def _outside(self, end: int, inner: np.ndarray, waves: np.ndarray, now: float) -> np.ndarray:
        """Meets an end's conditions, by changing as many of the waves that come in fastest."""
        place, normal, given, gaps = self._ends[end]
        state, free = inner, np.eye(self._count)
        if 0 < given < self._count:
            speeds, modes = np.linalg.eig(waves)
            free = modes.real[:, np.argsort(speeds.real * normal)[:given]]
        for _ in range(_MOST_ITERATIONS if given else 0):
            found = self._at(gaps, state[:, None], place, now, normal)[:, 0]
            slopes = found[given:].reshape(given, -1)
            if (np.abs(found[:given]) <= 1e-9 * np.abs(slopes) @ (abs(state) + abs(inner))).all():
                break
            state = state - free @ np.linalg.lstsq(slopes @ free, found[:given])[0]
        return state

    def _advanced(
        self, amounts: np.ndarray, fields: np.ndarray, at_ends: np.ndarray, now: float
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """Returns the amounts after a step, its length, and `_waves` at the two ends."""
        law, count, span = self.law, self._count, self.end - self.start
        ends = [fields[:, -1], fields[:, 0]]
        if not self._wraps:
            ends = [self._outside(end, fields[:, end], at_ends[..., end], now) for end in (0, -1)]
        padded = np.column_stack([ends[0], fields, ends[1]])
        waves, inverse, rate = self._waves((padded[:, 1:] + padded[:, :-1]) / 2, self.faces, now)
        # A face's neighbours have the speeds on either side of a jump, and it has that between.
        speeds = _radius(waves)
        speeds[1:] = np.maximum(speeds[1:], speeds[:-1])
        speeds[:-1] = np.maximum(speeds[1:], speeds[:-1])
        least = _LEAST_STEPS_A_CELL * len(self.centres) / span
        step = 1 / max(speeds.max() / (_COURANT * self.width), 2 * rate, least)
        step = min(step, self.end - now)

        slopes, middle = _limited(np.diff(padded)), now + step / 2
        rates = _times(waves[..., 1:] + waves[..., :-1], slopes) / (2 * self.width)
        if any(one is not ZERO for one in law.forcing):
            forcing = self._at(law.forcing, fields, self.centres, now)
            rates += _times(inverse[..., 1:] + inverse[..., :-1], forcing) / 2
        halfway = fields - step / 2 * rates
        sides = np.empty((count, 2, len(self.faces)))
        sides[:, 0, 1:], sides[:, 1, :-1] = halfway + slopes / 2, halfway - slopes / 2
        if self._wraps:
            sides[:, 0, 0], sides[:, 1, -1] = sides[:, 0, -1], sides[:, 1, 0]
            speeds[[0, -1]] = speeds[[0, -1]].max()
        for end in () if self._wraps else (0, -1):
            sides[:, end, end] = ends[end]
            # Conditions on some fields only, as at a wall, give the flux there outright.
            if self._ends[end].given < count:
                sides[:, ~end, end] = ends[end]
        held, flowing = np.split(self._at(law.amounts + law.fluxes, sides, self.faces, middle), 2)
        fluxes = flowing[:, 0] + flowing[:, 1] - speeds * (held[:, 1] - held[:, 0])
        amounts = amounts - step / (2 * self.width) * np.diff(fluxes)
        if any(one is not ZERO for one in law.sources):
            amounts -= step * self._at(law.sources, halfway, self.centres, middle)
        return amounts, step, waves[..., [0, -1]]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ijc,jc->ic", matrices, vectors)


def _radius(matrices: np.ndarray) -> np.ndarray:
    """A little more than the largest real eigenvalue, without solving for any."""
    squares = np.einsum("ijc,jkc->ikc", matrices, matrices)
    return np.sqrt(np.sqrt(np.abs(np.einsum("ijc,jic->c", squares, squares))))


def _limited(changes: np.ndarray) -> np.ndarray:
    """By minmod. Steeper slopes break the entropy condition where a flux is not convex."""
    before, after = changes[:, :-1], changes[:, 1:]
    return np.minimum(np.maximum(before, after), 0) + np.maximum(np.minimum(before, after), 0)


def _ranges(fields: np.ndarray) -> np.ndarray:
    high, low = fields.max(axis=1), fields.min(axis=1)
    return high - low + 1e-7 * np.abs(high) + 1e-100
