"""Takes the hypernetwork's error out of a design. An optimiser finds that error before all else.

Phase 2 solves at the optimum. Its difference from the hypernetwork, the defect, is added to the
goals, the limits are drawn in by the error bars, and the search goes on from there.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from lrpinn.family.solutions import Solutions
from lrpinn.queries.design.landscape import APART, Aim, Landscape, Spot
from lrpinn.queries.outputs import number_errors, numbers
from lrpinn.tuning.phase2 import Request, solve

# A constraint is met only with this many error bars to spare.
BARS = 2.0
_ROUNDS = 14
# Without a tolerance: the first and the last, and the share of the objective that bars may cost.
_LOOSEST, _TIGHTEST, _AFFORDABLE = 1e-3, 1e-5, 4e-4
# As shares of the ranges: the base line of the defect's slopes, and how far they are trusted.
_PROBE, _REACH = 0.03, 0.25
# As a share of its scale: how far short of a limit the search may stop, as it does at a peak.
_TOUCHING = 1e-3


class Trial(NamedTuple):
    """A design that Phase 2 has solved. The arrays have an entry for each goal."""

    unit: np.ndarray
    solution: Solutions
    values: np.ndarray
    errors: np.ndarray
    defect: np.ndarray

    @property
    def allowances(self) -> np.ndarray:
        """An error without a bound cannot be allowed for. It is reported instead."""
        return BARS * np.where(np.isfinite(self.errors), self.errors, 0.0)


class Settled(NamedTuple):
    """The best of the trials from one start.

    Attributes:
        spot: That trial, with its error bars counted against it.
        blur: How much better the objective might be, for all that the error bars can tell.
        binding: For each goal, whether its limit holds the design back.
    """

    trial: Trial
    spot: Spot
    blur: float
    binding: np.ndarray
    converged: bool


def size_of(landscape: Landscape, column: int, value: float) -> float:
    """What an objective's error is judged by. Neither an offset nor a zero should mislead."""
    scale = landscape.scales[column]
    return float(np.clip(abs(value), 0.01 * scale, 3 * scale))


def settle(
    landscape: Landscape, aim: Aim, unit: np.ndarray, request: Request, thorough: bool
) -> Settled:
    """If `thorough`, it measures the defect's slopes too, and chooses a tolerance that is unset."""
    limited, tol = landscape.goals.is_constraint, request.tol or _LOOSEST
    # A cap on the other objective only spaces a front, so the hypernetwork may judge it.
    corrected, hard = limited | ~np.isfinite(aim.limits), landscape.aim(aim.column)
    slopes, probed_at = np.zeros((len(unit), len(limited))), None
    trials: list[Trial] = []
    caution, blur, binding, converged = 1.1, np.inf, np.zeros_like(limited), False

    def judged(trial: Trial) -> Spot:
        return landscape.spot(hard, trial.unit, trial.values + trial.allowances)

    def onward(trial: Trial, margins: np.ndarray) -> Spot:
        def shift(rows: np.ndarray) -> np.ndarray:
            return (trial.defect + (rows - trial.unit) @ slopes) * corrected + margins * limited

        return landscape.descend(aim, trial.unit, shift, _REACH)

    trial = None
    for _ in range(_ROUNDS):
        if trial is None:
            trials += _tried(landscape, unit[None], dataclasses.replace(request, tol=tol))
            trial = trials[-1]
        if not np.isfinite(trial.defect).all():
            break
        here, value = judged(trial), trial.values[aim.column]
        safe, bold = onward(trial, caution * trial.allowances), onward(trial, 0 * trial.values)
        size = size_of(landscape, aim.column, value)
        blur = trial.allowances[aim.column] + max(safe.value - bold.value, 0.0)
        slack = -np.maximum(safe.values, bold.values)
        binding = limited & (slack < _TOUCHING * landscape.scales + trial.allowances)
        too_blurred = blur > _AFFORDABLE * size or safe.violation > 0 == bold.violation
        if here.violation:
            converged = safe.violation > 0.9 * here.violation
            caution *= 1.3 if len(trials) > 1 else 1.0
        else:
            converged = value - safe.value <= max(blur / 2, _AFFORDABLE / 10 * size)
        may_tighten = request.tol is None and tol > 2 * _TIGHTEST and _is_ok(trial)
        if thorough and too_blurred and may_tighten:
            tol, caution, converged, probed_at = tol / 10, 1.1, False, None
        elif converged:
            if not thorough or (probed_at is not None and _near(probed_at, trial.unit)):
                break
            slopes = _slopes(landscape, trial, dataclasses.replace(request, tol=tol))
            probed_at, converged = trial.unit, False
            continue
        unit, trial = safe.unit, None
    best = min(trials, key=lambda one: judged(one).merit)
    return Settled(best, judged(best), blur, binding, converged)


def _is_ok(trial: Trial) -> bool:
    return trial.solution.status[0] == "ok"


def _near(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.abs(one - other).max() <= APART)


def _tried(landscape: Landscape, units: np.ndarray, request: Request) -> list[Trial]:
    goals, table = landscape.goals, landscape.goals.table(units)
    mu = goals.problem.domain.spell(table[0])
    landscape.tell(f"solving design {landscape.solved + 1} ({mu}) to {request.tol:.0e}")
    solutions = solve(landscape.model, table, request)
    landscape.solved += len(table)
    given = goals.problem, goals.expressions, solutions.answers.table, solutions.answers.outputs
    values, errors = numbers(*given), number_errors(*given, solutions.answers.output_errors)
    with np.errstate(invalid="ignore"):
        defects = values - landscape.values(units)
    return [
        Trial(unit, solutions[row], values[row], errors[row], defects[row])
        for row, unit in enumerate(units)
    ]


def _slopes(landscape: Landscape, trial: Trial, request: Request) -> np.ndarray:
    """How the defect changes along each parameter, where that stands out from the error bars."""
    steps = np.where(trial.unit < 0.5, _PROBE, -_PROBE)
    probes = _tried(landscape, trial.unit + np.diag(steps), request)
    rises = np.array([probe.defect - trial.defect for probe in probes])
    noise = np.hypot([probe.errors for probe in probes], trial.errors)
    return np.where(np.abs(rises) > noise, rises, 0.0) / steps[:, None]
