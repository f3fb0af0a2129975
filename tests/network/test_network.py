import jax
import jax.numpy as jnp
import numpy as np
import pytest

from lrpinn.network.activations import sine_and_cosine
from lrpinn.network.hypernetwork import HyperLowRank
from lrpinn.network.jets import activate, closure
from lrpinn.network.layers import LowRank, orthogonality_defect
from lrpinn.network.products import MANY_POINTS, product


def member_at(mu, **changes):
    settings = {"sine": False, "orthogonal_start": True, "shift_outer_layers": False} | changes
    module = HyperLowRank(inputs=2, outputs=1, width=50, layers=3, **settings)
    return module.apply(module.init(jax.random.key(0), jnp.zeros(1)), jnp.array([mu]))


def test_fast_sine_and_cosine_are_right_to_float32():
    x = np.linspace(-200, 200, 100_001, dtype=np.float32)
    sine, cosine = sine_and_cosine(jnp.asarray(x))
    np.testing.assert_allclose(sine, np.sin(x.astype(float)), atol=4e-7)
    np.testing.assert_allclose(cosine, np.cos(x.astype(float)), atol=4e-7)


@pytest.mark.parametrize(("name", "function"), [("sine", jnp.sin), ("tanh", jnp.tanh)])
def test_jets_follow_the_chain_rule_to_the_fourth_order(name, function):
    def inner(x, y):
        return jnp.exp(0.3 * x * y) + x**3

    def derivative(f, orders):
        for axis, order in enumerate(orders):
            for _ in range(order):
                f = jax.grad(f, axis)
        return f(0.4, -0.7)

    wanted = closure([(4, 0), (2, 2)])
    found = activate(name, {o: jnp.reshape(derivative(inner, o), (1, 1)) for o in wanted})
    for orders in [(1, 0), (1, 1), (4, 0), (2, 2)]:
        right = derivative(lambda x, y: function(inner(x, y)), orders)
        np.testing.assert_allclose(found[orders][0, 0], right, rtol=2e-4, atol=1e-6)


def test_a_low_rank_layer_equals_its_dense_product():
    left, diagonal, right, bias, x = (
        np.random.default_rng(0).normal(size=shape) for shape in [(5, 3), 3, (4, 3), 5, (4, 7)]
    )
    layer = LowRank(left, diagonal, right, bias)
    expected = left @ np.diag(diagonal) @ right.T @ x + bias[:, None]
    for form in (layer, layer.multiplied_out()):
        np.testing.assert_allclose(form({(0,): x})[(0,)], expected, atol=1e-5)


def test_only_the_diagonals_depend_on_mu_and_their_rank_does_too():
    one, other = member_at(-3.0).layers, member_at(3.0).layers
    ranks = [[int((layer.diagonal > 0).sum()) for layer in layers[1:-1]] for layers in (one, other)]
    assert ranks[0] != ranks[1] and len(set(ranks[0])) > 1 and max(ranks[0]) < 50
    assert all((layer.diagonal >= 0).all() for layer in one[1:-1])
    np.testing.assert_array_equal(one[0].kernel, other[0].kernel)
    np.testing.assert_array_equal(one[1].left, other[1].left)


def test_the_defect_tells_orthogonal_bases_from_others():
    assert orthogonality_defect(member_at(0.0).layers) < 1e-6
    assert orthogonality_defect(member_at(0.0, orthogonal_start=False).layers) > 100


def test_the_unsquared_defect_adds_norms_and_has_a_slope_at_zero():
    def defect(scale):
        layer = LowRank(scale * jnp.eye(4), jnp.ones(4), jnp.eye(4), jnp.zeros(4))
        return orthogonality_defect((layer,), squared=False)

    assert defect(2.0) == pytest.approx(6)
    assert jax.grad(defect)(1.0) == 0


def test_low_rank_layers_can_go_without_biases():
    for layer in member_at(1.0, hidden_biases=False).layers[1:-1]:
        assert not layer.bias.any()
    assert member_at(1.0).layers[1].bias.all()


def test_a_product_over_many_points_has_the_derivatives_of_a_plain_one():
    generator = np.random.default_rng(0)
    factors = tuple(generator.normal(size=s).astype("f") / 5 for s in [(20, 19), (19, MANY_POINTS)])

    def first_and_second(multiply):
        gradient = jax.grad(lambda *pair: jnp.sin(multiply(*pair)).sum(), (0, 1))
        return jax.tree.leaves(jax.jvp(gradient, factors, factors))

    for found, right in zip(*map(first_and_second, (product, jnp.matmul)), strict=True):
        np.testing.assert_allclose(found, right, atol=1e-4)
