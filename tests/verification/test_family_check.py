"""The family's check passes what it can vouch for, and nothing else."""

import dataclasses
import warnings

import numpy as np
import pytest

import lrpinn
from experiments import cases
from experiments.bench import traps
from lrpinn.family.fields import hypernetwork_weights
from lrpinn.runs import models
from lrpinn.verification import spot_check
from lrpinn.verification.adaptive import AdaptiveSolver
from lrpinn.verification.familiarity import Familiarity
from lrpinn.verification.family_check import family_check
from lrpinn.verification.interpolation import Interpolant
from tests.support import centred_errors, with_changes, with_outputs

MU = {"alpha": np.linspace(0.05, 0.2, 300), "peak": np.random.default_rng(0).uniform(10, 30, 300)}
SPIKE = {"Ts": [305, 305.01, 305.02], "qs": [0, 9, 0]}


@pytest.fixture(scope="module")
def checked(heat_model):
    return dataclasses.replace(heat_model, spot_check=spot_check.spot_check(heat_model)[0])


@pytest.fixture(scope="module")
def taught(annulus_model):
    known = spot_check.spot_check(annulus_model, 0.1)[0]
    return dataclasses.replace(annulus_model, spot_check=known)


def with_calibration(model, **changes):
    known = model.spot_check.calibration._replace(**changes)
    return dataclasses.replace(model, spot_check=model.spot_check._replace(calibration=known))


def test_it_answers_from_the_hypernetwork_with_an_estimate_near_the_true_error(checked):
    solutions = lrpinn.phase2(checked, MU, tol=1e-2)
    assert set(solutions.checked_by) == {"family"} and set(solutions.status) == {"ok"}
    assert set(solutions.means) == {"hypernetwork"}
    ratios = solutions.error_estimate / centred_errors(solutions)
    assert np.mean((ratios > 1 / 3) & (ratios < 3)) > 0.9


def test_at_a_tolerance_amid_the_errors_it_passes_only_those_within(checked):
    alone = lrpinn.phase2(checked, MU, steps=0)
    errors = centred_errors(alone)
    tol = np.quantile(errors, 0.8)
    passed = family_check(checked)(alone.answers.weights, alone.answers.table, tol).passed
    assert passed.any() and errors[passed].max() < 1.1 * tol
    assert set(alone.checked_by) == {""} and np.isnan(alone.error_estimate).all()


def test_each_older_models_and_mu_outside_get_the_full_estimate(checked, heat_model, tmp_path):
    mu = {"alpha": [0.1, 0.2001], "peak": 20}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lrpinn.LrpinnWarning)
        for model, check in ((checked, "each"), (heat_model, "auto")):
            assert set(lrpinn.phase2(model, mu, tol=1e-2, check=check).checked_by) == {"solution"}
        lrpinn.phase2(checked, mu, tol=1e-2, directory=tmp_path)
        with pytest.raises(lrpinn.LrpinnError, match="its check is"):
            lrpinn.phase2(checked, mu, tol=1e-2, check="each", directory=tmp_path)
    assert list(lrpinn.load_solutions(tmp_path).checked_by) == ["family", "solution"]
    assert family_check(lrpinn.load_model(tmp_path)) is not None
    rows = (tmp_path / "summary.csv").read_text().splitlines()
    assert [row.split(",")[-1] for row in rows] == ["checked_by", "family", "solution"]
    with pytest.raises(lrpinn.LrpinnError, match='"auto" or "each"'):
        lrpinn.phase2(checked, mu, tol=1e-2, check="family")


def test_an_answer_with_a_strange_residual_does_not_pass(checked):
    table = np.array([[0.1, 20.0]] * 2)
    weights = hypernetwork_weights(checked, table)
    weights.last_kernel[1] *= 1.05
    assert family_check(checked)(weights, table, 1.0).passed.tolist() == [True, False]


