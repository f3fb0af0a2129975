"""Reads a shape's file into the geometry that a definition holds from then on."""

import collections
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import suggestion
from lrpinn.expressions.units import Wanted, ratio
from lrpinn.geometry.drawn.drawing import packed
from lrpinn.geometry.drawn.edges import Edges
from lrpinn.geometry.drawn.tree import Facets
from lrpinn.problem import limits
from lrpinn.problem.drawings.dxf import Sketch
from lrpinn.problem.drawings.loops import Loops, Strokes, closed_loops
from lrpinn.problem.drawings.parts import ROUNDINGS, Parts
from lrpinn.problem.drawings.shells import closed_shells
from lrpinn.problem.drawings.solids import read_solid
from lrpinn.tables.points import read_points

_SOLIDS = ("stl", "obj", "step", "stp")
_OTHER_KINDS = {
    **dict.fromkeys(("dwg", "svg", "pdf", "ai"), "Save it as DXF."),
    **dict.fromkeys(("csv", "dat", "txt", "tsv", "xlsx"), "Write { polygon = { file = ... } }."),
}


def drawn_geometry(path: Path, entry: Mapping[str, Any], metres: float | None) -> dict[str, Any]:
    """`metres` are those in the unit of the coordinates, if they have one.

    In the result, `notes` are for `check` to show. `layers` and `parts` list what was taken
    together for want of a choice.
    """
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("dxf", *_SOLIDS):
        mend = _OTHER_KINDS.get(kind, "Save it as one of those.")
        raise LrpinnError(f"a drawing ends in .dxf, .stl, .obj or .step. {mend}")
    data = _bytes(path)
    if kind == "dxf":
        # Reading is slow, and counting the points is not.
        if data.count(b"\n 10\n") + data.count(b"\n 10\r") > 4 * limits.EDGES:
            raise LrpinnError(
                f"it has far more than the limit of {limits.EDGES:,} edges. Save only the outline."
            )
        try:
            return _of_sketch(Sketch(path), entry, metres)
        except (LrpinnError, MemoryError):
            raise
        except Exception as error:  # the library may raise anything at a damaged file
            raise LrpinnError(f"it is damaged ({error}). Open it, and save it again.") from error
    if "layer" in entry:
        raise LrpinnError("only a DXF file has layers. Choose a part by 'containing'.")
    corners, unit = read_solid(data, kind)
    factor = _factor(unit, metres)
    facets, parts = closed_shells(corners, entry.get("containing"), factor)
    return _geometry(facets, parts, entry, unit, factor, [f"took {len(corners):,} triangles"])


def tabled_geometry(
    path: Path, entry: Mapping[str, Any], names: Sequence[str], units: Mapping[str, Wanted] | None
) -> dict[str, Any]:
    """`names` are those of the first two coordinates, which may head the table's columns."""
    points = read_points(path, names, units)
    loops = polygon_loops(points)
    return _geometry(loops.edges, loops.parts, entry, None, 1, [f"took {len(points):,} vertices"])


def polygon_loops(points: np.ndarray) -> Loops:
    if len(points) > limits.EDGES:
        raise LrpinnError(f"it has {len(points):,} vertices, and the limit is {limits.EDGES:,}.")
    try:
        return closed_loops(Strokes.through(points), None, 1)
    except LrpinnError as error:
        cause = str(error).rpartition(". ")[0]
        error.args = (f"{cause}. List the vertices in order round the outline.",)
        raise


def _bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > limits.DRAWING_BYTES:
            raise LrpinnError(
                f"it is larger than the limit of {limits.DRAWING_BYTES:,} bytes. Save it coarser."
            )
        return path.read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise LrpinnError(f"cannot read it as {path} ({cause}). Check the path.") from None


def _factor(unit: tuple[str, float] | None, metres: float | None) -> float:
    return ratio(unit[1], metres) if unit and metres else 1.0


def _of_sketch(sketch: Sketch, entry: Mapping[str, Any], metres: float | None) -> dict[str, Any]:
    layers = sketch.layers
    if "layer" in entry and sketch.all_layers:
        layers = [one for one in sketch.all_layers if one.casefold() == entry["layer"].casefold()]
        if not layers:
            advice = suggestion(entry["layer"], sketch.all_layers, "layers with lines")
            raise LrpinnError(f"it has no lines on a layer '{entry['layer']}'. {advice}")
    if not layers:
        held = _counted(sketch.left) or "nothing"
        off = f" These layers are switched off: {_quoted(sketch.all_layers)}. Name one in 'layer'."
        raise LrpinnError(
            f"it shows no lines or curves, but holds {held}."
            + (off if sketch.all_layers else " Draw the outline in model space.")
        )
    strokes, taken, layers = sketch.strokes(offered := layers)
    factor = _factor(sketch.unit, metres)
    choice = f'Choose one of its layers, as in layer = "{layers[0]}": {_quoted(layers)}.'
    try:
        loops = closed_loops(strokes, entry.get("containing"), factor)
    except LrpinnError as error:
        error.args = (
            (f"{error} {choice.replace('Choose', 'Or choose')}",) if layers[1:] else error.args
        )
        raise
    if layers[1:] and "containing" not in entry and loops.parts.depths.max() > 1:
        raise LrpinnError(f"its loops lie three deep, as a part in a frame does. {choice}")
    others = [one for one in sketch.all_layers if one not in offered]
    left = [_counted(sketch.left), f"the lines on {_quoted(others)}" if others else ""]
    notes = [f"took {_counted(taken)}, on the layer{'s' * bool(layers[1:])} {_quoted(layers)}"]
    notes += [f"left {one}" for one in left if one]
    if loops.gap > 2 * ROUNDINGS[0] * np.ptp(loops.parts.high - loops.parts.low[0]):
        notes.append(f"closed gaps of up to {loops.gap * factor:.1g}")
    geometry = _geometry(loops.edges, loops.parts, entry, sketch.unit, factor, notes)
    return geometry | ({"layers": _quoted(layers)} if layers[1:] else {})


def _geometry(
    facets: Facets,
    parts: Parts,
    entry: Mapping[str, Any],
    unit: tuple[str, float] | None,
    factor: float,
    notes: list[str],
) -> dict[str, Any]:
    count, own = len(parts.outer), parts.owners
    if "containing" in entry:
        own = own[own == parts.holding(np.array([entry["containing"]]) / factor)]
    found = {"part": len(set(own.tolist()))}
    found["hole" if isinstance(facets, Edges) else "hollow"] = len(own) - found["part"]
    size = " by ".join(f"{one:.5g}" for one in np.ptp(facets.points, axis=0))
    notes.append(f"{_counted(found)}, {size} {unit[0] if unit else 'in no stated unit'}")
    if found["part"] < count:
        notes.append(f"left the other parts of the {count:,}")
    if facets.faceted.any():
        notes.append("its curves are faceted: every error estimate is for the faceted shape")
    geometry = {"data": packed(facets), "metres": unit and unit[1], "notes": notes}
    return geometry | ({"parts": parts.listing(factor)} if found["part"] > 1 else {})


def _counted(counts: Mapping[str, int]) -> str:
    return ", ".join(
        f"{count:,} {kind}{'s' * (count > 1)}"
        for kind, count in collections.Counter(counts).most_common()
        if count
    )


def _quoted(names: Sequence[str]) -> str:
    return ", ".join(f"'{name}'" for name in names[:40]) + " and more" * (len(names) > 40)
