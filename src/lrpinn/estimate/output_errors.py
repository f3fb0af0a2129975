"""Outputs and their error bars on a box, from the error that least squares solved for."""

import functools
from collections.abc import Sequence

import numpy as np

from lrpinn.estimate.levels import Level
from lrpinn.estimate.network_outputs import measured, network_outputs
from lrpinn.estimate.outputs import Measured, with_formulas
from lrpinn.estimate.verdict import Estimate, Judged
from lrpinn.family.model import Model
from lrpinn.family.solutions import OwnWeights
from lrpinn.family.splines import Spline
from lrpinn.geometry.region import Region
from lrpinn.geometry.survey import Survey

# An output is judged by its value, or if that is nearly zero by this share of its parts' size.
_NEARLY_ZERO = 0.03
# An extreme at a corner that grows by this share with each level has no bound.
_UNBOUNDED = 0.02
_FLOAT32 = 1e-7


class OutputJudge:
    """Takes the network with the last level's error added for the truth, as far as it settled."""

    def __init__(self, model: Model, own: OwnWeights, mu: np.ndarray):
        self._model, self._mu = model, mu
        self._own = OwnWeights(*(leaf[None] for leaf in own))
        self._measure = functools.cache(self._measured)

    def judged(self, estimate: Estimate, seen: Sequence[Level]) -> Judged:
        """The outputs of the answer that an estimate speaks of, its correction included."""
        problem = self._model.problem
        if not problem.outputs or not seen:
            values = network_outputs(self._model, self._own, self._mu[None])[0]
            errors = np.full_like(values, np.inf)
        else:
            values, errors = self._compared(estimate, seen)
        return Judged(estimate, *with_formulas(problem, self._mu, values, errors))

    def within(self, estimate: Estimate, seen: Sequence[Level], tol: float) -> bool:
        """An output that has no bound cannot be helped, and is left out."""
        if not self._model.problem.outputs or not seen:
            return True
        values, errors = self._compared(estimate, seen)
        return not (np.isfinite(errors) & (errors > tol * self.scales(values, seen))).any()

    def scales(self, values: np.ndarray, seen: Sequence[Level]) -> np.ndarray:
        sizes = self._measure(seen[-1].error, seen[-1].error).sizes
        return np.maximum(np.abs(values), _NEARLY_ZERO * sizes)

    def _compared(self, estimate: Estimate, seen: Sequence[Level]) -> tuple[np.ndarray, np.ndarray]:
        finest = seen[-1].error
        values = self._measure(finest, estimate.correction).values
        found = [self._measure(level.error, level.error) for level in seen[-3:]]
        last, before = found[-1], found[-2].values if len(found) > 1 else values
        change = np.abs(last.values - before)
        earlier = np.abs(before - found[0].values)
        # A change may be small by chance, so the one before it counts too.
        errors = np.hypot(values - last.values, np.maximum(change, 0.05 * earlier))
        if estimate.doubt:
            errors = errors * estimate.ceiling / estimate.error
        growing = np.abs(last.values) > (1 + _UNBOUNDED) * np.abs(before)
        unbounded = last.at_corner & growing & (change > 0.7 * earlier)
        return values, np.where(
            unbounded | np.isnan(errors), np.inf, errors + _FLOAT32 * last.sizes
        )

    @functools.cached_property
    def _survey(self) -> Survey:
        return Survey(Region(self._model.problem.domain, self._mu))

    def _measured(self, cells: Spline, added: Spline | None) -> Measured:
        """On the cells of a level, which are fine where the solution needs it."""
        domain, survey = self._model.problem.domain, self._survey
        low, high = (ends[0] for ends in domain.box(self._mu[None]))
        edges = [
            a * (1 - axis.breaks) + b * axis.breaks
            for axis, a, b in zip(cells.axes, low, high, strict=True)
        ]
        grid = [
            survey.region.with_faces(n, [*edges[axis], *survey.fixed_edges[n]])
            for n, axis in enumerate(domain.space)
        ]
        steps = np.zeros(0) if domain.time is None else edges[domain.time]
        return measured(self._model, self._own, survey, grid, steps, added)
