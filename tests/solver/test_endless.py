"""Coordinates without end, against closed forms."""

import jax
import numpy as np
import pytest

import lrpinn
from experiments import cases


def outside(equation, **changes):
    definition = {"domain": {"r": [1, "inf"]}, "conditions": {"r = 1": "u = 1", "r = inf": "u = 0"}}
    return lrpinn.Problem(fields=["u"], equations=[equation], **definition | changes)


def test_a_field_that_only_fades_is_right_far_beyond_its_window():
    solutions, r = lrpinn.solve(outside("diff(r^2 * u_r, r) = 0")), np.geomspace(2, 1e9, 40)
    assert solutions.status[0] == "ok"
    np.testing.assert_allclose(lrpinn.evaluate(solutions, {"r": r})[0], 1 / r, atol=3e-4)
    np.testing.assert_allclose(lrpinn.evaluate(solutions, {"r": r}, "u_r")[0], -(r**-2), atol=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"equation": "diff(r * u_r, r) = 0"},
        {"equation": "diff(r^2 * u_r, r) = 0", "outputs": {"all": {"integral": "u"}}},
    ],
)
def test_what_depends_on_where_the_box_ends_is_not_ok(changes):
    solutions = lrpinn.solve(outside(**changes))
    assert solutions.status[0] == "inaccurate" and "its true end" in solutions.messages[0]


def test_blasius_layer_grows_on_for_ever():
    case = cases.load("falkner")
    solutions = lrpinn.solve(case.problem, {"beta": [0, 1], "suction": [0, 1]}, tol=9e-4)
    assert set(solutions.status) == {"ok"}
    np.testing.assert_allclose(solutions.outputs["shear"], case.outputs[[0, 4], 0], rtol=1e-4)
    s = np.array([10, 1e3, 1e8])
    np.testing.assert_allclose(lrpinn.evaluate(solutions, {"s": s})[0], s - 1.2167806, rtol=1e-3)


def test_waves_that_never_die_are_refused_with_a_mend_that_works():
    with pytest.raises(lrpinn.LrpinnError, match=r"u_n = i \* k \* u"):
        outside("u_rr + 4 * u = 0")
    conditions = {"r = 1": "u = 1", "r = 5": "u_n = i * 2 * u"}
    mended = outside("u_rr + 4 * u = 0", complex=["u"], domain={"r": [1, 5]}, conditions=conditions)
    found = lrpinn.evaluate(lrpinn.solve(mended), {"r": 4})
    assert found[0, 0] == pytest.approx(np.exp(6j), abs=1e-3)


def test_an_oscillator_has_its_levels_on_the_whole_line():
    problem = lrpinn.Problem(
        fields=["u"],
        equations=["-u_xx + x^2 * u = E * u"],
        domain={"x": ["-inf", "inf"]},
        unknowns={"E": {"range": [0, 20], "modes": 3}},
        conditions={"elsewhere": ["u = 0"]},
    )
    solutions = lrpinn.solve(problem)
    assert solutions.status[0] == "ok"
    np.testing.assert_allclose(solutions.answers.outputs[0], [1, 3, 5], rtol=1e-4)


def test_a_saved_reduced_network_answers_beyond_the_window(tmp_path):
    problem = outside(
        "diff(r^2 * u_r, r) = k^2 * r^2 * u",
        parameters={"k": [0.5, 2]},
        outputs={"flux": {"value": "-u_r", "at": {"r": 1}}},
    )
    lrpinn.phase1(problem, tol=3e-3, directory=tmp_path)
    model, r = lrpinn.load_model(tmp_path), np.geomspace(1, 1e4, 30)
    solutions, right = lrpinn.phase2(model, {"k": 0.6}, tol=3e-3), np.exp(0.6 * (1 - r)) / r
    assert model.problem == problem and solutions.checked_by[0] == "family"
    assert solutions.outputs["flux"][0] == pytest.approx(1.6, rel=3e-3)
    np.testing.assert_allclose(lrpinn.evaluate(solutions, {"r": r})[0], right, atol=1e-3)
    function = jax.jit(lrpinn.as_function(model))
    np.testing.assert_allclose(function(np.array([[0.6]]), r[:, None])[0, :, 0], right, atol=2e-3)
