"""Text files and workbooks as numbered rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any
from xml.etree import ElementTree

from lrpinn.expressions.errors import LrpinnError
from lrpinn.tables.header import SEARCH_ROWS, Row, is_comment

# A unit in brackets stays with the name before it.
_WORD = re.compile(r'"([^"]*)"|([^ \t]+(?:[ \t]+(?:\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]))?)')
_BRACKETS_OR_QUOTES = re.compile(r'\([^()]*\)|\[[^\[\]]*\]|"[^"]*"')


@dataclass(frozen=True)
class Text:
    """Lines split at one separator: a space for any run of blanks, or none for a single column."""

    place: str
    lines: Sequence[str]
    separator: str

    def top(self) -> Iterator[Row]:
        # Each line starts afresh, so that a stray quote in a title cannot swallow the header.
        for index, line in enumerate(self.lines[:SEARCH_ROWS]):
            if self.separator == " ":
                yield index + 1, _header_words(line)
                continue
            try:
                yield index + 1, next(self._reader(self.lines[index : index + 20]))
            except csv.Error:
                continue

    def rows(self, first: int) -> Iterator[Row]:
        """Yields the rows from the one numbered `first`, which is the header."""
        lines = islice(self.lines, first - 1, None)
        if self.separator == " ":
            for number, line in enumerate(lines, first):
                yield number, _words(line)
            return
        reader, number = self._reader(lines), first
        try:
            for cells in reader:
                following = first + reader.line_num
                if following > number + 1:
                    self._check_quotes(number, cells)
                yield number, cells
                number = following
        except csv.Error as error:
            raise self._open_quote(number) from error

    def _reader(self, lines: Sequence[str] | Iterator[str]) -> Any:
        delimiter = self.separator or "\x1f"
        return csv.reader(
            (line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True
        )

    def _check_quotes(self, number: int, cells: list[str]) -> None:
        """A cell may hold a line break, but not what look like further rows."""
        for cell in cells:
            for line in cell.split("\n")[1:]:
                parts = line.split(self.separator) if self.separator else []
                if len(parts) >= max(2, len(cells)) and re.search(r"\d", line):
                    raise self._open_quote(number)

    def _open_quote(self, number: int) -> LrpinnError:
        return LrpinnError(
            f'{self.place}, row {number}: a quote (") opens here and takes in the rows below, or a '
            "cell is far too long. Close the quote or remove it."
        )


@dataclass(frozen=True)
class Sheet:
    """A sheet of a workbook, its rows all of one length."""

    place: str
    title: str
    cells: Sequence[list[str]]
    # Whether it has values of formulas that the workbook itself does not vouch for.
    stale: bool
    separator: str = "sheet"

    def top(self) -> Iterator[Row]:
        return islice(self.rows(1), SEARCH_ROWS)

    def rows(self, first: int) -> Iterator[Row]:
        width = max(map(len, self.cells), default=0)
        for number, cells in enumerate(islice(self.cells, first - 1, None), first):
            yield number, cells + [""] * (width - len(cells))


def text_readings(place: str, text: str) -> list[Text]:
    """Returns each way to split the text, in the order that settles a tie."""
    lines = text.rstrip("\x1a").split("\n")
    return [Text(place, lines, separator) for separator in ("", "\t", ";", ",", "|", " ")]


def workbook_sheets(place: str, data: bytes) -> list[Sheet]:
    """Returns the sheets that are not hidden."""
    import openpyxl  # Slow to import, and most tables are text.

    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that have no bearing on the values.
            warnings.simplefilter("ignore")
            written, computed = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
                for data_only in (False, True)
            )
            pending = _awaits_calculation(data)
            return [
                _sheet(f"{place}, sheet '{sheet.title}'", sheet, computed[sheet.title], pending)
                for sheet in written.worksheets
                if sheet.sheet_state == "visible"
            ]
    except Exception as error:  # A damaged workbook fails in zipfile, zlib, XML or openpyxl.
        raise LrpinnError(
            f"{place}: this is not a readable .xlsx workbook ({error}). Save it as .xlsx or .csv."
        ) from error


def cell_name(row: int, index: int) -> str:
    """Returns a name such as B4, for a row's number and a cell's index in it."""
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(index + 1)}{row}"


def _awaits_calculation(data: bytes) -> bool:
    """Whether the writer left the formulas to the reader. openpyxl would say so of every file."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [name for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name)]
        books = [ElementTree.fromstring(archive.read(name)) for name in parts]
    return any(
        settings.get("fullCalcOnLoad") in ("1", "true")
        or (settings.get("calcMode") == "manual" and settings.get("calcOnSave") in ("0", "false"))
        for book in books
        for settings in book.findall("{*}calcPr")
    )


def _sheet(place: str, written: Any, computed: Any, pending: bool) -> Sheet:
    # Some programs record too small a size, which would cut rows off.
    written.reset_dimensions()
    computed.reset_dimensions()
    values = list(written.iter_rows(values_only=True))
    rows = [[_cell_text(value) for value in row] for row in values]
    for array in (value for row in values for value in row if hasattr(value, "ref")):
        _mark_as_formulas(rows, array.ref)
    stale = False
    if any(cell.startswith("=") for row in rows for cell in row):
        # A formula that was never computed stays as it is, so that it cannot pass for a gap or 0.
        for row, results in zip(rows, computed.iter_rows(), strict=True):
            for index, result in enumerate(results):
                saved = result.value is not None or result.data_type == "str"
                if row[index].startswith("=") and (result.value if pending else saved):
                    stale |= pending and result.value != row[index]
                    row[index] = _cell_text(result.value)
    return Sheet(place, written.title, rows, stale)


def _mark_as_formulas(rows: list[list[str]], span: str) -> None:
    """Only the first cell of an array formula or a data table says that it is one."""
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(span)
    for row in rows[top - 1 : bottom]:
        row[left - 1 : right] = ["=..."] * len(row[left - 1 : right])


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        # Without a decimal mark, a true number says nothing about those typed as text.
        digits, _, exponent = f"{value:.16e}".partition("e")
        return f"{digits.replace('.', '')}e{int(exponent) - 16}" if exponent else digits
    return "" if value is None else str(value)


def _words(line: str) -> list[str]:
    if line.isascii() and '"' not in line:
        return line.split()
    return [quoted or bare for quoted, bare in _WORD.findall(line)]


def _header_words(line: str) -> list[str]:
    bare = _BRACKETS_OR_QUOTES.sub("", line)
    # Names that are parted by commas or semicolons are not also parted by spaces.
    if re.search(r"[^\d][,;]|[,;][^\d]", bare):
        return []
    words = [quoted or bare for quoted, bare in _WORD.findall(line)]
    if len(words) > 1 and is_comment(words[0]) and not words[0].strip("#%"):
        return [words[0] + words[1], *words[2:]]
    return words
