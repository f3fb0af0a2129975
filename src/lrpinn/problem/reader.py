"""Parses the texts of one definition, with its constants and shapes in force."""

import dataclasses
import graphlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from lrpinn.expressions import limits
from lrpinn.expressions.calls import Diff
from lrpinn.expressions.complex import Parts, joined
from lrpinn.expressions.diracs import has_dirac
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import (
    ZERO,
    Expression,
    Number,
    UserCall,
    fields_in,
    symbols_in,
    walk,
)
from lrpinn.expressions.integrals import has_integral
from lrpinn.expressions.operations import LOGIC
from lrpinn.expressions.parser import Parser
from lrpinn.expressions.quantities import Quantity
from lrpinn.expressions.scope import Scope
from lrpinn.expressions.source import Source, brief, suggestion
from lrpinn.expressions.tokens import canonical, tokenize
from lrpinn.expressions.unit_parser import UnitParser
from lrpinn.geometry.domain import normal_along
from lrpinn.problem.constants import measured_constant, read_list
from lrpinn.problem.drawings.entries import texts_of
from lrpinn.problem.drawings.placing import placed_shape
from lrpinn.problem.polygons import Vertex
from lrpinn.problem.units import measures_of

MUST_BE_REAL = "this is complex, and must be real. Use real(), imag() or abs()."
NO_INTEGRAL = (
    "integral() belongs in equations, conditions and constraints. "
    'To report one, write { integral = "..." } under [outputs].'
)
NO_DIRAC = "dirac() belongs in equations. To report a value at a point, use at = { x = ... }."


def written(value: float | str) -> str:
    """Returns a number or an expression of a definition as a person would write it."""
    return value if isinstance(value, str) else repr(value).removesuffix(".0")


def in_order_of_need(entries: Mapping[str, tuple[str, Sequence[float | str]]]) -> list[str]:
    """Sorts names, each with its kind and its texts, so that each follows those that it uses."""
    declared = {canonical(name): name for name in entries}
    needs: dict[str, list[str]] = {name: [] for name in entries}
    for name, (kind, values) in entries.items():
        for value in values:
            tokens = tokenize(Source(f"{kind} '{name}'", written(value)))
            words = [
                canonical(token.text)
                for token, after in zip(tokens, tokens[1:], strict=False)
                if token.kind == "name" and after.kind != "("
            ]
            needs[name] += [declared[word] for word in words if word in declared]
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        kinds = " and ".join(sorted({f"{entries[name][0]}s" for name in circle}))
        raise LrpinnError(
            f"{entries[circle[0]][0]} '{circle[0]}': the {kinds} refer to each other in a circle: "
            f"{' -> '.join(circle)}. Give one of them a value of its own."
        ) from None


def _complex_fields(definition: dict[str, Any]) -> list[str]:
    fields, named = (
        definition["fields"],
        [canonical(name) for name in definition.get("complex", ())],
    )
    for name in named:
        if name not in map(canonical, fields):
            advice = suggestion(name, fields, "fields")
            raise LrpinnError(f"complex: {brief(name)} is not a field. {advice}")
    return [field for field in fields if canonical(field) in named]


def _labelled(parts: Parts, unexpanded: Parts) -> dict[str, tuple[Expression, Expression]]:
    real, imag = zip(parts, unexpanded, strict=True)
    if imag[0] is ZERO or real[0] is ZERO:
        return {"": real if imag[0] is ZERO else imag}
    return {", real part": real, ", imaginary part": imag}


