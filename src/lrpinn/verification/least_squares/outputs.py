"""Outputs and their error bars on a box, from the error that least squares solved for."""

import functools
from collections.abc import Sequence

import numpy as np

from lrpinn.family.model import Model
from lrpinn.family.solutions import OwnWeights
from lrpinn.family.splines import Spline
from lrpinn.solver.formulas import output_scales, with_formulas
from lrpinn.solver.outputs import Measured
from lrpinn.verification.convergence import Trend, output_errors
from lrpinn.verification.estimates import Estimate, Judged, Trust
from lrpinn.verification.least_squares.judge import Judge
from lrpinn.verification.least_squares.levels import Level
from lrpinn.verification.network_outputs import NetworkGauge, network_outputs


class Outputs:
    """Takes the network with the last level's error added for the truth, as far as it settled."""

    def __init__(self, model: Model, own: OwnWeights, mu: np.ndarray, judge: Judge):
        self._model, self._mu, self._judge = model, mu, judge
        self._own = OwnWeights(*(leaf[None] for leaf in own))
        self._measured: dict[tuple[Spline, Spline | None], Measured] = {}

    def judged(self, estimate: Estimate, seen: Sequence[Level]) -> Judged:
        """The outputs of the answer that an estimate speaks of, its correction included."""
        problem = self._model.problem
        if not problem.outputs or len(seen) < 2:
            values = network_outputs(self._model, self._own, self._mu[None])[0]
            both = with_formulas(problem, self._mu, values, np.full_like(values, np.inf))
            return Judged(estimate, *both, np.abs(both[0]))
        assert estimate.correction is None or isinstance(estimate.correction, Spline)
        values = self._measure(seen[-1], estimate.correction).values
        found = [self._measure(level, level.error) for level in seen[-3:]]
        trend = Trend.of([self._judge.relative(level.change, seen[-1]) for level in seen[1:][-2:]])
        own = output_errors(found, trend)
        errors = np.hypot(values - found[-1].values, own)
        if estimate.trust is not Trust.SETTLED:
            with np.errstate(invalid="ignore"):
                errors = errors * estimate.ceiling / estimate.error
        values, errors = with_formulas(
            problem, self._mu, values, np.where(np.isnan(errors), np.inf, errors)
        )
        scales = output_scales(problem, self._mu, values, found[-1].sizes)
        unbounded = np.isinf(with_formulas(problem, self._mu, values, own)[1])
        return Judged(estimate, values, errors, np.where(unbounded, np.inf, scales))

    @functools.cached_property
    def _gauge(self) -> NetworkGauge:
        return NetworkGauge(self._model, self._own, self._mu)

    def _measure(self, level: Level, added: Spline | None) -> Measured:
        """On the cells of a level, which are fine where the solution needs it."""
        if (level.error, added) not in self._measured:
            edges = [axis.breaks for axis in level.error.axes]
            typical = np.maximum(level.spread, 1e-2 * np.abs(level.mean))
            self._measured[level.error, added] = self._gauge.measured(edges, typical, added)
        return self._measured[level.error, added]
