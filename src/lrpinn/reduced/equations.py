"""The weak form, projected onto the bases, from its coefficients at a few hundred points.

The equations are linear in those coefficients. So if one μ's are a blend of the snapshots', its
projected equations are the same blend of theirs. This is empirical interpolation by least squares.
"""

import functools
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Expression,
    Field,
    Number,
    apply,
    derivatives_in,
    fields_in,
    substitute,
)
from lrpinn.geometry.domain import normal_along
from lrpinn.geometry.mapping import Placement
from lrpinn.reduced.bases import Norms
from lrpinn.reduced.samples import Sample
from lrpinn.solver.edges import CURVATURE, PENALTY
from lrpinn.solver.weak_form import WeakForm, slopes_of, slot_of

# The shares of the bases and of the blend with which a second answer is made, to compare.
_COARSER = 0.75
# The last few ways in which the snapshots differ say little of any other μ.
_TRUSTED, _RANK = 0.9, 1e-9
# The weight of smooth functions of μ, which stand for what is not sampled, such as the penalties.
_UNSAMPLED = 1e-3
_NEWTON_STEPS = 5
# Snapshots beyond those that the sampled coefficients need, for what is not sampled.
_SPARE = 32


@functools.lru_cache(maxsize=8)
def coefficients_of(form: WeakForm, surface: Expression) -> tuple[tuple[Expression, ...], ...]:
    """What the linearised equations depend on: inside, on the boundary, and at the pins."""
    count, problem = len(form.sources), form.problem
    normal = [normal_along(problem.coordinates[axis]) for axis in problem.domain.space]

    def linearised(expression: Expression) -> list[Expression]:
        slopes = slopes_of(expression)
        if fields_in(*slopes.values()):
            rest = expression - sum((d * slope for d, slope in slopes.items()), ZERO)
        else:
            rest = substitute(expression, dict.fromkeys(slopes, ZERO))
        return [*slopes.values(), rest]

    def responses(expression: Expression) -> tuple[list[Expression], list[Expression]]:
        """To each field's value, and to its outward slope."""
        found: list[list[Expression]] = [[ZERO] * count, [ZERO] * count]
        for derivative, slope in slopes_of(expression).items():
            field, axis, _ = slot_of(problem, derivative)
            if axis <= len(normal):
                found[bool(axis)][field] += slope * (normal[axis - 1] if axis else ONE)
        return found[0], found[1]

    inside = [part for load in form.loads.values() for part in linearised(load)]
    initial = (term.residual for term in problem.conditions if term.piece is None)
    inside += [part for gap in initial for part in linearised(gap)]
    outside = [part for flux in form.boundary.fluxes for part in linearised(flux)]
    # Nitsche's terms are the conditions, each scaled to a unit response, times the stiffness.
    stiffness = [responses(flux)[1][field] for field, flux in enumerate(form.normal_fluxes)]
    lifted = [part for flux in form.flux_parts for part in responses(flux)[1]]
    carried = [part for source in form.sources for part in responses(source)[1]]
    for gap in form.boundary.gaps:
        by_value, by_slope = (sum((part**2 for part in row), ZERO) for row in responses(gap))
        is_flux = apply("gt", by_slope, 0)
        unit = apply("sqrt", apply("where", is_flux, by_slope, by_value) + 1e-300)
        *slopes, rest = linearised(gap)
        factors = [one / unit for one in stiffness] + ([surface] if count > 1 else [])
        outside += [factor * part for factor in factors for part in (*slopes, rest)]
        outside += [apply("where", is_flux, 0, one * rest / unit) for one in (*lifted, *carried)]
    # An edge's terms are nearly all its penalties', which go as the stiffness inside.
    plain = {PENALTY: ONE, CURVATURE: ZERO}
    for slot, load in form.edge_loads.items():
        if slot.slope <= len(normal):
            outside += linearised(substitute(partial(load, PENALTY), plain))
            outside += linearised(substitute(load, {PENALTY: ZERO, CURVATURE: ZERO}))[-1:]
    pins = [
        part
        for term in problem.conditions
        if term.piece and term.piece.point
        for part in linearised(term.residual)
    ]
    return tuple(
        tuple(one for one in dict.fromkeys(own) if not isinstance(one, Number))
        for own in (inside, outside, pins)
    )


def jets_needed(parts: tuple[Expression, ...]) -> list[Field]:
    return derivatives_in(sum(fields_in(*parts), ZERO))


class Projections(NamedTuple):
    """Each snapshot's linearised equations, projected.

    Attributes:
        matrices: Of shape (snapshots, rank, rank + 1). The last column is the load.
        jets: For each sample, the fields at which they were linearised: (snapshots, jets, points).
    """

    table: np.ndarray
    matrices: np.ndarray
    jets: list[np.ndarray]


