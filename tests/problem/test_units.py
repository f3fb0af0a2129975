"""Problems with units: what they mean, and what is refused."""

import json
import math

import numpy as np
import pytest

import lrpinn
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import Field, Symbol, walk
from lrpinn.problem.asking import quantity_unit
from lrpinn.problem.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::lrpinn.LrpinnWarning")

UNITS = {"x": "mm", "t": "min", "T": "degC", "air": "degF", "rise": "delta_degF", "hot": "K"}
UNITS |= {"turn": "deg", "share": "%", "h": "W/m2K", "L": "in"}
AT = {"x": 4, "t": 2, "T": 50, "air": 68, "rise": 9, "hot": 400, "turn": 30, "share": 25}
AT |= {"h": 10, "L": 1}


def rod(left="T = 20", **more):
    constants = {"cool": "10[degC]", "bare": 15, "none": 0, "k": "2[W/mK]"}
    return Problem(
        fields="T",
        equations="T_t = 1[mm^2/s] * T_xx",
        domain={"x": [0, "L"], "t": [0, "1[h]"]},
        parameters={name: [AT[name], 2 * AT[name]] for name in AT if name not in ("x", "t", "T")},
        constants=constants | more.pop("constants", {}),
        conditions={"t = 0": "T = air", "x = 0": left, "x = L": "T_n = 0"},
        units=UNITS | more.pop("units", {}),
        **more,
    )


@pytest.fixture(scope="module")
def plain():
    return rod()


def value(expression, **changes):
    """At `AT`, where every derivative of T reads 3."""
    at = AT | changes
    leaves = [node for node in walk(expression) if isinstance(node, Field | Symbol)]
    known = {n: 3 if any(getattr(n, "orders", ())) else at[n.name] for n in leaves}
    return float(evaluate_expression(expression, known, {}, np))


@pytest.mark.parametrize(
    ("text", "right", "unit"),
    [
        ("T", 50, "degC"),
        ("T^4", 323.15**4, "K^4"),
        ("20[degC]^4", 293.15**4, "K^4"),
        ("T - air", 30, "degC"),
        ("air - T", -54, "degF"),
        ("h * (T - air)", 300, "W/m^2"),
        ("h * (T - 20)", 300, "W/m^2"),
        ("h * (bare - T)", -350, "W/m^2"),
        ("h * (T - none)", 500, "W/m^2"),
        ("h * (T - -10[degC])", 600, "W/m^2"),
        ("h * (T - hot)", -768.5, "W/m^2"),
        ("h * rise", 50, "W/m^2"),
        ("(T + 273.15)^4", 323.15**4, "K^4"),
        ("(cool + 5)^4", 288.15**4, "K^4"),
        ("((T + air) / 2)^2", 308.15**2, "K^2"),
        ("max(T, 60)^2", 333.15**2, "K^2"),
        ("max(T - 60, 0) * h", 0, "W/m^2"),
        ("abs(air - T) * h", 300, "W/m^2"),
        ("(T - 20) / (hot - air)", 30 / 106.85, ""),
        ("exp(-3000[K] / T)", math.exp(-3000 / 323.15), ""),
        ("T + rise", 55, "degC"),
        ("-k * T_x", -6000, "W/m^2"),
        ("diff(T^2, x, t)", 2 * (9 + 323.15 * 3) * 1000 / 60, "K^2/(m*s)"),
        ("diff(T, x, 2)", 3e6, "K/m^2"),
        ("laplacian(T, x)", 3e6, "K/m^2"),
        ("x + L", 29.4, "mm"),
        ("x / L + 1", 1 + 4 / 25.4, ""),
        ("sqrt(x^2 + 3[mm]^2)", 0.005, "m"),
        ("-2[mm]^2", -4e-6, "m^2"),
        ("where(3 < x < 5 and not t > 90[s], 1, 2)", 2, ""),
        ("where(T > 100[degF], L, 0)", 1, "in"),
        ("where(T - air > 25[degC], 1, 2)", 1, ""),
        ("where(T - 300[K] > 0, 1, 2)", 1, ""),
        ("sin(turn + 60)", 1, ""),
        ("sin(turn + pi / 3)", 1, ""),
        ("atan2(x, 4[mm])", math.pi / 4, ""),
        ("share * L", 0.00635, "m"),
        ("100[%] - share", 75, "%"),
    ],
)
def test_a_quantity_means_what_it_does_in_si(plain, text, right, unit):
    assert value(plain.parse(text)) == pytest.approx(right)
    assert quantity_unit(plain._scope, text) == unit


