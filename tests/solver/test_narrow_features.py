"""What is narrow is either resolved, or named as the reason why the answer is not ok."""

import numpy as np
import pytest
from scipy import special

import lrpinn
from experiments.narrow.measure import measured
from lrpinn.solver import marching, refinement
from lrpinn.verification.adaptive import AdaptiveSolver
from lrpinn.verification.status import shortfall

pytestmark = pytest.mark.filterwarnings("ignore::lrpinn.LrpinnWarning")

LINE, SQUARE = {"x": [0, 1]}, {"x": [0, 1], "y": [0, 1]}


def answered(tol=1e-3, budget=5, **data):
    problem = lrpinn.Problem(**{"fields": ["T"]} | data)
    judged = AdaptiveSolver(problem, np.zeros(0), tol).answer(tol, budget=budget)
    return judged, shortfall(problem, judged, tol)


def rod(source, end, scale=1, **more):
    """Of two materials, and insulated unless `more` says otherwise."""
    return {
        "equations": [f"T_t = diff({scale} * where(x < 0.5, 1, 2) * T_x, x) + {source}"],
        "domain": LINE | {"t": [0, end]},
        "conditions": {"t = 0": ["T = 1"], "elsewhere": ["T_n = 0"]},
        "outputs": {"end": {"mean": "T", "at": {"t": end}}},
    } | more


def spike(name, centre, half, height, end):
    rows = [0, centre - half, centre, centre + half, end]
    return {"constants": {f"{name}s": rows, "heights": [0, 0, height, 0, 0]}}


