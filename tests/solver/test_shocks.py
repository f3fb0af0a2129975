"""Conservation laws that break, against exact Riemann solutions and characteristics."""

import numpy as np
import pytest
from scipy.optimize import brentq

import lrpinn
from experiments import cases
from lrpinn.solver import shock_levels
from lrpinn.solver.conservation import conservation_law
from lrpinn.solver.moving_mesh import MovingMesh
from lrpinn.solver.splines import CutSpline
from lrpinn.verification.adaptive import AdaptiveSolver

pytestmark = pytest.mark.filterwarnings("ignore::lrpinn.LrpinnWarning")

X, T = np.random.default_rng(0).random((2, 200_000))
WATER = ["h_t + diff(h * u, x) = 0", "diff(h * u, t) + diff(h * u^2 + h^2 / 2, x) = 0"]


def posed(fields, equations, conditions, **more):
    more = {"domain": {"x": [0, 1], "t": [0, 1]}} | more
    return lrpinn.Problem(fields=fields, equations=equations, conditions=conditions, **more)


def sawtooth():
    """u = sin(2 π (x - u t)) / 2 on either side of a shock, all carried along at 0.7."""
    x = (X - 0.7 * T + 0.5) % 1 - 0.5
    low, high = np.zeros_like(x), np.full_like(x, 0.5)
    for _ in range(40):
        foot = (low + high) / 2
        short = foot + T * np.sin(2 * np.pi * foot) / 2 < np.abs(x)
        low, high = np.where(short, foot, low), np.where(short, high, foot)
    start = {"t = 0": "u = 0.7 + sin(2 * pi * x) / 2"}
    right = 0.7 + np.sign(x) * np.sin(2 * np.pi * foot) / 2
    return posed("u", "u_t + u * u_x = 0", start, periodic="x"), [right]


def waterflood():
    """Buckley and Leverett's flux is not convex: a fan ends in a shock, at s = 1 / sqrt(2)."""
    s = np.linspace(1, 0.5**0.5, 2000)
    speeds = 0.6 * 2 * s * (1 - s) / (s**2 + (1 - s) ** 2) ** 2
    equation = "s_t + 0.6 * diff(s^2 / (s^2 + (1 - s)^2), x) = 0"
    problem = posed("s", equation, {"t = 0": "s = 0", "x = 0": "s = 1"})
    return problem, [np.interp(X / T, speeds, s, right=0)]


def bore():
    """A stream meets a wall, and a jump runs back up it."""
    depth = brentq(lambda h: (h - 1) * np.sqrt((h + 1) / (2 * h)) - 0.5, 1, 3)
    behind = 1 - 0.5 / (depth - 1) * T < X
    conditions = {"t = 0": ["h = 1", "u = 0.5"], "x = 0": "h * u = 0.5", "x = 1": "u = 0"}
    return posed(["h", "u"], WATER, conditions), [1 + (depth - 1) * behind, 0.5 * ~behind]


def fading():
    """A source slows the shock. Time is the first coordinate."""
    conditions = {"t = 0": "u = where(x < 0.2, 1, 0)", "x = 0": "u = exp(-t)"}
    problem = posed("u", "u_t + diff(u^2, x) = -u", conditions, domain={"t": [0, 1], "x": [0, 1]})
    return problem, [np.exp(-T) * (1.2 - np.exp(-T) > X)]


@pytest.mark.parametrize("case", [sawtooth, waterflood, bore, fading])
def test_the_levels_close_in_on_the_entropy_solution_and_the_estimate_follows(case):
    problem, right = case()
    solver, right = AdaptiveSolver(problem, np.zeros(0)), np.transpose(right)
    while len(solver.levels) < 3:
        assert solver.deepen()
    points = np.column_stack([{"x": X, "t": T}[name] for name in problem.coordinates])
    errors = [
        (np.sqrt(np.mean((level.spline.at(points, (0, 0)) - right) ** 2, 0)) / right.std(0)).max()
        for level in solver.levels
    ]
    assert errors[2] < min(0.7 * errors[1], 0.04) and 0.5 < solver.trend.error / errors[2] < 2


def test_the_shock_tube_meets_its_tolerance_at_points_beside_the_shock():
    case = cases.load("sod")
    solver = AdaptiveSolver(case.problem, case.table[3])
    while len(solver.levels) < 4:
        assert solver.deepen()
    stored = MovingMesh.unpack(solver.levels[-1].spline.pack())
    assert case.centred_errors(stored.at(case.points[3], (0, 0)), 3) < case.tight


def test_a_tolerance_beyond_the_last_level_gets_that_level_and_is_not_met(monkeypatch):
    monkeypatch.setattr(shock_levels, "_CELLS", (50, 150, 450))
    solver = AdaptiveSolver(fading()[0], np.zeros(0))
    estimate = solver.answer(1e-3).estimate
    assert estimate.correction is solver.levels[2].spline and not estimate.within(1e-2)


def test_a_fan_has_its_slopes_and_outputs():
    outputs = {"mass": {"integral": "u", "at": {"t": 1}}, "top": {"maximum": "u", "at": {"x": 0.7}}}
    conditions = {"t = 0": "u = where(x < 0.2, 0, 0.7)", "x = 0": "u = 0"}
    problem = posed("u", "u_t + u * u_x = 0", conditions, outputs=outputs)
    judged = AdaptiveSolver(problem, np.zeros(0)).answer(2e-2)
    mesh, point = judged.estimate.correction, np.array([[0.5, 0.8]])
    slopes = [mesh.at(point, orders)[0, 0] for orders in ((1, 0), (0, 1), (2, 0))]
    np.testing.assert_allclose(slopes, [1 / 0.8, -0.3 / 0.8**2, np.nan], rtol=0.02)
    assert (np.abs(judged.outputs - [0.315, 0.7]) < 3 * judged.output_errors + 1e-9).all()
    assert (judged.output_errors < 1e-2).all()


def test_a_solution_that_stays_smooth_keeps_the_splines():
    problem = posed("u", "u_t + u * u_x = 0", {"t = 0": "u = sin(2 * pi * x) / 20"}, periodic="x")
    solver = AdaptiveSolver(problem, np.zeros(0))
    assert solver.deepen() and isinstance(solver.levels[0].spline, CutSpline)


def test_equations_that_do_not_say_what_they_conserve_are_no_conservation_law():
    conditions = {"t = 0": ["h = 1 + sin(2 * pi * x) / 2", "u = 0"]}
    for momentum, conserves in (("h_x", True), ("h_x / h", False), ("u * h_x", False)):
        equations = ["h_t + u * h_x + h * u_x = 0", f"u_t + u * u_x + {momentum} = 0"]
        problem = posed(["h", "u"], equations, conditions, periodic="x")
        assert (conservation_law(problem) is not None) == conserves