@pytest.mark.parametrize(
    ("condition", "right"),
    [
        ("T = 0", 0),
        ("T = 300[K]", 26.85),
        ("T = -40[degF]", -40),
        ("T = hot", 126.85),
        ("T = air + rise", 25),
        ("T = air + 9[degF]", 25),
        ("T = cool - 5", 5),
        ("T = cool - 5[degC]", 5),
        ("T - cool = 5", 15),
        ("T = 20 + 8[K] * sin(turn)", 24),
        ("T = where(t < 1, 20, 30)", 30),
        ("T = cool + 100[W/m^2] / h", 20),
        ("T = interp(t, times, levels)", 30),
        ("T = interp(t, seconds, mixed)", 15),
    ],
)
def test_temperatures_and_differences_come_out_right(condition, right):
    lists = {"times": [0, 4, 60], "levels": [20, 40, 40]}
    lists |= {"seconds": [0, "240[s]", "1[h]"], "mixed": ["cool", "air", "air"]}
    residual = rod(condition, constants=lists).conditions[1].residual
    assert value(residual, T=right) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("k * T_n = h * T_t", r"'k \* T_n' is a power per area \(W/m\^2\), but 'h \* T_t' is in"),
        ("k * T_n = 500", r"'500' has no dimension.*2\[W/m\^2\]\.\n.*\n {14}\^\^\^$"),
        ("k * T_n = 5[W/m2C] * (air - T)", "for degrees, write degC"),
        ("T = 20 + sin(t)", r"sin\(\) is given must have no dimension, but 't' is a time"),
        ("T = where(t < 1, 1, 2) * x", "is a length"),
        ("T = air + 5", "in degC or in degF"),
        ("T = cool + air", "is a temperature, but .* is a sum of temperatures"),
        ("T = rise", "is a difference"),
        ("T = 300[K] + 5", "beside kelvin"),
        ("T = hot + 5[degC]", "a temperature or a difference"),
        ("T = cool + air * sin(turn)", "absolute zero"),
        ("-k * T_n = h * (T + 10)", "a temperature or a difference"),
        ("-k * T_n = h * (T + 10[degC])", "a temperature or a difference"),
        ("T^4 = (cool - 12)^4", "a temperature or a difference"),
        ("T = cool + rise * 2^((T - 20) / 10[degC])", "a temperature or a difference"),
        ("T = cool + rise * (1 - share)", "a plain number, or in %"),
        ("T = 20[degc]", "Did you mean degC"),
        ("T = (20)[degC]", "straight after a number"),
        ("T = cool * (x / 1[s])^share", "a power that varies"),
    ],
)
def test_a_mistake_of_units_is_refused(condition, message):
    with pytest.raises(LrpinnError, match=message):
        rod(condition)


def test_a_multiplied_temperature_is_warned_of():
    def doubts(condition):
        return [text for text in rod(condition).warnings if "absolute zero" in text]

    assert "'air' is multiplied" in doubts("-k * T_n = h * air")[0]
    assert not doubts("-k * T_n = h * (T - 0[K]) * exp(-2[J/mol] / (8[J/molK] * T))")


