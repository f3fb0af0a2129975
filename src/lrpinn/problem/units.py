"""What a definition says of units, and the units of its lists and outputs."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from lrpinn.expressions import quantities
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import ZERO, apply
from lrpinn.expressions.measures import Measures
from lrpinn.expressions.quantities import Mistake, Quantity, Temperatures
from lrpinn.expressions.tokens import canonical
from lrpinn.expressions.units import read_unit
from lrpinn.geometry.domain import Domain, Piece, normal_along
from lrpinn.problem.labels import labels

_NUMBER_WITH_UNIT = re.compile(r"[0-9.]\s*\[")
_NO_EXPRESSIONS = ("title", "about", "file", "column", "sheet", "layer", "geometry")


def has_units(data: Mapping[str, Any]) -> bool:
    """Whether a definition, or what a user gave for one, has any unit."""
    todo: list[Any] = [data]
    while todo and not data.get("units"):
        entry = todo.pop()
        if isinstance(entry, str) and _NUMBER_WITH_UNIT.search(entry):
            return True
        if isinstance(entry, Mapping):
            is_named = entry is not data and "file" not in entry
            todo += [p for p in entry.items() if is_named or p[0] not in _NO_EXPRESSIONS]
        elif isinstance(entry, list | tuple):
            todo += entry
    return bool(data.get("units"))


def measures_of(definition: Mapping[str, Any]) -> Measures | None:
    if not has_units(definition):
        return None
    declared = {}
    for name, text in labels(definition, "units").items():
        try:
            declared[canonical(name)] = read_unit(text)
        except LrpinnError as error:
            raise LrpinnError(f"[units], '{name}': {error}") from None
    return Measures(declared)


def units_by_name(definition: Mapping[str, Any], measures: Measures | None) -> dict[str, str]:
    """What [units] says, and the unit that each other output came out in."""
    if measures is None:
        return {}
    outputs = definition.get("outputs", {})
    found = {name: measures.quantities[canonical(name)].unit.text for name in outputs}
    texts = found | labels(definition, "units")
    return {name: text for name, text in texts.items() if text not in ("", "-", "1")}


def reduced(
    quantity: Quantity,
    kind: str,
    measures: Measures,
    domain: Domain,
    piece: Piece | None,
    fixed: Sequence[int],
) -> Quantity:
    """Returns what an output is taken of, with the unit that the output then has."""
    across = piece.face.axis if piece and piece.face else None
    free = [name for n, name in enumerate(domain.coordinates) if n not in (*fixed, across)]
    along = [domain.coordinates[n] for n in domain.space if domain.coordinates[n] in free]
    is_slanted = piece is not None and across is None and bool(along)
    if is_slanted and kind in ("integral", "mean"):
        lengths = {measures.unit(name).dimension for name in along}
        if len(lengths) > 1 or (kind == "mean" and not measures.are_alike(along)):
            raise Mistake(
                f"{' and '.join(along)} differ in unit, so this can be taken only on a face. "
                "Give them one unit, or name a face.",
                quantity,
            )
    if kind != "integral":
        return quantity
    quantity = quantities.from_zero(quantity)
    reading, unit = quantity.reading, quantity.unit * measures.product(free)
    if is_slanted:
        unit /= measures.unit(along[0])
    if is_slanted and not measures.are_alike(along):
        # Nanson's formula for the element of a surface that is stretched.
        normals = {name: normal_along(name) for name in along}
        length = apply("sqrt", sum((normal**2 for normal in normals.values()), ZERO))
        reading *= measures.stretch(normals) / length * measures.unit(along[0]).factor
    kinds = Temperatures(likely=quantity.temperatures.likely)
    return Quantity(reading, unit, kinds, text=f"the integral of {quantity.shown}")
