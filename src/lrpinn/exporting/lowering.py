"""Turns a JAX function of one μ and one point into a `Graph`."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.dtypes import prng_key
from jax.extend.core import ClosedJaxpr, Literal

from lrpinn.exporting import jaxprs
from lrpinn.exporting.composed import composed, leading_bits, truncated
from lrpinn.exporting.graph import BY_POINT, Builder, Graph
from lrpinn.exporting.jaxprs import Bits, Equation, Traced, Unsupported, Value, bound
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import Expression, UserCall, walk
from lrpinn.problem.problem import Problem

_WIDE = np.dtype(np.float64)
# How many of a float64's 53 significant bits each mask leaves.
_MASKS = {-(2 ** (53 - count)): count for count in range(2, 27)}
# A graph has no loops, so each step of one is written out.
_MOST_STEPS, _MOST_IN_TURN = 1000, 64


def lower(
    function: Callable[[jax.Array, jax.Array], jax.Array],
    problem: Problem,
    expressions: Iterable[Expression],
) -> Graph:
    """Traces `function(mu, point)` in float64. Its result is flattened.

    `expressions` are those that it evaluates, in which to seek the cause of a refusal.
    """
    try:
        return _graph(function, len(problem.parameters), len(problem.coordinates))
    except Unsupported as error:
        calls = {n.name: len(n.children) for n in walk(*expressions) if isinstance(n, UserCall)}
        names = [name for name in calls if not _lowers(problem.functions[name], calls[name])]
        culprit = " or ".join(f"'{name}'" for name in names or calls)
        raise LrpinnError(
            f"{f'your function {culprit}' if culprit else problem.name} uses {error}, which "
            "neither ONNX nor the page can run. Write it with arithmetic, elementary functions, "
            "jnp.where, jnp.interp and loops that a counter ends, or export a .jaxexport file."
        ) from None


def _lowers(function: Callable, arguments: int) -> bool:
    try:
        _graph(lambda _, point: jax.vmap(function)(*point[:, None]), 0, arguments)
    except Unsupported:
        return False
    return True


def _graph(function: Callable, parameters: int, coordinates: int) -> Graph:
    lowering = _Lowering()
    builder = lowering.builder
    arguments = [
        Traced(builder.addresses(builder.add(name, (), size, _WIDE)))
        for name, size in (("mu", parameters), ("point", coordinates))
    ]
    with jax.enable_x64(True):
        result = lowering.inline(lambda *both: jnp.asarray(function(*both), float), arguments)
    return builder.finish(result)


def _held_as(dtype: Any) -> np.dtype:
    return np.dtype(np.float32) if dtype == np.float32 else _WIDE


class _Lowering:
    def __init__(self) -> None:
        self.builder = Builder()

    def addresses(self, value: Value) -> np.ndarray:
        if isinstance(value, Traced):
            return value.addresses
        number = self.builder.constant(value.astype(_held_as(value.dtype)))
        return self.builder.addresses(number).reshape(value.shape)

    def inline(self, function: Callable, arguments: Sequence[Traced]) -> np.ndarray:
        """Lowers a function of float64 arrays."""
        shapes = (jax.ShapeDtypeStruct(one.addresses.shape, _WIDE) for one in arguments)
        return self.addresses(self.run(jax.make_jaxpr(function)(*shapes), arguments)[0])

    def run(self, program: Any, arguments: Sequence[Value]) -> list[Value]:
        closed = program if isinstance(program, ClosedJaxpr) else ClosedJaxpr(program, ())
        jaxpr = closed.jaxpr
        given = [*map(jaxprs.on_host, closed.consts), *arguments]
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

        def read(atom: Any) -> Value:
            kind = atom.aval
            if isinstance(atom, Literal):
                return np.asarray(atom.val, kind.dtype)
            return known[atom] if kind.size else np.zeros(kind.shape, kind.dtype)

        for equation in filter(jaxprs.gives_something, jaxpr.eqns):
            results = self.equation(equation, [read(atom) for atom in equation.invars])
            known.update(zip(equation.outvars, results, strict=True))
        results = [read(atom) for atom in jaxpr.outvars]
        if any(isinstance(result, Bits) for result in results):
            raise Unsupported("the bits of a number")
        return results

    def equation(self, equation: Equation, values: list[Any]) -> Sequence[Value]:
        name = equation.primitive.name
        if any(isinstance(value, Bits) for value in values):
            return [self.masked(equation, values)]
        if name in jaxprs.CALLS or name == "call_hi_primitive":
            return self.run(jaxprs.body_of(equation), values)
        if name in jaxprs.IDENTITIES:
            return values
        if not all(isinstance(atom.aval, ShapedArray) for atom in equation.outvars):
            raise Unsupported(f"JAX's operation '{name}'")
        known = [not isinstance(value, Traced) for value in values]
        if all(known):
            return bound(equation, values)
        if name == "bitcast_convert_type":
            return [self.masked(equation, values)]
        if name == "scan":
            return self.unrolled(equation, values)
        if name == "while":
            return self.repeated(equation, values)
        if name == "cond":
            return self.branched(equation, values)
        if any(jnp.issubdtype(a.aval.dtype, jnp.complexfloating) for a in equation.outvars):
            raise Unsupported("complex numbers")
        if any(jnp.issubdtype(a.aval.dtype, prng_key) for a in equation.outvars):
            raise Unsupported("random numbers whose key varies")
        if (settled := jaxprs.short_circuit(equation, values)) is not None:
            return [settled]
        tables = list(map(self.addresses, values))
        if name in jaxprs.MOVES:
            return list(map(Traced, bound(equation, tables)))
        if name in ("gather", "dynamic_slice"):
            if all(known[1:]):
                return [Traced(self.picked(equation, tables[0], values[1:]))]
            return [Traced(self.indexed(equation, tables))]
        if name in jaxprs.SCATTERS and known[1]:
            return [Traced(self.scattered(equation, tables[0], values[1], tables[2]))]
        return [Traced(self.arithmetic(equation, tables))]

    def arithmetic(self, equation: Equation, tables: list[np.ndarray]) -> np.ndarray:
        name = jaxprs.ALIASES.get(equation.primitive.name, equation.primitive.name)
        result, each = equation.outvars[0].aval, self.builder.each
        dtype, whole = _held_as(result.dtype), np.issubdtype(result.dtype, np.integer)
        kinds = [atom.aval.dtype for atom in equation.invars]

        def cast(to: np.dtype) -> list[np.ndarray]:
            pairs = zip(tables, kinds, strict=True)
            return [one if _held_as(kind) == to else each("cast", [one], to) for one, kind in pairs]

        if name == "convert_element_type":
            found = cast(dtype)[0]
            if result.dtype == bool:
                return self.inline(lambda x: x != 0, [Traced(found)])
            rounds = whole and np.issubdtype(kinds[0], np.floating)
            return self.inline(truncated, [Traced(found)]) if rounds else found
        if name == "select_n":
            return self.chosen(tables[0], tables[1:], equation.outvars[0])
        if name == "dot_general":
            return self.product(equation, *cast(dtype))
        if name in jaxprs.ON_TRUTHS and result.dtype == bool:
            return each(jaxprs.ON_TRUTHS[name], tables, dtype)
        if name in jaxprs.ON_EACH:
            found = each(name, cast(dtype), dtype)
            return self.inline(truncated, [Traced(found)]) if whole and name == "div" else found
        if step := jaxprs.REDUCTIONS.get(
            name.removeprefix("reduce_") if "axes" in equation.params else ""
        ):
            axes = equation.params["axes"]
            parts = np.moveaxis(tables[0], axes, range(len(axes))).reshape(-1, *result.shape)
            # Many parts are folded in halves, which takes few nodes.
            while len(parts) > _MOST_IN_TURN:
                half = len(parts) // 2
                folded = each(step, [parts[:half], parts[half : 2 * half]], dtype)
                parts = np.concatenate([folded, parts[2 * half :]])
            return functools.reduce(lambda *pair: each(step, pair, dtype), parts)
        if function := composed(name, equation.params):
            found = self.inline(function, list(map(Traced, cast(_WIDE))))
            return found if dtype == _WIDE else each("cast", [found], dtype)
        raise Unsupported(f"JAX's operation '{name}'")

    def masked(self, equation: Equation, values: list[Any]) -> Any:
        """Follows a number to its bits and back, if all that is done is to clear the last ones.

        Newer JAX splits numbers in two in that way, for `ndtr` and for the slope of `erf`.
        """
        kinds = equation.invars[0].aval.dtype.name, equation.outvars[0].aval.dtype.name
        match equation.primitive.name, *values:
            case "bitcast_convert_type", Traced(number) if kinds == ("float64", "int64"):
                return Bits(number)
            case "bitcast_convert_type", Bits(number) if kinds == ("int64", "float64"):
                return Traced(number)
            case "and", Bits(number), np.ndarray(size=1) as mask if mask.item() in _MASKS:
                shorten = functools.partial(leading_bits, count=_MASKS[mask.item()])
                return Bits(self.inline(shorten, [Traced(number)]))
        raise Unsupported("the bits of a number")

    def chosen(self, which: np.ndarray, cases: Sequence[np.ndarray], result: Any) -> np.ndarray:
        found, dtype = cases[0], _held_as(result.aval.dtype)
        for number, case in enumerate(cases[1:], 1):
            test = which
            if number > 1:
                test = self.builder.each("ge", [which, self.addresses(np.array(number))], _WIDE)
            found = self.builder.each("where", [test, case, found], dtype)
        return found

    def product(self, equation: Equation, *factors: np.ndarray) -> np.ndarray:
        matrices = []
        for factor, summed, batch in zip(
            factors, *equation.params["dimension_numbers"], strict=True
        ):
            free = [axis for axis in range(factor.ndim) if axis not in (*summed, *batch)]
            sizes = [math.prod(factor.shape[n] for n in axes) for axes in (batch, free, summed)]
            matrices.append(factor.transpose(*batch, *free, *summed).reshape(sizes))
        products = list(map(self.builder.matmul, *matrices))
        return np.reshape(products, equation.outvars[0].aval.shape)

    def picked(self, equation: Equation, source: np.ndarray, starts: list[Any]) -> np.ndarray:
        """Reads an array at places that are known now."""
        if (fill := equation.params.get("fill_value")) is not None:
            address = self.addresses(np.asarray(fill, equation.outvars[0].aval.dtype))
            equation = equation.replace(params=equation.params | {"fill_value": address.item()})
        return bound(equation, [source, *starts])[0]

    def indexed(self, equation: Equation, tables: list[np.ndarray]) -> np.ndarray:
        """Reads an array at places that are known only when the graph runs."""
        (source, *starts), parameters = tables, equation.params
        numbers = np.arange(source.size).reshape(source.shape)
        zeros = [np.zeros(atom.aval.shape, atom.aval.dtype) for atom in equation.invars[1:]]
        first, axes = bound(equation, [numbers, *zeros])[0], range(source.ndim)
        if equation.primitive.name == "gather":
            if parameters["mode"] == jax.lax.GatherScatterMode.FILL_OR_DROP:
                raise Unsupported("JAX's operation 'gather' with mode='fill'")
            layout = parameters["dimension_numbers"]
            axes = layout.start_index_map
            starts = [np.expand_dims(s, layout.offset_dims) for s in np.moveaxis(starts[0], -1, 0)]

        def place(*starts: jax.Array) -> jax.Array:
            total = jnp.asarray(first, float)
            for axis, start in zip(axes, starts, strict=True):
                last = source.shape[axis] - parameters["slice_sizes"][axis]
                # Written so that NaN, too, gives a place in the array.
                held = jnp.where(start > 0, jnp.minimum(start, last), 0)
                total += held * math.prod(source.shape[axis + 1 :])
            return total

        builder = self.builder
        places, table = self.inline(place, list(map(Traced, starts))), builder.vector(source)
        if builder.nodes[table].varies & BY_POINT:
            return self.chosen(places, list(source.ravel()), equation.outvars[0])
        inputs = table, builder.vector(places)
        number = builder.add("lookup", inputs, places.size, builder.nodes[table].dtype)
        return builder.addresses(number).reshape(places.shape)

    def scattered(
        self, equation: Equation, source: np.ndarray, starts: np.ndarray, updates: np.ndarray
    ) -> np.ndarray:
        """Changes an array at places that are known now."""
        parameters, step = equation.params, jaxprs.SCATTERS[equation.primitive.name]
        if not step and parameters["update_jaxpr"] is not None:
            raise Unsupported("`.at[...].apply`")

        def spread(values: jax.Array) -> jax.Array:
            layout, mode = parameters["dimension_numbers"], parameters["mode"]
            return jax.lax.scatter_add(jnp.zeros(source.shape), starts, values, layout, mode=mode)

        # The transpose fetches the number of each update's place, or 0 for one that is dropped.
        numbers = np.arange(1.0, source.size + 1).reshape(source.shape)
        (places,) = jax.vjp(spread, jnp.zeros(updates.shape))[1](numbers)
        found, dtype = source.flatten(), _held_as(equation.outvars[0].aval.dtype)
        for place, update in zip(np.asarray(places, int).ravel() - 1, updates.flat, strict=True):
            if place >= 0:
                pair = found[place], update
                found[place] = self.builder.each(step, pair, dtype) if step else update
        return found.reshape(source.shape)

    def branched(self, equation: Equation, values: list[Value]) -> list[Value]:
        (which, *operands), branches = values, equation.params["branches"]
        if not isinstance(which, Traced):
            return self.run(branches[int(which)], operands)
        results = [self.run(branch, operands) for branch in branches]
        return [
            Traced(self.chosen(which.addresses, list(map(self.addresses, cases)), atom))
            for atom, *cases in zip(equation.outvars, *results, strict=True)
        ]

    def repeated(self, equation: Equation, values: list[Value]) -> list[Value]:
        """Takes every step that a `while` may take, and picks the state at which it stops."""
        parameters = equation.params
        tested = parameters["cond_nconsts"]
        fixed = tested + parameters["body_nconsts"]
        state, stops = values[fixed:], []
        for step in itertools.count():
            (going,) = self.run(parameters["cond_jaxpr"], [*values[:tested], *state])
            unsure = isinstance(going, Traced)
            if not unsure and not np.any(going):
                break
            if step == _MOST_STEPS or all(isinstance(one, Traced) for one in state):
                raise Unsupported(f"a loop that no counter ends within {_MOST_STEPS} steps")
            if unsure or not np.all(going):
                stops.append((self.addresses(going), state))
            state = self.run(parameters["body_jaxpr"], [*values[tested:fixed], *state])
        for test, earlier in reversed(stops):
            for n, atom in enumerate(equation.outvars):
                # Under `vmap` the test has the leading axes of the state.
                which = np.expand_dims(test, tuple(range(test.ndim, atom.aval.ndim)))
                cases = [self.addresses(earlier[n]), self.addresses(state[n])]
                state[n] = Traced(self.chosen(which, cases, atom))
        return state

    def unrolled(self, equation: Equation, values: list[Value]) -> list[Value]:
        parameters = equation.params
        if "ft_in" in parameters:  # Newer JAX.
            fixed, carried, _ = map(len, parameters["ft_in"].unpack())
        else:
            fixed, carried = parameters["num_consts"], parameters["num_carry"]
        state, order = values[fixed : fixed + carried], -1 if parameters["reverse"] else 1
        rows = []
        for step in range(parameters["length"])[::order]:
            items = [
                Traced(one.addresses[step, ...]) if isinstance(one, Traced) else one[step, ...]
                for one in values[fixed + carried :]
            ]
            results = self.run(parameters["jaxpr"], [*values[:fixed], *state, *items])
            state = results[:carried]
            rows.append(results[carried:])
        for n, atom in enumerate(equation.outvars[carried:]):
            column = [row[n] for row in rows[::order]]
            if any(isinstance(one, Traced) for one in column):
                state.append(Traced(np.stack(list(map(self.addresses, column)))))
            else:
                state.append(np.array(column, atom.aval.dtype).reshape(atom.aval.shape))
        return state
