"""A kernel times the values at many points, with a derivative that is fast on a CPU."""

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

# With fewer points the cost of starting an operation hides what a cleverer product saves.
MANY_POINTS = 512
_VECTOR_LANES = 16


def product(
    kernel: Float[Array, "out features"], values: Float[Array, "features points"]
) -> Float[Array, "out points"]:
    ragged = kernel.shape[1] % _VECTOR_LANES and min(kernel.shape) > _VECTOR_LANES
    points = values.shape[1]
    # An exported function does not know how many points it will get.
    many = not jax.export.is_symbolic_dim(points) and points >= MANY_POINTS
    return (_in_lanes if ragged and many else _plain)(kernel, values)


def _plain(kernel: Array, values: Array) -> Array:
    # "highest" keeps NVIDIA GPUs from rounding the factors to three digits.
    return jnp.matmul(kernel, values, precision="highest")


@jax.custom_jvp
def _in_lanes(kernel: Array, values: Array) -> Array:
    return _plain(kernel, values)


def _tangent(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """XLA forms a kernel's gradient twice as fast where its columns fill whole vectors."""
    (kernel, values), (of_kernel, of_values) = primals, tangents
    terms = [] if isinstance(of_values, SymbolicZero) else [_plain(kernel, of_values)]
    if not isinstance(of_kernel, SymbolicZero):
        whole = [len(values) - len(values) % _VECTOR_LANES]
        terms += map(_plain, jnp.split(of_kernel, whole, axis=1), jnp.split(values, whole))
    return _in_lanes(kernel, values), sum(terms[1:], terms[0])


_in_lanes.defjvp(_tangent, symbolic_zeros=True)
