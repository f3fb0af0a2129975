"""The reduced network's check: calibrated on the true shape, sharpened by each μ's equations."""

import functools
from types import ModuleType
from typing import Any

import numpy as np

from lrpinn.family.model import Calibration, Model
from lrpinn.family.reduced import network_of
from lrpinn.reduced.tuned import Tuned
from lrpinn.solver.formulas import NEARLY_ZERO, output_scales, with_formulas
from lrpinn.verification.familiarity import Familiarity
from lrpinn.verification.family_check import FamilyCheck, Vouched, is_near, resonant


class ReducedCheck(FamilyCheck):
    """What the snapshots have seen is familiar, and they are many enough to find a resonance."""

    def __init__(self, model: Model, known: Calibration):
        super().__init__(model, known)
        self._network = network = network_of(model)
        self._familiar = Familiarity(model.problem, network.table)
        self._unit = model.problem.domain.unit_of(network.table)
        failed = np.isposinf(network.amplification)
        self._peaks = failed | resonant(self._unit, network.amplification, ~failed)
        # The mesh's error in a slope at one place changes sign from one known μ to the next.
        shares = np.fmin(known.output_shares, network.tol / 2)
        slopes = [one.is_local_slope for one in model.problem.outputs]
        self._least_shares = np.maximum(
            self._least_shares, np.quantile(shares, 0.75, axis=0) * slopes
        )

    def is_near_trouble(self, unit: Any, xp: ModuleType = np) -> Any:
        # The true solutions are too few to say how far trouble reaches, but for the nearest.
        nearest = is_near(unit, self._known.unit, self._troubled, 1, xp)
        return nearest | is_near(unit, self._unit, self._peaks, xp=xp)

    def of_series(
        self, diagonals: np.ndarray, table: np.ndarray, tol: float, with_outputs: bool
    ) -> Vouched:
        """The series' calibration holds the worst that it was found to miss by."""
        count = len(table)
        return self._vouched(
            diagonals, table, tol, with_outputs, np.zeros(count), np.ones(count), None
        )

    def of_tuned(
        self,
        tuned: Tuned,
        table: np.ndarray,
        tol: float,
        with_outputs: bool,
    ) -> Vouched:
        """Adds what a coarser reduction changes. Near a resonance, the mesh's error grows too."""
        diagonals, gaps, coarser, _ = tuned
        unit = np.nan_to_num(self._model.problem.domain.unit_of(table)).clip(0, 1)
        excess = self._residuals.excess(unit, tuned.sensitivity)
        return self._vouched(diagonals, table, tol, with_outputs, gaps, excess, coarser)

    def _vouched(
        self,
        diagonals: np.ndarray,
        table: np.ndarray,
        tol: float,
        with_outputs: bool,
        gaps: np.ndarray,
        excess: np.ndarray,
        coarser: np.ndarray | None,
    ) -> Vouched:
        problem, network = self._model.problem, self._network
        unit = np.nan_to_num(problem.domain.unit_of(table)).clip(0, 1)
        expected, own = self.expected_bounds(table), self._errors.bounds(unit)[:, 0]
        fields = np.where(np.isinf(expected), np.inf, np.hypot(own * excess, gaps))
        passed = (fields <= tol) & ~(with_outputs & (expected * excess > tol))
        outputs, bars = np.full((2, len(table), len(problem.outputs)), np.nan)
        rows = np.flatnonzero(passed)
        outputs[rows], surprises = network.outputs_and_surprises(diagonals[rows], table[rows])
        bars[rows] = self.output_errors(unit[rows], outputs[rows]) * excess[rows, None] + surprises
        if coarser is not None:
            changes = network.outputs(coarser[rows], table[rows]) - outputs[rows]
            bars[rows] = np.hypot(bars[rows], np.nan_to_num(changes))
        outputs, bars = with_formulas(problem, table, outputs, bars)
        scales = output_scales(problem, table, outputs, self._least_scales / NEARLY_ZERO)
        within = ((bars <= tol * scales) | self._unbounded).all(axis=1) | (not with_outputs)
        errors = np.hypot(np.minimum(self.errors(unit), own) * excess, gaps / 2)
        return Vouched(passed & within & np.isfinite(outputs).all(axis=1), errors, outputs, bars)


@functools.lru_cache(maxsize=8)
def reduced_checks(model: Model) -> tuple[ReducedCheck, ReducedCheck]:
    """Of the series, and of the tuned answer, for a model of one part."""
    assert model.spot_check and model.spot_check.calibration
    series = ReducedCheck(model, model.spot_check.calibration)
    return series, ReducedCheck(model, own) if (own := model.spot_check.tuned) else series
