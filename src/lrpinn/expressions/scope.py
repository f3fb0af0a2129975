"""What each name in a problem stands for."""

import copy
import math
import re
from collections.abc import Iterable, Mapping

from lrpinn.expressions import advice, limits
from lrpinn.expressions.complex import SUFFIXES, joined
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import ONE, ZERO, Expression, Field, Number, Symbol, walk
from lrpinn.expressions.measures import Measures
from lrpinn.expressions.operations import ARITY
from lrpinn.expressions.source import brief, nearest
from lrpinn.expressions.tokens import NAME, canonical

_PI = Number(math.pi)


class Scope:
    """The names of one problem. Constants and shapes get their values through `define`."""

    def __init__(self, names: Mapping[str, Iterable[str]], normals: Mapping[str, Symbol]):
        """Takes the names of each kind, and the normal's component along each axis of space.

        The kinds are field, coordinate, parameter, unknown, constant, function and shape. A
        complex field is listed as a field and as "complex", and its two parts become fields too.
        """
        self.shapes = tuple(names.get("shape", ()))
        self.normals = normals
        self.measures: Measures | None = None  # if the problem has units
        self.complex_fields = tuple(names.get("complex", ()))
        self._written = tuple(names.get("field", ()))
        self.fields = tuple(
            name + suffix
            for name in self._written
            for suffix in (SUFFIXES if name in self.complex_fields else ("",))
        )
        self.coordinates = tuple(names.get("coordinate", ()))
        for name in self.complex_fields:
            if taken := {name + suffix for suffix in SUFFIXES} & set(self._written):
                raise LrpinnError(
                    f"field '{min(taken)}': this name means a part of the complex field '{name}'. "
                    "Rename or remove it."
                )
        self.functions = {canonical(name): name for name in names.get("function", ())}
        self._kinds: dict[str, str] = {}
        self._values: dict[str, Expression] = {}
        parts = [name for name in self.fields if name not in self._written]
        for kind, members in ({**names, "field": [*self._written, *parts], "complex": ()}).items():
            for name in members:
                self._declare(name, kind)
        self._refuse_derivatives()

    def with_names(self, kind: str, names: Iterable[str]) -> "Scope":
        """Returns a copy that also holds these names, still to be defined."""
        scope = copy.copy(self)
        scope._kinds, scope._values = dict(self._kinds), dict(self._values)
        for name in names:
            scope._declare(name, kind)
        scope._refuse_derivatives()
        return scope

    def _refuse_derivatives(self) -> None:
        for name, kind in self._kinds.items():
            if kind != "function" and self._derivative(name):
                raise LrpinnError(
                    f"{kind} '{name}': this name already means a derivative of the field "
                    f"'{name.rpartition('_')[0]}'. Rename the {kind}, say to "
                    f"'{name.replace('_', '')}'."
                )

    def _declare(self, name: str, kind: str) -> None:
        if not NAME.fullmatch(name) or len(name) > 100:
            raise LrpinnError(
                f"{kind} {brief(name)}: this is not a name. Use up to 100 letters, digits and "
                "underscores, and start with a letter."
            )
        key = canonical(name)
        if key in self._kinds:
            raise LrpinnError(
                f"{kind} '{name}': there is already a {self._kinds[key]} of this name. "
                "Rename or remove one of them."
            )
        if kind == "function" and name in ("diff", "where"):
            raise LrpinnError(f"function '{name}': this name is built in. Choose another.")
        self._kinds[key] = kind
        if kind == "field":
            self._values[key] = self._field(name, (0,) * len(self.coordinates))
        elif kind in ("coordinate", "parameter", "unknown"):
            self._values[key] = Symbol(name)

    def define(self, name: str, value: Expression) -> None:
        self._values[canonical(name)] = value

    def shape(self, name: str) -> Expression:
        return self._values[canonical(name)]

    def names(self, kind: str) -> list[str]:
        return [name for name in self._kinds if self._kinds[name] == kind]

    def kind(self, name: str) -> str | None:
        return self._kinds.get(canonical(name))

    def value(self, name: str) -> Expression | None:
        key = canonical(name)
        if key in self._values:
            return None if self._kinds[key] == "shape" else self._values[key]
        if key == "i" and self.complex_fields:
            return joined(ZERO, ONE)
        return _PI if key in ("pi", "π") else self._derivative(key)

    def normal(self, name: str) -> Expression | None:
        """Reads "normal_x" and "u_n". A name that has a `value` keeps that meaning."""
        stem, _, suffix = canonical(name).rpartition("_")
        if self.normals and suffix == "n" and self.kind(stem) == "field":
            slopes = {c: self._derivative(f"{stem}_{canonical(c)}") for c in self.normals}
            return sum((self.normals[c] * slope for c, slope in slopes.items() if slope), ZERO)
        return {canonical(f"normal_{c}"): n for c, n in self.normals.items()}.get(canonical(name))

    def has_normal(self, expression: Expression) -> bool:
        return not set(self.normals.values()).isdisjoint(walk(expression))

    def axis(self, name: str) -> int | None:
        keys = [canonical(coordinate) for coordinate in self.coordinates]
        return keys.index(canonical(name)) if canonical(name) in keys else None

    def _field(self, name: str, orders: tuple[int, ...]) -> Expression:
        if name in self.complex_fields:
            return joined(*(Field(name + suffix, orders) for suffix in SUFFIXES))
        return Field(name, orders)

    def _derivative(self, key: str) -> Expression | None:
        for field in sorted((*self.fields, *self.complex_fields), key=len, reverse=True):
            prefix = canonical(field) + "_"
            if key.startswith(prefix) and (orders := self._orders(key.removeprefix(prefix))):
                return self._field(field, orders)
        return None

    def _orders(self, suffix: str) -> tuple[int, ...] | None:
        """Reads "xxt" as orders by coordinate. The longest name that fits wins."""
        keys = [canonical(coordinate) for coordinate in self.coordinates]
        pattern = "|".join(re.escape(key) for key in sorted(keys, key=len, reverse=True))
        parts = re.findall(pattern, suffix)
        if not suffix or "".join(parts) != suffix:
            return None
        return tuple(parts.count(key) for key in keys)

    def advice(self, name: str) -> str:
        """Says what an unknown name was probably meant to be."""
        field, _, suffix = name.rpartition("_")
        if name in ARITY or canonical(name) in self.functions:
            return f"It is a function: write {name}(...)."
        if self.kind(name) == "shape":
            return f"It is a shape, which is a test: write where({name}, 1, 0) for a number."
        if field == "normal":
            components = ", ".join(f"normal_{c}" for c in self.normals) or "none"
            return f"The normal lies in space, and its components are: {components}."
        if wanted := advice.for_name(name, [*self._written, *self.coordinates]):
            return wanted
        if name == "e":
            return "Write exp(x) for e^x, or define 'e' under [constants]."
        if self.kind(field) in ("constant", "parameter") and (orders := self._orders(suffix)):
            along = [c for c, n in zip(self.coordinates, orders, strict=True) for _ in range(n)]
            wanted = ", ".join([field, *along[: limits.DERIVATIVE_ORDER]])
            return f"Only fields take a suffix: write diff({wanted})."
        for start in range(1, min(len(name), 100)):
            glued = self._derivative(canonical(f"{name[:start]}_{name[start:]}"))
            if glued and self.kind(name[:start]) == "field":
                return f"Did you mean the derivative '{name[:start]}_{name[start:]}'?"
        derivatives = [
            f"{f}_{c * n}" for f in self.fields for c in self.coordinates for n in (1, 2)
        ]
        match = nearest(name, [*derivatives, "pi", *self._kinds])
        if self.kind(field) == "field" and not (match and self.kind(match) not in (None, "field")):
            return (
                f"If it is a derivative of '{field}', the coordinates are "
                f"{', '.join(self.coordinates)}. If not, add it to [parameters] or [constants]."
            )
        if match:
            kind = self.kind(match) or ("number" if match == "pi" else "derivative")
            return f"Did you mean the {kind} '{match}'?"
        for start in range(1, min(len(name), 100)):
            if self.value(name[:start]) and self.value(name[start:]):
                return f"Did you mean {name[:start]}*{name[start:]}?"
        return "Add it to fields, [domain], [parameters] or [constants]."
