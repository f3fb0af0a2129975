"""Phase 2: tunes the diagonals and the outer layers for each μ, with all else frozen."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from lrpinn.family.family import Family
from lrpinn.family.recipe import Recipe
from lrpinn.network.layers import Dense, Layers, LowRank
from lrpinn.optimizers.gauss_newton import gauss_newton
from lrpinn.physics import collocation, residuals
from lrpinn.physics.collocation import Collocation, Counts
from lrpinn.physics.derivatives import Mu
from lrpinn.tuning.jacobian import residual_jacobian

# Gauss–Newton gives up on a μ after this many steps in a row that gain less than this share.
_PATIENCE = 3
_WORTHWHILE_GAIN = 0.08
# It also stops where the start was about as good as it gets: the loss is still above the first
# share of what it was, and even the linearised problem keeps the second share of that.
_LITTLE_GAINED, _LITTLE_PROMISED = 0.25, 0.4

Loss = Callable[[Layers], Float[Array, ""]]


class Tuned(NamedTuple):
    layers: Layers
    steps: Array
    # The loss on points that were not trained on, before and after.
    loss_before: Array
    loss_after: Array


def trainable(layers: Layers) -> Any:
    """Marks the leaves that Phase 2 may change."""
    return tuple(
        LowRank(False, True, False, False) if isinstance(layer, LowRank) else Dense(True, True)  # type: ignore[arg-type]
        for layer in layers
    )


def _masked(
    inner: optax.GradientTransformationExtraArgs, mask: Any
) -> optax.GradientTransformationExtraArgs:
    # optax.masked hands back the raw gradient of what it leaves out, so that is zeroed too.
    frozen = jax.tree.map(lambda free: not free, mask)
    return optax.chain(optax.masked(inner, mask), optax.masked(optax.set_to_zero(), frozen))


def point_counts(family: Family) -> Counts:
    """Gauss–Newton needs several residuals for each unknown, or it fits the points alone."""
    counts = family.counts
    if family.recipe.phase2_optimizer == "adam":
        return counts
    axes = len(family.formulation.frequencies)
    # Each further axis adds unknowns to the first layer, and room between the points.
    inside, on_face = (384, 1) if axes == 1 else (128 + 384 * axes, 64 * axes - 32)
    return Counts(max(inside, counts.interior), *(max(on_face, n) for n in counts[1:]))


def _frozen_weights(
    family: Family, layers: Layers, mu: Mu, points: Collocation
) -> residuals.ByTerm:
    """Weights that stay as they are at the start, and make the loss a plain sum of squares."""
    weights = residuals.weights(family.formulation, mu, points, family.sample(layers, mu, points))
    return tuple(weight / len(weight) ** 0.5 for weight in weights)


def tune(
    family: Family,
    start: Layers,
    mu: Mu,
    points: tuple[Collocation, Collocation],
    steps: Array,
    mask: Any = None,
) -> Tuned:
    """Trains one member on the first set of points, and keeps what does best on the second."""
    recipe = family.recipe
    mask = trainable(start) if mask is None else mask
    seen, unseen = ((p, _frozen_weights(family, start, mu, p)) for p in points)

    def residual(layers: Layers, on: tuple[Collocation, residuals.ByTerm] = seen) -> Array:
        return family.with_moments(
            on[0], jnp.concatenate(family.weighted_residuals(layers, mu, *on))
        )

    def loss(layers: Layers, on: tuple[Collocation, residuals.ByTerm] = seen) -> Array:
        return jnp.sum(residual(layers, on) ** 2)

    def linearised(layers: Layers) -> tuple[Array, Any]:
        found = residual_jacobian(family, layers, mu, *seen, mask)
        return jax.tree.map(functools.partial(family.with_moments, seen[0]), found)

    judge = functools.partial(loss, on=unseen)
    if recipe.phase2_optimizer == "adam":
        return _by_adam(recipe, start, mask, loss, judge, steps)
    return by_gauss_newton(recipe, start, mask, linearised, loss, judge, steps)


def _by_adam(
    recipe: Recipe, start: Layers, mask: Any, loss: Loss, judge: Loss, steps: Array
) -> Tuned:
    adam = optax.with_extra_args_support(optax.adam(recipe.phase2_learning_rate))
    optimizer, free = _masked(adam, mask), _free(recipe, start)

    def step(_: Array, carry: tuple[Layers, Any]) -> tuple[Layers, Any]:
        layers, state = carry
        updates, state = optimizer.update(_held(jax.grad(loss)(layers), free), state, layers)
        return optax.apply_updates(layers, updates), state

    def some_steps(layers: Layers, state: Any, count: Array) -> tuple[Layers, Any]:
        return jax.lax.fori_loop(0, count, step, (layers, state))

    return _keep_best(some_steps, judge, start, optimizer.init(start), steps, 50, lambda _: True)


def by_gauss_newton(
    recipe: Recipe,
    start: Layers,
    mask: Any,
    linearised: Callable[[Layers], tuple[Array, Any]],
    loss: Loss,
    judge: Loss,
    steps: Array,
) -> Tuned:
    """`linearised` gives the residuals whose squares add up to `loss`, and their Jacobian."""
    optimizer, free = _masked(gauss_newton(), mask), _free(recipe, start)

    def step(layers: Layers, state: Any, _: Array) -> tuple[Layers, Any]:
        values, jacobian = linearised(layers)
        jacobian = _held(jacobian, free)
        gradient = jax.tree.map(
            lambda leaf, part: leaf * 0 if part is None else jnp.tensordot(values, part, 1),
            layers,
            jacobian,
        )
        updates, state = optimizer.update(
            gradient,
            state,
            layers,
            jacobian=jacobian,
            loss=jnp.sum(values**2),
            loss_after=lambda proposed: loss(_moved(layers, proposed, mask)),
        )
        return optax.apply_updates(layers, updates), state

    def hopeful(search: _Search) -> Array:
        gained = search.best.loss_after < _LITTLE_GAINED * search.best.loss_before
        promised = optax.tree.get(search.state, "floor") < _LITTLE_PROMISED
        return (search.idle_rounds < _PATIENCE) & (gained | promised)

    return _keep_best(step, judge, start, optimizer.init(start), steps, 1, hopeful)


def _free(recipe: Recipe, start: Layers) -> Any:
    """The mask of optax is by leaf and fixed, so each μ's own zeros are held by this one."""
    return tuple(
        LowRank(True, layer.diagonal > 0, True, True)  # type: ignore[arg-type]
        if isinstance(layer, LowRank) and recipe.adaptive_rank
        else jax.tree.map(lambda _: True, layer)
        for layer in start
    )


