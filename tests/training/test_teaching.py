"""When the spline solver teaches, what that leaves on disk, and Phase 2 after it."""

import dataclasses
import functools
import itertools
import json
import types

import numpy as np
import pytest

import lrpinn
from experiments import cases
from lrpinn.expressions.expression import Number, substitute
from lrpinn.family.model import Calibration, SpotCheck
from lrpinn.problem.structure import value_of
from lrpinn.queries.truth import true_errors
from lrpinn.runs import saving
from lrpinn.training import blocks, descent, phase1, series, snapshots, teaching
from lrpinn.training.checkpoints import CheckpointStore
from lrpinn.training.plans import Plan, Round
from lrpinn.verification import spot_check
from tests.running import assert_same_model
from tests.support import SMALL

pytestmark = pytest.mark.filterwarnings("ignore::lrpinn.LrpinnWarning")

MU = {"a": np.array([0.33, 0.47, 0.58]), "Bi": np.array([3.7, 1.1, 2.2])}
FLOW = np.pi / 2 / (np.log(1 / MU["a"]) + 1 / MU["Bi"])


def manifest(directory):
    return json.loads((directory / "run.json").read_text())


def tabled(name, model, **request):
    case = cases.load(name)
    problem = case.problem
    solutions = lrpinn.phase2(
        model, dict(zip(problem.parameter_names, case.table.T, strict=True)), **request
    )
    at = dict(zip(problem.coordinates, np.moveaxis(case.points, 2, 0), strict=True))
    values = np.stack([lrpinn.evaluate(solutions, at, field) for field in problem.fields], axis=2)
    return solutions, case.centred_errors(values)


def test_a_taught_hypernetwork_is_judged_truly_between_its_snapshots(annulus_model):
    solutions = lrpinn.phase2(annulus_model, MU, steps=0, tol=1e-2, check="each")
    errors = true_errors(solutions)
    assert annulus_model.formulation.snapshots and list(solutions.means) == ["hypernetwork"] * 3
    assert errors.max() < 0.05
    np.testing.assert_allclose(solutions.error_estimate, errors, rtol=0.3)
    missed, bars = np.abs(solutions.outputs["flow"] - FLOW), solutions.output_errors["flow"]
    assert (missed < 3 * bars).all() and (bars < 1e-2 * FLOW).all()


def test_phase2_gains_on_the_hypernetwork_and_says_when_the_splines_answer(annulus_model):
    bare = true_errors(lrpinn.phase2(annulus_model, MU, steps=0))
    loose, tight = (lrpinn.phase2(annulus_model, MU, tol=tol) for tol in (None, 1e-5))
    assert (true_errors(loose) < bare).all() and "tuning" in loose.means
    assert list(tight.means) == ["splines"] * 3 and list(tight.status) == ["ok"] * 3
    assert true_errors(tight).max() < 1e-5
    np.testing.assert_allclose(tight.outputs["flow"], FLOW, rtol=1e-5)


