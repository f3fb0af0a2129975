import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lrpinn
from lrpinn.physics import collocation, residuals
from lrpinn.tuning import batches, descent
from lrpinn.tuning.jacobian import residual_jacobian


def member_of(model, mu):
    """A family, one μ, its layers, two sets of points, and `tune` compiled for them."""
    family, mu = model.family, np.array(mu)
    density = collocation.uniform_density(len(model.problem.coordinates))
    with jax.enable_x64(True):
        layers = family.member(model.params, mu).layers
        points = descent.draw_points(family, jax.random.key(0), density)
    return family, mu, layers, points, jax.jit(functools.partial(descent.tune, family))


@pytest.fixture(scope="module")
def member(spring_model):
    return member_of(spring_model, [1.7, 2.4])


def test_only_live_diagonals_and_outer_layers_change(member):
    _, mu, start, points, tune = member
    with jax.enable_x64(True):
        tuned = tune(start, mu, points, 5)
    assert tuned.loss_after < tuned.loss_before
    for before, after in zip(start[1:-1], tuned.layers[1:-1], strict=True):
        for name in ("left", "right", "bias"):
            assert (
                np.asarray(getattr(before, name)).tobytes()
                == np.asarray(getattr(after, name)).tobytes()
            )
        dead = np.asarray(before.diagonal) == 0
        assert dead.any() and not np.asarray(after.diagonal)[dead].any()
        assert (before.diagonal != after.diagonal).any()
    assert all((start[n].kernel != tuned.layers[n].kernel).any() for n in (0, -1))


def test_tuning_stops_early_where_it_has_nothing_to_gain(member):
    _, mu, start, points, tune = member
    with jax.enable_x64(True):
        far = tune(start, 1.5 * mu, points, 40)
        again = tune(far.layers, 1.5 * mu, points, 40)
        assert far.steps > 3 and far.loss_after < 1e-3 * far.loss_before
        # Whether it is one step or two hangs on the CPU's rounding. Patience alone would take more.
        assert again.steps < descent._PATIENCE


def test_what_is_worse_on_unseen_points_is_not_handed_back(member):
    _, mu, start, (seen, unseen), tune = member
    # Training on one point, many times over, fits it and spoils the rest.
    crowded = seen._replace(interior=np.full(seen.interior.shape, 0.5))
    with jax.enable_x64(True):
        good = tune(start, mu, (seen, unseen), 20).layers
        tuned = tune(good, mu, (crowded, unseen), 5)
    assert tuned.steps > 0
    jax.tree.map(np.testing.assert_array_equal, tuned.layers, good)


# The heat equation's derivatives are blended, and the spring's are not.
@pytest.mark.parametrize(("name", "mu"), [("spring_model", [1.7, 2.4]), ("heat_model", [0.1, 20])])
def test_the_fast_jacobian_equals_forward_differentiation(request, name, mu):
    family, mu, layers, (points, _), _ = member_of(request.getfixturevalue(name), mu)

    @jax.jit
    def both(layers):
        weights = residuals.weights(
            family.formulation, mu, points, family.sample(layers, mu, points)
        )
        plain = jax.jacfwd(
            lambda ls: jnp.concatenate(family.weighted_residuals(ls, mu, points, weights))
        )
        fast = residual_jacobian(family, layers, mu, points, weights, descent.trainable(layers))[1]
        return fast, jax.tree.map(lambda a, b: None if b is None else a, plain(layers), fast)

    with jax.enable_x64(True):
        fast, plain = both(layers)
    for one, other in zip(jax.tree.leaves(fast), jax.tree.leaves(plain), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-4 * np.abs(np.asarray(other)).max())


@pytest.mark.filterwarnings("ignore::lrpinn.LrpinnWarning")
def test_an_answer_does_not_depend_on_its_neighbours_even_if_they_diverge(spring_model):
    alone = lrpinn.phase2(spring_model, {"omega": 1.5, "span": 2.5})
    compiled = batches.tune_batch._cache_size()
    among = lrpinn.phase2(spring_model, {"omega": [1.1, 1e200, 1.5], "span": [2, 2, 2.5]})
    assert list(among.status) == ["ok", "diverged", "ok"]
    jax.tree.map(np.testing.assert_array_equal, among[2].answers.weights, alone.answers.weights)
    assert among.error_estimate[2] == alone.error_estimate[0]
    assert batches.tune_batch._cache_size() == compiled
