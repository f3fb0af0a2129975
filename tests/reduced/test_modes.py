"""Several modes at once, by the solver and by the reduced network, against closed forms."""

import numpy as np
import pytest

import lrpinn


def drum(count=4, high=20, **changes):
    """A rectangle of a by 1. Its second and third modes cross at a = 1."""
    definition = {
        "fields": ["u"],
        "equations": ["u_xx + u_yy + k^2 * u = 0"],
        "domain": {"x": [0, "a"], "y": [0, 1]},
        "parameters": {"a": [0.8, 1.25]},
        "unknowns": {"k": {"range": [0, high], "modes": count}},
        "conditions": {"elsewhere": ["u = 0"]},
    }
    return lrpinn.Problem(**definition | changes)


def wave_numbers(a, count, first=1):
    n = np.arange(first, 6)
    return np.sort(np.pi * np.hypot(n[:, None] / a, n).ravel())[:count]


def found(solutions, count):
    return np.column_stack([solutions.outputs[f"k_{n + 1}"] for n in range(count)])


@pytest.fixture(scope="module")
def drum_model(tmp_path_factory):
    run = tmp_path_factory.mktemp("drum") / "run"
    lrpinn.phase1(drum(outputs={"area": "a"}), tol=3e-3, directory=run)
    return lrpinn.load_model(run)


def test_repeated_modes_come_whole_and_orthogonal():
    solutions = lrpinn.solve(drum(6), {"a": 1})
    assert solutions.status[0] == "ok"
    np.testing.assert_allclose(found(solutions, 6)[0], wave_numbers(1, 6), rtol=1e-4)
    x, y = (np.mgrid[:20, :20].reshape(2, -1) + 0.5) / 20
    modes = np.vstack([lrpinn.evaluate(solutions, {"x": x, "y": y}, f"u_{n}") for n in range(1, 7)])
    np.testing.assert_allclose(modes @ modes.T / len(x), np.eye(6), atol=2e-3)


def test_a_free_body_keeps_its_mode_at_zero():
    solutions = lrpinn.solve(drum(3, conditions={"elsewhere": ["u_n = 0"]}), {"a": 1.2})
    assert solutions.status[0] == "ok"
    np.testing.assert_allclose(found(solutions, 3)[0], wave_numbers(1.2, 3, 0), atol=1e-3)


def test_a_range_with_too_few_modes_says_where_the_last_is():
    solutions = lrpinn.solve(drum(4, high=8), {"a": 1})
    assert solutions.status[0] != "ok"
    assert "Only 3 of the 4" in solutions.messages[0] and "8.88" in solutions.messages[0]


def test_the_reduced_network_keeps_modes_in_order_as_they_cross(drum_model):
    a = np.array([0.8, 0.97, 1, 1.03, 1.25])
    solutions = lrpinn.phase2(drum_model, {"a": a}, tol=3e-3)
    assert set(solutions.status) == {"ok"} and set(solutions.checked_by) == {"family"}
    np.testing.assert_allclose(found(solutions, 4), [wave_numbers(one, 4) for one in a], rtol=1e-3)
    second = lrpinn.evaluate(solutions, {"x": a[:, None] / 2, "y": 0.25}, "abs(u_2)")[:, 0]
    np.testing.assert_allclose(second[[1, 3]], [2 / 0.97**0.5, 0], atol=1e-2)


def test_a_design_can_be_limited_by_a_frequency(drum_model):
    design = lrpinn.optimize(drum_model, maximize="area", subject_to="k_1 >= 4.3")
    assert design.status == "ok"
    assert design.parameters["a"] == pytest.approx((4.3**2 / np.pi**2 - 1) ** -0.5, rel=2e-3)
