"""Marches the splines' equations in time, by Radau IIA of order five with steps that adapt.

It takes the equations as they stand, F(t, u, u', u'', ...) = 0, so that waves, constraints and
stiff kinetics need no reformulation.
"""

import math

import numpy as np
from scipy import sparse

from lrpinn.estimate.weak.banded import Factored
from lrpinn.estimate.weak.initial import initial_state
from lrpinn.estimate.weak.newton import Solved, Unsolved, judging_sizes, refuse_singular
from lrpinn.estimate.weak.system import System, applied
from lrpinn.family.cut_splines import STEP_NODES, step_weights

# The slopes at the three stages, from the values at all four nodes.
_SLOPES = step_weights(STEP_NODES[1:], 1)
_RATES, _MODES = np.linalg.eig(_SLOPES[:, 1:])
# One real mode, and one of a conjugate pair.
_KEPT = np.argsort(_RATES.imag)[1:]
_TO_MODES, _FROM_MODES = np.linalg.inv(_MODES)[_KEPT], _MODES[:, _KEPT] * [1, 2]
# How much worse the last step's cubic is beyond its end than within it.
_EXTRAPOLATION = 60.0
_MOST_STEPS, _MOST_ITERATIONS, _SHORTEST = 20_000, 8, 1e-11
_FACTORS_KEPT = 3
_AT_A_SHOCK = 5e-3


def march(
    system: System, times: np.ndarray, rest: np.ndarray, tolerance: float, spread: np.ndarray
) -> Solved:
    """Takes steps no longer than those between `times`.

    Args:
        times: A row of times in the order of marching, and one that is 1 where to land exactly.
        rest: Where the fields start that no initial condition gives.
        spread: What the fields are known to vary by, or zeros.
    """
    stepper = _Stepper(system, tolerance, spread)
    edges, stops = times[0], times[0][times[1] > 0][1:]
    span = edges[-1] - edges[0]
    state = initial_state(system, edges[0], rest)
    steps, nodes, halvings = [edges[0]], [state[0]], math.ceil(-math.log2(tolerance) / 2) + 5
    guess = np.stack([state[0]] * 4)
    length = span
    while steps[-1] != edges[-1]:
        now = steps[-1]
        # Lengths are powers of two, so that a factorisation serves many steps.
        while _too_long(edges, now, span / 2**halvings):
            halvings += 1
        wanted = math.copysign(min(abs(span) / 2**halvings, system.longest_step), span)
        stop = stops[(stops - now) / span > 1e-12][0]
        lands = (stop - now) / wanted < 1.01
        tried = stop - now if lands else wanted
        predicted = np.tensordot(step_weights(1 + STEP_NODES[1:] * tried / length), guess, 1)
        after = stepper.step(now, tried, state, predicted)
        error = math.inf if after is None else stepper.error(after[:, 0], predicted)
        if after is not None and len(steps) < 3:
            error = 0.5  # Nothing came before to judge by, and the step is short.
        if error > 1:
            halvings = round(math.log2(span / tried)) + (2 if error > 16 else 1)
            if 2.0**-halvings < _SHORTEST:
                raise Unsolved(f"the solution could not be followed past the time {now:.6g}")
            continue
        assert after is not None
        guess, length = np.concatenate([state[:1], after[:, 0]]), tried
        if len(steps) == 1:
            # A pressure has no initial value, and takes the one that the first step implies.
            implied = np.tensordot(np.linalg.inv(np.vander(STEP_NODES[1:]))[-1], after[:, 0], 1)
            guess[0] = nodes[0] = np.where(np.array(system.form.marching) > 0, state[0], implied)
        state = after[-1]
        steps.append(stop if lands else now + tried)
        nodes += list(after[:, 0])
        halvings -= error < 1 / 24 and halvings > 0
        if len(steps) > _MOST_STEPS:
            raise Unsolved(f"the solution takes more than {_MOST_STEPS:,} steps in time")
    return Solved(np.array(steps), np.array(nodes), stepper.natural)


def _too_long(edges: np.ndarray, now: float, length: float) -> bool:
    places = (edges - now) / length
    overlapped = (places[1:] > 1e-6) & (places[:-1] < 1 - 1e-6)
    return bool((np.diff(places)[overlapped] < 0.7).any())


