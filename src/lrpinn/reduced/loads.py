"""The weak form's loads and the conditions, at a few hundred points of the reference region."""

import functools
import itertools
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lrpinn.expressions.expression import (
    ZERO,
    Expression,
    Field,
    Symbol,
    apply,
    derivatives_in,
    fields_in,
    substitute,
    symbols_in,
)
from lrpinn.reduced.mapped import Mapped
from lrpinn.reduced.samples import Sample
from lrpinn.reduced.terms import cancelled, is_on, responses
from lrpinn.solver.slots import slopes_of

INSIDE, BOUNDARY, POINTS, START = range(4)
# In place of an equation's number, for what must simply be zero.
CONDITIONS = -1


class Loads(NamedTuple):
    """Some of an equation's, at one of the samples."""

    equation: int
    place: int
    parts: tuple[Expression, ...]
    jets: tuple[Field, ...]


@functools.lru_cache(maxsize=8)
def loads_of(mapped: Mapped) -> list[Loads]:
    form, found = mapped.form, dict[tuple[int, int], list[Expression]]()
    each = [(slot.field, INSIDE, load) for slot, load in form.loads.items()]
    each += [(n, BOUNDARY, flux) for n, flux in enumerate(_given_fluxes(mapped))]
    each += [(s.field, POINTS, load) for one in form.concentrated for s, load in one.loads.items()]
    each += [(CONDITIONS, BOUNDARY, gap) for gap in form.boundary.gaps]
    for term in form.problem.conditions:
        if term in form.bending.terms and term.piece in form.boundary.pieces:
            here = is_on(form.boundary.pieces.index(term.piece))
            each.append((CONDITIONS, BOUNDARY, apply("where", here, term.residual, 0)))
        elif not term.piece or term.piece.point:
            each.append((CONDITIONS, POINTS if term.piece else START, term.residual))
    for equation, place, load in each:
        if load is not ZERO:
            found.setdefault((equation, place), []).append(_in_reference_time(mapped, load))
    return [
        Loads(*key, tuple(parts), tuple(derivatives_in(sum(fields_in(*parts), ZERO))))
        for key, parts in sorted(found.items())
    ]


def _given_fluxes(mapped: Mapped) -> list[Expression]:
    """With each outward slope that the conditions give eliminated, by Gram and Schmidt."""
    form = mapped.form
    rows = [(one, responses(form, one)[1]) for one in form.boundary.gaps + form.boundary.fluxes]
    for _ in form.boundary.gaps:
        (gap, slopes), *rows = rows
        square = sum((one**2 for one in slopes), ZERO)
        for n, (other, own) in enumerate(rows if square is not ZERO else ()):
            share = sum(map(Expression.__mul__, own, slopes), ZERO) / (square + 1e-300)
            left = [a - share * b for a, b in zip(own, slopes, strict=True)]
            rows[n] = cancelled(other, share * gap, [other]), left
    return [flux for flux, _ in rows]


def _in_reference_time(mapped: Mapped, load: Expression) -> Expression:
    time = mapped.problem.domain.time
    if time is None or not symbols_in(*mapped.map.stretches[time].positions):
        return load
    now, rate = (Symbol(f"stretch.{time}.{order}") for order in (0, 1))
    new: dict = {d: d / rate ** d.orders[time] for d in fields_in(load) if d.orders[time]}
    return substitute(load, new | {Symbol(mapped.problem.coordinates[time]): now})


