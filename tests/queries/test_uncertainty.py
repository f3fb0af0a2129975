"""Moments and Sobol indices against closed forms."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import stats

import lrpinn
from lrpinn import LrpinnError, LrpinnWarning

MIDDLE = {"x": 0.5, "t": 1}


def decay_moment(power):
    """The mean of exp(-power α π²) for α uniform on its range."""
    rate = power * np.pi**2
    return (np.exp(-0.05 * rate) - np.exp(-0.2 * rate)) / (0.15 * rate)


def test_moments_and_indices_match_the_closed_form(heat_model):
    result = lrpinn.uncertainty(heat_model, "T", MIDDLE)
    decay, decay_variance = decay_moment(1), decay_moment(2) - decay_moment(1) ** 2
    alone = {"alpha": 20**2 * decay_variance, "peak": decay**2 * 20**2 / 12}
    together = decay_variance * 20**2 / 12
    variance = sum(alone.values()) + together
    assert result.mean - 300 == pytest.approx(20 * decay, rel=0.01)
    assert result.std == pytest.approx(np.sqrt(variance), rel=0.01)
    for name, part in alone.items():
        assert result.sobol_first[name] == pytest.approx(part / variance, abs=0.01)
        assert result.sobol_total[name] == pytest.approx((part + together) / variance, abs=0.01)
        low, high = result.sobol_first_interval[name]
        assert low < part / variance < high < low + 0.15
    assert (result.status, result.warnings) == ("ok", ())
    assert 0 < result.error_estimate < 1e-2 and result.quantity_error < 0.01 * result.std


@pytest.mark.parametrize("normal", [stats.norm(20, 2), stats.Normal(mu=20, sigma=2)])
def test_one_varied_parameter_owns_the_variance(heat_model, normal):
    distributions = {"alpha": 0.1, "peak": normal}
    result = lrpinn.uncertainty(heat_model, None, MIDDLE, distributions=distributions, samples=1000)
    exact = 300 + np.exp(-0.1 * np.pi**2) * stats.norm(20, 2).ppf(list(result.quantiles))
    np.testing.assert_allclose(list(result.quantiles.values()), exact, atol=0.1)
    assert result.sobol_first == result.sobol_total == {"alpha": 0, "peak": 1}


@pytest.mark.filterwarnings("ignore::lrpinn.LrpinnWarning")
def test_the_point_may_depend_on_the_parameters(spring_model):
    result = lrpinn.uncertainty(spring_model, "y", {"t": "span / 2"}, samples=1024)
    omega, span = np.meshgrid(*(low + (np.arange(400) + 0.5) / 400 for low in (1, 2)))
    assert result.mean == pytest.approx(np.cos(omega * span / 2).mean(), abs=0.02)


def test_the_seed_alone_decides_the_result(heat_model):
    first, again, other = (
        lrpinn.uncertainty(heat_model, "alpha * peak", MIDDLE, samples=64, seed=seed)
        for seed in (1, 1, 2)
    )
    assert first.sobol_total_interval == again.sobol_total_interval != other.sobol_total_interval


@pytest.mark.parametrize(
    ("quantity", "distributions"), [("2 + 0 * alpha", {}), ("T", {"alpha": 0.1, "peak": 20})]
)
def test_a_constant_has_no_spread(heat_model, quantity, distributions):
    with pytest.warns(LrpinnWarning, match="does not vary"):
        result = lrpinn.uncertainty(heat_model, quantity, MIDDLE, distributions=distributions)
    assert result.std == 0 and set(result.sobol_total.values()) == {0}


def test_a_spread_that_is_only_the_networks_error_is_reported(heat_model):
    with pytest.warns(LrpinnWarning, match="not small against its deviation|does not vary"):
        lrpinn.uncertainty(heat_model, "T", {"x": 0, "t": 0.5}, samples=256)


def test_a_distribution_beyond_the_range_is_reported(heat_model):
    distributions = {"peak": stats.uniform(11, 20)}
    with pytest.warns(LrpinnWarning, match=r"5(\.\d+)?% of the samples of 'peak' lie outside"):
        lrpinn.uncertainty(heat_model, "T", MIDDLE, distributions=distributions, samples=1024)


@pytest.mark.filterwarnings("ignore::lrpinn.LrpinnWarning")
def test_a_bad_hypernetwork_is_not_ok(heat_model):
    spoilt = jax.tree.map(lambda leaf: 0.9 * leaf, heat_model.params)
    result = lrpinn.uncertainty(dataclasses.replace(heat_model, params=spoilt), "T", MIDDLE)
    assert result.status == "inaccurate" and "which is inaccurate" in result.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"at": {"x": 0.5}}, "at: the coordinate 't' is missing"),
        ({"at": {"x": "peak", "t": 1}}, "^at: x = .* is outside the domain"),
        ({"at": {"x": "t", "t": 1}}, "an expression of the parameters"),
        ({"at": {"x": [0.1, 0.2], "t": 1}}, "one number"),
        ({"quantity": "log(-peak)"}, "is not finite at alpha = "),
        ({"distributions": {"Peak": 1.0}}, "Did you mean 'peak'"),
        ({"distributions": {"peak": stats.norm}}, "with its arguments"),
        ({"distributions": {"peak": stats.norm(20, -1)}}, "not finite"),
        ({"samples": 10**12}, "1,048,576"),
    ],
)
def test_bad_input_is_refused(heat_model, change, message):
    with pytest.raises(LrpinnError, match=message):
        lrpinn.uncertainty(heat_model, **{"quantity": "T", "at": MIDDLE} | change)
