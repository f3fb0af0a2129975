"""The reduced network: a map, shared bases, and two ways from μ to their diagonal."""

import contextlib
import dataclasses
import functools
from collections.abc import Collection
from types import ModuleType
from typing import Any

import numpy as np

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Expression, Field, Symbol, fields_in
from lrpinn.geometry import box
from lrpinn.geometry.drawn.pieces import gauss
from lrpinn.geometry.mapping import Placement, RegionMap
from lrpinn.geometry.region import Region
from lrpinn.geometry.series import Series
from lrpinn.problem.problem import Problem
from lrpinn.problem.terms import Output
from lrpinn.reduced.bases import Bases, Norms
from lrpinn.reduced.equations import Projections, SampledEquations
from lrpinn.reduced.outputs import OutputRule, integrands, reduced, sampled
from lrpinn.reduced.pullback import MappedPoints, Pullback
from lrpinn.reduced.samples import Places, Sample
from lrpinn.reduced.terms import Term, terms_of
from lrpinn.solver.localised import localised
from lrpinn.solver.weak_form import WeakForm, weak_form

_MU_AT_ONCE, _POINTS_AT_ONCE = 128, 2**14
# As a share of the tolerance: an entry of the diagonal below this is left out.
_NEGLIGIBLE = 0.003
# From afar Newton's method is slow, as on T⁴, so it may go on for a μ this many times.
_TRIES = 4
# A step in the unit cube of μ that shows how fast the fields change.
NUDGE = 1e-4


class Unfit(Exception):
    """The reduced network cannot hold the family. The message says why."""


@dataclasses.dataclass(frozen=True, eq=False)
class Mapped:
    """A problem with its reference region, whose domain has marks at the outputs' slices."""

    problem: Problem
    region: Region
    map: RegionMap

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
        """Those that are blended."""
        return tuple(term for term in self.all_terms if not term.vanishes)

    @functools.cached_property
    def all_terms(self) -> tuple[Term, ...]:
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
            with np.errstate(all="ignore"):
                found = mapped.map.inverse(placement, list(np.moveaxis(own, 2, 0)))
            low, high = (ends[0] for ends in domain.box(mapped.region.mu[None]))
            places = np.nan_to_num(np.stack(found, axis=2))
            places = box.wrapped(domain, low, high, places).clip(low, high)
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


