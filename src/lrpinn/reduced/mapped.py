"""A problem on its reference region, and the fields of some bases at any μ's own points."""

import dataclasses
import functools
from types import ModuleType
from typing import Any

import numpy as np

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Expression, Field, Symbol, fields_in
from lrpinn.geometry import box
from lrpinn.geometry.drawn.pieces import gauss
from lrpinn.geometry.mapping import Placement, RegionMap
from lrpinn.geometry.region import Region
from lrpinn.problem.problem import Problem
from lrpinn.problem.terms import Output
from lrpinn.reduced.bases import Bases
from lrpinn.reduced.outputs import integrands, reduced
from lrpinn.reduced.pullback import MappedPoints, Pullback
from lrpinn.reduced.terms import Term, terms_of
from lrpinn.solver.localised import localised
from lrpinn.solver.weak_form import WeakForm, weak_form

_POINTS_AT_ONCE = 2**14


@dataclasses.dataclass(frozen=True, eq=False)
class Mapped:
    """A problem with its reference region, whose domain has marks at the outputs' slices."""

    problem: Problem
    region: Region
    map: RegionMap

    def __reduce__(self) -> tuple:
        return Mapped, (self.problem, self.region, self.map)

    @functools.cached_property
    def pullback(self) -> Pullback:
        return Pullback(self.region.domain, self.map, range(len(self.problem.coordinates)))

    @functools.cached_property
    def solved(self) -> Problem:
        """With the fields that stand for integrals and unknowns, and the outputs in those."""
        return (localised if self.problem.modes else weak_form)(self.problem).problem

    @property
    def values(self) -> tuple[Field, ...]:
        """The user's own fields."""
        return tuple(
            Field(name, (0,) * len(self.problem.coordinates)) for name in self.problem.fields
        )

    @functools.cached_property
    def _in_space(self) -> Pullback:
        return Pullback(self.region.domain, self.map, self.problem.domain.space)

    @functools.cached_property
    def form(self) -> WeakForm:
        return self._in_space.form(weak_form(self.problem))

    @functools.cached_property
    def terms(self) -> tuple[Term, ...]:
        """Equations in time are projected whole."""
        steady = self.problem.domain.time is None
        return terms_of(self.form, self._in_space.measure((), True), steady)

    @functools.cached_property
    def integrands(self) -> list[tuple[Expression, ...]]:
        return [
            () if one.kind == "formula" else integrands(one, self.pullback)
            for one in self.solved.outputs
        ]

    def placement(self, mu: Any, xp: ModuleType = np) -> Placement:
        return self.map.placement(self.region.domain, mu, xp)

    def reference_places(self, table: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Of each μ's points. Inverting a warp is dear, and the same are often asked for again."""
        given = (np.ascontiguousarray(one, float).tobytes() for one in (table, points))
        return _reference_places(self, *given, points.shape)


@functools.lru_cache(maxsize=32)
def _reference_places(mapped: Mapped, mu: bytes, points: bytes, shape: tuple) -> np.ndarray:
    domain = mapped.region.domain
    table = np.frombuffer(mu).reshape(shape[0], len(domain.parameters))
    columns = list(np.moveaxis(np.frombuffer(points).reshape(shape), 2, 0))
    with np.errstate(all="ignore"):
        found = mapped.map.inverse(mapped.placement(table), columns)
    low, high = (ends[0] for ends in domain.box(mapped.region.mu[None]))
    return box.wrapped(domain, low, high, np.nan_to_num(np.stack(found, axis=2))).clip(low, high)


def fields_at(
    mapped: Mapped,
    bases: Bases,
    diagonals: np.ndarray,
    table: np.ndarray,
    points: np.ndarray,
    parts: tuple[Expression, ...],
) -> np.ndarray:
    """Expressions of the fields at each μ's points (μ, points, coordinates), as (parts, ...)."""
    domain, result = mapped.region.domain, np.empty((len(parts), *points.shape[:2]))
    pulled, space = _pulled(mapped, parts), list(domain.space)
    each, stride = max(1, _POINTS_AT_ONCE // max(points.shape[1], 1)), _POINTS_AT_ONCE
    for first in range(0, len(table), each):
        rows = slice(first, first + each)
        placement, region = mapped.placement(table[rows]), Region(domain, table[rows, None])
        for start in range(0, points.shape[1], stride):
            own = points[rows, start : start + stride]
            if domain.periodic:
                low, high = domain.box(table[rows])
                own = box.wrapped(domain, low[:, None], high[:, None], own)
            places = mapped.reference_places(table[rows], own)
            found = list(np.moveaxis(places, 2, 0))
            materials = (
                region.material(own[..., space])
                if domain.materials
                else np.zeros(own.shape[:2], int)
            )
            cells = bases.space.cells.locate(
                places[..., space].reshape(materials.size, -1), materials.ravel()
            )
            known: dict = region.parameters | dict(
                zip(map(Symbol, domain.coordinates), found, strict=True)
            )
            known |= MappedPoints(mapped.map, found).symbols(pulled, placement)
            for d in fields_in(*pulled):
                where = places, cells.reshape(materials.shape), mapped.solved.fields.index(d.name)
                known[d] = bases.combined(diagonals[rows], *where, d.orders)
            for values, one in zip(
                result, evaluate_all(pulled, known, domain.functions, np), strict=True
            ):
                values[rows, start : start + stride] = one
    return result


@functools.lru_cache(maxsize=256)
def _pulled(mapped: Mapped, parts: tuple[Expression, ...]) -> tuple[Expression, ...]:
    return tuple(mapped.pullback(part, frozen=False) for part in parts)


def at_a_point(
    mapped: Mapped, bases: Bases, output: Output, diagonals: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """An output at one point of space, and at one time or over all."""
    domain, fixed = mapped.region.domain, dict(output.at)
    places = domain.at([fixed[axis] for axis in domain.space], table)
    points, weights = Region(domain, table).inward(places)[0][:, None], np.ones((len(table), 1))
    if (time := domain.time) is not None:
        if time in fixed:
            times = domain.at([fixed[time]], table)
        else:
            steps = mapped.map.stretches[time].at(
                mapped.placement(table).planes[time], np.sort(bases.steps), [0]
            )[0]
            steps, (nodes, shares) = (
                steps + 0 * weights,
                gauss(3 if output.kind in ("integral", "mean") else 8),
            )
            times = (steps[:, :-1, None] + np.diff(steps)[..., None] * nodes).reshape(
                len(table), -1
            )
            weights = (np.diff(steps)[..., None] * shares).reshape(len(table), -1)
            times, weights = np.hstack([times, steps]), np.hstack([weights, 0 * steps])
        points = np.insert(points.repeat(times.shape[1], axis=1), time, times, axis=2)
    # The expression's own tests are made at the very point, and only its fields through the map.
    derivatives = tuple(fields_in(output.expression))
    known: dict = dict(
        zip(
            derivatives,
            fields_at(mapped, bases, diagonals, table, points, derivatives),
            strict=True,
        )
    )
    known |= Region(domain, table[:, None]).parameters | dict(
        zip(map(Symbol, domain.coordinates), np.moveaxis(points, 2, 0), strict=True)
    )
    values = evaluate_all([output.expression], known, domain.functions, np)[0] + 0 * weights
    if output.kind not in ("integral", "mean"):
        return reduced(output, [values], weights)
    return (values * weights).sum(axis=1) / (weights.sum(axis=1) if output.kind == "mean" else 1)
