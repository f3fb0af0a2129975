"""The hypernetwork's estimated error over a spread of μ, with which each round of Phase 1 ends."""

import functools
from typing import NamedTuple

import numpy as np

from lrpinn.estimate.family_check import LEAST_MARGIN
from lrpinn.estimate.probes import Familiarity, residual_norms
from lrpinn.estimate.refereeing import can_referee, judge_network, least_squares_are_blind
from lrpinn.estimate.solver import ErrorSolver
from lrpinn.estimate.status import status_of
from lrpinn.estimate.verdict import Judged
from lrpinn.estimate.weak.referee import Referee
from lrpinn.family.fields import hypernetwork_weights
from lrpinn.family.model import Calibration, Model, SpotCheck
from lrpinn.family.solutions import DEFAULT_TOLERANCE
from lrpinn.geometry.sampling import spread_anew
from lrpinn.runtime.progress import progress
from lrpinn.runtime.threads import in_parallel

_FIRST_LOOK, _MOST_CORNERS, _MOST_UNSEEN = 8, 16, 64
# So many μ are searched for their residuals and their data, and so many of each kind estimated.
_SEARCHED, _SUSPECTS = 2048, 3
_AT_ONCE = 16


class _Finding(NamedTuple):
    judged: Judged
    output_scales: np.ndarray
    softness: float


def spot_check(model: Model, tol: float | None = None, number: int = 0) -> tuple[SpotCheck, bool]:
    """Estimates the error at new μ, at the corners, and where a cheap search suspects the worst.

    Each `number` draws other μ. Without `tol`, a poor model gets no more than a first look.
    Also says whether it took the weak form, which then judges all of the model's solutions.
    """
    domain, size = model.problem.domain, len(model.problem.parameters)
    unseen = spread_anew(min(16 + 8 * size, _MOST_UNSEEN), size, number)[: size and None]
    ends = np.unique([np.zeros(size), np.ones(size)], axis=0)
    unit, weak = np.vstack([ends, unseen[:_FIRST_LOOK]]), model.formulation.weak
    # An estimate is only sharp enough to decide this, and the rounds end by it.
    wanted = tol / LEAST_MARGIN if tol else DEFAULT_TOLERANCE
    found = _examined(model, unit, weak, wanted)
    if not weak and can_referee(model.problem):
        pairs = zip(domain.mu_at(ends), (one.judged.estimate for one in found), strict=False)
        if weak := any(in_parallel(lambda pair: least_squares_are_blind(model, *pair), pairs)):
            found = _examined(model, unit, weak, wanted)
    if tol is None and not np.median([one.judged.estimate.at_worst for one in found]) < wanted:
        return _summary(model, unit, found), weak

    corners = np.unique(domain.landmarks()[1:], axis=0)
    mixed = corners.any(axis=1) & ~corners.all(axis=1)
    corners = np.random.default_rng(number).permutation(corners[mixed])
    usual = np.vstack([ends, unseen, corners[: _MOST_CORNERS - len(ends)]])
    suspects, strangers = _searched(model, usual, number)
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
        judge: Referee | ErrorSolver
        if weak:
            judge = Referee(model.problem, table[row])
            judged = judge_network(judge, model, weights.take(row), tol)
        else:
            judge = ErrorSolver(model, weights.take(row), table[row])
            judged = judge.with_outputs(judge.estimate(tol))
        return _Finding(judged, judge.output_scales(judged.outputs), judge.softness)

    found: list[_Finding] = []
    with progress("Phase 1", "estimates", 0, len(table)) as report:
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
    estimates = [one.judged.estimate for one in found]
    status = functools.partial(status_of, finite=True, beyond=False, tol=None, steps=0)
    return SpotCheck(
        model.problem.domain.mu_at(unit),
        np.array([one.error for one in estimates]),
        tuple(status(one)[1] for one in estimates),
    )


def _calibration(
    model: Model, unit: np.ndarray, unseen: np.ndarray, found: list[_Finding]
) -> Calibration:
    judged, scales, softness = zip(*found[: len(unit)], strict=True)
    errors = [np.inf if one.estimate.singular else one.estimate.at_worst for one in judged]
    output_errors = np.array([one.output_errors for one in judged])
    formulas = np.array([output.kind == "formula" for output in model.problem.outputs], bool)
    with np.errstate(invalid="ignore"):
        shares = np.where(formulas, np.nan, output_errors / (np.array(scales) + 1e-300))
    return Calibration(
        unit,
        unseen,
        np.nan_to_num(errors, nan=np.inf, posinf=np.inf),
        output_errors,
        shares,
        _residuals(model, unit),
        np.array(softness),
    )