class Reader:
    """Reads texts, and keeps count of what they held.

    Attributes:
        space: The coordinates that normals and polygons lie in.
        shapes: The test of each shape.
        polygons: The vertices of those that are formulas.
        placings: The scale, the angle and the shift of each polygon and drawing.
        ends: How each coordinate's bounds are written.
        diffs: Every use of diff() so far.
        called: The user's functions that were used.
        doubts: Warnings about units.
        tables: The names of the two lists of each interp().
    """

    def __init__(
        self, definition: dict[str, Any], functions: Mapping[str, Callable], time: int | None
    ):
        self.definition = definition
        self.functions = functions
        self.diffs: list[Diff] = []
        self.called: set[str] = set()
        self.tables: dict[tuple[str, str], None] = {}
        self.doubts: list[str] = []
        self.needs_format_2 = False
        self._work = 0
        self.unknowns = tuple(definition.get("unknowns", ()))
        self.space = tuple(name for axis, name in enumerate(definition["domain"]) if axis != time)
        self.scope = Scope(
            {
                "field": definition["fields"],
                "complex": _complex_fields(definition),
                "coordinate": definition["domain"],
                "parameter": definition["parameters"],
                "unknown": self.unknowns,
                "constant": definition["constants"],
                "function": functions,
                "shape": definition.get("shapes", {}),
            },
            normals={name: normal_along(name) for name in self.space},
        )
        self.measures = self.scope.measures = measures_of(definition)
        self.shapes: dict[str, Expression] = {}
        self.polygons: dict[str, tuple[Vertex, ...]] = {}
        self.placings: dict[str, tuple[Expression, ...]] = {}
        self.ends = dict(definition["domain"])
        self._define_constants_and_shapes()

    def equations(
        self, place: str, text: str, face: str | None = None
    ) -> dict[str, tuple[Expression, Expression]]:
        """Returns the left side minus the right, and the same with diff() kept.

        A complex equation gives two real ones. The keys are what tells their labels apart.
        `face` is the coordinate across the face that it holds on, if it holds on one.
        """
        parser = self._parser(place, text, face)
        unexpanded = parser.parts(parser.equation())
        return _labelled(self._recorded(place, parser, unexpanded), unexpanded)

    def constraint(self, place: str, text: str) -> tuple[str, dict[str, Expression]]:
        """Returns the relation to zero, and what has it, by label as for `equations`."""
        parser = self._parser(place, text)
        relation, unexpanded = parser.constraint()
        parts = self._recorded(place, parser, parser.parts(unexpanded))
        if relation != "=" and parts[1] is not ZERO:
            raise Source(place, text).error(MUST_BE_REAL)
        return relation, {label: both[0] for label, both in _labelled(parts, parts).items()}

    def expression(
        self, place: str, value: float | str, like: str = "", scope: Scope | None = None
    ) -> Expression:
        """Reads it in the unit of the name `like`. With none, it must have no dimension."""
        real, imag = self.complex_expression(place, value, like, scope)
        if imag is not ZERO:
            raise Source(place, written(value)).error(MUST_BE_REAL)
        return real

    def complex_expression(
        self, place: str, value: float | str, like: str = "", scope: Scope | None = None
    ) -> Parts:
        parts = self._expression(place, value, like, scope or self.scope)[0]
        if has_integral(*parts):
            raise Source(place, written(value)).error(NO_INTEGRAL)
        if has_dirac(*parts):
            raise Source(place, written(value)).error(NO_DIRAC)
        return parts

    def result(
        self, place: str, value: float | str, face: str | None = None, scope: Scope | None = None
    ) -> Quantity:
        """Reads a result in whatever unit it has. The problem must have units."""
        parser = UnitParser(Source(place, written(value)), scope or self.scope, face)
        quantity = parser.quantity()
        parser.doubts.clear()  # A result is seen, and so may be weighted with a temperature.
        real, imag = self._recorded(place, parser, parser.parts(quantity.reading))
        if imag is not ZERO or has_integral(real):
            raise Source(place, written(value)).error(NO_INTEGRAL if imag is ZERO else MUST_BE_REAL)
        if has_dirac(real):
            raise Source(place, written(value)).error(NO_DIRAC)
        return dataclasses.replace(quantity, reading=real)

    def test(self, place: str, text: str) -> Expression:
        """Reads a test of coordinates and parameters."""
        parser = self._parser(place, text)
        test, _ = self._recorded(place, parser, parser.parts(parser.test()))
        rule = "only coordinates, parameters and constants can say where something lies"
        if has_integral(test) or has_dirac(test):
            raise Source(place, text).error(NO_DIRAC if has_dirac(test) else NO_INTEGRAL)
        return self.free_of({*self.scope.fields, *self.unknowns}, Source(place, text), test, rule)

    def fixed(self, place: str, value: float | str, rule: str, like: str = "") -> Expression:
        """Reads an expression of the parameters, in the unit of the name `like`."""
        banned = {*self.scope.fields, *self.scope.coordinates, *self.unknowns}
        source = Source(place, written(value))
        return self.free_of(banned, source, self.expression(place, value, like), rule)

    def free_of(
        self, banned: set[str], source: Source, expression: Expression, rule: str
    ) -> Expression:
        """Returns the expression, unless it holds a normal or one of the banned names."""
        self.without_normal(source, expression, "only a boundary has one")
        used = symbols_in(expression) | {field.name for field in fields_in(expression)}
        if found := sorted(used & banned):
            kind = self.scope.kind(found[0])
            raise source.error(f"this depends on the {kind} '{found[0]}', but {rule}.")
        return expression

    def without_normal(self, source: Source, expression: Expression, rule: str) -> None:
        if self.scope.has_normal(expression):
            raise source.error(f"this uses the outward normal, but {rule}.")

    def axis(self, name: str, place: str) -> int:
        axis = self.scope.axis(name)
        if axis is None:
            advice = suggestion(name, self.scope.coordinates, "coordinates")
            raise LrpinnError(f"{place}: {brief(name)} is not a coordinate. {advice}")
        return axis

    def _parser(self, place: str, text: str, face: str | None = None) -> Parser:
        source = Source(place, text)
        return UnitParser(source, self.scope, face) if self.measures else Parser(source, self.scope)

    def _expression(
        self, place: str, value: float | str, like: str, scope: Scope
    ) -> tuple[Parts, Parts]:
        """Returns the parts with diff() carried out, and with it kept."""
        if not isinstance(value, str):
            return (Number(value), ZERO), (Number(value), ZERO)
        parser: Parser
        if self.measures:
            parser = UnitParser(Source(place, value), scope)
            unexpanded = parser.parts(parser.quantity(self.measures.like(like)).reading)
        else:
            parser = Parser(Source(place, value), scope)
            unexpanded = parser.parts(parser.expression())
        return self._recorded(place, parser, unexpanded), unexpanded

    def _recorded(self, place: str, parser: Parser, unexpanded: Parts) -> Parts:
        parts = parser.expanded(unexpanded[0]), parser.expanded(unexpanded[1])
        self.diffs += parser.diffs
        self.doubts += parser.doubts if isinstance(parser, UnitParser) else ()
        self.tables |= dict.fromkeys(parser.tables)
        self.called |= {node.name for node in walk(*parts) if isinstance(node, UserCall)}
        self.needs_format_2 |= parser.needs_format_2
        self._work += parser.work
        if self._work > limits.TOTAL_NODES:
            raise LrpinnError(
                f"{place}: written out, the problem passes the limit of {limits.TOTAL_NODES:,} "
                "operations. Simplify its constants."
            )
        return parts

    def _define_constants_and_shapes(self) -> None:
        constants, shapes = self.definition["constants"], self.definition.get("shapes", {})
        entries: dict[str, tuple[str, Sequence[float | str]]] = {}
        for name, constant in constants.items():
            items = constant if isinstance(constant, list) else [constant]
            entries[name] = "constant", [item for item in items if isinstance(item, str)]
        for name, shape in shapes.items():
            if name in (*LOGIC, "elsewhere"):
                raise LrpinnError(f"shape '{name}': this word has a meaning. Choose another name.")
            entries[name] = "shape", texts_of(shape)
        for name in in_order_of_need(entries):
            if name in shapes:
                value = self.shapes[name] = (
                    self.test(f"shape '{name}'", shapes[name])
                    if isinstance(shapes[name], str)
                    else placed_shape(self, name, shapes[name])
                )
            else:
                value = self._constant(name, constants[name])
            self.scope.define(name, value)

    def _constant(self, name: str, value: float | str | list[float | str]) -> Expression:
        if isinstance(value, list):
            self.needs_format_2 = True
            return read_list(self, name, value)
        try:
            if self.measures is None:
                return joined(*self._expression(f"constant '{name}'", value, "", self.scope)[1])
            source = Source(f"constant '{name}'", written(value))
            parser = UnitParser(source, self.scope)
            parts = parser.parts(measured_constant(self.measures, source, name, parser.quantity()))
            self._recorded(source.place, parser, parts)
            return joined(*parts)
        except LrpinnError as error:
            if name == "region" and "region" not in self.definition:
                hint = "If this is the problem's region, it belongs above the first [table]."
                error.args = (str(error).replace("\n", f" {hint}\n", 1),)
            raise
