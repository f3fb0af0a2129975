"""Reads what is asked of a problem's solutions: quantities, positions and limits."""

import unicodedata

from lrpinn.expressions.complex import Parts
from lrpinn.expressions.diracs import has_dirac
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import ZERO, Expression
from lrpinn.expressions.integrals import has_integral
from lrpinn.expressions.parser import Parser
from lrpinn.expressions.quantities import refusing
from lrpinn.expressions.scope import Scope
from lrpinn.expressions.source import Source, brief
from lrpinn.expressions.sums import reported
from lrpinn.expressions.unit_parser import UnitParser
from lrpinn.problem.reader import MUST_BE_REAL, NO_DIRAC, NO_INTEGRAL


def real_quantity(scope: Scope, text: str, place: str, like: str | None = None) -> Expression:
    real, imag = quantity_parts(scope, text, place, like)
    if imag is not ZERO:
        raise Source(place, text).error(MUST_BE_REAL)
    return real


def quantity_parts(scope: Scope, text: str, place: str, like: str | None = None) -> Parts:
    """In the unit of the name `like`; or else in that of its own names, or else in SI."""
    source = _source(place, text)
    parser = Parser(source, scope)
    if scope.measures is None:
        return _checked(parser, scope, source, parser.expression())
    found = UnitParser(source, scope).quantity(scope.measures.like(like) if like else None)
    with refusing(source):
        return _checked(parser, scope, source, (found if like else reported(found, None)).reading)


def quantity_unit(scope: Scope, text: str) -> str:
    """The unit that `quantity_parts` gives it in, or "" if there is none."""
    if scope.measures is None:
        return ""
    source = _source("quantity", text)
    with refusing(source):
        return reported(UnitParser(source, scope).quantity(), None).unit.text


def excess(scope: Scope, text: str, place: str) -> Expression:
    """By how much an inequality is broken, where its sides may differ in unit."""
    source = _source(place, text)
    parser = UnitParser(source, scope)
    return _checked(parser, scope, source, -parser.constraint()[1])[0]


def _source(place: str, text: str) -> Source:
    if not isinstance(text, str):
        raise LrpinnError(f"{place}: expected an expression as a string, not {brief(text)}.")
    return Source(place, unicodedata.normalize("NFC", text))


def _checked(parser: Parser, scope: Scope, source: Source, value: Expression) -> Parts:
    real, imag = map(parser.expanded, parser.parts(value))
    if scope.has_normal(real) or scope.has_normal(imag):
        raise source.error(
            "this uses the outward normal, but only a boundary has one. "
            'Make it an output with on = "...".'
        )
    if has_integral(real, imag):
        raise source.error(NO_INTEGRAL)
    if has_dirac(real, imag):
        raise source.error(NO_DIRAC)
    return real, imag
