"""The reader of users' tables. It reads a row rightly, or says that it did not."""

import re
import warnings
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.expressions.units import Wanted, conversion
from lrpinn.runtime.atomic import PathLike
from lrpinn.runtime.paths import local_path
from lrpinn.tables.header import Header, Row, find_header, is_comment, name_in, near_misses, unit_of
from lrpinn.tables.numbers import CellError, is_number, to_numbers
from lrpinn.tables.sources import Sheet, Text, cell_name, text_readings, workbook_sheets
from lrpinn.tables.text import decode

Source = Text | Sheet

_TOTAL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|average|avg|mittelwert):?", re.I)
# These may as well label a row of data, such as the largest case of a sweep.
_STATISTIC = re.compile(r"(mean|median|min(imum)?|max(imum)?|std|stdev|sd|count)[.:]?", re.I)


def read_table(
    path: PathLike,
    required: Sequence[str],
    optional: Sequence[str] = (),
    gaps: Collection[str] = (),
    sheet: str | None = None,
    units: Mapping[str, Wanted] | None = None,
) -> dict[str, np.ndarray]:
    """Returns the named columns of a text table or an .xlsx workbook, as float64.

    Every name in `required` must be there, and at least one name in all. Other columns are ignored.
    A missing value is NaN in the columns named in `gaps` and an error elsewhere. Whatever is
    skipped or assumed is reported as an `LrpinnWarning`.

    With `units`, a column whose header gives a unit is converted to the one that is wanted of it.
    """
    return _read(path, required, optional, gaps, sheet, units)[0]


def read_with_unit(path: PathLike, name: str, sheet: str | None) -> tuple[np.ndarray, str]:
    """Returns one column as it stands, and the unit that its header gives, if any."""
    table, given = _read(path, [name], (), (), sheet, {})
    return table[name], given[name]