# A resistance of 1/2 in the layer, and of log(50)/0.98 over the width of each of its edges.
_LAYER = 0.95 - 0.012 + 0.5 + 0.002 * np.log(50) / 0.98
HIDDEN = {
    "a window in an output": (
        rod(
            "-T",
            1,
            outputs={
                "middle": {"integral": "where(0.3 < t < 0.6, T, 0)"},
                "brief": {"integral": "where(0.4 < t < 0.41, T, 0)"},
            },
        ),
        [np.exp(-0.3) - np.exp(-0.6), np.exp(-0.4) - np.exp(-0.41)],
    ),
    "a layer in a table": (
        {
            "equations": ["diff(interp(x, xs, ks) * T_x, x) = 0"],
            "region": "x < 0.95",
            "domain": LINE,
            "constants": {"xs": [0, 0.619, 0.62, 0.63, 0.631, 1], "ks": [1, 1, 0.02, 0.02, 1, 1]},
            "conditions": {"x = 0": ["T = 1"], "elsewhere": ["T = 0"]},
            "outputs": {"flux": {"value": "-T_x", "at": {"x": 0}}},
        },
        [1 / _LAYER],
    ),
    # The rod conducts so well that it cools as one lump.
    "a splash on a face": (
        rod(
            "0",
            3600,
            1e4,
            conditions={
                "t = 0": ["T = 1"],
                "x = 0": ["T_n = 0"],
                "x = 1": ["-2e4 * T_n = 0.1 * exp(-((t - 2100) / 10)^2) * T"],
            },
        ),
        [np.exp(-np.sqrt(np.pi))],
    ),
    "a blip in a table": (
        {
            "equations": ["T_t = 1e-3 + interp(t, ts, heights)"],
            "domain": {"t": [0, 3600]},
            "conditions": {"t = 0": ["T = 0"]},
            "outputs": {"end": {"value": "T", "at": {"t": 3600}}},
        }
        | spike("t", 1000, 1, 3, 3600),
        [6.6],
    ),
    "a blip in a stiff rod": (
        rod("1.5 * interp(t, ts, heights)", 100, 30) | spike("t", 43.31, 0.01, 100, 100),
        [2.5],
    ),
    "a flash that a corner of the search meets": (
        rod("where((x - 0.61)^2 + (t - 0.43)^2 < 1e-6, 1e5, 0)", 1, tol=1e-2),
        [1 + 0.1 * np.pi],
    ),
    "a shaped load in a window": (
        rod("where(0.4 < t < 0.5, 10 * sin(pi * x), 0)", 1),
        [1 + 2 / np.pi],
    ),
    "a spot": (
        {
            "equations": [
                "T_xx + T_yy + 1 + exp(-((x - 0.43)^2 + (y - 0.77)^2) / 1.6e-5) / (pi * 1.6e-5) = 0"
            ],
            "domain": SQUARE,
            "conditions": {"x = 0 and y < 0.5": ["T = 0"], "elsewhere": ["T = 0"]},
            "outputs": {
                "left": {"integral": "-T_n", "on": "x = 0 and y < 0.5"},
                "rest": {"integral": "-T_n", "on": "elsewhere"},
                "heat": "left + rest",
            },
        },
        [2.0],
    ),
    "a small round heater in a shape": (
        {
            "equations": ["T_xx + T_yy + where((x - 0.2)^2 + y^2 < 1e-6, 2e6, 0) = 0"],
            "domain": {"x": [-1, 1], "y": [-1, 1]},
            "region": "x^2 + y^2 < 1",
            "conditions": {"elsewhere": ["T = 0"]},
            "outputs": {"middle": {"value": "T", "at": {"x": 0, "y": 0}}},
        },
        [np.log(5)],
    ),
    "a small round hole": (
        {
            "equations": ["T_xx + T_yy = 0"],
            "domain": {"x": [-1, 1], "y": [-1, 1]},
            "shapes": {"wire": "x^2 + y^2 < 1e-6"},
            "region": "x^2 + y^2 < 1 and not wire",
            "conditions": {"wire": ["T = 1"], "elsewhere": ["T = 0"]},
            "outputs": {"loss": {"integral": "T_n", "on": "wire"}},
        },
        [2 * np.pi / np.log(1000)],
    ),
    # The integral of the capacity over T rises evenly.
    "a spike in a table of the field": (
        {
            "equations": ["(1 + interp(T, Ts, heights)) * T_t = 1"],
            "domain": {"t": [0, 1]},
            "conditions": {"t = 0": ["T = 0"]},
            "outputs": {"end": {"value": "T", "at": {"t": 1}}},
        }
        | spike("T", 0.6173, 1e-3, 100, 2),
        [0.9],
    ),
    "a window in the field": (
        {
            "equations": ["where(0.6173 < T < 0.6183, 101, 1) * T_t = 1"],
            "domain": {"t": [0, 1]},
            "conditions": {"t = 0": ["T = 0"]},
            "outputs": {"end": {"value": "T", "at": {"t": 1}}},
        },
        [0.9],
    ),
    "a spike in a conductivity": (
        {
            "equations": ["diff((1 + 5 * (1 - tanh((T - 0.413) / 0.002)^2)) * T_x, x) = 0"],
            "domain": LINE,
            "conditions": {"x = 0": ["T = 0"], "x = 1": ["T = 1"]},
            "outputs": {"flux": {"value": "T_x", "at": {"x": 0}}},
        },
        [1.02],
    ),
    "a spike of the field in an output": (
        {
            "equations": ["T_xx = 2"],
            "domain": LINE,
            "conditions": {"x = 0": ["T = 0"], "x = 1": ["T = 1"]},
            "outputs": {"near": {"integral": "1 + 1e4 * exp(-((T - 0.36) / 1e-4)^2)"}},
        },
        [1 + np.sqrt(np.pi) / 1.2],
    ),
    "a window that moves": (
        rod("where(abs(x - 0.3 - 0.1 * t) < 0.01 and abs(t - 0.7) < 0.1, 20, 0)", 1, tol=1e-2),
        [1.08],
    ),
    "the edge of a spot on a face": (
        {
            "equations": ["T_xx + T_yy = T"],
            "domain": SQUARE,
            "conditions": {
                "y = 0": ["T_n = 1 + 1e4 * exp(-((x + 1e-4) / 1e-4)^2)"],
                "elsewhere": ["T_n = 0"],
            },
            "outputs": {"held": {"integral": "T"}},
        },
        [1 + np.sqrt(np.pi) / 2 * special.erfc(1)],
    ),
}


@pytest.mark.parametrize("kind", HIDDEN)
def test_a_feature_that_samples_would_miss_is_resolved(kind):
    data, right = HIDDEN[kind]
    judged, cause = answered(**data)
    assert not cause
    np.testing.assert_allclose(judged.outputs[-len(right) :], right, rtol=2 * data.get("tol", 1e-3))


# Two of each kind, and some that were once wrongly ok.
@pytest.mark.parametrize(
    "seed",
    [
        *range(9),
        10,
        12,
        13,
        *range(15, 17),
        *range(18, 24),
        25,
        26,
        35,
        33,
        36,
        37,
        64,
        114,
        176,
        189,
    ],
)
def test_a_random_problem_is_ok_and_right(seed):
    result = measured(seed)
    assert not result.cause
    assert max(result.off) < 1.5