class _Stepper:
    """Solves the three stages of a step together, with one linearisation for all."""

    def __init__(self, system: System, tolerance: float, spread: np.ndarray):
        self.system, self.tolerance = system, tolerance
        self.spread, self.natural, self.sizes = spread, spread, spread
        self._matrices: list = []
        self._factors: dict[float, list[Factored]] = {}
        self._load: np.ndarray | None = None
        self._first: np.ndarray | None = None

    def step(
        self, now: float, length: float, state: np.ndarray, predicted: np.ndarray
    ) -> np.ndarray | None:
        """Returns the state at each stage, or None if the step is too long for Newton's method."""
        if self._first is None:
            self._first = self.system.shares @ state[0]
        # The viscosity must follow a shock.
        reusable = self._matrices and not self.system.form.may_shock
        for fresh in (False, True) if reusable else (True,):
            if fresh:
                self._matrices, self._factors = self.system.linearise(now, state), {}
            try:
                found = self._iterate(now, length, state, predicted)
            except np.linalg.LinAlgError:
                found = None
            if found is not None or self.system.form.is_linear:
                return found
        return None

    def error(self, stages: np.ndarray, predicted: np.ndarray) -> float:
        """As a share of what is allowed. Fields that do not march follow those that do."""
        errors = self.system.size_of(stages[-1] - predicted[-1]) / self.sizes
        worst = errors[np.array(self.system.form.marching) > 0].max()
        # No cubic follows a shock from cell to cell. Its viscosity limits the step instead.
        return float(
            worst / (_EXTRAPOLATION * max(self.tolerance, _AT_A_SHOCK * self.system.has_shocks))
        )

    def _iterate(
        self, now: float, length: float, state: np.ndarray, stages: np.ndarray
    ) -> np.ndarray | None:
        system, before = self.system, math.inf
        factors = self._factored(length)
        for _ in range(_MOST_ITERATIONS):
            states = _with_rates(state, stages, length)
            # Just short of the end, where a test in time may already have switched.
            times = (
                now
                + length * STEP_NODES[1:] * (1 - 1e-9)
                - 4 * np.spacing(abs(now)) * np.sign(length)
            )
            real, pair = np.tensordot(_TO_MODES, self._residual(times, states), 1)
            change = -np.tensordot(
                _FROM_MODES, [factors[0].solve(real.real), factors[1].solve(pair)], 1
            ).real
            stages = stages + change
            spread = np.maximum(self.spread, system.size_of(stages - self._first) / 2)
            natural = np.maximum(self.natural, spread)
            if not (spread > 1e-3 * spread.max()).all() and (spread > 2 * self.spread).any():
                natural = system.natural_sizes(self._combined(1 / length), spread)
            sizes = judging_sizes(spread, system.size_of(stages), natural)
            size = np.max(system.size_of(change) / sizes) / self.tolerance
            if not size < before:
                return None
            ratio = size / before if before < math.inf else 0.5
            if system.form.is_linear or size * ratio < 0.03 * (1 - ratio):
                self.spread, self.natural, self.sizes = spread, natural, sizes
                return _with_rates(state, stages, length)
            before = size
        return None

    def _residual(self, time: np.ndarray, state: np.ndarray) -> np.ndarray:
        if not self.system.form.is_linear:
            return self.system.residual(time, state)
        if self._load is None or not self.system.form.has_steady_data:
            self._load = self.system.residual(time, None)
        return self._load + applied(self._matrices, state)

    def _combined(self, rate: complex) -> sparse.csr_array:
        return sum(rate**order * matrix for order, matrix in enumerate(self._matrices))

    def _factored(self, length: float) -> list[Factored]:
        if length not in self._factors:
            real, pair = _RATES[_KEPT] / length
            found = [self.system.factored(self._combined(rate)) for rate in (real.real, pair)]
            if self.system.form.pressures and not self._factors:
                refuse_singular(found[0], self.system.form)
            self._factors = dict(list(self._factors.items())[1 - _FACTORS_KEPT :]) | {length: found}
        return self._factors[length]


def _with_rates(start: np.ndarray, stages: np.ndarray, length: float) -> np.ndarray:
    """Returns (stages, rates, splines, fields), each rate the slope of the cubic of the last."""
    rates = [stages]
    for first in start[:-1]:
        rates.append(np.tensordot(_SLOPES[:, 1:] / length, rates[-1] - first, 1))
    return np.stack(rates, axis=1)
