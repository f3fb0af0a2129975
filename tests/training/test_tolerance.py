"""Phase 1 to a tolerance, and from a finished model."""

import dataclasses
import functools
import warnings

import jax
import numpy as np
import pytest

import lrpinn
from lrpinn.family.family import Family, formulation_for
from lrpinn.family.model import Calibration, SpotCheck
from lrpinn.family.recipe import Recipe
from lrpinn.network import growth
from lrpinn.network.growth import Size
from lrpinn.queries.truth import true_errors
from lrpinn.runs import saving
from lrpinn.training import blocks, plans, teaching
from lrpinn.training.goals import Goal
from lrpinn.training.plans import Round
from lrpinn.verification import spot_check
from tests.running import assert_same_model
from tests.support import SMALL, centred_errors

TOL = 2e-3
DECAY = {
    "fields": "u",
    "equations": "u_t = -k * u + sin(6 * t)",
    "domain": {"t": [0, 2]},
    "parameters": {"k": [0.5, 4]},
    "conditions": {"t = 0": "u = 1"},
    "exact": {"u": "exp(-k*t) + (k * sin(6*t) - 6 * cos(6*t) + 6 * exp(-k*t)) / (k^2 + 36)"},
}


def train(changes=(), **given):
    return lrpinn.phase1(lrpinn.Problem(**DECAY | dict(changes)), **{"recipe": SMALL} | given)


def stopping(real, after):
    calls = []

    def call(*arguments):
        calls.append(None)
        if len(calls) > after:
            raise KeyboardInterrupt
        return real(*arguments)

    return call


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    directory = tmp_path_factory.mktemp("tolerance")
    return directory, train(tol=TOL, directory=directory)


def test_rounds_go_on_until_the_hypernetwork_alone_is_within_the_tolerance(run):
    directory, model = run
    solutions = lrpinn.phase2(model, {"k": np.linspace(0.5, 4, 200)}, tol=TOL)
    assert set(solutions.checked_by) == {"family"} and centred_errors(solutions).max() < TOL
    assert 200 < model.steps < 8 * SMALL.steps and (np.diff(model.history["step"]) > 0).all()
    assert {path.name for path in directory.glob("[!.]*")} == {"run.json", "history.csv", "model"}
    assert_same_model(lrpinn.load_model(directory), model)
    with pytest.raises(lrpinn.LrpinnError, match="its tol is 0.002"):
        train(directory=directory)


def test_a_kill_at_any_stage_of_a_later_round_loses_nothing(run, tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "SECONDS_BETWEEN_SAVES", np.inf)
    stages = [(teaching, "corrected_snapshot", 20), (blocks.update, "advance", 1)]
    for module, name, after in [*stages, (spot_check, "spot_check", 0)]:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(module, name, stopping(getattr(module, name), after))
            train(tol=TOL, directory=tmp_path)
    assert_same_model(train(tol=TOL, directory=tmp_path), run[1])


def test_rounds_that_snapshots_judge_resume_and_end_with_a_true_estimate(
    annulus_problem, tmp_path, monkeypatch, capsys
):
    def taught():
        recipe = dataclasses.replace(SMALL, steps=1000)
        return lrpinn.phase1(
            annulus_problem, recipe=recipe, tol=2e-3, steps=700, directory=tmp_path
        )

    # The network keeps its size, so that one step is compiled.
    monkeypatch.setattr(plans, "_larger", lambda size, *_: size)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(spot_check, "spot_check", stopping(spot_check.spot_check, 0))
        taught()
    assert "error at the snapshots" in capsys.readouterr().err
    with pytest.warns(lrpinn.LrpinnWarning, match="did not reach 0.002 in 700 steps"):
        model = taught()
    check = model.spot_check
    alone = lrpinn.phase2(model, dict(zip(("a", "Bi"), check.table.T, strict=True)), steps=0)
    assert check.calibration
    np.testing.assert_allclose(check.error_estimate, true_errors(alone), rtol=0.3)


def test_a_budget_that_is_too_small_says_how_far_it_got_and_where():
    with pytest.warns(lrpinn.LrpinnWarning, match=r"not reach 0.002 in 100 steps.* k from"):
        assert train(tol=TOL, steps=100).steps == 100


def test_a_start_that_is_good_enough_is_only_estimated(run):
    model = train(tol=2 * TOL, start=run[0], recipe=None)
    assert model.steps == 0
    jax.tree.map(np.testing.assert_array_equal, model.params, run[1].params)


