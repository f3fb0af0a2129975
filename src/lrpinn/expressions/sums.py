"""Adds and compares quantities, which must share a dimension and are brought to one unit."""

import math
from collections.abc import Sequence
from dataclasses import replace

from lrpinn.expressions.expression import ZERO, fields_in
from lrpinn.expressions.quantities import (
    DIFFERENCE,
    Mistake,
    OtherKind,
    Quantity,
    Temperatures,
    in_unit,
    measured,
    settled,
)
from lrpinn.expressions.units import NO_UNIT, Unit, degrees_hint, described, ratio, spelt

_AS_DIFFERENCE = "Give a difference the unit delta_degC, delta_degF or K."


def shared_unit(terms: Sequence[Quantity]) -> Unit:
    """Returns the unit in which terms are added or compared. Bare numbers take it."""
    given = [term for term in terms if not term.is_bare]
    known = [(term, term.unit.dimension) for term in given if term.unit.dimension is not None]
    for term, dimension in known:
        if dimension != known[0][1]:
            mend = "Check the units of their names and numbers."
            if NO_UNIT.dimension in (dimension, known[0][1]):
                mend = "A name gets its unit under [units], and a number as in 4[mm]."
            raise Mistake(
                f"the dimensions differ: {known[0][0].shown} {described(known[0][1])}, but "
                f"{term.shown} {described(dimension)}. {mend}"
                + degrees_hint(dimension, known[0][1]),
                term,
            )
    first, shared = known[0] if known else (Quantity(ZERO), None if given else NO_UNIT.dimension)
    names = sorted(dict.fromkeys(n for term in given for n in term.names), key=_is_difference)
    units = names or [term.unit for term in given] or [NO_UNIT]
    origin = next((one.origin for one in units if one.origin), 0)
    unit = Unit(units[0].factor, shared, origin, text=units[0].text)
    for term in terms:
        numbers = [term.reading] if term.is_bare else [n for _, n in term.temperatures.bare]
        if all(number is ZERO for number in numbers):
            continue
        if not names and shared not in (None, NO_UNIT.dimension):
            assert shared
            raise Mistake(
                f"the dimensions differ: {first.shown} {described(shared)}, but {term.shown} "
                f"has no dimension. Give the number a unit, as in 2[{spelt(shared)}].",
                term,
            )
        if not names:
            return Unit(1, shared)
        if term.is_angle and shared == NO_UNIT.dimension:
            continue
        for other in names:
            is_alike = other.is_difference or other.origin == names[0].origin
            if ratio(other.factor, names[0].factor) != 1 or not is_alike:
                raise Mistake(
                    f"a bare number here could be in {names[0].text or 'no unit'} or in "
                    f"{other.text or 'no unit'}. Give it a unit, as in "
                    f"2[{other.text or names[0].text}].",
                    term,
                )
    return unit


def _is_difference(unit: Unit) -> bool:
    return unit.is_difference


def added(left: Quantity, sign: str, right: Quantity) -> Quantity:
    """Both are in one unit."""
    ours, theirs = left.temperatures, right.temperatures
    if ours.has_kelvin and any(number is not ZERO for _, number in theirs.bare):
        raise _beside_kelvin(right)
    for term, other in ((left, right), (right, left)):
        is_measured = sign == "-" and fields_in(other.reading)
        on_scale = other.temperatures.origins or other.temperatures.bare
        if term.temperatures.is_multiple and on_scale and not is_measured:
            raise Mistake(
                f"{term.shown} multiplies a temperature counted from absolute zero, and is added "
                f"to another. {_AS_DIFFERENCE}",
                term,
            )
        is_share = term.unit.dimension == NO_UNIT.dimension and term.unit.factor != 1
        is_share = is_share and math.log10(term.unit.factor).is_integer()
        if is_share and term.is_bare and term.reading is not ZERO and not other.is_bare:
            raise Mistake(
                f"this could be a plain number, or in {other.names[0].text}. Give it a unit, as "
                "in 100[%] or 1[1].",
                term,
            )
    if sign == "+" and ours.has_kelvin and left.names and right.temperatures.has_number:
        raise Mistake(
            f"{right.shown} could be a temperature or a difference. {_AS_DIFFERENCE} Write a "
            "temperature first.",
            right,
        )
    reading = left.reading + right.reading if sign == "+" else left.reading - right.reading
    return Quantity(
        reading,
        left.unit,
        ours.plus(theirs.times(1 if sign == "+" else -1)),
        left.names + right.names,
        left.is_bare and right.is_bare,
        left.is_angle or right.is_angle,
    )


