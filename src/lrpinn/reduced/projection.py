"""Projects the snapshots' linear equations onto the bases.

A linear problem in time is one system over all of its steps, and is projected whole. So its
diagonal, too, comes from one small solve.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lrpinn.reduced.terms import Term
from lrpinn.solver.assembly import Linearisation, linearise, residual
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.initial import initial_state
from lrpinn.solver.integrals import assembled
from lrpinn.solver.linear import Factored
from lrpinn.solver.splines import STEP_NODES, step_weights

# The most patterns in space that bases in time may hold, and how well the tests are kept in time.
_PATTERNS, _TESTS_KEPT = 240, 1e-3
# Two entries that agree to this share differ only by rounding.
_CANCELLED = 1e-11


class Linearised(NamedTuple):
    """The sum of each matrix times that derivative in time of the coefficients is the load.

    `load` has a row for each stage in time, or one for all. `initial` has one for each matrix.
    """

    matrices: list[sparse.csr_array]
    load: np.ndarray
    balance: np.ndarray
    initial: np.ndarray
    is_half: bool = False


def linearised(
    system: Discretisation,
    coefficients: np.ndarray,
    steps: np.ndarray,
    known: Linearisation | None = None,
) -> Linearised:
    """`steps` are empty if the problem is steady."""
    form, state, times = system.form, coefficients[:1], np.zeros(())
    if len(steps):
        state = initial_state(system, steps[0], np.zeros(system.shape[2]))
        # Just short of a step's end, where a test in time may already have switched.
        stages = steps[:-1, None] + np.outer(np.diff(steps), STEP_NODES[1:] * (1 - 1e-9))
        times = stages.ravel()[: 1 if form.has_steady_data else None]
    time = steps[0] if len(steps) else 0.0
    matrices, stabilisation, balance = known or linearise(system, time, state)
    load = -residual(system, stabilisation, times if len(steps) else time, None)
    size = matrices[0].shape[0]
    return Linearised(matrices, load.reshape(-1, size), balance, state.reshape(-1, size))


def of_term(system: Discretisation, term: Term, state: np.ndarray) -> Linearised:
    """One term of steady equations. If it is only a load, it has no matrix."""
    side, size = system.boundary, state.size
    at = (side and side.at) if term.on_boundary else system.volume
    values = at.evaluate(list(term.factors.values()), 0.0, state) if at else []
    found = [(*slots, one) for slots, one in zip(term.factors, values, strict=False) if np.any(one)]
    factors = {(test, trial): one for test, trial, one in found if trial}
    loads = {test: -one for test, trial, one in found if not trial}
    matrices = assembled(at.blocks(factors), system.shape) if at and factors else []
    load = at.vector(loads, system.shape[2]) if at and loads else np.zeros(size)
    return Linearised(matrices, load.reshape(1, size), np.zeros(0), np.zeros(0))


def steady_tests(
    system: Discretisation, first: Linearised, bases: np.ndarray, units: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Test functions for bases (splines, fields, rank), and whether they are Galerkin's."""
    trials, (matrix,) = bases.reshape(-1, bases.shape[2]), first.matrices
    tests = (bases * first.balance[:, None]).reshape(trials.shape)
    # Galerkin's projection is the best for an energy, and unstable for a flow.
    if _is_energy(tests.T @ (matrix @ trials)):
        return tests, True
    # These give the best that the bases allow at that μ.
    weights = np.outer(system.shares, units**-2).ravel()
    adjoint = Factored(matrix.T.tocsr(), system.layout)
    return np.stack([adjoint.solve(weights * one) for one in trials.T], axis=1), False


def less(whole: Linearised, terms: Sequence[Linearised]) -> Linearised:
    """What some terms leave of steady equations. Entries that they cancel are left out."""
    (matrix,), taken = whole.matrices, [one for term in terms for one in term.matrices]
    if taken:
        matrix = matrix - sum(taken[1:], taken[0])
        # Terms that couple two fields are often all that there was between them.
        if len(whole.balance) > 1:
            matrix = matrix.multiply(abs(matrix) > _CANCELLED * abs(whole.matrices[0])).tocsr()
    return whole._replace(matrices=[matrix], load=whole.load - sum(term.load for term in terms))


def halved(own: Linearised, balance: np.ndarray) -> Linearised:
    """If `balance` makes the matrix symmetric, the half whose sum with its mirror is the whole."""
    for matrix in own.matrices:
        rows, probe = np.resize(balance, matrix.shape[0]), np.cos(np.arange(matrix.shape[0]) ** 2.0)
        one, other = rows * (matrix @ probe), (rows * probe) @ matrix
        if (np.abs(one - other) <= _CANCELLED * np.abs(rows) * (abs(matrix) @ np.abs(probe))).all():
            half = sparse.triu(matrix, 1, "csr") + sparse.diags_array(matrix.diagonal() / 2)
            return own._replace(matrices=[half], balance=balance, is_half=True)
    return own


def steady_projection(
    own: Linearised, tests: np.ndarray, trials: np.ndarray, rows: np.ndarray, is_galerkin: bool
) -> np.ndarray:
    """Of some of its rows, as (rank, rank + 1). The last column is the load."""
    found = np.zeros((trials.shape[1], trials.shape[1] + 1))
    found[:, -1] = (own.load[0] * rows) @ tests
    for matrix in own.matrices:
        filled = np.flatnonzero(rows & (np.diff(matrix.indptr) > 0))
        some = filled if len(filled) < 0.8 * len(rows) or not rows.all() else slice(None)
        matrix = matrix if isinstance(some, slice) else matrix[some]
        found[:, :-1] = part = tests[some].T @ (matrix @ trials)
        if own.is_half and not is_galerkin:
            balance = np.resize(own.balance, len(rows))[:, None]
            part = (balance * trials)[some].T @ (matrix @ (tests / balance))
        found[:, :-1] += part.T * own.is_half
    return found


