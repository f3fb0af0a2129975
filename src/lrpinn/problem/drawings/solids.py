"""Reads the triangles of STL, OBJ and STEP files."""

import io
import re

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.problem import limits
from lrpinn.problem.drawings.faces import obj_triangles
from lrpinn.tables.text import decode

# The most that two facets of a curved face may turn, in radians. A circle's area is then right to
# three parts in ten thousand.
_STEP_TURN = 0.08
_STEP_UNITS = {"INCH": "in", "FOOT": "ft", ".MILLI.": "mm", ".CENTI.": "cm", ".MICRO.": "um"}
_METRES = {"in": 0.0254, "ft": 0.3048, "mm": 1e-3, "cm": 1e-2, "um": 1e-6, "m": 1.0}
_VERTEX = re.compile(r"\svertex\s+([-+.\d]\S*)\s+(\S+)\s+(\S+)")
_DAMAGED = "it is cut short or damaged. Save it again."


def read_solid(data: bytes, kind: str) -> tuple[np.ndarray, tuple[str, float] | None]:
    """Returns (triangles, 3, 3), and the name and the metres of their unit if the file has one."""
    if kind in ("step", "stp"):
        unit = _step_unit(data)
        return _triangles(_faceted(data), "glb") / _METRES[unit], (unit, _METRES[unit])
    count = int.from_bytes(data[80:84], "little")
    if kind == "stl" and count and len(data) in range(84 + 50 * count, 134 + 50 * count):
        _check_count(count)
        return _triangles(data[: 84 + 50 * count], kind), None
    text = decode(data)
    if "\x00" in text:
        raise LrpinnError(_DAMAGED)
    # Some programs write the decimal mark of their locale.
    text = text.lower().replace(",", ".")
    _check_count(text.count("endfacet" if kind == "stl" else "\nf "))
    try:
        if kind == "obj":
            return _counted(obj_triangles(text)), None
        return _counted(np.array(_VERTEX.findall(text), float).reshape(-1, 3, 3)), None
    except (ValueError, IndexError):
        raise LrpinnError(_DAMAGED) from None


def _check_count(count: int) -> None:
    if count > limits.TRIANGLES:
        raise LrpinnError(
            f"it has {count:,} triangles, and the limit is {limits.TRIANGLES:,}. Save it coarser."
        )


def _triangles(data: bytes, kind: str) -> np.ndarray:
    import trimesh

    try:
        mesh = trimesh.load_mesh(io.BytesIO(data), kind, process=False, skip_materials=True)
        corners = np.array(mesh.vertices, float)[np.asarray(mesh.faces, int)]
    except Exception as error:  # a damaged file may raise anything
        raise LrpinnError(_DAMAGED) from error
    return _counted(corners)


def _counted(corners: np.ndarray) -> np.ndarray:
    if not len(corners):
        raise LrpinnError("it holds no triangles. Save the body as a solid.")
    _check_count(len(corners))
    return corners


def _faceted(data: bytes) -> bytes:
    """As glTF, in metres."""
    try:
        import cascadio
    except ImportError:
        raise LrpinnError(
            "reading STEP needs the extra 'step': pip install 'lrpinn[step]'. Or save it as STL."
        ) from None
    return cascadio.load(data, tol_linear=0.01, tol_angular=_STEP_TURN, tol_relative=True)


def _step_unit(data: bytes) -> str:
    """An inch is defined from the metre, so a file in inches names both."""
    lengths = b" ".join(re.findall(rb"=\s*\([^;]{0,200}LENGTH_UNIT[^;]{0,200}", data)).upper()
    return next((unit for word, unit in _STEP_UNITS.items() if word.encode() in lengths), "m")
