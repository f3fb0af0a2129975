import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from lrpinn.network.layers import Dense, propagate
from lrpinn.network.products import MANY_POINTS
from lrpinn.physics import collocation, derivatives, residuals
from lrpinn.physics.formulate import formulate
from lrpinn.problem.loading import load_problem
from lrpinn.problem.problem import Problem

COUNTS = collocation.Counts(16, 8, 8)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def network_for(formulation, activation="sine"):
    rng = np.random.default_rng(0)
    widths = [len(formulation.inputs), 6, 6, len(formulation.outputs)]
    layers = [
        Dense(*(rng.normal(size=shape).astype("float32") / 2 for shape in ((out, fan), out)))
        for fan, out in zip(widths, widths[1:], strict=False)
    ]
    return functools.partial(propagate, layers, activation)


def weighted(
    problem, mu, differentiator=derivatives.by_jets, activation="sine", tuned=True, counts=COUNTS
):
    formulation = formulate(problem, scaling=tuned, exact_periodicity=tuned, shaping=tuned)

    @jax.jit
    def run(mu):
        density = collocation.uniform_density(len(problem.coordinates))
        points = collocation.draw(formulation, counts, jax.random.key(0), density)
        network = network_for(formulation, activation)
        samples = residuals.sample(formulation, network, mu, points, differentiator)
        values = residuals.residuals(formulation, mu, points, samples)
        return jax.tree.map(
            jnp.multiply, values, residuals.weights(formulation, mu, points, samples)
        )

    return np.concatenate(run(jnp.asarray(mu, float)))


@pytest.mark.parametrize(
    ("name", "mu", "activation", "tuned"),
    [("cdr", [2, 3, 4], "tanh", False), ("examples/rod.toml", [5e-5, 350], "sine", True)],
)
def test_jets_give_the_residuals_that_nested_grad_gives(name, mu, activation, tuned):
    by_jets, by_grad = (
        weighted(load_problem(name), mu, way, activation, tuned)
        for way in (derivatives.by_jets, derivatives.by_grad)
    )
    assert np.abs(by_grad).max() > 0.1
    np.testing.assert_allclose(by_jets, by_grad, rtol=1e-3, atol=2e-5)


def marching(equation):
    return Problem(
        fields=["u"],
        equations=[equation],
        domain={"x": [0, 2], "t": [0, 1]},
        parameters={"a": [1, 2]},
        conditions={"t = 0": ["u = sin(pi*x)"], "x = 0": ["u = 0"], "x = 2": ["u = 0"]},
    )


@pytest.mark.parametrize(
    ("equation", "blended"),
    [
        ("u_t + u * u_x = a * u_xx", {(0, 1), (2, 0)}),
        # Both factors vanish where x < 1.
        ("max(x - 1, 0) * (u_t - a * u_xx) = u", {(0, 1), (2, 0)}),
        ("u_t = (a + u^2) * u_xx", set()),
        # The slope by u_xx is a constant, and yet the equation is not linear in it.
        ("u_t = a * u_xx + where(u_xx > 0, 1, 0)", set()),
    ],
)
def test_blending_the_highest_derivatives_changes_no_residual(equation, blended):
    problem, counts = marching(equation), collocation.Counts(MANY_POINTS, 8, 8)
    formulation = formulate(problem, scaling=True, exact_periodicity=True, shaping=True)
    assert set(formulation.blendable) == blended
    by_jets, by_grad = (
        weighted(problem, [1.5], way, counts=counts)
        for way in (derivatives.by_jets, derivatives.by_grad)
    )
    np.testing.assert_allclose(by_jets, by_grad, rtol=1e-3, atol=2e-5 * np.abs(by_grad).max())


def rod(metre, zero, factor):
    return Problem(
        fields=["T"],
        equations=[f"{factor} * T_t = {factor} * alpha * T_xx"],
        domain={"x": [0, 0.1 * metre], "t": [0, 60]},
        parameters={"alpha": [2e-5 * metre**2, 1.2e-4 * metre**2]},
        conditions={
            "t = 0": [f"T = {zero + 50}"],
            "x = 0": [f"T = {zero + 100}"],
            f"x = {0.1 * metre}": [f"T_x = -{20 / metre} * (T - {zero + 20})"],
        },
    )


def test_the_loss_is_the_same_in_other_units():
    in_kelvin_and_metres = weighted(rod(1, 273.15, 1), [5e-5])
    in_celsius_and_millimetres = weighted(rod(1000, 0, 1e6), [50])
    np.testing.assert_allclose(in_celsius_and_millimetres, in_kelvin_and_metres, atol=1e-5)


def test_points_follow_the_density_and_their_volumes_undo_it():
    formulation = formulate(
        load_problem("helmholtz"), scaling=True, exact_periodicity=True, shaping=True
    )
    density = collocation.uniform_density(2).at[0, : collocation.BINS // 4].set(9)
    points = collocation.draw(
        formulation, collocation.Counts(4000, 8, 8), jax.random.key(0), density
    )
    assert np.mean(points.interior[0] < 0.25) == pytest.approx(0.75, abs=0.01)
    assert np.mean(points.interior[0] * points.volume) == pytest.approx(0.5, abs=0.01)
    assert (points.conditions[1][0] == 1).all()
