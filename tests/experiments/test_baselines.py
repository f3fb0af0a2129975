"""A baseline that loses through a bug is a false result."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from experiments.paper import methods, results, runner
from experiments.paper.baselines import descent, meta, networks, pod, sequence
from experiments.paper.cache import Cache
from experiments.paper.cases import CASES, GENERAL, Case, each
from experiments.paper.report import page
from experiments.paper.report.findings import Findings
from experiments.paper.sizes import FULL, Size
from experiments.paper.trial import Trial
from experiments.references import paper
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import Field, Symbol
from lrpinn.network.layers import Dense, orthogonality_defect
from lrpinn.problem.loading import load_problem
from lrpinn.problem.problem import Problem

MU = (2.0,)
SMALL = Size(
    changes={
        "width": 16,
        "layers": 1,
        "interior_points": 64,
        "initial_points": 16,
        "boundary_points": 8,
        "learning_rate": 1e-3,
        "steps": 4000,
        "phase2_steps": 4000,
    },
    epochs=4000,
    pretraining=2000,
    curriculum_epochs=1500,
    slices=2,
    stages=1,
)


def slow_convection():
    definition = load_problem("convection").to_dict() | {"parameters": {"beta": [1, 2]}}
    return Problem.from_dict(definition)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    case = Case(slow_convection, paper.convection, 2, each(*MU))
    return Trial(case, 0, SMALL, Cache(tmp_path_factory.mktemp("cache")))


def error_of(trial, values, mu=MU):
    return results.errors(values, trial.case.exact(mu, trial.case.test_points))["relative"]


def error_at_start(trial, method, mu=MU):
    start = methods.STARTS[method](trial, mu)
    values = descent.predict(start.family, start.layers, np.array(mu), trial.case.test_points)
    return error_of(trial, values, mu)


def shapes(module):
    def layers():
        return module.init_with_output(jax.random.PRNGKey(0), jnp.zeros(1))[0].layers

    return jax.eval_shape(layers)


def trainable(module):
    layers = shapes(module)
    return networks.count(networks.free_entries(layers, networks.mask_of(layers)))


@pytest.mark.parametrize(
    "method",
    [
        "pinn",
        "pinn_r",
        "pinn_p",
        "pinn_s2s",
        "naive_10",
        "curriculum_10",
        "maml_10",
        "reptile_10",
        "hyper_pinn",
    ],
)
def test_each_baseline_learns_slow_convection(trial, method):
    # Leaving the initial value where it is gives an error of 0.6.
    assert error_of(trial, methods.answer(trial, method, MU).at(trial.case.test_points)) < 0.05


@pytest.mark.parametrize(("width", "weights"), [(50, 10_401), (40, 6_721), (10, 481), (8, 321)])
def test_a_pinn_has_the_published_number_of_weights(width, weights):
    assert trainable(networks.Pinn(width)) == weights


@pytest.mark.parametrize(("rank", "weights"), [(10, 381), (30, 441), (50, 501)])
def test_a_naive_low_rank_pinn_trains_the_published_number_of_weights(rank, weights):
    assert trainable(networks.NaiveLowRank(50, rank=rank)) == weights


def test_learnable_bases_count_only_the_columns_in_use():
    layers = jax.tree.map(lambda a: np.ones(a.shape), shapes(networks.NaiveLowRank(50, rank=50)))
    for layer, rank in zip(layers[1:-1], (30, 30, 31), strict=True):
        layer.diagonal[rank:] = 0
    for bases, published in ((False, 292), (True, 9_392)):
        mask = networks.mask_of(layers, bases=bases, hidden_biases=False)
        assert networks.count(networks.free_entries(layers, mask, True)) == published


@pytest.mark.parametrize("method", ["naive_10", "curriculum_10", "maml_10", "reptile_10"])
def test_naive_bases_are_orthogonal_and_never_move(trial, method):
    untrained = methods.STARTS["naive_10"](trial, MU).layers
    trained = trial.phase2(methods.STARTS[method](trial, MU), MU)
    assert orthogonality_defect(untrained) < 1e-9
    np.testing.assert_array_equal(trained[1].left, untrained[1].left)
    np.testing.assert_array_equal(trained[1].right, untrained[1].right)
    assert (trained[1].diagonal != untrained[1].diagonal).all()


def test_pinn_r_passes_its_input_by_a_square_layer_of_zeros(trial):
    family, (first, square, *_, last), *_ = methods.STARTS["pinn_r"](trial, MU)
    points = trial.case.test_points
    layers = (first, *[jax.tree.map(np.zeros_like, square)] * 2, last)
    expected = last.kernel @ np.tanh(first.kernel @ points + first.bias[:, None]) + last.bias
    found = descent.predict(family, layers, np.array(MU), points)
    np.testing.assert_allclose(found, expected[0], atol=1e-5)


def test_pinn_p_treats_mu_as_a_coordinate():
    generator = np.random.default_rng(0)
    module, mu, point = networks.PinnP(4, 0), generator.random(2), generator.random(2)
    sizes = jax.eval_shape(module.init, jax.random.PRNGKey(0), mu)
    params = jax.tree.map(lambda a: generator.random(a.shape, np.float32), sizes)
    first, own = module.apply(params, mu).layers[0], params["params"]
    expected = own["kernel_first"] @ np.r_[point, mu] + own["bias_first"]
    np.testing.assert_allclose(first.kernel @ point + first.bias, expected, rtol=1e-6)


def test_a_hyper_pinn_gives_each_mu_its_own_value_of_every_weight(trial):
    one, other = (methods.STARTS["hyper_pinn"](trial, mu).layers for mu in each(1, 2))
    assert all(jax.tree.leaves(jax.tree.map(lambda a, b: (a != b).mean() > 0.9, one, other)))
    assert max(error_at_start(trial, "hyper_pinn", mu) for mu in each(1, 2)) < 0.1


def test_the_value_only_seam_is_the_gap_in_value_and_ignores_the_slope(trial):
    trial = dataclasses.replace(trial, case=CASES["reaction_diffusion"])
    start, mu = methods.STARTS["pinn_value_only"](trial, MU), np.array(MU)
    points = trial.points(start)[0]
    found = jax.jit(start.family.weighted_residuals)(start.layers, mu, points)[-1]
    low, high = (
        descent.predict(start.family, start.layers, mu, np.array([0 * t + x, t]))
        for x in (0, 2 * np.pi)
        for t in [points.seams[0][1]]
    )
    np.testing.assert_allclose(np.abs(found), np.abs(high - low), atol=1e-5)


def test_each_slice_of_time_has_its_own_points(trial):
    points = trial.points(methods.STARTS["pinn"](trial, MU))[0]
    third = sequence.in_slice(points, 2, 4)
    for block in (third.interior, *third.seams):
        assert 0.5 <= block[1].min() < 0.55 < 0.7 < block[1].max() <= 0.75
    assert (third.conditions[0][1] == 0.5).all()
    np.testing.assert_array_equal(third.interior[0], points.interior[0])


def test_a_curriculum_climbs_in_whole_steps_from_one(trial):
    visited = []

    class Recording(Trial):
        def phase2(self, start, mu):
            visited.append((mu[0], start.layers))
            return mu[0]

    start = methods.STARTS["naive_10"](trial, MU)._replace(layers=0)
    recording = Recording(trial.case, 0, SMALL, trial.cache)
    assert methods.climbed(recording, start, (3.5,)).layers == 3.5
    assert visited == [(1, 0), (2, 1), (3, 2), (3.5, 3)]


def test_maml_matches_finite_differences_where_first_order_does_not():
    generator = np.random.default_rng(0)
    flat, unravel = ravel_pytree((Dense(generator.normal(size=(2, 2)), generator.normal(size=2)),))

    def loss(layers):
        return jnp.sum((jnp.tanh(layers[0].kernel @ layers[0].bias) - 0.3) ** 2)

    adapted = jax.jit(lambda weights: meta.adapted(loss, unravel(weights), 0.1))
    steps = 1e-6 * np.eye(len(flat))
    expected = np.array([loss(adapted(flat + h)) - loss(adapted(flat - h)) for h in steps]) / 2e-6
    found = ravel_pytree(meta.maml(loss, unravel(flat), 0.1))[0]
    np.testing.assert_allclose(found, expected, atol=1e-8)
    first_order = ravel_pytree(jax.grad(loss)(adapted(flat)))[0]
    assert np.linalg.norm(first_order - expected) > 0.1 * np.linalg.norm(expected)


def test_reptile_moves_towards_the_adapted_weights():
    slope = meta.reptile(lambda w: jnp.sum((w - 3) ** 2) / 2, jnp.zeros(1), 0.1)
    np.testing.assert_allclose(-0.1 * slope, 3 * (1 - 0.9**meta.INNER_STEPS))


@pytest.mark.parametrize("method", ["maml_10", "reptile_10"])
def test_meta_learning_improves_the_start_for_an_unseen_mu(trial, method):
    untrained = dataclasses.replace(trial, stage=0)
    assert error_at_start(trial, method, (1.5,)) < 0.5 * error_at_start(untrained, method, (1.5,))


def test_a_truncation_is_the_nearest_matrix_of_its_rank():
    kernel = np.random.default_rng(0).normal(size=(6, 6))
    _, cut, _ = networks.truncated((Dense(kernel, np.zeros(6)),) * 3, 4)
    distance = np.linalg.norm(cut.left * cut.diagonal @ cut.right.T - kernel, 2)
    assert distance == pytest.approx(np.linalg.svd(kernel)[1][4])


def test_lbfgs_lowers_the_loss_and_moves_only_what_is_free(trial):
    start = methods.STARTS["naive_10"](trial, MU)
    task = trial.task(start, MU)
    trained = descent.lbfgs(start.family, start.layers, start.free, task, 400)
    np.testing.assert_array_equal(trained[1].left, start.layers[1].left)
    assert descent.loss_and_gradient(start.family, trained, task)[0] < 1e-3


def test_pod_galerkin_carries_three_modes_to_an_unseen_speed():
    x, t = np.meshgrid(np.arange(32) * np.pi / 16, np.linspace(0, 1, 20), indexing="ij")
    seen, unseen = (paper.convection(x, t, beta)["u"] for beta in (30, 43))
    found = pod.solve(pod.modes(seen)[:, :3], seen[:, 0], t[0], beta=43, nu=0, rho=0)
    np.testing.assert_allclose(found, unseen, atol=1e-6)


@pytest.mark.parametrize("name", [*GENERAL, "convection_diffusion"])
def test_reference_values_satisfy_the_equation_that_is_trained_on(name):
    case, h = CASES[name], 1e-3
    problem, mu = case.problem, case.tested[1]
    points = np.array([[2.0], [0.3]]) + h * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])
    u, right, left, later, earlier = case.exact(mu, points)
    values = {
        Field("u", (0, 0)): u,
        Field("u", (1, 0)): (right - left) / (2 * h),
        Field("u", (2, 0)): (right - 2 * u + left) / h**2,
        Field("u", (0, 1)): (later - earlier) / (2 * h),
        **dict(zip(map(Symbol, problem.parameter_names), mu, strict=True)),
    }
    assert abs(evaluate_expression(problem.equations[0].residual, values, {}, np)) < 1e-3


def test_a_job_replaces_its_own_rows_and_the_page_admits_the_rest_was_not_run(tmp_path):
    path, lock = tmp_path / page.MEASURED / "failure_modes.csv", tmp_path / "lock"
    for method, error in (("tuned", 0.002), ("hyper_lr", 0.01), ("hyper_lr", 0.1)):
        owner = {"problem": "convection", "method": method, "seed": 0}
        results.merge(path, owner, [{"mu": "30", "relative": error}], lock)
    page.write(tmp_path, FULL)
    text = (tmp_path / page.SHORT_PAGE).read_text(encoding="utf-8")
    assert "| convection, beta = 30 | 0.0389 | 0.1 | 0.002 | ≤ 0.0778 | **no** / yes |" in text
    assert "| convection, beta = 35 | 0.0461 | not run | not run |" in text
    assert "**Run in part:** `failure_modes`." in text
    assert "within a factor of two | 0 of 1 | 1 of 1 |" in text
    assert len(text.split()) < 3000
    full = path.with_name("README.md").read_text(encoding="utf-8")
    assert "| `tuned` | 0.002 | not run | not run |" in full


def test_methods_are_compared_on_the_seeds_that_they_share():
    errors = [("pinn", "0", 0.9), ("pinn", "2", 0.5), ("tuned", "2", 0.1)]
    rows = [
        {"problem": "convection", "method": method, "seed": seed, "mu": "30", "relative": error}
        for method, seed, error in errors
    ]
    both = Findings({"errors": rows}).paired("convection", "pinn", "tuned")
    assert both.mean("convection", "pinn", ["30"]) == 0.5


def test_only_jobs_without_results_are_missing(tmp_path):
    chosen = runner.choose(FULL, ["failure_modes"], {"method": ["hyper_pinn"]})
    owner = {"problem": "convection", "method": "hyper_pinn", "seed": 1}
    results.merge(tmp_path / "failure_modes.csv", owner, [{"mu": "30"}], tmp_path / "lock")
    assert [job.seed for _, job in runner.missing(chosen, tmp_path)] == [0, 2]


def test_a_misspelt_method_is_refused_before_any_training():
    assert len(runner.choose(FULL, ["failure_modes"], {"method": ["maml_*"], "seed": ["1"]})) == 5
    with pytest.raises(ValueError, match="No method matches 'tunde'"):
        runner.choose(FULL, ["failure_modes"], {"method": ["tuned", "tunde"]})
