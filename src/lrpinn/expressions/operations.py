"""The built-in operations, and what computes each of them in NumPy and in JAX."""

import functools
import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from lrpinn.expressions import interpolation

COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}
# What joins comparisons into a test.
LOGIC = ("and", "or", "not")
# Of a drawing and a point: -1 inside and 1 outside; the signed distance; and, after an axis, that
# distance's slope. Only the first runs on JAX.
DRAWN = ("side", "distance", "slope")

# The functions that a user may call by name, with the number of arguments of each.
ARITY = {
    **dict.fromkeys(("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "cbrt"), 1),
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan"), 1),
    **dict.fromkeys(("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"), 1),
    **dict.fromkeys(("erf", "erfc", "abs", "sign"), 1),
    **dict.fromkeys(("atan2", "min", "max", "pow"), 2),
}

_ARRAY_NAMES = {
    "sub": "subtract",
    "mul": "multiply",
    "div": "divide",
    "pow": "power",
    "neg": "negative",
    "lt": "less",
    "le": "less_equal",
    "gt": "greater",
    "ge": "greater_equal",
    "and": "logical_and",
    "or": "logical_or",
    "not": "logical_not",
    "min": "minimum",
    "max": "maximum",
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
}


def operation(function: str, xp: ModuleType) -> Callable[..., Any]:
    """Returns what computes `function` on the arrays of `xp`: numpy or jax.numpy."""
    if function in ("interp", "interp_slope"):
        return functools.partial(getattr(interpolation, function), xp)
    if function in DRAWN:
        return lambda shape, *rest: getattr(shape, function)(xp, *rest)
    if function == "dirac":  # as it is almost everywhere
        return xp.zeros_like
    if function == "floor":
        return lambda value, switch: xp.floor(value)
    if function in ("erf", "erfc"):
        # Both modules are slow to import, and most problems need neither.
        special = importlib.import_module("scipy.special" if xp is np else "jax.scipy.special")
        return getattr(special, function)
    return getattr(xp, _ARRAY_NAMES.get(function, function))
