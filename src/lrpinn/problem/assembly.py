"""Parses every expression of a definition and resolves its names, ranges and keys."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from lrpinn.expressions.complex import SUFFIXES
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import ONE, ZERO, Expression
from lrpinn.expressions.integrals import has_integral
from lrpinn.expressions.source import Source, suggestion
from lrpinn.expressions.tokens import canonical
from lrpinn.geometry.domain import Domain, Face, Parameter, Piece
from lrpinn.problem.constraints import read_constraints, read_unknowns
from lrpinn.problem.drawings.entries import REGION
from lrpinn.problem.drawings.extent import region_bounds
from lrpinn.problem.keys import BOUND_RULE, Key, at_infinity, face_name, on_face, piece_of, read_key
from lrpinn.problem.marching import find_time
from lrpinn.problem.modes import ModalScope, Modes, asked_modes, read_modes
from lrpinn.problem.outputs import read_outputs
from lrpinn.problem.reader import MUST_BE_REAL, Reader, written
from lrpinn.problem.switches import sides_of_sources, switches_in_space
from lrpinn.problem.terms import Term


class Assembly:
    """A definition, parsed. Whether the problem is sound is for the checks to say.

    Attributes:
        keys: The keys of the conditions, by their text.
        results: The names that outputs and quantities may use.
        sources: The text of each term by its label, and of each closed form by its field.
    """

    def __init__(self, definition: dict[str, Any], functions: Mapping[str, Callable]):
        self.definition = definition
        self.functions = functions
        self.is_box = False
        # Equations and keys say which coordinate is time, and normals and polygons need to know.
        self._read_equations_and_keys(None)
        residuals = [term.residual for term in self.equations]
        time = find_time(self.reader, self.domain, residuals, self.keys)
        if time is not None and not (len(self.coordinates) == 1 and self._looks_ahead()):
            self._read_equations_and_keys(time)
        self.conditions = self._labelled(self._conditions())
        self.constraints = tuple(read_constraints(self.reader))
        self.unknowns = tuple(read_unknowns(self.reader, self.domain))
        self.modes: Modes | None = None
        self.results = self.scope
        if asked := asked_modes(definition):
            self._read_modes(*asked)
        self.outputs = read_outputs(self.reader, self.results, self.domain, self.keys)
        self.exact = dict(
            part for entry in definition["exact"].items() for part in self._exact(*entry)
        )
        self._complete_domain()
        if fault := self.domain.disorder(self.domain.sample_mu(256)):
            raise LrpinnError(fault)

    def _read_modes(self, unknown: str, count: int) -> None:
        self.results = ModalScope(self.scope, unknown, count)
        if self.definition["exact"]:
            raise LrpinnError("exact: a closed form cannot say which mode it is. Remove it.")
        if (time := self.domain.time) is not None:
            raise LrpinnError(
                f"unknown '{unknown}': modes have no time. Take '{self.coordinates[time]}' out, "
                f"and write what its derivatives become, such as -{unknown}^2 * u for u_tt."
            )
        statements = self.equations, self.conditions
        self.modes = read_modes(
            count, self.unknowns[0], self.scope, self.domain, statements, self.constraints
        )

    def _looks_ahead(self) -> bool:
        """Whether the solution at one time may depend on a later one, so that it cannot march."""
        conditions = (
            residual
            for key, texts in self.definition["conditions"].items()
            for text in texts
            for residual, _ in self.reader.equations(f'condition on "{key}"', text).values()
        )
        return bool(self.reader.unknowns or "constraints" in self.definition) or has_integral(
            *(term.residual for term in self.equations), *conditions
        )

    def face_name(self, face: Face) -> str:
        return face_name(self.reader, face)

    def settle_as_box(self) -> None:
        """Puts each condition on whole faces, where the normal is known."""
        self.is_box = True
        pairs = [(term, self.sources[term.label]) for term in self.conditions]
        self.conditions = self._labelled(
            (self._on_face(term, face), source)
            for term, source in pairs
            for face in self._faces(term)
        )
        self._complete_domain()

    def _faces(self, term: Term) -> list[Face]:
        if term.piece is None or term.piece.besides is None:
            return [face for face in (term.face, term.piece and term.piece.face) if face]
        taken = {*(piece.face for piece in term.piece.besides), *self.domain.free_faces}
        axes = [axis for axis in self.domain.space if axis not in self.domain.periodic]
        return [face for a in axes for up in (False, True) if (face := Face(a, up)) not in taken]

    def _on_face(self, term: Term, face: Face) -> Term:
        name = self.face_name(face)
        piece = Piece(name, face=face) if term.piece else None
        return Term(name, term.text, on_face(term.residual, face, self.domain), face, piece)

    def _read_equations_and_keys(self, time: int | None) -> None:
        reader = self.reader = Reader(self.definition, self.functions, time)
        self.scope = reader.scope
        self.fields, self.coordinates = self.scope.fields, self.scope.coordinates
        self.domain = self._domain(time)
        self.periodic = tuple(self.coordinates[axis] for axis in self.domain.periodic)
        self.sources: dict[str, Source] = {}
        self.equations = tuple(self._equations())
        # Conditions and closed forms are only ever evaluated, so a jump in them hides nothing.
        self.interior_diffs = tuple(reader.diffs)
        self.keys = {
            text: read_key(reader, self.domain, f'conditions on "{text}"', text)
            for text in self.definition["conditions"]
        }

    def _equations(self) -> Iterator[Term]:
        for number, text in enumerate(self.definition["equations"], start=1):
            source = Source(f"equation {number}", text)
            for part, (residual, unexpanded) in self.reader.equations(source.place, text).items():
                self.reader.without_normal(source, residual, "only a boundary has one")
                self.sources[source.place + part] = source
                yield Term(source.place + part, text, residual, unexpanded=unexpanded)

    def _complete_domain(self) -> None:
        domain = self.domain
        # On a box, the faces that elsewhere covers stand in its place.
        keys = [key for key in self.keys.values() if not (self.is_box and key.is_elsewhere)]
        pieces = [
            *(term.piece for term in self.conditions),
            *(self.piece(key) for key in keys),
            *(output.on for output in self.outputs),
        ]
        materials = switches_in_space((t.unexpanded or t.residual for t in self.equations), domain)
        kinks = sides_of_sources((term.residual for term in self.equations), domain)
        materials = tuple(dict.fromkeys(materials + kinks))
        others = [term.residual for term in self.conditions]
        others += [constraint.residual for constraint in self.constraints]
        others += [part for output in self.outputs for part in (output.within, output.expression)]
        knots = {name: self.scope.value(name) for name, _ in self.reader.tables}
        self.domain = dataclasses.replace(
            domain,
            rising=tuple(
                (name, one.children) for name, one in knots.items() if one and one.children
            ),
            pieces=tuple(dict.fromkeys(piece for piece in pieces if piece)),
            materials=materials,
            marks=tuple(
                test for test in switches_in_space(others, domain) if test not in materials
            ),
        )

    def piece(self, key: Key) -> Piece | None:
        """Returns what a key names in space, or None for a face in time."""
        if key.is_in_time(self.domain):
            return None
        return piece_of(key, self.keys.values(), self.domain)

    def _parameter(self, name: str, entry: dict[str, Any]) -> Parameter:
        place = f"parameter '{name}'"
        banned = {
            *self.fields,
            *self.coordinates,
            *self.definition["parameters"],
            *self.reader.unknowns,
        }
        reader, rule = self.reader, "a range must be two fixed numbers"
        ends = [
            reader.free_of(
                banned, Source(place, written(end)), reader.expression(place, end, name), rule
            )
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
        return Parameter(name, low, high, log, self._unit(name))

    def _unit(self, name: str) -> str:
        return self.reader.measures.unit(name).text if self.reader.measures else ""

    def _domain(self, time: int | None) -> Domain:
        reader, definition = self.reader, self.definition
        periodic = {reader.axis(name, "periodic") for name in definition["periodic"]}
        parameters = tuple(self._parameter(*item) for item in definition["parameters"].items())
        domain = Domain(
            self.coordinates,
            (),
            parameters,
            self.functions,
            periodic=tuple(sorted(periodic)),
            time=time,
            units=tuple(map(self._unit, self.coordinates)),
            region=reader.test("region", definition["region"]) if "region" in definition else ONE,
        )
        extents = [
            (region_bounds(reader, domain, name), [])
            if ends == REGION
            else self._extent(axis, name)
            for axis, (name, ends) in enumerate(definition["domain"].items())
        ]
        endless = tuple(face for _, faces in extents for face in faces)
        domain = dataclasses.replace(domain, bounds=tuple(b for b, _ in extents), endless=endless)
        if fault := domain.emptiness(domain.sample_mu(256)):
            raise LrpinnError(
                f"{fault} Write [low, high] with low below high, for all values of the parameters."
            )
        return domain

    def _extent(self, axis: int, name: str) -> tuple[tuple[Expression, Expression], list[Face]]:
        """The bounds of a coordinate, or of its window, and its faces at infinity."""
        ends = self.definition["domain"][name]
        faces = [at_infinity(self.reader, axis, end) for end in ends]
        if faces[0] == Face(axis, True) or faces[1] == Face(axis, False):
            raise LrpinnError(f'domain of \'{name}\': write [low, "inf"] or ["-inf", high].')
        given = [
            ZERO if far else self._bound(name, end) for far, end in zip(faces, ends, strict=True)
        ]
        down, up = self.definition.get("window", {}).get(name, (1.0, 1.0))
        bounds = given[1] - down if faces[0] else given[0], given[0] + up if faces[1] else given[1]
        return bounds, list(filter(None, faces))

    def _bound(self, coordinate: str, value: float | str) -> Expression:
        return self.reader.fixed(f"domain of '{coordinate}'", value, BOUND_RULE, coordinate)

    def _conditions(self) -> Iterator[tuple[Term, Source]]:
        for written_as, key in self.keys.items():
            piece = self.piece(key)
            if piece is None and key.test is not ONE:
                raise LrpinnError(
                    f"{key.place}: a face in time takes its conditions whole. "
                    'Tell its parts apart with where(), as in "u = where(x < 1, 2, 3)".'
                )
            for text in self.definition["conditions"][written_as]:
                source = Source(f'condition on "{written_as}"', text)
                face = self.coordinates[key.face.axis] if key.face else None
                for part, (residual, _) in self.reader.equations(source.place, text, face).items():
                    if piece is None or piece.point:
                        rule = "only a boundary in space has one"
                        self.reader.without_normal(source, residual, rule)
                    yield (
                        Term(key.name, text + part, residual, None if piece else key.face, piece),
                        source,
                    )

    def _labelled(self, conditions: Iterable[tuple[Term, Source]]) -> tuple[Term, ...]:
        """Takes terms labelled by their key alone, and gives each a label of its own."""
        terms: dict[str, Term] = {}
        for term, source in conditions:
            label = stem = " ".join(f"{term.label}: {term.text}".split())
            if label in terms:
                label = f"{stem} ({len(terms) + 1})"
            terms[label] = dataclasses.replace(term, label=label)
            self.sources[label] = source
        return tuple(terms.values())

    def _exact(self, name: str, value: float | str) -> Iterator[tuple[str, Expression]]:
        source = Source(f"exact '{name}'", written(value))
        fields = {canonical(field): field for field in (*self.fields, *self.scope.complex_fields)}
        if (field := fields.get(canonical(name))) is None:
            advice = suggestion(name, fields.values(), "fields")
            raise LrpinnError(f"{source.place}: there is no such field. {advice}")
        parts = self.reader.complex_expression(source.place, value, field)
        suffixes = SUFFIXES if field in self.scope.complex_fields else ("",)
        if len(suffixes) == 1 and parts[1] is not ZERO:
            raise source.error(MUST_BE_REAL)
        rule = "an exact solution is written in coordinates and parameters only"
        for suffix, part in zip(suffixes, parts, strict=False):
            self.sources[field + suffix] = source
            yield (
                field + suffix,
                self.reader.free_of({*self.fields, *self.reader.unknowns}, source, part, rule),
            )
