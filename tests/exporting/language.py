"""Every operation of the language, and awkward numbers to try each on."""

import numpy as np

import lrpinn
from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Symbol
from lrpinn.expressions.operations import ARITY

PLAIN = lrpinn.Problem(
    fields=["u"],
    complex=["u"],
    equations=["u_t = a * u * interp(t, knots, levels) + interp(t, ends, ends)"],
    constants={
        "knots": np.linspace(-3.1, 8, 300),
        "levels": np.cos(np.arange(300)),
        "ends": [-0.7, 1.5],
    },
    domain={"t": [0, 1]},
    parameters={"a": [1, 2]},
    conditions={"t = 0": ["u = 1"]},
)
SIZES = [0, 1e-30, 1e-9, 0.03, 0.5, 0.999, 1, 1.001, 2, 2.5, 7, 25, 1e3]
NUMBERS = np.float32([*SIZES, *(-size for size in SIZES[1:])])[:, None]

TEXTS = [f"{name}({'a, t' if count == 2 else 't'})" for name, count in ARITY.items()]
TEXTS += ["a + t", "a - t", "a * t", "a / t", "-t", "t^3", "t^-2", "abs(t)^0.3", "2^t"]
TEXTS += [f"where(t {sign} a, 1, 2)" for sign in ("<", "<=", ">", ">=")]
TEXTS += ["where(t > 0 and not a > 0 or t < -2, a, t)", "where(t > 0, log(t), sqrt(-t))"]
# Constants that float32 cannot tell from 0 or 1 tempt a runtime to drop an operation.
TEXTS += ["t + 1e-60", "t * 1.00000001", "t / 1.00000001", "1.00000001 / t * a", "t * 1e200"]
TEXTS += ["interp(t, knots, levels)", "interp(a * t, ends, ends)", "interp(a, knots, levels)"]
TEXTS += ["diff(interp(t, knots, levels), t)", "abs(a + i * t)", "imag(log(2 + a^2 + i * t))"]
TEXTS += ["floor(t)", "mod(a * t, 0.75)"]
EXPRESSIONS = [PLAIN.parse(text) for text in TEXTS]


def operations(a, t, xp):
    return evaluate_all(EXPRESSIONS, {Symbol("a"): a, Symbol("t"): t}, {}, xp)


def assert_like_numpy(found):
    """`found` is (operations, a, t), with both running over `NUMBERS`."""
    for text, one, right in zip(TEXTS, found, operations(NUMBERS, NUMBERS.T, np), strict=True):
        right = np.broadcast_to(right, one.shape)
        np.testing.assert_allclose(one, right, rtol=1e-10, atol=1e-299, err_msg=text)
