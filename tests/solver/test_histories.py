"""What a long history keeps between its steps must change no residual."""

import numpy as np
import pytest

import lrpinn
from experiments import cases
from lrpinn.solver.assembly import linearise, residual
from lrpinn.solver.planning import first_plan
from lrpinn.solver.stages import StageResiduals


@pytest.mark.parametrize(
    "source",
    [
        "x * sin(9 * t) * min(t, 0.4) + where(t > 0.6, x^2, 1) / (1 + t)",
        "where(x < 0.3, exp(-((t - 0.5) / 0.01)^2), 0) + t * dirac(x - 0.6)",
        "sin(x - t)",
        "u * (1 - u) * cos(t) + x * t",
    ],
)
def test_the_stages_have_the_plain_residual(source):
    problem = lrpinn.Problem(
        fields=["u"],
        equations=[f"u_t = u_xx + {source}"],
        domain={"x": [0, 1], "t": [0, 1]},
        conditions={"t = 0": "u = 0", "x = 0": "u = sin(5 * t)", "x = 1": "u_n = t^2 - u"},
    )
    system = first_plan(problem, np.zeros(0), 1e-3).discretised()
    states = np.random.default_rng(0).normal(size=(3, *system.shape))
    about = linearise(system, 0.0, states[0])
    stages = StageResiduals(system, about, 0.0, states[0])
    for times in np.linspace(1e-3, 1, 150).reshape(-1, 3):
        right = residual(system, about.stabilisation, times, states)
        np.testing.assert_allclose(stages(times, states), right, atol=1e-8)


def test_a_panel_is_followed_for_a_hundred_periods():
    case = cases.load("driven")
    solutions = lrpinn.solve(case.problem, {"f": 60, "damping": 4})
    found = lrpinn.evaluate(solutions, dict(zip("xyt", case.points[0].T, strict=True)))
    assert solutions.status[0] == "ok" and case.centred_errors(found.T, 0) < 1e-3