def _beside_kelvin(term: Quantity) -> Mistake:
    return Mistake(
        "beside kelvin, a bare number could be a temperature or a difference. Give it a unit, as "
        "in 20[degC] or 5[K].",
        term,
    )


def aligned(sides: Sequence[Quantity]) -> list[Quantity]:
    """Gives sides that are in one unit the same zero, so that their readings can be compared.

    The side that set the zero is first in rank, and each that is returned has its temperatures.
    """
    ranked = sorted(sides, key=lambda side: (side.is_bare, bool(side.temperatures.bare)))
    first, found = ranked[0], []
    kind, names = first.temperatures, tuple(dict.fromkeys(n for one in sides for n in one.names))
    for side in sides:
        if side.temperatures.bare and kind.has_kelvin:
            if any(number is not ZERO for _, number in side.temperatures.bare):
                raise _beside_kelvin(side)
            side = replace(side, temperatures=replace(side.temperatures, bare=()))
        if side.temperatures.bare and not (side.is_bare or kind.origins or kind.bare):
            side = settled(side)
        own = side.temperatures
        if own.fewest > kind.most + 1e-9 or own.most < kind.fewest - 1e-9:
            raise OtherKind(
                f"{first.shown} is {_counted(kind)}, but {side.shown} is {_counted(own)}. "
                + _AS_DIFFERENCE,
                side,
            )
        shift = 0 if own.bare else (own.origins - kind.origins) * side.unit.origin
        reading = side.reading + ratio(shift, side.unit.factor)
        shared = replace(kind, has_kelvin=kind.has_kelvin and not kind.origins)
        found.append(replace(first, reading=reading, names=names, temperatures=shared))
    return found


def _counted(kind: Temperatures) -> str:
    if kind.fewest > 1:
        return "a sum of temperatures"
    return "a temperature" if kind.most > 0 else "a difference of temperatures"


def reported(term: Quantity, unit: Unit | None) -> Quantity:
    """Returns a result in a unit; by default that of its names, or else in SI.

    In degC, a temperature is counted from that scale's zero, and a difference is not.
    """
    if unit is None:
        unit = _natural(term)
    wanted = replace(measured(ZERO, unit), text="its unit" + f", {unit.text}," * bool(unit.text))
    # A number within a sum has the unit of that sum's names, whatever it is reported in.
    shared_unit([wanted, term if term.is_bare else replace(term, temperatures=DIFFERENCE)])
    is_on_scale = (term.unit.factor, term.unit.origin) == (unit.factor, unit.origin)
    if is_on_scale and term.temperatures.bare and not term.is_bare:
        return replace(term, unit=unit, names=(unit,))
    term = settled(term)
    kind, plain = term.temperatures, Unit(unit.factor, unit.dimension)
    if kind.origins >= 2 or (unit.is_difference and kind.fewest > 0):
        raise Mistake(f"{term.shown} is {_counted(kind)}, and cannot be in {unit.text}.", term)
    if term.is_bare or not unit.origin:
        found = measured(in_unit(term, plain).reading, unit)
        own = DIFFERENCE if kind.most == 0 else replace(found.temperatures, likely=kind.likely)
        return replace(found, temperatures=own)
    if kind.likely is None or (kind.origins and kind.likely <= 0):
        raise Mistake(
            f"{term.shown} could be a temperature or a difference, which are not alike in "
            f"{unit.text}. Report it in K, or if it is a difference in delta_degC or delta_degF.",
            term,
        )
    if kind.likely <= 0:
        return measured(in_unit(term, plain).reading, replace(unit, origin=0, is_difference=True))
    found = in_unit(term, unit)
    return measured(found.reading + ratio((kind.origins - 1) * unit.origin, unit.factor), unit)


def _natural(term: Quantity) -> Unit:
    kind = term.temperatures
    for name in sorted(term.names, key=_is_difference)[:1]:
        is_clear = kind.bare or kind.origins in (0, 1) and not (kind.origins and not kind.likely)
        if is_clear and not (name.is_difference and kind.fewest > 0):
            return name
    dimension = term.unit.dimension
    return Unit(1, dimension, text=spelt(dimension) if dimension else "")