@pytest.mark.parametrize(("column", "factor"), [("amplification", 3), ("errors", np.inf)])
def test_it_keeps_clear_of_a_peak_in_amplification_and_of_a_mu_with_no_bound(
    checked, column, factor
):
    known, domain = checked.spot_check.calibration, checked.problem.domain
    row = np.argmin(np.where(known.unseen, known.unit.sum(axis=1), np.inf))
    values = getattr(known, column).copy()
    values[row] *= factor
    table = domain.mu_at(np.array([known.unit[row] + 0.05, [0.95, 0.95]]))
    bounds = family_check(with_calibration(checked, **{column: values})).expected_bounds(table)
    assert np.isinf(bounds).tolist() == [True, False]


def test_amplification_that_only_rises_steeply_is_no_resonance(checked):
    known = checked.spot_check.calibration
    amplification = 1 + 1e-3 * 1e5 ** known.unit[:, 1] * (0.2 + known.unit[:, 0])
    assert Interpolant(known.unit, np.log(amplification)).misses[known.unseen].max() > np.log(1.5)
    table = checked.problem.domain.sample_mu(200)
    bounds = family_check(with_calibration(checked, amplification=amplification)).expected_bounds(
        table
    )
    assert np.isfinite(bounds).all()


def test_an_error_that_is_tiny_by_chance_does_not_vouch_for_its_surroundings(checked):
    known = checked.spot_check.calibration
    row = np.flatnonzero(known.unseen)[0]
    errors = np.where(np.arange(len(known.unit)) == row, 3e-4, 1e-2)
    table = checked.problem.domain.mu_at(known.unit[[row]] * 0.99)
    assert family_check(with_calibration(checked, errors=errors)).expected_bounds(table) > 5e-3


@pytest.mark.parametrize(
    "size",
    [
        "where(abs(a - 3.3) < 0.003, 1, 0)",
        "where(x < 0.5 and a > 3.299 and a < 3.301, 1, 0)",
        "exp(-((a - 3.3) / 0.003)^2)",
        "(tanh((a - 3.299) / 1e-4) - tanh((a - 3.301) / 1e-4))",
        "exp(-((x - 0.5)^2 + (a - 3.3)^2) / 0.003^2)",
        "exp(-((x - 200 * (a - 3.2975)) / 0.01)^2)",
        "exp(-((x - a + 3) / 0.003)^2) * exp(-((x - 0.3) / 0.003)^2)",
        "where(abs(x - a + 3) < 0.002 and abs(x - 0.3) < 0.002, 1, 0)",
    ],
)
def test_data_that_act_in_a_sliver_are_unfamiliar(size):
    problem = lrpinn.Problem(
        fields="u",
        equations="u_xx = a",
        domain={"x": [0, 1]},
        parameters={"a": [2, 5]},
        conditions={"x = 0": "u = 0", "x = 1": "u = 0"},
        outputs={"part": {"integral": f"u * {size}"}},
    )
    for count in (25, 31):  # One of the 31 is in the sliver.
        familiar = Familiarity(problem, np.linspace(2, 5, count)[:, None])
        assert familiar(np.array([[2.07], [3.3], [3.4]])).tolist() == [True, False, True]


def test_a_source_that_only_moves_with_mu_is_familiar(heat_problem):
    source = "peak * x * (1 - x) * exp(-((x - 4 * alpha * t) / 0.003)^2)"
    changes = {"equations": [f"T_t = alpha * T_xx + {source}"]}
    problem = lrpinn.Problem.from_dict(heat_problem.to_dict() | changes)
    assert Familiarity(problem, problem.domain.sample_mu(32))(problem.domain.sample_mu(500)).all()


@pytest.mark.parametrize(
    ("changes", "vouches"),
    [
        ({}, True),
        ({"equations": ["T_t = alpha * T_xx + sin(pi * x * t)"]}, True),
        ({"equations": ["T_t = alpha * T_xx + exp(-((t - 0.3) / 0.001)^2)"]}, False),
        (
            {"equations": ["T_t = alpha * T_xx + interp(T, Ts, qs)"], "constants": SPIKE},
            False,
        ),
        ({"outputs": {"brief": {"integral": "where(0.4 < t < 0.41, T, 0)"}}}, False),
    ],
)
def test_an_earlier_releases_check_vouches_only_where_it_could_see(checked, changes, vouches):
    model = with_changes(with_calibration(checked, saw_features=None), **changes)
    stored = models.from_arrays(
        models.manifest_of(model), models.to_arrays(model), model.problem, ""
    )
    assert (family_check(stored) is not None) == vouches


