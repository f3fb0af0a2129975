"""Integrals, constraints and unknown numbers, against closed forms."""

import dataclasses

import numpy as np
import pytest
from scipy import special

import lrpinn
from experiments import cases
from lrpinn.verification.estimates import Trust
from tests.solver.test_weak_form import DISC, answered, posed, true_error
from tests.support import SMALL

pytestmark = pytest.mark.filterwarnings("ignore::lrpinn.LrpinnWarning")

LINE = {"domain": {"x": [0, 1]}}
ENDS = {"x = 0": ["u = 0"], "x = 1": ["u = 0"]}
NORMED = ["integral(u^2, x) = 1", "integral(u, x) > 0"]
KINDS = {
    "an integral in an equation": posed(
        "u", ["u_xx = integral(u, x) - 13"], ENDS, ["6 * x * (1 - x)"], **LINE
    ),
    "an integral in a condition": posed(
        "u",
        ["u_xx = 0"],
        {"x = 0": ["u = 1"], "x = 1": ["u = integral(u, x) + 1"]},
        ["1 + 2 * x"],
        **LINE,
    ),
    "an integral along one of two axes": posed(
        "u",
        ["u_xx + u_yy + integral(u, y) = (2 / pi - 2 * pi^2 * sin(pi * y)) * sin(pi * x)"],
        {"elsewhere": ["u = 0"]},
        ["sin(pi * x) * sin(pi * y)"],
        domain={"x": [0, 1], "y": [0, 1]},
    ),
    "integrals in time": posed(
        "u",
        ["u_t = u_xx - integral(u, x)"],
        {
            "t = 0": ["u = (2 + cos(pi * x)) / integral(2 + cos(pi * x), x)"],
            "elsewhere": ["u_n = 0"],
        },
        ["exp(-t) + cos(pi * x) * exp(-pi^2 * t) / 2"],
        domain={"x": [0, 1], "t": [0, 0.3]},
    ),
    "a level fixed by a mean, on a shape": posed(
        "u",
        ["u_xx + u_yy = 4"],
        {"disc": ["u_n = 1.8"]},
        ["x^2 + y^2 - 0.405"],
        constraints=["integral(u, x, y) = 0"],
        **DISC,
    ),
    "an eigenvalue fixed by one more condition": posed(
        "u",
        ["u_xx + k^2 * u = 0"],
        {"x = 0": ["u = 0", "u_x = 1"], "x = 1": ["u = 0"]},
        ["sin(2 * pi * x) / (2 * pi)"],
        unknowns={"k": [5, 8]},
        **LINE,
    ),
    "an eigenvalue in tiny units": posed(
        "u",
        ["u_xx + E * 1e18 * u = 0"],
        {"elsewhere": ["u = 0"]},
        ["sqrt(2e9) * sin(pi * x * 1e9)"],
        domain={"x": [0, 1e-9]},
        unknowns={"E": [0, 30]},
        constraints=NORMED,
    ),
    "a mode that a coarse grid misplaces": posed(
        "u",
        ["-u_xx / 2 + x^2 * u / 2 = E * u"],
        {"elsewhere": ["u = 0"]},
        ["(4 * x^4 - 12 * x^2 + 3) * exp(-x^2 / 2) / sqrt(24 * sqrt(pi))"],
        domain={"x": [-8, 8]},
        unknowns={"E": [4, 5]},
        constraints=NORMED,
    ),
    "an odd mode in the interval, which the inequality rules out": posed(
        "u",
        ["u_xx + E * u = 0"],
        ENDS,
        ["sqrt(2) * sin(pi * x)"],
        unknowns={"E": [0, 50]},
        constraints=NORMED,
        **LINE,
    ),
    "the pressure that drives a given flow": posed(
        "u",
        ["u_xx = -G"],
        ENDS,
        ["12 * x * (1 - x)"],
        unknowns={"G": [0, 99]},
        constraints=["integral(u, x) = 2"],
        **LINE,
    ),
    "a clamped column that buckles": posed(
        "w",
        ["w_xxxx + P * w_xx = 0"],
        {"elsewhere": ["w = 0", "w_x = 0"]},
        ["1 - cos(2 * pi * x)"],
        unknowns={"P": [0, 60]},
        constraints=["integral(w, x) = 1"],
        **LINE,
    ),
    "a rate in time, fixed by a total": posed(
        "u",
        ["u_t = -k * u"],
        {"t = 0": ["u = 1"]},
        ["exp(-t)"],
        domain={"t": [0, 1]},
        unknowns={"k": [0, 3]},
        constraints=["integral(u, t) = 1 - exp(-1)"],
    ),
    "a constraint in place of a condition": posed(
        "p",
        ["p_x = -x * p"],
        {},
        ["exp(-x^2 / 2) / sqrt(2 * pi)"],
        domain={"x": [-7, 7]},
        constraints=["integral(p, x) = 1"],
    ),
    "the speed of a front": posed(
        "u",
        ["u_xx + c * u_x + u * (1 - u) * (u - 0.25) = 0"],
        {"x = -15": ["u = 1"], "x = 15": ["u = 0"]},
        ["1 / (1 + exp(x / sqrt(2)))"],
        domain={"x": [-15, 15]},
        unknowns={"c": [0, 2]},
        constraints=["integral(u, x) = 15"],
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_answer_meets_its_tolerance(kind):
    problem = lrpinn.Problem(**KINDS[kind])
    estimate = answered(problem).estimate
    assert estimate.within(1e-3), estimate.doubt
    assert true_error(problem, estimate.correction) < 1e-3


def test_a_drum_has_bessels_frequency():
    problem = lrpinn.Problem(
        fields=["u"],
        equations=["u_xx + u_yy + k^2 * u = 0"],
        conditions={"disc": ["u = 0"]},
        unknowns={"k": [1, 3.5]},
        constraints=["integral(u^2, x, y) = 1", "integral(u, x, y) > 0"],
        **DISC,
    )
    assert answered(problem).outputs[0] == pytest.approx(special.jn_zeros(0, 1)[0] / 0.9, 1e-4)


@pytest.mark.parametrize(
    ("interval", "constraints", "message"),
    [
        ([12, 35], NORMED, "No solution"),
        ([5, 100], NORMED, "several"),
        ([5, 15], NORMED[:1], "several"),
    ],
)
def test_an_interval_with_no_solution_or_several_is_not_answered(interval, constraints, message):
    problem = lrpinn.Problem(
        fields=["u"],
        equations=["u_xx + E * u = 0"],
        conditions=ENDS,
        unknowns={"E": interval},
        constraints=constraints,
        **LINE,
    )
    estimate = answered(problem).estimate
    assert not estimate.within(1.0)
    assert message in estimate.doubt


def test_a_double_eigenvalue_is_not_answered():
    problem = lrpinn.Problem(
        fields=["u"],
        equations=["u_xx + E * u = 0"],
        domain={"x": [0, "2 * pi"]},
        periodic=["x"],
        unknowns={"E": [0.5, 2]},
        constraints=[NORMED[0], "integral(u * (x + x^2), x) > 0"],
    )
    estimate = answered(problem).estimate
    assert estimate.trust is Trust.NO_ANSWER and not estimate.within(1.0)


def test_a_constraint_in_time_holds_at_every_time():
    heat = {
        "fields": ["u"],
        "domain": {"x": [0, 1], "t": [0, 0.2]},
        "conditions": {"t = 0": ["u = 1 + cos(pi * x)"], "elsewhere": ["u_n = 0"]},
        "constraints": ["integral(u, x) = 1"],
    }
    assert answered(lrpinn.Problem(equations=["u_t = u_xx"], **heat)).estimate.within(1e-3)
    heated = lrpinn.Problem(equations=["u_t = u_xx + where(t > 0.1, 1, 0)"], **heat)
    assert "at the time 0.1" in answered(heated).estimate.doubt


def test_a_constraint_that_cannot_be_met_is_not_answered():
    problem = lrpinn.Problem(
        fields=["u"],
        equations=["u_xx = -1"],
        conditions=ENDS,
        constraints=["integral(u, x) = 1"],
        **LINE,
    )
    assert "no freedom" in answered(problem).estimate.doubt


@pytest.fixture(scope="module")
def well():
    problem = cases.load("well").problem.to_dict() | {"outputs": {"gap": "E - F * L / 2"}}
    return lrpinn.phase1(
        lrpinn.Problem.from_dict(problem), recipe=dataclasses.replace(SMALL, steps=200)
    )


def test_an_eigenvalue_goes_through_both_phases_and_evaluate(well):
    case = cases.load("well")
    solutions = lrpinn.phase2(well, dict(zip("LF", case.table.T, strict=True)), tol=1e-4)
    assert list(solutions.status) == ["ok"] * 5
    right = case.outputs[:, 0]
    np.testing.assert_allclose(solutions.outputs["E"], right, rtol=1e-4)
    np.testing.assert_allclose(
        solutions.outputs["gap"], right - case.table.prod(axis=1) / 2, atol=1e-3
    )
    found = lrpinn.evaluate(solutions, {"x": case.points[..., 0]}, "E * psi")
    np.testing.assert_allclose(found, case.outputs * case.fields[..., 0], atol=1e-2)


def test_an_eigenvalue_can_be_optimised(well):
    best = lrpinn.optimize(well, minimize="L", subject_to=["E <= 2"], fixed={"F": 0})
    assert best.status == "ok"
    assert best.parameters["L"] == pytest.approx(np.pi / 2, 5e-3)


def test_phase_1_refuses_what_cannot_be_taught():
    problem = cases.load("well").problem
    with pytest.raises(lrpinn.LrpinnError, match="teaching=True"):
        lrpinn.phase1(problem, recipe="paper")
    wide = lrpinn.Problem.from_dict(problem.to_dict() | {"unknowns": {"E": [0, 100]}})
    with pytest.raises(lrpinn.LrpinnError, match="L = 1.5.*several solutions"):
        lrpinn.phase1(wide)
