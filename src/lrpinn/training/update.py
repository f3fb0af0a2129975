"""Phase 1: one compiled step that trains the bases and the hypernetwork on a batch of μ."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh
from jaxtyping import Array, Float

from lrpinn.family.family import Family, Params
from lrpinn.family.recipe import Recipe
from lrpinn.geometry.sampling import spread_evenly
from lrpinn.network.hypernetwork import Member
from lrpinn.network.layers import Layers, multiplied_out, orthogonality_defect
from lrpinn.physics import collocation
from lrpinn.runtime import devices
from lrpinn.training import pools
from lrpinn.training.pace import Pace, change, optimizer_for
from lrpinn.training.pools import Pool

# μ is drawn from a range this much wider and clipped, so that the ends are trained well.
_OVERREACH = 0.05
# A diagonal entry is pushed this far below zero, so that it stays at zero.
_GATE_MARGIN = 0.1
# Times the root of the loss, which is how the loss's own gradient falls.
_RANK_WEIGHT = 3e-3
_PROFILE_MEMORY = 0.99
# Training starts on the conditions, and takes in the equations over this share of its steps.
# Otherwise a trivial solution of the equations can capture it.
_EASING_SHARE, _FIRST_EMPHASIS = 0.3, 0.01
# What a snapshot's squared error counts for, beside the residuals. It then takes over only where
# a small residual leaves a large error; elsewhere a greater weight just adds noise.
_SNAPSHOT_WEIGHT = 2.0


class TrainingState(NamedTuple):
    step: Array
    params: Params
    optimizer: optax.OptState
    # Where along each axis the residual has lately been.
    profile: collocation.Density


def seed_key(seed: int) -> Array:
    return jax.random.PRNGKey(seed)


@functools.partial(jax.jit, static_argnums=0)
def initial_state(family: Family, key: Array) -> TrainingState:
    params = family.initial_params(key)
    profile = collocation.uniform_density(len(family.formulation.frequencies))
    optimizer = optimizer_for(family).init(params)
    return TrainingState(jnp.zeros((), jnp.int32), params, optimizer, profile)


def fixed_mu(family: Family) -> np.ndarray:
    """The μ of a recipe that trains on a fixed set: evenly spaced where there is one parameter."""
    problem, count = family.formulation.problem, family.recipe.fixed_members
    if len(problem.parameters) == 1 and count > 1:
        return problem.domain.mu_at(np.linspace(0, 1, count)[:, None])
    unit = spread_evenly(1 << count.bit_length(), len(problem.parameters))
    return problem.domain.mu_at(unit[:count])


def draw_mu(family: Family, key: Array, step: Array) -> Float[Array, "members parameters"]:
    recipe, parameters = family.recipe, family.formulation.problem.parameters
    if recipe.fixed_members:
        pool = jnp.asarray(fixed_mu(family))
        return pool[(step * recipe.members + jnp.arange(recipe.members)) % len(pool)]
    unit = collocation.lattice(key, recipe.members, len(parameters)).T
    unit = jnp.clip(unit * (1 + 2 * _OVERREACH) - _OVERREACH, 0, 1)
    return family.formulation.problem.domain.mu_at(unit, jnp)


def density_of(recipe: Recipe, profile: collocation.Density) -> collocation.Density:
    return collocation.density_from(profile) if recipe.adaptive_points else jnp.ones_like(profile)


def _member_loss(
    family: Family,
    emphasis: Array | float,
    layers: Layers,
    mu: Array,
    points: collocation.Collocation,
) -> tuple[Array, tuple[Array, Array]]:
    residuals = family.weighted_residuals(layers, mu, points)
    terms = jnp.stack([jnp.mean(residual**2) for residual in residuals])
    equations = len(family.formulation.equations)
    squares = jnp.sum(jnp.stack(residuals[:equations]) ** 2, axis=0)
    due = collocation.causal_weights(family.formulation, points, squares)
    inside = jnp.mean(due * squares if family.recipe.easing else squares)
    measured = (terms, collocation.residual_profile(points, squares))
    return emphasis * inside + terms[equations:].sum(), measured


def _guided_loss(
    family: Family, by_residuals: Callable, layers: Layers, mu: Array, given: tuple
) -> tuple[Array, tuple[Array, Array]]:
    points, snapshot, weight = given
    loss, measured = by_residuals(layers, mu, points)
    return loss + weight * pools.loss_terms(family, layers, mu, snapshot).sum(), measured


def _pooled_loss(
    family: Family, profile: Array, layers: Layers, mu: Array, points: Any
) -> tuple[Array, tuple[Array, Array]]:
    terms = pools.loss_terms(family, layers, mu, points)
    return terms.sum(), (terms, profile)


def _orthogonality_penalty(recipe: Recipe, member: Member, loss: Array) -> Array:
    penalty = recipe.orthogonality * orthogonality_defect(member.layers, recipe.squared_penalty)
    # A relative weight keeps its share of a loss that falls by six decades.
    return penalty * loss if recipe.relative_penalty else penalty


def _rank_gradient(gates: Float[Array, " entries"], spared: Array, loss: Array) -> Array:
    """Pushes a share of the diagonal entries, the smallest of all layers, to zero."""
    surplus = jnp.argsort(jnp.argsort(gates)) < jnp.round(spared * len(gates))
    return _RANK_WEIGHT * jnp.sqrt(loss) * (surplus & (gates > -_GATE_MARGIN))


def _step(
    family: Family, shards: int, state: TrainingState, key: Array, pace: Pace, pool: Pool | None
) -> tuple[TrainingState, Array]:
    """One update, as one of `shards` devices makes it. Returns the state and the loss terms."""
    recipe, members = family.recipe, pools.members_of(family)
    mu_key, point_key = jax.random.split(jax.random.fold_in(key, state.step))
    # Spare places on the last devices repeat a member, and count for nothing.
    each = -(-members // shards)
    mine = jax.lax.axis_index(devices.AXIS) * each + jnp.arange(each)
    share = ((mine < members) / members).astype(jnp.float32)
    mine = jnp.minimum(mine, members - 1)
    keys = jax.random.split(point_key, members)[mine]
    keys = keys if recipe.fresh_points else jnp.broadcast_to(key, keys.shape)
    spared = jnp.full(each, 1 - recipe.rank_share, jnp.float32)
    member_loss: Callable
    points: Any
    if pool is None or isinstance(pool.points, pools.Corrected):
        mu, density = draw_mu(family, mu_key, state.step)[mine], density_of(recipe, state.profile)
        points = jax.vmap(
            lambda k: collocation.draw(family.formulation, family.counts, k, density)
        )(keys)
        eased = jnp.clip(state.step / (_EASING_SHARE * pace.steps), ~pace.afresh, 1)
        emphasis = _FIRST_EMPHASIS ** (1 - eased) if recipe.easing else 1.0
        member_loss = functools.partial(_member_loss, family, emphasis)
        if pool is not None:
            # Every other μ is a snapshot's, once there are any.
            rows = pools.rows_of(family, pool, key, state.step)[mine]
            taught = (mine % 2 == 0) & ~jnp.isnan(pool.mu[rows]).any(axis=1)
            mu, spared = (
                jnp.where(taught[:, None], pool.mu[rows], mu),
                spared + taught * pool.spared[rows],
            )
            windows = jax.vmap(functools.partial(pools.window, family, pool))(rows, keys)
            points = points, windows, _SNAPSHOT_WEIGHT * taught
            member_loss = functools.partial(_guided_loss, family, member_loss)
    else:
        rows = pools.rows_of(family, pool, key, state.step)[mine]
        mu, points = (
            pool.mu[rows],
            jax.vmap(functools.partial(pools.window, family, pool))(rows, keys),
        )
        member_loss = functools.partial(_pooled_loss, family, state.profile)
        spared += pool.spared[rows]

    def network(params: Params, mu: Array) -> tuple[Layers, Array]:
        member = family.member(params, mu)
        return multiplied_out(member.layers), member.gates

    (layers, gates), pull_back = jax.vjp(
        lambda p: jax.vmap(network, (None, 0))(p, mu), state.params
    )
    gradient_of = jax.grad(member_loss, has_aux=True)
    at_once = devices.members_at_once(4096 * recipe.width * recipe.interior_points, each)
    layer_gradients, measured = jax.lax.map(
        lambda member: gradient_of(*member),
        (layers, mu, points),
        batch_size=at_once if at_once > 1 else None,
    )
    terms, profile = jax.lax.psum(
        jax.tree.map(lambda leaf: jnp.tensordot(share, leaf, 1), measured), devices.AXIS
    )
    loss = terms.sum().astype(jnp.float32)
    gate_gradients = jax.vmap(_rank_gradient, (0, 0, None))(gates, spared, loss)
    shared_out = jax.vmap(lambda part, tree: jax.tree.map(lambda leaf: part * leaf, tree))
    (gradient,) = pull_back(shared_out(share, (layer_gradients, gate_gradients)))
    straightening = jax.grad(
        lambda p: _orthogonality_penalty(recipe, family.member(p, mu[0]), loss)
    )
    gradient = optax.tree.add(jax.lax.psum(gradient, devices.AXIS), straightening(state.params))

    less, optimizer = change(family, pace, state.step, loss, gradient, state.optimizer)
    params = optax.tree.sub(state.params, less)
    profile = profile / (profile.mean(axis=1, keepdims=True) + 1e-30)
    profile = _PROFILE_MEMORY * state.profile + (1 - _PROFILE_MEMORY) * profile
    return TrainingState(state.step + 1, params, optimizer, profile), terms


@functools.partial(jax.jit, static_argnums=(0, 1))
def advance(
    family: Family,
    mesh: Mesh,
    state: TrainingState,
    key: Array,
    until: Array,
    pace: Pace,
    pool: Pool | None = None,
) -> tuple[TrainingState, Float[Array, " terms"]]:
    """Steps up to step `until`, or until the loss is not finite. Needs float64 on.

    Returns the state and the mean of each loss term over those steps.
    """

    def run(state: TrainingState, key: Array, until: Array, pace: Pace, pool: Pool | None) -> tuple:
        def going(carry: tuple[TrainingState, Array]) -> Array:
            return (carry[0].step < until) & jnp.isfinite(carry[1]).all()

        def step(carry: tuple[TrainingState, Array]) -> tuple[TrainingState, Array]:
            after, terms = _step(family, mesh.size, carry[0], key, pace, pool)
            return after, carry[1] + terms

        zeros = jnp.zeros(len(family.formulation.labels))
        after, total = jax.lax.while_loop(going, step, (state, zeros))
        return after, total / jnp.maximum(after.step - state.step, 1)

    return devices.on_every_device(run, mesh)(state, key, until, pace, pool)
