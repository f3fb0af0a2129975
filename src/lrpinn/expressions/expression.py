"""The nodes that expressions are made of, and the arithmetic that builds them.

Equal nodes are one object, so comparing and hashing take constant time however much of a tree
is shared. No traversal recurses, so depth is no danger either.
"""

from __future__ import annotations

import dataclasses
import math
import threading
import weakref
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lrpinn.expressions.operations import COMPARISONS, operation

# How many times something is differentiated along each coordinate.
Orders = tuple[int, ...]

_NODES: weakref.WeakValueDictionary[tuple, Expression] = weakref.WeakValueDictionary()
_LOCK = threading.RLock()


class _Interned(type):
    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        node = super().__call__(*args, **kwargs)
        content = node._content()
        # Python salts the hashes of strings. These are the same in every process, so the order
        # of a set of nodes cannot make two runs differ.
        stable = tuple(zlib.crc32(c.encode()) if isinstance(c, str) else c for c in content)
        object.__setattr__(node, "_hash", hash(stable))
        with _LOCK:
            return _NODES.setdefault((cls, *content), node)


class Expression(metaclass=_Interned):
    """A node of an expression. Arithmetic on nodes and numbers gives simplified nodes."""

    __match_args__: tuple[str, ...] = ()
    __array_ufunc__ = None  # NumPy scalars then defer to the reflected operators
    _hash: int

    @property
    def children(self) -> tuple[Expression, ...]:
        return getattr(self, "arguments", ())

    def _content(self) -> tuple:
        return tuple(getattr(self, name) for name in self.__match_args__)

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple:
        return type(self), self._content()

    def __add__(self, other: Expression | float) -> Expression:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Expression:
        return apply("add", other, self)

    def __sub__(self, other: Expression | float) -> Expression:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Expression:
        return apply("sub", other, self)

    def __mul__(self, other: Expression | float) -> Expression:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Expression:
        return apply("mul", other, self)

    def __truediv__(self, other: Expression | float) -> Expression:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Expression:
        return apply("div", other, self)

    def __pow__(self, other: Expression | float) -> Expression:
        return apply("pow", self, other)

    def __rpow__(self, other: float) -> Expression:
        return apply("pow", other, self)

    def __neg__(self) -> Expression:
        return apply("neg", self)


@dataclasses.dataclass(frozen=True, eq=False)
class Number(Expression):
    value: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", float(self.value) + 0.0)  # -0.0 becomes 0.0


@dataclasses.dataclass(frozen=True, eq=False)
class Symbol(Expression):
    """A coordinate, a parameter, or another number that has a name."""

    name: str


@dataclasses.dataclass(frozen=True, eq=False)
class Field(Expression):
    """A field, differentiated `orders[i]` times along coordinate i."""

    name: str
    orders: tuple[int, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Table(Expression):
    """A list of numbers, as an argument of "interp"."""

    values: tuple[float, ...] = dataclasses.field(repr=False)


class Shape(Table):
    """A drawing, as the first argument of one of the `DRAWN` operations, which are its methods."""


@dataclasses.dataclass(frozen=True, eq=False)
class Apply(Expression):
    """A built-in operation on its arguments."""

    function: str
    arguments: tuple[Expression, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class UserCall(Expression):
    """A user's JAX function, differentiated by the argument at each position in `partials`."""

    name: str
    arguments: tuple[Expression, ...]
    partials: tuple[int, ...] = ()


ZERO = Number(0)
ONE = Number(1)


def apply(function: str, *arguments: Expression | float) -> Expression:
    """Returns `function(*arguments)` with constants folded and zeros and ones dropped."""
    nodes = tuple(a if isinstance(a, Expression) else Number(a) for a in arguments)
    numbers = [np.float64(node.value) for node in nodes if isinstance(node, Number)]
    if len(numbers) == len(nodes):
        with np.errstate(all="ignore"):
            value = float(operation(function, np)(*numbers))
        # 1/0 stays as written, for the check of finiteness to find.
        if math.isfinite(value):
            return Number(value)
        return Apply(function, nodes)
    return _simplified(function, nodes) or Apply(function, nodes)


def _simplified(function: str, nodes: tuple[Expression, ...]) -> Expression | None:
    subject: tuple[Any, ...] = (function, *nodes)
    match subject:
        case ("add", Number(0), kept) | ("add" | "sub", kept, Number(0)):
            return kept
        case ("mul", Number(1), kept) | ("mul" | "div" | "pow", kept, Number(1)):
            return kept
        case ("mul", Number(0), _) | ("mul", _, Number(0)) | ("div", Number(0), _):
            return ZERO
        case ("sub", Number(0), kept) | ("mul", Number(-1), kept) | ("mul", kept, Number(-1)):
            return -kept
        case "sub", left, right if left is right:
            return ZERO
        case ("pow", _, Number(0)) | ("pow", Number(1), _):
            return ONE
        case ("neg", Apply("neg", (kept,))) | ("not", Apply("not", (kept,))):
            return kept
        case ("diff", Number(), _) | ("integral", Number(0), *_):
            return ZERO
        case ("and", Number(holds), kept) | ("and", kept, Number(holds)):
            return kept if holds else ZERO
        case ("or", Number(holds), kept) | ("or", kept, Number(holds)):
            return ONE if holds else kept
        case "where", Number(holds), chosen, other:
            return chosen if holds else other
        case "where", _, chosen, other if chosen is other:
            return chosen
    return None


def is_comparison(node: Expression) -> bool:
    return isinstance(node, Apply) and node.function in COMPARISONS


def walk(*expressions: Expression) -> Iterator[Expression]:
    """Yields each distinct node once, after all of its arguments."""
    seen: set[Expression] = set()
    stack = [(expression, False) for expression in reversed(expressions)]
    while stack:
        node, ready = stack.pop()
        if ready:
            yield node
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((child, False) for child in reversed(node.children))


def fields_in(*expressions: Expression) -> set[Field]:
    """Returns the fields and derivatives of fields that the expressions hold."""
    return {node for node in walk(*expressions) if isinstance(node, Field)}


def derivatives_in(expression: Expression) -> list[Field]:
    """The fields and derivatives in an expression, in an order that is the same in every run."""
    return sorted(fields_in(expression), key=lambda field: (field.name, field.orders))


def symbols_in(*expressions: Expression) -> set[str]:
    """Returns the names of the coordinates and parameters that the expressions hold."""
    return {node.name for node in walk(*expressions) if isinstance(node, Symbol)}


def substitute(expression: Expression, mapping: Mapping[Any, Expression]) -> Expression:
    """Replaces the nodes in `mapping` all at once, and simplifies what results."""
    new: dict[Expression, Expression] = {}
    for node in walk(expression):
        arguments = tuple(new[child] for child in node.children)
        new[node] = mapping[node] if node in mapping else rebuilt(node, arguments)
    return new[expression]


def rebuilt(node: Expression, arguments: tuple[Expression, ...]) -> Expression:
    """Returns the node with other arguments, simplified."""
    if isinstance(node, Apply) and arguments != node.arguments:
        return apply(node.function, *arguments)
    return UserCall(node.name, arguments, node.partials) if isinstance(node, UserCall) else node
