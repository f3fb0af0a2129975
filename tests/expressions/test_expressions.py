"""Parsing, printing, differentiating and evaluating expressions."""

import contextlib
import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from lrpinn.expressions.calculus import differentiate, partial
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_all, evaluate_expression
from lrpinn.expressions.expression import Field, Number, Symbol, fields_in, substitute, walk
from lrpinn.expressions.operations import ARITY
from lrpinn.expressions.printing import to_text
from lrpinn.problem.problem import Problem

PROBLEM = Problem(
    fields="u",
    equations="u_t = a * u",
    domain={"x": [0, 1], "t": [0, 1]},
    parameters={"a": [1, 2]},
    conditions={"t = 0": "u = 1"},
    functions={"own": lambda p, q: jnp.array([p, q]).prod() ** 2, "bad": lambda p: math.sin(p)},
)
parse = PROBLEM.parse
X, T, A, U, U_X = Symbol("x"), Symbol("t"), Symbol("a"), Field("u", (0, 0)), Field("u", (1, 0))
VALUES = {X: 0.3, T: 0.8, A: 1.7, U: -0.6, U_X: 2.5}
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def value(text, values=VALUES, xp=np):
    return evaluate_expression(parse(text), values, PROBLEM.functions, xp)


def grow(parts):
    forms = ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "({}) * ({})", "{} - ({})", "-{}", "({})"]
    forms += ["({}) ** 2", "{} ** -1", "abs({}) ** tanh({})", "sin({})", "erf({})", "max({}, {})"]
    forms += ["where({} < 0.77, {}, {})", "where(-1.1 < {} <= 1.3, {}, 2.0)"]
    return st.builds(str.format, st.sampled_from(forms), parts, parts, parts)


texts = st.recursive(
    st.sampled_from(["x", "t", "a", "u", "u_x", "0.0", "1.0", "2.0", "2.5e-1", "pi"]), grow
)


@seeded
@given(texts)
def test_printing_and_parsing_round_trip(text):
    assert parse(to_text(parse(text), PROBLEM.coordinates)) == parse(text)


@seeded
@given(texts)
def test_values_agree_with_pythons_own_evaluation(text):
    names = vars(math) | {"x": 0.3, "t": 0.8, "a": 1.7, "u": -0.6, "u_x": 2.5}
    try:
        expected = eval(text, names | {"where": lambda test, a, b: a if test else b})
    except ArithmeticError:
        expected = math.nan
    assume(math.isfinite(expected))
    assert value(text) == pytest.approx(expected, rel=1e-9, abs=1e-12)


WORDS = [*"xtua()(),+-*/^=<>.019e_ −²é", "diff(", "where(", "sin(", "u_x", "1e999", " and "]


@seeded
@given(st.text(max_size=20) | st.lists(st.sampled_from(WORDS), max_size=12).map("".join))
def test_any_text_gives_an_expression_or_an_lrpinn_error(text):
    with contextlib.suppress(LrpinnError):
        parse(text)


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("-x^2", "-(x**2)"),
        ("2^3^2", "512"),
        ("x^-2*t", "(x^(-2))*t"),
        ("−2 × x² · t⁻¹ ÷ π", "-2*x^2*t^-1/pi"),
        ("u_tx", "diff(u, x, t)"),
        ("diff(u, x, 3)", "u_xxx"),
        ("laplacian(u, x, t)", "u_xx + u_tt"),
        ("ln(x) + arctan(t)", "log(x) + atan(t)"),
        ("max(x, t, a)", "max(max(x, t), a)"),
        ("where(0 < x ≤ 1, u, 0)", "where(0 < x and x <= 1, u, 0)"),
        ("where(x < 0 or t < 0, u, 0)", "where(x < 0, u, where(t < 0, u, 0))"),
        ("0*u + 1*x^1 - 0", "x"),
    ],
)
def test_different_spellings_give_the_same_expression(text, same):
    assert parse(text) == parse(same)


@pytest.mark.parametrize("function", ARITY)
def test_derivatives_agree_with_finite_differences(function):
    first = "1 + x^2" if function == "acosh" else "x^2"
    text = f"{function}({first}, 1 - x)" if ARITY[function] == 2 else f"{function}({first})"
    x, step = np.array([0.3, 0.8]), 1e-6
    expected = (value(text, {X: x + step}) - value(text, {X: x - step})) / (2 * step)
    np.testing.assert_allclose(value(f"diff({text}, x)", {X: x}), expected, rtol=1e-6)


