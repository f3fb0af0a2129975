"""What Phase 2 has found so far for a table of μ, and the answers that it comes to."""

from typing import Any

import numpy as np

from lrpinn.family.model import Model
from lrpinn.family.solutions import Answers, OwnWeights, ragged
from lrpinn.problem.parameters import outside
from lrpinn.solver.formulas import with_formulas
from lrpinn.verification.estimates import Judged
from lrpinn.verification.family_check import Vouched
from lrpinn.verification.network_outputs import network_outputs
from lrpinn.verification.status import Status, status_of


class Work:
    """`judged` has the full estimates, by row."""

    def __init__(self, model: Model, table: np.ndarray, weights: OwnWeights):
        self.model, self.table, self.weights = model, table, weights
        self.judged: dict[int, Judged] = {}
        count = len(table)
        self.vouched = Vouched(
            np.zeros(count, bool),
            np.zeros(count),
            *np.zeros((2, count, len(model.problem.outputs))),
        )
        self._steps = np.zeros(count, np.int32)

    def is_finite(self) -> np.ndarray:
        each = [np.isfinite(leaf).reshape(len(leaf), -1).all(axis=1) for leaf in self.weights]
        return np.all(each, axis=0)

    def take_tuned(self, rows: int | list[int] | np.ndarray, weights: Any, steps: Any) -> None:
        self._steps[rows] = steps
        for leaf, new in zip(self.weights, weights, strict=True):
            leaf[rows] = new

    def take_vouched(self, rows: np.ndarray, vouched: Vouched) -> None:
        for whole, part in zip(self.vouched, vouched, strict=True):
            whole[rows] = part

    def answers(self, tol: float | None, steps: int) -> Answers:
        passed, count = self.vouched.passed, len(self.table)
        finite, beyond = self.is_finite(), outside(self.model.problem, self.table)
        errors = np.where(passed, self.vouched.errors, np.nan)
        status = np.array([Status.UNCHECKED.value, Status.OK.value], object)[passed.astype(int)]
        means = np.array(["hypernetwork", "tuning"], object)[np.sign(self._steps)]
        messages, corrections = np.full(count, "", object), {}
        for row in {*self.judged, *np.flatnonzero(~finite)}:
            judged = self.judged.get(row)
            found = status_of(self.model.problem, judged, finite[row], beyond[row], tol, steps)
            status[row], messages[row] = found[0].value, found[1]
            errors[row] = judged.estimate.error if judged else np.nan
            if judged and (spline := judged.estimate.correction):
                corrections[row] = spline.pack()
                means[row] = "splines" if judged.estimate.replaces else means[row] + "+correction"
        outputs, output_errors = self._outputs()
        return Answers(
            table=self.table,
            weights=self.weights,
            error_estimate=errors,
            status=status,
            messages=messages,
            means=means,
            steps=self._steps,
            corrections=ragged(count, corrections),
            outputs=outputs,
            output_errors=output_errors,
            vouched=passed,
        )

    def _outputs(self) -> np.ndarray:
        """Returns the values and the errors. Where nothing was judged, they are the network's."""
        problem = self.model.problem
        both = np.full((2, len(self.table), len(problem.outputs)), np.nan)
        passed = self.vouched.passed
        both[:, passed] = self.vouched.outputs[passed], self.vouched.output_errors[passed]
        rest = np.setdiff1d(np.flatnonzero(~passed), list(self.judged))
        if problem.outputs and len(rest):
            values = network_outputs(self.model, self.weights.take(rest), self.table[rest])
            both[:, rest] = with_formulas(problem, self.table[rest], values, both[1, rest])
        for row, one in self.judged.items():
            both[:, row] = one.outputs, one.output_errors
        return both
