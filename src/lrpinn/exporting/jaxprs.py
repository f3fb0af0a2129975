"""The operations of JAX's programs, by kind, and the values that pass between them."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.dtypes import prng_key

# The operations on each entry that a graph may hold, besides "where", "not" and "cast".
ON_EACH = {
    *("add", "sub", "mul", "div", "pow", "min", "max", "neg", "abs", "floor"),
    *("exp", "log", "sqrt", "sin", "cos", "tanh", "lt", "le", "gt", "ge", "eq"),
}
ALIASES = {"add_any": "add", "lt_to": "lt", "le_to": "le", "eq_to": "eq"}
ON_TRUTHS = {"and": "min", "or": "max", "not": "not"}
REDUCTIONS = {"sum": "add", "prod": "mul", "min": "min", "max": "max", "and": "min", "or": "max"}
MOVES = {
    *("broadcast_in_dim", "concatenate", "copy", "pad", "reshape", "rev", "slice", "split"),
    *("squeeze", "stack", "stop_gradient", "tile", "transpose", "unstack"),
}
IDENTITIES = {"device_put", "name", "optimization_barrier", "stage"}
CALLS = {"jit", "closed_call", "eval_jaxpr", "custom_jvp_call", "custom_vjp_call", "remat2"}
SCATTERS = {"scatter": None, "scatter-add": "add", "scatter-sub": "sub", "scatter-mul": "mul"}


class Traced(NamedTuple):
    addresses: np.ndarray


class Bits(NamedTuple):
    """Integers that hold the bits of these float64s."""

    addresses: np.ndarray


# What depends on no argument is worked out at once.
Value = Traced | np.ndarray
# A JaxprEqn, whose annotations do not admit that its variables have shapes.
Equation = Any


class Unsupported(Exception):
    """Says what cannot be lowered."""


def gives_something(equation: Equation) -> bool:
    return any(atom.aval.size for atom in equation.outvars)


def body_of(equation: Equation) -> Any:
    """Returns the program that a call stands for."""
    parameters = equation.params
    if program := parameters.get("jaxpr") or parameters.get("call_jaxpr"):
        return program
    # Newer JAX keeps some functions whole until it compiles them, such as `searchsorted`.
    expand = functools.partial(equation.primitive.to_lojax, **parameters)
    return jax.make_jaxpr(expand)(*(atom.aval for atom in equation.invars))


def short_circuit(equation: Equation, values: Sequence[Value]) -> np.ndarray | None:
    """Returns `False & x` or `True | x`, which is how a counter ends a loop that also tests x."""
    name, result = equation.primitive.name, equation.outvars[0].aval
    if name in ("and", "or") and result.dtype == bool:
        decisive = name == "or"
        if any(not isinstance(one, Traced) and np.all(one == decisive) for one in values):
            return np.full(result.shape, decisive)
    return None


def on_host(array: Any) -> Any:
    """NumPy cannot hold a random key."""
    is_key = isinstance(array, jax.Array) and jnp.issubdtype(array.dtype, prng_key)
    return array if is_key else np.asarray(array)


def bound(equation: Equation, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Carries out an equation. JAX would compile each one, so NumPy does the commonest."""
    if all(isinstance(array, np.ndarray) for array in arrays):
        moved = _moved(equation.primitive.name, equation.params, *arrays)
        if moved is not None:
            return [np.asarray(moved)]
    found = equation.primitive.bind(*map(jnp.asarray, arrays), **equation.params)
    return list(map(on_host, found if equation.primitive.multiple_results else [found]))


def _moved(name: str, given: dict[str, Any], *arrays: np.ndarray) -> np.ndarray | None:
    match name, arrays:
        case "concatenate", _:
            return np.concatenate(arrays, given["dimension"])
        case "stack", _:
            return np.stack(arrays, given["axis"])
        case "reshape", (array,) if given["dimensions"] is None:
            return array.reshape(given["new_sizes"])
        case "squeeze", (array,):
            return array.squeeze(given["dimensions"])
        case "transpose", (array,):
            return array.transpose(given["permutation"])
        case "slice", (array,):
            strides = given["strides"] or [1] * array.ndim
            return array[tuple(map(slice, given["start_indices"], given["limit_indices"], strides))]
        case "broadcast_in_dim", (array,):
            shape, kept = given["shape"], given["broadcast_dimensions"]
            added = [axis for axis in range(len(shape)) if axis not in kept]
            return np.broadcast_to(
                np.expand_dims(array.transpose(np.argsort(kept).tolist()), added), shape
            )
    return None
