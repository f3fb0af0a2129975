"""The paper's network under Adam, with a start and a schedule that are set for each problem."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from experiments.paper.baselines.seam import ValueOnlyFamily
from experiments.paper.cases import Mu
from experiments.paper.sizes import Size
from experiments.paper.trial import Start, Trial
from lrpinn.family.family import Family, Params
from lrpinn.network.layers import Layers, orthogonality_defect
from lrpinn.network.products import MANY_POINTS
from lrpinn.physics import collocation
from lrpinn.training import update
from lrpinn.tuning import descent

_WARM_UP = 200
# Adam's second moment has to follow a loss whose weights change.
_ADAM = optax.scale_by_adam(b2=0.99)


class Schedule(NamedTuple):
    """Of Phase 1. The rate warms up, and then falls to zero along a cosine.

    Attributes:
        first_weight: Of the equation's loss. It rises to the paper's 1 over the second half.
    """

    updates: int
    rate: float
    first_weight: float = 1.0


@dataclasses.dataclass(frozen=True)
class Settings:
    """What one problem gets.

    Attributes:
        slopes: The first layer's weights start uniform within ± these, one for each coordinate.
        drift: Turns those units so that they travel along x at about this speed.
        value_only: Whether the periodic ends are joined as in the authors' code.
    """

    slopes: tuple[float, float]
    schedule: Schedule
    drift: float = 0.0
    value_only: bool = False
    phase2_epochs: int = 10
    phase2_rate: float = 2.5e-4


SETTINGS = {
    "convection": Settings(
        (1.5, 3), Schedule(15_000, 1e-3, 0.1), drift=35, phase2_epochs=3000, phase2_rate=2e-3
    ),
    "reaction_diffusion": Settings((1, 3), Schedule(4000, 2e-3), value_only=True),
    "helmholtz": Settings((3, 3), Schedule(24_000, 3e-3, 1e-3)),
}


class State(NamedTuple):
    step: Array
    params: Params
    adam: optax.OptState


@functools.partial(jax.jit, static_argnums=0)
def layers_at(family: Family, params: Params, mu: Array) -> Layers:
    """The hypernetwork sees μ mapped to [-1, 1]: at β = 35 its first tanh would be flat."""
    trained = update.fixed_mu(family)
    unit = 2 * (mu - trained.min()) / np.ptp(trained) - 1
    return family.module.apply(params, unit.astype(jnp.float32)).layers


def first_state(family: Family, settings: Settings, seed: int) -> State:
    """Each first unit turns at a random point of the domain, and the diagonals start near 1."""
    weights = jax.device_get(update.initial_state(family, update.seed_key(seed)).params["params"])
    recipe, random = family.recipe, np.random.default_rng(seed)
    (low,), (high,) = family.formulation.problem.box(update.fixed_mu(family)[:1])
    kernel = random.uniform(-1, 1, (recipe.width, 2)) * settings.slopes
    kernel[:, 1] -= settings.drift * kernel[:, 0]
    weights["first_kernel"] = np.float32(kernel)
    weights["first_bias"] = np.float32(-(kernel * random.uniform(low, high, kernel.shape)).sum(1))
    for n in range(recipe.layers):
        weights[f"diagonal_{n}"]["bias"] = np.ones(recipe.width, np.float32)
    params = {"params": weights}
    return State(np.int32(0), params, _ADAM.init(params))


def halves(points: collocation.Collocation) -> collocation.Collocation:
    """Stacks the even and the odd points, each filled up to where products get faster."""

    def split(block: np.ndarray) -> np.ndarray:
        count = block.shape[-1]
        order = np.argsort(np.arange(count) % 2, kind="stable")
        each = MANY_POINTS if MANY_POINTS <= count < 2 * MANY_POINTS else -(-count // 2)
        return np.stack([block[..., order[:each]], block[..., order[-each:]]])

    return jax.tree.map(split, points)


@functools.partial(jax.jit, static_argnums=0)
def advance(
    family: Family,
    schedule: Schedule,
    points: collocation.Collocation,
    state: State,
    until: int,
) -> State:
    """Each update takes one μ and one half of the points."""
    recipe, trained = family.recipe, jnp.asarray(update.fixed_mu(family))

    def loss(params: Params, step: Array) -> Array:
        # A stride keeps neighbours apart, so that Adam's momentum averages over the range.
        mu = trained[step * 4 % len(trained)]
        layers = layers_at(family, params, mu)
        half = jax.tree.map(lambda both: both[step % 2], points)
        inside, *others = (jnp.mean(r**2) for r in family.weighted_residuals(layers, mu, half))
        weight = schedule.first_weight ** jnp.minimum(2 - 2 * step / schedule.updates, 1)
        penalty = recipe.orthogonality * orthogonality_defect(layers, recipe.squared_penalty)
        return weight * inside + sum(others) + penalty

    def one_update(state: State) -> State:
        step, params, adam = state
        direction, adam = _ADAM.update(jax.grad(loss)(params, step), adam)
        cosine = (1 + jnp.cos(jnp.pi * step / schedule.updates)) / 2
        rate = jnp.float32(schedule.rate * jnp.minimum((step + 1) / _WARM_UP, 1) * cosine)
        return State(step + 1, jax.tree.map(lambda p, d: p - rate * d, params, direction), adam)

    return jax.lax.while_loop(lambda state: state.step < until, one_update, state)


def at_size(settings: Settings, size: Size) -> Settings:
    """No more updates and epochs than the `paper` recipe has at that size."""
    recipe = size.recipe("paper")
    schedule = settings.schedule._replace(updates=min(settings.schedule.updates, recipe.steps))
    epochs = min(settings.phase2_epochs, recipe.phase2_steps)
    return dataclasses.replace(settings, schedule=schedule, phase2_epochs=epochs)


def start(trial: Trial, mu: Mu, settings: Settings) -> Start:
    """Trains the family, and returns its member for μ."""
    kind = ValueOnlyFamily if settings.value_only else Family
    recipe = trial.paper(orthogonal_start=True, hidden_biases=True)
    family = trial.family(recipe, None, kind)

    def further(state: State, until: int) -> State:
        points = halves(trial.points(Start(family, (), (), 0))[0])
        return advance(family, settings.schedule, points, state, until)

    begin = functools.partial(first_state, family, settings, trial.seed)
    key = (family, settings.slopes, settings.schedule, settings.drift)
    state = trial.staged("adjusted", key, settings.schedule.updates, begin, further)
    layers = jax.device_get(layers_at(family, state.params, np.array(mu)))
    later = dataclasses.replace(recipe, phase2_learning_rate=settings.phase2_rate)
    mask = descent.trainable(layers)
    return Start(trial.family(later, None, kind), layers, mask, settings.phase2_epochs)
