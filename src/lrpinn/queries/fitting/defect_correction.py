"""Takes the hypernetwork's error out of a fit, by defect correction.

Phase 2 solves at the present optimum. Its difference from the hypernetwork at the readings, the
defect, changes slowly with μ, so the cheap hypernetwork plus that fixed defect is fitted again.
"""

import dataclasses

import numpy as np

from lrpinn.family.solutions import DEFAULT_TOLERANCE, Solutions, join
from lrpinn.queries.fitting import search
from lrpinn.queries.fitting.misfit import Misfit
from lrpinn.runtime.progress import Tell
from lrpinn.tuning.phase2 import Request, solve

_MOST_ROUNDS = 8
_SOLVED_AT_ONCE = 32
_TIGHTEST, _LOOSEST = 1e-5, 1e-3
# An error of this norm, in units of the noise, moves no parameter by more standard errors.
_HARMLESS = 0.5
# The defect is taken to change by this many times its size over a parameter's range.
_DEFECT_SLOPE = 10.0
# A field with fewer degrees of freedom than this shares the others' relative noise.
_OWN_NOISE = 4.0
# As a share of a field's spread: the network's float32 rounding.
_ROUNDING = 3e-7
# A slope below this share of the steepest, or of the fields' spread, may be all error.
_WEAK = 0.05


@dataclasses.dataclass(frozen=True)
class Refined:
    """The optimum and what is known there. Norms are in units of the noise.

    Attributes:
        freedom: Each reading's share of the degrees of freedom.
        slope_error: How far the Jacobian may be wrong along its weakest directions.
        drift: How far the defect may have changed since Phase 2 last measured it.
        estimates: The estimated error at each reading, as a share of its spread.
    """

    misfit: Misfit
    unit: np.ndarray
    jacobian: np.ndarray
    freedom: np.ndarray
    slope_error: float = 0.0
    drift: float = 0.0
    estimates: np.ndarray | float = np.nan
    status: str = "unchecked"
    doubts: tuple[str, ...] = ()

    @property
    def signal(self) -> float:
        """The norm at the readings of a centred error of one."""
        return float(np.linalg.norm(self.misfit.spread / self.misfit.noise))

    @property
    def error_estimate(self) -> float:
        return float(np.max(self.estimates))

    @property
    def usable_estimate(self) -> float:
        return self.misfit.overall(np.clip(np.nan_to_num(self.estimates), _ROUNDING, 1.0))

    @property
    def solver_error(self) -> float:
        return float(np.hypot(self.usable_estimate * self.signal, self.drift))

    @property
    def blur(self) -> float:
        """The norm of the bare hypernetwork's error."""
        defect = float(np.linalg.norm(self.misfit.defect / self.misfit.noise))
        return max(defect, self.solver_error)

    @property
    def wanted_tolerance(self) -> float:
        return float(np.clip(_HARMLESS / self.signal, _TIGHTEST, _LOOSEST))


def refine(misfit: Misfit, start: np.ndarray, tell: Tell) -> Refined:
    """Polishes one minimum of the hypernetwork's misfit."""
    state = _settle(dataclasses.replace(misfit, spread=misfit.spreads(start)), start)
    settled = False
    for _ in range(_MOST_ROUNDS):
        before, tolerance = state.unit, state.wanted_tolerance
        solutions = _solved(misfit, before, Request(tol=tolerance), tell)
        defect = state.misfit.defect_of(solutions)
        if not np.isfinite(defect).all():
            break
        state = _settle(dataclasses.replace(state.misfit, defect=defect), before)
        state = dataclasses.replace(state, estimates=state.misfit.error_of(solutions))
        moved = np.linalg.norm(state.unit - before)
        drift = _DEFECT_SLOPE * moved * np.linalg.norm(defect / state.misfit.noise)
        settled = bool(drift <= max(_HARMLESS, state.solver_error, _TIGHTEST * state.signal) / 2)
        state = dataclasses.replace(state, drift=float(drift))
        # Clean readings show their true noise only once the hypernetwork's error is gone.
        reached = (solutions.status == "ok").all()
        can_gain = reached and state.wanted_tolerance < state.usable_estimate / 2
        if settled and not can_gain:
            break
    return _judged(_probed(state, tell), solutions, settled)


def _solved(misfit: Misfit, unit: np.ndarray, request: Request, tell: Tell) -> Solutions:
    """Solves every experiment for one row of the unit cube."""
    table, parts = misfit.table(unit[None])[0], []
    for first in range(0, len(table), _SOLVED_AT_ONCE):
        done = f", {first:,}/{len(table):,} experiments" * (len(table) > _SOLVED_AT_ONCE)
        tell(f"solving at {misfit.spell(unit)} to {request.tol:.0e}{done}")
        parts.append(solve(misfit.model, table[first : first + _SOLVED_AT_ONCE], request))
    return join(parts)