def test_the_weak_form_finds_the_amplification_of_a_string():
    problem = lrpinn.Problem(fields="u", **traps.TRAPS["resonance"])
    for k in (2.0, 3.1):
        solver = AdaptiveSolver(problem, np.array([k, 1.0]))
        solver.deepen()
        assert solver.amplification == pytest.approx(1 / (np.pi**2 - k**2), rel=1e-2)


def test_amplification_is_found_for_coupled_fields_and_for_a_problem_that_is_read_again():
    found = []
    for _ in range(2):
        problem = lrpinn.load_problem(cases.ROOT / "examples" / "cantilever.toml")
        solver = AdaptiveSolver(problem, cases.load("cantilever").table[0])
        solver.deepen()
        found.append(solver.amplification)
    assert found[0] == found[1] > 1


def test_a_taught_family_looks_again_at_a_strange_residual(taught):
    table = np.array([[0.45, 2.0]] * 2)
    weights = hypernetwork_weights(taught, table)
    weights.diagonals[1] *= 3
    alarmed = with_calibration(taught, residuals=taught.spot_check.calibration.residuals / 100)
    for model in (taught, alarmed):
        assert family_check(model)(weights, table, 1.0).passed.tolist() == [True, False]


def test_outputs_on_a_shape_get_honest_error_bars(taught):
    a, bi = np.random.default_rng(0).uniform([0.3, 1], [0.6, 4], (200, 2)).T
    solutions = lrpinn.phase2(taught, {"a": a, "Bi": bi}, tol=0.1)
    assert set(solutions.checked_by) == {"family"}
    flow = np.pi / 2 / (np.log(1 / a) + 1 / bi)
    for name, right in (("flow", flow), ("resistance", 1 / flow)):
        ratios = np.abs(solutions.outputs[name] - right) / solutions.output_errors[name]
        assert np.mean(ratios < 3) >= 0.95 and np.median(ratios) > 0.1


def test_outputs_that_vanish_for_most_mu_or_for_all_get_honest_error_bars(heat_model):
    outputs = {
        "excess": {"maximum": "max(T - 311, 0)", "at": {"t": 1}},
        "nothing": {"mean": "max(T - 400, 0)"},
    }
    model = with_outputs(heat_model, outputs)
    model = dataclasses.replace(model, spot_check=spot_check.spot_check(model)[0])
    assert np.median(model.spot_check.calibration.output_errors[:, 0]) == 0
    solutions = lrpinn.phase2(model, MU, tol=0.1)
    assert set(solutions.checked_by) == {"family"}
    right = np.maximum(MU["peak"] * np.exp(-MU["alpha"] * np.pi**2) - 11, 0)
    bars = solutions.output_errors["excess"]
    assert (np.abs(solutions.outputs["excess"] - right) < 3 * bars).all() and bars.max() < 0.1
    assert not solutions.outputs["nothing"].any() and not solutions.output_errors["nothing"].any()


def test_an_interpolant_knows_what_it_would_miss():
    unit = np.random.default_rng(0).random((9, 2))
    values = np.sin(3 * unit).sum(axis=1)
    whole = Interpolant(unit, values)
    np.testing.assert_allclose(whole(unit), values)
    assert whole.misses[0] == pytest.approx(values[0] - Interpolant(unit[1:], values[1:])(unit[0]))


def test_the_solver_judges_a_family_whose_data_are_too_narrow_for_least_squares(spring_model):
    equations = ["y_t = v", "v_t = -omega^2 * y + interp(y, ys, kicks)"]
    spike = {"ys": [0.5, 0.501, 0.502], "kicks": [0, 0.01, 0]}
    model = with_changes(spring_model, equations=equations, constants=spike)
    check, weak = spot_check.spot_check(model)
    assert weak and np.isfinite(check.error_estimate).all()
