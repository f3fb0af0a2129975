"""Marches the splines' equations in time, by Radau IIA of order five with steps that adapt.

It takes the equations as they stand, F(t, u, u', u'', ...) = 0, so that waves, constraints and
stiff kinetics need no reformulation.
"""

import math

import numpy as np
from scipy import sparse

from lrpinn.solver.assembly import Linearisation, linearise, natural_sizes
from lrpinn.solver.costs import MOST_COEFFICIENTS, MOST_SECONDS, step_seconds
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.failures import TooCostly, Unsolved
from lrpinn.solver.initial import initial_state
from lrpinn.solver.linear import Factored
from lrpinn.solver.newton import Solved, judging_sizes, refuse_singular
from lrpinn.solver.splines import STEP_NODES, step_weights
from lrpinn.solver.stages import StageResiduals
from lrpinn.solver.stepping import stepped

# The slopes at the three stages, from the values at all four nodes.
_SLOPES = step_weights(STEP_NODES[1:], 1)
_RATES, _MODES = np.linalg.eig(_SLOPES[:, 1:])
# One real mode, and one of a conjugate pair.
_KEPT = np.argsort(_RATES.imag)[1:]
_TO_MODES, _FROM_MODES = np.linalg.inv(_MODES)[_KEPT], _MODES[:, _KEPT] * [1, 2]
# How much worse the last step's cubic is beyond its end than within it.
_EXTRAPOLATION = 60.0
_MOST_ITERATIONS, _SHORTEST = 8, 1e-11
# Factorisations are kept for reuse until they hold this many entries of the matrix.
_ENTRIES_KEPT = 3e6
_AT_A_SHOCK = 5e-3
# A matrix that is reused is taken to make at least this share of the change that is needed.
_STALE = 1e-5


def march(
    system: Discretisation,
    times: np.ndarray,
    rest: np.ndarray,
    tolerance: float,
    spread: np.ndarray,
    parts: float = 1.0,
) -> Solved:
    """Takes steps no longer than those between `times`.

    Args:
        times: A row of times in the order of marching, and one that is 1 where to land exactly.
        rest: Where the fields start that no initial condition gives.
        spread: What the fields are known to vary by, or zeros.
        parts: A step that is short of a whole stretch between landings is a power of two of the
            stretch over this.
    """
    if system.form.kinks:
        return stepped(system, times, rest, tolerance * _EXTRAPOLATION, spread)
    stepper = _Stepper(system, tolerance, spread)
    edges, stops = times[0], times[0][times[1] > 0]
    span = length = edges[-1] - edges[0]
    state = initial_state(system, edges[0], rest)
    steps, nodes, guess = [edges[0]], [state[0]], np.stack([state[0]] * 4)
    longest, stop, coasted = math.sqrt(tolerance) / 32 * span, 1, False
    while stop < len(stops):
        now, stretch = steps[-1], stops[stop] - stops[stop - 1]
        # Lengths are powers of two of a stretch, so that a factorisation serves many steps.
        wanted = stretch
        if longest / stretch < 1 - 1e-6 or _too_long(edges, now, wanted):
            halvings = math.ceil(math.log2(stretch / parts / longest) - 1e-6)
            wanted = stretch / parts / 2 ** max(halvings, 1)
        while _too_long(edges, now, wanted):
            wanted /= 2
        wanted = math.copysign(min(abs(wanted), stepper.longest), span)
        lands = (stops[stop] - now) / wanted < 1.01
        tried = stops[stop] - now if lands else wanted
        predicted = _combined(step_weights(1 + STEP_NODES[1:] * min(tried / length, 4)), guess)
        # Extrapolating would blow up the rounding in the ties between depths, which no solve sees.
        predicted = system.hierarchy.tied(predicted)
        after = stepper.step(now, tried, state, predicted)
        # No step solves the equations across a jump in a coefficient, so a tiny one coasts over it.
        coasts = (
            after is None and not coasted and len(steps) > 2 and tried / span < 0.01 * tolerance
        )
        if coasts := coasts and stepper.error(predicted, state[:1]) < 0.01 / _EXTRAPOLATION:
            after = _with_rates(state, predicted, tried)
        error = math.inf if after is None else stepper.error(after[:, 0], predicted)
        if after is not None and len(steps) < 3:
            # Nothing came before to judge by, so all of the change counts, for as long as it takes.
            error = max(0.5, stepper.error(after[:, 0], state[:1]) ** 2 * tried / span)
        if stepper.seconds > MOST_SECONDS or len(nodes) * state[0].size > MOST_COEFFICIENTS:
            raise TooCostly(f"{len(steps):,} steps in time reached only the time {now:.6g}")
        if error > 1:
            longest = tried / (4 if error > 16 else 2)
            if longest / span < _SHORTEST:
                raise Unsolved(f"the solution could not be followed past the time {now:.6g}")
            continue
        assert after is not None
        guess, length = np.concatenate([state[:1], after[:, 0]]), tried
        if len(steps) == 1:
            # A pressure has no initial value, and takes the one that the first step implies.
            implied = _combined(np.linalg.inv(np.vander(STEP_NODES[1:]))[-1:], after[:, 0])[0]
            guess[0] = nodes[0] = np.where(np.array(system.form.marching) > 0, state[0], implied)
        state, coasted = after[-1], coasts
        steps.append(stops[stop] if lands else now + tried)
        nodes += list(after[:, 0].copy())
        stop += lands
        longest = math.copysign(max(abs(wanted), abs(tried)), span) * (2 if error < 1 / 24 else 1)
    return Solved(
        np.array(steps), np.array(nodes), stepper.natural, stepper.linearised.stabilisation
    )


