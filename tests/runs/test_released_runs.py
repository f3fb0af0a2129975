"""Runs that earlier releases stored still open, and the programs that made them still work."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import lrpinn
from tests.running import contents

DATA = Path(__file__).parents[1] / "data"
TINY = {"width": 4, "layers": 1, "interior_points": 16, "members": 2}
MU = {"k": [1, 2]}


@pytest.fixture
def format1(tmp_path):
    """Two runs of y' = -k y, written by the first release."""
    shutil.unpack_archive(DATA / "format1.zip", tmp_path)
    return tmp_path


def train_paper(directory, **changes):
    recipe = dataclasses.replace(lrpinn.Recipe.named("paper"), **TINY | changes)
    problem = lrpinn.load_model(directory).problem
    return lrpinn.phase1(problem, recipe=recipe, steps=100, directory=directory)


def test_a_stored_sweep_gives_its_answers_with_their_corrections(format1):
    solutions = lrpinn.load_solutions(format1 / "sweep")
    assert list(solutions.means) == ["tuning", "tuning+correction"]
    values = lrpinn.evaluate(solutions, {"t": [0.5]})[:, 0]
    np.testing.assert_allclose(values, np.exp([-0.5, -1]), atol=2e-6)


def test_the_call_that_made_a_sweep_returns_it(format1):
    sweep, before = format1 / "sweep", contents(format1 / "sweep")
    solutions = lrpinn.phase2(lrpinn.load_model(sweep), MU, tol=1e-5, directory=sweep)
    assert list(solutions.status) == ["ok", "ok"]
    assert contents(sweep) == before


def test_a_run_of_the_first_paper_recipe_keeps_its_settings(format1):
    with pytest.warns(lrpinn.LrpinnWarning) as caught:
        model = train_paper(format1 / "paper")
    assert "earlier settings of the recipe 'paper'" in str(caught[0].message)
    assert model.recipe.hidden_biases and model.recipe.learning_rate == 1e-3
    # What the first release gave for these weights.
    found = lrpinn.evaluate(lrpinn.phase2(model, MU, steps=0), {"t": [0.5]})
    np.testing.assert_allclose(found, 0.3278144, rtol=1e-5)


def test_other_settings_are_still_a_different_run(format1):
    with pytest.raises(lrpinn.LrpinnError, match="holds a different run"):
        train_paper(format1 / "paper", learning_rate=0.01)


# Format 2. The archive's `answers.json` holds what the release gave for each sweep.

SMALL = {"width": 8, "layers": 1, "members": 3, "interior_points": 32, "learning_rate": 1e-2}
# What Phase 1 was asked for: the recipe's steps, and the tolerance.
MODELS = {
    "lagging": (600, None),
    "rod": (2000, 1e-2),
    "disc-splines/phase1": (200, None),
    "plate-tuned/phase1": (600, None),
    "shock-splines/phase1": (3000, None),
}
# What Phase 2 was asked for. Lagging and disc are taught shapes, and rod and plate are boxes.
SWEEPS = {
    "lagging-unchecked": {"steps": 0},
    "lagging-splines": {"tol": 1e-3},
    "disc-splines": {"tol": 1e-3},
    "rod-vouched": {"tol": 1e-2},
    "rod-tuned": {},
    "rod-corrected": {"tol": 1e-5},
    "plate-tuned": {},
    "plate-corrected": {"tol": 1e-4},
    "shock-splines": {"tol": 5e-2},
}
CLOSED_OUTPUTS = {
    "lagging": lambda a: {
        "flow": np.pi / 2 / (np.log(0.7 / a) / 3 - np.log(0.7)),
        "area": np.pi / 4 * (0.49 - a**2),
    },
    "disc": lambda c: {"heat": np.pi / 8 * np.exp(-c)},
    "rod": lambda alpha: {"excess": 20 * np.exp(-alpha * np.pi**2)},
    "plate": lambda height: {"flow": 2 / np.tanh(np.pi * height)},
    "shock": lambda left: {"mass": left * (0.2 + left / 2)},
}
quietly = pytest.mark.filterwarnings("ignore::lrpinn.LrpinnWarning")


@pytest.fixture(scope="module")
def format2(tmp_path_factory):
    """Runs written by the second release."""
    folder = tmp_path_factory.mktemp("format2")
    shutil.unpack_archive(DATA / "format2.zip", folder)
    return folder


def released(format2, name):
    return json.loads((format2 / "answers.json").read_text())[name]


def assert_as_released(found, given):
    """To the rounding of a network in float32."""
    np.testing.assert_allclose(found, given, rtol=1e-6, atol=1e-4 * np.ptp(given))


