import numpy as np
import pytest

from lrpinn.geometry.domain import Domain, Parameter
from lrpinn.geometry.regression import regression
from lrpinn.geometry.sampling import spread_evenly

DOMAIN = Domain((), (), (Parameter("a", -1, 2), Parameter("h", 10, 1000, log=True)), {})
TABLE = DOMAIN.mu_at(spread_evenly(128, 2))


def rise(table):
    a, h = table.T
    return 293 + 5000 / (h * (2 + np.sin(a)))


def test_a_series_holds_between_the_mu_that_it_was_fitted_to():
    found = regression(DOMAIN, TABLE, rise(TABLE), np.full(128, 1e-4), base=293)
    others = DOMAIN.sample_mu(200)
    assert found.error < 1
    np.testing.assert_allclose(DOMAIN.at([found.formula], others)[:, 0], rise(others), atol=3e-3)


def test_noise_is_not_fitted():
    noise = np.random.default_rng(0).normal(size=128)
    found = regression(DOMAIN, TABLE, noise, np.full(128, 1e-3))
    assert found.error == pytest.approx(1e3, rel=0.3)
    assert DOMAIN.at([found.formula], DOMAIN.sample_mu(200)).std() < 0.8


def test_a_series_stays_finite_far_outside_the_ranges():
    found = regression(DOMAIN, TABLE, rise(TABLE), np.full(128, 1e-4))
    far = DOMAIN.at([found.formula], np.array([[1e6, -5.0], [-1e6, 1e30]]))
    assert (np.abs(far) < 10 * rise(TABLE).max()).all()
