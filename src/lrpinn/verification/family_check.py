"""The family's check: a bound on the hypernetwork's error at any μ, at little cost."""

import functools
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lrpinn.family.fields import hypernetwork_weights
from lrpinn.family.model import Calibration, Model
from lrpinn.family.solutions import OwnWeights
from lrpinn.problem.parameters import outside
from lrpinn.solver.formulas import NEARLY_ZERO, output_scales, with_formulas
from lrpinn.verification.familiarity import Familiarity
from lrpinn.verification.interpolation import Interpolant, distances, logarithms, smooth_misses
from lrpinn.verification.network_outputs import network_outputs
from lrpinn.verification.probes import residual_norms

# Every bound is at least this many times its estimate.
LEAST_MARGIN = 1.15
# The share of the unseen μ, each left out in turn, that the margin covers. It covers the others
# to within a factor of two.
_COVERED = 0.9
# An error that changes sign is tiny at some μ, and large right beside it. So none is taken to lie
# further than this below what the others predict.
_DEEPEST_DIP = np.log(1.5)
# A residual that is this many times the largest to be expected shows something new.
_STRANGE = 1.5
# An amplification that stands this far above its neighbours' is the flank of a resonance.
_RESONANT = np.log(1.5)
# Where an output may kink, no bar is less than this share of its worst known error.
_KINK = 0.7
# A second look at a residual takes this many times the points of the first, those included.
_CLOSER = 8


class Vouched(NamedTuple):
    """Which μ pass, and for those their estimates and their outputs."""

    passed: np.ndarray
    errors: np.ndarray
    outputs: np.ndarray
    output_errors: np.ndarray