def _combined(weights: np.ndarray, arrays: np.ndarray) -> np.ndarray:
    return (weights @ arrays.reshape(len(arrays), -1)).reshape(-1, *arrays.shape[1:])


def _too_long(edges: np.ndarray, now: float, length: float) -> bool:
    places = (edges - now) / length
    first, last = np.searchsorted(places, (1e-6, 1 - 1e-6))
    return bool((np.diff(places[first - 1 : last + 1]) < 0.7).any())


class _Stepper:
    """Solves the three stages of a step together, with one linearisation for all."""

    linearised: Linearisation

    def __init__(self, system: Discretisation, tolerance: float, spread: np.ndarray):
        self.system, self.tolerance = system, tolerance
        self.spread, self.natural, self.sizes = spread, spread, spread
        self.seconds, self.longest = 0.0, math.inf
        self._marching = np.array(system.form.marching) > 0
        self._factors: dict[str, list[Factored]] = {}
        self._first: np.ndarray | None = None

    def step(
        self, now: float, length: float, state: np.ndarray, predicted: np.ndarray
    ) -> np.ndarray | None:
        """Returns the state at each stage, or None if the step is too long for Newton's method."""
        system, form = self.system, self.system.form
        # The viscosity must follow a shock.
        reusable = self._first is not None and not form.may_shock
        if self._first is None:
            self._first = system.shares @ state[0]
        for fresh in (False, True) if reusable else (True,):
            self.seconds += step_seconds(form, system.costs)
            if fresh:
                self.linearised, self._factors = linearise(system, now, state), {}
                self.longest = self.linearised.stabilisation.longest_step
                self._residual = StageResiduals(system, self.linearised, now, state)
            try:
                found = self._iterate(now, length, state, predicted, fresh)
            except np.linalg.LinAlgError:
                found = None
            if found is not None or form.is_linear:
                return found
        return None

    def error(self, stages: np.ndarray, predicted: np.ndarray) -> float:
        """As a share of what is allowed. Fields that do not march follow those that do."""
        errors = self.system.size_of(stages[-1] - predicted[-1]) / self.sizes
        # No cubic follows a shock from cell to cell. Its viscosity limits the step instead.
        allowed = max(self.tolerance, _AT_A_SHOCK * (self.longest < math.inf))
        return float(errors[self._marching].max() / (_EXTRAPOLATION * allowed))

    def _iterate(
        self, now: float, length: float, state: np.ndarray, stages: np.ndarray, fresh: bool
    ) -> np.ndarray | None:
        system, before = self.system, math.inf
        factors = self._factored(length)
        # Just short of the end, where a test in time may already have switched.
        times = (
            now + length * STEP_NODES[1:] * (1 - 1e-9) - math.copysign(4 * math.ulp(now), length)
        )
        for _ in range(_MOST_ITERATIONS):
            real, pair = _combined(
                _TO_MODES, self._residual(times, _with_rates(state, stages, length))
            )
            modes = np.stack([factors[0].solve(real.real), factors[1].solve(pair)])
            change = -_combined(_FROM_MODES, modes).real
            stages = stages + change
            spread = np.maximum(self.spread, system.size_of(stages - self._first) / 2)
            natural = np.maximum(self.natural, spread)
            if not (spread > 1e-3 * spread.max()).all() and (spread > 2 * self.spread).any():
                natural = natural_sizes(system, self._shifted(1 / length), spread)
            sizes = judging_sizes(spread, system.size_of(stages), natural)
            size = np.max(system.size_of(change) / sizes) / self.tolerance
            if not size < before:
                return None
            # A stale matrix that is too stiff makes every change look small.
            ratio = size / before if before < math.inf else 0.5 if fresh else 1 - _STALE
            # In a short step even a small change may undo all progress, at every try.
            sure = before < math.inf or size < _STALE or system.form.is_linear
            sure = sure or _is_slight(system, change, stages - state[0])
            if system.form.is_linear or (sure and size * ratio < 0.03 * (1 - ratio)):
                self.spread, self.natural, self.sizes = spread, natural, sizes
                return _with_rates(state, stages, length)
            before = size
        return None

    def _shifted(self, rate: complex) -> sparse.csr_array:
        first, *others = self.linearised.matrices
        return sum((rate**order * matrix for order, matrix in enumerate(others, 1)), first)

    def _factored(self, length: float) -> list[Factored]:
        # Stretches of a table that are meant to be equal differ by rounding.
        system, key = self.system, f"{length:.9e}"
        if key not in self._factors:
            real, pair = _RATES[_KEPT] / length
            found = [
                Factored(self._shifted(rate), system.layout, self.linearised.balance)
                for rate in (real.real, pair)
            ]
            self.seconds += 2 * system.costs.factorisation
            if system.form.pressures and not self._factors:
                refuse_singular(found[0], system.form)
            kept = max(2, int(_ENTRIES_KEPT / (system.costs.entries + 1e4)))
            self._factors = dict(list(self._factors.items())[-kept:]) | {key: found}
        return self._factors[key]


def _is_slight(system: Discretisation, change: np.ndarray, motion: np.ndarray) -> bool:
    return bool((system.size_of(change) <= 0.1 * system.size_of(motion)).all())


def _with_rates(start: np.ndarray, stages: np.ndarray, length: float) -> np.ndarray:
    """Returns (stages, rates, splines, fields), each rate the slope of the cubic of the last."""
    rates = [stages]
    for first in start[:-1]:
        rates.append(_combined(_SLOPES[:, 1:] / length, rates[-1] - first))
    return np.stack(rates, axis=1)
