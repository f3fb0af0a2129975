"""Reads the constants that are lists or that may have units."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from lrpinn.expressions.expression import ONE, Expression, Number
from lrpinn.expressions.lists import listed
from lrpinn.expressions.measures import Measures
from lrpinn.expressions.quantities import Quantity, in_unit, measured, refusing
from lrpinn.expressions.source import Source
from lrpinn.expressions.sums import aligned, reported, shared_unit
from lrpinn.expressions.tokens import canonical
from lrpinn.expressions.units import read_unit

if TYPE_CHECKING:
    from lrpinn.problem.reader import Reader

_RULE = "a list may depend on parameters only"


def measured_constant(
    measures: Measures, source: Source, name: str, quantity: Quantity
) -> Expression:
    """Returns it in its own unit, and notes that unit for whatever uses the constant."""
    quantity, unit = _as_name(quantity), measures.declared.get(canonical(name))
    with refusing(source):
        if unit and quantity.is_bare:
            quantity = measured(quantity.reading, unit)
        elif unit:
            quantity = reported(quantity, unit)
    measures.quantities[canonical(name)] = quantity
    return quantity.reading


def read_list(reader: Reader, name: str, items: list[float | str]) -> Expression:
    source, measures, key = Source(f"constant '{name}'", ""), reader.measures, canonical(name)
    if measures and key in measures.declared:
        measures.quantities[key] = measures.like(name)
    elif measures and any(isinstance(item, str) for item in items):
        given = [_as_name(reader.result(source.place, item)) for item in items]
        with refusing(source):
            unit = shared_unit(given)
            entries = aligned([in_unit(entry, unit) for entry in given])
        measures.quantities[key] = replace(entries[0], reading=ONE)
        banned = {*reader.scope.fields, *reader.scope.coordinates, *reader.unknowns}
        return listed([reader.free_of(banned, source, one.reading, _RULE) for one in entries])
    elif measures:
        measures.quantities[key] = Quantity(ONE, is_bare=True)
    return listed(
        [
            reader.fixed(source.place, item, _RULE, name) if isinstance(item, str) else Number(item)
            for item in items
        ]
    )


def _as_name(quantity: Quantity) -> Quantity:
    """A constant that is a number with a unit is a name of that unit."""
    if quantity.names or not (quantity.unit.text and isinstance(quantity.reading, Number)):
        return quantity
    kind = replace(quantity.temperatures, has_number=False)
    return replace(quantity, names=(read_unit(quantity.unit.text),), temperatures=kind)
