"""Lists of numbers, and interpolation in them."""

import dataclasses
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import Symbol, walk
from lrpinn.family.family import formulation_for
from lrpinn.family.recipe import Recipe
from lrpinn.problem.loading import load_problem
from lrpinn.problem.problem import Problem
from lrpinn.runs.formulations import from_json, to_json

pytestmark = pytest.mark.filterwarnings("ignore::lrpinn.expressions.errors.LrpinnWarning")

FILE = """\
fields = "u"
equations = "u_t = interp(t, hours, flows)"
domain = { t = [0, 2] }
conditions = { "t = 0" = "u = 0" }
[constants]
hours = { file = "data/gauge.csv", column = "hours" }
flows = { file = "data/gauge.csv", column = "flow" }
"""


def rod(equation="u_t = u_xx", left="u = interp(t, xs, ys)", xs=(0, 0.5, 1), ys=(0, 3, 2), **more):
    return Problem(
        fields="u",
        equations=equation,
        domain={"x": [0, 1], "t": [0, 1]},
        constants={"xs": xs, "ys": ys},
        conditions={"t = 0": "u = 0", "x = 0": left, "x = 1": "u = 0"},
        **more,
    )


@pytest.mark.parametrize("rows", [2, 13, 5000])
def test_values_and_slopes_agree_with_numpy_also_when_exported(rows):
    random = np.random.default_rng(0)
    xs = np.linspace(0, 1, rows) ** 1.5
    ys, t = np.sin(5 * xs), random.uniform(-0.2, 1.2, 50)
    problem = rod(xs=xs, ys=ys)
    value, slope = (problem.parse(f) for f in ("interp(t, xs, ys)", "diff(interp(t, xs, ys), t)"))
    right = np.interp(t, xs, ys), (np.interp(t + 1e-9, xs, ys) - np.interp(t, xs, ys)) / 1e-9
    assert len(list(walk(value))) == 4
    for expression, expected in zip((value, slope), right, strict=True):
        found = evaluate_expression(expression, {Symbol("t"): t}, {}, np)
        np.testing.assert_allclose(found, expected, atol=1e-6)

    both = jax.vmap(
        jax.value_and_grad(lambda t: evaluate_expression(value, {Symbol("t"): t}, {}, jnp))
    )
    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape("n"), jnp.float32)
    found = jax.export.export(jax.jit(both))(shape).call(np.float32(t))
    np.testing.assert_allclose(found, right, atol=1e-4)


def test_a_column_is_read_beside_the_problem_file_and_stored(tmp_path):
    (tmp_path / "data").mkdir()
    table, file = tmp_path / "data" / "gauge.csv", tmp_path / "river.toml"
    file.write_text(FILE)
    table.write_text("hours;flow\n0;1,5\n1;2,5\n2;0\n")
    problem = load_problem(file)
    table.write_text("hours,flow\n0,1\n1,\n2,0\n")
    with pytest.raises(LrpinnError, match="constant 'flows': .*row 3"):
        load_problem(file)
    table.unlink()
    assert problem.to_dict()["constants"] == {"hours": [0, 1, 2], "flows": [1.5, 2.5, 0]}
    assert (
        Problem.from_dict(json.loads(json.dumps(problem.to_dict()))).equations == problem.equations
    )
    assert problem.is_box and problem.needs_format_2


def test_a_formulation_that_holds_a_table_is_stored_whole():
    problem = rod(ys=[0, 3, 0])
    table = problem.parse("interp(t, xs, ys)")
    formulation = dataclasses.replace(formulation_for(problem, Recipe()), outputs=(table,))
    stored = json.loads(json.dumps(to_json(formulation)))
    assert ["Table", [0, 3, 0]] in stored["nodes"]
    assert from_json(stored, problem).outputs == (table,)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"xs": [0, 1, 0.5]}, "'xs' must rise .* entry 3, 0.5, follows 1"),
        ({"xs": [0, 1, 1]}, "must rise"),
        ({"xs": [0, 1]}, "'xs' has 2 numbers and 'ys' has 3"),
        ({"xs": [[0, 1], [1, 2]]}, "a list of its own"),
        ({"ys": [0, np.nan, 1]}, "not finite"),
        ({"ys": [1]}, "from 2 numbers"),
        ({"ys": {"file": "a.csv"}}, "expected a column"),
        ({"left": "u = interp(t, xs, yss)"}, "Did you mean 'ys'"),
        ({"left": "u = interp(t, xs)"}, "two lists"),
        ({"left": "u = ys(t)"}, r"interp\(t, times, ys\)"),
        ({"equation": "u_t = laplacian(interp(x, xs, ys) * u, x)"}, "jumps at x = 0.5"),
    ],
)
def test_a_bad_table_is_refused(changes, message):
    with pytest.raises(LrpinnError, match=message):
        rod(**changes)


@pytest.mark.parametrize(
    ("changes", "reached"),
    [
        ({}, None),
        ({"left": "u = interp(a * t, xs, ys)", "parameters": {"a": [0.5, 1.01]}}, "1.01"),
        ({"left": "u = where(t < 0.5, interp(2 * t, xs, ys), 0)"}, None),
        ({"equation": "u_t = diff((1 + interp(u, xs, ys)) * u_x, x)", "left": "u = t"}, None),
        ({"equation": "u_t = diff((1 + interp(u, xs, ys)) * u_x, x)", "left": "u = 4*t"}, "4"),
    ],
)
def test_use_beyond_the_ends_is_warned_of(changes, reached):
    warnings = rod(**changes).warnings
    assert len(warnings) == (reached is not None)
    assert all(f"reaches {reached}, but the table runs from 0 to 1" in text for text in warnings)