def test_jax_computes_every_function_as_numpy_does():
    calls = [parse(f"{f}({', '.join('xt'[:n])})") for f, n in ARITY.items()]
    with_jax = jax.jit(lambda x, t: evaluate_all(calls, {X: x, T: t}, {}, jnp))(0.3, 0.8)
    np.testing.assert_allclose(with_jax, evaluate_all(calls, VALUES, {}, np), rtol=1e-5)


def test_a_total_derivative_reaches_into_fields_and_a_partial_one_does_not():
    flux = parse("x * u_x")
    assert differentiate(flux, "x", PROBLEM.coordinates) == parse("u_x + x * u_xx")
    assert (partial(flux, X), partial(flux, U_X), partial(flux, U)) == (U_X, X, Number(0))


def test_substitution_is_simultaneous_and_simplifies():
    assert substitute(parse("x / t + a * u"), {X: T, T: X, A: Number(0)}) == parse("t / x")


def test_whole_powers_have_finite_gradients_at_zero_and_below():
    slope = jax.grad(lambda u: value("u^2 + u^3", {U: u}, jnp))
    assert (slope(0.0), slope(-1.0)) == (0, 1)


@pytest.mark.parametrize(
    ("text", "slopes"),
    [
        ("where(u > 0, sqrt(u), u)", [1, 1, 0.25]),
        ("where(u > 0, a * log(u) * u^a, 3 * u)", [3, 3, 2 * (4 + 8 * math.log(4))]),
        ("where(u < 1, where(u < 0, 1 / u, u), exp(-300 * u) + sqrt(u))", [-1, 1, 0.25]),
        ("where(u > 1, sqrt(u), 0) + where(u > 2, u * sqrt(u), u)", [1, 1, 3.25]),
        ("u * sqrt(abs(u))", [1.5, 0, 3]),
        ("u * (u^2)^(a / 4)", [2, 0, 8]),
    ],
)
def test_no_nan_reaches_a_slope_from_a_branch_not_taken_or_a_root_of_zero(text, slopes):
    u, slope = np.array([-1.0, 0, 4]), partial(parse(text), U)

    def total(expression, u, a):
        return evaluate_expression(expression, {U: u, A: a}, {}, jnp).sum()

    np.testing.assert_allclose(evaluate_expression(slope, {U: u, A: 2}, {}, np), slopes)
    gradient = jax.jit(jax.grad(total, (1, 2)), static_argnums=0)
    np.testing.assert_allclose(gradient(parse(text), u, 2.0)[0], slopes, rtol=1e-5)
    for expression in (parse(text), slope, partial(parse(text), A) + U):
        assert all(np.isfinite(part).all() for part in gradient(expression, u, 2.0))


def test_the_slope_of_a_known_root_is_still_infinite_at_zero():
    assert value("diff(sqrt(x), x)", {X: 0.0}) == np.inf


def test_deep_and_heavily_shared_expressions_take_linear_time():
    expression = U
    for _ in range(2000):
        expression = (expression + expression) * 0.5
    assert len(list(walk(expression))) == 4002
    assert fields_in(differentiate(expression, "x", PROBLEM.coordinates)) == {U_X}
    assert evaluate_expression(expression, VALUES, {}, np) == -0.6
    assert to_text(expression, PROBLEM.coordinates, limit=50).endswith("...")


def test_an_expression_survives_pickling():
    expression = parse("own(x, u_x) + 2")
    assert pickle.loads(pickle.dumps(expression)) == expression


def test_a_scalar_user_function_is_vectorised_and_differentiated_in_float64():
    x, t = np.array([[0.1], [0.7]]), np.array([1.0, 2.0, 3.0])
    result = value("diff(own(x, t), x, t)", {X: x, T: t})
    np.testing.assert_allclose(result, 4 * x * t, rtol=1e-14)
    assert not jax.config.jax_enable_x64


def test_a_user_function_that_jax_cannot_trace_is_named():
    with pytest.raises(LrpinnError, match="'bad' failed.*jax.numpy"):
        value("bad(x)")