def _read(
    path: PathLike,
    required: Sequence[str],
    optional: Sequence[str],
    gaps: Collection[str],
    sheet: str | None,
    units: Mapping[str, Wanted] | None,
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    notes: list[str] = []
    source, header = _choose(
        path, _one_sheet(path, open_table(path), sheet), required, optional, notes
    )
    columns = _columns(source.place, header, [*required, *optional], notes)

    # A column may be asked for by its whole heading, which has a unit only where units count.
    stems = {name: name if units is None else name_in(name) for name in columns}
    given = {name: unit_of(header.cells[index], stems[name]) for name, index in columns.items()}
    numbers: list[int] = []
    cells: dict[str, list[str]] = {name: [] for name in columns}
    targets = [(cells[name].append, index) for name, index in columns.items()]
    last_rows: deque[Row] = deque(maxlen=6)
    for row in _data_rows(source, header, notes):
        if not numbers and header.is_unit_row(row[1]):
            found = {name: "".join(row[1][at : at + 1]).strip() for name, at in columns.items()}
            if units is None:
                listed = _listed(list(found.values()))
                notes.append(f"row {row[0]}: taken as units ({listed}), which are not converted.")
            else:
                given |= {name: _bare(unit) for name, unit in found.items() if _bare(unit)}
            continue
        numbers.append(row[0])
        last_rows.append(row)
        for append, index in targets:
            append(row[1][index])
    if not numbers:
        raise LrpinnError(
            f"{source.place}: no data below the header in row {header.row}. Add some."
        )

    try:
        table = to_numbers(cells, source.separator, gaps, notes)
    except CellError as error:
        where = f"row {numbers[error.index]}, column '{error.name}'"
        if isinstance(source, Sheet):
            where += f" (cell {cell_name(numbers[error.index], columns[error.name])})"
        raise LrpinnError(f"{source.place}, {where}: {error}") from None
    if isinstance(source, Sheet) and source.stale:
        notes.append("formulas: their saved values are marked as out of date. Recalculate them.")
    _check_surroundings(source, header, last_rows, notes)
    for name, unit in given.items():
        if unit and units is None:
            notes.append(_unit_note(name, unit))
        elif unit and units and name in units:
            try:
                factor, shift = conversion(unit, *units[name])
            except LrpinnError as error:
                raise LrpinnError(f"{source.place}, column '{name}': {error}") from None
            table[name] = factor * table[name] + shift
    for note in notes:
        warnings.warn(f"{source.place}, {note}", LrpinnWarning, stacklevel=3)
    return table, given


def _bare(cell: str) -> str:
    return cell[1:-1] if cell[:1] + cell[-1:] in ("()", "[]") else cell


def read_column(path: PathLike, name: str, unit: Wanted | None) -> np.ndarray:
    """Returns the column of this name, or else the only column, which needs no header."""
    source = open_table(path)[0]
    filled = [row for row in source.rows(1) if "".join(row[1]).strip()]
    rows = [(n, cells[0]) for n, cells in filled if not is_comment(cells[0])]
    is_wide = any("".join(cells[1:]).strip() for _, cells in filled)
    # Under "t,q", the row "0,5" is two numbers.
    with_commas = len(rows) > 1 and all("," in cell for _, cell in rows)
    is_wide = is_wide or (with_commas and not is_number(rows[0][1]))
    if is_wide or len(rows) < 2 or not all(is_number(cell) for _, cell in rows[1:]):
        return read_table(path, [name], units=unit and {name: unit})[name]
    # What starts like a number is a mistyped one, and must not be dropped as a heading.
    if not (is_number(heading := rows[0][1]) or heading.lstrip(" +-.")[:1].isdigit()):
        name = name_in(heading)
        return read_table(path, [name], units=unit and {name: unit})[name]
    notes = ["every row: read as one number with a decimal comma. For two columns, add a header."]
    notes *= with_commas
    try:
        column = to_numbers({name: [cell for _, cell in rows]}, source.separator, (), notes)[name]
    except CellError as error:
        raise LrpinnError(f"{source.place}, row {rows[error.index][0]}: {error}") from None
    for note in notes:
        warnings.warn(f"{source.place}, {note}", LrpinnWarning, stacklevel=2)
    return column


def _one_sheet(path: PathLike, sources: Sequence[Source], name: str | None) -> Sequence[Source]:
    if name is None:
        return sources
    sheets = {source.title: source for source in sources if isinstance(source, Sheet)}
    if not sheets:
        raise LrpinnError(f"{path}: only a workbook has sheets. Leave 'sheet' out.")
    for fold in (str, lambda title: title.strip().casefold()):
        if found := [sheets[title] for title in sheets if fold(title) == fold(name)]:
            return found[:1]
    raise LrpinnError(f"{path}: no sheet is named '{name}'. It has {_listed(list(sheets))}.")


def open_table(path: PathLike) -> Sequence[Source]:
    try:
        data = local_path(path).read_bytes()
    except OSError as error:
        raise LrpinnError(
            f"{path}: cannot read the table ({error.strerror}). Check the path."
        ) from error
    if data.startswith(b"PK\x03\x04"):
        return workbook_sheets(str(path), data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise LrpinnError(
            f"{path}: this is an old .xls workbook, or one with a password. "
            "Save it as .xlsx or .csv, without a password."
        )
    text = decode(data)
    if not text.strip():
        raise LrpinnError(f"{path}: the file is empty. It needs a header and rows of numbers.")
    return text_readings(str(path), text)


def _choose(
    path: PathLike,
    sources: Sequence[Source],
    required: Sequence[str],
    optional: Sequence[str],
    notes: list[str],
) -> tuple[Source, Header]:
    """Returns the separator or the sheet under which the header is most convincing."""
    found = [(s, h) for s in sources if (h := find_header(s.top(), required, optional))]
    if not found:
        wanted = _listed(required) if required else f"at least one of {_listed(optional)}"
        raise LrpinnError(
            f"{path}: found no header. Put a row above the numbers that names {wanted}."
        )
    source, header = max(found, key=lambda pair: pair[1].merit)
    if not header.complete:
        missing = [name for name in required if name not in header.columns]
        present = [cell.strip()[:40] for cell in header.cells[:20] if cell.strip()]
        raise LrpinnError(
            f"{source.place}, row {header.row}: no column for {_listed(missing)}. The header has "
            f"{_listed(present)}. Rename a column or add one."
        )
    for other, rival in found:
        if isinstance(other, Sheet) and other is not source and rival.complete and rival.first_data:
            notes.append(f"the only sheet read: there is also a table in {other.place}.")
    return source, header


def _columns(place: str, header: Header, names: Sequence[str], notes: list[str]) -> dict[str, int]:
    """Returns the one column of each name that is there."""
    place = f"{place}, row {header.row}"
    columns = {}
    for name in dict.fromkeys(name for name in names if name in header.columns):
        index, *others = header.columns[name]
        if others:
            raise LrpinnError(
                f"{place}: columns {index + 1} and {others[0] + 1} could both be '{name}'. "
                "Rename or remove one."
            )
        rivals = [rival for rival, found in header.columns.items() if index in found]
        if len(rivals) > 1:
            raise LrpinnError(
                f"{place}, column {index + 1}: '{header.cells[index]}' could be any of "
                f"{_listed(rivals)}. Write it exactly so, in the right letter case."
            )
        columns[name] = index
    for cell, name in near_misses(header, names):
        notes.append(f"column '{cell[:40]}': not read. If it is '{name}', give it that name.")
    return columns


def _data_rows(source: Source, header: Header, notes: list[str]) -> Iterator[Row]:
    """Yields the rows below the header but for empty ones and comments."""
    rows = source.rows(header.row)
    next(rows)
    labelled = not any(0 in found for found in header.columns.values())
    comments: list[int] = []
    length = None
    for number, cells in rows:
        if not (cells and cells[0][:1].isdigit()):
            if not "".join(cells).strip():
                continue
            # In a column that is not read, "#3" is a label like any other.
            is_data = labelled and len(cells) == len(header.cells)
            if is_comment(cells[0]) and not (is_data and any(map(is_number, header.wanted(cells)))):
                comments.append(number)
                continue
            if length is None and header.is_unit_row(cells):
                yield number, cells
                continue
        if len(cells) != length:
            _check_length(source, header, (number, cells), length)
            length = len(cells)
        yield number, cells
    if comments:
        more = f" and {len(comments) - 1} more" if len(comments) > 1 else ""
        notes.append(f"row {comments[0]}{more}: skipped as a comment.")


def _check_length(source: Source, header: Header, row: Row, previous: int | None) -> None:
    """Refuses a row whose cells may have slipped into the wrong columns."""
    number, cells = row
    spare = "".join(cells[len(header.cells) :]).strip()
    # A decimal comma adds a cell, and if the last column is empty only the count shows it.
    uneven = source.separator == "," and previous is not None
    if len(cells) >= header.width and not spare and not uneven:
        return
    expected, model = (previous, "the row above") if uneven else (header.width, "the header")
    if len(cells) < header.width:
        mend = "Give it a cell for each column, or delete it, or start it with # if it is a remark."
    else:
        mend = "Name every column, and put quotes round any cell that holds the separator."
    count = f"{len(cells)} cell{'s' * (len(cells) != 1)}"
    raise LrpinnError(f"{source.place}, row {number}: {count}, but {model} has {expected}. {mend}")


def _check_surroundings(
    source: Source, header: Header, last_rows: Sequence[Row], notes: list[str]
) -> None:
    """Looks for data above the header, and for a summary that passes for data at the foot."""
    for number, cells in source.top():
        if number >= header.row:
            break
        filled = [cell for cell in cells if cell.strip()]
        if filled and all(map(is_number, header.wanted(cells) or filled)):
            notes.append(f"row {number}: numbers above the header (row {header.row}) are not read.")
            break
    for number, cells in last_rows:
        for cell in map(str.strip, cells):
            if _TOTAL.fullmatch(cell):
                raise LrpinnError(
                    f"{source.place}, row {number}: '{cell}' marks a summary, not data. "
                    "Delete the row, or change the label if it is data."
                )
            if _STATISTIC.fullmatch(cell):
                notes.append(f"row {number}: read as data. Delete it if '{cell}' marks a summary.")


def _unit_note(name: str, unit: str) -> str:
    return f"column '{name}': the unit '{unit}' is not converted. It must be the problem's own."


def _listed(names: Sequence[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