def test_outputs_are_temperatures_or_differences_as_they_are_made():
    outputs = {
        "peak": {"maximum": "T"},
        "above": "peak - air",
        "again": "air + above",
        "flow": {"integral": "-k * T_n", "on": "x = 0"},
        "total": {"integral": "T"},
        "span": {"integral": 1, "at": {"t": 0}},
        "blend": "total / (L * 1[h])",
    }
    problem = rod(outputs=outputs, units={"above": "degF", "again": "K", "blend": "degC"})
    found = {one.name: one.expression for one in problem.outputs}
    assert value(found["above"], peak=50) == pytest.approx(54)
    assert value(found["again"], peak=50) == pytest.approx(323.15)
    assert value(found["blend"], total=300 * 0.0254 * 3600) == pytest.approx(26.85)
    assert [problem.units[n] for n in ("peak", "span", "total")] == ["degC", "m", "m*s*K"]
    with pytest.raises(LrpinnError, match="a temperature or a difference"):
        rod(outputs={"drop": "5[W/m^2] / h"}, units={"drop": "degC"})
    with pytest.raises(LrpinnError, match="its unit, W, is a power"):
        rod(outputs={"peak": {"maximum": "T"}}, units={"peak": "W"})


@pytest.mark.parametrize(
    ("text", "unit", "right"),
    [("T - 20", "K", 30), ("T - 20", "degF", 54), ("max(T, 60)", "K", 333.15), ("60", "degF", 60)],
)
def test_a_bare_number_in_an_output_has_the_unit_of_its_neighbours(text, unit, right):
    problem = rod(outputs={"top": {"maximum": text}}, units={"top": unit})
    assert value(problem.outputs[0].expression) == pytest.approx(right)


def test_a_problem_without_units_is_as_before():
    problem = Problem(
        fields="u", equations="u_t = -u", domain={"t": [0, 1]}, conditions={"t = 0": "u = 1"}
    )
    assert not problem.units and "units" not in problem.to_dict()
    with pytest.raises(LrpinnError, match="has no units"):
        problem.parse("u * 4[mm]")


@pytest.mark.parametrize(("x", "y", "T"), [("mm", "mm", "degC"), ("in", "cm", "degF")])
def test_a_pipe_loses_the_same_heat_in_any_units(x, y, T):
    problem = Problem(
        fields="T",
        equations="laplacian(T, x, y) = 0",
        domain={"x": [0, "5[cm]"], "y": [0, "5[cm]"]},
        region="outer and not bore",
        shapes={"outer": "x^2 + y^2 < 45[mm]^2", "bore": "sqrt(x^2 + y^2) < 2[cm]"},
        constants={"k": "0.5[W/(m*K)]", "h": "0.02[kW/m2K]"},
        conditions={
            "bore": "T = 373.15[K]",
            "outer": "-k * T_n = h * (T - 68[degF])",
            "elsewhere": "T_n = 0",
        },
        outputs={
            "loss": {"integral": "-4 * k * T_n", "on": "outer"},
            "area": {"integral": "4"},
            "skin": {"value": "T", "at": {"x": "45[mm]", "y": 0}},
        },
        units={"x": x, "y": y, "T": T, "skin": "degC", "area": "cm^2"},
    )
    solutions = lrpinn.solve(Problem.from_dict(json.loads(json.dumps(problem.to_dict()))))
    film = 1 / (20 * 0.045)
    loss = 2 * math.pi * 80 / (math.log(45 / 20) / 0.5 + film)
    right = {"loss": loss, "area": math.pi * (4.5**2 - 4), "skin": 20 + loss * film / 2 / math.pi}
    assert list(solutions.status) == ["ok"] and problem.units["loss"] == "W/m"
    assert {name: v[0] for name, v in solutions.outputs.items()} == pytest.approx(right, 1e-3)


def test_a_column_brings_the_unit_of_its_header(tmp_path):
    (file := tmp_path / "log.csv").write_text("time [s],T (°F)\n0,32\n3600,212\n")
    lists = {"ts": {"file": file, "column": "time"}, "Ts": {"file": file, "column": "T"}}
    for units in ({}, {"Ts": "K", "ts": "h"}):
        problem = rod("T = interp(t, ts, Ts)", constants=lists, units=units)
        assert value(problem.conditions[1].residual, t=30, T=50) == pytest.approx(0, abs=1e-9)
    with pytest.raises(LrpinnError, match="column 'T': '°F' is a temperature"):
        rod(constants=lists, units={"Ts": "mm"})
