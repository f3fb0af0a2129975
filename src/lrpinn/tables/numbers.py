"""Cells to numbers, with a decimal point or a decimal comma.

`1,234` and `1.234` each have two readings. They are settled by the table's other numbers and by
its separator, or refused. A column is searched as one text, a cell to a line, for speed.
"""

import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress

import numpy as np

_GAPS = {"", "nan", "-nan", "na", "n/a", "#n/a", "null"}
# Not NFKC, which would turn 10² into 102.
_PLAIN = str.maketrans(
    "−–‐‑－＋．０１２３４５６７８９\u00a0\u2009\u202f’\n", "-----+.0123456789''''" + " "
)
_OTHER = {".": ",", ",": "."}
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_TWO_READINGS = r"[-+]?[1-9][0-9]{0,2}[%s][0-9]{3}$"


def _whole_line(pattern: str) -> re.Pattern[str]:
    return re.compile(f"^(?:{pattern})$", re.MULTILINE)


def _grouped(mark: str, group: str) -> str:
    return rf"[-+]?[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+(?:[{mark}][0-9]*)?"


def _fraction(mark: str) -> str:
    return rf"[-+]?(?:[0-9]+[{mark}][0-9]*|[{mark}][0-9]+){_EXPONENT}"


# Each is keyed by the decimal mark. What _DECIMAL and _THOUSANDS match has one reading only.
_AMBIGUOUS = {m: _whole_line(_TWO_READINGS % m) for m in ".,"}
_DECIMAL = {m: _whole_line(f"(?!{_TWO_READINGS % m}){_fraction(m)}") for m in ".,"}
_THOUSANDS = {m: _whole_line(f"(?!{_TWO_READINGS % g}){_grouped(m, g)}") for m, g in _OTHER.items()}
_SIMPLE = re.compile(f"[-+]?[0-9]+{_EXPONENT}|{_fraction('.,')}")
_SPACED = re.compile(_grouped(".,", "'"))
_NOT_SIMPLE = re.compile(r"[^-+0-9.,eE\n]")


class CellError(Exception):
    """A cell that cannot be read, by its column's name and its index among the data rows."""

    def __init__(self, name: str, index: int, cause: str) -> None:
        super().__init__(cause)
        self.name, self.index = name, index


def is_number(cell: str) -> bool:
    return not math.isnan(_number(cell.strip().translate(_PLAIN)))


def is_gap(cell: str) -> bool:
    return cell.strip().lower() in _GAPS


def to_numbers(
    columns: Mapping[str, list[str]], separator: str, gaps: Collection[str], notes: list[str]
) -> dict[str, np.ndarray]:
    """Converts the columns, or raises `CellError`. What was assumed is added to `notes`."""
    texts = {name: _as_text(cells) for name, cells in columns.items()}
    doubtful = {name: text for name, text in texts.items() if _has_three_digit_group(text)}
    grouping = {m for m in ".," for text in doubtful.values() if _THOUSANDS[m].search(text)}
    proven = grouping | {
        m for m in ".," for t in texts.values() if m in t and _DECIMAL[m].search(t)
    }
    if len(proven) > 1:
        notes.append("numbers: some have a decimal point and some a decimal comma. Check them.")
    marks = proven or {"," if separator == ";" else "."}

    numbers = {}
    for name, text in texts.items():
        for mark in ".,":
            found = _AMBIGUOUS[mark].search(text) if name in doubtful else None
            if found is None:
                continue
            if marks == grouping == {_OTHER[mark]}:
                text = _AMBIGUOUS[mark].sub(lambda cell: re.sub("[.,]", "", cell[0]), text)
            elif marks != {mark}:
                raise CellError(name, text.count("\n", 0, found.start()), _ambiguity(found[0]))
            elif not proven and separator not in ", " and re.search(r"(?m)^[-+]?\d+$", text):
                notes.append(f"column '{name}': '{found[0]}' is read as a decimal, not thousands.")
        numbers[name] = _convert(text)
        for index in np.flatnonzero(~np.isfinite(numbers[name])).tolist():
            cell = columns[name][index].strip()
            if not (name in gaps and is_gap(cell)):
                raise CellError(name, index, _complaint(cell))
    return numbers


def _has_three_digit_group(text: str) -> bool:
    # A pattern that starts with one fixed character is found many times faster.
    return any(re.search(rf"\{mark}[0-9]{{3}}(?![0-9])", text) for mark in ".,")


def _as_text(cells: list[str]) -> str:
    text = "\n".join(map(str.strip, cells))
    if text.isascii() and text.count("\n") == len(cells) - 1:
        return text
    return "\n".join(cell.strip().translate(_PLAIN) for cell in cells)


def _convert(text: str) -> np.ndarray:
    """Returns NaN for each line that is not a number."""
    # float() alone would also take 1_000, inf and the digits of any script.
    if not _NOT_SIMPLE.search(text):
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in text.replace(",", ".").split("\n")])
    return np.array(list(map(_number, text.split("\n"))))


def _number(cell: str) -> float:
    if _SIMPLE.fullmatch(cell) or _SPACED.fullmatch(cell):
        return float(cell.replace("'", "").replace(",", ".").lower().replace("d", "e"))
    for mark, group in _OTHER.items():
        if _THOUSANDS[mark].fullmatch(cell):
            return float(cell.replace(group, "").replace(mark, "."))
    return math.nan


def _ambiguity(cell: str) -> str:
    whole, decimal = re.sub("[.,]", "", cell), cell.replace(",", ".")
    return (
        f"'{cell}' could mean {whole} or {decimal}. Save the table with one decimal mark and no "
        f"thousands separators, or as .xlsx. A decimal can also be written {cell}0."
    )


def _complaint(cell: str) -> str:
    shown = repr(cell if len(cell) <= 40 else cell[:40] + "...")
    if is_gap(cell):
        found = f"holds {shown}" if cell else "is empty"
        return f"the cell {found}, and this column needs a number. Fill it in or delete the row."
    if re.match(r"\d+([-/.])\d+\1\d+|\d+:\d\d", cell):
        return f"{shown} is a date or a time. Give a plain number, such as seconds from the start."
    if cell.startswith("="):
        return (
            f"{shown} is a formula with no saved value: it was never computed. Open the workbook "
            "in a spreadsheet, recalculate it all and save it; or write numbers."
        )
    return f"{shown} is not a finite number. Write it like -1.5 or 2e-3, or delete the row."
