"""The series' answer as a pure JAX function of one μ and points, as `fields_at` is on the host."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Symbol
from lrpinn.geometry.cells import Cells
from lrpinn.geometry.domain import Domain
from lrpinn.geometry.mapping import held, interval_of, outer, picked, polynomial
from lrpinn.geometry.region import ROUNDINGS, material_weights
from lrpinn.reduced.factoring import Factors, factored
from lrpinn.reduced.network import ReducedNetwork
from lrpinn.solver.splines import STEP_CUBICS, Space

# A material's number is summed in digits of this many bits, which float32 adds exactly.
_DIGIT_BITS = 13
# How far a polynomial is followed beyond its cell, as a share of the cell.
_BEYOND = 0.5
# Exported bases in time of more numbers are factored, at about a tenth of this centred error.
_MOST_PLAIN, _NEGLIGIBLE = 2**17, 1e-4


def series_function(network: ReducedNetwork, exported: bool) -> Callable[[Array, Array], Array]:
    """Takes μ and points of its box (points, coordinates) to (points, the user's fields).

    One that is `exported` keeps its bases in float32, and sums them once for all points.
    """
    # JAX remembers each NumPy array in the precision that it first had. So that a function in
    # float32 cannot spoil one in float64, each precision has arrays, or views, of its own.
    built = functools.cache(lambda _: _function(_viewed(network), exported))
    return lambda mu, points: built(mu.dtype)(mu, points)


def _viewed(network: ReducedNetwork) -> ReducedNetwork:
    region_map, series, norms = jax.tree.map(
        lambda leaf: leaf.view() if isinstance(leaf, np.ndarray) else leaf,
        (network.mapped.map, network.series, network.norms),
    )
    mapped = dataclasses.replace(network.mapped, map=region_map)
    return dataclasses.replace(network, mapped=mapped, series=series, norms=norms)


def _function(network: ReducedNetwork, exported: bool) -> Callable[[Array, Array], Array]:
    mapped, bases = network.mapped, network.bases
    domain, space = mapped.region.domain, bases.space
    own = [mapped.solved.fields.index(name) for name in mapped.problem.fields]
    modes = bases.of_fields(own).reshape(-1, len(own), network.rank)
    # The splines sum to one. In float32, a level far above the spread would drown their slopes.
    levels = modes.mean(axis=0)
    units = np.abs(modes - levels).max(axis=(0, 2))
    units = np.where(units > 0, units, 1.0)
    modes = (modes - levels) / units[:, None]
    if domain.time is not None:
        modes = _as_rises(modes.reshape(len(bases.coefficients), -1)).reshape(-1, *modes.shape[1:])
    factors = _factors(network, modes, own, units) if exported else None
    modes = modes.astype(np.float32 if exported else float)
    kinds, locate = np.unique(space.cells.materials), _locator(space.cells)

    def function(mu: Array, points: Array) -> Array:
        placement = mapped.placement(mu, jnp)
        found = mapped.map.inverse(placement, list(points.T), jnp)
        for axis, stretch in enumerate(mapped.map.stretches):
            low, high = stretch.reference[[0, -1]].tolist()
            if axis in domain.periodic and axis in mapped.map.warped:
                found[axis] = low + (found[axis] - low) % (high - low)
            found[axis] = held(found[axis], low, high, jnp)
        places, kind = [found[axis] for axis in domain.space], jnp.zeros(points.shape[:1], int)
        if len(kinds) > 1:
            kind = _kind(domain, kinds, mu, placement.planes, points)
        numbers, weights = _splines(space, locate(places, kind) if places else kind, places)
        if domain.time is not None:
            nodes, shares = _nodes(bases.steps.view(), found[domain.time])
            numbers = outer(nodes * bases.coefficients.shape[1], numbers, jnp.add)
            weights = outer(shares, weights, jnp.multiply)
        diagonal = network.hypernetwork(mu, jnp)
        if factors:
            near = _expanded(factors, diagonal.astype(np.float32))[numbers]
        else:
            table = jnp.asarray(modes)
            if exported or numbers.size > len(modes):
                near = _product(table, diagonal.astype(table.dtype))[numbers]
            else:
                near = _product(table[numbers], diagonal.astype(table.dtype))
        return (weights[..., None] * near).sum(axis=1) * units + _product(levels, diagonal)

    return function


def _as_rises(nodes: np.ndarray) -> np.ndarray:
    """Each step's start, and its nodes less that. In float32 a short step would lose its slope."""
    starts = nodes[:-1:3, None]
    rises = nodes[1:].reshape(len(starts), 3, -1) - starts
    return np.concatenate([starts, rises], axis=1).reshape(-1, nodes.shape[1])


def _factors(
    network: ReducedNetwork, modes: np.ndarray, own: list[int], units: np.ndarray
) -> Factors | None:
    """None if the bases are small as they are, or would not be made much smaller."""
    domain, nodes = network.mapped.region.domain, len(modes) // network.bases.coefficients.shape[1]
    if nodes == 1 or modes.size <= _MOST_PLAIN:
        return None
    diagonals = network.series(np.vstack([network.table, domain.sample_mu(256)]))
    shares = units / network.norms.spreads(diagonals)[:, own]
    weights = (shares[:, :, None] * np.abs(diagonals)[:, None]).max(axis=0)
    negligible = min(_NEGLIGIBLE, network.tol / 10)
    found = factored(modes.reshape(nodes, -1, *weights.shape), weights, negligible)
    is_smaller = 2 * sum(part.size for part in found) < modes.size
    return Factors(*(part.astype(np.float32) for part in found)) if is_smaller else None


def _expanded(factors: Factors, diagonal: Array) -> Array:
    """The sum of the bases, as (nodes and splines, fields)."""
    found = _product(factors.core, diagonal)
    for factor in (factors.in_space, factors.in_time):
        found = jnp.tensordot(factor, found, (1, 2), precision="highest")
    return found.reshape(-1, found.shape[2])


def _product(table: Any, vector: Array) -> Array:
    return jnp.matmul(table, vector, precision="highest")


def _corners(axes: int) -> np.ndarray:
    """All choices of axes, as (axes, choices). The empty one is first."""
    return np.array(list(itertools.product((False, True), repeat=axes)), bool).T


def _kind(
    domain: Domain, kinds: np.ndarray, mu: Array, planes: list[Array], points: Array
) -> Array:
    """Each point's place among the `kinds` of material, or their count if it has none of them.

    On the boundary a test may fail by rounding. So a point that is outside takes the material of
    one just beside it, as in `Region.inward`.
    """
    steps = np.pad(2.0 * _corners(len(domain.space)) - 1, [(0, 0), (1, 0)]) * ROUNDINGS[-1]
    known = {Symbol(p.name): mu[n] for n, p in enumerate(domain.parameters)}
    for n, axis in enumerate(domain.space):
        low, high = planes[axis][0], planes[axis][-1]
        # Uneven steps, so that none runs along a diagonal edge.
        tried = points[:, axis, None] + 0.7**n * steps[n] * (high - low)
        known[Symbol(domain.coordinates[axis])] = jnp.clip(tried, low, high)
    inside, *tests = (
        jnp.broadcast_to(jnp.asarray(one, bool), tried.shape)
        for one in evaluate_all([domain.region, *domain.materials], known, domain.functions, jnp)
    )
    weights, base = material_weights(domain), 2**_DIGIT_BITS
    holds, same, carried = jnp.stack(tests, axis=-1), jnp.array(True), 0
    for shift in range(0, int(weights.max()).bit_length(), _DIGIT_BITS):
        total = carried + jnp.where(holds, (weights >> shift) % base, 0).sum(axis=-1)
        carried = total // base
        same = same & ((total - carried * base)[..., None] == (kinds >> shift) % base)
    kind = jnp.where(same, np.arange(len(kinds)), len(kinds)).min(axis=-1)
    return _best(jnp.where(inside, 0, 1), kind)


def _best(costs: Array, choices: Array) -> Array:
    """Of (points, options), the first that costs least."""
    first = jnp.argmin(costs, axis=1)[:, None] == np.arange(costs.shape[1])
    return jnp.where(first, choices, 0).sum(axis=1)


def _locator(cells: Cells) -> Callable[[list[Array], Array], Array]:
    """As `Cells.locate`, from points' places along each axis and their `_kind`.

    A point whose leaf has no cell of its material lies just beside one. So it takes the nearest
    of the cells of its own leaf and of those across that leaf's nearest faces. The tree is walked
    by the numbers of the finest grid's intervals, which no rounding can blur.
    """
    mesh, nearest = cells.mesh, _nearest_cells(cells)
    finest, leaves = [edges.view() for edges in mesh.grids[-1]], cells.places[: cells.leaves]
    roots = [
        np.searchsorted(a[1:-1], b[:-1], "right") for a, b in zip(mesh.grid, finest, strict=True)
    ]
    first, middle, last = (
        [np.searchsorted(edges, column) for edges, column in zip(finest, part.T, strict=True)]
        for part in (mesh.low, mesh.middle, mesh.high)
    )
    children = np.where(mesh.children < 0, np.arange(len(mesh.marks))[:, None], mesh.children)

    def leaf_of(intervals: list[Array]) -> Array:
        cell: Any = 0
        for edges, root, interval in zip(mesh.grid, roots, intervals, strict=True):
            cell = cell * (len(edges) - 1) + picked(root, interval, jnp)
        for _ in mesh.grids[1:]:
            child = cell * children.shape[1]
            for axis, interval in enumerate(intervals):
                child += jnp.where(interval >= picked(middle[axis], cell, jnp), 1 << axis, 0)
            cell = picked(children.ravel(), child, jnp)
        return cell

    def locate(places: list[Array], kind: Array) -> Array:
        intervals = [interval_of(*pair, jnp) for pair in zip(finest, places, strict=True)]
        leaf, tried = leaf_of(intervals), []
        for axis, crosses in enumerate(_corners(len(places))):
            below, above = (picked(one[axis], leaf, jnp) for one in (first, last))
            centre = picked(finest[axis], below, jnp) / 2 + picked(finest[axis], above, jnp) / 2
            across = jnp.where(places[axis] < centre, below - 1, above)
            across = jnp.clip(across, 0, len(finest[axis]) - 2)
            tried.append(jnp.where(crosses, across[:, None], intervals[axis][:, None]))
        found = picked(nearest.ravel(), kind[:, None] * nearest.shape[1] + leaf_of(tried), jnp)
        gaps: Any = 0
        for axis, place in enumerate(places):
            low, high = (picked(one[leaves, axis], found, jnp) for one in (mesh.low, mesh.high))
            gap = jnp.maximum(low - place[:, None], place[:, None] - high)
            gaps += jnp.maximum(gap, 0) / np.ptp(finest[axis])
        return _best(gaps, found)

    return locate


def _nearest_cells(cells: Cells) -> np.ndarray:
    """At each place in the mesh, the nearest leaf cell of each material, and then of any."""
    from scipy.spatial import KDTree

    mesh, materials = cells.mesh, cells.materials[: cells.leaves]
    if not len(mesh.grid):
        return np.zeros((1, 1), int)
    centres = (mesh.low + mesh.high) / np.array([np.ptp(edges) for edges in mesh.grid])
    groups = [np.flatnonzero(materials == kind) for kind in np.unique(materials)]
    if len(groups) > 1:
        groups.append(np.arange(len(materials)))
    return np.stack([own[KDTree(centres[cells.places[own]]).query(centres)[1]] for own in groups])


def _splines(space: Space, cell: Array, places: list[Array]) -> tuple[Array, Array]:
    """The splines that reach each point's cell and their values, as (points, splines)."""
    values, leaves = jnp.ones((*cell.shape, 1)), slice(space.cells.leaves)
    for axis, place in enumerate(places):
        low, width, interval = (
            picked(one[leaves, axis], cell, jnp)
            for one in (space.low, space.widths, space.intervals)
        )
        powers = jnp.moveaxis(jnp.asarray(space.polynomials[axis].view())[interval], -1, 0)
        values = outer(values, polynomial(list(powers), _share(place, low, width)), jnp.multiply)
    return jnp.asarray(space.numbers[leaves])[cell], values


def _nodes(steps: np.ndarray, times: Array) -> tuple[Array, Array]:
    """The rows of `_as_rises` for each time's step, and their weights, as (points, 4)."""
    sign = float(np.sign(steps[-1] - steps[0]))
    step = interval_of(sign * steps, sign * times, jnp)
    share = _share(times, picked(steps, step, jnp), picked(np.diff(steps), step, jnp))
    cubics = np.column_stack([np.eye(4)[0], STEP_CUBICS[:, 1:]])
    return 4 * step[:, None] + np.arange(4), polynomial(list(cubics), share)


def _share(place: Array, low: Array, width: Array) -> Array:
    return jnp.clip((place - low) / width, -_BEYOND, 1 + _BEYOND)[:, None]
