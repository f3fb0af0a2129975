"""The weak form, projected onto the bases, from its coefficients at a few hundred points.

A term is linear in its coefficients. So if one μ's are a blend of the snapshots', its projection is
the same blend of theirs. This is empirical interpolation by least squares.
"""

import collections
import functools
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import scipy

from lrpinn.expressions.expression import ZERO, Expression, Field, derivatives_in, fields_in
from lrpinn.geometry.mapping import Placement
from lrpinn.reduced.bases import Norms
from lrpinn.reduced.samples import Sample
from lrpinn.reduced.terms import Term, joint_term
from lrpinn.solver.slots import slopes_of

# The shares of the bases and of the snapshots with which a second answer is made, to compare.
_COARSER = 0.75
# As shares of the tolerance: the least way in which coefficients differ that counts. If they hang
# on the fields, less than the bases hold is noise, and Newton's method would amplify it.
_LEAST, _LEAST_OF_FIELDS = 1e-6, 1e-2
# The weight of smooth functions of μ, which stand for what is not sampled, such as the penalties.
_UNSAMPLED = 1e-3
_NEWTON_STEPS = 6
# Snapshots beyond twice those that the sampled coefficients need, for what is not sampled.
_SPARE = 16


def jets_needed(parts: tuple[Expression, ...]) -> list[Field]:
    return derivatives_in(sum(fields_in(*parts), ZERO))


class Projections(NamedTuple):
    """The snapshots' linearised equations, projected.

    Attributes:
        jets: For each sample, the fields at which they were linearised: (snapshots, jets, points).
        rows: For each term, the snapshots at which it was projected.
        matrices: For each term, (rows, rank, columns). The last column is the load.
    """

    table: np.ndarray
    jets: list[np.ndarray]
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

    def residuals(self, diagonal: Any, xp: ModuleType) -> Any:
        """Of each matrix, as (..., patterns, rank)."""
        count, rank, columns = self.matrices.shape
        both = xp.concatenate([diagonal, -xp.ones_like(diagonal[..., :1])], axis=-1)
        found = both[..., -columns:] @ self.matrices.reshape(-1, columns).T
        return found.reshape(*diagonal.shape[:-1], count, rank)


class SampledEquations:
    """Arrays may have leading axes for μ. `placement` is that of the snapshots."""

    def __init__(
        self,
        terms: Sequence[Term],
        samples: Sequence[Sample],
        known: Projections,
        placement: Placement,
        norms: Norms,
        tol: float,
    ):
        self._least = [
            tol * (_LEAST_OF_FIELDS if any(map(jets_needed, term.coefficients)) else _LEAST)
            for term in terms
        ]
        self.terms, self.known, self._samples, self._norms = terms, known, samples, norms
        self._parts, self._domain = joint_term(terms).coefficients, samples[0].domain
        self.is_linear = not any(map(jets_needed, self._parts))
        self.steps, self.settled = 1 if self.is_linear else _NEWTON_STEPS, _LEAST_OF_FIELDS * tol
        self._unit = self._domain.unit_of(known.table)
        every = zip(self._fixed(known.table, placement, np), self._parts, known.jets, strict=True)
        values = [
            fixed | dict(zip(jets_needed(own), jets.swapaxes(0, 1), strict=True))
            for fixed, own, jets in every
        ]
        groups = self._groups(known.table, values, np)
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
        rank = int((np.abs(np.diag(triangle) / triangle[0, 0]) > self._least[number]).sum())
        return np.union1d(order[: rank + 1], np.arange(min(count, 2 * rank + _SPARE) * is_rest))

    @functools.cached_property
    def _blends(self) -> list[Blend]:
        every = zip(self._values, self._scales, *self.known[2:], self._least, strict=True)
        return [Blend.of(own[rows], scales, one, least) for own, scales, rows, one, least in every]

    def _fixed(self, mu: Any, placement: Placement, xp: ModuleType) -> list[dict]:
        return [
            one.known(own, mu, placement, xp)
            for one, own in zip(self._samples, self._parts, strict=True)
        ]

    def _groups(self, mu: Any, known: list[dict], xp: ModuleType) -> list[list[Any]]:
        """Each term's coefficients."""
        one, found = xp.ones((*mu.shape[:-1], 1)), []
        for sample, parts, own in zip(self._samples, self._parts, known, strict=True):
            parts = parts if len(sample.places.points) else ()
            values = sample.evaluate(parts, own, xp)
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

    def blended(self, mu: np.ndarray, placement: Placement, coarser: bool) -> np.ndarray:
        """All the columns of linear equations."""
        groups = self._groups(mu, self._fixed(mu, placement, np), np)
        return np.concatenate(self._blended(groups, _COARSER if coarser else 1, np), axis=-1)

    def _through_coefficients(self, known: list[dict], diagonal: Any, xp: ModuleType) -> Any:
        """The derivative of the residual by the diagonal, by way of the blends alone."""
        total = 0
        for term, blend in zip(self.terms, self._blends, strict=True):
            first, rises = 1, []
            for sample, parts, values in zip(self._samples, term.coefficients, known, strict=True):
                count, by_jet = len(sample.places.points), collections.defaultdict(list)
                for part in parts if count else ():
                    slopes, patterns = slopes_of(part), blend.patterns[first : first + count].T
                    found = sample.evaluate(tuple(slopes.values()), values, xp)
                    for jet, slope in zip(slopes, found, strict=True):
                        slope = xp.broadcast_to(slope, values[jet].shape)
                        by_jet[jet].append(slope[..., None, :] * patterns)
                    first += count
                rises += [sum(own) @ sample.basis(jet).T for jet, own in by_jet.items()]
            if rises:
                total = total + xp.swapaxes(blend.residuals(diagonal, xp), -1, -2) @ sum(rises)
        return total

    def solve(
        self, mu: Any, placement: Placement, start: Any, xp: ModuleType = np
    ) -> tuple[Any, Any, Any]:
        """Returns the diagonal, the error that the reduction may leave, and a coarser diagonal.

        On the host it takes one of Newton's steps, so that each μ can stop when it has settled.
        """
        fixed, rank, diagonal = self._fixed(mu, placement, xp), start.shape[-1], start

        def solved(share: float, size: int) -> Any:
            matrix, load = self._blended(groups, share, xp)
            if not self.is_linear:
                matrix, load = matrix + rises, load + rises @ before[..., None]
            found = xp.linalg.solve(matrix[..., :size, :size], load[..., :size, :])[..., 0]
            return xp.concatenate([found, xp.zeros((*start.shape[:-1], rank - size))], axis=-1)

        for _ in range(1 if xp is np else self.steps):
            every = zip(self._samples, self._parts, fixed, strict=True)
            known, before = [more | one.jets(own, diagonal) for one, own, more in every], diagonal
            groups = self._groups(mu, known, xp)
            rises = self._through_coefficients(known, before, xp)
            diagonal = solved(1, rank)
            moved = 0 if self.is_linear else self._norms.distance(before, diagonal, xp)
        fields = len(self._norms.means)
        coarser = solved(_COARSER, fields + round(_COARSER * (rank - fields) + 0.49))
        return diagonal, moved + self._norms.distance(coarser, diagonal, xp), coarser


def _scales(values: np.ndarray) -> np.ndarray:
    """Every coefficient counts, however small, and so does each of its points but the least."""
    sizes = np.sqrt(np.mean(values**2, axis=0))
    return (sizes > 0) / np.maximum(sizes, 0.05 * sizes.max(initial=1e-150)) / len(sizes) ** 0.25
