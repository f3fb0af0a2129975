"""Points at which residuals are taken, in the unit cube, so that one set serves every μ."""

from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lrpinn.geometry.domain import Face
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.structure import starting_faces

BINS = 128
_UNSOLVED_LOSS = 1e-2
# Along each axis, the density of points in each of `BINS` equal bins. Its mean is one.
Density = Float[Array, "axes bins"]


class Counts(NamedTuple):
    """Numbers of points: inside, for each initial condition, and for each other condition."""

    interior: int
    initial: int
    boundary: int


class Collocation(NamedTuple):
    interior: Float[Array, "axes points"]
    # How much of the box each interior point stands for, relative to the mean.
    volume: Float[Array, " points"]
    conditions: tuple[Float[Array, "axes _"], ...]
    # Points on the lower face of each periodic axis that the loss must join.
    seams: tuple[Float[Array, "axes _"], ...]


def lattice(key: Array, count: int, dimensions: int) -> Float[Array, "dimensions count"]:
    """Returns a randomly shifted Kronecker lattice: unbiased, and far more even than chance."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / max(dimensions, 2))
    steps = np.append(ratio ** -np.arange(1, dimensions), 1 / count)[:dimensions]
    shift = jax.random.uniform(key, (dimensions, 1), jnp.float32).astype(float)
    return (np.outer(steps, np.arange(count)) + shift) % 1


def uniform_density(axes: int) -> Density:
    return jnp.ones((axes, BINS), jnp.float32)


def draw(formulation: Formulation, counts: Counts, key: Array, density: Density) -> Collocation:
    """Draws points inside the box and on the face of each condition."""
    axes = len(density)
    starts = starting_faces(formulation.problem)
    faces = [term.face for term in formulation.conditions if term.face]
    faces += [Face(axis, False) for axis in formulation.seams]
    sizes = [counts.initial if face in starts else counts.boundary for face in faces]
    sizes = sizes if axes > 1 else [1] * len(faces)
    keys = jax.random.split(key, len(faces) + 1)
    blocks = [lattice(keys[0], counts.interior, axes)]
    for face, size, face_key in zip(faces, sizes, keys[1:], strict=True):
        blocks.append(jnp.insert(lattice(face_key, size, axes - 1), face.axis, 0.5, axis=0))
    points, local_density = _warp(jnp.concatenate(blocks, axis=1), density)
    interior, *others = jnp.split(points, np.cumsum([counts.interior, *sizes])[:-1], axis=1)
    placed = tuple(
        block.at[face.axis].set(face.upper) for block, face in zip(others, faces, strict=True)
    )
    conditions = len(formulation.conditions)
    volume = 1 / jnp.prod(local_density[:, : counts.interior], axis=0)
    return Collocation(interior, volume, placed[:conditions], placed[conditions:])


def _warp(points: Array, density: Density) -> tuple[Array, Array]:
    """Maps even points to points of the given density. Returns them and the density at each."""
    mass = density.astype(points.dtype) / density.sum(axis=1, keepdims=True)
    edges = jnp.cumsum(mass, axis=1) - mass
    bins = jax.vmap(lambda e, p: jnp.searchsorted(e, p, method="scan_unrolled"))(edges, points)
    bins = jnp.clip(bins - 1, 0, BINS - 1)
    local = jnp.take_along_axis(mass, bins, axis=1)
    within = (points - jnp.take_along_axis(edges, bins, axis=1)) / local
    # An equation may be singular on a face, as T_r / r is.
    return jnp.clip((bins + within) / BINS, 1e-7, 1 - 1e-7), local * BINS


def residual_profile(points: Collocation, squares: Float[Array, " points"]) -> Density:
    """Sums the squared interior residual over each bin of each axis."""
    bins = jnp.clip((points.interior * BINS).astype(jnp.int32), 0, BINS - 1)
    mass = (squares * points.volume).astype(jnp.float32)
    return jax.vmap(lambda row: jnp.zeros(BINS, jnp.float32).at[row].add(mass))(bins)


def causal_weights(
    formulation: Formulation, points: Collocation, squares: Float[Array, " points"]
) -> Float[Array, " points"]:
    """Fades the equations out after a time at which they are still far from solved.

    What follows such a time can only settle on a wrong solution, which is then hard to leave.
    """
    weights, squares = jnp.ones_like(squares), jax.lax.stop_gradient(squares)
    for face in starting_faces(formulation.problem):
        order = jnp.argsort(points.interior[face.axis], descending=bool(face.upper))
        before = (jnp.cumsum(squares[order]) - squares[order]) / len(squares)
        weights = weights.at[order].divide((1 + before / _UNSOLVED_LOSS) ** 2)
    return weights


def density_from(profile: Any, xp: ModuleType = jnp) -> Any:
    """Spreads half of the points evenly, and half as the residual is spread."""
    size = xp.sqrt(profile) + 1e-30
    return 0.5 + 0.5 * size / size.mean(axis=1, keepdims=True)
