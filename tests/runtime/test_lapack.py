import numpy as np
import pytest
from scipy.linalg import get_lapack_funcs

from lrpinn.runtime import lapack


def random_band(rows, dtype):
    real, imaginary = np.random.default_rng(0).normal(size=(2, rows, 300))
    return np.asfortranarray(real + 1j * imaginary if dtype is complex else real, dtype)


@pytest.mark.parametrize("width", [0, 70])
@pytest.mark.parametrize("dtype", [float, complex])
def test_lu_gives_scipys_bits(dtype, width):
    band = random_band(3 * width + 1, dtype)
    right, pivots, _ = get_lapack_funcs("gbtrf", (band,))(band, width, width)
    np.testing.assert_array_equal(lapack.band_lu(band, width), pivots)
    np.testing.assert_array_equal(band, right)


def test_cholesky_gives_scipys_bits():
    band = random_band(70, float)
    band[0] = 100
    right, _ = get_lapack_funcs("pbtrf", (band,))(band, lower=True)
    assert lapack.band_cholesky(band)
    np.testing.assert_array_equal(band, right)


def test_a_matrix_with_no_factor_is_reported():
    assert lapack.band_lu(np.zeros((4, 9), order="F"), 1) is None
    assert not lapack.band_cholesky(-np.ones((2, 9), order="F"))
