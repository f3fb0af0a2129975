"""Points that were prepared for a fixed set of μ, and the losses on them.

On a box, a step draws its own μ and points. Snapshots and the points of a region cannot be made
inside a compiled step, so it picks among these instead.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import ZERO, Symbol, fields_in, substitute
from lrpinn.family.family import Family
from lrpinn.geometry import box
from lrpinn.network.layers import Layers
from lrpinn.physics.derivatives import DIFFERENTIATORS
from lrpinn.physics.formulation import Formulation
from lrpinn.physics.region_residuals import RegionPoints, mean_squares, region_points
from lrpinn.problem.problem import Problem
from lrpinn.runtime.threads import in_parallel
from lrpinn.training.snapshots import POINTS, Snapshot

_LEAST_POINTS, _CORRECTED_ROWS = 1024, 192


class Taught(NamedTuple):
    """The network's inputs, what it should give for them, and how much each miss counts."""

    inputs: Float[Array, "inputs points"]
    targets: Float[Array, "fields points"]
    weights: Float[Array, "fields points"]


class Corrected(NamedTuple):
    """For a network that trains on its residuals too: points, the fields there, and weights."""

    points: Float[Array, "coordinates points"]
    targets: Float[Array, "fields points"]
    weights: Float[Array, "fields points"]


Points = Taught | Corrected | RegionPoints


class Pool(NamedTuple):
    """Every array has a first axis over the μ, and a last one over points in random order.

    `spared` is the share of its rank that each μ can give up.
    """

    mu: Array
    points: Points
    spared: Array


def of_snapshots(formulation: Formulation, snapshots: Snapshot) -> Pool:
    problem = formulation.problem
    names = list(map(Symbol, problem.parameter_names + problem.coordinates))
    offsets = [substitute(one, dict.fromkeys(fields_in(one), ZERO)) for one in formulation.outputs]

    def taught(snapshot: Snapshot) -> Taught:
        values = dict(zip(names, [*snapshot.mu, *snapshot.points.T], strict=True))
        inputs, offset, size = (
            np.stack(
                np.broadcast_arrays(
                    *evaluate_all(part, values, problem.functions, np), snapshot.weights
                )[:-1]
            )
            for part in (formulation.inputs, offsets, formulation.sizes)
        )
        # A size that was fitted too large must not let a field off lightly.
        weights = snapshot.weights * np.minimum(size / snapshot.spread[:, None], 5) ** 2
        parts: list = [inputs, (snapshot.values.T - offset) / size, weights]
        return Taught(*(part.astype(np.float32) for part in parts))

    return _stacked(snapshots.mu, [taught(Snapshot(*row)) for row in zip(*snapshots, strict=True)])


def of_corrections(problem: Problem, snapshots: Snapshot | None) -> Pool:
    """Always of one size, so that all rounds share a compiled step. The newest snapshots fill it.

    Without snapshots its μ are NaN.
    """
    if snapshots is None:
        mu = problem.domain.sample_mu(0)[:1]
        points = box.scattered_points(problem.domain, mu, POINTS).mT
        targets = weights = np.zeros((1, len(problem.fields), POINTS))
        mu = mu * np.nan
    else:
        mu, points, targets = snapshots.mu, snapshots.points.mT, snapshots.values.mT
        weights = snapshots.weights[:, None] / snapshots.spread[..., None] ** 2
    rows = -1 - np.arange(_CORRECTED_ROWS) % len(mu)
    return _stacked(mu[rows], [Corrected(points[row], targets[row], weights[row]) for row in rows])


def of_regions(family: Family, table: np.ndarray) -> Pool:
    count = max(_LEAST_POINTS, 2 * family.recipe.interior_points)
    return _stacked(
        table, in_parallel(lambda mu: region_points(family.formulation, mu, count), table)
    )


def _stacked(table: np.ndarray, each: list) -> Pool:
    points = jax.tree.map(lambda *leaves: np.stack(leaves), *each)
    return Pool._make([table, points, np.zeros(len(table), np.float32)])


def members_of(family: Family) -> int:
    """A snapshot needs no derivatives, so a step can afford twice the μ."""
    return family.recipe.members * (2 if family.formulation.snapshots else 1)


def rows_of(family: Family, pool: Pool, key: Array, step: Array) -> Array:
    """The μ of a step: each once in a pass through the pool, in an order that is new each pass."""
    places = step * members_of(family) + jnp.arange(members_of(family))
    order = jax.random.permutation(
        jax.random.fold_in(key, -1 - places[0] // len(pool.mu)), len(pool.mu)
    )
    return order[places % len(pool.mu)]


def window(family: Family, pool: Pool, row: Array, key: Array) -> Points:
    """A run of one μ's points."""
    recipe, share = family.recipe, jax.random.uniform(key, dtype=jnp.float32)

    def cut(count: int, tree: object) -> object:
        def part(leaf: Array) -> Array:
            size = min(count, leaf.shape[2])
            first = (share * (leaf.shape[2] // size)).astype(row.dtype) * size
            return jax.lax.dynamic_slice(leaf, (row, 0 * row, first), (1, leaf.shape[1], size))[0]

        return jax.tree.map(part, tree)

    if not isinstance(pool.points, RegionPoints):
        return cut(recipe.interior_points, pool.points)  # type: ignore[return-value]
    counts = recipe.interior_points, *[max(recipe.initial_points, recipe.boundary_points)] * 2
    return RegionPoints(*map(cut, counts, pool.points))  # type: ignore[arg-type]


def loss_terms(family: Family, layers: Layers, mu: Array, points: Points) -> Array:
    if isinstance(points, Corrected):
        fields = family.values(layers, mu, points.points, family.formulation.outputs)
        return jnp.mean(points.weights * (fields - points.targets) ** 2, axis=1)
    network = family.network(layers)
    if isinstance(points, Taught):
        value = (0,) * len(family.formulation.problem.coordinates)
        misses = network({value: points.inputs})[value] - points.targets
        return jnp.mean(points.weights * misses**2, axis=1).astype(float)
    differentiator = DIFFERENTIATORS[family.recipe.derivatives]
    return mean_squares(family.formulation, network, mu, points, differentiator)
