"""The baselines' networks. Each maps μ to a `Member`, as the package's hypernetwork does."""

import functools
import itertools
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lrpinn.family.family import Family
from lrpinn.network.hypernetwork import EMBEDDING_LAYERS, Member, fan_in_uniform, uniform
from lrpinn.network.jets import Blend, Jet, activate
from lrpinn.network.layers import Dense, Layers, LowRank
from lrpinn.physics.derivatives import Network

# Layers with a boolean for each leaf: whether training may change it.
Mask = Any

BASES = {
    "orthogonal": nn.initializers.orthogonal(),
    "he_uniform": nn.initializers.he_uniform(),
    "he_normal": nn.initializers.he_normal(),
}


class Pinn(nn.Module):
    """A multilayer perceptron that ignores μ. `hidden` counts the square layers."""

    width: int
    hidden: int = 4
    inputs: int = 2

    @nn.compact
    def __call__(self, mu: Array) -> Member:
        return Member(self.layers_for(mu), jnp.zeros(0, jnp.float32))

    def layers_for(self, mu: Array) -> Layers:
        sizes = (self.inputs, *[self.width] * (self.hidden + 1), 1)
        return tuple(self.dense(str(n), *pair) for n, pair in enumerate(itertools.pairwise(sizes)))

    def dense(self, name: str, inputs: int, outputs: int) -> Dense:
        return Dense(
            self.param(f"kernel_{name}", fan_in_uniform(inputs), (outputs, inputs)),
            self.param(f"bias_{name}", fan_in_uniform(inputs), (outputs,)),
        )


class PinnP(Pinn):
    """Takes μ as further coordinates. For one μ, their columns amount to a bias."""

    def layers_for(self, mu: Array) -> Layers:
        first = self.first(self.inputs + len(mu))
        kernel, columns = jnp.split(first.kernel, [self.inputs], axis=1)
        return (
            Dense(kernel, first.bias + (columns * mu).sum(axis=1)),
            *(self.square(str(n)) for n in range(self.hidden)),
            self.dense("last", self.width, 1),
        )

    def first(self, inputs: int) -> Dense:
        return self.dense("first", inputs, self.width)

    def square(self, name: str) -> Dense:
        return self.dense(name, self.width, self.width)


class SinePinnP(PinnP):
    """PINN-P from the start that the tuned recipe gives its sine network."""

    def first(self, inputs: int) -> Dense:
        return Dense(
            self.param("kernel_first", uniform(-1, 1), (self.width, inputs)),
            self.param("bias_first", uniform(-np.pi, np.pi), (self.width,)),
        )

    def square(self, name: str) -> Dense:
        return Dense(
            self.param(f"kernel_{name}", BASES["orthogonal"], (self.width,) * 2, jnp.float32),
            self.param(f"bias_{name}", fan_in_uniform(self.width), (self.width,)),
        )


class HyperPinn(Pinn):
    """A hypernetwork gives every weight of the PINN."""

    def layers_for(self, mu: Array) -> Layers:
        embedding = mu
        for n in range(EMBEDDING_LAYERS):
            layer = self.dense(f"embedding_{n}", len(embedding), self.width)
            embedding = jnp.tanh((layer.kernel * embedding).sum(axis=1) + layer.bias)

        # Each head starts at zero with a PINN's usual start as its bias. A default head would
        # give weights several times too large, and lose for that reason alone.
        leaves, structure = jax.tree.flatten(super().layers_for(mu))
        for n, leaf in enumerate(leaves):
            shape = (leaf.size, self.width)
            head = self.param(f"head_{n}", nn.initializers.zeros, shape, jnp.float32)
            shift = jnp.matmul(head, embedding / self.width, precision="highest")
            leaves[n] = leaf + shift.reshape(leaf.shape)
        return jax.tree.unflatten(structure, leaves)


class NaiveLowRank(Pinn):
    """Low-rank layers of one fixed rank, with random bases and no hypernetwork."""

    hidden: int = 3
    rank: int = 10
    basis: str = "orthogonal"

    def layers_for(self, mu: Array) -> Layers:
        shape = (self.width, self.rank)
        hidden = (
            LowRank(
                self.param(f"left_{n}", BASES[self.basis], shape, jnp.float32),
                jnp.ones(self.rank, jnp.float32),
                self.param(f"right_{n}", BASES[self.basis], shape, jnp.float32),
                self.param(f"bias_{n}", fan_in_uniform(self.width), (self.width,)),
            )
            for n in range(self.hidden)
        )
        first, last = (
            self.dense("first", self.inputs, self.width),
            self.dense("last", self.width, 1),
        )
        return (first, *hidden, last)


class SkippingFamily(Family):
    """PINN-R: each square layer adds its result to its input."""

    def network(self, layers: Layers) -> Network:
        def propagate(jet: Jet, blend: Blend | None = None) -> Jet:
            bent = functools.partial(activate, self.recipe.activation, blend=blend)
            jet = bent(layers[0](jet))
            for layer in layers[1:-1]:
                jet = jax.tree.map(jnp.add, jet, bent(layer(jet)))
            return layers[-1](jet)

        return propagate


@functools.partial(jax.jit, static_argnums=0)
def _initial_layers(module: Pinn, seed: int) -> Layers:
    return module.init_with_output(jax.random.PRNGKey(seed), jnp.zeros(1))[0].layers


def initial_layers(module: Pinn, seed: int) -> Layers:
    """The untrained layers of a network that ignores μ."""
    return jax.device_get(_initial_layers(module, seed))


def mask_of(layers: Layers, *, bases: bool = False, hidden_biases: bool = True) -> Mask:
    """Frees the dense layers and the diagonals, and of a low-rank layer what is asked for."""
    return tuple(
        LowRank(bases, True, bases, hidden_biases)
        if isinstance(layer, LowRank)
        else Dense(True, True)
        for layer in layers
    )


def free_entries(layers: Layers, mask: Mask, adaptive_rank: bool = False) -> Layers:
    """A mask by entry. With an adaptive rank, a zero of a diagonal and its bases stay fixed."""

    def entries(layer: Dense | LowRank, free: Dense | LowRank) -> Dense | LowRank:
        free = jax.tree.map(lambda leaf, flag: np.full(leaf.shape, flag), layer, free)
        if not (adaptive_rank and isinstance(layer, LowRank)):
            return free
        alive = np.asarray(layer.diagonal) > 0
        return LowRank(free.left & alive, free.diagonal & alive, free.right & alive, free.bias)

    return tuple(map(entries, layers, mask))


def count(free: Layers) -> int:
    return int(sum(leaf.sum() for leaf in jax.tree.leaves(free)))


def truncated(layers: Layers, rank: int) -> Layers:
    """Replaces each square layer by the leading terms of its singular value decomposition."""

    def factored(layer: Dense) -> LowRank:
        left, diagonal, right = np.linalg.svd(layer.kernel)
        return LowRank(left[:, :rank], diagonal[:rank], right[:rank].T, layer.bias)

    return (layers[0], *map(factored, layers[1:-1]), layers[-1])
