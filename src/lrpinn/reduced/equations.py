"""Linear equations, projected onto the bases, from its coefficients at a few hundred points.

A term is linear in its coefficients. So if one μ's are a blend of the snapshots', its projection is
the same blend of theirs. This is empirical interpolation by least squares.
"""

import functools
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import scipy

from lrpinn.reduced.bases import COARSER, Norms
from lrpinn.reduced.mapped import Mapped
from lrpinn.reduced.samples import Sample
from lrpinn.reduced.terms import Term, joint_term
from lrpinn.reduced.tuned import Tuned, nudged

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

    @functools.cached_property
    def _stacked(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """All blends' matrices and loads, which loads have a matrix, and their places in theirs."""
        every = [blend.matrices for blend in self._blends]
        matrices = np.concatenate([one[..., :-1] for one in every if one.shape[2] > 1])
        has_matrix = np.concatenate([np.full(len(one), one.shape[2] > 1) for one in every])
        places = np.concatenate([np.arange(len(one)) for one in every])
        loads = np.concatenate([one[..., -1] for one in every])
        return matrices, loads, np.flatnonzero(has_matrix), places

    def _weights(self, mu: Any, xp: ModuleType) -> Any:
        pairs = zip(self._blends, self._groups(mu, xp), strict=True)
        return xp.concatenate([xp.concatenate(own, -1) @ one.patterns for one, own in pairs], -1)

    def _kept(self, share: float) -> np.ndarray:
        """The weights that a share of the snapshots would give."""
        return self._stacked[3] < max(1, round(share * len(self._unit)))

    def _blended(self, weights: Any) -> tuple[Any, Any]:
        matrices, loads, own, _ = self._stacked
        matrix = weights[..., own] @ matrices.reshape(len(own), -1)
        return matrix.reshape(*weights.shape[:-1], *matrices.shape[1:]), weights @ loads

    def blended(self, mu: np.ndarray, share: float) -> np.ndarray:
        """All the columns, from a share of the snapshots."""
        matrix, load = self._blended(self._weights(mu, np) * self._kept(share))
        return np.concatenate([matrix, load[..., None]], axis=-1)

    def solve(self, mu: Any, start: Any, xp: ModuleType = np) -> Tuned:
        (matrices, loads, own, _), kept = self._stacked, self._kept(COARSER)
        weights, size, norms = self._weights(mu, xp), self._norms.coarser_rank, self._norms
        matrix, load = self._blended(weights)
        inverse = _factored(matrix, xp)
        diagonal = inverse(load)
        # The same factors say how the diagonal moves with μ.
        rises = self._weights(nudged(self._domain, mu, xp), xp) - weights
        each = (diagonal @ matrices.reshape(-1, len(loads.T)).T).reshape(
            *mu.shape[:-1], len(own), -1
        )
        change = inverse(rises @ loads - (rises[..., None, own] @ each)[..., 0, :])
        matrix, load = (matrix, load) if kept.all() else self._blended(weights * kept)
        coarser = _factored(matrix[..., :size, :size], xp)(load[..., :size])
        coarser = xp.concatenate([coarser, 0 * diagonal[..., size:]], axis=-1)
        gap, moved = (norms.distance(one, diagonal, xp) for one in (coarser, diagonal + change))
        return Tuned(diagonal, gap, coarser, moved)


def _factored(matrices: Any, xp: ModuleType) -> Callable[[Any], Any]:
    """Takes loads to solutions. A singular matrix gives some that are not finite."""
    if xp is not np:
        return lambda load: xp.linalg.solve(matrices, load)
    # LAPACK takes the transposes without reordering them.
    factors = [scipy.linalg.lapack.dgetrf(one.T)[:2] for one in matrices]
    solve = functools.partial(scipy.linalg.lapack.dgetrs, trans=1)
    return lambda loads: np.array(
        [solve(*own, one)[0] for own, one in zip(factors, loads, strict=True)]
    )


def _scales(values: np.ndarray) -> np.ndarray:
    """Every coefficient counts, however small, and so does each of its points but the least."""
    sizes = np.sqrt(np.mean(values**2, axis=0))
    return (sizes > 0) / np.maximum(sizes, 0.05 * sizes.max(initial=1e-150)) / len(sizes) ** 0.25
