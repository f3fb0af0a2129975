"""Fits to readings that come from closed forms."""

import dataclasses
import warnings

import jax
import numpy as np
import pytest
from scipy.optimize import curve_fit

import lrpinn
from lrpinn import LrpinnError, LrpinnWarning
from lrpinn.family.fields import _hypernetwork_blocks
from lrpinn.plots.studies import fit_figure
from lrpinn.queries.fitting import defect_correction, search
from lrpinn.queries.fitting import fit as fitting

ALPHA, PEAK = 0.11, 17.0


def heat_readings(seed=0, noise=0.1, count=50, alpha=ALPHA, peak=PEAK):
    random = np.random.default_rng(seed)
    x, t = random.random((2, count))
    exact = 300 + peak * np.sin(np.pi * x) * np.exp(-alpha * np.pi**2 * t)
    return {"x": x, "t": t, "T": exact + noise * random.standard_normal(count)}


def ring_readings(phase, laps=1, noise=0.01):
    random = np.random.default_rng(0)
    x = random.uniform(-laps, laps, 40) * 2e-9 * np.pi
    return {"x": x, "u": 1e-20 * (np.sin(1e9 * x - phase) + noise * random.standard_normal(40))}


def quiet_fit(model, data, **known):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LrpinnWarning)
        return lrpinn.fit(model, data, known=known)


def said(result, words):
    return any(words in warning for warning in result.warnings)


def test_errors_and_correlations_match_those_of_the_closed_form(heat_model):
    data = heat_readings() | {"sigma": 0.1}
    result = lrpinn.fit(heat_model, data)
    shape = np.sin(np.pi * data["x"]) * np.exp(-ALPHA * np.pi**2 * data["t"])
    slopes = np.stack([-PEAK * np.pi**2 * data["t"] * shape, shape], axis=1) / 0.1
    covariance = np.linalg.inv(slopes.T @ slopes)
    errors = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(list(result.standard_errors.values()), errors, rtol=0.07)
    assert result.correlations["alpha"]["peak"] == pytest.approx(
        covariance[0, 1] / errors.prod(), abs=0.02
    )
    assert (np.abs(np.subtract(list(result.parameters.values()), [ALPHA, PEAK])) < 3 * errors).all()
    assert 0.5 < result.reduced_chi_square < 1.6
    assert (result.status, result.warnings) == ("ok", ())


def test_intervals_cover_the_truth_when_the_noise_is_estimated(heat_model):
    fits = [quiet_fit(heat_model, heat_readings(seed, noise=0.3)) for seed in range(20)]
    scores = [(f.parameters["alpha"] - ALPHA) / f.standard_errors["alpha"] for f in fits]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4
    assert np.mean([f.noise["T"] for f in fits]) == pytest.approx(0.3, rel=0.1)
    assert not any(f.warnings for f in fits) and np.isnan(fits[0].reduced_chi_square)


def test_phase2_removes_the_bias_of_a_spoilt_hypernetwork(heat_model):
    random = np.random.default_rng(0)
    params = jax.tree.map(
        lambda a: a * (1 + 0.003 * random.standard_normal(a.shape, np.float32)), heat_model.params
    )
    model, data = dataclasses.replace(heat_model, params=params), heat_readings(noise=0)
    bare = lrpinn.phase2(model, {"alpha": ALPHA, "peak": PEAK}, steps=0)
    assert np.std(lrpinn.evaluate(bare, {"x": data["x"], "t": data["t"]}) - data["T"]) > 0.01
    result = quiet_fit(model, data)
    assert result.parameters == pytest.approx({"alpha": ALPHA, "peak": PEAK}, rel=5e-5)
    assert not said(result, "does not fit")


def test_new_data_and_other_known_parameters_compile_nothing(heat_model):
    quiet_fit(heat_model, heat_readings())
    compiled = _hypernetwork_blocks._cache_size()
    result = quiet_fit(heat_model, heat_readings(count=700), peak=PEAK)
    assert _hypernetwork_blocks._cache_size() == compiled
    assert result.parameters == pytest.approx({"alpha": ALPHA, "peak": PEAK}, rel=0.01)
    assert result.standard_errors["peak"] == 0 and list(result.correlations) == ["alpha"]


def test_a_reading_with_a_large_uncertainty_has_little_say(heat_model):
    data = heat_readings() | {"sigma_T": np.full(50, 0.1)}
    data["T"][:5] += 40
    data["sigma_T"][:5] = 100
    result = quiet_fit(heat_model, data)
    assert result.parameters["peak"] == pytest.approx(PEAK, rel=0.01)
    np.testing.assert_allclose(result.residuals["T"][:5], 40, atol=0.5)


def test_a_truth_beyond_the_range_is_reported_at_the_edge(heat_model):
    with pytest.warns(LrpinnWarning) as caught:
        result = lrpinn.fit(heat_model, heat_readings(alpha=0.21))
    assert result.parameters["alpha"] == pytest.approx(0.2)
    assert said(result, "'alpha' lies at the edge")
    assert tuple(str(warning.message) for warning in caught) == result.warnings


