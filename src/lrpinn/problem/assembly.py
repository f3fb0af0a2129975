"""Parses every expression of a definition and resolves its names, ranges and faces."""

import graphlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lrpinn.expressions import limits
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import (
    Expression,
    Number,
    UserCall,
    fields_in,
    symbols_in,
    walk,
)
from lrpinn.expressions.parser import Diff, Parser
from lrpinn.expressions.scope import Scope
from lrpinn.expressions.source import Source, brief, suggestion
from lrpinn.expressions.tokens import canonical, tokenize
from lrpinn.geometry.domain import Domain, Face, Parameter
from lrpinn.problem.terms import Term

# A face may miss its bound by this share of the range: rounding, and nothing a user means.
_FACE_TOLERANCE = 1e-6


def written(value: float | str) -> str:
    """Returns a number or an expression of a definition as a person would write it."""
    return value if isinstance(value, str) else repr(value).removesuffix(".0")


class Assembly:
    """A definition, parsed. Whether the problem is sound is for the checks to say."""

    def __init__(self, definition: dict[str, Any], functions: Mapping[str, Callable]):
        self.definition = definition
        self.functions = functions
        self._diffs: list[Diff] = []
        self.sources: dict[str, Source] = {}  # by the label of each term
        self.called: set[str] = set()
        self._work = 0
        self.scope = Scope(
            {
                "field": definition["fields"],
                "coordinate": definition["domain"],
                "parameter": definition["parameters"],
                "constant": definition["constants"],
                "function": functions,
            }
        )
        self.fields, self.coordinates = self.scope.fields, self.scope.coordinates
        self.constants = self._constants()
        self.periodic = self._periodic()
        self.domain = self._domain()
        self.equations = tuple(
            Term(f"equation {number}", text, self._read(f"equation {number}", text, equation=True))
            for number, text in enumerate(definition["equations"], start=1)
        )
        self.sources |= {term.label: Source(term.label, term.text) for term in self.equations}
        # Conditions and closed forms are only ever evaluated, so a jump in them hides nothing.
        self.interior_diffs = tuple(self._diffs)
        self.conditions = self._conditions()
        self.exact = dict(self._exact(*entry) for entry in definition["exact"].items())

    def face_name(self, face: Face) -> str:
        coordinate = self.coordinates[face.axis]
        return f"{coordinate} = {written(self.definition['domain'][coordinate][face.upper])}"

    def _read(self, place: str, value: float | str, *, equation: bool = False) -> Expression:
        if not isinstance(value, str):
            return Number(value)
        parser = Parser(Source(place, value), self.scope)
        expression = parser.equation() if equation else parser.expression()
        self._diffs += parser.diffs
        self.called |= {node.name for node in walk(expression) if isinstance(node, UserCall)}
        self._work += parser.work
        if self._work > limits.TOTAL_NODES:
            raise LrpinnError(
                f"{place}: written out, the problem passes the limit of {limits.TOTAL_NODES:,} "
                "operations. Simplify its constants."
            )
        return expression

    def _read_free_of(
        self, banned: set[str], place: str, value: float | str, rule: str
    ) -> Expression:
        expression = self._read(place, value)
        used = symbols_in(expression) | {field.name for field in fields_in(expression)}
        if found := sorted(used & banned):
            kind = self.scope.kind(found[0])
            raise Source(place, written(value)).error(
                f"this depends on the {kind} '{found[0]}', but {rule}."
            )
        return expression

    def _constants(self) -> dict[str, Expression]:
        texts = self.definition["constants"]
        declared = {canonical(name): name for name in texts}
        needs = {}
        for name, value in texts.items():
            tokens = tokenize(Source(f"constant '{name}'", written(value)))
            words = [
                canonical(token.text)
                for token, after in zip(tokens, tokens[1:], strict=False)
                if token.kind == "name" and after.kind != "("
            ]
            needs[name] = [declared[word] for word in words if word in declared]
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            raise LrpinnError(
                f"constant '{circle[0]}': the constants refer to each other in a circle: "
                f"{' -> '.join(circle)}. Give one of them a value of its own."
            ) from None
        values = {}
        for name in order:
            values[name] = self._read(f"constant '{name}'", texts[name])
            self.scope.define(name, values[name])
        return values

    def _axis(self, name: str, place: str) -> int:
        axis = self.scope.axis(name)
        if axis is None:
            advice = suggestion(name, self.coordinates, "coordinates")
            raise LrpinnError(f"{place}: {brief(name)} is not a coordinate. {advice}")
        return axis

    def _periodic(self) -> tuple[str, ...]:
        axes = {self._axis(name, "periodic") for name in self.definition["periodic"]}
        return tuple(self.coordinates[axis] for axis in sorted(axes))

    def _parameter(self, name: str, entry: dict[str, Any]) -> Parameter:
        place = f"parameter '{name}'"
        banned = {*self.fields, *self.coordinates, *self.definition["parameters"]}
        ends = [
            self._read_free_of(banned, place, end, "a range must be two fixed numbers")
            for end in entry["range"]
        ]
        low, high = (float(evaluate_expression(end, {}, self.functions, np)) for end in ends)
        log, stem = entry["scale"] == "log", f"{place}: the range [{low:g}, {high:g}]"
        if not math.isfinite(high - low):
            raise LrpinnError(f"{stem} is not finite. Give two finite numbers.")
        if low == high:
            raise LrpinnError(f"{stem} is empty. A fixed value belongs under [constants].")
        if low > high:
            raise LrpinnError(f"{stem} is reversed. Write [{high:g}, {low:g}].")
        if log and low <= 0:
            raise LrpinnError(
                f"{stem} is logarithmic, so it must lie above zero. "
                'Raise its lower end, or remove scale = "log".'
            )
        return Parameter(name, low, high, log)

    def _domain(self) -> Domain:
        parameters = tuple(self._parameter(*item) for item in self.definition["parameters"].items())
        bounds = tuple(
            (self._bound(f"domain of '{name}'", low), self._bound(f"domain of '{name}'", high))
            for name, (low, high) in self.definition["domain"].items()
        )
        periodic = tuple(map(self.coordinates.index, self.periodic))
        domain = Domain(self.coordinates, bounds, parameters, self.functions, periodic)
        if fault := domain.emptiness(domain.sample_mu(256)):
            raise LrpinnError(
                f"{fault} Write [low, high] with low below high, for all values of the parameters."
            )
        return domain

    def _bound(self, place: str, value: float | str) -> Expression:
        rule = "the domain is a box whose bounds depend on parameters only"
        return self._read_free_of({*self.fields, *self.coordinates}, place, value, rule)

    def _face(self, key: str) -> Face:
        place = f'conditions on "{key}"'
        name, equals, position = (part.strip() for part in key.partition("="))
        if not equals or "=" in position:
            raise LrpinnError(
                f"{place}: the key must name one face, with one '='. "
                f'Write it like "{self.face_name(Face(0, False))}" = ["{self.fields[0]} = 0"].'
            )
        axis = self._axis(name, place)
        if self.coordinates[axis] in self.periodic:
            raise LrpinnError(
                f"{place}: '{name}' is periodic, so it has no faces. "
                f"Remove these conditions, or take '{name}' out of periodic."
            )
        candidates = [self._bound(place, position), *self.domain.bounds[axis]]
        given, low, high = self.domain.at(candidates, self.domain.sample_mu(16)).T
        faces = Face(axis, False), Face(axis, True)
        for face, bound in zip(faces, (low, high), strict=True):
            if np.allclose(given, bound, rtol=0, atol=_FACE_TOLERANCE * (high - low)):
                return face
        raise LrpinnError(
            f"{place}: this is not a face of the domain. Conditions hold on "
            f'"{self.face_name(faces[0])}" or "{self.face_name(faces[1])}".'
        )

    def _conditions(self) -> tuple[Term, ...]:
        terms: dict[str, Term] = {}
        for key, texts in self.definition["conditions"].items():
            face = self._face(key)
            for text in texts:
                residual = self._read(f'condition on "{key}"', text, equation=True)
                label = stem = " ".join(f"{self.face_name(face)}: {text}".split())
                if label in terms:
                    label = f"{stem} ({len(terms) + 1})"
                terms[label] = Term(label, text, residual, face)
                self.sources[label] = Source(f'condition on "{key}"', text)
        return tuple(terms.values())

    def _exact(self, name: str, value: float | str) -> tuple[str, Expression]:
        place = f"exact '{name}'"
        fields = {canonical(field): field for field in self.fields}
        if canonical(name) not in fields:
            advice = suggestion(name, self.fields, "fields")
            raise LrpinnError(f"{place}: there is no such field. {advice}")
        rule = "an exact solution is written in coordinates and parameters only"
        return fields[canonical(name)], self._read_free_of(set(self.fields), place, value, rule)
