"""A `Formulation` as JSON, so that a stored run never depends on how a later version would choose.

Expressions are one flat list of nodes, each after its arguments. That keeps shared parts shared,
and no depth of expression can overflow a JSON reader.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from lrpinn.expressions.expression import (
    Apply,
    Expression,
    Field,
    Number,
    Symbol,
    Table,
    UserCall,
    walk,
)
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.problem import Problem

_KINDS = {kind.__name__: kind for kind in (Number, Symbol, Field, Table, Apply, UserCall)}
_STORED_AS = {"snapshots": "lessons"}


class NodeWriter:
    """`{"node": n}` stands for entry n of what is `written`."""

    def __init__(self) -> None:
        self._places: dict[Expression, int] = {}

    def plain(self, value: Any) -> Any:
        if isinstance(value, Expression):
            if value not in self._places:
                for node in walk(value):
                    self._places.setdefault(node, len(self._places))
            return {"node": self._places[value]}
        if type(value) is tuple:
            return [self.plain(item) for item in value]
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        raise TypeError(f"A run cannot store a {type(value).__name__}.")

    def written(self) -> list[list]:
        return [
            [type(node).__name__, *(self.plain(getattr(node, n)) for n in node.__match_args__)]
            for node in self._places
        ]


def node_reader(written: list[list]) -> Callable[[Any], Any]:
    """Returns what undoes `NodeWriter.plain`."""
    nodes: list[Expression] = []

    def revived(value: Any) -> Any:
        if isinstance(value, dict):
            return nodes[value["node"]]
        return tuple(map(revived, value)) if isinstance(value, list) else value

    for kind, *content in written:
        nodes.append(_KINDS[kind](*map(revived, content)))
    return revived


def to_json(formulation: Formulation) -> dict[str, Any]:
    """Returns every field but the problem."""
    # What format 1 lacks has a default, and is left out while it has that value.
    names = (
        f.name
        for f in dataclasses.fields(formulation)[1:]
        if getattr(formulation, f.name) != f.default
    )
    nodes = NodeWriter()
    fields = {_STORED_AS.get(name, name): nodes.plain(getattr(formulation, name)) for name in names}
    return {"fields": fields, "nodes": nodes.written()}


def from_json(stored: dict[str, Any], problem: Problem) -> Formulation:
    revived, names = node_reader(stored["nodes"]), {key: name for name, key in _STORED_AS.items()}
    fields = {names.get(key, key): revived(value) for key, value in stored["fields"].items()}
    return Formulation(problem=problem, **fields)
