import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from lrpinn.solver import linear
from lrpinn.solver.multifrontal import eliminated


def stencil(side, fields, dtype=float):
    """As cubic splines couple on a square, with random entries."""
    line = sparse.diags_array([1.0] * 7, offsets=range(-3, 4), shape=(side, side))
    matrix = sparse.kron(sparse.kron(line, line), np.ones((fields, fields)), "csr").astype(dtype)
    random = np.random.default_rng(0)
    matrix.data = random.normal(size=(matrix.nnz, 2)) @ [1, 1j * (dtype is complex) or 0] / 40
    return (matrix + sparse.eye_array(matrix.shape[0])).tocsr()


def assert_solves(matrix, nodes):
    load = np.random.default_rng(1).normal(size=matrix.shape[0])
    np.testing.assert_allclose(eliminated(matrix, nodes)(load), spsolve(matrix, load), atol=1e-11)


@pytest.mark.parametrize(("fields", "dtype"), [(1, float), (3, float), (2, complex)])
def test_fronts_give_superlus_answer(fields, dtype):
    assert_solves(stencil(30, fields, dtype), np.arange(900 * fields) // fields)


def test_parts_that_do_not_touch_and_entries_on_one_side_only():
    parts = [sparse.triu(stencil(20, 1)), sparse.eye_array(3), stencil(15, 1)]
    assert_solves(matrix := sparse.block_diag(parts, "csr"), np.arange(matrix.shape[0]))


def test_a_constraint_on_every_unknown_has_no_diagonal():
    row = np.ones((1, 900)) / 30
    matrix = sparse.block_array([[stencil(30, 1), row.T], [row, None]], format="csr")
    assert_solves(matrix, np.arange(901))


def test_superlu_takes_over_where_a_front_has_no_pivot(monkeypatch):
    # Each equation holds the next unknown, so no stretch of them can be solved alone.
    size = 3001
    matrix = sparse.csr_array((np.ones(size), np.roll(np.arange(size), -1), np.arange(size + 1)))
    assert eliminated(matrix, np.arange(size)) is None
    monkeypatch.setattr(linear, "_FOR_FRONTS", 0)
    same, load = sparse.eye_array(size, format="csr"), np.arange(size, dtype=float)
    factored = linear.Factored(matrix, linear.Layout(same, same, np.zeros(size, int), False))
    np.testing.assert_allclose(factored.solve(load), np.roll(load, 1))
