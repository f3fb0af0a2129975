import jax
import numpy as np
import pytest

import lrpinn
from lrpinn.queries.points import checked_points


@pytest.fixture(scope="module")
def springs(spring_model):
    return lrpinn.phase2(spring_model, {"omega": [1, 2], "span": [2, 3]}, steps=0)


def test_each_mu_may_have_its_own_points_and_any_expression(springs):
    t = np.linspace(0, [2, 3], 20).T
    energy = lrpinn.evaluate(springs, {"t": t}, "y_t^2 + omega^2 * y^2")
    np.testing.assert_allclose(energy, np.broadcast_to([[1], [4]], (2, 20)), rtol=0.05)


@pytest.mark.parametrize(
    ("points", "quantity", "words"),
    [
        ({"t": [2.5]}, "y", "outside the domain"),
        ({"t": [np.nan]}, "y", "NaN"),
        ({"tt": [1]}, "y", "Did you mean 't'"),
        ({}, "y", "missing"),
        ({"t": np.ones((3, 4))}, "y", "shapes"),
        ({"t": ["one"]}, "y", "real numbers"),
        ({"t": [1]}, None, "several fields"),
    ],
)
def test_a_bad_query_is_refused_with_its_cause(springs, points, quantity, words):
    with pytest.raises(lrpinn.LrpinnError, match=words):
        lrpinn.evaluate(springs, points, quantity)


def test_periodic_coordinates_wrap():
    placed = checked_points(
        lrpinn.load_problem("convection"), np.array([[30.0]]), {"x": [-1, 7], "t": 0.5}, most=10
    )
    np.testing.assert_allclose(placed[0, :, 0], [2 * np.pi - 1, 7 - 2 * np.pi])


def test_the_plain_function_differentiates_by_mu(spring_model):
    function = lrpinn.as_function(spring_model)
    slope = jax.jit(jax.grad(lambda mu: function(mu, np.array([[1.0]]))[0, 0, 0]))
    np.testing.assert_allclose(slope(np.array([[1.5, 2.5]]))[0], [-np.sin(1.5), 0], atol=0.05)
