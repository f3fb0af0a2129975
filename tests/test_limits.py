"""Problems at the documented limits, through both phases."""

import dataclasses
import warnings

import numpy as np
import pytest

import lrpinn
from lrpinn import LrpinnWarning, Problem
from lrpinn.family.family import formulation_for
from lrpinn.problem import limits
from lrpinn.training import blocks
from lrpinn.verification.least_squares.levels import can_estimate
from tests.support import SMALL

pytestmark = pytest.mark.filterwarnings("ignore:.*lrpinn is made for up to")


def decay(coordinates=1, parameters=1, fields=1, constants=1):
    """Every field is (1 + the sum of the space coordinates) · exp(-t · the parameters' mean)."""
    space = list("abcdefg"[: coordinates - 1])
    rates, names = [f"k{n}" for n in range(parameters)], [f"u{n}" for n in range(fields)]
    return Problem(
        fields=names,
        equations=[f"{u}_t = -c{constants - 1} * {u}" for u in names],
        domain={name: [0, 1] for name in [*space, "t"]},
        parameters={name: [0.5, 1] for name in rates},
        constants={"c0": f"({' + '.join(rates)}) / {parameters}"}
        | {f"c{n}": f"c{n - 1}" for n in range(1, constants)},
        conditions={"t = 0": [f"{u} = {' + '.join(['1', *space])}" for u in names]},
    )


def test_the_most_coordinates_and_constants_are_solved_but_never_called_ok():
    problem = decay(limits.COORDINATES, 32, constants=limits.CONSTANTS)
    with pytest.warns(LrpinnWarning, match="cannot be estimated"):
        model = lrpinn.phase1(problem, recipe=dataclasses.replace(SMALL, steps=1000))
    solutions = lrpinn.phase2(model, dict.fromkeys(problem.parameter_names, 0.9), steps=5, tol=1e-2)

    points = np.random.default_rng(0).random((limits.COORDINATES, 200))
    found = lrpinn.evaluate(solutions, dict(zip(problem.coordinates, points, strict=True)), "u0")
    right = (1 + points[:-1].sum(axis=0)) * np.exp(-0.9 * points[-1])
    assert np.sqrt(np.mean((found - right) ** 2)) < 0.03 * right.std()
    assert (solutions.status[0], solutions.means[0]) == ("inaccurate", "tuning")
    assert "cannot be estimated" in solutions.messages[0]


@pytest.mark.parametrize("sizes", [{"coordinates": 5}, {"coordinates": 4, "fields": 6}])
def test_phase1_says_before_training_that_there_will_be_no_estimate(sizes, monkeypatch):
    monkeypatch.delattr(blocks, "start")
    problem = decay(**sizes)
    with warnings.catch_warnings(), pytest.raises(LrpinnWarning, match="cannot be estimated"):
        warnings.simplefilter("error", LrpinnWarning)
        lrpinn.phase1(problem)
    with pytest.raises(lrpinn.LrpinnError, match="cannot train to a tolerance"):
        lrpinn.phase1(problem, tol=1e-2)


@pytest.mark.parametrize("sizes", [{"coordinates": 4, "fields": 4}, {"fields": 8}])
def test_problems_of_the_intended_size_keep_their_estimate(sizes):
    assert can_estimate(formulation_for(decay(**sizes), SMALL))
