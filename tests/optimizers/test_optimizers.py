import re

import jax
import jax.numpy as jnp
import numpy as np
import optax

from lrpinn.optimizers.gauss_newton import gauss_newton
from lrpinn.optimizers.soap import scale_by_soap


def test_soap_beats_adam_on_a_rotated_ill_conditioned_regression():
    rng = np.random.default_rng(0)
    mixing = np.linalg.qr(rng.normal(size=(8, 8)))[0] * np.logspace(0, -2, 8)
    best = rng.normal(size=(8, 8))
    batches = mixing @ rng.normal(size=(3000, 8, 16))

    def distance_after(direction):
        rate = optax.scale_by_learning_rate(optax.cosine_decay_schedule(0.02, len(batches)))
        optimizer = optax.chain(direction, rate)

        def step(carry, inputs):
            gradient = jax.grad(lambda w: jnp.mean(((w - best) @ inputs) ** 2))(carry[0])
            update, state = optimizer.update(gradient, carry[1])
            return (carry[0] + update, state), None

        start = jnp.zeros((8, 8))
        (found, _), _ = jax.lax.scan(step, (start, optimizer.init(start)), batches)
        return np.abs(found - best).max()

    assert distance_after(scale_by_soap()) < 0.02 * distance_after(optax.scale_by_adam())


def test_soap_asks_lapack_for_no_batch_since_two_at_once_hang_on_two_cores():
    soap, weights = scale_by_soap(), [jnp.ones((5, 7))] * 3
    program = jax.jit(soap.update).trace(weights, soap.init(weights))
    text = program.lower(lowering_platforms=("cpu",)).as_text()
    factored = re.findall(r"lapack_\w+.*: \(tensor<([\dx]+)xf32>", text)
    assert set(factored) == {"5x5", "7x7"}


def test_gauss_newton_solves_rosenbrock_and_never_climbs():
    def residual(p):
        return jnp.array([10 * (p[1] - p[0] ** 2), 1 - p[0]])

    optimizer = gauss_newton()

    @jax.jit
    def step(p, state):
        jacobian, values = jax.jacfwd(residual)(p), residual(p)
        update, state = optimizer.update(
            values @ jacobian,
            state,
            jacobian=jacobian,
            loss=values @ values,
            loss_after=lambda move: jnp.sum(residual(p + move) ** 2),
        )
        return p + update, state

    p = jnp.array([-1.2, 1.0])
    state, losses = optimizer.init(p), []
    for _ in range(40):
        p, state = step(p, state)
        losses.append(float(jnp.sum(residual(p) ** 2)))
    np.testing.assert_allclose(p, [1, 1], atol=1e-4)
    assert (np.diff(losses) <= 0).all()


def test_one_gauss_newton_step_solves_a_linear_problem_of_many_unknowns():
    rng = np.random.default_rng(0)
    matrix, target = rng.normal(size=(200, 70)).astype("f"), rng.normal(size=200).astype("f")
    optimizer = gauss_newton()
    step, _ = optimizer.update(
        -target @ matrix,
        optimizer.init(None),
        jacobian=matrix,
        loss=target @ target,
        loss_after=lambda move: jnp.sum((matrix @ move - target) ** 2),
    )
    np.testing.assert_allclose(step, np.linalg.lstsq(matrix, target)[0], atol=1e-4)
