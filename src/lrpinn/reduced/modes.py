"""The reduced network for several modes. All modes share the bases, and each has a diagonal.

Modes in order are no smooth function of μ where two cross, but the projected matrices are. So the
sampled equations blend those, and a small eigenproblem puts the modes in order.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Collection, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from lrpinn.expressions.expression import Expression, Orders
from lrpinn.problem.modes import Modes
from lrpinn.problem.problem import one_mode
from lrpinn.reduced.bases import COARSER, Bases, Norms
from lrpinn.reduced.equations import Projections, SampledEquations
from lrpinn.reduced.mapped import Mapped
from lrpinn.reduced.network import ReducedNetwork
from lrpinn.reduced.terms import joint_term
from lrpinn.reduced.tuned import Tuned, nudged
from lrpinn.solver.spectrum import Spectrum, ritz_pairs
from lrpinn.solver.vibrations import Measures, arranged, is_complex, times_i, unknowns_of

# Modes beyond the last that are kept, since one of them may pass it or repeat it.
SPARE = 2
# As shares of a usual eigenvalue: the shift that makes the stiffness definite, and what a blend's
# error may take from an eigenvalue at the very end of the range.
_SHIFT, _SLACK = 0.3, 1e-4


@dataclasses.dataclass(frozen=True, eq=False)
class ModalBases(Bases):
    """`coefficients` are those of one mode. A diagonal has every mode's, and then the unknowns."""

    modes: Modes

    @functools.cached_property
    def _plain(self) -> Bases:
        return Bases(self.region, self.space, self.steps, self.coefficients)

    @property
    def rank(self) -> int:
        return self.modes.count * (self._plain.rank + 1)

    def _part(self, field: int) -> tuple[slice, int | None]:
        """Its entries in a diagonal, and its field in the bases. An unknown has none."""
        (mode, own), each = divmod(field, len(self.modes.fields)), self._plain.rank
        if mode < self.modes.count:
            return slice(mode * each, (mode + 1) * each), own
        entry = self.modes.count * (each - len(self.modes.fields)) + field
        return slice(entry, entry + 1), None

    def at(self, points: np.ndarray, cells: np.ndarray, field: int, orders: Orders) -> np.ndarray:
        (entries, own), found = self._part(field), np.zeros((len(points), self.rank))
        found[:, entries] = (
            not any(orders) if own is None else self._plain.at(points, cells, own, orders)
        )
        return found

    def combined(
        self,
        diagonals: np.ndarray,
        points: np.ndarray,
        cells: np.ndarray,
        field: int,
        orders: Orders,
    ) -> np.ndarray:
        entries, own = self._part(field)
        if own is None:
            return diagonals[:, entries] * np.full(cells.shape, not any(orders))
        return self._plain.combined(diagonals[:, entries], points, cells, own, orders)

    def of_fields(self, fields: Sequence[int]) -> np.ndarray:
        found = np.zeros((*self.coefficients.shape[:2], len(fields), self.rank))
        for column, (entries, own) in enumerate(map(self._part, fields)):
            found[:, :, column, entries] = 1 if own is None else self.coefficients[:, :, own]
        return found

    def __matmul__(self, diagonals: np.ndarray) -> np.ndarray:
        """The coefficients of all fields, for a diagonal or for columns of them."""
        parts = map(self._part, range(self.modes.count * (len(self.modes.fields) + 1)))
        ones = np.ones((*self.coefficients.shape[:2], 1))
        return np.stack(
            [
                (ones if own is None else self.coefficients[:, :, own]) @ diagonals[n]
                for n, own in parts
            ],
            axis=2,
        )