@dataclasses.dataclass(frozen=True, eq=False)
class ReducedNetwork:
    """A table of μ has a row of `diagonals` for each.

    Attributes:
        series: The hypernetwork, which gives the diagonal from μ alone.
        places: Where the equations are sampled, and `projections` the snapshots'. Equations
            that are nonlinear in time, or have kinks, have none.
        tunes: Whether the series is too coarse to answer, so that the equations always do.
        tol: What it was built to reach.
        table: The μ of the snapshots, and `amplification` theirs: infinite where there was no
            solution, and NaN where the equations cannot resonate.
        misfits: By how much the series, and then tuning, were found to miss the mesh's own
            solution: in the fields, and in each output.
    """

    mapped: Mapped
    bases: Bases
    norms: Norms
    series: Series
    places: list[Places]
    projections: Projections | None
    rules: list[OutputRule | None]
    volume: float
    tunes: bool
    tol: float
    table: np.ndarray
    amplification: np.ndarray
    misfits: np.ndarray

    @property
    def rank(self) -> int:
        return self.bases.rank

    def _sample(self, places: Places) -> Sample:
        return Sample(places, self.mapped.map, self.bases, self.mapped.solved.fields, self.volume)

    @functools.cached_property
    def equations(self) -> SampledEquations | None:
        if self.projections is None:
            return None
        samples, placement = (
            list(map(self._sample, self.places)),
            self.mapped.placement(self.projections.table),
        )
        return SampledEquations(
            self.mapped.terms, samples, self.projections, placement, self.norms, self.tol
        )

    @property
    def steps(self) -> int:
        """Of Newton's method, in tuning one μ."""
        return self.equations.steps if self.equations else 0

    def hypernetwork(self, mu: Any, xp: ModuleType = np) -> Any:
        """The series' diagonal. Small entries fade to zero, so an easy μ uses fewer bases."""
        found = self.series(mu, xp)
        least = (_NEGLIGIBLE * self.tol * self.norms.least_spread(found, xp)[..., None]) ** 2
        return found * (1 - least / xp.maximum(found**2, least + 1e-30)) * (found**2 > least)

    def tune(self, mu: Any, start: Any, xp: ModuleType = np) -> tuple[Any, Any, Any]:
        """Solves the sampled equations, as `SampledEquations.solve` does."""
        assert self.equations
        return self.equations.solve(mu, self.mapped.placement(mu, xp), start, xp)

    def tuned(
        self, table: np.ndarray, start: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `tune` for any number of μ on the host. Where it fails, the error is infinite."""
        found, gaps, coarser = start.copy(), np.full(len(table), np.inf), start.copy()
        left = np.arange(len(table))
        for step in range(1, _TRIES * self.steps + 1):
            before = found[left]
            for rows in np.split(left, range(_MU_AT_ONCE, len(left), _MU_AT_ONCE))[: len(left)]:
                with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
                    found[rows], gaps[rows], coarser[rows] = self.tune(table[rows], found[rows])
            if not self.equations or self.steps == 1 or not len(left):
                break
            with np.errstate(all="ignore"):
                moved = self.norms.distance(before, found[left])
            least = self.equations.settled if step < self.steps else self.tol / 10
            left = left[(moved > least) & (gaps[left] < np.inf)]
        failed = ~np.isfinite(gaps)
        return np.where(failed[:, None], start, found), np.where(failed, np.inf, gaps), coarser

    def sensitivity(self, table: np.ndarray, diagonals: np.ndarray) -> np.ndarray:
        """How fast tuned fields change with μ, which has no bound at a resonance. At least one."""
        nudged = self._nudged(table)
        with np.errstate(all="ignore"):
            rates = self.norms.distance(self.tuned(nudged, diagonals)[0], diagonals) / NUDGE
        return np.nan_to_num(3 + rates, nan=np.inf, posinf=np.inf) / 3

    def _nudged(self, table: np.ndarray) -> np.ndarray:
        domain = self.mapped.problem.domain
        return domain.mu_at(domain.unit_of(table) + NUDGE * np.cos(np.arange(table.shape[1]) * 2.4))

    def diagonals(self, table: np.ndarray) -> np.ndarray:
        """Its own answer, unchecked: the series', or the equations' if that is too coarse."""
        start = self.hypernetwork(table)
        return self.tuned(table, start)[0] if self.tunes else start

    def fields(
        self,
        diagonals: np.ndarray,
        table: np.ndarray,
        points: np.ndarray,
        fields: tuple[Field, ...],
    ) -> np.ndarray:
        return fields_at(self.mapped, self.bases, diagonals, table, points, fields)

    @functools.cached_property
    def _samples(self) -> list[Sample | None]:
        return [rule and self._sample(rule.places) for rule in self.rules]

    @functools.cached_property
    def least_scales(self) -> np.ndarray:
        """What `misfits` are shares of at least: half the usual size, if an output changes sign."""
        values = self.outputs(self.series(self.table[:_MU_AT_ONCE]), self.table[:_MU_AT_ONCE])
        crosses = (values < 0).any(axis=0) & (values > 0).any(axis=0)
        return np.where(crosses, np.median(np.abs(values), axis=0) / 2, 0)

    def outputs(
        self, diagonals: np.ndarray, table: np.ndarray, wanted: Collection[str] | None = None
    ) -> np.ndarray:
        """Returns (μ, outputs). Formulas, and those not `wanted`, are NaN."""
        return self.outputs_and_surprises(diagonals, table, wanted)[0]

    def outputs_and_surprises(
        self, diagonals: np.ndarray, table: np.ndarray, wanted: Collection[str] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A surprise is by how much an extreme in a new place passes those in the known ones."""
        mapped, outputs = self.mapped, self.mapped.solved.outputs
        values = np.full((len(table), len(outputs)), np.nan)
        surprises = np.zeros(values.shape)
        asked = [
            n
            for n, one in enumerate(outputs)
            if one.kind != "formula" and (wanted is None or one.name in wanted)
        ]
        for first in range(0, len(table) if asked else 0, _MU_AT_ONCE):
            rows = slice(first, first + _MU_AT_ONCE)
            placement = mapped.placement(table[rows])
            for n in asked:
                with np.errstate(all="ignore"):
                    if (rule := self.rules[n]) and (sample := self._samples[n]):
                        found = sampled(
                            sample, mapped.integrands[n], table[rows], placement, diagonals[rows]
                        )
                        values[rows, n] = reduced(outputs[n], found, rule.weights)
                        if rule.sentinels:
                            known = reduced(
                                outputs[n], [found[0][:, : -rule.sentinels]], rule.weights
                            )
                            surprises[rows, n] = np.abs(values[rows, n] - known)
                    else:
                        values[rows, n] = at_a_point(
                            mapped, self.bases, outputs[n], diagonals[rows], table[rows]
                        )
        return values, surprises
