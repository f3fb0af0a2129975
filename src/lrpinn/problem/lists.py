"""Constants that are lists of numbers, typed out or taken from a column of a table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief
from lrpinn.runtime.paths import local_path
from lrpinn.tables.reading import read_table


def column_of(entry: Mapping[str, Any], place: str, folder: Path) -> list[float]:
    """Reads `{ file, column }`. A relative path starts from `folder`."""
    file, column = entry.get("file"), entry.get("column")
    if len(entry) != 2 or not isinstance(file, str | Path) or not isinstance(column, str):
        raise LrpinnError(
            f'{place}: expected a column, as in {{ file = "gauge.csv", column = "hours" }}, not '
            f"{brief(entry)}. A range belongs under [parameters]."
        )
    try:
        return list(read_table(folder / local_path(file), [column])[column].tolist())
    except LrpinnError as error:
        raise LrpinnError(f"{place}: {error}") from None
