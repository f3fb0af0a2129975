"""Bounds hold every value that sampling finds, and are tight for a single function."""

import numpy as np
import pytest

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Number, Symbol, Table, apply
from lrpinn.expressions.intervals import Interval, enclose
from lrpinn.expressions.operations import ARITY, COMPARISONS

A, B = Symbol("a"), Symbol("b")
_ROWS = Table((-2.0, -0.5, -0.49, -0.48, 1.0, 3.0)), Table((1.0, 0.0, 7.0, -1.0, 2.0, 2.5))
_ABOVE, _BELOW = apply("gt", A, 0.3), apply("lt", B, -0.2)
TWO = [name for name, arity in ARITY.items() if arity == 2] + ["add", "sub", "mul", "div"]
FUNCTIONS = {
    **{name: apply(name, A) for name, arity in ARITY.items() if arity == 1},
    **{name: apply(name, A, B) for name in (*TWO, *COMPARISONS)},
    **{f"{name} of a number": apply(name, Number(1.5), A) for name in (*TWO, *COMPARISONS)},
    **{f"{name} by a number": apply(name, A, Number(-1.5)) for name in (*TWO, *COMPARISONS)},
    **{f"power {n}": apply("pow", A, n) for n in (2, 3, 4, -1, -2, -3, 0.5, 2.5)},
    **{name: apply(name, _ABOVE, _BELOW) for name in ("and", "or")},
    "neg": -A,
    "not": apply("not", _ABOVE),
    "where": apply("where", _ABOVE, B, Number(0.5)),
    "interp": apply("interp", A, *_ROWS),
}


def bounds_and_samples(expression):
    """On boxes of many sizes, of which some end at zero."""
    random = np.random.default_rng(0)
    centres = random.normal(size=(2, 600)) * random.choice([0.3, 3], 600)
    halves = 10 ** random.uniform(-3, 0.7, centres.shape)
    centres[:, :60] = halves[:, :60] * random.choice([-1, 1], (2, 60))
    low, high = centres - halves, centres + halves
    shares = np.linspace(1e-9, 1 - 1e-9, 401), np.linspace(1e-9, 1 - 1e-9, 5)[:, None]
    a, b = (
        low[n, :, None, None] + share * (high - low)[n, :, None, None]
        for n, share in enumerate(shares)
    )
    (bounds,) = enclose(
        [expression], {A: Interval(low[0], high[0]), B: Interval(low[1], high[1])}, {}
    )
    with np.errstate(all="ignore"):
        values = evaluate_all([expression], {A: a, B: b}, {}, np)[0] + 0 * (a + b)
    values = values.reshape(600, -1)
    defined = np.isfinite(values).all(axis=1)
    bounds = (np.broadcast_to(end, 600).astype(float) for end in bounds)
    return *bounds, np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1), defined


@pytest.mark.parametrize("slope", [False, True])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_bounds_hold_every_sample(name, slope):
    expression = partial(FUNCTIONS[name], A) if slope else FUNCTIONS[name]
    low, high, least, most, _ = bounds_and_samples(expression)
    some = np.isfinite(least + most)
    assert some.sum() > 50
    assert (low <= least + 1e-12 * np.abs(least))[some].all()
    assert (high >= most - 1e-12 * np.abs(most))[some].all()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_bounds_of_one_function_are_reached(name):
    low, high, least, most, defined = bounds_and_samples(FUNCTIONS[name])
    with np.errstate(invalid="ignore"):
        tight = (high - low <= 1.05 * (most - least) + 1e-12)[defined & np.isfinite(high - low)]
    assert len(tight) > 50 and tight.mean() > 0.85
