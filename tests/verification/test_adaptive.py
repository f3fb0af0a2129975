"""The adaptive solver spares a finer level where a coarser one can judge, and stays honest."""

import numpy as np

from lrpinn import Problem
from lrpinn.geometry.survey import Survey
from lrpinn.verification.adaptive import AdaptiveSolver

WAVES = "sin(k * x) * sin(k * y) * exp(x * y)"
DISC = Problem(
    fields=["u"],
    equations=[f"u_xx + u_yy = laplacian({WAVES}, x, y)"],
    domain={"x": [-1, 1], "y": [-1, 1]},
    parameters={"k": [2, 9], "r": [0.7, 0.9]},
    shapes={"disc": "x^2 + y^2 < r^2"},
    region="disc",
    conditions={"disc": [f"u = {WAVES}"]},
)


def test_a_level_between_two_others_judges_the_finer_truly():
    looked_back = 0
    for tol in (1e-3, 3e-4, 1e-4, 3e-5, 1e-5):
        solver = AdaptiveSolver(DISC, np.array([6, 0.8]), tol)
        estimate = solver.answer(tol).estimate
        x, y = solver.levels[-1].scatter.points.T
        error = solver.distance(
            lambda _, x=x, y=y: (np.sin(6 * x) * np.sin(6 * y) * np.exp(x * y))[:, None]
        )
        assert estimate.within(tol) and error < min(tol, 3 * estimate.error)
        looked_back += len(solver.levels) > 2 and solver.levels[-1].between is None
    assert looked_back


def test_a_survey_is_taken_over_only_by_the_same_region():
    first = Survey.at(DISC.domain, np.array([2, 0.8]))
    same, other = (Survey.at(DISC.domain, np.array(mu)) for mu in ([5, 0.8], [5, 0.7]))
    assert same.coarse is first.coarse and same.region.mu[0] == 5
    np.testing.assert_allclose(other.volume, np.pi * 0.7**2, rtol=1e-4)
