"""The title, and the descriptions and units of names."""

from collections.abc import Mapping
from typing import Any

from lrpinn.expressions.complex import SUFFIXES
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief, suggestion
from lrpinn.expressions.tokens import canonical
from lrpinn.problem.lists import parameter_lists
from lrpinn.problem.modes import asked_modes

_NAMING = ("fields", "domain", "parameters", "unknowns", "outputs", "constants")


def without_words(definition: Mapping[str, Any]) -> dict[str, Any]:
    """Leaves out what is only for people, and so makes no two problems differ."""
    return {key: value for key, value in definition.items() if key not in ("title", "about")}


def names_for(definition: Mapping[str, Any], key: str) -> dict[str, str]:
    """The names that [units] or [about] may hold, by their canonical spelling."""
    tables = (*_NAMING, "shapes") if key == "about" else _NAMING
    return {canonical(name): name for table in tables for name in definition.get(table, ())}


def labels(definition: Mapping[str, Any], key: str) -> dict[str, str]:
    """Returns [units] or [about] by name. Members, parts and modes take that of the whole."""
    names, given = names_for(definition, key), {}
    for name, text in definition.get(key, {}).items():
        if canonical(name) not in names:
            advice = suggestion(name, names.values(), "names")
            raise LrpinnError(f"[{key}]: the problem has no name {brief(name)}. {advice}")
        given[names[canonical(name)]] = text
    parts = parameter_lists(definition)
    marks = [f"_{n + 1}" for n in range(asked[1])] if (asked := asked_modes(definition)) else [""]
    for name in (*definition["fields"], *definition.get("unknowns", ())):
        suffixes = ("", *SUFFIXES) if name in definition.get("complex", ()) else ("",)
        parts[name] = [name + mark + suffix for mark in marks for suffix in suffixes]
    return {part: given[name] for name in parts if name in given for part in parts[name]} | given
