"""Lists of parameters, and lists whose entries are expressions."""

import json

import numpy as np
import openpyxl
import pytest
from absl import flags

import lrpinn
from lrpinn.cli import options
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import Symbol
from lrpinn.problem.parameters import parameter_table
from lrpinn.problem.problem import Problem
from lrpinn.tables.reading import read_column


def tank(count=4, parameters=None, **constants):
    return Problem(
        fields="u",
        equations="u_t = interp(t, times, q)",
        domain={"t": [0, 3]},
        parameters=parameters or {"q": {"range": [0, 9], "count": count}, "a": [0.5, 1.5]},
        constants={"times": np.linspace(0, 3, int(count))} | constants,
        conditions={"t = 0": "u = a"},
        outputs={"last": {"value": "u", "at": {"t": 3}}},
    )


@pytest.mark.parametrize("count", [4, 127])
def test_a_history_is_solved_and_stored(count):
    problem = tank(count)
    assert problem.parameter_names == (*(f"q_{n + 1}" for n in range(count)), "a")
    assert not problem.warnings
    assert Problem.from_dict(json.loads(json.dumps(problem.to_dict()))) == problem
    q = np.random.default_rng(0).uniform(0, 9, (2 if count == 4 else 1, count))
    solutions = lrpinn.solve(problem, {"q": q})
    area = np.trapezoid(q, np.linspace(0, 3, count))
    np.testing.assert_allclose(solutions.outputs["last"], 1 + area, rtol=1e-3)


@pytest.mark.parametrize("times", [[0, 1, 2, 3], [0, "a", "2 * a - 0.1", 3]])
def test_entries_may_be_expressions(times):
    problem = tank(parameters={"a": [0.5, 1.5]}, times=times, q=["a", 2, "a", "-a^2"])
    t = np.linspace(-1, 4, 51)
    value = problem.parse("interp(t, times, q)")
    found = evaluate_expression(value, {Symbol("t"): t, Symbol("a"): 0.7}, {}, np)
    knots = [0, 0.7, 1.3, 3] if "a" in times else times
    np.testing.assert_allclose(found, np.interp(t, knots, [0.7, 2, 0.7, -0.49]), atol=1e-12)


def test_a_list_must_rise_for_every_mu():
    with pytest.raises(LrpinnError, match="'times'.* entry 3, 1, follows 1.5 when .*a = 1.5"):
        tank(times=[0, "a + 0", 1, 3], parameters={"a": [0.1, 1.5]}, q=[1, 2, 3, 4])
    with pytest.raises(LrpinnError, match="entry 3, 2, follows 2.5"):
        parameter_table(tank(times=[0, "a", 2, 3]), {"q": 1, "a": 2.5})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"count": 4.5}, "count is a whole number"),
        ({"count": 128}, "129 and the limit is 128"),
        ({"q": 1}, "'q' is taken"),
        ({"parameters": {"q": {"range": [0, 1], "count": 4}, "q_2": [0, 1]}}, "'q_2' is taken"),
        ({"times": [0, "t", 2, 3]}, "parameters only"),
    ],
)
def test_a_bad_list_is_refused(changes, message):
    with pytest.raises(LrpinnError, match=message):
        tank(**changes)


def test_a_member_goes_before_its_list():
    assert parameter_table(tank(), {"q_2": 7, "q": 1, "a": 1}).tolist() == [[1, 7, 1, 1, 1]]
    with pytest.raises(LrpinnError, match="4 parameters, but is given 3 values"):
        parameter_table(tank(), {"q": [1, 2, 3], "a": 1})


@pytest.mark.parametrize(
    "text", ["1\n2.5\n3\n4\n", "load\r\n1\r\n2,5\r\n3\r\n4", "t,q\n0,1\n1,2.5\n2,3\n3,4\n", None]
)
def test_a_flag_gives_one_history(text, tmp_path):
    (file := tmp_path / "monday.csv").write_text(text or "")
    given = flags.FlagValues()
    options.define_mu_flags(given)
    given(["lrpinn", f"--mu=q={file if text else '1,2.5,3,4'}", "--mu=a=1,1.5"])
    table = np.stack(list(options.mu_from_flags(given, tank()).values()), axis=1)
    assert table.tolist() == [[1, 2.5, 3, 4, 1], [1, 2.5, 3, 4, 1.5]]


def test_two_columns_of_whole_numbers_are_not_taken_for_decimals(tmp_path):
    (file := tmp_path / "monday.csv").write_text("t,q\n0,10\n1,25\n")
    assert read_column(file, "q", None).tolist() == [10, 25]
    with pytest.raises(LrpinnError, match="names 'flux'"):
        read_column(file, "flux", None)
    file.write_text("0,10\n1,25\n")
    with pytest.warns(lrpinn.LrpinnWarning, match="decimal comma"):
        assert read_column(file, "q", None).tolist() == [0.1, 1.25]


def test_a_mistyped_first_number_is_no_heading(tmp_path):
    (file := tmp_path / "loads.txt").write_text("1O0\n200\n300\n")
    with pytest.raises(LrpinnError, match="row 1"):
        read_column(file, "q", None)


def test_a_column_is_taken_from_the_sheet_that_is_named(tmp_path):
    book = openpyxl.Workbook()
    for title, last in (("Steel", 3), ("Copper", 4)):
        sheet = book.create_sheet(title)
        for cell in ("t", 0, 1, 2, last):
            sheet.append([cell])
    book.save(file := tmp_path / "metals.xlsx")
    problem = tank(times={"file": file, "column": "t", "sheet": "Copper"})
    assert problem.to_dict()["constants"]["times"] == [0, 1, 2, 4]
    with pytest.raises(LrpinnError, match="no sheet is named 'Tin'.*'Steel', 'Copper'"):
        tank(times={"file": file, "column": "t", "sheet": "Tin"})
