"""Which row of a table is its header, and which column holds each name."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from lrpinn.tables.numbers import is_gap, is_number

# The number that an editor or a spreadsheet shows for a row, and its cells.
Row = tuple[int, list[str]]

# How far down the header is looked for.
SEARCH_ROWS = 1000

_WITH_UNIT = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\]|\{(.*)\})", re.DOTALL)
# Headings that were not parted, as in "t (s),T (K)": the first is no name with a long unit.
_SEVERAL = re.compile(r"[)\]}](?:\s*[,;|\t]|\s+\w+\s*[(\[{])")
# Cells such as #N/A, #DIV/0! and ##### are a spreadsheet's errors, not comments.
_COMMENT = re.compile(r"\s*(?!#N/A|#[A-Z/0]+[!?]|#{3,}$)(#+|%+|//)")
_JOINT = re.compile(r"(?<=[^\W_])[ _\-‐–]+(?=[^\W_])")
_GREEK = re.compile("[α-ω]")
_FOR_SIGMA = {"sig", "sd", "std", "stdev", "stddev", "err", "error", "unc", "uncertainty"}
_UNIT = (
    r"(?:[pnuµμmcdhkMG]?(?:m|s|g|K|N|Pa|J|W|V|A|Hz|mol|[lL]|bar|rad|Ω|S|T|M)|(?:°|º|deg ?)?[CF]"
    r"|°K?|℃|%|deg|sec|min|hr?|d|in|ft|psi|rpm|ppm|(?i:kelvin|celsius|(?:second|meter|metre)s?))"
    r"(?:\^?-?[1-4]|⁻?[¹²³])?"
)
_UNITS = re.compile(rf"\(.*\)|\[.*\]|-?|(?:1/)?{_UNIT}(?:[ /*·.]{_UNIT})*")


@dataclass(frozen=True)
class Header:
    """A row that may be the header."""

    row: int
    cells: list[str]
    # For each name found, the columns that may hold it. More than one is a mistake.
    columns: dict[str, list[int]]
    complete: bool
    # The first row below it with a number in one of those columns.
    first_data: list[str] | None = None

    @property
    def width(self) -> int:
        """The number of columns up to the last that has a name."""
        return max(i for i, cell in enumerate(self.cells) if cell.strip()) + 1

    @property
    def merit(self) -> tuple[bool, bool, int, bool]:
        fits = self.first_data is not None and len(self.first_data) >= self.width
        return self.complete, self.first_data is not None, len(self.columns), fits

    def wanted(self, cells: list[str]) -> list[str]:
        return [cells[i] for found in self.columns.values() for i in found if i < len(cells)]

    def is_unit_row(self, cells: list[str]) -> bool:
        wanted = self.wanted(cells)
        units = all(_UNITS.fullmatch(cell.strip()) for cell in wanted)
        return units and not all(map(is_gap, wanted)) and not any(map(is_number, cells))


def is_comment(cell: str) -> bool:
    return _COMMENT.match(cell) is not None


def unit_of(cell: str, name: str) -> str:
    """Returns the unit in brackets after `name` in a header's cell, if any."""
    label = _label(cell)
    return "" if label.casefold() == _plain(name).casefold() else _split_unit(label)[1]


def name_in(cell: str) -> str:
    """Returns a header's cell without its unit."""
    return _split_unit(_label(cell))[0]


def find_header(
    rows: Iterable[Row], required: Sequence[str], optional: Sequence[str]
) -> Header | None:
    """Returns the last row to name the columns before numbers begin, or else the nearest miss.

    A title may mention every name too, but it lies further from the numbers.
    """
    best = None
    for number, cells in rows:
        if not cells:
            continue
        comment = is_comment(cells[0])
        if best and best.complete and any(map(is_number, best.wanted(cells))) and not comment:
            return replace(best, first_data=cells)
        columns = _match(cells, [*required, *optional])
        if not columns:
            continue
        header = Header(number, cells, columns, all(name in columns for name in required))
        if best is None or (header.complete and not comment and not best.is_unit_row(cells)):
            best = header
        elif header.merit >= best.merit:
            # Of two rows that name as much, a real header outranks a remark below it.
            remark = comment and not is_comment(best.cells[0]) and len(cells) > len(best.cells)
            best = best if remark and best.complete else header
    return best


def near_misses(header: Header, names: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yields each cell that is not read but resembles a name that was not found, and that name."""
    read = {index for found in header.columns.values() for index in found}
    absent = {name: _words(name) for name in names if name not in header.columns}
    for index, cell in enumerate(header.cells):
        words = _words(_split_unit(_label(cell))[0][:200])
        if index in read or not words:
            continue
        spellings = {"".join(parts): name for name, parts in absent.items()}
        within = [name for name, parts in absent.items() if set(parts) <= set(words)]
        misspelt = difflib.get_close_matches("".join(words), spellings, n=1, cutoff=0.75)
        if close := within or [spellings[spelling] for spelling in misspelt]:
            yield cell.strip(), max(close, key=len)


def _words(label: str) -> list[str]:
    spelt = _GREEK.sub(lambda c: f" {unicodedata.name(c[0]).split()[-1]} ", label.casefold())
    words = re.findall(r"[^\W_]+", spelt.casefold())
    return ["sigma" if word in _FOR_SIGMA else word for word in words]


def _joined(label: str) -> str:
    return _JOINT.sub("", label)


def _match(cells: list[str], names: Sequence[str]) -> dict[str, list[int]]:
    """Matches exactly where it can, and only what is left regardless of case, then of joints."""
    labels = dict(enumerate(map(_label, cells)))
    columns: dict[str, list[int]] = {}
    for fold in (str, str.casefold, _joined, lambda label: _joined(label).casefold()):
        keys = {name: fold(_plain(name)) for name in names if name not in columns}
        for index, label in list(labels.items()):
            key = fold(label) if fold(label) in keys.values() else fold(_split_unit(label)[0])
            for name in keys:
                if keys[name] == key:
                    columns.setdefault(name, []).append(index)
                    labels.pop(index, None)
    return columns


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip(" \t\n\ufeff\u200b")


def _label(cell: str) -> str:
    """Drops a comment mark, and apostrophes that quote a name or mark it as text."""
    label = _plain(cell).lstrip("#% ")
    return label[1:].removesuffix("'") if label.startswith("'") else label


def _split_unit(label: str) -> tuple[str, str]:
    found = len(label) < 200 and not _SEVERAL.search(label) and _WITH_UNIT.fullmatch(label)
    return (found[1], found[2] or found[3] or found[4] or "") if found else (label, "")