class _Sizes:
    """Columns of positive numbers as smooth functions of μ, and how far above those they can be."""

    def __init__(self, known: Calibration, sizes: np.ndarray, least_share: float):
        logs, unseen = logarithms(sizes, least_share), known.unseen
        if unseen.any():
            # Training has seen the other μ, so they may be better than what lies round them.
            logs = np.maximum(logs, Interpolant(known.unit[unseen], logs[unseen])(known.unit))
        lift = np.maximum(-Interpolant(known.unit, logs).misses - _DEEPEST_DIP, 0)
        self._logs, self.largest = Interpolant(known.unit, logs + lift), np.exp(logs.max(axis=0))
        misses = np.exp((self._logs.misses - lift)[unseen if unseen.any() else slice(None)])
        self.worst_miss = np.maximum(misses.max(axis=0), LEAST_MARGIN)
        self.margin = np.maximum(np.quantile(misses, _COVERED, axis=0), self.worst_miss / 2)
        self.margin = np.maximum(self.margin, LEAST_MARGIN)

    def __call__(self, unit: Any, xp: ModuleType = np) -> Any:
        return xp.exp(self._logs(unit, xp))

    def bounds(self, unit: np.ndarray) -> np.ndarray:
        """The worst μ were sought out, so nothing is taken to be much worse than they are."""
        return np.minimum(self(unit) * self.margin, LEAST_MARGIN * self.largest)

    def excess(self, unit: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """By what factor sizes of the first column pass the most that is to be expected."""
        return np.maximum(sizes / (self(unit)[:, 0] * self.worst_miss[0] * LEAST_MARGIN), 1)


def resonant(unit: np.ndarray, amplification: np.ndarray, unseen: np.ndarray) -> np.ndarray:
    """Which of the `unseen` μ lie on the flank of a resonance."""
    logs = logarithms(amplification, 0)
    peaks = unseen & (np.ptp(logs) > 0 and Interpolant(unit, logs).misses > _RESONANT)
    # A steep rise towards an end of a range looks like a peak too, but a smooth curve follows it.
    return peaks & (peaks.any() and (smooth_misses(unit, logs)[peaks] > _RESONANT).any())


def is_near(
    unit: Any, known: np.ndarray, troubled: np.ndarray, count: int = 3, xp: ModuleType = np
) -> Any:
    """Whether a troubled μ is among the nearest known ones, `count` of them along each axis."""
    if not troubled.any():
        return xp.zeros(unit.shape[:-1], bool)
    away = distances(unit, known, xp)
    nearest = xp.where(troubled, away, xp.inf).min(axis=-1, keepdims=True)
    return xp.where(away < nearest, 1.0, 0.0).sum(axis=-1) <= float(count) ** unit.shape[-1]


class FamilyCheck:
    """The methods that take `xp` can be traced, for one μ in the unit cube."""

    def __init__(self, model: Model, known: Calibration):
        self._model, self._known, domain = model, known, model.problem.domain
        self._familiar = Familiarity(model.problem, domain.mu_at(known.unit))
        # An output that mostly has no bound cannot be helped, and a formula follows its parts.
        self._unbounded = np.isinf(known.output_errors).mean(axis=0) > 0.5
        judged = ~self._unbounded & ~np.isnan(known.output_shares).all(axis=0)
        shares = known.output_shares[:, judged]
        self._errors = _Sizes(known, known.errors[:, None], 1e-2)
        # An output's error changes sign, so it is often small by chance.
        self._shares = _Sizes(known, shares, 1.0)
        self._output_errors = _Sizes(known, known.output_errors, 0.5)
        with np.errstate(all="ignore"):
            scales = known.output_errors / known.output_shares
        self._least_scales = np.nan_to_num(np.fmin.reduce(np.where(scales > 0, scales, np.nan)))
        # A series smooths over a kink, along a seam that may pass between all the known μ.
        kinks = [
            bool(model.formulation.snapshots) and one.may_kink for one in model.problem.outputs
        ]
        bounded = np.isfinite(known.output_shares)
        self._least_shares = (
            _KINK * known.output_shares.max(axis=0, where=bounded, initial=0) * kinks
        )
        self._residuals = _Sizes(known, known.residuals[:, None], 1e-2)
        self._troubled = ~np.isfinite(known.errors + known.residuals + shares.sum(axis=1))
        self._troubled |= resonant(known.unit, known.amplification, known.unseen)

    def expected_bounds(self, table: np.ndarray) -> np.ndarray:
        """For the fields and all outputs, from μ alone. Infinite where the check cannot speak."""
        problem = self._model.problem
        unit = np.nan_to_num(problem.domain.unit_of(table)).clip(0, 1)
        bounds = np.hstack([self._errors.bounds(unit), self._shares.bounds(unit)]).max(axis=1)
        silent = outside(problem, table) | ~self._familiar(table) | self.is_near_trouble(unit)
        return np.where(silent, np.inf, bounds)

    def is_near_trouble(self, unit: Any, xp: ModuleType = np) -> Any:
        """A resonance, or an error with no bound, may reach to the next μ in any direction."""
        return is_near(unit, self._known.unit, self._troubled, xp=xp)

    def errors(self, unit: Any, xp: ModuleType = np) -> Any:
        """The fields' likely error."""
        return self._errors(unit, xp)[..., 0]

    @property
    def worst_miss(self) -> float:
        """The most by which the fields' error at a new μ passed what the others predict."""
        return float(self._errors.worst_miss[0])

    def __call__(self, weights: OwnWeights, table: np.ndarray, tol: float) -> Vouched:
        """Passes each μ whose bound, raised by any excess of its own residual, is within `tol`."""
        bounds, excess = self.expected_bounds(table), np.full(len(table), np.inf)
        unit = np.nan_to_num(self._model.problem.domain.unit_of(table)).clip(0, 1)

        def passing() -> np.ndarray:
            return (excess < _STRANGE) & (bounds * excess <= tol)

        rows = np.flatnonzero(bounds <= tol)
        norms = residual_norms(self._model, weights.take(rows), table[rows])
        excess[rows] = self._residuals.excess(unit[rows], norms)
        # A taught network's residual is so rough that a few dozen points raise false alarms.
        if self._model.formulation.snapshots and len(rows := rows[~passing()[rows]]):
            norms = self._closer_norms(weights.take(rows), table[rows])
            excess[rows] = self._closer_residuals.excess(unit[rows], norms)
        rows, problem = np.flatnonzero(passing()), self._model.problem
        outputs, bars = np.full((2, len(table), len(problem.outputs)), np.nan)
        outputs[rows] = network_outputs(self._model, weights.take(rows), table[rows])
        bars[rows] = self.output_errors(unit[rows], outputs[rows]) * excess[rows, None]
        outputs, bars = with_formulas(problem, table, outputs, bars)
        scales = output_scales(problem, table, outputs, self._least_scales / NEARLY_ZERO)
        within = ((bars <= tol * scales) | self._unbounded).all(axis=1)
        errors = np.minimum(self.errors(unit), bounds) * excess
        return Vouched(passing() & within, errors, outputs, bars)

    def output_errors(self, unit: Any, outputs: Any, xp: ModuleType = np) -> Any:
        """The bars of these outputs. Those of formulas are left to `with_formulas`."""
        bars = self._output_errors(unit, xp) * np.sqrt(self._output_errors.margin)
        bars = xp.maximum(
            bars, self._least_shares * xp.maximum(xp.abs(outputs), self._least_scales)
        )
        return xp.where(self._unbounded, np.inf, bars * self._known.output_errors.any(axis=0))

    def _closer_norms(self, weights: OwnWeights, table: np.ndarray) -> np.ndarray:
        norms = [residual_norms(self._model, weights, table, seed) for seed in range(_CLOSER)]
        return np.mean(norms, axis=0)

    @functools.cached_property
    def _closer_residuals(self) -> _Sizes:
        table = self._model.problem.domain.mu_at(self._known.unit)
        norms = self._closer_norms(hypernetwork_weights(self._model, table), table)
        return _Sizes(self._known, norms[:, None], 1e-2)


@functools.lru_cache(maxsize=8)
def family_check(model: Model) -> FamilyCheck | None:
    """None for a model that was not calibrated, such as one of format 1, or not soundly."""
    known = model.spot_check and model.spot_check.calibration
    if known and known.saw_features is None:
        # It needs the solver, which is slow to import.
        from lrpinn.verification.earlier_checks import may_hide

        known = None if may_hide(model, known.unit) else known
    return FamilyCheck(model, known) if known else None
