"""The hypernetwork's estimated error over a spread of μ, with which each round of Phase 1 ends."""

import functools
from typing import NamedTuple

import numpy as np

from lrpinn.family.fields import hypernetwork_weights
from lrpinn.family.model import Calibration, Model, SpotCheck
from lrpinn.family.solutions import DEFAULT_TOLERANCE
from lrpinn.geometry.sampling import spread_anew
from lrpinn.runtime.progress import progress
from lrpinn.runtime.threads import in_parallel
from lrpinn.verification.adaptive import AdaptiveSolver
from lrpinn.verification.estimates import Judged
from lrpinn.verification.familiarity import Familiarity
from lrpinn.verification.family_check import LEAST_MARGIN
from lrpinn.verification.interpolation import distances
from lrpinn.verification.least_squares.solver import ErrorSolver
from lrpinn.verification.network_outputs import network_outputs
from lrpinn.verification.probes import residual_norms
from lrpinn.verification.second_opinion import can_solve, judge_network, least_squares_are_blind
from lrpinn.verification.status import status_of

# Each costs a full estimate. The first look is enough to tell that a model is poor.
_FIRST_LOOK, _MOST_CORNERS, _MOST_UNSEEN = 8, 16, 64
# So many μ are searched for their residuals and their data, and so many of each kind estimated.
_SEARCHED, _SUSPECTS = 2048, 3
# Between two reports of progress.
_AT_ONCE = 16


class _Finding(NamedTuple):
    judged: Judged
    amplification: float
    misses_data: bool = False


def spot_check(
    model: Model, tol: float | None = None, number: int = 0, doubtful: np.ndarray | None = None
) -> tuple[SpotCheck, bool]:
    """Estimates the error at new μ, at the corners, and where a cheap search suspects the worst.

    Each `number` draws other μ, and `doubtful` are further ones in the unit cube.
    Without `tol`, a poor model gets no more than a first look.
    Also says whether it took the weak form, which then judges all of the model's solutions.
    """
    domain, size = model.problem.domain, len(model.problem.parameters)
    unseen = spread_anew(min(16 + 8 * size, _MOST_UNSEEN), size, number)[: size and None]
    ends = np.unique([np.zeros(size), np.ones(size)], axis=0)
    unit, weak = np.vstack([ends, unseen[:_FIRST_LOOK]]), model.formulation.weak
    # An estimate is only sharp enough to decide this, and the rounds end by it.
    wanted = tol / LEAST_MARGIN if tol else DEFAULT_TOLERANCE
    found = _examined(model, unit, weak, wanted)
    if not weak and can_solve(model.problem):
        pairs = zip(domain.mu_at(ends), (one.judged.estimate for one in found), strict=False)
        weak = any(one.misses_data for one in found) or any(
            in_parallel(lambda pair: least_squares_are_blind(model, *pair), pairs)
        )
        if weak:
            found = _examined(model, unit, weak, wanted)
    if tol is None and not np.median([one.judged.estimate.at_worst for one in found]) < wanted:
        return _summary(model, unit, found), weak

    corners = np.unique(domain.landmarks()[1:], axis=0)
    mixed = corners.any(axis=1) & ~corners.all(axis=1)
    corners = np.random.default_rng(number).permutation(corners[mixed])
    usual = np.vstack([ends, unseen, corners[: _MOST_CORNERS - len(ends)]])
    suspects, strangers = _searched(model, usual, number)
    if doubtful is not None:
        suspects = np.vstack([suspects, doubtful[distances(doubtful, usual).min(axis=1) > 1e-6]])
    every = np.vstack([usual, suspects, strangers])
    found += _examined(model, every[len(unit) :], weak, wanted)
    # What is found in a sliver says nothing of its surroundings, and the check will shun it.
    known = len(every) - len(strangers)
    rows = np.arange(known) - len(ends)
    calibration = _calibration(model, every[:known], (rows >= 0) & (rows < len(unseen)), found)
    return _summary(model, every, found)._replace(calibration=calibration), weak


def _examined(model: Model, unit: np.ndarray, weak: bool, tol: float) -> list[_Finding]:
    table = model.problem.domain.mu_at(unit)
    weights = hypernetwork_weights(model, table) if len(table) else None

    def examine(row: int) -> _Finding:
        assert weights is not None
        if weak:
            solver = AdaptiveSolver(model.problem, table[row], tol)
            return _Finding(
                judge_network(solver, model, weights.take(row), tol), solver.amplification
            )
        squares = ErrorSolver(model, weights.take(row), table[row])
        judged = squares.estimate(tol)
        # The family's check will speak of outputs that come from a cheaper rule.
        served = network_outputs(model, weights.take([row]), table[[row]])[0]
        errors = judged.output_errors + np.nan_to_num(np.abs(served - judged.outputs))
        return _Finding(
            judged._replace(output_errors=errors), squares.amplification, squares.misses_data
        )

    found: list[_Finding] = []
    with progress("Estimating", "μ", 0, len(table)) as report:
        for first in range(0, len(table), _AT_ONCE):
            found += in_parallel(examine, range(first, min(first + _AT_ONCE, len(table))))
            report(len(found))
    return found


def _searched(model: Model, known: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns μ with the largest residuals, and μ whose data are like none of the `known`."""
    domain = model.problem.domain
    unit = spread_anew(_SEARCHED, known.shape[1], -1 - number)[: known.shape[1] and None]
    familiar = Familiarity(model.problem, domain.mu_at(known))(domain.mu_at(unit))
    usual = unit[familiar][: 0 if model.formulation.weak else _SEARCHED // 4]
    return usual[np.argsort(-_residuals(model, usual))[:_SUSPECTS]], unit[~familiar][:_SUSPECTS]


def _residuals(model: Model, unit: np.ndarray) -> np.ndarray:
    if not len(table := model.problem.domain.mu_at(unit)):
        return np.zeros(0)
    return residual_norms(model, hypernetwork_weights(model, table), table)


def _summary(model: Model, unit: np.ndarray, found: list[_Finding]) -> SpotCheck:
    status = functools.partial(
        status_of, model.problem, finite=True, beyond=False, tol=None, steps=0
    )
    return SpotCheck(
        model.problem.domain.mu_at(unit),
        np.array([one.judged.estimate.error for one in found]),
        tuple(status(one.judged)[1] for one in found),
    )


def _calibration(
    model: Model, unit: np.ndarray, unseen: np.ndarray, found: list[_Finding]
) -> Calibration:
    judged, amplification, _ = zip(*found[: len(unit)], strict=True)
    errors = [one.estimate.at_worst for one in judged]
    output_errors = np.array([one.output_errors for one in judged])
    formulas = np.array([output.kind == "formula" for output in model.problem.outputs], bool)
    scales = np.array([one.output_scales for one in judged])
    with np.errstate(all="ignore"):
        shares = np.where(np.isinf(output_errors), np.inf, output_errors / (scales + 1e-300))
        shares = np.where(formulas, np.nan, shares)
    return Calibration(
        unit,
        unseen,
        np.nan_to_num(errors, nan=np.inf, posinf=np.inf),
        output_errors,
        shares,
        _residuals(model, unit),
        np.array(amplification),
        np.array(True),
    )
