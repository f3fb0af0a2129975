"""Solves any μ on the one reference mesh, which only its map tells from any other."""

import dataclasses
import functools

import numpy as np
from scipy import sparse

from lrpinn.expressions.expression import Expression
from lrpinn.geometry.region import Region
from lrpinn.geometry.scatter import drawn
from lrpinn.problem.samples import resting_at
from lrpinn.reduced.mapped import Mapped
from lrpinn.reduced.pullback import MappedPoints
from lrpinn.solver.assembly import with_integrals
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.failures import Unsolved
from lrpinn.solver.integrals import Sampled, rebound
from lrpinn.solver.marching import march
from lrpinn.solver.newton import Solved
from lrpinn.solver.planning import endless_start
from lrpinn.solver.refinement import SplinePlan
from lrpinn.solver.searching import check_throughout, objection, search
from lrpinn.solver.settling import at_rest

_SCATTERED = 8192


@dataclasses.dataclass(frozen=True, eq=False)
class ReferenceMesh:
    mapped: Mapped
    plan: SplinePlan

    @functools.cached_property
    def system(self) -> Discretisation:
        """That of the reference μ itself, with all that it will ever cache."""
        system = self.plan.discretised()
        system.layout, system.shares, system.filled  # noqa: B018
        for at in _sampled(system):
            at.vector({next(iter(system.form.loads)): np.ones(())}, 1)
        return system

    @functools.cached_property
    def values(self) -> sparse.csr_array:
        """Takes coefficients to values at scattered points, whose squares add up to their mean."""
        system, at = self.system, self.system.volume
        weights = np.ravel(at.weights * system.attention)
        rows = np.flatnonzero(weights > 0)
        weights = weights[rows]
        if len(rows) > _SCATTERED:
            chosen, weights = drawn(weights, _SCATTERED, np.random.default_rng(0))
            rows = rows[chosen]
        points, cells = at.points.reshape(at.weights.size, -1), at.cell.repeat(at.weights.shape[1])
        matrix = system.space.matrix(cells[rows], points[rows], (0,) * points.shape[1])
        return sparse.diags_array(np.sqrt(weights / weights.sum())) @ matrix

    @functools.cached_property
    def _points(self) -> list[MappedPoints]:
        time, found = self.mapped.problem.domain.time, []
        for at in _sampled(self.system):
            columns = list(at.points.reshape(at.weights.size, -1).T)
            found.append(
                MappedPoints(
                    self.mapped.map,
                    columns if time is None else [*columns[:time], np.zeros(1), *columns[time:]],
                )
            )
        return found

    @functools.cached_property
    def _expressions(self) -> tuple[Expression, ...]:
        form = self.mapped.form
        conditions = (term.residual for term in form.problem.conditions)
        return (
            *form.loads.values(),
            *form.edge_loads.values(),
            *(
                part
                for kink in form.kinks
                for part in (kink.argument, kink.stiffness, kink.force)
                if part
            ),
            *(part for own in form.bending.joints for joint in own for part in joint),
            *conditions,
            *(load for source in form.concentrated for load in source.loads.values()),
            *(one for _, one in form.local.integrals + form.local.positive),
        )

    def system_at(self, mu: np.ndarray) -> Discretisation:
        system, form, region = self.system, self.mapped.form, Region(self.mapped.region.domain, mu)
        placement = self.mapped.placement(mu)

        def moved(at: Sampled, points: MappedPoints) -> Sampled:
            values = points.symbols(self._expressions, placement)
            values = {symbol: np.reshape(one, at.weights.shape) for symbol, one in values.items()}
            return rebound(
                at, problem=form.problem, symbols={**at.symbols, **region.parameters, **values}
            )

        volume, *others = map(moved, _sampled(system), self._points)
        sides = [dataclasses.replace(side, form=form, at=others.pop(0)) for side in _sides(system)]
        terms = dict(zip(system.form.problem.conditions, form.problem.conditions, strict=True))
        return rebound(
            system,
            form=form,
            region=region,
            volume=volume,
            boundary=sides.pop(0) if system.boundary else None,
            interfaces=tuple(sides),
            pins=tuple(pin._replace(term=terms[pin.term], at=others.pop(0)) for pin in system.pins),
            spots=tuple(spot._replace(at=others.pop(0)) for spot in system.spots),
        )

    def solve(
        self, mu: np.ndarray, start: np.ndarray | None = None
    ) -> tuple[Discretisation, Solved]:
        """A solution in time has the reference's times. Raises `Unsolved`."""
        system, plan, time = self.system_at(mu), self.plan, self.mapped.problem.domain.time
        rest = (
            plan.rest
            if self.system.form.is_linear and time is None
            else resting_at(self.system.form.problem, mu)
        )
        if time is not None:
            stretch, places = (
                self.mapped.map.stretches[time],
                self.mapped.placement(mu).planes[time],
            )
            times = plan.sizing.times(plan.sizes, plan.number)
            times[0] = np.interp(times[0], stretch.reference, places)
            solved = march(system, times, rest, plan.step_error, np.zeros_like(rest))
            check_throughout(system, solved)
            return system, solved
        stated, guessed = system.form.stated, start is not None
        if not (guessed or system.form.is_linear) and system.region.domain.reach:
            start = endless_start(self.system, mu)
        start = (
            np.broadcast_to(rest, system.shape[1:])
            if start is None or system.form.is_linear
            else start
        )
        start = with_integrals(system, 0.0, start[None])[0]
        if (stated.unknowns or stated.constraints) and not guessed:
            return system, search(system, rest, [])
        try:
            solved = at_rest(system, start, continuing=not guessed)
        except Unsolved:
            if not guessed:
                raise
            return self.solve(mu)
        return system, search(system, rest, [start]) if objection(system, solved) else solved

    def reference_times(self, mu: np.ndarray, times: np.ndarray, back: bool = False) -> np.ndarray:
        """Takes one μ's times to the reference's, or `back`."""
        time = self.mapped.problem.domain.time
        assert time is not None
        own, shared = (
            self.mapped.placement(mu).planes[time],
            self.mapped.map.stretches[time].reference,
        )
        return np.interp(times, shared, own) if back else np.interp(times, own, shared)


def _sides(system: Discretisation) -> list:
    return [*([system.boundary] if system.boundary else []), *system.interfaces]


def _sampled(system: Discretisation) -> list[Sampled]:
    places: list = [*_sides(system), *system.pins, *system.spots]
    return [system.volume, *(one.at for one in places)]