@pytest.mark.parametrize(("extra", "words"), [({"sigma": 0.1}, "chi-square"), ({}, "a pattern")])
def test_a_wrong_model_is_reported(heat_model, extra, words):
    data = heat_readings() | extra
    data["T"] += 0.6 * np.sin(2 * np.pi * data["x"])
    result = quiet_fit(heat_model, data)
    assert said(result, "does not fit") and said(result, words)


def test_readings_of_one_moment_cannot_tell_decay_from_height(heat_model):
    x = np.linspace(0.1, 0.9, 30)
    exact = 300 + PEAK * np.sin(np.pi * x) * np.exp(-ALPHA * np.pi**2 * 0.5)
    result = quiet_fit(heat_model, {"x": x, "t": 0.5, "T": exact})
    assert said(result, "cannot tell 'alpha' and 'peak' apart")
    assert result.standard_errors["alpha"] > 0.03


def test_two_fields_with_gaps_on_a_domain_that_depends_on_mu(spring_model):
    random, t = np.random.default_rng(0), np.linspace(0, 2.8, 60)
    y = np.cos(1.3 * t) + 0.003 * random.standard_normal(60)
    v = np.ma.masked_array(-1.3 * np.sin(1.3 * t) + 0.1 * random.standard_normal(60), t > 2)
    y[::3] = np.nan
    result = quiet_fit(spring_model, {"t": t, "y": y, "v": v})
    assert result.parameters["omega"] == pytest.approx(1.3, abs=2e-3)
    assert result.noise == pytest.approx({"y": 0.003, "v": 0.1}, rel=0.3)
    assert (np.isnan(result.residuals["v"]) == (t > 2)).all()
    assert result.parameters["span"] >= 2.8 - 1e-3 and said(result, "do not determine 'span'")


def test_periodic_readings_wrap(ring_model):
    result = quiet_fit(ring_model, ring_readings(1.2**2 * 1.8**2, laps=3), a=1.2e-25)
    assert result.parameters["b"] == pytest.approx(1.8e25, rel=2e-3) and not result.warnings


def test_a_second_fit_that_is_as_good_is_reported(ring_model):
    # The phase runs from 2.25 to 9, so it passes 2.5 + 2π as well.
    assert said(quiet_fit(ring_model, ring_readings(2.5), a=1.5e-25), "apart from another")


def test_parameters_that_act_only_as_a_product_get_no_standard_errors(ring_model):
    result = quiet_fit(ring_model, ring_readings(4.0))
    assert said(result, "cannot tell 'a' and 'b' apart")
    assert result.standard_errors == {"a": np.inf, "b": np.inf}


def test_a_column_of_settings_joins_experiments_with_the_errors_of_the_closed_form(heat_model):
    peak = np.repeat([28.0, 11.0, 19.0], [30, 5, 15])
    data = heat_readings(peak=peak) | {"peak": peak, "sigma": 0.1}
    result = lrpinn.fit(heat_model, data)
    x, t = data["x"], data["t"]
    (alpha,), variance = curve_fit(
        lambda _, alpha: 300 + peak * np.sin(np.pi * x) * np.exp(-alpha * np.pi**2 * t),
        *(t, data["T"], [0.1], np.full(50, 0.1)),
        absolute_sigma=True,
    )
    error = np.sqrt(variance[0, 0])
    assert result.parameters["alpha"] == pytest.approx(alpha, abs=0.3 * error)
    assert result.standard_errors == pytest.approx({"alpha": error, "peak": 0}, rel=0.07)
    assert result.parameters["peak"].tolist() == [28, 11, 19]
    assert (result.status, result.warnings) == ("ok", ())


def test_experiments_share_one_estimate_of_the_noise_however_many_they_are(heat_model, monkeypatch):
    monkeypatch.setattr(fitting, "_SEARCH_EXPERIMENTS", 3)
    monkeypatch.setattr(defect_correction, "_SOLVED_AT_ONCE", 4)
    peak = np.tile([10.0, 12, 14, 25, 30, 33], 60)
    data = heat_readings(count=360, noise=0.5, peak=peak) | {"peak": peak}
    result = quiet_fit(heat_model, data)
    x, t = data["x"], data["t"]
    slopes = peak * np.pi**2 * t * np.sin(np.pi * x) * np.exp(-ALPHA * np.pi**2 * t)
    error = result.noise["T"] / np.linalg.norm(slopes)
    assert result.noise["T"] == pytest.approx(0.5, rel=0.1)
    assert result.standard_errors["alpha"] == pytest.approx(error, rel=0.03)
    assert result.parameters["alpha"] == pytest.approx(ALPHA, abs=3 * error)
    assert len(result.warnings) == 1 and said(result, "peak = 33 is outside the trained range")


