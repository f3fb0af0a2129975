"""A cheap look at the residual of each μ, for what lies between those that were fully estimated."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lrpinn.family.family import Family
from lrpinn.family.fields import CPU_OPTIONS, padded, shared_layers
from lrpinn.family.model import Model
from lrpinn.family.solutions import OwnWeights
from lrpinn.geometry import box
from lrpinn.geometry.region import Region
from lrpinn.network.layers import Layers
from lrpinn.physics import collocation, residuals
from lrpinn.runtime import traces
from lrpinn.runtime.threads import in_parallel

# Fixed shapes, so that any table of μ shares one compiled function.
_MU_AT_ONCE, _SIDE_BY_SIDE = 128, 8
# So few points that the check costs about as much as the answer.
_COUNTS = collocation.Counts(interior=48, initial=8, boundary=4)
# A point may fall beside a corner: so many of a taught network's residuals are cut to the next.
_WILDEST = 2


def residual_norms(
    model: Model, weights: OwnWeights, table: np.ndarray, seed: int = 0
) -> np.ndarray:
    """The size of each μ's residual, free of units, at a few dozen points that `seed` draws."""
    domain, shared = model.problem.domain, shared_layers(model)
    points = _points(model.family, seed)

    def norms(first: int) -> np.ndarray:
        rows = np.arange(first, min(first + _MU_AT_ONCE, len(table)))
        every = padded(rows, _MU_AT_ONCE)
        inside = np.ones((_MU_AT_ONCE, _COUNTS.interior), bool)
        if not box.fills_box(domain):
            placed = box.from_unit(domain, table[every], np.asarray(points.interior).T)
            inside = Region(domain, table[every, None]).contains(placed[..., list(domain.space)])
        arguments = shared, points, (weights.take(every), table[every], inside), len(rows)
        with jax.enable_x64(True):
            found = traces.call(_norms, (model.family,), *arguments, **CPU_OPTIONS)
        return np.asarray(found)[: len(rows)]

    return np.concatenate([[], *in_parallel(norms, range(0, len(table), _MU_AT_ONCE))])


@functools.lru_cache(maxsize=32)
def _points(family: Family, seed: int) -> collocation.Collocation:
    problem = family.formulation.problem
    axes, random = len(problem.coordinates), np.random.default_rng(seed)

    def spread(count: int) -> np.ndarray:
        """One point in each slice of each axis."""
        return (random.permuted(np.tile(np.arange(count), (axes, 1)), axis=1) + 0.5) / count

    faces = [term.face for term in family.formulation.conditions if problem.is_box and term.face]
    conditions = [
        spread(_COUNTS.initial if face.axis == problem.domain.time else _COUNTS.boundary)
        for face in faces
    ]
    for face, block in zip(faces, conditions, strict=True):
        block[face.axis] = face.upper
    seams = [spread(_COUNTS.boundary) for _ in family.formulation.seams]
    for axis, block in zip(family.formulation.seams, seams, strict=True):
        block[axis] = 0
    inside = spread(_COUNTS.interior), np.ones(_COUNTS.interior)
    return collocation.Collocation._make([*inside, tuple(conditions), tuple(seams)])


@functools.partial(jax.jit, static_argnums=0)
def _norms(
    family: Family, shared: Layers, points: collocation.Collocation, members: tuple, count: Array
) -> Array:
    formulation = family.formulation

    def norm(own: OwnWeights, mu: Array, inside: Array) -> Array:
        layers = own.placed_in(shared)
        if not formulation.weak:
            terms = family.weighted_residuals(layers, mu, points)
            return jnp.sqrt(sum(jnp.mean(term**2) for term in terms))
        # A network that was not trained on its residual has a wild one at corners and interfaces.
        found = residuals.inside_only(formulation, family.network(layers), mu, points)
        roots = jnp.where(inside, jnp.sqrt(jnp.abs(found)), 0)
        roots = jnp.minimum(roots, jax.lax.top_k(roots, _WILDEST + 1)[0][:, -1:])
        return (roots.sum() / jnp.maximum(inside.sum(), 1)) ** 2

    shape = _MU_AT_ONCE // _SIDE_BY_SIDE, _SIDE_BY_SIDE
    groups = jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), members)

    def fill(row: Array, norms: Array) -> Array:
        return norms.at[row].set(jax.vmap(norm)(*jax.tree.map(lambda leaf: leaf[row], groups)))

    return jax.lax.fori_loop(0, -(-count // _SIDE_BY_SIDE), fill, jnp.zeros(shape)).ravel()
