"""Reads the numbers that are wanted of each solution."""

from collections.abc import Mapping
from typing import Any

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import ONE, Expression, Symbol, apply
from lrpinn.expressions.measures import Measures
from lrpinn.expressions.quantities import Quantity, refusing
from lrpinn.expressions.scope import Scope
from lrpinn.expressions.source import Source
from lrpinn.expressions.sums import reported
from lrpinn.expressions.tokens import canonical
from lrpinn.geometry.domain import Domain
from lrpinn.problem.definition import OUTPUT_KINDS
from lrpinn.problem.keys import Key, at_infinity, on_face, piece_of, read_key
from lrpinn.problem.reader import Reader, in_order_of_need, written
from lrpinn.problem.terms import Output
from lrpinn.problem.units import reduced


def read_outputs(
    reader: Reader, names: Scope, domain: Domain, keys: Mapping[str, Key]
) -> tuple[Output, ...]:
    """Returns the outputs in the file's order. `keys` are those of the conditions."""
    entries = reader.definition.get("outputs", {})
    scope = names.with_names("output", entries)
    formulas = {name: entry for name, entry in entries.items() if isinstance(entry, str)}
    outputs = {}
    for name, entry in entries.items():
        if name not in formulas:
            outputs[name] = _reduction(reader, names, domain, keys, name, entry)
            scope.define(name, Symbol(name))
    banned = {*scope.fields, *scope.coordinates}
    rule = 'a formula joins outputs and parameters. Reduce a field first, as in { mean = "..." }'
    for name in in_order_of_need({name: ("output", [text]) for name, text in formulas.items()}):
        source = Source(f"output '{name}'", formulas[name])
        if reader.measures:
            with refusing(source):
                quantity = reader.result(source.place, source.text, scope=scope)
                expression = _reported(reader.measures, name, quantity)
        else:
            expression = reader.expression(source.place, source.text, scope=scope)
        scope.define(name, reader.free_of(banned, source, expression, rule))
        outputs[name] = Output(name, "formula", expression)
    return tuple(outputs[name] for name in entries)


def _reported(measures: Measures, name: str, quantity: Quantity) -> Expression:
    """Returns it in the output's unit, and notes that unit for whatever uses the output."""
    key = canonical(name)
    measures.quantities[key] = reported(quantity, measures.declared.get(key))
    return measures.quantities[key].reading


def _reduction(
    reader: Reader,
    scope: Scope,
    domain: Domain,
    keys: Mapping[str, Key],
    name: str,
    entry: dict[str, Any],
) -> Output:
    place = f"output '{name}'"
    kind = next(kind for kind in OUTPUT_KINDS if kind in entry)
    within = reader.test(f"{place}, in", entry["in"]) if "in" in entry else ONE
    rule = "a position may depend on parameters only"
    at: list[tuple[int, Expression]] = []
    for along, position in entry.get("at", {}).items():
        axis = reader.axis(along, f"{place}, at")
        if (far := at_infinity(reader, axis, position)) and far in domain.endless:
            at.append((axis, domain.end(far)))
        else:
            at.append((axis, reader.fixed(f"{place}, at", position, rule, along)))
    piece = key = None
    if "on" in entry:
        key = read_key(reader, domain, f'{place}, on "{entry["on"]}"', entry["on"])
        if key.face and (key.is_in_time(domain) or kind == "value"):
            at.append((key.face.axis, domain.bounds[key.face.axis][key.face.upper]))
            within = apply("and", within, key.test)
        elif key.point:
            at += key.point
        else:
            piece = piece_of(key, keys.values(), domain)
    source, face = Source(place, written(entry[kind])), key.face if key else None
    if measures := reader.measures:
        across = domain.coordinates[face.axis] if face else None
        quantity = reader.result(place, entry[kind], across, scope)
        with refusing(source):
            quantity = reduced(quantity, kind, measures, domain, piece, list(dict(at)))
            expression = _reported(measures, name, quantity)
    else:
        expression = reader.expression(place, entry[kind], scope=scope)
    if face and piece is None and face.axis != domain.time:
        expression = on_face(expression, face, domain)
    if piece is None:
        rule = 'only a boundary in space has one. Name it with on = "..."'
        reader.without_normal(source, expression, rule)
    fixed = dict(at)
    if len(fixed) < len(at):
        raise LrpinnError(f"{place}: a coordinate is fixed twice, by 'at' or 'on'. Fix it once.")
    return Output(name, kind, expression, piece, within, tuple(sorted(fixed.items())))
