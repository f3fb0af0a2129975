"""Problem files as people write them, with their mistakes."""

import contextlib
import dataclasses
import json
import pickle
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lrpinn.expressions.errors import LrpinnError
from lrpinn.geometry.domain import Face, Parameter
from lrpinn.problem.describe import describe
from lrpinn.problem.loading import builtin_names, builtin_text, load_problem
from lrpinn.problem.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::lrpinn.expressions.errors.LrpinnWarning")

ROOT = Path(__file__).parents[2]
EQUATION = "T_t = alpha * T_xx + source"
ROD = f"""\
# Température in °C
fields = ["T"]
equations = ["{EQUATION}"]

[domain]
x = [-0.1, "L"]
t = [0, 60]

[parameters]
L = [0.05, 0.1]
alpha = {{ range = [2e-5, 1.2e-4], scale = "log" }}

[constants]
source = "T_hot * sin(pi * x / L)"
T_hot = 100

[conditions]
"t = 0" = ["T = 50"]
"x = -0.1" = ["T = T_hot"]
"x = L" = ["T_x = -20 * (T - 20)"]
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(content):
        path = tmp_path / "rod.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_problem(path)

    return write_and_load


def meaning(problem):
    terms = [(term.residual, term.face) for term in (*problem.equations, *problem.conditions)]
    return problem.bounds, problem.parameters, terms


def test_a_file_is_understood(load):
    rod = load(ROD)
    assert (rod.name, rod.fields, rod.coordinates, rod.warnings) == ("rod", ("T",), ("x", "t"), ())
    assert rod.parameters[1] == Parameter("alpha", 2e-5, 1.2e-4, log=True)
    assert [term.face for term in rod.conditions] == [Face(1, False), Face(0, False), Face(0, True)]
    assert rod.equations[0].residual == rod.parse("T_t - (alpha*T_xx + 100*sin(pi*x/L))")
    np.testing.assert_array_equal(rod.box([[0.07, 1e-4]]), [[[-0.1, 0]], [[0.07, 60]]])
    assert "alpha from 2e-05 to 0.00012, logarithmic" in describe(rod)
    assert "read as  T - 100 = 0" in describe(rod)


@pytest.mark.parametrize(
    "source", [*builtin_names(), *sorted(ROOT.glob("examples/*.toml"))], ids=str
)
def test_built_in_problems_and_examples_load_without_warnings(source):
    assert load_problem(source).warnings == ()


@pytest.mark.parametrize("page", ["problems.md", "shapes.md"])
def test_the_whole_files_in_the_guide_load_without_warnings(load, page):
    blocks = (ROOT / "docs" / page).read_text(encoding="utf-8").split("```toml\n")[1:]
    files = [block.split("```")[0] for block in blocks if block.startswith("fields")]
    assert files
    assert all(load(text).warnings == () for text in files)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"]
)
def test_encodings_and_line_ends_make_no_difference(load, encoding, line_end):
    text = ROD.replace("alpha", "é")
    assert load(text.replace("\n", line_end).encode(encoding)) == load(text)


def test_a_file_may_keep_the_code_fence_that_it_was_copied_with(load):
    assert load(f"```toml\n{ROD}\n```\n") == load(ROD)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("-", "−"),
        ("*", "×"),
        (" ", "\u00a0"),
        ('["T"]', "[“T”]"),
        ('["T"]', '"T"'),
        ('["T = 50"]', '"T = 50"'),
        ('"x = -0.1"', '"x=-0.10"'),
        ('"x = L"', '"x = 2*L/2"'),
        ("[0, 60]", '["0", "T_hot - 40"]'),
        *(("T_hot", name) for name in ("lambda", "E", "I", "gamma", "θ", "T_∞", "T₀", "max")),
    ],
)
def test_other_ways_to_write_it_mean_the_same(load, old, new):
    assert meaning(load(ROD.replace(old, new))) == meaning(load(ROD))


def test_the_micro_sign_and_greek_mu_are_one_name(load):
    text = ROD.replace("alpha =", "\u03bc =").replace("alpha", "\u00b5")
    assert load(text).parameter_names == ("L", "\u03bc")


def test_an_error_names_the_file_the_place_and_the_mend(load):
    with pytest.raises(LrpinnError) as error:
        load(ROD.replace("alpha *", "alpah *"))
    assert str(error.value).endswith(
        "rod.toml, equation 1: unknown name 'alpah'. Did you mean the parameter 'alpha'?\n"
        "    T_t = alpah * T_xx + source\n"
        "          ^^^^^"
    )


MISTAKES = [
    ("equations", "equation", "Did you mean 'equations'"),
    ("[conditions]", "[boundary]", "Did you mean 'conditions'"),
    ("scale", "scal", "Did you mean 'scale'"),
    ('"log"', '"ln"', 'Write "linear" or "log"'),
    ("T_hot = 100", 'T_hot = 100\nperiodic = ["x"]', "Move it to the top"),
    ("T_xx", "Txx", "the derivative 'T_xx'"),
    ("T_xx", "T_yy", "the coordinates are x, t"),
    ("T_xx", "source_x", r"diff\(source, x\)"),
    ("T_xx", "diff(T, y)", "needs a coordinate"),
    ("sin(", "sine(", "Did you mean 'sin'"),
    ("pi * x / L", "x, L", "takes 1 argument"),
    ("pi * x", "2x", r"write '2\*x'"),
    ("-20 * (", "-alpha(", r"'alpha\*\(...\)' to multiply"),
    ("T_t =", "T_t -", "there is no '='"),
    ("T_t =", "T_t ==", "single '='"),
    ("+ source", "= source", "more than one '='"),
    ("+ source", "+", "missing at the end"),
    ("(T - 20)", "(T - 20", "never closed"),
    ("(T - 20)", "T - 20)", "closes nothing"),
    ("T = 50", "T = 50,5", "Decimals take a point"),
    ("T = 50", "T = __import__('os')", "unexpected character"),
    ("[0, 60]", "[0, 2*pi]", "line 7: .*in quotes"),
    ("[0, 60]", "[0, 60", "not valid TOML"),
    ('"t = 0" =', "t = 0 =", "Put faces and equations in quotes"),
    ('"x = L"', '"x = -0.1"', "share one list"),
    ('"x = L"', '"x = 0.1"', 'not a face.*"x = -0.1" or "x = L"'),
    ('"x = L"', '"y = L"', "not a coordinate"),
    ('"x = L"', '"right"', "must name one face"),
    ("[domain]", 'periodic = "x"\n[domain]', "is periodic"),
    ("[0.05, 0.1]", "[0.1, 0.05]", "reversed"),
    ("[0.05, 0.1]", "[0.1, 0.1]", "empty"),
    ("[0.05, 0.1]", "[]", r"range \[low, high\]"),
    ("[0.05, 0.1]", "0.1", r"belongs under \[constants\]"),
    ("[0.05, 0.1]", "[0.05, inf]", "not finite"),
    ("[0.05, 0.1]", "[false, true]", "expected a number"),
    ("[0.05, 0.1]", "[-0.1, 0.1]", "empty when L = -0.1"),
    ("[0, 60]", "[60, 0]", "reversed"),
    ("[0, 60]", '[0, "x"]', "depends on the coordinate 'x'"),
    ("2e-5", "0", "above zero"),
    ("T_hot = 100", 'T_hot = "2 * source"', "circle: .*T_hot -> source"),
    ("T_hot", "T_x", "already means a derivative"),
    ("T_hot", "L", "already a parameter"),
    ("T = 50", "T = exp(i * x)", r'complex = \["u"\]'),
    ("T = 50", "T = exp(1j * x)", "imaginary unit is then i"),
    ("T = 50", "T = conj(x)", "complex fields"),
    ("[0, 60]", "[0, inf]", "as in time, so it cannot be without end"),
    ("[0, 60]", '[0, "infinity"]', "Only an end of a coordinate of space"),
    ("[0, 60]", '[0, "∞"]', "Only an end of a coordinate of space"),
    ("+ source", "- T(t - 1)", "Delays.*cannot be written"),
    ("+ source", "+ delta(x)", "source at a point as dirac"),
    ("+ source", "+ delta", r"Add it to .*\[parameters\]"),
    ("+ source", "+ heaviside(x)", r"where\(x < a, 0, 1\)"),
    ("+ source", "+ 1 if x < 0 else 0", r"where\(x < a, 0, 1\)"),
    ("T_xx", "div(grad(T))", "no vectors"),
    ("T_xx", "∇²T", "laplacian"),
    ("T_xx", "d2T/dx2", "Write a derivative as"),
    ("T_xx", "laplacian(T)", "each coordinate once"),
    ("T_t =", "T_t >=", "inequalities cannot be imposed"),
    ("T_hot = 100", "T_hot = [50, 100]", r"is a list.*\[parameters\]"),
    ("T_hot = 100", 'T_hot = 100\ncomplex = ["T"]', "Move it to the top"),
    ("T_hot = 100", 'T_hot = 100\nregion = "x < 0"', "above the first"),
    ("[constants]", '[exact]\nU = "x"\n[constants]', "no such field"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES)
def test_a_mistake_is_refused_with_its_mend(load, old, new, message):
    with pytest.raises(LrpinnError, match=f"rod.toml.*{message}"):
        load(ROD.replace(old, new))


TOO_MUCH = {
    "size": ROD + "#" * 10**6,
    "length": ROD.replace("T_xx", "T_xx" + "+x" * 20_000),
    "brackets": ROD.replace("T_xx", "(" * 5000 + "T_xx" + ")" * 5000),
    "powers": ROD.replace("T_xx", "T_xx" + "^x" * 5000),
    "lists": ROD.replace("[0, 60]", "[" * 5000 + "]" * 5000),
    "keys": "a." * 50_000 + "a = 1",
    "inline keys": "a = {b = 1, " + "a." * 50_000 + "a = 1}",
    "order": ROD.replace("T_xx", "T_" + "x" * 9),
    "growth": ROD.replace("T_xx", "diff(" * 9 + "*".join(["x^x"] * 600) + ", x)" * 9),
}


@pytest.mark.parametrize("name", TOO_MUCH)
def test_a_file_past_a_limit_is_refused_quickly(load, name):
    start = time.process_time()
    with pytest.raises(LrpinnError, match="limit") as error:
        load(TOO_MUCH[name])
    assert time.process_time() - start < 5
    assert len(str(error.value)) < 600


@settings(
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=200,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.integers(0, len(ROD)),
    st.integers(0, 6),
    st.binary(max_size=4) | st.text('xtTL019.-*/^()[]{}=,"\n', max_size=3).map(str.encode),
)
def test_any_damage_gives_a_problem_or_an_lrpinn_error(load, start, length, insertion):
    data = ROD.encode()
    with contextlib.suppress(LrpinnError):
        describe(load(data[:start] + insertion + data[start + length :]))


def test_a_missing_or_unreadable_file_is_explained(load, tmp_path):
    load(ROD)
    for name, message in [
        ("reacton", "Did you mean 'reaction'"),
        (tmp_path / "rod", "Did you mean .*rod.toml"),
        (tmp_path, "cannot be read"),
        (None, "expected the name"),
    ]:
        with pytest.raises(LrpinnError, match=message):
            load_problem(name)


def test_a_problem_is_an_immutable_value(load):
    problem = load(builtin_text("cdr"))
    stored = Problem.from_dict(json.loads(json.dumps(problem.to_dict())))
    assert len({problem, stored, load_problem("cdr"), pickle.loads(pickle.dumps(problem))}) == 1
    assert problem != load_problem("reaction")
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.fields = ()


def test_python_takes_tuples_and_numpy_numbers_and_asks_for_functions_again():
    problem = Problem(
        fields=("u",),
        equations="u_t = k * own(u)",
        domain={"t": np.array([0, 1])},
        parameters={"k": (np.float32(1), np.int64(2))},
        conditions={"t = 0": "u = 1"},
        functions={"own": abs},
    )
    assert Problem.from_dict(problem.to_dict(), {"own": abs}) == problem
    with pytest.raises(LrpinnError, match='functions={"own"'):
        Problem.from_dict(problem.to_dict())


def test_checking_a_problem_does_not_import_jax():
    code = (
        "import sys; from lrpinn.problem.loading import load_problem;"
        "load_problem('cdr'); sys.exit('jax' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