def test_a_spike_that_is_not_resolved_is_named_with_the_fields_value():
    data = HIDDEN["a spike in a conductivity"][0] | {
        "equations": ["diff((1 + 1e7 * exp(-((T - 0.413) / 1e-8)^2)) * T_x, x) = 0"]
    }
    assert "where 'T' is about 0.413" in answered(**data)[1]


def test_a_feature_that_cannot_be_afforded_is_named_with_its_place():
    cause = answered(
        equations=["T_xx + T_yy + 1e6 * exp(-((x + y - 0.3) / 1e-6)^2) = 0"],
        domain=SQUARE,
        conditions={"elsewhere": ["T = 0"]},
        budget=0.1,
    )[1]
    term, place = cause.removesuffix(".").split(" near ")
    assert term.endswith("equation 1")
    assert sum(float(one[4:]) for one in place.split(", ")) == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize("count", [60, 61, 70])
def test_every_one_of_many_tests_in_a_source_counts(count):
    starts = (np.arange(count) + 0.3) / count
    heaters = " + ".join(f"where({at} < x < {at + 1e-4}, 1e4, 0)" for at in starts)
    judged, cause = answered(
        equations=[f"T_xx + {heaters} = 0"],
        domain=LINE,
        conditions={"x = 0": ["T = 0"], "x = 1": ["T_x = 0"]},
    )
    assert not cause
    (end,) = judged.estimate.correction.at(np.ones((1, 1)), (0,))[0]
    assert end == pytest.approx(np.sum(starts + 5e-5), rel=1e-5)


def slit():
    along, across = "(x * cos(0.4) + y * sin(0.4))", "(y * cos(0.4) - x * sin(0.4))"
    # Far from an insulated slit that lies across an even flow, it acts as a dipole.
    far = f"{across} * (1 + 0.075^2 / (2 * (x^2 + y^2)))"
    return answered(
        budget=0.3,
        equations=["T_xx + T_yy = 0"],
        domain={"x": [-0.5, 0.5], "y": [-0.5, 0.5]},
        shapes={"slit": f"abs({along}) < 0.075 and abs({across}) < 5e-5"},
        region="not slit",
        conditions={"slit": ["T_n = 0"], "elsewhere": [f"T = {far}"]},
    )


def test_a_slit_that_the_cells_reach_across_counts_as_error():
    judged, cause = slit()
    assert "The gap near" in cause
    x, y = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 20_000))
    z = (x + 1j * y) * np.exp(-0.4j)
    right = (z * np.sqrt(1 - 0.075**2 / z**2)).imag
    found = judged.estimate.correction.at(np.transpose([x, y]), (0, 0))[:, 0]
    error = np.sqrt(np.mean((found - right) ** 2)) / right.std()
    assert error / 1.5 < judged.estimate.error < 10 * error


WAVES = {
    "equations": ["T_tt = -1e10 * T"],
    "domain": {"t": [0, 1]},
    "conditions": {"t = 0": ["T = 1", "T_t = 0"]},
}


@pytest.mark.parametrize(("bound", "value"), [("MOST_SECONDS", 0.2), ("MOST_COEFFICIENTS", 300)])
def test_steps_in_time_stop_at_the_bounds_on_time_and_memory(monkeypatch, bound, value):
    monkeypatch.setattr(marching, bound, value)
    assert "steps in time reached only the time" in answered(**WAVES)[1]


def test_a_level_that_would_not_fit_in_memory_is_never_begun(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_ENTRIES", 100)
    monkeypatch.delattr(refinement, "discretised")
    assert "more cells than the solver can afford" in answered(**HIDDEN["a spot"][0])[1]


def test_no_level_is_begun_that_costs_more_than_the_budget():
    problem = lrpinn.Problem(fields=["T"], **HIDDEN["a spot"][0])
    solver = AdaptiveSolver(problem, np.zeros(0), 1e-12)
    assert not solver.answer(1e-12, budget=0.05).within(1e-12)
    assert solver.seconds < 1


def test_a_field_that_is_zero_everywhere_is_solved():
    conditions = {"x = 0": ["T = 0"], "x = 1": ["T_x = 0"]}
    outputs = {"end": {"value": "T", "at": {"x": 1}}}
    judged, cause = answered(
        equations=["T_xx = T"], domain=LINE, conditions=conditions, outputs=outputs
    )
    assert (cause, judged.outputs[0]) == ("", 0)
