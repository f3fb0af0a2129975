"""Complex fields, which the solvers see as pairs of real ones."""

import cmath
import csv

import numpy as np
import pytest

import lrpinn
from lrpinn.cli.main import main
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Field, Symbol
from lrpinn.problem.problem import Problem

ROTOR = {
    "fields": ["A"],
    "complex": ["A"],
    "equations": ["A_z = i * w * abs(A)^2 * A"],
    "domain": {"z": [0, 1]},
    "parameters": {"w": [1, 2]},
    "conditions": {"z = 0": ["A = 1"]},
    "exact": {"A": "exp(i * w * z)"},
}
PROBLEM = Problem(**ROTOR)


def value(text, field=0.3 - 1.2j, slope=-0.7 + 0.4j):
    values = {Symbol("z"): 0.6, Symbol("w"): 1.5}
    for order, number in enumerate([field, slope]):
        values |= {Field("A_real", (order,)): number.real, Field("A_imag", (order,)): number.imag}
    return complex(*evaluate_all(PROBLEM.parse_complex(text), values, {}, np))


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(A + i*z)" for name in ("exp", "log", "sqrt", "abs", "sin", "cos", "tan")),
        *(f"{name}(A)" for name in ("sinh", "cosh", "tanh")),
        *("-A * conj(A_z) / (w - i)", "A**3 - A**-2", "A**w", "w**A", "A**A_z", "i**2"),
        *("abs(A)**3", "real(A_z) - imag(A) * i", "where(abs(A) > 1, A, i)"),
    ],
)
def test_values_agree_with_pythons_complex_numbers(text):
    names = vars(cmath) | {"A": 0.3 - 1.2j, "A_z": -0.7 + 0.4j, "z": 0.6, "w": 1.5, "i": 1j}
    names |= {"conj": np.conj, "real": np.real, "imag": np.imag, "where": np.where}
    assert value(text) == pytest.approx(complex(eval(text, names)), rel=1e-12)


@pytest.mark.parametrize("text", ["abs(A) * A", "conj(A)^2 * exp(i * A)"])
def test_a_derivative_need_not_be_of_an_analytic_function(text):
    ahead, behind = (value(text, 0.3 - 1.2j + step * (-0.7 + 0.4j)) for step in (1e-6, -1e-6))
    assert value(f"diff({text}, z)") == pytest.approx((ahead - behind) / 2e-6, rel=1e-7)


def test_each_complex_statement_becomes_two_real_ones():
    assert (PROBLEM.fields, PROBLEM.complex_fields) == (("A_real", "A_imag"), ("A",))
    assert [term.residual for term in PROBLEM.conditions] == [
        PROBLEM.parse(text) for text in ("A_real - 1", "A_imag")
    ]
    assert len({term.label for term in (*PROBLEM.equations, *PROBLEM.conditions)}) == 4
    assert PROBLEM.exact["A_imag"] is PROBLEM.parse("sin(w * z)")
    assert PROBLEM.parse("abs(A)^2") is PROBLEM.parse("A_real^2 + A_imag^2")
    assert (PROBLEM.domain.time, PROBLEM.is_box, PROBLEM.needs_format_2) == (0, True, True)
    assert Problem.from_dict(PROBLEM.to_dict()).equations == PROBLEM.equations


def test_a_files_own_i_keeps_its_meaning():
    problem = Problem.from_dict(ROTOR | {"constants": {"i": 2}})
    assert problem.parse("i * z") is problem.parse("2 * z")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"complex": ["B"]}, "'B' is not a field"),
        ({"fields": ["A", "A_real"]}, "a part of the complex field"),
        ({"equations": "A_z = where(A > 0, 1, 0)"}, "a comparison takes real numbers"),
        ({"equations": "A_z = erf(A)"}, r"erf\(\) takes real numbers"),
        ({"outputs": {"peak": {"maximum": "A"}}}, "must be real"),
        ({"domain": {"z": [0, "1 + i"]}}, "must be real"),
        ({"conditions": {"z = 0": "real(A) = 1"}}, "too few"),
    ],
)
def test_a_mistake_is_refused(changes, message):
    with pytest.raises(LrpinnError, match=message):
        Problem(**ROTOR | changes)


def test_evaluate_gives_complex_numbers_and_predict_two_columns(tmp_path):
    run, out, z = tmp_path / "run", tmp_path / "values.csv", np.linspace(0, 1, 5)
    solutions = lrpinn.solve(PROBLEM, {"w": 1.5}, directory=run)
    np.testing.assert_allclose(lrpinn.evaluate(solutions, {"z": z})[0], np.exp(1.5j * z), atol=0.01)
    assert lrpinn.evaluate(solutions, {"z": z}, "abs(A)").dtype == float

    flags = ["--mu=w=1.5", "--grid=z=5", "--quantity=A", "--quantity=i*A"]
    assert main(["predict", f"--run={run}", f"--out={out}", *flags]) == 0
    header, *rows = csv.reader(out.read_text(encoding="utf-8-sig").splitlines())
    assert header[2:] == ["A_real", "A_imag", "real(i*A)", "imag(i*A)"]
    np.testing.assert_allclose(np.float64(rows)[:, 4], -np.sin(1.5 * z), atol=0.01)
