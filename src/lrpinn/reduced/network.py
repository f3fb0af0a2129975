"""The reduced network: a map, shared bases, and two ways from μ to their diagonal."""

import contextlib
import dataclasses
import functools
from collections.abc import Collection
from types import ModuleType
from typing import Any

import numpy as np

from lrpinn.expressions.expression import Field
from lrpinn.geometry.series import Series
from lrpinn.problem.problem import Problem
from lrpinn.reduced.bases import Bases, Norms
from lrpinn.reduced.equations import Projections, SampledEquations
from lrpinn.reduced.equilibrium import Equilibria, Equilibrium
from lrpinn.reduced.loads import SampledLoads
from lrpinn.reduced.mapped import Mapped, at_a_point, fields_at
from lrpinn.reduced.outputs import OutputRule, change_sign, reduced, sampled
from lrpinn.reduced.samples import Places, Sample
from lrpinn.reduced.tuned import Tuned

_MU_AT_ONCE = 128
# As a share of the tolerance: an entry of the diagonal below this is left out.
_NEGLIGIBLE = 0.003


class Unfit(Exception):
    """The reduced network cannot hold the family. The message says why."""


@dataclasses.dataclass(frozen=True, eq=False)
class ReducedNetwork:
    """A table of μ has a row of `diagonals` for each.

    Attributes:
        series: The hypernetwork, which gives the diagonal from μ alone.
        places: Where the equations are sampled, and `projections` what the snapshots
            say of them. Equations with kinks have none.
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
    projections: Projections | Equilibria | None
    rules: list[OutputRule | None]
    volume: float
    tunes: bool
    tol: float
    table: np.ndarray
    amplification: np.ndarray
    misfits: np.ndarray

    def __getstate__(self) -> dict[str, Any]:
        """Without what it has cached, which pickle cannot take."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def rank(self) -> int:
        return self.bases.rank

    @property
    def width(self) -> int:
        """The numbers in one basis."""
        return self.bases.coefficients[..., 0].size

    @property
    def problem(self) -> Problem:
        return self.mapped.problem

    def _sample(self, places: Places) -> Sample:
        return Sample(places, self.mapped.map, self.bases, self.mapped.solved.fields, self.volume)

    @functools.cached_property
    def loads(self) -> SampledLoads:
        return SampledLoads(self.mapped, list(map(self._sample, self.places)))

    @functools.cached_property
    def equations(self) -> SampledEquations | Equilibrium | None:
        if isinstance(known := self.projections, Equilibria):
            return Equilibrium(self.loads, known, self.norms, self.tol)
        samples = list(map(self._sample, self.places))
        return known and SampledEquations(
            self.mapped, self.mapped.terms, samples, known, self.norms, self.tol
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

    def tune(self, mu: Any, start: Any, xp: ModuleType = np) -> Tuned:
        assert self.equations
        return self.equations.solve(mu, start, xp)

    def tuned(self, table: np.ndarray, start: np.ndarray) -> Tuned:
        """For any number of μ, on the host."""
        found = Tuned.untuned(start, np.inf)
        for first in range(0, len(table), _MU_AT_ONCE):
            rows = slice(first, first + _MU_AT_ONCE)
            with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
                found.put(rows, self.tune(table[rows], start[rows]))
        return found.or_else(start)

    def diagonals(self, table: np.ndarray) -> np.ndarray:
        """Its own answer, unchecked: the series', or the equations' if that is too coarse."""
        start = self.hypernetwork(table)
        return self.tuned(table, start).diagonals if self.tunes else start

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
        return np.where(change_sign(values), np.median(np.abs(values), axis=0) / 2, 0)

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
