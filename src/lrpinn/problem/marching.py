"""Finds which coordinate is time: the one along which the solution marches from one face."""

from collections.abc import Mapping, Sequence

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import Expression, Symbol, fields_in, substitute, symbols_in
from lrpinn.geometry.domain import Domain
from lrpinn.problem.keys import Key
from lrpinn.problem.orders import is_named_like_time, system_order
from lrpinn.problem.reader import Reader


def find_time(
    reader: Reader, domain: Domain, residuals: Sequence[Expression], keys: Mapping[str, Key]
) -> int | None:
    """Returns the axis of time, or None if the problem is steady. Refuses a shape that moves."""
    fields = fields_in(*residuals)
    orders = [max((f.orders[a] for f in fields), default=0) for a in range(len(domain.bounds))]
    tests = _tests_by_place(reader, domain, keys)
    candidates = []
    for axis, name in enumerate(domain.coordinates):
        if axis in domain.periodic or not orders[axis]:
            continue
        if not _starts_from_one_face(reader, residuals, keys, axis):
            continue
        users = [place for place, used in tests.items() if name in used]
        if users and is_named_like_time(name):
            raise LrpinnError(
                f"{users[0]}: this depends on the time '{name}', but shapes and pieces of "
                f"boundary do not move. Switch a source or a given value with where({name} < ...)."
            )
        if is_named_like_time(name):
            return axis
        placed = any(
            axis in dict(key.point)
            or (key.face and key.face.axis == axis and not key.is_whole_face)
            for key in keys.values()
        )
        if not users and not placed and not (reader.polygons and len(orders) < 3):
            candidates.append(axis)
    if len(candidates) > 1:
        candidates = [axis for axis in candidates if orders[axis] == 1 < max(orders)]
    return candidates[0] if len(candidates) == 1 else None


def _starts_from_one_face(
    reader: Reader, residuals: Sequence[Expression], keys: Mapping[str, Key], axis: int
) -> bool:
    """Tells whether one face has all the conditions that the axis takes.

    Fewer leave the rest to `elsewhere`, or to an axis such as r = 0.
    """
    faces = [
        key.face
        for text, key in keys.items()
        if key.face and key.face.axis == axis
        for condition in reader.definition["conditions"][text]
        for _ in _parts(reader, f'condition on "{text}"', condition)
    ]
    if len(set(faces)) > 1:
        return False
    shaped = "region" in reader.definition or not all(k.is_whole_face for k in keys.values())
    if shaped and is_named_like_time(reader.scope.coordinates[axis]):
        return True  # a forgotten initial value must be missed, not supplied by elsewhere
    return bool(faces) and len(faces) >= system_order(residuals, reader.scope.fields, axis)


def _parts(reader: Reader, place: str, condition: str) -> range:
    """A complex condition counts twice."""
    return range(len(reader.equations(place, condition)) if reader.scope.complex_fields else 1)


def _tests_by_place(reader: Reader, domain: Domain, keys: Mapping[str, Key]) -> dict[str, set[str]]:
    """Returns the names that each test uses. Polygons lie in whichever axes turn out as space."""
    tests = {f"shape '{name}'": test for name, test in reader.shapes.items()}
    tests |= {"region": domain.region} | {key.place: key.test for key in keys.values()}
    hidden = {reader.shapes[name]: Symbol("") for name in reader.polygons}
    return {place: symbols_in(substitute(test, hidden)) for place, test in tests.items()}
