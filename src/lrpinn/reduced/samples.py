"""A few hundred fixed points of the reference region, at which any μ's expressions are cheap."""

import functools
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Expression, Field, Symbol, fields_in
from lrpinn.geometry.domain import VOLUME, normal_along
from lrpinn.geometry.mapping import Placement, RegionMap
from lrpinn.reduced.bases import Bases
from lrpinn.reduced.pullback import MappedPoints
from lrpinn.solver.weak_form import PIECE


class Places(NamedTuple):
    """`points` have all the coordinates. Off the boundary, `normals` and `pieces` are zero."""

    points: np.ndarray
    cells: np.ndarray
    normals: np.ndarray
    pieces: np.ndarray


def stratified(weights: np.ndarray, kinds: np.ndarray, count: int) -> np.ndarray:
    """Picks points so that each kind has its part, however small, and fine cells have many."""
    random, chosen, names = np.random.default_rng(0), [np.zeros(0, int)], np.unique(kinds)
    for name in names:
        own = np.flatnonzero((kinds == name) & (weights > 0))
        share = round(max(count * (len(own) / len(kinds) + 1 / len(names)) / 2, 4))
        # One from each run of neighbours, since chance alone would leave gaps.
        ends = np.cumsum(weights[own] ** 0.4)
        marks = (np.arange(share) + random.random(share)) / share * ends.max(initial=0)
        chosen.append(own if share >= len(own) else own[np.searchsorted(ends, marks)])
    return np.unique(np.concatenate(chosen))


class Sample:
    """Evaluates pulled-back expressions at some places. `fields` names the bases' fields."""

    def __init__(
        self,
        places: Places,
        mapped: RegionMap,
        bases: Bases,
        fields: tuple[str, ...],
        volume: float = 1.0,
    ):
        self.places, self._bases, self._fields, domain = places, bases, fields, bases.region.domain
        self.domain = domain
        self._points = MappedPoints(mapped, list(places.points.T))
        normals = (normal_along(name) for name in bases.region.names)
        self._fixed: dict[Expression, Any] = {PIECE: places.pieces, VOLUME: volume}
        self._fixed |= zip(map(Symbol, domain.coordinates), places.points.T, strict=True)
        self._fixed |= zip(normals, places.normals.T, strict=True)
        self.basis = functools.cache(self._basis)

    def _basis(self, derivative: Field) -> np.ndarray:
        """Of shape (rank, points)."""
        where = self.places.points, self.places.cells, self._fields.index(derivative.name)
        return np.ascontiguousarray(self._bases.at(*where, derivative.orders).T)

    def stacked(self, derivatives: tuple[Field, ...]) -> np.ndarray:
        """Of the bases, as (points, derivatives, rank)."""
        shape = len(derivatives), self._bases.rank, len(self.places.points)
        return np.reshape(list(map(self.basis, derivatives)), shape).transpose(2, 0, 1).copy()

    def known(
        self,
        expressions: tuple[Expression, ...],
        mu: Any,
        placement: Placement,
        xp: ModuleType = np,
    ) -> dict[Expression, Any]:
        """All that the expressions need but the fields, as (..., points)."""
        parameters = self._bases.region.domain.parameters
        numbers: dict = {Symbol(p.name): mu[..., n, None] for n, p in enumerate(parameters)}
        return {**self._fixed, **numbers, **self._points.symbols(expressions, placement, xp)}

    def jets(self, expressions: tuple[Expression, ...], diagonal: Any) -> dict[Expression, Any]:
        return {
            derivative: diagonal @ self.basis(derivative) for derivative in _fields_in(expressions)
        }

    def evaluate(
        self,
        expressions: tuple[Expression, ...],
        values: Mapping[Expression, Any],
        xp: ModuleType = np,
    ) -> list[Any]:
        return evaluate_all(expressions, values, self._bases.region.domain.functions, xp)


@functools.lru_cache(maxsize=256)
def _fields_in(expressions: tuple[Expression, ...]) -> set[Field]:
    return fields_in(*expressions)
