"""A problem without parameters, trained well enough to reach the family's check."""

import dataclasses

import numpy as np
import pytest

import lrpinn
from lrpinn.cli.main import main
from tests.support import SMALL

RECIPE = dataclasses.replace(SMALL, layers=1, members=1, steps=600)
DECAY = {
    "equations": "u_t = -2 * u",
    "domain": {"t": [0, 1]},
    "conditions": {"t = 0": "u = 1"},
    "outputs": {"total": {"integral": "u"}},
    "exact": {"u": "exp(-2 * t)"},
}
WALL = {
    "equations": "diff(where(brick, 3, 1) * u_x, x) = 0",
    "domain": {"x": [0, 1]},
    "shapes": {"brick": "x < 0.5"},
    "conditions": {"x = 0": "u = 1", "x = 1": "u = 0"},
    "outputs": {"total": {"integral": "u"}},
    "exact": {"u": "min(1 - x / 2, 1.5 * (1 - x))"},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("keys", "tol", "total"),
    [(DECAY, None, (1 - np.exp(-2)) / 2), (WALL, 1e-2, 0.625)],
    ids=["box", "taught"],
)
def test_it_trains_and_its_check_answers(keys, tol, total, tmp_path):
    problem, run = lrpinn.Problem(fields="u", **keys), tmp_path / "run"
    lrpinn.phase1(problem, recipe=RECIPE, tol=tol, directory=run)
    solutions = lrpinn.phase2(lrpinn.load_model(run), {}, tol=1e-2)
    assert (list(solutions.status), list(solutions.checked_by)) == (["ok"], ["family"])

    (axis,) = problem.coordinates
    points = {axis: np.linspace(0, 1, 500)}
    found, right = (lrpinn.evaluate(solutions, points, q) for q in ("u", keys["exact"]["u"]))
    error = np.sqrt(np.mean((found - right) ** 2)) / right.std()
    assert solutions.error_estimate[0] == pytest.approx(error, rel=0.3)
    assert abs(solutions.outputs["total"] - total) < 3 * solutions.output_errors["total"]

    table = tmp_path / "u.csv"
    assert (
        main(["predict", f"--run={run}", f"--grid={axis}=500", "--tol=1e-2", f"--out={table}"]) == 0
    )
    np.testing.assert_allclose(np.genfromtxt(table, delimiter=",", names=True)["u"], found[0])


def test_a_missed_tolerance_does_not_speak_of_ranges():
    problem = lrpinn.Problem(fields="u", **DECAY)
    with pytest.warns(lrpinn.LrpinnWarning, match="did not reach 1e-06 in 200 steps") as caught:
        lrpinn.phase1(problem, recipe=RECIPE, tol=1e-6, steps=200)
    assert "ranges" not in str(caught[0].message)
