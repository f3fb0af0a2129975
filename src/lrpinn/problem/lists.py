"""Lists: typed out, taken from a column of a table, or made of parameters."""

import copy
import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief
from lrpinn.expressions.units import Wanted
from lrpinn.problem import limits
from lrpinn.runtime.paths import local_path
from lrpinn.tables.reading import read_table, read_with_unit


def read_columns(
    constants: Mapping[str, Any], folder: Path, units: dict[str, str] | None
) -> dict[str, Any]:
    """Puts its numbers in place of each `{ file, column }`. A relative path starts from `folder`.

    In a problem with `units`, a column that has none there gets that of its header.
    """
    found = dict(constants)
    for name, entry in constants.items():
        if isinstance(entry, Mapping):
            try:
                found[name] = _column(name, entry, folder, units).tolist()
            except LrpinnError as error:
                raise LrpinnError(f"constant '{name}': {error}") from None
    return found


def _column(
    name: str, entry: Mapping[str, Any], folder: Path, units: dict[str, str] | None
) -> np.ndarray:
    file, column, sheet = (entry.get(key) for key in ("file", "column", "sheet"))
    is_known = set(entry) <= {"file", "column", "sheet"} and isinstance(sheet, str | None)
    if not (is_known and isinstance(file, str | Path) and isinstance(column, str)):
        raise LrpinnError(
            'expected a column, as in { file = "gauge.csv", column = "hours" }, not '
            f"{brief(entry)}. A range belongs under [parameters]."
        )
    path = folder / local_path(file)
    if units is None or name in units:
        wanted = {column: Wanted(units[name])} if units else None
        return read_table(path, [column], sheet=sheet, units=wanted)[column]
    values, unit = read_with_unit(path, column, sheet)
    if unit:
        units[name] = f"deg{unit}" if unit in ("C", "F") else unit
    return values


def expand_counts(definition: dict[str, Any]) -> None:
    """Puts parameters q_1, q_2, ... and a constant that lists them in place of each counted q."""
    parameters, constants = definition["parameters"], definition["constants"]
    definition["parameters"] = {}
    for name, entry in parameters.items():
        if "count" not in entry:
            definition["parameters"][name] = entry
            continue
        count, place = entry.pop("count"), f"parameter '{name}'"
        if not isinstance(count, numbers.Real) or count not in range(2, limits.PARAMETERS + 1):
            raise LrpinnError(
                f"{place}: count is a whole number from 2 to the limit of {limits.PARAMETERS}, "
                f"not {brief(count)}."
            )
        members = _members(name, int(float(count)))
        if taken := [one for one in members if one in parameters] + [name] * (name in constants):
            raise LrpinnError(
                f"{place}: this makes {members[0]} to {members[-1]} and their list {name}, but "
                f"the name '{taken[0]}' is taken. Rename or remove one of them."
            )
        definition["parameters"] |= {member: copy.deepcopy(entry) for member in members}
        constants[name] = members


def parameter_lists(definition: Mapping[str, Any]) -> dict[str, list[str]]:
    """Returns the parameters of each list that `count` made."""
    return {
        name: value
        for name, value in definition["constants"].items()
        if isinstance(value, list)
        and all(member in definition["parameters"] for member in value)
        and value == _members(name, len(value))
    }


def _members(name: str, count: int) -> list[str]:
    return [f"{name}_{number}" for number in range(1, count + 1)]