class SampledLoads:
    """Lays all the loads along one last axis. Arrays may have leading axes for μ."""

    def __init__(self, mapped: Mapped, samples: Sequence[Sample]):
        self._mapped, self._samples, self.domain = mapped, samples, mapped.problem.domain
        counts = [len(one.places.points) for one in samples]
        self._loads = loads = [one for one in loads_of(mapped) if counts[one.place]]
        ends = np.cumsum([0, *(counts[one.place] * len(one.parts) for one in loads)]).tolist()
        self._spans = list(itertools.starmap(slice, itertools.pairwise(ends)))
        self._parts = [
            sum((one.parts for one in loads if one.place == place), ())
            for place in range(len(samples))
        ]
        self.equations: dict[int, slice] = {}
        for one, span in zip(loads, self._spans, strict=True):
            self.equations[one.equation] = slice(
                self.equations.get(one.equation, span).start, span.stop
            )
        # The entries of one kind are one part, on one piece of the boundary.
        kinds = (
            samples[one.place].places.pieces[:, None] * ends[-1] + first + np.arange(len(one.parts))
            for one, first in zip(loads, ends, strict=False)
        )
        self.kinds = np.concatenate([one.ravel() for one in kinds])

    def fixed(self, mu: Any, xp: ModuleType = np) -> list[dict]:
        """All that the loads need but the fields."""
        placement = self._mapped.placement(mu, xp)
        pairs = zip(self._samples, self._parts, strict=True)
        return [one.known(parts, mu, placement, xp) for one, parts in pairs]

    def _evaluated(
        self, wanted: list[tuple[Expression, ...]], fixed: list[dict], diagonal: Any, xp: ModuleType
    ) -> list[Any]:
        """`wanted` has some expressions for each of the loads. Each gives (..., points, those)."""
        found: dict[int, Any] = {}
        for place, (sample, known) in enumerate(zip(self._samples, fixed, strict=True)):
            own = {n: wanted[n] for n, one in enumerate(self._loads) if one.place == place}
            every, shape = sum(own.values(), ()), (*diagonal.shape[:-1], len(sample.places.points))
            values = iter(sample.evaluate(every, known | sample.jets(every, diagonal), xp))
            for n, parts in own.items():
                each = [xp.broadcast_to(next(values), shape) for _ in parts]
                found[n] = xp.stack(each, axis=-1) if each else xp.zeros((*shape, 0))
        return [found[n] for n in range(len(wanted))]

    def values(self, fixed: list[dict], diagonal: Any, xp: ModuleType = np) -> Any:
        found = self._evaluated([one.parts for one in self._loads], fixed, diagonal, xp)
        return xp.concatenate([one.reshape(*one.shape[:-2], -1) for one in found], axis=-1)

    def slopes(self, fixed: list[dict], diagonal: Any, weights: np.ndarray, xp: ModuleType) -> list:
        """Of the weighted loads, each as (..., points, parts, jets)."""
        wanted = [
            tuple(slopes_of(part).get(jet, ZERO) for part in one.parts for jet in one.jets)
            for one in self._loads
        ]
        found = self._evaluated(wanted, fixed, diagonal, xp)
        return [
            own.reshape(*own.shape[:-1], len(one.parts), len(one.jets))
            * weights[span].reshape(-1, len(one.parts), 1)
            for one, own, span in zip(self._loads, found, self._spans, strict=True)
        ]

    @functools.cached_property
    def _bases(self) -> list[np.ndarray]:
        """For each of the loads, as (points, jets, rank)."""
        return [self._samples[one.place].stacked(one.jets) for one in self._loads]

    def jacobian(self, slopes: Sequence, xp: ModuleType) -> Any:
        """Of one μ, as (entries, rank)."""
        pairs = zip(slopes, self._bases, strict=True)
        return xp.concatenate([(own @ bases).reshape(-1, bases.shape[2]) for own, bases in pairs])

    def pulled_back(self, slopes: list, entries: Any) -> Any:
        """Some entries times the Jacobian, which need not be formed."""
        total = 0
        for own, bases, span in zip(slopes, self._bases, self._spans, strict=True):
            jets = (entries[..., span].reshape(*own.shape[:-2], 1, own.shape[-2]) @ own)[..., 0, :]
            total = total + jets.reshape(*jets.shape[:-2], -1) @ bases.reshape(-1, bases.shape[2])
        return total