def _is_energy(matrix: np.ndarray) -> bool:
    """Whether it is symmetric and definite."""
    diagonal = np.diag(matrix)
    if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max() or not diagonal.all():
        return False
    scaled = matrix / np.sqrt(np.abs(np.outer(diagonal, diagonal))) * np.sign(diagonal[0])
    return bool(np.linalg.eigvalsh(scaled).min() > 0)


def projections_in_time(
    system: Discretisation,
    every: Sequence[Linearised],
    bases: np.ndarray,
    units: np.ndarray,
    steps: np.ndarray,
    spans: np.ndarray,
    importance: np.ndarray,
) -> np.ndarray:
    """As (snapshots, rank, rank + 1), for bases of shape (nodes in time, splines, fields, rank).

    Args:
        spans: Each node's share of the time.
        importance: Each basis's usual diagonal, over the error that may be made in it.
    """
    roots = np.outer(np.sqrt(system.shares + 1e-12 * system.shares.max()), 1 / units).ravel()
    flat = bases.reshape(len(bases), len(roots), -1)
    patterns = _patterns(flat, roots, np.sqrt(spans + 1 / len(spans)), importance)
    trials, onto = patterns / roots[:, None], (patterns * roots[:, None]).T
    tests = trials * np.tile(every[0].balance, system.shape[1])[:, None]
    histories, slope = onto @ flat, _slope(steps)
    rates = [sparse.eye_array(len(spans), format="csr")]
    for _ in every[0].matrices[1:]:
        rates.append(slope @ rates[-1])
    first = [tests.T @ (matrix @ trials) for matrix in every[0].matrices]
    adjoint = _adjoint(first, rates, spans[:, None, None] * histories)
    # The tests vary in time in only a few ways, which saves most of the work below.
    smooth = adjoint[1:].reshape(len(spans) - 1, -1) / spans[1:, None]
    squares, ways = np.linalg.eigh(smooth @ smooth.T)
    ways = ways[:, squares > _TESTS_KEPT**2 * squares[-1]]
    weighted, rank = np.pad(ways.T * spans[1:], ((0, 0), (1, 0))), flat.shape[2]
    left = (ways.T @ smooth).reshape(-1, rank).T
    moments = [np.tensordot(weighted @ rate, histories, 1) for rate in rates]
    starts = [(weighted @ rate)[:, :1] for rate in rates]

    def projected(one: Linearised) -> np.ndarray:
        matrices = [tests.T @ (matrix @ trials) for matrix in one.matrices]
        initial, load = one.initial @ onto.T, one.load @ tests
        load = weighted[:, 1:] @ np.broadcast_to(load, (len(spans) - 1, load.shape[1]))
        for order, matrix in enumerate(matrices):
            for given in range(1, order):
                load = load - starts[order - given] * (matrix @ initial[given])
        acted = sum(matrix @ moment for matrix, moment in zip(matrices, moments, strict=True))
        both = np.concatenate([acted, load[..., None]], axis=2).reshape(-1, rank + 1)
        return left @ both + adjoint[0].T @ np.column_stack([histories[0], initial[0]])

    return np.stack(list(map(projected, every)))


def _patterns(
    bases: np.ndarray, roots: np.ndarray, moments: np.ndarray, importance: np.ndarray
) -> np.ndarray:
    """Orthonormal columns that hold the bases at all times, found from random blends of those."""
    random, count = np.random.default_rng(0), min(_PATTERNS + 20, len(roots) + 5)
    blends = sum(
        one @ (random.standard_normal((len(importance), count)) * importance[:, None] * moment)
        for one, moment in zip(bases, moments, strict=True)
    )
    patterns, sizes, _ = np.linalg.svd(roots[:, None] * blends, full_matrices=False)
    return patterns[:, sizes > np.sqrt(count)][:, :_PATTERNS]


def _slope(steps: np.ndarray) -> sparse.csr_array:
    """Takes values at the nodes to slopes at the stages, and to zero at the first node."""
    first = 3 * np.arange(len(steps) - 1)[:, None, None]
    weights = step_weights(STEP_NODES[1:], 1) / np.diff(steps)[:, None, None]
    rows, columns = np.broadcast_arrays(first + np.arange(1, 4)[:, None], first + np.arange(4))
    return sparse.csr_array((weights.ravel(), (rows.ravel(), columns.ravel())))


def _adjoint(
    matrices: Sequence[np.ndarray], rates: Sequence[sparse.csr_array], loads: np.ndarray
) -> np.ndarray:
    """Solves the transposed system, from the last step back. The first node's equation is u = 0."""
    found, reach = np.zeros_like(loads), 3 * len(matrices)
    for last in range(len(loads), 0, -3):
        own, later = slice(max(last - 3, 0), last), slice(last, last + reach)
        left = loads[own] - sum(
            matrix.T @ np.tensordot(rate[later, own].toarray().T, found[later], 1)
            for matrix, rate in zip(matrices, rates, strict=True)
        )
        if last > 1:
            pairs = zip(matrices, rates, strict=True)
            step = sum(np.kron(rate[own, own].toarray(), matrix) for matrix, rate in pairs)
            left = np.linalg.solve(np.transpose(step), left.reshape(-1, left.shape[2])).reshape(
                left.shape
            )
        found[own] = left
    return found