def true_errors(solutions):
    """Each μ's centred error against the problem's closed form."""
    problem = solutions.model.problem
    unit = np.random.default_rng(0).random((len(problem.coordinates), 4000))
    points = dict(zip(problem.coordinates, unit, strict=True))
    ((field, formula),) = problem.to_dict()["exact"].items()
    found, right = (lrpinn.evaluate(solutions, points, q, outside="nan") for q in (field, formula))
    return np.sqrt(np.nanmean((found - right) ** 2, axis=1)) / np.nanstd(right, axis=1)


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_of_format_2_gives_what_the_release_gave(format2, name):
    solutions, given = lrpinn.load_solutions(format2 / name), released(format2, name)
    assert solutions.tol == SWEEPS[name].get("tol")
    for key in ("status", "messages", "means", "checked_by", "error_estimate", "steps", "ranks"):
        np.testing.assert_array_equal(getattr(solutions, key), given[key], key)
    for key in ("mu", "outside", "outputs", "output_errors"):
        np.testing.assert_equal(getattr(solutions, key), given[key], key)
    for quantity, values in given["values"].items():
        assert_as_released(lrpinn.evaluate(solutions, given["points"], quantity), values)


@pytest.mark.parametrize("name", [name for name in SWEEPS if "unchecked" not in name])
def test_a_sweep_of_format_2_is_as_near_its_closed_form_as_it_says(format2, name):
    solutions = lrpinn.load_solutions(format2 / name)
    assert (true_errors(solutions) < 2 * solutions.error_estimate + 1e-6).all()
    for output, right in CLOSED_OUTPUTS[name.split("-")[0]](**solutions.mu).items():
        assert (abs(solutions.outputs[output] - right) < 3 * solutions.output_errors[output]).all()


@quietly
@pytest.mark.parametrize("name", SWEEPS)
def test_the_call_that_made_a_sweep_of_format_2_returns_it(format2, name):
    sweep, given, before = format2 / name, released(format2, name), contents(format2 / name)
    solutions = lrpinn.phase2(
        lrpinn.load_model(sweep), given["mu"], **SWEEPS[name], directory=sweep
    )
    np.testing.assert_array_equal(solutions.error_estimate, given["error_estimate"])
    assert contents(sweep) == before


@quietly
@pytest.mark.parametrize("name", MODELS)
def test_the_call_that_made_a_model_of_format_2_returns_it(format2, name):
    run, before, (steps, tol) = format2 / name, contents(format2 / name), MODELS[name]
    recipe = lrpinn.Recipe(**SMALL, steps=steps)
    model = lrpinn.phase1(lrpinn.load_model(run).problem, recipe=recipe, tol=tol, directory=run)
    assert contents(run) == before
    sweep = {"lagging": "lagging-unchecked", "rod": "rod-tuned"}.get(name, name.split("/")[0])
    given = released(format2, sweep)
    fresh = lrpinn.phase2(model, given["mu"], steps=0)
    assert_as_released(lrpinn.evaluate(fresh, given["points"]), given["hypernetwork"]["values"])
    for output, values in given["hypernetwork"]["outputs"].items():
        np.testing.assert_allclose(fresh.outputs[output], values, rtol=1e-4)


def test_a_stored_family_check_still_vouches_for_new_values(format2):
    alpha = np.array([0.07, 0.11, 0.17])
    solutions = lrpinn.phase2(lrpinn.load_model(format2 / "rod"), {"alpha": alpha}, tol=3e-2)
    assert set(solutions.status) == {"ok"} and set(solutions.checked_by) == {"family"}
    np.testing.assert_allclose(solutions.error_estimate, true_errors(solutions), rtol=0.5)


def test_a_stored_taught_shape_is_still_solved_to_a_tolerance(format2):
    solutions = lrpinn.phase2(lrpinn.load_model(format2 / "lagging"), {"a": 0.42}, tol=3e-3)
    assert list(solutions.status) == ["ok"] and true_errors(solutions) < 3e-3


@quietly
def test_a_taught_run_that_was_killed_resumes(format2, tmp_path, capsys):
    """It has its snapshots, and a checkpoint after 100 of its 300 steps."""
    run = shutil.copytree(format2 / "unfinished", tmp_path / "run")
    with pytest.raises(lrpinn.LrpinnError, match="has not finished"):
        lrpinn.load_model(run)
    stored = json.loads((run / "run.json").read_text())["problem"]
    problem = lrpinn.Problem(**stored | {"functions": None})
    begun = np.loadtxt(run / "history.csv", delimiter=",", skiprows=1)
    lrpinn.phase1(problem, recipe=lrpinn.Recipe(**SMALL, steps=300), directory=run)
    assert "resuming Phase 1 at step 100 of 300" in capsys.readouterr().err
    model = lrpinn.load_model(run)
    assert model.steps == 300 and [column[0] for column in model.history.values()] == list(begun)
    solutions = lrpinn.phase2(model, {"kappa": 3}, steps=0)
    assert true_errors(solutions) < 0.1
    np.testing.assert_allclose(solutions.outputs["flux"], 1.5, rtol=1e-4)
