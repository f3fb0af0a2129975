"""Kinds of problem that a plain PINN gets wrong, each trained small against reference values."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lrpinn
from tests.support import SMALL, centred_errors, trained


def test_two_materials_meet_at_the_right_temperature():
    problem = lrpinn.Problem(
        fields=["T", "q"],
        equations=["q = -where(x < 0.5, 1, 10) * T_x", "q_x = 0"],
        domain={"x": [0, 1]},
        conditions={"x = 0": ["T = 0"], "x = 1": ["T = 1"]},
    )
    solutions = lrpinn.phase2(trained(problem), {})
    assert lrpinn.evaluate(solutions, {"x": [0.5]}, "T")[0, 0] == pytest.approx(10 / 11, abs=2e-3)
    assert solutions.status[0] == "ok"


def test_a_users_own_function_is_trained_on_and_estimated():
    def conductivity(temperature):
        return jnp.interp(temperature, jnp.array([-9.0, 9.0]), jnp.array([-8.0, 10.0]))

    problem = lrpinn.Problem(
        fields=["T"],
        equations=["diff(k(T) * T_x, x) = 0"],
        domain={"x": [0, 1]},
        parameters={"hot": [1, 2]},
        conditions={"x = 0": ["T = 0"], "x = 1": ["T = hot"]},
        functions={"k": conductivity},
        exact={"T": "sqrt(1 + x * (2*hot + hot^2)) - 1"},
    )
    solutions = lrpinn.phase2(trained(problem), {"hot": [1, 1.7]}, tol=1e-4)
    assert set(solutions.status) == {"ok"} and centred_errors(solutions).max() < 1e-4


def test_a_relaxation_oscillator_does_not_collapse_to_rest():
    problem = lrpinn.Problem(
        fields=["u"],
        equations=["u_tt - 2 * (1 - u^2) * u_t + u = 0"],
        domain={"t": [0, 10]},
        conditions={"t = 0": ["u = 2", "u_t = 0"]},
    )
    recipe = dataclasses.replace(SMALL, members=1, interior_points=128, steps=4000)
    times = np.linspace(0, 10, 200)
    found = lrpinn.evaluate(lrpinn.phase2(trained(problem, recipe), {}, steps=0), {"t": times})
    right = solve_ivp(
        lambda _, y: [y[1], 2 * (1 - y[0] ** 2) * y[1] - y[0]],
        (0, 10),
        [2, 0],
        t_eval=times,
        rtol=1e-9,
    )
    assert np.abs(found[0] - right.y[0]).max() < 0.05