def _held(tree: Any, free: Any) -> Any:
    return jax.tree.map(
        lambda ok, leaf: None if leaf is None else jnp.where(ok, leaf, 0), free, tree
    )


def _moved(layers: Layers, updates: Any, mask: Any) -> Layers:
    return jax.tree.map(
        lambda free, leaf, update: (leaf + update).astype(leaf.dtype) if free else leaf,
        mask,
        layers,
        updates,
    )


class _Search(NamedTuple):
    layers: Layers
    state: Any
    best: Tuned
    idle_rounds: Array


def _keep_best(
    train: Callable[[Layers, Any, Array], tuple[Layers, Any]],
    judge: Loss,
    start: Layers,
    state: Any,
    steps: Array,
    steps_per_round: int,
    hopeful: Callable[[_Search], Array | bool],
) -> Tuned:
    """Trains in rounds, and returns the layers that `judge` liked best, which may be `start`."""

    def going(search: _Search) -> Array:
        return (search.best.steps < steps) & hopeful(search) & jnp.isfinite(search.best.loss_before)

    def one_round(search: _Search) -> _Search:
        count = jnp.minimum(steps_per_round, steps - search.best.steps)
        layers, state = train(search.layers, search.state, count)
        score, best = judge(layers), search.best
        kept = optax.tree.where(
            score < best.loss_after, (layers, score), (best.layers, best.loss_after)
        )
        idle = jnp.where(
            score < (1 - _WORTHWHILE_GAIN) * best.loss_after, 0, search.idle_rounds + 1
        )
        return _Search(
            layers, state, Tuned(kept[0], best.steps + count, best.loss_before, kept[1]), idle
        )

    before, zero = judge(start), jnp.zeros_like(steps)
    first = _Search(start, state, Tuned(start, zero, before, before), zero)
    return jax.lax.while_loop(going, one_round, first).best


@functools.partial(jax.jit, static_argnums=0)
def draw_points(
    family: Family, key: Array, density: collocation.Density
) -> tuple[Collocation, Collocation]:
    """The points to train on and to judge on. All μ share them, so none depends on its batch."""
    draw = functools.partial(collocation.draw, family.formulation, point_counts(family))
    both = jax.vmap(draw, (0, None))(jnp.stack([key, jax.random.fold_in(key, 1)]), density)
    seen, unseen = (jax.tree.map(operator.itemgetter(n), both) for n in range(2))
    return seen, unseen
