"""Linear equations, projected onto the bases, from its coefficients at a few hundred points.

A term is linear in its coefficients. So if one μ's are a blend of the snapshots', its projection is
the same blend of theirs. This is empirical interpolation by least squares.
"""

import functools
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import scipy

from lrpinn.reduced.bases import COARSER, Norms
from lrpinn.reduced.mapped import Mapped
from lrpinn.reduced.samples import Sample
from lrpinn.reduced.terms import Term, joint_term

# As a share of the tolerance: the least way in which coefficients differ that counts.
_LEAST = 1e-6
# The weight of smooth functions of μ, which stand for what is not sampled, such as the penalties.
_UNSAMPLED = 1e-3
# Snapshots beyond twice those that the sampled coefficients need, for what is not sampled.
_SPARE = 16


class Projections(NamedTuple):
    """The snapshots' equations, projected.

    Attributes:
        rows: For each term, the snapshots at which it was projected.
        matrices: For each term, (rows, rank, columns). The last column is the load.
    """

    table: np.ndarray
    rows: list[np.ndarray]
    matrices: list[np.ndarray]


class Blend(NamedTuple):
    """Takes a term's coefficients to the weights of some matrices, the weightiest first."""

    patterns: np.ndarray
    matrices: np.ndarray

    @classmethod
    def of(
        cls, values: np.ndarray, scales: np.ndarray, matrices: np.ndarray, least: float
    ) -> "Blend":
        """`values` are the snapshots' coefficients. A pattern counts down to a `least` share."""
        lengths = np.linalg.norm(values * scales, axis=1, keepdims=True)
        mixes, weights, patterns = np.linalg.svd(values * scales / lengths, full_matrices=False)
        rank = int((weights > least * weights[0]).sum())
        mixed = np.tensordot((mixes[:, :rank] / weights[:rank] / lengths).T, matrices, 1)
        return cls((patterns[:rank] * scales).T, mixed)

    def first(self, count: int) -> "Blend":
        return Blend(self.patterns[:, :count], self.matrices[:count])

    def __call__(self, values: Any) -> Any:
        found = values @ self.patterns @ self.matrices.reshape(len(self.matrices), -1)
        return found.reshape(*values.shape[:-1], *self.matrices.shape[1:])


class SampledEquations:
    """Arrays may have leading axes for μ."""

    steps = 1

    def __init__(
        self,
        mapped: Mapped,
        terms: Sequence[Term],
        samples: Sequence[Sample],
        known: Projections,
        norms: Norms,
        tol: float,
    ):
        self.terms, self.known, self._samples, self._norms = terms, known, samples, norms
        self._mapped, self._least = mapped, _LEAST * tol
        self._parts, self._domain = joint_term(terms).coefficients, samples[0].domain
        self._unit = self._domain.unit_of(known.table)
        groups = self._groups(known.table, np)
        self._values = [np.concatenate(own, axis=-1) for own in groups]
        self._scales = [np.concatenate(list(map(_scales, own))) for own in groups]
        for term, scales in zip(terms, self._scales, strict=True):
            if not term.factors:
                scales[-len(known.table) :] *= _UNSAMPLED

    def telling(self, number: int) -> np.ndarray:
        """The snapshots that a term's blend needs: all, unless it varies in few ways."""
        count, is_rest = len(self._unit), not self.terms[number].factors
        sampled = (self._values[number] * self._scales[number])[:, : -count if is_rest else None]
        sampled = sampled / np.linalg.norm(sampled, axis=1, keepdims=True)
        triangle, order = scipy.linalg.qr(sampled.T, mode="r", pivoting=True)
        rank = int((np.abs(np.diag(triangle) / triangle[0, 0]) > self._least).sum())
        return np.union1d(order[: rank + 1], np.arange(min(count, 2 * rank + _SPARE) * is_rest))

    @functools.cached_property
    def _blends(self) -> list[Blend]:
        every = zip(self._values, self._scales, *self.known[1:], strict=True)
        return [Blend.of(own[rows], scales, one, self._least) for own, scales, rows, one in every]

    def _groups(self, mu: Any, xp: ModuleType) -> list[list[Any]]:
        """Each term's coefficients."""
        one, found, placement = xp.ones((*mu.shape[:-1], 1)), [], self._mapped.placement(mu, xp)
        for sample, parts in zip(self._samples, self._parts, strict=True):
            parts = parts if len(sample.places.points) else ()
            values = sample.evaluate(parts, sample.known(parts, mu, placement, xp), xp)
            found.append({part: value + 0 * one for part, value in zip(parts, values, strict=True)})
        unit = self._domain.unit_of(mu, xp)
        squares = (unit**2).sum(-1)[..., None] - 2 * unit @ self._unit.T + (self._unit**2).sum(1)
        smooth = (1 + 4 * squares / max(unit.shape[-1], 1)) ** -0.5

        def of(term: Term) -> list[Any]:
            places = zip(found, term.coefficients, strict=True)
            own = [values[part] for values, parts in places for part in parts if values]
            return [one, *own] if term.factors else [one, *own, smooth]

        return list(map(of, self.terms))

    def _blended(self, groups: list[list[Any]], share: float, xp: ModuleType) -> tuple[Any, Any]:
        """The matrix, and the load as a column."""
        pairs = zip(self._blends, groups, strict=True)
        count = max(1, round(share * len(self._unit)))
        parts = [blend.first(count)(xp.concatenate(own, axis=-1)) for blend, own in pairs]
        matrix = sum(one[..., :-1] for one in parts if one.shape[-1] > 1)
        return matrix, sum(one[..., -1:] for one in parts)

    def blended(self, mu: np.ndarray) -> list[np.ndarray]:
        """All the columns, from all the snapshots and from fewer."""
        groups = self._groups(mu, np)
        return [np.concatenate(self._blended(groups, one, np), axis=-1) for one in (1, COARSER)]

    def solve(self, mu: Any, start: Any, xp: ModuleType = np) -> tuple[Any, Any, Any]:
        """As `ReducedNetwork.tune`."""
        groups, rank = self._groups(mu, xp), start.shape[-1]

        def solved(share: float, size: int) -> Any:
            matrix, load = self._blended(groups, share, xp)
            found = xp.linalg.solve(matrix[..., :size, :size], load[..., :size, :])[..., 0]
            return xp.concatenate([found, xp.zeros((*start.shape[:-1], rank - size))], axis=-1)

        diagonal, coarser = solved(1, rank), solved(COARSER, self._norms.coarser_rank)
        return diagonal, self._norms.distance(coarser, diagonal, xp), coarser


def _scales(values: np.ndarray) -> np.ndarray:
    """Every coefficient counts, however small, and so does each of its points but the least."""
    sizes = np.sqrt(np.mean(values**2, axis=0))
    return (sizes > 0) / np.maximum(sizes, 0.05 * sizes.max(initial=1e-150)) / len(sizes) ** 0.25
