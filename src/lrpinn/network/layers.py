"""The weights of one member of a family, and its forward pass."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from lrpinn.network.jets import Blend, Jet, activate, add_bias, linear


class Dense(NamedTuple):
    kernel: Float[Array, "out features"]
    bias: Float[Array, " out"]

    def __call__(self, jet: Jet) -> Jet:
        return add_bias(self.bias, linear(self.kernel, jet))


class LowRank(NamedTuple):
    """A layer whose kernel is U diag(s) Vᵀ."""

    left: Float[Array, "out rank"]
    diagonal: Float[Array, " rank"]
    right: Float[Array, "features rank"]
    bias: Float[Array, " out"]

    def __call__(self, jet: Jet) -> Jet:
        projected = linear(self.right.T, jet)
        scaled = {orders: self.diagonal[:, None] * part for orders, part in projected.items()}
        return add_bias(self.bias, linear(self.left, scaled))

    def multiplied_out(self) -> Dense:
        kernel = jnp.matmul(self.left * self.diagonal, self.right.T, precision="highest")
        return Dense(kernel, self.bias)


Layers = tuple[Dense | LowRank, ...]


def multiplied_out(layers: Layers) -> Layers:
    """Forms each kernel once: above half the full rank, one product costs less than two."""
    return tuple(
        layer.multiplied_out()
        if isinstance(layer, LowRank) and 2 * layer.diagonal.shape[-1] > layer.bias.shape[-1]
        else layer
        for layer in layers
    )


def propagate(
    layers: Sequence[Dense | LowRank], activation: str, jet: Jet, blend: Blend | None = None
) -> Jet:
    """Carries a jet through the layers. The last one is linear."""
    for layer in layers[:-1]:
        jet = activate(activation, layer(jet), blend)
    last = layers[-1]
    if isinstance(last, LowRank) or len(last.bias) > 1:
        return last(jet)
    # With a single row, XLA recomputes the loss's whole gradient for each hidden unit.
    doubled = Dense(jnp.tile(last.kernel, (2, 1)), jnp.tile(last.bias, 2))
    return {orders: part[:1] for orders, part in doubled(jet).items()}


def orthogonality_defect(layers: Layers, squared: bool = True) -> Float[Array, ""]:
    """Returns the sum of ‖UᵀU − I‖ and ‖VᵀV − I‖, or of their squares, over the low-rank layers."""
    total = jnp.zeros((), jnp.float32)
    for layer in layers:
        if isinstance(layer, LowRank):
            for basis in (layer.left, layer.right):
                gram = jnp.matmul(basis.T, basis, precision="highest")
                square = jnp.sum((gram - jnp.eye(len(gram), dtype=gram.dtype)) ** 2)
                # A root has no slope at zero.
                total += square if squared else jnp.sqrt(square + 1e-30)
    return total
