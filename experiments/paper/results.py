"""Rows of results: the four measures of error, and the CSV files that hold them."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from lrpinn.runtime.atomic import whole_file

Row = dict[str, Any]
MEASURES = ("absolute", "relative", "maximum", "explained")
PUBLISHED = Path(__file__).with_name("published.csv")
_OWNER = ("problem", "method", "seed")


def errors(found: np.ndarray, exact: np.ndarray) -> Row:
    """The mean absolute, relative L2 and maximum errors, and the explained variance."""
    error = np.asarray(found) - exact
    return {
        "absolute": np.abs(error).mean(),
        "relative": np.linalg.norm(error) / np.linalg.norm(exact),
        "maximum": np.abs(error).max(),
        "explained": 1 - error.var() / exact.var(),
    }


def joined(values: Iterable[float], digits: int = 6) -> str:
    """Several numbers in one cell."""
    return " ".join(f"{value:.{digits}g}" for value in values)


def read(path: Path) -> list[Row]:
    if not path.exists():
        return []
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def merge(path: Path, owner: Row, rows: Sequence[Row], lock: Path) -> None:
    """Replaces the rows of one problem, method and seed. Other runs may be doing the same."""

    def key(row: Row) -> tuple[str, ...]:
        return tuple(str(row[name]) for name in _OWNER)

    def cell(value: Any) -> Any:
        return f"{value:.5g}" if isinstance(value, float | np.floating) else value

    with FileLock(lock):
        merged = [row for row in read(path) if key(row) != key(owner)]
        merged += [owner | {name: cell(value) for name, value in row.items()} for row in rows]
        columns = list(dict.fromkeys(name for row in merged for name in row))
        with whole_file(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, columns, lineterminator="\n")
            writer.writeheader()
            writer.writerows(sorted(merged, key=key))


def owners(rows: Iterable[Row]) -> set[tuple[str, str, int]]:
    """The problem, method and seed of each job that has rows."""
    return {(row["problem"], row["method"], int(row["seed"])) for row in rows}
