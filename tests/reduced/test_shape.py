"""The reduced network on a shape that moves with μ, against the annulus's closed form."""

import numpy as np
import pytest

import lrpinn
from lrpinn.cli.main import main
from lrpinn.queries.truth import true_errors
from lrpinn.tuning.reduced import tuned_on_device
from tests import running

TOL = 1e-3


def flow(a, Bi):
    return np.pi / 2 / (np.log(1 / a) + 1 / Bi)


def temperature(x, y, a, Bi):
    return 1 - np.log(np.hypot(x, y) / a) * flow(a, Bi) * 2 / np.pi


def spread(count):
    random = np.random.default_rng(0)
    a, Bi = random.uniform(0.3, 0.6, count), 4 ** random.random(count)
    return {"a": np.append([0.3, 0.3, 0.6, 0.6], a), "Bi": np.append([1, 4, 1, 4], Bi)}


def test_the_family_s_check_passes_every_mu_with_honest_errors(reduced_annulus):
    mu = spread(60)
    solutions = lrpinn.phase2(reduced_annulus, mu, tol=TOL)
    assert set(solutions.status) == {"ok"} and set(solutions.checked_by) == {"family"}
    assert set(solutions.answered_by) <= {"hypernetwork", "tuning"}
    errors = true_errors(solutions)
    assert errors.max() < TOL and (errors < 3 * solutions.error_estimate).all()
    right = {"flow": flow(**mu), "area": np.pi / 4 * (1 - mu["a"] ** 2)}
    for name, values in (right | {"resistance": 1 / right["flow"]}).items():
        assert (abs(solutions.outputs[name] - values) < 2 * solutions.output_errors[name]).all()
        assert (solutions.output_errors[name] <= TOL * values).all()


def test_derivatives_go_through_the_map(reduced_annulus):
    solutions = lrpinn.phase2(reduced_annulus, {"a": [0.3, 0.58], "Bi": 2})
    assert set(solutions.answered_by) == {"tuning"} and (solutions.steps > 0).all()
    x, y = np.array([0.5, 0.2, 0.7]), np.array([0.5, 0.8, 0.1])
    right = -np.outer(flow(solutions.mu["a"], 2) * 2 / np.pi, x / (x**2 + y**2))
    np.testing.assert_allclose(lrpinn.evaluate(solutions, {"x": x, "y": y}, "T_x"), right, 5e-3)


def test_every_attribute_has_a_value(reduced_annulus):
    model, solutions = reduced_annulus, lrpinn.phase2(reduced_annulus, spread(400), steps=0)
    assert model.recipe == lrpinn.Recipe.named("reduced") != lrpinn.Recipe.named("tuned")
    assert model.steps == model.history["step"][-1] > model.size.rank
    assert model.spot_check.error_estimate.max() < TOL
    assert set(solutions.status) == {"unchecked"} and set(solutions.means) == {"hypernetwork"}
    assert solutions.ranks.shape == (404, 1)
    assert solutions.ranks.min() < solutions.ranks.max() <= model.size.rank


@pytest.mark.filterwarnings("ignore:.*outside the trained ranges")
def test_the_solver_judges_outside_the_ranges_and_on_request(reduced_annulus):
    beyond = lrpinn.phase2(reduced_annulus, {"a": [0.1, 0.45], "Bi": [2, 30]}, tol=TOL)
    each = lrpinn.phase2(reduced_annulus, {"a": 0.45, "Bi": 2}, tol=TOL, check="each")
    for solutions in (beyond, each):
        assert set(solutions.checked_by) == {"solution"} and set(solutions.status) == {"ok"}
        assert true_errors(solutions).max() < TOL
    assert beyond.answered_by[0] == "splines" and each.answered_by[0] == "tuning"


def test_a_tighter_tolerance_than_it_was_built_for_is_not_vouched_for(reduced_annulus):
    solutions = lrpinn.phase2(reduced_annulus, {"a": 0.4, "Bi": 3}, tol=1e-5)
    assert solutions.checked_by[0] == "solution" and true_errors(solutions)[0] < 2e-5


def test_tuning_in_jax_agrees_with_the_host(reduced_annulus):
    network, table = reduced_annulus.reduced, np.column_stack(list(spread(3).values()))
    start = np.zeros((len(table), network.rank))
    found, host = tuned_on_device(network)(table, start), network.tuned(table, start)
    assert network.norms.distance(found[0], host[0]).max() < 1e-7
    assert network.norms.distance(found[0], network.hypernetwork(table)).max() < TOL


def test_fit_uncertainty_and_design(reduced_annulus):
    x = np.linspace(0.45, 0.7, 12)
    readings = {"x": x, "y": x, "T": temperature(x, x, 0.42, 2.5), "sigma": 1e-3}
    fitted = lrpinn.fit(reduced_annulus, readings).parameters
    assert fitted == pytest.approx({"a": 0.42, "Bi": 2.5}, rel=3e-3)
    area = lrpinn.uncertainty(reduced_annulus, "area")
    assert area.status == "ok" and area.mean == pytest.approx(np.pi / 4 * 0.79, rel=1e-3)
    limit = [f"flow <= {flow(0.5, 2)}"]
    design = lrpinn.optimize(reduced_annulus, minimize="area", subject_to=limit, fixed={"Bi": 2})
    assert design.status == "ok" and 0.497 < design.parameters["a"] <= 0.5


def test_runs_are_of_format_3_and_the_commands_read_them(reduced_annulus, tmp_path):
    model, sweep = tmp_path / "model", tmp_path / "sweep"
    running.save_as_run(reduced_annulus, model)
    flags = ["--mu=a=0.35,0.55", "--mu=Bi=2", "--tol=1e-3"]
    assert main(["phase2", f"--run={model}", f"--out={sweep}", *flags]) == 0
    for run in (model, sweep):
        assert '"format": 3' in (run / "run.json").read_text()
        assert main(["plot", f"--run={run}", f"--out={tmp_path / run.name}.png"]) == 0
    fresh = lrpinn.phase2(reduced_annulus, {"a": [0.35, 0.55], "Bi": 2}, tol=TOL)
    running.assert_same_solutions(lrpinn.load_solutions(sweep), fresh)
