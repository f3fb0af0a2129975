"""Solves one case, and compares the answer with the truth."""

import time
import warnings
from typing import NamedTuple

import numpy as np

import lrpinn
from experiments.narrow.case import Case
from experiments.narrow.kinds import KINDS
from lrpinn.solver.costs import MOST_SECONDS
from lrpinn.verification.adaptive import AdaptiveSolver
from lrpinn.verification.status import shortfall


class Result(NamedTuple):
    """`cause` is empty for an answer that is `ok`.

    Attributes:
        off: The true error of the field and of each output, over the tolerance.
        bars: The true error of each output, over its bar.
    """

    label: str
    cause: str
    off: list[float]
    bars: list[float]
    seconds: float = 0.0

    @property
    def is_wrong(self) -> bool:
        return not self.cause and not np.max(self.off) <= 3


def measured(seed: int, budget: float = MOST_SECONDS) -> Result:
    case, start = Case(seed, KINDS), time.process_time()
    label = f"{seed} {case.kind}, {', '.join(case.notes)}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lrpinn.LrpinnWarning)
            problem = lrpinn.Problem(**case.definition())
    except lrpinn.LrpinnError as error:
        return Result(label, f"Refused: {error}", [], [])
    judged = AdaptiveSolver(problem, np.zeros(0), case.tol).answer(case.tol, budget=budget)
    cause, seconds = shortfall(problem, judged, case.tol), time.process_time() - start
    if (spline := judged.estimate.correction) is None:
        return Result(label, cause, [], [], seconds)
    points, weights = case.rule({})
    placed = np.transpose(
        [case.placed(n, one) for n, one in zip(case.names, points.T, strict=True)]
    )
    found = (spline.at(placed, (0,) * len(case.names))[:, 0] - case.offset) / case.size
    right, weights = case.exact(points), weights / weights.sum()
    spread = np.sqrt(weights @ (right - weights @ right) ** 2)
    error = np.sqrt(weights @ (found - right) ** 2) / spread
    references = np.array([case.reference(output.name) for output in problem.outputs])
    gaps = np.abs(judged.outputs - references)
    off = np.append(error, gaps / np.abs(references)) / case.tol
    return Result(label, cause, off.tolist(), (gaps / judged.output_errors).tolist(), seconds)
