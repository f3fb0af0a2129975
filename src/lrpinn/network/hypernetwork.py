"""Hyper-LR-PINN (Cho et al., 2023): shared bases, and a hypernetwork that gives the diagonals."""

from collections.abc import Callable
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lrpinn.network.layers import Dense, Layers, LowRank

EMBEDDING_LAYERS = 3
# The authors' hypernetwork always takes β, ν and ρ, which sets the size of its first weights.
_AUTHORS_INPUTS = 3
Initializer = Callable[..., Array]


class Member(NamedTuple):
    """The network for one μ."""

    layers: Layers
    # The diagonals before their ReLU, in one row. Empty for a family without low-rank layers.
    gates: Float[Array, " entries"]


def uniform(low: float, high: float) -> Initializer:
    def initialize(key: Array, shape: tuple[int, ...], dtype: type = jnp.float32) -> Array:
        return jax.random.uniform(key, shape, dtype, low, high)

    return initialize


def fan_in_uniform(fan_in: int) -> Initializer:
    """The default of the paper's framework, for kernels and biases alike."""
    bound = max(fan_in, 1) ** -0.5
    return uniform(-bound, bound)


def _shuffled_ramp(share: float, scale: float) -> Initializer:
    """Evenly spaced values. `share` of them are positive, with a root mean square near `scale`."""

    def initialize(key: Array, shape: tuple[int, ...], dtype: type = jnp.float32) -> Array:
        positions = (jax.random.permutation(key, shape[0]) + 0.5) / shape[0]
        return (1.6 * scale * (1 - positions / share)).astype(dtype)

    return initialize


def _dense(features: int, name: str, kernel: Initializer, bias: Initializer) -> nn.Dense:
    return nn.Dense(features, kernel_init=kernel, bias_init=bias, precision="highest", name=name)


class HyperLowRank(nn.Module):
    """Maps μ to the layers of its network.

    Attributes:
        sine: Whether to start from weights that suit sine activations, not the paper's tanh.
        shift_outer_layers: Whether the first and last layers depend on μ too.
        hidden_biases: Whether the low-rank layers have biases.
        rank_share: With sines, what share of the diagonal entries starts above zero.
        rank: How many columns the bases have, if fewer than the width.
        first_bound: With sines, the largest weight with which the first layer starts.
    """

    inputs: int
    outputs: int
    width: int
    layers: int
    sine: bool
    orthogonal_start: bool
    shift_outer_layers: bool
    hidden_biases: bool = True
    rank_share: float = 1.0
    rank: int = 0
    first_bound: float = 1.0

    @nn.compact
    def __call__(self, mu: Float[Array, " parameters"]) -> Member:
        embedding = self._embed(mu)
        hidden, gates = zip(
            *(self._low_rank(embedding, n) for n in range(self.layers)), strict=True
        )
        first = self._outer(embedding, "first", self.inputs, self.width)
        last = self._outer(embedding, "last", self.width, self.outputs)
        if self.shift_outer_layers:
            # Lets a field grow or shrink by decades where its size was guessed wrongly.
            gain = jnp.exp(self._zero_head(embedding, "gain", self.outputs))
            last = Dense(gain[:, None] * last.kernel, gain * last.bias)
        return Member((first, *hidden, last), jnp.concatenate(gates))

    def _embed(self, mu: Array) -> Array:
        # A family of one still needs an input.
        embedding = mu if mu.size else jnp.zeros(1, mu.dtype)
        for n in range(EMBEDDING_LAYERS):
            bias = fan_in_uniform(max(len(embedding), 1 if self.sine else _AUTHORS_INPUTS))
            kernel = nn.initializers.lecun_uniform() if self.sine else bias
            embedding = jnp.tanh(_dense(self.width, f"embedding_{n}", kernel, bias)(embedding))
        return embedding

    def _low_rank(self, embedding: Array, n: int) -> tuple[LowRank, Array]:
        default, rank = fan_in_uniform(self.width), self.rank or self.width
        basis = (
            nn.initializers.orthogonal() if self.orthogonal_start else uniform(0, 1 / self.width)
        )
        kernel = bias = default
        if self.sine:
            # Fewer entries must be larger, to pass on as much.
            ramp = _shuffled_ramp(self.rank_share, (self.width / rank) ** 0.5)
            kernel, bias = nn.initializers.zeros, ramp
        gate = _dense(rank, f"diagonal_{n}", kernel, bias)(embedding)
        layer = LowRank(
            left=self.param(f"left_{n}", basis, (self.width, rank), jnp.float32),
            diagonal=nn.relu(gate),
            right=self.param(f"right_{n}", basis, (self.width, rank), jnp.float32),
            bias=self.param(f"bias_{n}", default, (self.width,), jnp.float32)
            if self.hidden_biases
            else jnp.zeros(self.width, jnp.float32),
        )
        return layer, gate

    def _outer(self, embedding: Array, name: str, inputs: int, outputs: int) -> Dense:
        kernel = bias = fan_in_uniform(inputs)
        if self.sine and name == "first":
            kernel, bias = uniform(-self.first_bound, self.first_bound), uniform(-jnp.pi, jnp.pi)
        layer = Dense(
            self.param(f"{name}_kernel", kernel, (outputs, inputs), jnp.float32),
            self.param(f"{name}_bias", bias, (outputs,), jnp.float32),
        )
        if not self.shift_outer_layers:
            return layer
        # Three axes, not a flat head, keep each one short enough for SOAP to rotate.
        shift = jnp.einsum(
            "e,eoi->oi",
            embedding,
            self.param(
                f"{name}_shift",
                nn.initializers.zeros,
                (self.width, outputs, inputs),
                jnp.float32,
            ),
            precision="highest",
        )
        bias_shift = self._zero_head(embedding, f"{name}_bias_shift", outputs)
        return Dense(layer.kernel + shift, layer.bias + bias_shift)

    def _zero_head(self, embedding: Array, name: str, features: int) -> Array:
        zeros = nn.initializers.zeros
        return _dense(features, name, zeros, zeros)(embedding)
