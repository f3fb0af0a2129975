"""The splines on given meshes: what they reproduce, and how fast their error falls."""

import numpy as np
import pytest

import lrpinn
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import Symbol
from lrpinn.geometry.mesh import Demands, Mesh
from lrpinn.geometry.region import Region
from lrpinn.geometry.survey import Survey
from lrpinn.solver.assembly import projected
from lrpinn.solver.discretisation import discretised
from lrpinn.solver.marching import march
from lrpinn.solver.newton import steady
from lrpinn.solver.splines import CutSpline
from lrpinn.solver.weak_form import weak_form

pytestmark = pytest.mark.filterwarnings("ignore::lrpinn.LrpinnWarning")


def posed(axes, exact, conductivity="1", conditions=None, **more):
    """The source is that of the exact solution, unless `more` has an equation."""
    fluxes = (" + ".join(f"diff(k * diff({u}, {a}), {a})" for a in axes) for u in ("u", "right"))
    data = {
        "fields": ["u"],
        "equations": [" = ".join(fluxes)],
        "domain": dict.fromkeys(axes, [-1, 1]),
        "constants": {"right": exact, "k": conductivity},
        "conditions": conditions or {"elsewhere": ["u = right"]},
        "exact": {"u": exact},
    }
    return lrpinn.Problem(**data | more)


def system_of(problem, cells, degree, small=()):
    """On an even grid, which is halved three times round the `small` places."""
    survey = Survey(region := Region(problem.domain, np.zeros(0)))
    grid = list(np.linspace(region.low, region.high, cells + 1).T)
    places = np.reshape(small, (len(small), len(grid)))
    demands = Demands(places, places, 0 * places + 1.1 * region.width / cells / 8)
    mesh = Mesh.meeting(grid, demands, 1, region.periodic)
    rule = survey.quadrature(mesh, degree + 1)
    return discretised(weak_form(problem), region, mesh, rule, degree)


def spline_of(system, coefficients, steps=()):
    own = coefficients[:, : system.space.size]
    return CutSpline(system.region, system.space, np.array(steps), own)


def solution(system):
    return spline_of(system, steady(system, np.zeros(system.shape[1:])).coefficients)


def exact_at(problem, points):
    symbols = dict(zip(map(Symbol, problem.coordinates), points.T, strict=True))
    return evaluate_expression(problem.exact["u"], symbols, {}, np)


def error_of(problem, spline):
    low, high = problem.box(np.zeros((1, 0)))
    points = np.random.default_rng(0).uniform(low, high, (5000, low.shape[1]))
    points = points[spline.region.contains(points[:, list(problem.domain.space)])]
    found = spline.at(points, (0,) * low.shape[1])[:, 0]
    return np.sqrt(np.mean((found - exact_at(problem, points)) ** 2))


WAVE, DISC = "sin(2 * x + 1) * cos(1.5 * y)", "x^2 + y^2 < 0.37"
SMOOTH = {
    "a line": lambda: posed("x", "sin(3 * x + 1)", "2 + x"),
    "a box": lambda: posed("xy", WAVE, "2 + x * y"),
    "a curved wall": lambda: posed("xy", WAVE, region="x^2 + 1.3 * y^2 < 0.93"),
    "a curved flux": lambda: posed(
        "xy",
        WAVE,
        conditions={
            "hole": ["u_n = normal_x * diff(right, x) + normal_y * diff(right, y)"],
            "elsewhere": ["u = right"],
        },
        shapes={"hole": DISC},
        region="not hole",
    ),
    "a curved interface": lambda: posed(
        "xy",
        f"sin(x^2 + y^2 - 0.37) / where({DISC}, 10, 1)",
        f"where({DISC}, 10, 1)",
        equations=["diff(k * u_x, x) + diff(k * u_y, y) = laplacian(sin(x^2 + y^2 - 0.37), x, y)"],
    ),
}


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("kind", SMOOTH)
def test_the_error_falls_as_the_cells_size_to_one_more_than_the_degree(kind, degree):
    problem = SMOOTH[kind]()
    coarse, fine = (error_of(problem, solution(system_of(problem, n, degree))) for n in (12, 24))
    assert degree + 0.7 < np.log2(coarse / fine) < degree + 1.9


def test_the_error_in_a_ball_falls_as_the_cube_of_the_cells_size():
    problem = posed("xyz", f"{WAVE} * exp(z / 2)", region="x^2 + y^2 + z^2 < 0.93")
    coarse, fine = (error_of(problem, solution(system_of(problem, n, 2))) for n in (5, 10))
    assert 2.7 < np.log2(coarse / fine) < 3.9