def _probed(state: Refined, tell: Tell) -> Refined:
    """Measures the weak slopes again with Phase 2.

    The hypernetwork's error changes with μ, which can pass for the effect of parameters that in
    truth have none, or cancel each other. Their standard errors would then look small.
    """
    misfit, jacobian = state.misfit, state.jacobian
    _, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    weak = strengths < max(
        _WEAK * strengths[0], _WEAK * state.signal, 3 * _DEFECT_SLOPE * state.blur
    )
    request = Request(
        tol=float(np.clip(state.blur / state.signal / 30, _TIGHTEST, _LOOSEST)), check="each"
    )
    # A rough solver needs a long base line. An accurate one is better served by a short one.
    step = np.clip(3 * np.sqrt(state.usable_estimate), 0.01, 0.1)
    error = _ROUNDING / search.STEP * max(state.signal, strengths[0])
    for direction in directions[weak]:
        reach = step * np.abs(direction)
        ends = np.clip(state.unit, reach, 1 - reach) + np.outer([step, -step], direction)
        pair = [_solved(misfit, end, request, tell) for end in ends]
        slope = (misfit.defect_of(pair[1]) - misfit.defect_of(pair[0])) / (2 * step * misfit.noise)
        if not np.isfinite(slope).all():
            return dataclasses.replace(state, slope_error=strengths[weak].max())
        jacobian = jacobian + np.outer(slope, direction)
        estimates = [misfit.overall(np.minimum(misfit.error_of(end), 1)) for end in pair]
        scatter = np.mean(estimates) * state.signal / step
        error = max(error, 0.3 * np.linalg.norm(slope) + scatter)
    return dataclasses.replace(state, jacobian=jacobian, slope_error=float(error))


def _settle(misfit: Misfit, unit: np.ndarray) -> Refined:
    """Fits the parameters and the unknown noise in turn, until the fields' weights are steady."""
    for _ in range(10):
        unit = search.descend(misfit.walled_residuals, unit[None])[0][0]
        jacobian = search.jacobians(misfit.residuals, unit[None])[0]
        left, strengths, _ = np.linalg.svd(jacobian, full_matrices=False)
        freedom = 1 - np.sum(left[:, strengths > 1e-4 * strengths[0]] ** 2, axis=1)
        noise = _noise(misfit, misfit.residuals(unit[None])[0] * misfit.noise, freedom)
        change = misfit.noise / noise
        misfit = dataclasses.replace(misfit, noise=noise)
        if change.max() < 1.05 * change.min():
            break
    return Refined(misfit, unit, jacobian * change[:, None], freedom)


def _noise(misfit: Misfit, residuals: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Returns each reading's given uncertainty, or else its field's, judged by the residuals."""
    readings, spread = misfit.readings, misfit.usual_spread
    relative = residuals / spread
    unknown, noise = np.isnan(readings.sigmas), readings.sigmas.copy()
    groups = [readings.fields == number for number in np.unique(readings.fields[unknown])]
    for own in groups:
        judges = own if freedom[own].sum() >= _OWN_NOISE else np.ones_like(own)
        level = np.sqrt(np.sum(relative[judges] ** 2) / max(freedom[judges].sum(), 1.0))
        noise[own] = max(level, _ROUNDING) * spread[own]
    return noise


def _judged(state: Refined, solutions: Solutions, settled: bool) -> Refined:
    """Adds the status. Missing a tolerance that the fit set itself is not yet a failure."""
    for row in np.lexsort((-solutions.error_estimate, solutions.status == "ok")):
        worst = solutions[int(row)]
        if worst.status[0] == "inaccurate" and worst.error_estimate[0] <= DEFAULT_TOLERANCE:
            worst = solve(worst.model, worst.answers.table, Request(tol=DEFAULT_TOLERANCE))
        if worst.status[0] != "ok":
            break
    status, doubts = str(worst.status[0]), []
    if status in ("inaccurate", "diverged"):
        mu = f", for {worst.model.problem.domain.spell(worst.answers.table[0])},"
        which = mu * (len(solutions) > 1)
        doubts.append(
            f"the solution at the best fit{which} is {status}. {worst.messages[0]}".strip()
        )
    elif np.isinf(state.error_estimate):
        status = "inaccurate"
        doubts.append(
            "a measured output has no error bound, like an extreme at a sharp corner, so the fit "
            "means little. Round the corner, or measure something else."
        )
    elif not settled:
        status = "inaccurate"
        doubts.append(
            "the fit did not settle: Phase 2 kept moving the optimum, so the trained family is "
            "too rough to guide it. Train longer."
        )
    elif state.usable_estimate > _TIGHTEST and state.solver_error > 4 * _HARMLESS:
        doubts.append(
            f"the solution's estimated error, {state.error_estimate:.1e}, is not small against "
            "the noise, and the standard errors are widened for it. Training longer may help."
        )
    return dataclasses.replace(state, status=status, doubts=tuple(doubts))