class SampledEquations:
    """Arrays may have leading axes for μ."""

    def __init__(
        self,
        parts: Sequence[tuple[Expression, ...]],
        samples: Sequence[Sample],
        known: Projections,
        placement: Placement,
        norms: Norms,
    ):
        self.known, self.samples, self._parts, self._norms = known, samples, parts, norms
        self.is_linear = not any(map(jets_needed, parts))
        self._domain = samples[0].domain
        self._unit = self._domain.unit_of(known.table)
        self._squares, self._sharpness = (
            (self._unit**2).sum(axis=1),
            4 / max(self._unit.shape[1], 1),
        )
        self.steps = 1 if self.is_linear else _NEWTON_STEPS
        fixed = self._fixed(known.table, placement, np)
        jets = [
            dict(zip(jets_needed(own), one.swapaxes(0, 1), strict=True))
            for own, one in zip(parts, known.jets, strict=True)
        ]
        groups = self._groups(known.table, [a | b for a, b in zip(fixed, jets, strict=True)], np)
        sizes = [np.sqrt(np.mean(one**2, axis=0)) for one in groups]
        scales = np.concatenate(
            [
                (one > 0) / np.maximum(one, 1e-3 * one.max(initial=1e-150)) / len(one) ** 0.25
                for one in sizes
            ]
        )
        scales[-len(known.table) :] *= _UNSAMPLED
        values = np.concatenate(groups, axis=-1) * scales
        lengths = np.linalg.norm(values, axis=1, keepdims=True)
        self._sampled = (values / lengths)[:, : -len(known.table)]
        mixes, weights, patterns = np.linalg.svd(values / lengths, full_matrices=False)
        rank = int((weights > _RANK * weights[0]).sum())
        self._complete = rank < len(values) - 1
        rank = rank if self._complete else max(1, round(_TRUSTED * rank))
        self._patterns = (patterns[:rank] * scales).T
        flat = known.matrices.reshape(len(values), -1) / lengths
        self._matrices = (mixes[:, :rank] / weights[:rank]).T @ flat

    @property
    def telling(self) -> np.ndarray:
        """The snapshots that a blend needs: all, unless their coefficients differ in few ways."""
        from scipy import linalg

        triangle, order = linalg.qr(self._sampled.T, mode="r", pivoting=True)
        rank = int((np.abs(np.diag(triangle)) > _RANK * abs(triangle[0, 0])).sum())
        return np.union1d(order[:rank], np.arange(min(len(order), 2 * rank + _SPARE)))

    def _fixed(self, mu: Any, placement: Placement, xp: ModuleType) -> list[dict]:
        return [
            one.known(own, mu, placement, xp)
            for one, own in zip(self.samples, self._parts, strict=True)
        ]

    def _groups(self, mu: Any, values: list[dict], xp: ModuleType) -> list[Any]:
        groups = [xp.ones((*mu.shape[:-1], 1))]
        for sample, parts, own in zip(self.samples, self._parts, values, strict=True):
            if len(sample.places.points):
                groups += [one + 0 * groups[0] for one in sample.evaluate(parts, own, xp)]
        unit = self._domain.unit_of(mu, xp)
        squares = (unit**2).sum(axis=-1)[..., None] - 2 * unit @ self._unit.T + self._squares
        return [*groups, (1 + squares * self._sharpness) ** -0.5]

    def _fewer(self) -> int:
        """Of the patterns, for a coarser answer."""
        count = len(self._matrices)
        return count if self._complete else max(1, round(_COARSER * count))

    def blended(self, mu: np.ndarray, placement: Placement, coarser: bool) -> np.ndarray:
        """The matrices of linear equations, flattened."""
        groups = self._groups(mu, self._fixed(mu, placement, np), np)
        some = slice(self._fewer() if coarser else None)
        return np.concatenate(groups, axis=-1) @ self._patterns[:, some] @ self._matrices[some]

    def solve(
        self, mu: Any, placement: Placement, start: Any, xp: ModuleType = np
    ) -> tuple[Any, Any, Any]:
        """Returns the diagonal, the error that the reduction may leave, and a coarser diagonal."""
        fixed, rank, diagonal = self._fixed(mu, placement, xp), start.shape[-1], start

        def solved(blend: Any, count: int, size: int) -> Any:
            both = (blend[..., :count] @ self._matrices[:count]).reshape(*start.shape, rank + 1)
            found = xp.linalg.solve(both[..., :size, :size], both[..., :size, rank:])[..., 0]
            return xp.concatenate([found, xp.zeros((*start.shape[:-1], rank - size))], axis=-1)

        count = len(self._matrices)
        for _ in range(self.steps):
            jets = [
                one.jets(own, diagonal) for one, own in zip(self.samples, self._parts, strict=True)
            ]
            groups = self._groups(mu, [a | b for a, b in zip(fixed, jets, strict=True)], xp)
            blend = xp.concatenate(groups, axis=-1) @ self._patterns
            before, diagonal = diagonal, solved(blend, count, rank)
        fields = len(self._norms.means)
        coarser = solved(blend, self._fewer(), fields + round(_COARSER * (rank - fields) + 0.49))
        gap = self._norms.distance(coarser, diagonal, xp)
        return (
            diagonal,
            gap if self.is_linear else gap + self._norms.distance(before, diagonal, xp),
            coarser,
        )
