"""Reads the keys that name pieces of boundary."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import ONE, Expression, Number, substitute
from lrpinn.expressions.source import Source, nearest
from lrpinn.expressions.tokens import NAME, tokenize
from lrpinn.geometry.domain import Domain, Face, Piece, normal_along
from lrpinn.problem.reader import Reader, written

# A face may miss its bound by this share of the range: rounding, and nothing a user means.
_FACE_TOLERANCE = 1e-6
BOUND_RULE = "the domain is a box whose bounds depend on parameters only"


@dataclasses.dataclass(frozen=True)
class Key:
    """A key as written, before it is known which coordinate is time. See `Piece`."""

    place: str
    name: str
    face: Face | None = None
    shape: Expression | None = None
    point: tuple[tuple[int, Expression], ...] = ()
    test: Expression = ONE

    @property
    def is_elsewhere(self) -> bool:
        return self.face is None and self.shape is None and not self.point

    @property
    def is_whole_face(self) -> bool:
        return self.face is not None and self.test is ONE

    def is_in_time(self, domain: Domain) -> bool:
        return self.face is not None and self.face.axis == domain.time


def face_name(reader: Reader, face: Face) -> str:
    coordinate = reader.scope.coordinates[face.axis]
    return f"{coordinate} = {written(reader.ends[coordinate][face.upper])}"


def at_infinity(reader: Reader, axis: int, position: float | str) -> Face | None:
    """The face that "inf" or "-inf" names, unless that is a name of the user's."""
    word = "".join(written(position).split()).removeprefix("+")
    if word in ("inf", "-inf") and not reader.scope.kind("inf"):
        return Face(axis, word == "inf")
    return None


def on_face(expression: Expression, face: Face, domain: Domain) -> Expression:
    """Returns the expression with a face's outward normal put in."""
    outward = 1 if face.upper else -1
    normal = {
        normal_along(coordinate): Number(outward * (axis == face.axis))
        for axis, coordinate in enumerate(domain.coordinates)
    }
    return substitute(expression, normal)


def read_key(reader: Reader, domain: Domain, place: str, text: str) -> Key:
    parts, rest = _split(Source(place, text))
    test = ONE if rest is None else reader.test(place, rest)
    tail = "" if rest is None else " and " + " ".join(rest.split())
    if len(parts) > 1:
        if rest is not None:
            raise LrpinnError(f"{place}: a point takes no test. Remove the 'and' and what follows.")
        return Key(place, " ".join(text.split()), point=_point(reader, domain, place, parts))
    (head,) = parts
    if head == "elsewhere":
        return Key(place, head + tail, test=test)
    if reader.scope.kind(head) == "shape":
        return Key(place, head + tail, shape=reader.scope.shape(head), test=test)
    face = _face(reader, domain, place, head)
    return Key(place, face_name(reader, face) + tail, face=face, test=test)


def piece_of(key: Key, conditions: Iterable[Key], domain: Domain) -> Piece:
    """Returns what a key in space names, given the keys of all the conditions."""
    if key.point:
        given = dict(key.point)
        if set(given) != set(domain.space):
            names = ", ".join(domain.coordinates[axis] for axis in domain.space)
            raise LrpinnError(
                f"{key.place}: a point gives each coordinate in space, and no other: {names}."
            )
        return Piece(key.name, point=tuple(given[axis] for axis in domain.space))
    if not key.is_elsewhere:
        return Piece(key.name, face=key.face, shape=key.shape, test=key.test)
    conditions = [other for other in conditions if not (other.point or other.is_in_time(domain))]
    # A bare elsewhere also yields to each "elsewhere and TEST".
    others = [
        other
        for other in conditions
        if not other.is_elsewhere or (key.test is ONE and other.test is not ONE)
    ]
    besides = tuple(dict.fromkeys(piece_of(other, conditions, domain) for other in others))
    return Piece(key.name, besides=besides, test=key.test)


def _split(source: Source) -> tuple[list[str], str | None]:
    """Returns the parts between commas that precede the first 'and', and all that follows it."""
    tokens = tokenize(source)
    parts, start, depth = [], 0, 0
    for before, token in zip(tokens, tokens[1:], strict=False):
        depth += (before.kind == "(") - (before.kind == ")")
        joins = token.text == "and" and before.kind in ("name", "number", "unit", ")")
        if depth == 0 and (joins or token.kind == ","):
            parts.append(source.text[start : token.start].strip())
            start = token.end
            if joins:
                return parts, source.text[start:].strip()
    return [*parts, source.text[start:].strip()], None


def _point(
    reader: Reader, domain: Domain, place: str, parts: list[str]
) -> tuple[tuple[int, Expression], ...]:
    point: dict[int, Expression] = {}
    for part in parts:
        name, equals, position = (word.strip() for word in part.partition("="))
        if not equals or (axis := reader.axis(name, place)) in point:
            raise LrpinnError(
                f'{place}: commas part the coordinates of one point, as in "x = 0, y = 0". '
                "Decimals take a point, and each piece of boundary a key of its own."
            )
        point[axis] = reader.fixed(place, position, "a point may depend on parameters only", name)
    return tuple(point.items())


def _face(reader: Reader, domain: Domain, place: str, text: str) -> Face:
    name, equals, position = (part.strip() for part in text.partition("="))
    if not equals or "=" in position or not NAME.fullmatch(name):
        match = nearest(text, [*reader.scope.shapes, "elsewhere"])
        example = face_name(reader, Face(0, False))
        raise LrpinnError(
            f"{place}: the key must name one face, with one '=', or one shape, or be 'elsewhere'. "
            + (
                f"Did you mean '{match}'?"
                if match
                else f'Write it like "{example}", or "{example} and TEST" for a part of it.'
            )
        )
    axis = reader.axis(name, place)
    if axis in domain.periodic:
        raise LrpinnError(
            f"{place}: '{name}' is periodic, so it has no faces. "
            f"Remove this key, or take '{name}' out of periodic."
        )
    faces = Face(axis, False), Face(axis, True)
    if far := at_infinity(reader, axis, position):
        if far in domain.endless:
            return far
    else:
        candidates = [reader.fixed(place, position, BOUND_RULE, name), *domain.bounds[axis]]
        given, low, high = domain.at(candidates, domain.sample_mu(16)).T
        for face, bound in zip(faces, (low, high), strict=True):
            meets = np.allclose(given, bound, rtol=0, atol=_FACE_TOLERANCE * (high - low))
            if meets and face not in domain.endless:
                return face
    raise LrpinnError(
        f"{place}: this is not a face of the domain. Its faces are "
        f'"{face_name(reader, faces[0])}" or "{face_name(reader, faces[1])}".'
    )
