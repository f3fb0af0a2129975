"""What pins may carry, and that `ok` covers the outputs."""

import numpy as np
import pytest

import lrpinn
from lrpinn.verification.adaptive import AdaptiveSolver
from lrpinn.verification.status import shortfall

pytestmark = pytest.mark.filterwarnings("ignore::lrpinn.LrpinnWarning")

SQUARE = {"x": [0, 1], "y": [0, 1]}


def answered(tol=1e-3, budget=20, **data):
    problem = lrpinn.Problem(**data)
    judged = AdaptiveSolver(problem, np.zeros(0), tol).answer(tol, budget=budget)
    return judged, shortfall(problem, judged, tol)


def heated(source):
    return answered(
        fields=["T"],
        equations=[f"T_xx + T_yy + {source} = 0"],
        domain=SQUARE,
        conditions={"x = 0": ["T_n = -1"], "x = 0.5, y = 0.5": ["T = 0"], "elsewhere": ["T_n = 0"]},
        outputs={"average": {"mean": "T"}},
    )


def channel(outflow, in_time=False):
    rates, start = ("u_t", "v_t") if in_time else ("0", "0"), {"t = 0": ["u = 0", "v = 0"]}
    profile = "6 * y * (1 - y)" + " * t" * in_time
    return answered(
        1e-2,
        fields=["u", "v", "p"],
        equations=[
            f"{rates[0]} + p_x = u_xx + u_yy",
            f"{rates[1]} + p_y = v_xx + v_yy",
            "u_x + v_y = 0",
        ],
        domain=SQUARE | ({"t": [0, 1]} if in_time else {}),
        conditions={
            "x = 0": [f"u = {profile}", "v = 0"],
            "x = 1": [f"u = {outflow} * {profile}", "v = 0"],
            "elsewhere": ["u = 0", "v = 0"],
            "x = 1, y = 0.5": ["p = 0"],
        }
        | (start if in_time else {}),
        outputs={"drop": {"mean": "p", "on": "x = 0", "at": {"t": 1} if in_time else {}}},
    )


def test_a_pin_fixes_the_level_of_a_balanced_problem():
    judged, cause = heated(1)
    assert not cause
    assert judged.outputs == pytest.approx([-1 / 24], rel=1e-6)


@pytest.mark.parametrize("excess", [0.02, 0.001])
def test_a_pin_does_not_take_up_what_the_sources_leave_over(excess):
    cause = heated(1 + excess)[1]
    assert "no solution" in cause and f"differ by {excess}," in cause


def test_a_pinned_pressure_has_poiseuilles_drop():
    judged, cause = channel(1)
    assert not cause
    assert judged.outputs == pytest.approx([12], rel=1e-4)


@pytest.mark.parametrize("in_time", [False, True])
def test_a_pinned_pressure_does_not_take_up_unequal_flows(in_time):
    cause = channel(1.02, in_time)[1]
    assert "no solution" in cause and "differ by 0.02," in cause


def test_a_pin_that_drains_a_field_in_time_is_not_ok():
    cause = answered(
        fields=["T"],
        equations=["T_t = T_xx + T_yy + 1"],
        domain=SQUARE | {"t": [0, 1]},
        conditions={"t = 0": ["T = 0"], "x = 0.5, y = 0.5": ["T = 0"], "elsewhere": ["T_n = 0"]},
        budget=1,
    )[1]
    assert "x = 0.5, y = 0.5" in cause


def solid(modulus, swell, **data):
    stresses = {
        "E": modulus,
        "sxx": f"E / 0.91 * (u_x + 0.3 * v_y - 1.3 * {swell})",
        "syy": f"E / 0.91 * (v_y + 0.3 * u_x - 1.3 * {swell})",
        "sxy": "E / 2.6 * (u_y + v_x)",
    }
    data["conditions"]["elsewhere"] = [
        "sxx * normal_x + sxy * normal_y = 0",
        "sxy * normal_x + syy * normal_y = 0",
    ]
    equations = ["diff(sxy, x) + diff(syy, y) = 0", "diff(sxx, x) + diff(sxy, y) = 0"]
    return answered(fields=["u", "v"], equations=equations, constants=stresses, **data)


def test_a_propped_beam_sags_as_beam_theory_says():
    judged, cause = solid(
        2.1e11,
        0,
        domain={"x": [0, 2], "y": [0, 0.02]},
        conditions={
            "x = 0": ["u = 0", "v = 0"],
            "y = 0.02": ["syy = -1e4", "sxy = 0"],
            "x = 2, y = 0": ["v = 0"],
        },
        outputs={"sag": {"value": "-v", "at": {"x": 1, "y": 0.01}}},
    )
    assert not cause
    assert judged.outputs == pytest.approx([1e4 * 2**4 / (16 * 2.1e11 * 0.02**3)], rel=2e-3)


