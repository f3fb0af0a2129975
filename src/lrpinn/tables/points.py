"""Reads a table of points, which needs no header."""

import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.expressions.units import Wanted
from lrpinn.runtime.atomic import PathLike
from lrpinn.tables.header import Row, find_header, is_comment
from lrpinn.tables.numbers import CellError, is_number, to_numbers
from lrpinn.tables.reading import open_table, read_table


def read_points(
    path: PathLike, names: Sequence[str], units: Mapping[str, Wanted] | None
) -> np.ndarray:
    """Returns the two columns of these names, or else the only two that vary."""
    sources = open_table(path)
    headers = (find_header(source.top(), names, ()) for source in sources)
    if any(header and header.complete and header.first_data for header in headers):
        table = read_table(path, names, units=units)
        return np.column_stack([table[name] for name in names])
    source = max(sources, key=lambda one: sum(map(_is_point, _filled(one.top()))))
    rows = _filled(source.rows(1))
    rows = rows[next((n for n, row in enumerate(rows) if _is_point(row)), len(rows)) :]
    if len(rows) < 3:
        raise LrpinnError("expected three rows or more, with two numbers in each.")
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise LrpinnError(
                f"row {number} has {len(cells)} cells, and row {rows[0][0]} has {len(rows[0][1])}. "
                "Give each row one point."
            )
    notes: list[str] = []
    columns = {str(n + 1): [cells[n] for _, cells in rows] for n in range(len(rows[0][1]))}
    try:
        points = np.column_stack(list(to_numbers(columns, source.separator, (), notes).values()))
    except CellError as error:
        raise LrpinnError(f"row {rows[error.index][0]}: {error}") from None
    for note in notes:
        warnings.warn(f"{source.place}, {note}", LrpinnWarning, stacklevel=2)
    if points.shape[1] > 2:
        points = points[:, np.ptp(points, axis=0) > 0]
    if points.shape[1] != 2:
        raise LrpinnError(
            f"it has {len(columns)} columns. Head those of the points {' and '.join(names)}."
        )
    return points


def _filled(rows: Iterable[Row]) -> list[Row]:
    found = ((number, _trimmed(cells)) for number, cells in rows)
    return [(number, cells) for number, cells in found if cells and not is_comment(cells[0])]


def _trimmed(cells: list[str]) -> list[str]:
    filled = [n for n, cell in enumerate(cells) if cell.strip()]
    return cells[filled[0] : filled[-1] + 1] if filled else []


def _is_point(row: Row) -> bool:
    return len(row[1]) > 1 and all(map(is_number, row[1]))
