"""Sparse elimination in dense blocks, by the multifrontal method (Duff and Reid, 1983).

Splines give wide stencils, so most of the work lies in a few large fronts. Dense products do that
several times faster than SuperLU, and let other threads run.
"""

import collections
import itertools
from collections.abc import Callable

import numpy as np
import scipy
from scipy import sparse

# Fronts are merged until they have the first number of pivots, and along a chain, the second.
_FEW, _MANY = 64, 400
# An update is added block by block if its unknowns come in runs of about this length.
_LONG_RUN = 40
# The residual that a stable elimination leaves of a matrix with entries near one.
_STABLE = 1e-12


def eliminated(
    matrix: sparse.csr_array, nodes: np.ndarray
) -> Callable[[np.ndarray], np.ndarray] | None:
    """The inverse, or None if pivoting within each front was not enough.

    `nodes` numbers the unknowns in ascending order, alike for those that share their neighbours.
    """
    fronts = _fronts(matrix, nodes)
    order = np.argsort(fronts, kind="stable")
    try:
        factors = _factors(matrix[order][:, order], fronts[order])
    except np.linalg.LinAlgError:
        return None

    def inverse(load: np.ndarray) -> np.ndarray:
        left = load[order].astype(np.result_type(load, matrix.data))
        for own, rest, pivots, lower, _ in factors:
            left[own] = pivots @ left[own]
            left[rest] -= lower @ left[own]
        for own, rest, _, _, upper in reversed(factors):
            left[own] -= upper @ left[rest]
        found = np.empty_like(left)
        found[order] = left
        return found

    found = inverse(probe := np.cos(np.arange(len(order)) ** 2.0))
    return inverse if np.abs(matrix @ found - probe).max() < _STABLE * np.abs(found).max() else None


def _fronts(matrix: sparse.csr_array, nodes: np.ndarray) -> np.ndarray:
    """The front that eliminates each unknown. Lower numbers go first."""
    count = nodes[-1] + 1
    merging = sparse.csr_array((np.ones(len(nodes), bool), nodes, np.arange(len(nodes) + 1)))
    pattern = sparse.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr))
    graph = merging.T.tocsr() @ pattern @ merging
    graph = graph + graph.T
    # SciPy gives the minimum degree order only with factors, so these drop every entry.
    rank = scipy.sparse.linalg.spilu(
        (1e-9 * graph + sparse.eye_array(count)).tocsc(),
        drop_tol=1,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        options={"SymmetricMode": True},
    ).perm_c
    order = np.argsort(rank)
    edges = sparse.tril(graph[order][:, order], -1, "coo")
    # A spanning tree that prefers early nodes has the same elimination tree as the whole graph.
    edges.data = edges.row.astype(float)
    tree = scipy.sparse.csgraph.minimum_spanning_tree(edges).tocoo()
    pairs = np.maximum(tree.row, tree.col).tolist(), np.minimum(tree.row, tree.col).tolist()
    roots, children = list(range(count)), collections.defaultdict(list)
    for parent, child in sorted(zip(*pairs, strict=True)):
        while roots[child] != child:
            roots[child] = roots[roots[child]]
            child = roots[child]
        roots[child] = parent
        children[parent].append(child)
    fronts, sizes = list(range(count)), np.bincount(rank[nodes]).tolist()
    for parent, own in children.items():
        for child in own:
            most = _MANY if len(own) == 1 else max(_FEW / 2, _FEW - sizes[parent])
            if sizes[child] < most:
                fronts[child], sizes[parent] = parent, sizes[parent] + sizes[child]
    for node in reversed(range(count)):
        fronts[node] = fronts[fronts[node]]
    return np.array(fronts)[rank[nodes]]


def _factors(matrix: sparse.csr_array, fronts: np.ndarray) -> list[tuple]:
    """For each front: its unknowns, the later ones that it touches, and three dense blocks."""
    sides, places = (matrix, matrix.T.tocsr()), np.zeros(len(fronts), int)
    waiting: dict[int, list] = collections.defaultdict(list)
    factors = []
    for first, end in itertools.pairwise(np.flatnonzero(np.diff(fronts, prepend=-1, append=-1))):
        updates, size = waiting.pop(fronts[first], []), end - first
        spans = [slice(one.indptr[first], one.indptr[end]) for one in sides]
        touched = np.zeros(len(fronts), bool)
        for one, span in zip(sides, spans, strict=True):
            touched[one.indices[span]] = True
        for unknowns, _ in updates:
            touched[unknowns] = True
        rest = end + np.flatnonzero(touched[end:])
        places[first:end], places[rest] = np.arange(size), size + np.arange(len(rest))
        front = np.zeros((size + len(rest),) * 2, matrix.dtype)
        for one, span, view in zip(sides, spans, (front, front.T), strict=True):
            rows = np.arange(size).repeat(np.diff(one.indptr[first : end + 1]))
            later = one.indices[span] >= first
            view[rows[later], places[one.indices[span][later]]] = one.data[span][later]
        for unknowns, update in updates:
            _add(front, places[unknowns], update)
        pivots, lower = np.linalg.inv(front[:size, :size]), front[size:, :size].copy()
        upper = pivots @ front[:size, size:]
        if len(rest):
            update = lower @ upper
            waiting[fronts[rest[0]]].append(
                (rest, np.subtract(front[size:, size:], update, update))
            )
        factors.append((slice(first, end), rest, pivots, lower, upper))
    return factors


def _add(front: np.ndarray, places: np.ndarray, update: np.ndarray) -> None:
    edges = [*np.flatnonzero(np.diff(places, prepend=-2) != 1), len(places)]
    if _LONG_RUN * len(edges) > len(places):
        np.add.at(front.ravel(), (places[:, None] * len(front) + places).ravel(), update.ravel())
        return
    runs = [
        (slice(a, b), slice(places[a], places[b - 1] + 1)) for a, b in itertools.pairwise(edges)
    ]
    for (rows, onto_rows), (columns, onto_columns) in itertools.product(runs, runs):
        front[onto_rows, onto_columns] += update[rows, columns]
