"""Outputs on a box, and their error bars, against the heat equation's closed form."""

import dataclasses

import numpy as np
import pytest

import lrpinn
from lrpinn.family.family import Family, formulation_for
from lrpinn.training import blocks
from lrpinn.tuning import corrected
from lrpinn.verification import network_outputs
from tests.support import SMALL, with_outputs

ALPHA, PEAK = np.array([0.06, 0.12, 0.19]), np.array([12.0, 28.0, 20.0])
MU, RATE = {"alpha": ALPHA, "peak": PEAK}, ALPHA * np.pi**2
OUTPUTS = {
    "stored": {"integral": "T - 300", "at": {"t": 1}},
    "lost": {"integral": "-alpha * T_n", "on": "x = 0"},
    "hottest": {"maximum": "x * (1 - x) * (T - 300)", "at": {"t": 0.5}},
    "steepest": {"minimum": "T_x"},
    "probe": {"value": "T - 300", "at": {"x": "2 * alpha", "t": 0.3}},
    "average": {"mean": "T - 300"},
    "total": "stored + 2 * lost",
}
EXACT = {
    "stored": 2 * PEAK / np.pi * np.exp(-RATE),
    "lost": PEAK / np.pi * (1 - np.exp(-RATE)),
    "hottest": PEAK / 4 * np.exp(-RATE / 2),
    "steepest": -np.pi * PEAK,
    "probe": PEAK * np.sin(2 * np.pi * ALPHA) * np.exp(-0.3 * RATE),
    "average": 2 * PEAK / np.pi * (1 - np.exp(-RATE)) / RATE,
    "total": 2 * PEAK / np.pi,
}


@pytest.fixture(scope="module")
def model(heat_model):
    return with_outputs(heat_model, OUTPUTS)


@pytest.fixture(autouse=True)
def tuning_does_nothing(monkeypatch):
    """Spares its compilation, and leaves all of the work to the correction."""
    monkeypatch.setattr(corrected, "tune", lambda model, weights, *_: (weights, 0))


def misses_and_bars(solutions):
    misses = [np.abs(solutions.outputs[name] - exact) for name, exact in EXACT.items()]
    return np.array(misses), np.array([solutions.output_errors[name] for name in EXACT])


def test_all_mu_at_once_agree_with_each_on_its_own_grid(model, monkeypatch):
    together = lrpinn.phase2(model, MU, steps=0)
    monkeypatch.setattr(network_outputs, "is_whole", lambda *_: False)
    singly = lrpinn.phase2(model, MU, steps=0)
    for name, exact in EXACT.items():
        np.testing.assert_allclose(together.outputs[name], exact, rtol=0.05)
        np.testing.assert_allclose(together.outputs[name], singly.outputs[name], rtol=1e-4)
        assert np.isnan(together.output_errors[name]).all()


def test_the_bars_of_a_rough_answer_are_about_its_errors(model):
    misses, bars = misses_and_bars(lrpinn.phase2(model, MU, steps=0, tol=0.1))
    assert (misses < 3 * bars).all() and np.median(bars / misses) < 3


def test_outputs_include_the_correction_and_reach_the_tolerance(model):
    solutions = lrpinn.phase2(model, MU, steps=1, tol=1e-4)
    assert all(means.endswith("+correction") for means in solutions.means)
    misses, bars = misses_and_bars(solutions)
    assert (misses < 3 * bars).all() and (misses < 3e-4 * np.abs(list(EXACT.values()))).all()


def test_an_output_that_misses_the_tolerance_gets_work_though_the_field_is_within(model):
    rough = lrpinn.phase2(model, {"alpha": 0.19, "peak": 20}, steps=0, tol=0.1)
    tol = 1.2 * rough.error_estimate[0]
    shares = [abs(rough.output_errors[name][0] / rough.outputs[name][0]) for name in EXACT]
    assert max(shares) > tol
    solutions = lrpinn.phase2(model, rough.mu, steps=1, tol=tol)
    for name, exact in EXACT.items():
        assert solutions.outputs[name][0] == pytest.approx(exact[2], rel=tol)


def test_a_slope_that_is_infinite_in_a_corner_has_no_bound():
    # The real part of z^(1/2), whose slope at the origin is infinite.
    root = "u = sqrt((sqrt(x^2 + y^2) + x) / 2)"
    problem = lrpinn.Problem(
        fields=["u"],
        equations=["u_xx + u_yy = 0"],
        domain={"x": [0, 1], "y": [0, 1]},
        conditions={face: [root] for face in ("x = 0", "x = 1", "y = 0", "y = 1")},
        outputs={"steepest": {"maximum": "u_x^2 + u_y^2"}, "highest": {"maximum": "u"}},
    )
    # The problem is linear, so a correction mends even a network that was never trained.
    formulation = formulation_for(problem, dataclasses.replace(SMALL, shaping=False))
    state = blocks.start(Family.of(formulation, SMALL), 0)
    model = lrpinn.Model(formulation, SMALL, 0, state.params, np.asarray(state.profile), {})
    errors = lrpinn.phase2(model, {}, steps=1, tol=0.1).output_errors
    assert np.isinf(errors["steepest"][0]) and errors["highest"][0] < 0.1
