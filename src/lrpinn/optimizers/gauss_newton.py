"""Damped Gauss–Newton (Levenberg–Marquardt) as an optax transformation."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

# Factors on the damping after a step that fails, and after one that succeeds.
_RAISE, _LOWER = 20, 5
# The floor is that of a step with this share of the damping.
_BOLDER = 0.01


class GaussNewtonState(NamedTuple):
    # Relative to the mean diagonal entry of JᵀJ.
    damping: Float[Array, ""]
    # The least ‖r‖² that the last step's linear model promised, over the one that it reached.
    floor: Float[Array, ""]


class _Attempt(NamedTuple):
    number: Array
    damping: Array
    step: Array
    loss: Array


def _lower_gram(rows: Float[Array, "unknowns residuals"]) -> Float[Array, "unknowns unknowns"]:
    """The blocks of A Aᵀ that reach its lower triangle, which is all that Cholesky reads."""
    # Without the barrier XLA folds a transposition into the products, at half the speed.
    rows = jax.lax.optimization_barrier(rows)
    size = 16 * math.ceil(len(rows) / 48)
    bands = [rows[start : start + size] for start in range(0, len(rows), size)]

    def block(i: int, j: int) -> Array:
        if j > i:
            return jnp.zeros((len(bands[i]), len(bands[j])), rows.dtype)
        return jnp.einsum("in,jn->ij", bands[i], bands[j], precision="highest")

    return jnp.block([[block(i, j) for j in range(len(bands))] for i in range(len(bands))])


def gauss_newton(
    initial_damping: float = 1e-6, least_damping: float = 1e-12, attempts: int = 5
) -> optax.GradientTransformationExtraArgs:
    """Returns δ = −(JᵀJ + λI)⁻¹ g, raising λ until δ lowers ‖r‖²; zero if no attempt does.

    `update` takes the gradient g = Jᵀr as its updates, and by keyword:
        jacobian: A tree like the updates whose leaves have a leading axis for the residuals.
        loss: The present ‖r‖².
        loss_after: Maps a proposed update to the ‖r‖² that it would give.

    Under `optax.masked` the Jacobian needs no leaves for what is masked out: give None there.
    """

    def init(params: Any) -> GaussNewtonState:
        return GaussNewtonState(jnp.asarray(initial_damping, float), jnp.zeros((), float))

    def update(
        updates: Any, state: GaussNewtonState, params: Any = None, **extra: Any
    ) -> tuple[Any, GaussNewtonState]:
        loss_after: Callable[[Any], Array] = extra["loss_after"]
        loss = jnp.asarray(extra["loss"])
        gradient, unravel = ravel_pytree(updates)
        columns = [leaf.reshape(len(leaf), -1) for leaf in jax.tree.leaves(extra["jacobian"])]
        # Forming JᵀJ squares the condition number, so it takes the widest float on offer.
        normal = _lower_gram(jnp.concatenate(columns, axis=1).T.astype(float))
        identity = jnp.eye(len(normal)) * jnp.trace(normal) / len(normal)

        def step_at(damping: Array) -> Array:
            factor = jax.lax.linalg.cholesky(normal + damping * identity, symmetrize_input=False)
            return -jax.scipy.linalg.cho_solve((factor, True), gradient.astype(float))

        def attempt(last: _Attempt) -> _Attempt:
            damping = last.damping * jnp.where(last.number > 0, _RAISE, 1)
            step = step_at(damping).astype(gradient.dtype)
            return _Attempt(last.number + 1, damping, step, loss_after(unravel(step)))

        def accepted(one: _Attempt) -> Array:
            # A step that is not finite fails this comparison too.
            return one.loss < loss

        none_yet = _Attempt(jnp.asarray(0), state.damping, jnp.zeros_like(gradient), loss)
        last = jax.lax.while_loop(lambda a: ~accepted(a) & (a.number < attempts), attempt, none_yet)
        slight = jnp.maximum(_BOLDER * last.damping, least_damping)
        bold = step_at(slight)
        promised = loss + bold @ gradient - slight * identity[0, 0] * bold @ bold
        state = GaussNewtonState(
            damping=jnp.clip(last.damping / _LOWER, least_damping, 1e3),
            # Where every attempt failed, the next step's damping may yet succeed.
            floor=jnp.where(accepted(last), jnp.nan_to_num(promised / last.loss), 0),
        )
        return unravel(jnp.where(accepted(last), last.step, 0)), state

    return optax.GradientTransformationExtraArgs(init, update)
