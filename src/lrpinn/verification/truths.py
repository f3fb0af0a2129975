"""The solver's answers on the true shape, and what they say of a reduced network's errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.family.model import Calibration, SpotCheck
from lrpinn.problem.problem import Problem
from lrpinn.reduced.network import ReducedNetwork
from lrpinn.solver.formulas import with_formulas
from lrpinn.verification.adaptive import AdaptiveSolver
from lrpinn.verification.estimates import Judged, Trust

# As shares of the tolerance: what a true solution's fields must surely be within, and what their
# likeliest error should be. That of an output may be twice as much.
_SURELY, _LIKELY = 0.8, 0.18
# The most seconds for a level: to be well within the tolerance, and to be within it at all.
_USUAL, _BUDGET = 6.0, 25.0
# A level of so few seconds costs next to nothing.
_TRIFLE = 0.015


class Truth(NamedTuple):
    """The solver's own answer on the true shape, with no map and on a mesh of its own."""

    solver: AdaptiveSolver
    judged: Judged

    @classmethod
    def at(cls, problem: Problem, mu: np.ndarray, tol: float) -> "Truth":
        solver = AdaptiveSolver(problem, mu, _SURELY * tol)

        def done(share: float) -> bool:
            likely = solver.likeliest()
            near = likely.estimate.error <= share * tol and not likely.missed(2 * share * tol).any()
            met = near and solver.own().estimate.within(_SURELY * tol)
            return met or solver.is_stuck(tol)

        solver.refine(lambda: done(_LIKELY), _USUAL)
        # Its own doubt goes into every bar, so it is made smaller where levels are cheap.
        if solver.seconds < _TRIFLE * len(solver.levels):
            solver.refine(lambda: done(_LIKELY / 4), _TRIFLE)
        # The first levels' trend is no guide, so only dear ones are spared by it.
        if not solver.refine(lambda: done(_SURELY / 2) or solver.is_far(tol), _BUDGET):
            return cls(solver, solver.failed(np.full(len(problem.outputs), np.nan)))
        is_sure = solver.own().estimate.within(tol)
        judged = solver.likeliest() if is_sure else solver.own()
        solver.close()
        return cls(solver, judged)

    @property
    def mu(self) -> np.ndarray:
        return self.solver.mu

    @property
    def points(self) -> np.ndarray:
        return self.solver.levels[-1].scatter.points

    @property
    def sizes(self) -> np.ndarray:
        """Of what each output sums. Infinite for one that has no bound, so that none is asked."""
        unbounded = np.isposinf(self.judged.output_scales)
        return np.where(unbounded, np.inf, self.solver.levels[-1].outputs.sizes)

    def distance(self, fields: np.ndarray) -> float:
        """Of other fields at its `points`."""
        return self.solver.distance(lambda _: fields)

    def misses(self, fields: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """The centred distance, and each output's over its scale, less what is this one's doubt."""
        own = self.judged
        gaps = np.sqrt(np.maximum((outputs - own.outputs) ** 2 - own.output_errors**2 / 2, 0))
        shares = np.nan_to_num(gaps / (own.output_scales + 1e-300))
        return np.append(self.distance(fields), shares)


def calibrated(
    network: ReducedNetwork, unseen: Sequence[Truth], seen: Sequence[Truth]
) -> SpotCheck:
    """`unseen` had no part in the mesh or the bases."""
    truths, problem = [*unseen, *seen], network.mapped.problem
    table = np.array([one.mu for one in truths])
    scales = np.array([one.judged.output_scales for one in truths])
    formulas = np.array([output.kind == "formula" for output in problem.outputs], bool)

    def calibration(diagonals: np.ndarray, misfits: np.ndarray, gains: np.ndarray) -> Calibration:
        outputs = network.outputs(diagonals, table)
        errors, bars = np.full(len(table), np.inf), np.full(outputs.shape, np.inf)
        for row, truth in enumerate(truths):
            own = truth.judged
            if np.isfinite(own.estimate.at_worst):
                rows, values = slice(row, row + 1), network.mapped.values
                found = network.fields(diagonals[rows], table[rows], truth.points[None], values)
                both = truth.distance(found[:, 0].T), own.estimate.at_worst
                errors[row] = np.hypot(*both) if own.estimate.trust is Trust.SETTLED else sum(both)
                bars[row] = np.hypot(outputs[row] - own.outputs, own.output_errors)
        bars = np.hypot(bars, np.nan_to_num(misfits[1:] * np.fmax(scales, network.least_scales)))
        bars = np.nan_to_num(
            with_formulas(problem, table, outputs, bars)[1], nan=np.inf, posinf=np.inf
        )
        shares = np.where(np.isinf(bars), np.inf, bars / (scales + 1e-300))
        return Calibration(
            problem.domain.unit_of(table),
            np.arange(len(table)) < len(unseen),
            np.nan_to_num(np.hypot(errors, misfits[0]), nan=np.inf, posinf=np.inf),
            bars,
            np.where(formulas, np.nan, shares),
            gains,
            np.full(len(table), np.nan),
            np.ones(1, bool),
        )

    start, tuned = network.hypernetwork(table), None
    series = calibration(start, network.misfits[0], np.ones(len(table)))
    if network.projections and problem.parameters:
        found = network.tuned(table, start)
        tuned = calibration(found.diagonals, network.misfits[1], found.sensitivity)
    best = tuned if tuned and network.tunes else series
    messages = tuple(
        "" if one.judged.estimate.within(network.tol) else one.judged.estimate.doubt
        for one in truths
    )
    return SpotCheck(table, best.errors.copy(), messages, series, tuned)
