"""Marches equations with kinks, by backward differences of second order.

A higher order gains nothing at a kink, and with one stage each step has one solution. It is the
heat that is differenced, and not the temperature, so a step of any length conserves energy.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lrpinn.problem.samples import resting_values, samples_at
from lrpinn.solver.assembly import (
    Linearisation,
    applied,
    factors_at,
    linearise,
    natural_sizes,
    residual,
)
from lrpinn.solver.breaks import breaks
from lrpinn.solver.costs import MOST_COEFFICIENTS, MOST_SECONDS, kink_seconds
from lrpinn.solver.curves import Difference
from lrpinn.solver.data import in_statements
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.failures import TooCostly, Unsolved
from lrpinn.solver.initial import initial_state
from lrpinn.solver.integrals import assembled
from lrpinn.solver.linear import Factored
from lrpinn.solver.newton import Solved, judging_sizes
from lrpinn.solver.settling import Settling
from lrpinn.solver.splines import STEP_NODES, powers

# As shares of the tolerance: how far off their curves the kinks may stay, and the last change.
_MISFIT, _CHANGE = 0.03, 0.1
_MOST_ITERATIONS, _SHORTEST = 12, 1e-11
# The first step, over the span and the tolerance; and how much a step may grow, to stay stable.
_FIRST_STEP, _GROWTH = 1e-3, 1.8
_AFTER_A_SWITCH = 0.02
# Where an output is read, a point that is off its curve may seem melted and not be.
_WHEN_READ = 0.01


def stepped(
    system: Discretisation,
    times: np.ndarray,
    rest: np.ndarray,
    tolerance: float,
    spread: np.ndarray,
) -> Solved:
    """As `march`. `tolerance` is how far a step may end from where the last ones point."""
    edges, stops = times[0], _stops(system, times)
    span, first = edges[-1] - edges[0], initial_state(system, edges[0], rest)
    if not spread.any():
        # The first moments would be judged by the little that has happened in them.
        given = resting_values(samples_at(system.form.stated, system.region.mu))
        spread = 0.1 * np.array([np.ptp(given.get(name, 0)) for name in system.form.problem.fields])
    stepper = _Stepper(system, edges[0], first, tolerance, spread)
    steps, recent, states, nodes = [edges[0]], [edges[0]], [first], [first[0]]
    length, bold = span * tolerance * _FIRST_STEP, True
    marching = np.array(system.form.marching) > 0
    while stops:
        now, (stop, switches, is_read) = steps[-1], stops[0]
        row = np.searchsorted((edges[1:-1] - now) / span, 1e-12)
        length = span * min(length / span, (edges[row + 1] - edges[row]) / span)
        length = (stop - now) / (left := math.ceil((stop - now) / length - 1e-6))
        then = stop if left == 1 else now + length
        state = stepper.step([*recent[-2:], then], states[-2:], bold, left == 1 and is_read)
        error, bold = 0.2, state is not None
        if state is not None and len(recent) > 2:
            surprise = system.size_of(state[0] - _through(recent, states, np.array(then)))
            error = (surprise / stepper.sizes)[marching].max() / tolerance
        if stepper.seconds > MOST_SECONDS or len(nodes) * nodes[0].size > MOST_COEFFICIENTS:
            raise TooCostly(f"{len(steps):,} steps in time reached only the time {now:.6g}")
        if state is None or not error < 3:
            if (length := length / 3) / span < _SHORTEST:
                raise Unsolved(f"the solution could not be followed past the time {now:.6g}")
            continue
        stepper.keep(state)
        if len(steps) == 1:
            # A pressure has no initial value.
            nodes[0][:] = np.where(marching, nodes[0], state[0])
        steps.append(then)
        recent, states, stops = [*recent[-2:], then], [*states[-2:], state], stops[left == 1 :]
        nodes += list(_through(recent, states, now + length * STEP_NODES[1:]))
        length *= np.clip((error + 1e-9) ** -0.4, 0.6, _GROWTH)
        if left == 1 and switches:
            # A difference across a switch would go on heating for half a step.
            recent, states, length = [then], [state], length * _AFTER_A_SWITCH
    return Solved(
        np.array(steps), np.array(nodes), stepper.natural, stepper.linearised.stabilisation
    )


class _Stop(NamedTuple):
    """A time to land on, and whether a test switches or an output is read there."""

    time: float
    switches: bool
    is_read: bool


def _stops(system: Discretisation, times: np.ndarray) -> list[_Stop]:
    problem, region, (first, *_, last) = system.form.stated, system.region, times[0]
    time, near = problem.domain.time, 1e-6 * abs(last - first)
    assert time is not None
    read = region.of_mu([at for one in problem.outputs for axis, at in one.at if axis == time])
    tests = breaks(problem, region, in_statements(problem), tables=False)[time]
    stops = list(times[0][times[1] > 0])
    for one in read[(read - first) * (last - read) > 0]:
        stops += [one] * bool(np.abs(np.array(stops) - one).min() > near)
    return [
        _Stop(one, *(bool((np.abs(some - one) <= near).any()) for some in (tests, read)))
        for one in sorted(stops[1:], reverse=bool(last < first))
    ]


def _weights(times: Sequence[float], at: np.ndarray, order: int = 0) -> np.ndarray:
    """Those of the polynomial through some times, for its value or a derivative at others."""
    scale, degree = times[-1] - times[0] or 1.0, len(times) - 1
    known, wanted = ((one - times[-1]) / scale for one in (np.array(times), at))
    return powers(wanted, degree, order) @ np.linalg.inv(powers(known, degree, 0)) / scale**order


def _through(times: Sequence[float], states: Sequence[np.ndarray], at: np.ndarray) -> np.ndarray:
    return np.tensordot(_weights(times, at), [state[0] for state in states], 1)


def _shifted(matrices: Sequence[sparse.csr_array], rate: float) -> sparse.csr_array:
    return sum((rate**order * one for order, one in enumerate(matrices[1:], 1)), matrices[0])


class _Stepper:
    linearised: Linearisation

    def __init__(
        self,
        system: Discretisation,
        time: float,
        state: np.ndarray,
        tolerance: float,
        spread: np.ndarray,
    ):
        self.system, self.tolerance, self.seconds = system, tolerance, 0.0
        self.natural, self.sizes, self._spread, self._reached = spread, spread, spread, spread
        self._settling, self._first = Settling(system, time, state), system.shares @ state[0]
        self._fixed: tuple[tuple, sparse.csr_array, np.ndarray] | None = None

    def step(
        self, times: Sequence[float], states: Sequence[np.ndarray], bold: bool, is_read: bool
    ) -> np.ndarray | None:
        """The state at the last of the times, from those at the others. None if none is found."""
        system, settling, then = self.system, self._settling, np.array(times[-1])
        form = system.form
        *before, rate = _weights(times, then, 1).tolist()
        past = np.tensordot(before, states, 1)
        # Just short of the end, where a test in time may already have switched.
        time = (
            times[-1]
            - 1e-9 * (times[-1] - times[-2])
            - math.copysign(4 * math.ulp(times[-1]), rate)
        )

        def with_rates(fields: np.ndarray) -> np.ndarray:
            rates = [fields]
            for one in past[:-1]:
                rates.append(rate * rates[-1] + one)
            return np.stack(rates)

        state = with_rates(system.hierarchy.tied(_through(times[:-1], states, then[None]))[0])
        settling.start(time, state, Difference(rate, tuple(before)), past, bold)
        found = None
        for _ in range(_MOST_ITERATIONS * (1 if bold and not is_read else 4)):
            self.seconds += kink_seconds(system.costs)
            matrix, left = self._linearised(time, state, rate)
            try:
                change = Factored(matrix, system.layout, self.linearised.balance).solve(left)
            except np.linalg.LinAlgError:
                return None
            state = with_rates(state[0] - change)
            self._reached = np.maximum(self._spread, system.size_of(state[0] - self._first) / 2)
            natural = np.maximum(self.natural, natural_sizes(system, matrix, self._reached))
            self.sizes = judging_sizes(self._reached, system.size_of(state[0]), natural)
            size = np.max(system.size_of(change) / self.sizes) / self.tolerance
            misfit = settling.follow(time, state, self.sizes) / self.tolerance
            exact = (
                form.straight.is_linear and form.straight.fluxes == form.fluxes or size < _CHANGE
            )
            if (exact and misfit < _MISFIT) or size < 0.01 * _MISFIT:
                self._natural, self._time = natural, time
                found = state
                if not is_read or misfit < _WHEN_READ * _MISFIT:
                    break
            else:
                found = None
        return found

    def _linearised(
        self, time: float, state: np.ndarray, rate: float
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """The step's matrix and residual. Where only the lines change, only they are assembled."""
        system, straight, loads = (
            self.system,
            self._settling.straight(time, state),
            self.system.form.line_loads,
        )
        if not (loads and self._fixed):
            self.linearised = linearise(system if loads else straight, time, state)
        matrices, stabilisation, _ = self.linearised
        if not loads:
            return _shifted(matrices, rate), residual(straight, stabilisation, time, state)
        if not self._fixed or self._fixed[0] != (time, rate):
            steady = self._fixed and system.form.has_steady_data
            load = (
                self._fixed[2]
                if self._fixed and steady
                else residual(system, stabilisation, time, None)
            )
            self._fixed = (time, rate), _shifted(matrices, rate), load
        (_, matrix, load), volume = self._fixed, straight.volume
        factors: dict = {}
        for (test, trial), factor in factors_at(straight, volume, loads, time, state).items():
            slots = test, trial._replace(rate=0)
            factors[slots] = factors.get(slots, 0) + rate**trial.rate * factor
        values = dict(zip(loads, volume.evaluate(list(loads.values()), time, state), strict=True))
        (lines,) = assembled(volume.blocks(factors), (1, *system.shape[1:]))
        return matrix + lines, load + applied(matrices, state) + volume.vector(
            values, system.shape[2]
        )

    def keep(self, state: np.ndarray) -> None:
        self._spread, self.natural = self._reached, self._natural
        self._settling.keep(self._time, state)