@pytest.mark.parametrize("rate", ["u_t", "u_tt"])
def test_steps_in_time_have_order_five_at_their_ends_and_four_between(rate):
    """The splines hold the solution exactly, and no mode of it is stiff."""
    right, order = "sin(3 * t + 1) * (1 + x^2)", len(rate) - 2
    source = f"diff(right, t, {order}) - 0.01 * diff(right, x, 2)"
    start = ["u = right", "u_t = diff(right, t)"][:order]
    problem = posed(
        "x",
        right,
        conditions={"t = 0": start, "elsewhere": ["u_x = diff(right, x)"]},
        equations=[f"{rate} - 0.01 * u_xx = {source}"],
        domain={"x": [-1, 1], "t": [0, 1]},
        constants={"right": right},
    )
    system, end, errors = system_of(problem, 3, 2), np.array([[0.3, 1.0]]), []
    for count in (8, 16):
        times = np.stack([np.linspace(0, 1, count + 1), np.ones(count + 1)])
        solved = march(system, times, np.zeros(1), 100.0, np.zeros(1))
        spline = spline_of(system, solved.coefficients, solved.steps)
        assert len(solved.steps) == count + 1
        at_end = spline.at(end, (0, 0))[0, 0] - exact_at(problem, end)[0]
        errors.append([abs(at_end), error_of(problem, spline)])
    assert np.log2(np.divide(*errors)) == pytest.approx([5, 4], abs=0.3)


KINKED = "where(x + y / 3 < 0.1, 5, 1)"
POLYNOMIALS = {
    "a plane": (lambda: posed("xy", "x^3 * y^2 - y^3 + x"), 3, [[0.1, 0.2], [1, -1]]),
    "a cut": (
        lambda: posed("xy", "x^2 * y - y^3 + x", region="x + y / 2 < 0.6"),
        3,
        [[0.5, 0.2], [0.3, 0.1]],
    ),
    "space": (lambda: posed("xyz", "x^2 * y + z^2 - x * z"), 2, [[0.1, 0.2, -0.6]]),
    "materials": (
        lambda: posed(
            "xy",
            f"(x + y / 3 - 0.1)^3 / {KINKED} + (x + y / 3) / {KINKED} - 0.1 / {KINKED}",
            KINKED,
            equations=["diff(k * u_x, x) + diff(k * u_y, y) = 20 / 3 * (x + y / 3 - 0.1)"],
        ),
        3,
        [[0.1, 0]],
    ),
    "periodic ends": (lambda: posed("xy", "y^3 - y^2", periodic=["x"]), 3, [[0.99, 0.2]]),
}


@pytest.mark.parametrize("kind", POLYNOMIALS)
def test_hierarchical_splines_reproduce_a_polynomial_and_survive_packing(kind):
    make, degree, small = POLYNOMIALS[kind]
    system = system_of(problem := make(), 5, degree, small)
    spline = solution(system)
    assert system.mesh.depth.max() == 3
    assert error_of(problem, spline) < 1e-7
    again = CutSpline.unpack(spline.pack(), system.region)
    points = system.rule.volume.points[::7]
    for orders in np.eye(points.shape[1] + 1, dtype=int)[:, 1:].tolist():
        np.testing.assert_array_equal(*(one.at(points, tuple(orders)) for one in (again, spline)))


@pytest.mark.parametrize("axis", [0, 1])
def test_any_hierarchical_spline_is_smooth_between_depths_and_across_periodic_ends(axis):
    problem = posed("xy", "y^3", periodic=["x"])
    system, random = system_of(problem, 5, 3, [[0.99, 0.2], [-0.3, -1]]), np.random.default_rng(0)
    spline = spline_of(system, projected(system, lambda at: random.normal(size=(len(at), 1)))[None])
    low, high = (ends[system.mesh.leaves] for ends in (system.mesh.low, system.mesh.high))
    points, step = random.uniform(low, high), 1e-11 * np.eye(2)[axis]
    points[:, axis] = high[:, axis]
    points = points[points[:, 1] < 1]
    for order in range(3):
        orders = (order * (1 - axis), order * axis)
        one, other = (spline.at(system.region.wrapped(points + s), orders) for s in (step, -step))
        np.testing.assert_allclose(one, other, atol=1e-7 * np.abs(one).max())
