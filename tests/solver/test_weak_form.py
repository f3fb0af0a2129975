"""The weak-form solver on its own, against closed forms and other solvers' tables."""

import numpy as np
import pytest
from scipy import special

import lrpinn
from experiments import cases
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import Symbol
from lrpinn.geometry.region import Region
from lrpinn.runtime.threads import in_parallel
from lrpinn.solver.splines import CutSpline
from lrpinn.verification.adaptive import AdaptiveSolver

pytestmark = pytest.mark.filterwarnings("ignore::lrpinn.LrpinnWarning")

SQUARE = {"x": [-1, 1], "y": [-1, 1]}
DISC = {"domain": SQUARE, "shapes": {"disc": "x^2 + y^2 < 0.81"}, "region": "disc"}


def answered(problem, tol=1e-3, mu=()):
    (judged,) = in_parallel(
        lambda row: AdaptiveSolver(problem, row, tol).answer(tol), [np.array(mu)]
    )
    return judged


def true_error(problem, spline):
    domain = problem.domain
    low, high = problem.box(np.zeros((1, 0)))
    points = np.random.default_rng(3).uniform(low, high, (20_000, len(problem.coordinates)))
    points = points[spline.region.contains(points[:, list(domain.space)])]
    found = spline.at(points, (0,) * points.shape[1])
    symbols = dict(zip(map(Symbol, problem.coordinates), points.T, strict=True))
    errors = []
    for name, exact in problem.exact.items():
        right = evaluate_expression(exact, symbols, problem.functions, np) + 0 * points[:, 0]
        gap = found[:, problem.fields.index(name)] - right
        errors.append(np.sqrt(np.mean(gap**2)) / (right.std() or 1))
    return max(errors)


def posed(fields, equations, conditions, exact, **more):
    exact = dict(zip(fields.split(), exact, strict=True))
    return dict(fields=list(exact), equations=equations, conditions=conditions, exact=exact, **more)


