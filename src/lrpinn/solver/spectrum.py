"""The lowest eigenvalues of two sparse matrices, and the count which shows that none is missing.

Arnoldi's method, shifted and inverted, finds them. It may miss a copy of a repeated one. So by
Sylvester's law of inertia, the negative pivots of K - τM say how many lie below τ, and the search
goes on among the vectors that are left until it has them all.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from lrpinn.solver.failures import NoneAdmitted, Unsolved
from lrpinn.solver.linear import Factored, Layout, negative_pivots

# Eigenvalues that are sought beyond those wanted, so as to find a gap in which to count.
_SPARE, _MOST_SEARCHES = 3, 8
# As shares of the mesh's highest eigenvalue: the shift below the range, and what rounding leaves.
_SHIFT, _ROUNDING = 1e-9, 1e-14
# Eigenvalues this near, as a share of their distance from the shift, have any mix as a mode.
EQUAL = 1e-6
# In space, counting among more unknowns than this takes longer than searching twice.
_MOST_COUNTED = 3_000


class Pencil(NamedTuple):
    """The equations are (`stiffness` - λ `mass`) u = 0, with λ counted from the range's low end.

    `balance` has a factor for each equation that makes them symmetric, if any can.
    """

    stiffness: sparse.csr_array
    mass: sparse.csr_array
    layout: Layout
    balance: np.ndarray


class Spectrum(NamedTuple):
    """Rising eigenvalues, a column of `vectors` for each, and whether the pencil is symmetric."""

    values: np.ndarray
    vectors: np.ndarray
    symmetric: bool


def lowest(pencil: Pencil, count: int, are_apart: Callable[[np.ndarray], np.ndarray]) -> Spectrum:
    """At least `count`, and all that lie with the last. `are_apart` tells that of neighbours."""
    stiffness, mass, layout, balance = pencil
    rows = abs(mass).sum(axis=1)
    if not rows.any():
        raise NoneAdmitted("There are no modes here: the unknown drops out of the equations.")
    highest = np.median(abs(stiffness).sum(axis=1)[rows > 0] / rows[rows > 0])
    # Just below the range, since a body that is free has modes at its very end.
    shift = -_SHIFT * highest
    factored = Factored(stiffness - shift * mass, layout, balance, reused=True)
    used = np.flatnonzero(abs(mass).sum(axis=0))
    loads = mass[:, used]

    def inverse(vectors: np.ndarray) -> np.ndarray:
        return np.stack([factored.solve(load) for load in (loads @ vectors).T], axis=1)

    counts = factored.is_symmetric and not (layout.iterable and len(layout.fields) > _MOST_COUNTED)
    basis, wanted, known = np.zeros((len(used), 0)), count + _SPARE, np.zeros(0)
    for search in range(_MOST_SEARCHES):
        basis = _extended(lambda x: inverse(x)[used], basis, wanted, search)
        images = inverse(basis)
        values, mixes = ritz_pairs(basis.T @ images[used])
        values = np.where(np.abs(values + shift) < _ROUNDING * highest, 0, values + shift)
        gaps = np.flatnonzero(are_apart(values.real)[count - 1 :])
        if not len(gaps):
            if basis.shape[1] == len(used):
                break
            wanted = 2 * _SPARE
            continue
        found = count + gaps[0]
        if counts:
            beyond = stiffness - values[found - 1 : found + 1].real.mean() * mass
            there = negative_pivots(beyond, layout, balance, stiffness)
            if there != found:
                there -= negative_pivots(stiffness - shift * mass, layout, balance, stiffness)
            counts = there >= found  # A mass of both signs spoils the law.
        whole = there == found if counts else _agree(values[:found], known)
        if whole or basis.shape[1] == len(used):
            if values[:count].imag.any():
                raise NoneAdmitted(
                    "Some of the lowest eigenvalues are complex, and modes must have real ones. "
                    "Take out any damping, or ask for fewer modes."
                )
            kept = slice(found + _SPARE - 1)
            return Spectrum(values.real[kept], images @ mixes[:, kept], factored.is_symmetric)
        wanted, known = max(there - found, 0) + 1 if counts else 2, values[:found]
    raise Unsolved(f"the lowest {count} modes could not all be found")


def _agree(values: np.ndarray, before: np.ndarray) -> bool:
    """Where nothing can be counted, a search among the other vectors must find no lower one."""
    return before.shape == values.shape and np.allclose(values, before, rtol=1e-7, atol=0)


def _extended(
    operator: Callable[[np.ndarray], np.ndarray], basis: np.ndarray, wanted: int, seed: int
) -> np.ndarray:
    """Adds to an invariant subspace the vectors of the largest eigenvalues that it lacks."""
    size = len(basis)
    if size < 2 * (wanted + basis.shape[1]) + 40:
        return np.eye(size)

    def deflated(vector: np.ndarray) -> np.ndarray:
        image = operator((vector - basis @ (vector @ basis))[:, None])[:, 0]
        return image - basis @ (image @ basis)

    start = deflated(np.random.default_rng(seed).normal(size=size))
    rest = linalg.LinearOperator((size, size), deflated, dtype=float)
    try:
        values, vectors = linalg.eigs(rest, wanted, which="LR", v0=start, tol=1e-10, maxiter=100)
    except linalg.ArpackError:
        raise Unsolved("the modes were not found. Raise the low end of their range") from None
    parts = [vectors.real[:, values.imag >= 0], vectors.imag[:, values.imag > 0]]
    return np.linalg.qr(np.hstack([basis, *parts]))[0]


def ritz_pairs(inverse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the inverse of a small matrix, its eigenvalues above zero in order, and real vectors."""
    nearness, mixes = np.linalg.eig(inverse)
    order = np.argsort(-nearness.real, kind="stable")
    order = order[nearness.real[order] > 1e-13 * np.abs(nearness).max()]
    values, mixes = 1 / nearness[order], mixes[:, order]
    # Rounding can make a conjugate pair of a double eigenvalue. Each then gives one part.
    mixes = np.where(values.imag < 0, mixes.imag, mixes.real)
    return np.where(np.abs(values.imag) < EQUAL * values.real, values.real, values), mixes


def parted(
    values: np.ndarray, product: np.ndarray, turn: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues, and mixes of their vectors in which repeated ones are orthogonal.

    Args:
        product: That of each two vectors.
        turn: For complex fields, the mixes that are i times the vectors. Those are no new modes.
    """
    kept: list[tuple[float, np.ndarray]] = []
    for value, mix in zip(values, np.diag(np.diag(product) ** -0.5), strict=True):
        for other in (one for own, one in kept if value - own <= EQUAL * value):
            mix = mix - other * (other @ product @ mix)
        if (size := np.sqrt(np.abs(mix @ product @ mix))) > 1e-3 or turn is None:
            kept += [(value, one / size) for one in ([mix] if turn is None else [mix, turn @ mix])]
    found, mixes = zip(*kept[:: 1 if turn is None else 2], strict=True)
    return np.array(found), np.stack(mixes, axis=1)
