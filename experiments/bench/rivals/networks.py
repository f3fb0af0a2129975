"""The plain network, and a training of a given length that serves any network."""

import time

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from experiments.paper.baselines.networks import SinePinnP
from lrpinn.family.family import Family, Params
from lrpinn.network.layers import Layers
from lrpinn.training import blocks
from lrpinn.training.pools import Pool


class Plain(SinePinnP):
    """Takes μ as further inputs. It has one output."""

    def layers_for(self, mu: Array) -> Layers:
        return jax.tree.map(lambda leaf: leaf.astype(jnp.float32), super().layers_for(mu))


def plain_like(family: Family) -> Family:
    """With the same inputs, scales, width, depth, loss and optimiser."""
    formulation, recipe = family.formulation, family.recipe
    return Family(formulation, recipe, Plain(recipe.width, recipe.layers, len(formulation.inputs)))


def train_for(seconds: float, family: Family, pool: Pool | None) -> tuple[Params, dict]:
    """Times a few steps, and then trains afresh for as many as fit. Compiling is left out."""
    start = blocks.start(family, 0)
    ends = [time.process_time() for _ in blocks.train(family, start, 0, 4 * blocks.BLOCK, pool)]
    steps = blocks.BLOCK * max(1, round(seconds / np.diff(ends).mean()))
    *_, params = (state.params for state, _ in blocks.train(family, start, 0, steps, pool))
    return params, {"steps": steps, "training": time.process_time() - ends[-1]}