FLOW = [
    "u * u_x + v * u_y + p_x = 0.1 * (u_xx + u_yy)",
    "u * v_x + v * v_y + p_y = 0.1 * (v_xx + v_yy)",
    "u_x + v_y = 0",
]
KINDS = {
    "a narrow slanting notch": posed(
        "u",
        ["u_xx + u_yy = 0"],
        {"elsewhere": ["u = right"]},
        ["right"],
        domain=SQUARE,
        shapes={
            "notch": {
                "polygon": [[0, 0], [-2, "-2 * tan(pi/4 - 0.2)"], ["-2 * tan(pi/4 - 0.2)", -2]]
            }
        },
        region="not notch",
        constants={
            "a": "pi / (2 * pi - 0.4)",
            "right": "(x^2 + y^2)^(a / 2) * cos(a * atan2(y - x, x + y))",
        },
    ),
    "an axis of symmetry": posed(
        "T",
        ["T_rr + T_r / r + T_zz = -6"],
        {"elsewhere": ["T_n = -2 - 3 * T"]},
        ["1 - r^2 - z^2"],
        domain={"r": [0, 1], "z": [-1, 1]},
        region="r^2 + z^2 < 1",
    ),
    "a thin coating between the same material": posed(
        "T",
        ["diff(k * T_x, x) + diff(k * T_y, y) = 0"],
        {"hole": ["T = 0"], "disc": ["T = right"]},
        ["right"],
        domain=SQUARE,
        shapes={"hole": "r < 0.3", "disc": "r < 0.9", "coat": "0.6 < r < 0.66"},
        region="disc and not hole",
        constants={
            "r": "sqrt(x^2 + y^2)",
            "k": "where(coat, 0.02, 1)",
            "right": "log(r / 0.3) + 49 * log(min(max(r, 0.6), 0.66) / 0.6)",
        },
    ),
    "a factor that jumps outside diff": posed(
        "T",
        ["diff(k * T_x, x) / where(x < 0.3, 7, 1) = 0"],
        {"x = 0": ["T = 0"], "x = 1": ["k * T_x = 1"]},
        ["where(x < 0.3, x / 2, 0.15 + (x - 0.3) / 5)"],
        domain={"x": [0, 1]},
        constants={"k": "where(x < 0.3, 2, 5)"},
    ),
    "a conductivity that grows a hundredfold": posed(
        "T",
        ["diff(exp(T) * T_x, x) + diff(exp(T) * T_y, y) = -400"],
        {"disc": ["T = 0"]},
        ["log(1 + 100 * (0.81 - x^2 - y^2))"],
        **DISC,
    ),
    "radiation": posed(
        "T",
        ["T_xx + T_yy = -400"],
        {"disc": ["-T_n = 180 * (T^4 - 300^4) / (400^4 - 300^4)"]},
        ["400 + 100 * (0.81 - x^2 - y^2)"],
        **DISC,
    ),
    "flow between turning cylinders, pinned at a point": posed(
        "u v p",
        FLOW,
        {"elsewhere": ["u = -y / s", "v = x / s"], "x = 0.5, y = 0": ["p = -2"]},
        ["-y / s", "x / s", "-0.5 / s"],
        domain=SQUARE,
        region="0.16 < s < 1",
        constants={"s": "x^2 + y^2"},
    ),
    "flow driven by pressures, with one field that is zero": posed(
        "u v p",
        FLOW,
        {
            "x = -1": ["p = 1", "v = 0", "u_x = 0"],
            "x = 1": ["p = 0", "v = 0", "u_x = 0"],
            "elsewhere": ["u = 0", "v = 0"],
        },
        ["2.5 * (0.25 - y^2)", "0", "(1 - x) / 2"],
        domain=SQUARE,
        region="abs(y) < 0.5",
    ),
    "a decaying vortex": posed(
        "u v p",
        [f"u_t + {FLOW[0]}", f"v_t + {FLOW[1]}", FLOW[2]],
        {
            "t = 0": ["u = U", "v = V"],
            "disc": ["u = U", "v = V"],
            "x = 0, y = 0": ["p = -exp(-0.4 * t) / 2"],
        },
        ["U", "V", "-(cos(2 * x) + cos(2 * y)) / 4 * exp(-0.4 * t)"],
        **DISC | {"domain": SQUARE | {"t": [0, 1]}},
        constants={"U": "-cos(x) * sin(y) * exp(-0.2 * t)", "V": "sin(x) * cos(y) * exp(-0.2 * t)"},
    ),
    "a wave": posed(
        "u",
        ["u_tt = u_xx + u_yy"],
        {
            "t = 0": ["u = sin(3 * x + 4 * y)", "u_t = -5 * cos(3 * x + 4 * y)"],
            "disc": ["u = right"],
        },
        ["right"],
        **DISC | {"domain": SQUARE | {"t": [0, 1]}},
        constants={"right": "sin(3 * x + 4 * y - 5 * t)"},
    ),
    "transport into a shape": posed(
        "u",
        ["u_t + u_x + u_y = 0"],
        {"t = 0": ["u = right"], "disc and x + y < 0": ["u = right"]},
        ["right"],
        **DISC | {"domain": SQUARE | {"t": [0, 1]}},
        constants={"right": "sin(2 * (x - t)) * cos(y - t)"},
    ),
    "a hole across a periodic end": posed(
        "u",
        ["u_xx + u_yy = 0"],
        {"elsewhere": ["u = right"]},
        ["right"],
        domain=SQUARE,
        periodic=["x"],
        region="(abs(x) - 1)^2 + y^2 > 0.16",
        constants={"right": "sin(pi * x + 1) * exp(pi * y)"},
    ),
    "a ball in a block": posed(
        "u",
        ["u_xx + u_yy + u_zz = 0"],
        {"ball": ["u_n = 4"], "elsewhere": ["u = right"]},
        ["right"],
        domain={"x": [0, 1], "y": [0, 1], "z": [-1, 1]},
        shapes={"ball": "x^2 + y^2 + z^2 < 0.25"},
        region="not ball",
        constants={"right": "1 / sqrt(x^2 + y^2 + z^2)"},
    ),
    "a source that is on for a thousandth of the time": posed(
        "u",
        ["u_t = u_xx + sin(x) * where(0.5 < t < 0.501, 1000, 0)"],
        {"t = 0": ["u = 0"], "x = 0": ["u = 0"], "x = pi": ["u = 0"]},
        ["sin(x) * 1000 * exp(-t) * (exp(min(max(t, 0.5), 0.501)) - exp(0.5))"],
        domain={"x": [0, "pi"], "t": [0, 1]},
    ),
    "a source a three-hundredth as wide as the box": posed(
        "u",
        ["u_xx = 2 / sqrt(pi) / w * exp(-s^2)"],
        {"x = 0": ["u = 0.37"], "x = 1": ["u = 0.63"]},
        ["w * (s * erf(s) + exp(-s^2) / sqrt(pi))"],
        domain={"x": [0, 1]},
        constants={"w": 0.001, "s": "(x - 0.37) / w"},
    ),
    "a layer at an outflow": posed(
        "u",
        ["u_x = u_xx / 2000"],
        {"x = 0": ["u = 0"], "x = 1": ["u = 1"]},
        ["exp(2000 * (x - 1))"],
        domain={"x": [0, 1]},
    ),
    "marching backwards": posed(
        "u",
        ["u_t + u_xx = 0"],
        {"t = 1": ["u = sin(x)"], "x = 0": ["u = 0"], "x = pi": ["u = 0"]},
        ["sin(x) * exp(t - 1)"],
        domain={"x": [0, "pi"], "t": [0, 1]},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_answer_meets_its_tolerance_and_its_estimate_is_true(kind):
    problem = lrpinn.Problem(**KINDS[kind])
    tol = 1e-2 if len(problem.domain.space) == 3 else 2e-3
    estimate = answered(problem, tol).estimate
    error = true_error(problem, estimate.correction)
    assert estimate.within(tol) and error < tol
    assert error < 1e-6 or 1 / 3 < estimate.error / error < 4


@pytest.mark.parametrize("name", [n for n in (*cases.SHAPES, *cases.HARD) if n != "sod"])
def test_the_tabled_cases_and_their_outputs_are_met(name):
    case = cases.load(name)
    tol = 1e-2 if name in ("cylinder", "weld", "manifold") else case.tight  # the largest
    judged = answered(case.problem, tol, case.table[3])
    spline, points = judged.estimate.correction, case.points[3]
    values = spline.at(points, (0,) * points.shape[1])[:, : len(case.problem.fields)]
    assert judged.estimate.within(tol) and case.centred_errors(values, 3) < tol
    missed = np.abs(judged.outputs - case.outputs[3])
    assert (missed < 2e-3 * np.abs(case.outputs).max(axis=0)).all()
    assert (missed < 3 * judged.output_errors).all()


def test_an_error_that_comes_from_the_steps_in_time_is_not_understated():
    case = cases.load("reactor")
    estimate = answered(case.problem, 1e-3, case.table[1]).estimate
    values = estimate.correction.at(case.points[1], (0,))
    assert 1 / 3 < estimate.error / case.centred_errors(values, 1) < 4


def test_a_drums_outputs_are_bessels():
    outputs = {
        "peak": {"maximum": "u"},
        "dip": {"minimum": "u_x"},
        "rim": {"integral": "u_n", "on": "disc"},
        "half_rim": {"integral": "u_n", "on": "disc and y > x"},
        "core": {"mean": "u", "in": "x^2 + y^2 < 0.25"},
        "chord": {"integral": "1 + 0 * u", "at": {"y": 0.3}},
        "ratio": "rim / peak",
    }
    problem = lrpinn.Problem(
        fields=["u"],
        equations=["u_xx + u_yy + 4 * u = 0"],
        conditions={"disc": ["u = 1"]},
        outputs=outputs,
        **DISC,
    )
    peak, rim = 1 / special.j0(1.8), -3.6 * np.pi * special.j1(1.8) / special.j0(1.8)
    right = [
        peak,
        -2 * peak * special.j1(1.8),
        rim,
        rim / 2,
        2 * peak * special.j1(1),
        2 * 0.72**0.5,
        rim / peak,
    ]
    judged = answered(problem, 1e-4)
    np.testing.assert_allclose(judged.outputs, right, rtol=2e-4)


def test_the_steepest_slope_at_a_sharp_corner_has_no_bound():
    problem = lrpinn.Problem(
        fields=["u"],
        equations=["u_xx + u_yy = -1"],
        domain=SQUARE,
        region="x < 0 or y < 0",
        conditions={"elsewhere": ["u = 0"]},
        outputs={
            "steepest": {"maximum": "u_x^2 + u_y^2"},
            "peak": {"maximum": "u"},
            "twice": "2 * steepest",
        },
    )
    assert list(np.isinf(answered(problem).output_errors)) == [True, False, True]


@pytest.mark.parametrize("source", ["x", "1"])
def test_a_field_that_nothing_holds_is_named(source):
    problem = lrpinn.Problem(
        fields=["u"],
        equations=[f"u_xx + u_yy = {source}"],
        conditions={"disc": ["u_n = 0"]},
        **DISC,
    )
    with pytest.raises(lrpinn.LrpinnError, match="no unique solution.*'u'"):
        lrpinn.phase1(problem)


@pytest.mark.parametrize(
    ("fields", "equations", "conditions", "message"),
    [
        ("w", ["w_xx + w_yy = 1"], ["w = 0", "w_n = 0"], "cannot be given both"),
        ("u", ["(1 + u_y^2) * u_xx + u_yy = 1"], ["u = 0"], r"as diff\(\)"),
        ("u p q", ["p = u_x", "q = u_y", "p_x + q_y = 1"], ["u = 0"], "not as a field"),
    ],
)
def test_what_has_no_weak_form_is_refused_before_anything_is_written(
    fields, equations, conditions, message, tmp_path
):
    with pytest.raises(lrpinn.LrpinnError, match=message):
        problem = lrpinn.Problem(
            fields=fields.split(), equations=equations, conditions={"disc": conditions}, **DISC
        )
        lrpinn.phase1(problem, directory=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_problem_with_no_solution_is_not_answered():
    # Past a source of 2 on the unit disc, thermal runaway leaves no steady state.
    problem = lrpinn.Problem(
        fields=["u"],
        equations=["u_xx + u_yy + 4 * exp(u) = 0"],
        conditions={"disc": ["u = 0"]},
        **DISC,
    )
    assert not answered(problem).estimate.within(1.0)


def test_a_packed_answer_gives_the_same_values():
    case = cases.load("wall")
    spline = answered(case.problem, mu=case.table[1]).estimate.correction
    again = CutSpline.unpack(spline.pack(), Region(case.problem.domain, case.table[1]))
    for orders in ((0, 0), (1, 1)):
        np.testing.assert_array_equal(
            again.at(case.points[1], orders), spline.at(case.points[1], orders)
        )
