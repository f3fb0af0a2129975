"""Lists: typed out, taken from a column of a table, or made of parameters."""

import copy
import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief
from lrpinn.problem import limits
from lrpinn.runtime.paths import local_path
from lrpinn.tables.reading import read_table


def column_of(entry: Mapping[str, Any], place: str, folder: Path) -> list[float]:
    """Reads `{ file, column }`. A relative path starts from `folder`."""
    file, column = entry.get("file"), entry.get("column")
    sheet, others = entry.get("sheet"), set(entry) - {"file", "column", "sheet"}
    named = isinstance(column, str) and isinstance(sheet, str | None)
    if others or not isinstance(file, str | Path) or not named:
        raise LrpinnError(
            f'{place}: expected a column, as in {{ file = "gauge.csv", column = "hours" }}, not '
            f"{brief(entry)}. A range belongs under [parameters]."
        )
    try:
        return list(read_table(folder / local_path(file), [str(column)], sheet=sheet)[str(column)])
    except LrpinnError as error:
        raise LrpinnError(f"{place}: {error}") from None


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