def test_a_taught_run_resumes_from_its_snapshots_and_from_its_steps(
    annulus_model, tmp_path, monkeypatch, capsys
):
    def train():
        return lrpinn.phase1(annulus_model.problem, recipe=annulus_model.recipe, directory=tmp_path)

    solved, solve = [], teaching.solve_snapshot

    def stopping_once(problem, mu, tol):
        solved.append(mu)
        if len(solved) == 17:
            raise KeyboardInterrupt
        return solve(problem, mu)

    def one_block(*arguments, train=blocks.train):
        yield next(train(*arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(teaching, "solve_snapshot", stopping_once)
    monkeypatch.setattr(saving, "SECONDS_BETWEEN_SAVES", np.inf)
    with pytest.raises(KeyboardInterrupt):
        train()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(blocks, "train", one_block)
        train()
    assert_same_model(train(), annulus_model)
    assert len(solved) == annulus_model.formulation.snapshots + 1
    assert "resuming Phase 1 at step 100" in (said := capsys.readouterr().err)
    assert "taught the hypernetwork" in said
    assert manifest(tmp_path)["format"] == 2 and not (tmp_path / "lessons").exists()
    assert lrpinn.load_model(tmp_path).formulation == annulus_model.formulation


def test_a_box_is_taught_once_its_residuals_go_nowhere(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(phase1, "FAIR_TRIAL", 0)
    recipe = dataclasses.replace(SMALL, steps=400)
    model = lrpinn.phase1(cases.load("reactor").problem, recipe=recipe, directory=tmp_path)
    assert "going nowhere" in capsys.readouterr().err
    assert model.formulation.snapshots and manifest(tmp_path)["format"] == 2
    solutions, errors = tabled("reactor", model, tol=5e-3)
    assert list(solutions.status) == ["ok"] * 5 and errors.max() < 1e-2


def test_without_teaching_the_residuals_train_a_shape_and_the_weak_form_judges(monkeypatch):
    monkeypatch.delattr(teaching, "solve_snapshot")
    model = lrpinn.phase1(
        cases.load("wall").problem, recipe=dataclasses.replace(SMALL, steps=600, teaching=False)
    )
    losses = sum(values for name, values in model.history.items() if name != "step")
    assert "interfaces" in model.history and losses[-1] < losses[0] / 10
    solutions, errors = tabled("wall", model, steps=0, tol=1e-2)
    np.testing.assert_allclose(solutions.error_estimate, errors, rtol=0.5)
    missed = np.abs(solutions.answers.outputs - cases.load("wall").outputs)
    np.testing.assert_allclose(solutions.answers.output_errors, missed, rtol=0.5)


def test_least_squares_are_overruled_where_they_are_blind(heat_model):
    assert not spot_check.spot_check(heat_model)[1]
    model = lrpinn.phase1(
        cases.load("cantilever").problem, recipe=dataclasses.replace(SMALL, steps=300)
    )
    solutions, errors = tabled("cantilever", model, steps=0, tol=1e-2)
    assert model.formulation.weak and not model.formulation.snapshots
    np.testing.assert_allclose(solutions.error_estimate, errors, rtol=0.3)


def test_the_series_for_a_mean_does_not_follow_its_sampling_noise(annulus_problem):
    domain, table = annulus_problem.domain, snapshots.snapshot_table(annulus_problem, 16_000)
    right, noise, misses = 1 + table[:, 0] * np.log(table[:, 1]), 2e-3, []
    for seed in range(8):
        noisy = right + np.random.default_rng(seed).normal(0, noise, len(table))
        offset = series._offset(domain, table, noisy, np.ones(len(table)), 0.0)
        misses.append(np.abs(domain.at([offset], table)[:, 0] - right).max())
    assert np.median(misses) < noise / 2


@pytest.mark.parametrize(("shift", "followed"), [(2e-3, 2e-3), (0.5, 0)])
def test_further_snapshots_keep_the_scales_that_a_network_has_learnt(
    annulus_model, shift, followed
):
    problem = annulus_model.problem
    table = snapshots.snapshot_table(problem, 2000)
    ones = np.ones((len(table), 1))
    first = snapshots._no_snapshot(problem, table[0])._replace(
        mu=table, mean=ones, spread=ones, outputs=ones.repeat(len(problem.outputs), axis=1)
    )
    before = series.refitted(annulus_model.formulation, first)
    further = first._replace(mean=ones + shift, spread=1.1 * ones, outputs=2 * first.outputs)
    after = series.continued(before, further)
    field = value_of(problem.fields[0], problem)
    at = [substitute(after.outputs[0], {field: Number(value)}) for value in (0, 1)]
    found = problem.domain.at([*at, after.sizes[0], after.fitted_outputs[0]], table)
    np.testing.assert_allclose(found, ones * [1 + followed, 2 + followed, 1, 2], rtol=1e-6)


@pytest.mark.parametrize(("recipes", "count"), [(1, 128 + 48), (6, 3 * 128), (100, 4 * 128)])
def test_snapshots_grow_with_the_steps_up_to_four_times_the_first(
    annulus_model, monkeypatch, recipes, count
):
    problem, recipe = annulus_model.problem, lrpinn.Recipe()

    def snapshot(problem, mu, tol):
        return snapshots._no_snapshot(problem, mu)._replace(error=np.zeros(()))

    monkeypatch.setattr(teaching, "solve_snapshot", snapshot)
    unit = np.random.default_rng(0).random((20, 2))
    errors, none = np.full(20, 1e-2), np.zeros((20, 0))
    known = Calibration(unit, errors > 0, errors, none, none, errors, errors, errors > 0)
    check = SpotCheck(problem.domain.mu_at(unit), errors, ("",) * 20, known)
    last, store = dataclasses.replace(annulus_model, spot_check=check), CheckpointStore()
    teaching.snapshots_for(Plan(8000, None, None, True), problem, recipe, 1e-3, store)
    store.keep_round(Round(last))
    plan = Plan(recipes * recipe.steps - 8000, None, last, True, 8000)
    assert len(teaching.snapshots_for(plan, problem, recipe, 1e-3, store).mu) == count


def test_long_work_is_forecast_from_its_first_piece(annulus_problem, monkeypatch, capsys):
    clock = types.SimpleNamespace(monotonic=itertools.count(step=30).__next__)
    monkeypatch.setattr(teaching, "time", clock)
    monkeypatch.setattr(descent, "time", clock)
    monkeypatch.setattr(teaching, "cores", lambda: 1)
    solve = functools.partial(snapshots._no_snapshot, annulus_problem)
    teaching._solve(np.ones((21, 2)), solve, CheckpointStore())
    done = [(types.SimpleNamespace(step=step), None) for step in (100, 200, 300)]
    assert list(descent._with_forecast(iter(done), 1000)) == done
    assert capsys.readouterr().err.splitlines() == [
        "Phase 1: 20 more snapshots will take about 10 minutes",
        "Phase 1: 800 more steps will take about 4 minutes",
    ]
