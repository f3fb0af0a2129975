"""Sources at points, on lines and on surfaces, against closed forms."""

import numpy as np
import pytest

import lrpinn
from experiments import cases

LINE, SQUARE = {"x": [0, 1]}, {"x": [0, 1], "y": [0, 1]}
DISC = {
    "domain": {"x": [-1, 1], "y": [-1, 1]},
    "shapes": {"rim": "x^2 + y^2 < 1"},
    "region": "rim",
}
HINGED = [
    "u = 0",
    "0.3 * (u_xx + u_yy) + 0.7 * (u_xx * normal_x^2 + 2 * u_xy * normal_x * normal_y"
    " + u_yy * normal_y^2) = 0",
]


def problem(equation, **changes):
    definition = {
        "domain": LINE,
        "conditions": {"elsewhere": ["u = 0"]},
        "outputs": {"top": {"maximum": "u"}},
    }
    return lrpinn.Problem(fields=["u"], equations=[equation], **definition | changes)


PEAKS = {
    "a scaled argument": ("-u_xx = dirac(0.6 - 2 * x)", {}, 0.105),
    "between materials": ("-diff(where(x < 0.5, 1, 100) * u_x, x) = dirac(x - 0.5)", {}, 1 / 202),
    "where a ring closes": (
        "u - u_xx = dirac(x)",
        {"periodic": ["x"], "conditions": {}},
        0.5 / np.tanh(0.5),
    ),
    "on a beam's tip": (
        "u_xxxx = dirac(x - 1)",
        {"conditions": {"x = 0": ["u = 0", "u_x = 0"], "x = 1": ["u_xx = 0", "u_xxx = 0"]}},
        1 / 3,
    ),
    "on a circle": ("-u_xx - u_yy = dirac(sqrt(x^2 + y^2) - 0.5)", DISC, np.log(2) / 2),
    "on a hinged disc": (
        "u_xxxx + 2 * u_xxyy + u_yyyy = dirac(x) * dirac(y)",
        DISC | {"conditions": {"rim": HINGED}},
        3.3 / 1.3 / 16 / np.pi,
    ),
    "on a beam that lifts off its bed": (
        "u_xxxx + 4 * max(u, 0) = dirac(x)",
        {"domain": {"x": [-4, 4]}, "conditions": {"elsewhere": ["u_xx = 0", "u_xxx = 0"]}},
        1 / 8 / np.tanh(np.pi / 2),
    ),
}


@pytest.mark.parametrize("name", PEAKS)
def test_a_source_raises_the_known_peak(name):
    equation, changes, peak = PEAKS[name]
    solutions = lrpinn.solve(problem(equation, **changes))
    assert solutions.status[0] == "ok"
    assert solutions.outputs["top"][0] == pytest.approx(peak, rel=5e-4)


def test_a_well_agrees_with_its_series():
    case = cases.load("wells")
    solutions = lrpinn.solve(case.problem, {"a": 800, "Q": 0.02})
    heads = lrpinn.evaluate(solutions, dict(zip("xy", case.points[4].T, strict=True)))
    assert solutions.status[0] == "ok" and case.centred_errors(heads.T, 4) < 1e-4
    np.testing.assert_allclose(solutions.answers.outputs[0], case.outputs[4], rtol=1e-4)


def test_what_is_infinite_at_a_weak_source_says_so():
    outputs = {
        "there": {"value": "u", "at": {"x": 0.4, "y": 0.5}},
        "top": {"maximum": "u"},
        "twice": "2 * there",
        "beside": {"value": "u", "at": {"x": 0.41, "y": 0.5}},
        "bottom": {"minimum": "u"},
        "off": {"maximum": "u", "at": {"y": 0.6}},
    }
    changes = {"domain": SQUARE, "conditions": {"elsewhere": ["u = x"]}, "outputs": outputs}
    solutions = lrpinn.solve(
        problem("-u_xx - u_yy = dirac(x - 0.4) * dirac(y - 0.5) / 100", **changes)
    )
    assert solutions.status[0] == "ok"
    assert np.isinf(solutions.answers.output_errors[0]).tolist() == [True] * 3 + [False] * 3


def test_the_reduced_network_moves_a_source():
    loaded = problem("-u_xx = q * dirac(x - a)", parameters={"a": [0.2, 0.8], "q": [1, 2]})
    a = np.array([0.23, 0.5, 0.77])
    solutions = lrpinn.phase2(lrpinn.phase1(loaded, tol=1e-3), {"a": a, "q": 1.7}, tol=1e-3)
    assert set(solutions.checked_by) == {"family"}
    np.testing.assert_allclose(solutions.outputs["top"], 1.7 * a * (1 - a), rtol=1e-3)
