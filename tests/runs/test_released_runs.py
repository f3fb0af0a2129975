"""Runs that earlier releases stored still open, and the programs that made them still work."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest

import lrpinn
from tests.running import contents

TINY = {"width": 4, "layers": 1, "interior_points": 16, "members": 2}
MU = {"k": [1, 2]}


@pytest.fixture
def format1(tmp_path):
    """Two runs of y' = -k y, written by the first release."""
    shutil.unpack_archive(Path(__file__).parents[1] / "data" / "format1.zip", tmp_path)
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