def test_a_bimetal_strip_bends_as_timoshenko_says():
    judged, cause = solid(
        "where(y < 0.001, 1e11, 1.4e11)",
        "where(y < 0.001, 1.9e-3, 1.2e-4)",
        domain={"x": [0, 0.04], "y": [0, 0.002]},
        conditions={"x = 0": ["u = 0", "sxy = 0"], "x = 0, y = 0": ["v = 0"]},
        outputs={"lift": {"value": "v", "at": {"x": 0.02, "y": 0}}},
    )
    curvature = 24 * 1.78e-3 / (0.002 * (14 + 1.4 + 1 / 1.4))
    assert not cause
    assert judged.outputs == pytest.approx([curvature * 0.02**2 / 2], rel=1e-4)


def vessel(tol, budget):
    """An eighth of a hollow sphere under inner pressure."""
    pairs = dict(zip("xyz", "uvw", strict=True))
    stresses = {
        f"s{a}{b}": f"{u}_{b} + {v}_{a}" + " + 1.5 * (u_x + v_y + w_z)" * (a == b)
        for a, u in pairs.items()
        for b, v in pairs.items()
    }
    tractions = {f"t{a}": " + ".join(f"s{a}{b} * normal_{b}" for b in pairs) for a in pairs}
    mirrors = {
        f"{a} = 0": [f"{u} = 0" if b == a else f"t{b} = 0" for b in pairs] for a, u in pairs.items()
    }
    return answered(
        tol,
        budget,
        fields=list("uvw"),
        equations=[" + ".join(f"diff(s{a}{b}, {b})" for b in pairs) + " = 0" for a in pairs],
        domain=dict.fromkeys(pairs, [0, 1]),
        shapes={"ball": "x^2 + y^2 + z^2 < 1", "bore": "x^2 + y^2 + z^2 < 0.49"},
        region="ball and not bore",
        constants=stresses | tractions,
        conditions=mirrors
        | {"bore": [f"t{a} = -normal_{a}" for a in pairs], "ball": [f"t{a} = 0" for a in pairs]},
        outputs={"hoop": {"value": "syy", "at": {"x": 0.7, "y": 0, "z": 0}}},
    )


LAME = (0.343 + 0.5) / (1 - 0.343)


def test_a_vessel_has_lames_hoop_stress():
    judged, cause = vessel(1e-2, 20)
    assert not cause
    assert judged.outputs == pytest.approx([LAME], rel=5e-3)


def test_an_output_that_misses_the_tolerance_is_named_though_the_fields_meet_it():
    judged, cause = vessel(3e-3, 0.5)
    assert judged.estimate.within(3e-3)
    assert cause.startswith("An output is not within 0.003: 'hoop' is 1.2")
    assert abs(judged.outputs - LAME) < 3 * judged.output_errors


@pytest.mark.parametrize(
    ("formula", "right", "is_ok"),
    [
        ("where(peak > 0.9, 1, 0)", 1, True),
        ("where(peak > 1.1, 1, 0)", 0, True),
        ("max(peak - 1.1, 0)", 0, True),
        ("where(peak > 1, 1, 0)", 0, False),
        ("where(peak < 1, 1, 0)", 0, False),
        ("sign(peak - 1)", 0, False),
    ],
)
def test_a_formula_that_may_switch_has_a_bar_that_covers_both_outcomes(formula, right, is_ok):
    judged, cause = answered(
        fields=["T"],
        equations=["T_xx + pi^2 * sin(pi * x) = 0"],
        domain={"x": [0, 1]},
        conditions={"elsewhere": ["T = 0"]},
        outputs={"peak": {"maximum": "T"}, "alarm": formula},
    )
    assert abs(judged.outputs[1] - right) <= judged.output_errors[1]
    assert not cause if is_ok else "'alarm'" in cause and judged.output_errors[1] >= 1


def test_a_pin_in_a_corner_does_not_spoil_the_pressures_level():
    problem = lrpinn.Problem(
        fields=["u", "v", "p"],
        equations=[
            "p_x = u_xx + u_yy - 3 * sin(3 * x) * exp(2 * y)",
            "p_y = v_xx + v_yy + 2 * cos(3 * x) * exp(2 * y)",
            "u_x + v_y = 0",
        ],
        domain=SQUARE,
        conditions={"elsewhere": ["u = y", "v = 0"], "x = 1, y = 1": ["p = 0"]},
    )
    solver = AdaptiveSolver(problem, np.zeros(0))
    assert solver.deepen()
    (x, y), level = solver.levels[0].scatter.points.T, solver.levels[0]
    errors = level.values[:, 2] - np.cos(3 * x) * np.exp(2 * y) + np.cos(3) * np.exp(2)
    assert abs(errors.mean()) < errors.std()
