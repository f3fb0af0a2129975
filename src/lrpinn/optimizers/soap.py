"""SOAP: Adam in the eigenbasis of Shampoo's factors (Vyas et al., 2024)."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

# Longer axes are left unrotated: their factors would cost more than they give.
LONGEST_ROTATED_AXIS = 256


class Moments(NamedTuple):
    """What SOAP remembers of one array. The tuples have an entry for each rotated axis."""

    mean: Array
    variance: Array
    factors: tuple[Array, ...]
    bases: tuple[Array, ...]


class SoapState(NamedTuple):
    updates_made: Array
    moments: list[Moments]


def scale_by_soap(
    b1: float = 0.97, b2: float = 0.99, refresh_every: int = 10, eps: float = 1e-15
) -> optax.GradientTransformation:
    """Returns Q (m̂ / √v̂), where m̂ and v̂ are Adam's moments of Qᵀg.

    Q acts on each axis of g by the eigenvectors of the running mean of g gᵀ along that axis. They
    are tracked by a step of orthogonal iteration every `refresh_every` updates.
    """

    def init(params: Any) -> SoapState:
        stacks = _stack_by_shape(jax.tree.leaves(params))
        return SoapState(jnp.zeros((), jnp.int32), [jax.vmap(_no_moments)(s) for s in stacks])

    def direction(moments: Moments) -> Array:
        scaled = _rotate(moments.mean, moments.bases) / (jnp.sqrt(moments.variance) + eps)
        return _rotate(scaled, moments.bases, back=True)

    def update(updates: Any, state: SoapState, params: Any = None) -> tuple[Any, SoapState]:
        leaves, structure = jax.tree.flatten(updates)
        count = state.updates_made + 1
        accumulate = jax.vmap(functools.partial(_accumulate, b1=b1, b2=b2))
        moments = list(map(accumulate, state.moments, _stack_by_shape(leaves)))
        correction = (jnp.sqrt(1 - b2**count) / (1 - b1**count)).astype(jnp.float32)
        stacks = [correction * jax.vmap(direction)(m) for m in moments]
        moments = jax.lax.cond(
            count % refresh_every == 0,
            lambda: [jax.vmap(_refresh)(m) for m in moments],
            lambda: moments,
        )
        return jax.tree.unflatten(structure, _unstack(stacks, leaves)), SoapState(count, moments)

    return optax.GradientTransformation(init, update)


def _stack_by_shape(leaves: list[Array]) -> list[Array]:
    """Arrays of one shape are treated side by side, which compiles several times faster."""
    shapes = dict.fromkeys(leaf.shape for leaf in leaves)
    return [jnp.stack([leaf for leaf in leaves if leaf.shape == shape]) for shape in shapes]


def _unstack(stacks: list[Array], like: list[Array]) -> list[Array]:
    rows = {stack.shape[1:]: iter(stack) for stack in stacks}
    return [next(rows[leaf.shape]) for leaf in like]


def _rotated_axes(array: Array) -> list[int]:
    return [axis for axis, size in enumerate(array.shape) if 1 < size <= LONGEST_ROTATED_AXIS]


def _no_moments(array: Array) -> Moments:
    sizes = [array.shape[axis] for axis in _rotated_axes(array)]
    return Moments(
        jnp.zeros_like(array),
        jnp.zeros_like(array),
        tuple(jnp.zeros((size, size), array.dtype) for size in sizes),
        tuple(jnp.eye(size, dtype=array.dtype) for size in sizes),
    )


def _rotate(array: Array, bases: tuple[Array, ...], back: bool = False) -> Array:
    for axis, basis in zip(_rotated_axes(array), bases, strict=True):
        product = jnp.tensordot(array, basis, ([axis], [int(back)]), precision="highest")
        array = jnp.moveaxis(product, -1, axis)
    return array


def _accumulate(moments: Moments, gradient: Array, b1: float, b2: float) -> Moments:
    factors = []
    for axis, factor in zip(_rotated_axes(gradient), moments.factors, strict=True):
        others = [other for other in range(gradient.ndim) if other != axis]
        gram = jnp.tensordot(gradient, gradient, (others, others), precision="highest")
        factors.append(b2 * factor + (1 - b2) * gram)
    return Moments(
        b1 * moments.mean + (1 - b1) * gradient,
        b2 * moments.variance + (1 - b2) * _rotate(gradient, moments.bases) ** 2,
        tuple(factors),
        moments.bases,
    )


# On a CPU, jaxlib's QR of a batch waits for the thread pool in which it runs. As many such calls
# at once as there are cores would wait for ever.
@jax.custom_batching.sequential_vmap
def _orthonormal(columns: Array) -> Array:
    return jnp.linalg.qr(columns)[0]


def _refresh(moments: Moments) -> Moments:
    variance, bases = moments.variance, []
    for axis, factor, basis in zip(
        _rotated_axes(variance), moments.factors, moments.bases, strict=True
    ):
        # The shift keeps the basis where it is along directions that have seen no gradient.
        normalised = factor / (jnp.trace(factor) + 1e-35)
        image = jnp.matmul(normalised, basis, precision="highest") + 1e-7 * basis
        order = jnp.argsort(-jnp.sum(basis * image, axis=0))
        bases.append(_orthonormal(image[:, order]))
        # Carry the variance into the new basis, or a fast-turning basis would take huge steps.
        overlap = jnp.matmul(basis.T, bases[-1], precision="highest") ** 2
        carried = jnp.tensordot(variance, overlap, ([axis], [0]), precision="highest")
        variance = jnp.moveaxis(carried, -1, axis)
    return moments._replace(variance=variance, bases=tuple(bases))
