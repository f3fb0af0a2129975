"""Results as CSV, NPZ and VTK files.

A table arrives as blocks of rows. A block is one array for each name; the arrays are broadcast
against each other and flattened. Only one block is in memory at a time.
"""

import html
import re
import string
import tempfile
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO
from urllib.parse import quote

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.runtime.atomic import PathLike, check_output, whole_file

Blocks = Iterable[Sequence[np.ndarray]]

_ROWS_AT_ONCE = 2**15
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(r"\s*([-+=@']|[\d.(][-+\d\s.,:/%e)]*$|(true|false)$)|[\t\r]", re.IGNORECASE)
# By the dimension and the number of corners.
_CELLS = {(1, 2): "line", (2, 3): "triangle", (2, 4): "quad", (3, 4): "tetra", (3, 8): "hexahedron"}


def write_csv(path: PathLike, names: Sequence[str], blocks: Blocks) -> None:
    """Writes UTF-8 with commas. Numbers keep all their digits; booleans become 0 and 1."""
    _check_distinct(path, names)
    with whole_file(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(_text_cell, names)) + "\n")
        for block in blocks:
            columns = _columns(names, block)
            for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
                cells = [_cells(column[start : start + _ROWS_AT_ONCE]) for column in columns]
                file.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def write_npz(
    path: PathLike, names: Sequence[str], blocks: Blocks, units: Mapping[str, str] | None = None
) -> None:
    """Writes one flat array for each name, for `numpy.load`. The unit of x is "unit.x"."""
    _check_distinct(path, names)
    with whole_file(path) as draft, ExitStack() as stack:
        # An archive takes one array at a time, length first, so the columns wait on disk. They
        # wait beside the output because the system's temporary folder may be held in memory.
        spools = [stack.enter_context(tempfile.TemporaryFile(dir=draft.parent)) for _ in names]
        pieces: list[list[tuple[np.dtype, int]]] = [[] for _ in names]
        for block in blocks:
            for column, spool, piece in zip(_columns(names, block), spools, pieces, strict=True):
                spool.write(column.tobytes())
                piece.append((column.dtype, len(column)))
        with zipfile.ZipFile(draft, "w") as archive:
            for name, spool, piece in zip(names, spools, pieces, strict=True):
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    _join_pieces(spool, piece, member)
            for name, unit in (units or {}).items():
                with archive.open(f"unit.{name}.npy", "w") as member:
                    np.save(member, np.array(unit))


def write_vtk(
    path: PathLike,
    points: np.ndarray,
    data: Mapping[str, np.ndarray],
    cells: Sequence[np.ndarray] = (),
) -> None:
    """Writes values at `points`, of shape (n, 1 to 3), as .vtu or legacy .vtk.

    `cells` are tables of the points' numbers. Without any, each point stands alone.
    """
    import meshio  # Slow to import, and most commands do not need it.

    check_output(path, (".vtu", ".vtk"))
    count, dimensions = np.shape(points)
    if not 1 <= dimensions <= 3 or count == 0:
        raise LrpinnError(
            f"{path}: VTK needs points with one to three coordinates, and there are {count} "
            f"with {dimensions}. Write .csv or .npz instead."
        )
    legacy = Path(path).suffix.lower() == ".vtk"
    joined: list = [(_CELLS[dimensions, one.shape[1]], one) for one in cells]
    mesh = meshio.Mesh(
        np.pad(np.asarray(points, float), [(0, 0), (0, 3 - dimensions)]),
        joined or [("vertex", np.arange(count)[:, None])],
        {_vtk_name(name, legacy): np.asarray(data[name], float).reshape(count) for name in data},
    )
    with whole_file(path) as draft:
        # Version 4.2 is the legacy format that every release of ParaView opens.
        meshio.write(draft, mesh, file_format="vtk42" if legacy else "vtu")


def _check_distinct(path: PathLike, names: Sequence[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise LrpinnError(f"{path}: two columns would be called '{name}'. Ask for it once.")


def _columns(names: Sequence[str], block: Sequence[np.ndarray]) -> list[np.ndarray]:
    if len(block) != len(names):
        raise ValueError(f"A block has {len(block)} columns for {len(names)} names.")
    columns = (column.ravel() for column in np.broadcast_arrays(*block))
    return [column.astype(str) if column.dtype.kind in "OS" else column for column in columns]


def _cells(column: np.ndarray) -> list[str]:
    # Printing is the slow part, and parameters and grid coordinates repeat a few values.
    distinct, index = np.unique(column, return_inverse=True)
    if column.dtype.kind == "U":
        cells = map(_text_cell, distinct.tolist())
    elif column.dtype.kind in "biu":
        cells = map("{:d}".format, distinct.tolist())
    else:
        cells = map("{:.9g}".format if column.itemsize <= 4 else repr, distinct.tolist())
    return np.array(list(cells), object)[index].tolist()


def _text_cell(text: str) -> str:
    if _NOT_TEXT.match(text):
        text = "'" + text
    if not text or re.search(r'[",;\t\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def _join_pieces(spool: IO[bytes], pieces: list[tuple[np.dtype, int]], member: IO[bytes]) -> None:
    """Copies a spooled column as one .npy array, in a type that holds every piece."""
    common = np.result_type(*{dtype for dtype, _ in pieces} or {np.dtype(float)})
    shape = (sum(count for _, count in pieces),)
    header = {"descr": common.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(member, header)
    spool.seek(0)
    for dtype, count in pieces:
        piece = np.frombuffer(spool.read(count * dtype.itemsize), dtype)
        member.write(piece.astype(common, copy=False).tobytes())


def _vtk_name(name: str, legacy: bool) -> str:
    """Escapes a name in the way that VTK's readers undo. meshio writes names as they come."""
    if legacy:
        return quote(name, safe=re.sub('["%]', "", string.punctuation))
    return html.escape(name).encode("ascii", "xmlcharrefreplace").decode()
