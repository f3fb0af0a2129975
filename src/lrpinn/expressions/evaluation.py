"""The values of expressions, on NumPy or JAX arrays."""

import functools
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import Apply, Expression, Number, Shape, Table, UserCall, walk
from lrpinn.expressions.operations import operation
from lrpinn.expressions.shielding import gate, root, shielded

_LARGEST_INTEGER_POWER = 2**20
_CALL_LENGTHS = 2**10, 2**16


def evaluate_all(
    expressions: Sequence[Expression],
    values: Mapping[Any, Any],
    functions: Mapping[str, Callable],
    xp: ModuleType,
) -> list[Any]:
    """Evaluates several expressions, computing what they share once.

    Args:
        expressions: What to evaluate.
        values: An array for each `Symbol` and `Field` in them. The arrays broadcast.
        functions: The user's functions by name.
        xp: `numpy`, which computes in float64 and is silent about NaN, or `jax.numpy`.

    Returns:
        One array for each expression, or a float for one that is a number.
    """
    steps, results = planned(tuple(expressions), xp)
    known: list[Any] = []
    with np.errstate(all="ignore"):
        for node, compute, places in steps:
            if compute is not None:
                known.append(compute(*[known[place] for place in places]))
            elif isinstance(node, Number):
                known.append(node.value)
            elif isinstance(node, UserCall):
                call = call_in_float64 if xp is np else _call
                known.append(call(node, functions[node.name], [known[place] for place in places]))
            else:
                known.append(np.asarray(values[node], np.float64) if xp is np else values[node])
    return [known[place] for place in results]


@functools.lru_cache(maxsize=1024)
def planned(expressions: tuple[Expression, ...], xp: ModuleType) -> tuple[list[tuple], list[int]]:
    """Each node with its operation and its arguments' places, and the places of the results.

    A solver evaluates the same expressions thousands of times, on arrays so small that walking
    the tree would take longer than the arithmetic.
    """
    if xp is not np:
        expressions = tuple(map(shielded, expressions))
    places = {node: place for place, node in enumerate(walk(*expressions))}
    steps = [(node, _computing(node, xp), [places[c] for c in node.children]) for node in places]
    return steps, [places[expression] for expression in expressions]


def _computing(node: Expression, xp: ModuleType) -> Callable | None:
    match node:
        case Apply("pow", (_, Number(power))) if _is_whole(power):
            # A real power has no finite gradient at zero or below.
            return lambda base, _: xp.asarray(base) ** int(power)
        case Apply("pow", (_, Number(power))) if power > 1:
            return xp.power
        case Apply("pow" | "sqrt" | "cbrt" as function) if xp is not np:
            return functools.partial(root, xp, operation(function, xp))
        case Apply("gate"):
            return functools.partial(gate, xp)
        case Shape():
            return lambda: node
        case Table(values):
            return functools.partial(np.asarray, np.array(values))
        case Apply(function):
            return operation(function, xp)
    return None


def evaluate_expression(
    expression: Expression,
    values: Mapping[Any, Any],
    functions: Mapping[str, Callable],
    xp: ModuleType,
) -> Any:
    """Evaluates one expression; see `evaluate_all`."""
    return evaluate_all([expression], values, functions, xp)[0]


def _is_whole(power: float) -> bool:
    return power.is_integer() and abs(power) <= _LARGEST_INTEGER_POWER


def call_in_float64(node: UserCall, function: Callable, arguments: list[Any]) -> np.ndarray:
    import jax

    arrays = np.broadcast_arrays(*(np.asarray(one, np.float64) for one in arguments))
    shape, count = arrays[0].shape, arrays[0].size
    # JAX compiles each operation anew for each length, so all calls share two.
    length = _CALL_LENGTHS[count > _CALL_LENGTHS[0]]
    parts = [np.resize(one, (-(-count // length) or 1, length)) for one in arrays]
    try:
        with jax.enable_x64(True):
            found = [_call(node, function, list(part)) for part in zip(*parts, strict=True)]
        return np.asarray(found, np.float64).ravel()[:count].reshape(shape)
    except Exception as error:  # the user's code may raise anything
        cause = str(error).strip().partition("\n")[0]
        raise LrpinnError(
            f"the function '{node.name}' failed on {len(arguments)} argument(s) with "
            f"{type(error).__name__}: {cause} It must take numbers and return one number, using "
            "jax.numpy in place of numpy, scipy or math, and jnp.where in place of if."
        ) from error


def _call(node: UserCall, function: Callable, arguments: list[Any]) -> Any:
    import jax
    import jax.numpy as jnp

    dtype = jnp.result_type(*arguments, float)

    def scalar(*inputs: Any) -> Any:
        return jnp.asarray(function(*inputs), dtype).reshape(())

    derivative: Callable = scalar
    for position in node.partials:
        derivative = jax.grad(derivative, position)
    inputs = jnp.broadcast_arrays(*(jnp.asarray(argument, dtype) for argument in arguments))
    return jax.vmap(derivative)(*(array.ravel() for array in inputs)).reshape(inputs[0].shape)