class ModalNorms(NamedTuple):
    """`each` measures one of `modes` modes. Those whose unknowns lie within `repeated` may mix."""

    each: Norms
    modes: int
    repeated: float

    def parted(self, diagonal: Any) -> tuple[Any, Any]:
        """The unknowns, and the modes as (..., modes, rank)."""
        shapes = diagonal[..., : -self.modes].reshape(*diagonal.shape[:-1], self.modes, -1)
        return diagonal[..., -self.modes :], shapes

    def least_spread(self, diagonal: Any, xp: ModuleType = np) -> Any:
        return self.each.least_spread(self.parted(diagonal)[1], xp).min(axis=-1)

    def distance(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return self.between(self.parted(one)[1], *self.parted(other))

    def between(self, shapes: np.ndarray, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The centred distance of some modes from the nearest that the `others` make."""
        product = np.tensordot(self.each.units**-2.0, self.each.products, 1)
        shapes, own = shapes[:, : self.modes], values[:, : self.modes, None]
        near = np.abs(values[:, None] - own) <= self.repeated * np.abs(own)
        gram = others @ product @ others.mT
        masked = np.where(
            near[..., None] & near[..., None, :], gram[:, None], np.eye(gram.shape[1])
        )
        loads = near * (shapes @ product @ others.mT)
        nearest = np.linalg.solve(masked, loads[..., None])[..., 0] @ others
        squares = ((nearest @ product) * nearest).sum(axis=-1) + 1e-300
        nearest *= np.sqrt(np.diagonal(gram, 0, 1, 2)[:, : self.modes] / squares)[..., None]
        return self.each.distance(shapes, nearest).max(axis=-1)


@functools.lru_cache(maxsize=8)
def low_end(mapped: Mapped) -> Mapped:
    """That of one mode at the low end of the range. The family's own `form` is at the high end."""
    return Mapped(one_mode(mapped.problem, False), mapped.region, mapped.map)


@functools.lru_cache(maxsize=8)
def pulled_measures(mapped: Mapped) -> list[list[list[Expression]]]:
    """`Modes.norm` and `Modes.signs` on the reference region."""
    modes, pullback = mapped.problem.modes, mapped.pullback
    assert modes
    rows = modes.norm, modes.signs
    return [[[pullback(one) * pullback.determinant for one in row] for row in own] for own in rows]


@dataclasses.dataclass(frozen=True, eq=False)
class ModalNetwork(ReducedNetwork):
    """`projections` have each snapshot's stiffness, mass, norm and signs side by side.

    Attributes:
        still: How many modes lie at the very end of the range, as a free body's do.
    """

    norms: ModalNorms  # type: ignore[assignment]
    symmetric: bool
    still: int

    @property
    def modes(self) -> Modes:
        assert self.mapped.problem.modes
        return self.mapped.problem.modes

    @functools.cached_property
    def equations(self) -> SampledEquations:
        mapped = self.mapped
        measures = [one for own in pulled_measures(mapped) for row in own for one in row]
        terms = [joint_term([*mapped.terms, *low_end(mapped).terms], measures)]
        assert isinstance(self.projections, Projections)
        samples = list(map(self._sample, self.places))
        return SampledEquations(mapped, terms, samples, self.projections, self.norms.each, self.tol)

    @functools.cached_property
    def _turn(self) -> np.ndarray | None:
        """Takes a diagonal to that of i times its fields, if they are complex."""
        bases = self.bases.coefficients.reshape(-1, self.bases.coefficients.shape[-1])
        if not is_complex(self.modes):
            return None
        return np.linalg.lstsq(bases, times_i(bases, self.mapped.form.problem.fields, self.modes))[
            0
        ]

    def _eigenpairs(self, matrices: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Of one μ, on the first `size` bases. What is not found is NaN."""
        rank, count = len(matrices), self.modes.count + SPARE
        stiffness, mass, norm = (matrices[:size, n * rank :][:, :size] for n in range(3))
        first = min(len(self.norms.each.means), size - 1)
        shift = _SHIFT * abs(
            np.trace(stiffness[first:, first:][:3, :3]) / np.trace(mass[first:, first:][:3, :3])
        )
        values, shapes, shifted = (
            np.full(count, np.inf),
            np.eye(count, rank),
            stiffness + shift * mass,
        )
        with contextlib.suppress(np.linalg.LinAlgError, ValueError, IndexError):
            found, vectors = _rising(shifted, mass, self.symmetric)
            found, twice = found - shift, 1 + (self._turn is not None)
            kept = np.flatnonzero((found.real > -_SLACK * shift) & (found.imag == 0))[
                : twice * count
            ]
            found = np.where(np.arange(len(kept)) < twice * self.still, 0, found.real[kept])
            turn = None if self._turn is None else self._turn[:size, :size].__matmul__
            spectrum = Spectrum(found, vectors[:, kept], self.symmetric)
            found, vectors = arranged(spectrum, mass, Measures(norm, matrices[:size, -2:].T), turn)
            values[: len(found)] = found[:count]
            shapes[: len(found)] = np.pad(vectors.T[:count], [(0, 0), (0, rank - size)])
        return values, shapes

    def _modes(
        self, table: np.ndarray, matrices: np.ndarray, coarser: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns (μ, modes), and the diagonals (μ, modes, rank), with the spare ones."""
        rank, fields = self.bases.coefficients.shape[-1], len(self.norms.each.means)
        size = rank - 2 * ((rank - fields) // 8) * coarser
        values, shapes = map(
            np.array, zip(*(self._eigenpairs(one, size) for one in matrices), strict=True)
        )
        low = self.mapped.problem.domain.at([self.modes.ends[0]], table)
        return unknowns_of(self.modes, low, values), shapes

    def tune(self, mu: Any, start: Any, xp: ModuleType = np) -> Tuned:
        """On the host only."""
        count = self.modes.count
        both = [self._modes(mu, self.equations.blended(mu, s), s < 1) for s in (1, COARSER)]
        full, coarser = (
            np.hstack([s[:, :count].reshape(len(mu), -1), v[:, :count]]) for v, s in both
        )
        high = self.mapped.problem.domain.at([self.modes.ends[1]], mu)[:, 0]
        gaps = np.where(full[:, -1] <= high, self.norms.between(both[1][1], *both[0]), np.inf)
        # Two modes that veer round each other mix fast, and a mesh's error mixes them too.
        near = nudged(self.problem.domain, mu)
        moved = self._modes(near, self.equations.blended(near, 1), False)
        changes = self.norms.between(both[0][1], *moved)
        return Tuned(full, gaps, np.where(np.isfinite(coarser), coarser, 0), changes)

    def hypernetwork(self, mu: Any, xp: ModuleType = np) -> Any:
        return self.series(mu, xp)

    def outputs_and_surprises(
        self, diagonals: np.ndarray, table: np.ndarray, wanted: Collection[str] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        count = self.modes.count
        names = [one.name for one in self.mapped.problem.outputs[:-count]]
        asked = [name for name in names if wanted is None or name in wanted]
        values, surprises = super().outputs_and_surprises(diagonals, table, asked)
        values[:, -count:] = diagonals[:, -count:]
        return values, surprises


def _rising(
    stiffness: np.ndarray, mass: np.ndarray, symmetric: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues above zero, and their vectors."""
    with contextlib.suppress(np.linalg.LinAlgError):
        if symmetric:
            sign = np.sign(stiffness[-1, -1])
            nearness, vectors = linalg.eigh(sign * mass, sign * stiffness)
            return 1 / nearness[nearness > 0][::-1], vectors[:, nearness > 0][:, ::-1]
    return ritz_pairs(np.linalg.solve(stiffness, mass))
