"""Solves one μ from the problem alone, on ever finer splines or, at shocks, finite volumes.

A plan says what its level will cost before it is solved, and each level gives the next plan.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.expression import Field, derivatives_in
from lrpinn.geometry.endless import attention, continued, to_true
from lrpinn.geometry.mesh import Demands, Mesh
from lrpinn.geometry.rules import joined, taken
from lrpinn.geometry.scatter import Scatter, drawn, scattered
from lrpinn.geometry.survey import Survey
from lrpinn.problem.problem import Problem
from lrpinn.solver.amplification import amplification
from lrpinn.solver.assembly import projected, with_integrals
from lrpinn.solver.blind_spots import blind_spots, by_chance, over_all_time
from lrpinn.solver.costs import MOST_ENTRIES, costs_of, level_seconds
from lrpinn.solver.discretisation import Discretisation, degree_for, discretised
from lrpinn.solver.level import Level, level_of
from lrpinn.solver.marching import march
from lrpinn.solver.newton import Solved, judging_sizes
from lrpinn.solver.outputs import Gauge, Measured
from lrpinn.solver.pins import pinned_pressures
from lrpinn.solver.roughness import roughness
from lrpinn.solver.searching import check_throughout, objection, search
from lrpinn.solver.settling import at_rest
from lrpinn.solver.sizing import Sizes, Sizing
from lrpinn.solver.sources import poles_of
from lrpinn.solver.splines import CutSpline

_SAMPLES, _FOLLOWED = 8192, 512
# The least attention at which two levels are compared, which is well short of where either ends.
_FAINTEST = 0.03
# Until a solution changes by less than this, a finer mesh may show another. One that changes by
# more than the second is not resolved at all.
_SETTLED, _LOST = 0.05, 0.3
# The error allowed in a step in time, on the first level; and the least, as a share of the aim.
_FIRST_STEP_ERROR, _LEAST_STEP_ERROR = 1e-3, 1e-4
_MANY_STEPS = 100
# Levels must differ enough for their change to show the error, but a wild guess wastes work.
_LEAST_FALL, _MOST_FALL = 5.0, 20.0
# By the number of axes: further points along a line, since Gauss's rule has no order at a jump.
_AT_A_MOVING_TEST, _AT_A_FRONT = (0, 35, 2, 0), (0, 5, 1, 0)
# With kinks: by how much the steps' error is to fall on each level, and the roughness; the last for
# a front on a line, where cells cost little.
_STEPS_FALL, _KINKS_FALL, _FRONT_FALL = 3.0, 10.0, 25.0
# For a slightly coarser level to show it within the aim, a level must be this many times better.
_TO_LOOK_BACK = 3.0
# The jumps do not show what boundaries and corners add.
_FIRST_UNDERESTIMATE = 5.0
# A change of so many times the roughness comes from the steps in time, of which that says nothing.
_NOT_FROM_SPACE = 50.0


class Coarser(NamedTuple):
    """`whole` also has the fields that stand for integrals and unknowns."""

    level: Level
    whole: CutSpline


@dataclasses.dataclass(frozen=True, eq=False)
class SplinePlan:
    """`rest` is a value for each field, from which to start."""

    sizing: Sizing
    rest: np.ndarray
    sizes: Sizes
    number: int = 0
    step_error: float = _FIRST_STEP_ERROR
    coarser: Coarser | None = None

    @functools.cached_property
    def mesh(self) -> Mesh:
        return self.sizing.mesh(self.sizes)

    @property
    def degree(self) -> int:
        return degree_for(self.sizing.form)

    @functools.cached_property
    def seconds(self) -> float:
        form, region, mesh = self.sizing.form, self.sizing.survey.region, self.mesh
        inside = region.contains((mesh.low + mesh.high)[mesh.leaves] / 2).sum()
        costs = costs_of(form, 1.1 * inside + 1, self.degree)
        if costs.entries > MOST_ENTRIES:
            return np.inf
        steps = 1.5 * len(self.coarser.whole.steps) if self.coarser else 40
        return level_seconds(form, costs, max(steps, len(self.sizing.landings)))

    @property
    def finest(self) -> str:
        return self.sizing.features.finest

    def halved(self) -> "SplinePlan":
        return dataclasses.replace(self, sizes=self.sizing.halved(self.sizes))

    def discretised(self) -> Discretisation:
        form, survey = self.sizing.form, self.sizing.survey
        more = _AT_A_MOVING_TEST[len(self.sizing.cuts)] * bool(self.sizing.features.moving)
        more = max(more, _AT_A_FRONT[len(self.sizing.cuts)] * form.melts)
        rule = survey.quadrature(self.mesh, self.degree + 1 + more, self.sizing.cuts)
        return discretised(form, survey.region, self.mesh, rule, self.degree)

    def solve(self, aim: float) -> tuple[Level, "SplinePlan"]:
        system, last = self.discretised(), self.coarser and self.coarser.level
        form, survey, count = system.form, self.sizing.survey, len(system.form.stated.fields)
        solved = self._steady(system) if form.problem.domain.time is None else self._marched(system)
        own = solved.coefficients[:, : system.space.size]
        whole = CutSpline(system.region, system.space, solved.steps, own)
        spline = dataclasses.replace(whole, coefficients=own[..., :count])
        scatter = scatter_of(system, solved.steps)
        measure = functools.partial(measured, system, survey, self.sizing.cuts, solved)
        level = level_of(spline, scatter, solved.natural_sizes[:count], measure, last)
        if self.coarser and len(solved.steps):
            change = _change_by_steps(system, whole, self.coarser.whole)
            level = level._replace(change=np.maximum(level.change, change))
        if last and (far := scatter_beyond(system, solved.steps)):
            one, other = (
                own.at(far.points, (0,) * far.points.shape[1]) for own in (spline, last.spline)
            )
            level = level._replace(change=np.maximum(level.change, far.size_of(one - other)))
        sizes = judging_sizes(level.spread, np.abs(level.mean), level.natural_sizes)
        unseen, loads, hidden = blind_spots(
            self.sizing, system, solved, sizes, last.loads if last else []
        )
        if last and (term := self.sizing.features.moving):
            unseen = max(unseen, by_chance(term, level.change / sizes, last.change / sizes))
        is_pinned = bool(pinned_pressures(form, system.region))
        level = level._replace(unseen=unseen, loads=loads, is_pinned=is_pinned)
        if not self.number:
            level = level._replace(
                amplification=functools.partial(amplification, system, solved.coefficients)
            )
        sizes = np.append(sizes, np.full(system.shape[2] - count, np.inf))
        errors = roughness(system, solved, sizes)
        level = level._replace(roughness=errors.sum())
        fall = self._fall(level, sizes[:count], aim)
        more = joined(
            [hidden, round_outputs(system, form.problem, level.outputs, last and last.outputs, aim)]
        )
        # At a shock, steps in time gain as little as cells do.
        in_time = 1.2 if solved.stabilisation.longest_step < np.inf else 1.5 * fall
        if len(solved.steps) > _MANY_STEPS:
            # Even if the errors of all steps added up, they need come to no more than the aim.
            excess = (len(solved.steps) * self.step_error / aim) ** (4 / 3)
            in_time = min(in_time, max(excess, _LEAST_FALL))
        if form.kinks:
            # Roughness falls faster than the error that a kink leaves, so it is no guide to that.
            level, in_time = level._replace(roughness=np.nan), _STEPS_FALL
            fall = _FRONT_FALL if form.melts and len(system.region.names) == 1 else _KINKS_FALL
        plain = not (len(solved.steps) or system.region.domain.reach or self.sizing.features.moving)
        if last and plain and not (unseen.error or loads or self.sizing.poles):
            level = level._replace(between=functools.partial(self._between, aim))
        following = self.sizing.following(self.sizes, system, errors, fall, more)
        if last and form.is_linear and len(following.lines) == 1:
            # A wave dies where it is not resolved, and so leaves no roughness further on.
            lost = (level.change > _LOST * sizes[:count]).any()
            following = self.sizing.halved(following) if lost else following
        coarser, changed = Coarser(level, whole), np.max(level.change / sizes[:count])
        if last and len(solved.steps) and changed >= _NOT_FROM_SPACE * last.roughness:
            level = level._replace(roughness=np.nan)
        return level, dataclasses.replace(
            self,
            sizes=following,
            number=self.number + 1,
            step_error=max(
                self.step_error / in_time, min(_LEAST_STEP_ERROR * aim, self.step_error)
            ),
            coarser=coarser,
        )

    def _between(self, aim: float, coarser: float) -> Level:
        sizes = self.sizes.coarsened(coarser ** (1 / (self.degree + 1.5)))
        return dataclasses.replace(self, sizes=sizes).solve(aim)[0]

    def _fall(self, level: Level, sizes: np.ndarray, aim: float) -> float:
        """By how much the next level should be better: enough to reach the aim, if that is far."""
        error = _FIRST_UNDERESTIMATE * level.roughness
        if self.coarser:
            error = np.max(level.change / sizes) * min(
                level.roughness / (self.coarser.level.roughness + 1e-300), 0.5
            )
        steady = self.sizing.form.problem.domain.time is None
        wanted = np.nan_to_num(error / aim) * (_TO_LOOK_BACK if steady else 1)
        return float(np.clip(wanted, _LEAST_FALL, _MOST_FALL))

    def _steady(self, system: Discretisation) -> Solved:
        form, start, settled = system.form, np.broadcast_to(self.rest, system.shape[1:]), False
        if self.coarser:
            last, whole = self.coarser
            sizes = judging_sizes(last.spread, np.abs(last.mean), last.natural_sizes)
            settled = bool((last.change < _SETTLED * sizes).all())
            if not form.is_linear:
                start = carried_over(whole, system)
        start = with_integrals(system, 0.0, start[None])[0]
        if (form.stated.unknowns or form.stated.constraints) and not settled:
            return search(system, self.rest, [start] if self.coarser else [])
        solved = at_rest(system, start)
        return search(system, self.rest, [start]) if objection(system, solved) else solved

    def _marched(self, system: Discretisation) -> Solved:
        spread = np.zeros_like(self.rest)
        if self.coarser:
            spread[: len(self.coarser.level.spread)] = self.coarser.level.spread
        times = self.sizing.times(self.sizes, self.number)
        # Two levels that took the same steps would agree in their error too.
        solved = march(system, times, self.rest, self.step_error, spread, 1 + self.number % 2 / 2)
        check_throughout(system, solved)
        return solved


def carried_over(whole: CutSpline, system: Discretisation) -> np.ndarray:
    """Steady fields on another mesh. Where that reaches further, what grows goes on growing."""
    domain, mu = whole.region.domain, whole.region.mu

    def read(points: np.ndarray) -> np.ndarray:
        return whole.at(points, (0,) * points.shape[1]).T

    if not domain.reach:
        return projected(system, lambda points: read(points).T)
    return projected(system, lambda at: continued(domain, mu, read, to_true(domain, mu, at)).T)


def scatter_of(system: Discretisation, steps: np.ndarray) -> Scatter:
    return scattered(system.region.domain, system.window, steps, _SAMPLES)


def scatter_beyond(system: Discretisation, steps: np.ndarray) -> Scatter | None:
    """What leaves the window of a coordinate without end is judged too, but less with distance."""
    region, volume = system.region, system.rule.volume
    if not region.domain.reach:
        return None
    weights = attention(region.domain, region.mu, volume.points)
    near = taken(volume._replace(weights=volume.weights * weights), weights > _FAINTEST)
    return scattered(region.domain, near, steps, _SAMPLES)


def _change_by_steps(system: Discretisation, fine: CutSpline, coarse: CutSpline) -> np.ndarray:
    """Scattered points miss what is both brief and small, so some are followed step by step."""
    volume, random, spans = system.window, np.random.default_rng(0), np.diff(fine.steps)
    points, weights = volume.points, volume.weights
    if len(points) > (count := min(_FOLLOWED, 100 * _SAMPLES // len(spans))):
        chosen, weights = drawn(weights, count, random)
        points = points[chosen]
    times, value = fine.steps[:-1] + spans * random.random(len(spans)), len(system.region.names) + 1
    wanted = [(field, (0,) * value) for field in range(len(system.form.stated.fields))]
    gaps = np.subtract(fine.on(points, times, wanted), coarse.on(points, times, wanted))
    return np.sqrt(gaps**2 @ weights @ spans / (weights.sum() * spans.sum()))


def measured(
    system: Discretisation,
    survey: Survey,
    cuts: list[np.ndarray],
    solved: Solved,
    typical: np.ndarray,
) -> Measured:
    problem, own = system.form.problem, solved.coefficients[:, : system.space.size]
    whole, boundary = (
        CutSpline(system.region, system.space, solved.steps, own),
        solved.stabilisation.boundary,
    )

    def read(points: np.ndarray, times: np.ndarray, wanted: Sequence[Field]) -> list[np.ndarray]:
        return whole.on(points, times, [(problem.fields.index(d.name), d.orders) for d in wanted])

    def slope_errors(times: np.ndarray) -> np.ndarray:
        assert boundary
        return boundary.slope_errors(times, solved.states_at(times, system.shape[0]))

    where = survey, system.mesh, cuts, system.rule, solved.steps
    poles = poles_of(system.form.concentrated, system.region)
    return Gauge(problem, *where, read, typical, slope_errors, poles).measure()


def round_outputs(
    system: Discretisation,
    problem: Problem,
    measured: Measured,
    before: Measured | None,
    aim: float,
) -> Demands:
    """A slope or a pressure at a point converges slowly, unless the cells there shrink fast."""
    form, mesh = system.form, system.mesh
    domain, pressures = form.problem.domain, [form.values[field] for field in form.pressures]
    rough = [
        any(
            d in pressures or any(d.orders[axis] for axis in domain.space)
            for d in derivatives_in(one.expression)
        )
        for one in problem.outputs
    ]
    rows = np.array(rough, bool) & np.isfinite(measured.places).all(axis=1)
    places = measured.places[rows]
    widths = (mesh.high - mesh.low)[mesh.locate(places)]
    moved = np.abs(measured.values - before.values) if before else np.inf
    shrink = np.where((moved > aim * np.abs(measured.values))[rows, None], 1.8, 1.1)
    demands = Demands(places - widths / 2, places + widths / 2, widths / shrink)
    return over_all_time(domain, demands)