def test_a_start_goes_on_to_other_ranges(run):
    model = train({"parameters": {"k": [2, 6]}}, steps=600, start=run[1])
    assert centred_errors(lrpinn.phase2(model, {"k": [2, 5, 6]}, steps=0)).max() < 5 * TOL
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lrpinn.LrpinnWarning)
        moved = train({"parameters": {"k": [2, 6]}}, steps=0, start=run[1])
    assert centred_errors(lrpinn.phase2(moved, {"k": [2, 3, 4]}, steps=0)).max() < TOL


@pytest.mark.parametrize(
    ("changes", "given", "message"),
    [
        ({"conditions": {"t = 0": "u = 2"}, "exact": None}, {}, "other conditions"),
        ({}, {"recipe": dataclasses.replace(SMALL, layers=3)}, "has layers=2"),
        ({}, {"tol": 1e-9}, "beyond float32"),
        ({}, {"tol": "small"}, "positive number"),
        ({}, {"start": "nowhere"}, "no such directory"),
    ],
)
def test_bad_goals_are_refused_before_anything_is_written(run, tmp_path, changes, given, message):
    with pytest.raises(lrpinn.LrpinnError, match=message):
        train(changes, **{"start": run[0]} | given, directory=tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_growing_and_pruning_keep_the_answer(run, monkeypatch):
    model = run[1]
    monkeypatch.setattr(growth, "_NEW_ENTRY", 0.0)
    fresh = blocks.start(Family.of(model.formulation, SMALL, Size(24, 20)), 1).params
    larger = dataclasses.replace(model, params=growth.grown(model.params, fresh))
    mu, times = np.array([[1.0], [3.0]]), np.linspace(0, 2, 9)[:, None]
    used = lrpinn.phase2(larger, {"k": mu[:, 0]}, steps=0).answers.weights.diagonals.any(axis=0)
    smaller = dataclasses.replace(model, params=growth.pruned(larger.params, used))
    assert growth.size_of(smaller.params).rank <= growth.size_of(model.params).rank
    right, *others = (
        jax.jit(lrpinn.as_function(one))(mu, times) for one in (model, larger, smaller)
    )
    np.testing.assert_allclose(others, [right, right], atol=1e-5)


def test_the_first_rank_rises_with_the_waves_and_with_the_digits_asked():
    def rank(name, tol):
        first = formulation_for(lrpinn.load_problem(name), Recipe())
        return plans.next_plan([], first, Recipe(), Goal(tol)).size.rank

    assert rank("reaction", 1e-2) < rank("reaction", 1e-3) < rank("helmholtz", 1e-3) < 38


def test_a_tight_tolerance_starts_with_the_recipes_own_run():
    first = formulation_for(lrpinn.load_problem("reaction"), Recipe())
    tight, usual = (plans.next_plan([], first, Recipe(), Goal(tol)) for tol in (1.9e-4, 2e-4))
    assert tight == plans.next_plan([], first, Recipe(), Goal())
    assert usual.size and usual.steps < tight.steps / 2


def plan_after(model, *errors, size, calibrated=True):
    params = {"params": {"left_0": np.zeros(size)}}
    rounds = []
    for number, error in enumerate(errors, 1):
        one, none = np.full(1, error), np.zeros((1, 0))
        known = Calibration(none, one, one, none, none, one, one, one) if calibrated else None
        changes = {
            "history": {"step": np.array([500 * number])},
            "spot_check": SpotCheck(none, one, ("",), known),
        }
        rounds.append(Round(dataclasses.replace(model, params=params, **changes)))
    return plans.next_plan(rounds, model.formulation, SMALL, Goal(1e-3))


def test_the_rank_grows_before_the_width_and_rounds_that_do_not_help_end(run):
    after = functools.partial(plan_after, run[1])
    assert after(1e-2, 3e-3, size=(16, 8)).size == (16, 8)
    assert after(1e-2, 8e-3, size=(16, 8)).size == (16, 16)
    assert after(1e-2, 8e-3, size=(16, 16)).size == (26, 26)
    assert after(1e-2, 9e-3, 9e-3, size=(16, 16)) is None
    assert after(8e-4, size=(16, 8)) is None


def test_a_taught_network_that_is_far_from_its_snapshots_widens_at_once(annulus_model):
    after = functools.partial(plan_after, annulus_model, size=(16, 8), calibrated=False)
    assert after(1.5e-3).size == (16, 8) and after(5e-3).size == (26, 13)
