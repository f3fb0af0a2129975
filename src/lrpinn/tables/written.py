"""Tells the files of `writers.py` from others in the same formats."""

import csv
import html
import itertools
import mmap
import re
import zipfile
from pathlib import Path
from urllib.parse import unquote

_ROWS, _LONGEST_ROW = 100, 2**20


def written_columns(path: Path) -> list[str]:
    """Returns the names in a table or a mesh of numbers, or none if something else wrote it."""
    read = {".csv": _of_csv, ".npz": _of_npz}.get(path.suffix.lower(), _of_mesh)
    try:
        return read(path)
    except (ValueError, csv.Error, zipfile.BadZipFile):
        return []


def _of_csv(path: Path) -> list[str]:
    with path.open(encoding="utf-8", newline="") as file:
        lines = iter(lambda: file.readline(_LONGEST_ROW), "")
        header, *rows = itertools.islice(lines, _ROWS)
    cells = (cell for row in rows for cell in row.removesuffix("\n").split(","))
    # People and instruments write 20 and 0.10, where the writer has 20.0 and 0.1.
    if any(cell != repr(float(cell)) for cell in cells):
        return []
    return [name.removeprefix("'") for name in next(csv.reader([header]))]


def _of_npz(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        names = (name.removesuffix(".npy") for name in archive.namelist())
        return [name for name in names if not name.startswith("unit.")]


def _of_mesh(path: Path) -> list[str]:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if b" by meshio " not in content[:300] or re.search(rb"<CellData|\nCELL_DATA ", content):
            return []
        if (start := content.find(b"<PointData>")) >= 0:
            arrays = re.compile(rb' Name="([^"]*)"').findall(content, start)
            return [html.unescape(name.decode()) for name in arrays]
        return [unquote(name) for name in re.findall(rb"\n(\S+) 1 \d+ double\n", content)]