def test_each_experiment_has_its_own_domain_and_its_own_defect(spring_model):
    t, span = np.append(np.linspace(0, 2, 8), np.linspace(0, 3, 9)), np.repeat([2.0, 3.0], [8, 9])
    data = {"t": t, "span": span, "y": np.cos(1.3 * t)}
    result = quiet_fit(spring_model, data)
    assert result.parameters["omega"] == pytest.approx(1.3, rel=2e-5)
    assert np.abs(result.residuals["y"]).max() < 3e-5
    t[3] = 2.5
    with pytest.raises(LrpinnError, match=r"row 4 .* t = 2.5 is outside the domain.* \[0, 2\]"):
        lrpinn.fit(spring_model, data)


@pytest.mark.parametrize(
    ("column", "known"),
    [(PEAK, {}), ([PEAK, np.nan] * 25, {"peak": PEAK}), (np.nan, {"peak": PEAK})],
)
def test_a_column_of_one_setting_is_a_known_value(heat_model, column, known):
    result = quiet_fit(heat_model, heat_readings() | {"peak": column}, **known)
    assert result.parameters == quiet_fit(heat_model, heat_readings(), peak=PEAK).parameters


def test_outputs_and_fields_of_shapes_that_differ_are_fitted_together(annulus_model):
    a, gap = np.array([0.35, 0.55, 0.45, 0.35]), np.nan
    resistance = np.log(1 / a) + 1 / 2.5
    data = {"a": a, "x": [gap, gap, 0.8, 0.4], "y": 0.0, "sigma_flow": 2e-3, "sigma_T": 1e-3}
    data["flow"] = np.pi / 2 / resistance * [1, 1, gap, gap]
    data["T"] = 1 - np.log(data["x"] / a) / resistance
    result = lrpinn.fit(annulus_model, data)
    assert result.parameters["Bi"] == pytest.approx(2.5, abs=result.standard_errors["Bi"])
    assert result.standard_errors["Bi"] < 0.01
    drawn = fit_figure(annulus_model.problem, result).axes
    assert [axes.get_xlabel() for axes in drawn].count("a") == 2
    with pytest.raises(LrpinnError, match=r"row 3 .* outside the region, even at a = 0.45"):
        lrpinn.fit(annulus_model, data | {"x": [gap, gap, 0.4, 0.4]})


def test_the_search_finds_the_one_true_minimum_among_dozens():
    t = np.random.default_rng(0).random(30)

    def residuals(unit):
        return np.sin(200 * unit * t) - np.sin(200 * 0.7713 * t)

    unit = search.candidates(1)
    starts = search.promising(unit, search.costs(residuals(unit)))
    assert search.descend(residuals, starts)[0][0] == pytest.approx(0.7713, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "known", "message"),
    [
        ({"x": 50.0}, {}, r"x = 50 is outside the domain"),
        ({"t": np.nan}, {}, "row 1 of the readings: 't' is nan"),
        ({"T": np.nan}, {}, "no readings"),
        ({"T": np.inf}, {}, "'T' is inf"),
        ({"T": [1.0, 2.0]}, {}, "differ in length"),
        ({"T": "warm"}, {}, "real numbers"),
        ({"sigma_t": 1.0}, {}, "Did you mean 'sigma_T'"),
        ({"sigma": 0.0}, {}, "positive standard deviation"),
        ({"sigma": 1.0, "sigma_T": 1.0}, {}, "ambiguous"),
        ({"peak": 20.0}, {"peak": 21}, "row 1 .* 'peak' is 20, but it is also given as known, 21"),
        ({"peak": 20.0}, {"alpha": 0.1}, "nothing to fit.* the data have peak"),
        ({"peak": [20.0] + [np.nan] * 49}, {}, "row 2 .* 'peak' is nan, or empty"),
        ({"x": 0.5, "t": 0.5, "T": 310, "peak": np.linspace(10, 30, 1001)}, {}, "1,001 different"),
        ({"x": [0.5, 0.6], "t": 0.5, "T": 310.0}, {}, "at least 3"),
        ({}, {"alpah": 0.1}, "Did you mean 'alpha'"),
        ({}, {"alpha": np.nan}, "^known, parameter 'alpha'"),
        ({}, {"alpha": 0.1, "peak": 20}, "nothing to fit"),
    ],
)
def test_bad_input_is_refused(heat_model, change, known, message):
    with pytest.raises(LrpinnError, match=message):
        lrpinn.fit(heat_model, heat_readings() | change, known=known)


def test_a_field_that_is_zero_but_for_noise_determines_nothing(spring_model):
    at_rest = {"conditions": {"t = 0": ["y = 0", "v = 0"]}, "exact": {}}
    problem = lrpinn.Problem.from_dict(spring_model.problem.to_dict() | at_rest)
    outputs = tuple(1e-6 * output for output in spring_model.formulation.outputs)
    formulation = dataclasses.replace(spring_model.formulation, problem=problem, outputs=outputs)
    model = dataclasses.replace(spring_model, formulation=formulation)
    result = quiet_fit(model, {"t": np.linspace(0.1, 2, 20), "y": np.zeros(20)}, span=2.5)
    assert result.standard_errors["omega"] == np.inf and said(result, "do not determine 'omega'")
