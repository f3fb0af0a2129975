"""Reads the lines and curves of a DXF drawing, layer by layer."""

import collections
import contextlib
import io
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from lrpinn.expressions.errors import LrpinnError
from lrpinn.problem import limits
from lrpinn.problem.drawings.loops import Strokes

# By $INSUNITS: the name and the metres.
_UNITS = {
    1: ("in", 0.0254),
    2: ("ft", 0.3048),
    3: ("mi", 1609.344),
    4: ("mm", 1e-3),
    5: ("cm", 1e-2),
    6: ("m", 1.0),
    7: ("km", 1e3),
    8: ("microinch", 2.54e-8),
    9: ("mil", 2.54e-5),
    10: ("yd", 0.9144),
    11: ("angstrom", 1e-10),
    12: ("nm", 1e-9),
    13: ("um", 1e-6),
    14: ("dm", 0.1),
    15: ("dam", 10.0),
    16: ("hm", 100.0),
    21: ("US survey ft", 1200 / 3937),
}
_CURVES = ("LINE", "ARC", "CIRCLE", "LWPOLYLINE", "POLYLINE", "ELLIPSE", "SPLINE")
_WORDS = {"LWPOLYLINE": "polyline", "MTEXT": "text", "ATTRIB": "text", "HATCH": "hatching"}
# The line types of axes, hidden edges and other marks.
_BROKEN = re.compile("CENT|DASH|HIDDEN|PHANTOM|DOT|DIVIDE|BORDER|ACAD_ISO", re.IGNORECASE)
# How far arcs may stray from a spline or an ellipse, as a share of its size.
_STRAYING = 1e-6
_DEEPEST_BLOCK = 50
_TILTED = "a {} in it leaves the plane of x and y. Save a flat view of the part, seen along z."


class Sketch:
    """The curves of a drawing.

    Attributes:
        layers: Those that hold curves and are switched on.
        left: How many things of each kind are no curve.
    """

    def __init__(self, path: Path):
        document = _opened(path)
        self.unit = _UNITS.get(document.header.get("$INSUNITS", 0))
        self.left: collections.Counter[str] = collections.Counter()
        self._styles = {layer.dxf.name.casefold(): layer for layer in document.layers}
        self._seen = 0
        # Each with its layer, and whether its line is broken.
        self._curves = list(self._walk(document.modelspace(), "0", "", 0))
        self.all_layers = list({name.casefold(): name for _, name, _ in self._curves}.values())
        self.layers = list(filter(self._is_shown, self.all_layers))

    def _is_shown(self, layer: str) -> bool:
        """Defpoints holds guides, and is never printed."""
        style = self._styles.get(layer.casefold())
        is_on = style is None or (style.is_on() and not style.is_frozen())
        return is_on and layer.casefold() != "defpoints"

    def _walk(self, entities: Iterable, layer: str, style: str, depth: int) -> Iterator[tuple]:
        """What a block has on layer 0 lies on the layer of the place where it is put.

        So does all of it, if that layer is frozen.
        """
        outer = self._styles.get(layer.casefold())
        is_frozen = depth > 0 and outer is not None and outer.is_frozen()
        for entity in entities:
            kind, self._seen = entity.dxftype(), self._seen + 1
            if self._seen > 2 * limits.EDGES or depth > _DEEPEST_BLOCK:
                raise LrpinnError(
                    f"with its blocks written out, it passes the limit of {limits.EDGES:,} edges. "
                    "Save only the part's outline."
                )
            is_mesh = kind == "POLYLINE" and not (entity.is_2d_polyline or entity.is_3d_polyline)
            if kind not in (*_CURVES, "INSERT") or is_mesh or entity.dxf.invisible:
                self.left["mesh" if is_mesh else _WORDS.get(kind, kind.lower())] += 1
                continue
            own = layer if entity.dxf.layer == "0" or is_frozen else entity.dxf.layer
            line = entity.dxf.linetype
            if line.upper() == "BYLAYER" and own.casefold() in self._styles:
                line = self._styles[own.casefold()].dxf.linetype
            line = style if line.upper() == "BYBLOCK" else line
            if kind != "INSERT":
                yield entity, own, bool(_BROKEN.search(line))
                continue
            self.left["external reference"] += entity.is_xref()
            for one in entity.multi_insert() if entity.mcount > 1 else [entity]:
                inner = one.virtual_entities(skipped_entity_callback=_refuse_curve)
                self._seen += 1
                yield from self._walk(inner, own, line, depth + 1)

    def strokes(self, layers: list[str]) -> tuple[Strokes, collections.Counter, list[str]]:
        """Also returns how many curves of each kind were taken, and from which layers."""
        wanted = {name.casefold() for name in layers}
        chosen = [one for one in self._curves if one[1].casefold() in wanted]
        solid = [one for one in chosen if not one[2]] or chosen
        self.left["dashed line"] = len(chosen) - len(solid)
        pieces, count = [Strokes(np.zeros(0, complex), np.zeros(0, complex), np.zeros(0))], 0
        kinds: collections.Counter[str] = collections.Counter()
        for entity, _, _ in solid:
            if _is_collapsed(found := _strokes(entity)):
                self.left["flat loop"] += 1
                continue
            pieces.append(found)
            kinds[_WORDS.get(entity.dxftype(), entity.dxftype().lower())] += 1
            if (count := count + len(found.starts)) > limits.EDGES:
                raise LrpinnError(
                    f"it has more than the limit of {limits.EDGES:,} edges. Save it coarser."
                )
        used = {layer.casefold() for _, layer, _ in solid}
        return (
            Strokes(*map(np.concatenate, zip(*pieces, strict=True))),
            kinds,
            [name for name in layers if name.casefold() in used],
        )


def _is_collapsed(strokes: Strokes) -> bool:
    """Whether a loop only goes along a line and back, as specks in a traced picture do."""
    if len(strokes.starts) < 2 or strokes.starts[0] != strokes.ends[-1] or strokes.bulges.any():
        return False
    offsets = strokes.ends - strokes.starts[0]
    return not (offsets * offsets[np.abs(offsets).argmax()].conjugate()).imag.any()


def _refuse_curve(entity: Any, reason: str) -> None:
    if entity.dxftype() in (*_CURVES, "INSERT"):
        raise LrpinnError(f"a block in it cannot be placed ({reason}). Explode the block.")


def _opened(path: Path) -> Any:
    import ezdxf
    from ezdxf import recover

    # Or else Python would print the library's remarks, for want of any handler.
    if not (logger := logging.getLogger("ezdxf")).handlers:
        logger.addHandler(logging.NullHandler())
    data = path.read_bytes()
    if re.search(rb"SECTION[ \t]+\r?\n", data[:2000]):
        # Some programs pad every line, and a padded name passes for that of an unknown thing.
        data = b"\n".join(line.rstrip() for line in data.split(b"\n"))
    else:
        with contextlib.suppress(Exception):  # a damaged file may raise anything
            return ezdxf.readfile(path)
    if b"EOF" not in data[-200:]:
        raise LrpinnError("it is cut short, or is no DXF file. Save it again.")
    # Some programs write splines without the marks that the format asks for.
    bare = rb"(\n *0\r?\nSPLINE\r?\n)((?: *(?:5|6|8|62)\r?\n.*\n)*+)(?! *(?:10[02]|330)\r?\n)"
    data, count = re.subn(bare, rb"\g<1>100\nAcDbEntity\n\g<2>100\nAcDbSpline\n", data)
    if count:
        data = re.sub(rb"\nAC100\d", b"\nAC1015", data, count=1)
    return recover.read(io.BytesIO(data))[0]


def _strokes(entity: Any) -> Strokes:
    kind, given = entity.dxftype(), entity.dxf
    if kind == "LINE":
        return _chain(_flat([given.start.xyz, given.end.xyz], "line"), np.zeros(2), False)
    if kind == "SPLINE":
        if entity.closed and not entity.control_point_count():
            return _closed_spline(_flat(list(entity.fit_points), "spline"))
        return _spline(entity.construction_tool())
    if kind == "POLYLINE" and entity.is_3d_polyline:
        points = _flat([one.xyz for one in entity.points()], "polyline")
        return _chain(points, np.zeros(len(points)), entity.is_closed)
    x, y, z = given.extrusion.xyz
    if np.hypot(x, y) > 1e-6 * abs(z):
        raise LrpinnError(_TILTED.format(_WORDS.get(kind, kind.lower())))
    if kind == "ELLIPSE":
        centre, major, minor = (
            complex(*one.xyz[:2]) for one in (given.center, given.major_axis, entity.minor_axis)
        )
        angles = given.start_param + _sweep(given.start_param, given.end_param) * np.linspace(
            0, 1, 9
        )
        return _fitted(lambda at: centre + major * np.cos(at) + minor * np.sin(at), angles)
    if kind in ("ARC", "CIRCLE"):
        first, last = np.radians(
            [given.start_angle, given.end_angle] if kind == "ARC" else [0, 360]
        )
        sweep = _sweep(first, last)
        points = abs(given.radius) * np.exp(1j * (first + sweep * np.linspace(0, 1, 3)))
        found = _chain(
            complex(*given.center.xyz[:2]) + points, np.full(3, np.tan(sweep / 8)), False
        )
    else:
        # A smoothed polyline also lists the frame that it was fitted to.
        rows = (
            entity.get_points("xyb")
            if kind == "LWPOLYLINE"
            else [
                (*v.dxf.location.xyz[:2], v.dxf.bulge)
                for v in entity.vertices
                if not v.dxf.flags & 16
            ]
        )
        table = np.reshape(rows, (-1, 3))
        found = _chain(table[:, :2] @ [1, 1j], table[:, 2], entity.is_closed)
    # These are drawn in their own plane, whose x points the other way if it is seen from below.
    return found if z > 0 else Strokes(-found.starts.conj(), -found.ends.conj(), -found.bulges)


def _sweep(first: float, last: float) -> float:
    """Ends that differ by a whole turn, within rounding, make a whole turn."""
    sweep = (last - first) % (2 * np.pi)
    return 2 * np.pi if sweep < 1e-4 and abs(last - first) > 1 else sweep


def _flat(rows: Any, kind: str) -> np.ndarray:
    points = np.reshape(rows, (-1, 3))
    if points[:, 2].any() and np.ptp(points[:, 2]) > 1e-2 * np.ptp(points, axis=0).max():
        raise LrpinnError(_TILTED.format(kind))
    return points[:, 0] + 1j * points[:, 1]


def _chain(points: np.ndarray, bulges: np.ndarray, closed: bool) -> Strokes:
    ends = np.append(points[1:], points[: int(closed)])
    return Strokes(points[: len(ends)], ends, bulges[: len(ends)])


def _spline(curve: Any) -> Strokes:
    points, knots = (
        _flat([one.xyz for one in curve.control_points], "spline"),
        np.array(curve.knots()),
    )
    weights = np.array(curve.weights() or np.ones(len(points)))
    above, below = (
        scipy.interpolate.BSpline(knots, one, curve.degree) for one in (weights * points, weights)
    )
    return _fitted(
        lambda at: above(at) / below(at), np.unique(knots[curve.degree : len(points) + 1])
    )


def _closed_spline(points: np.ndarray) -> Strokes:
    """The periodic cubic through the points. ezdxf would leave it open."""
    points = points[points != np.roll(points, 1)]
    points = np.append(points, points[0])
    places = np.append(0, np.abs(np.diff(points)).cumsum())
    return _fitted(scipy.interpolate.CubicSpline(places, points, bc_type="periodic"), places)


def _fitted(curve: Callable[[np.ndarray], np.ndarray], places: np.ndarray) -> Strokes:
    """Arcs through three points of a curve each, halved until they follow it in between."""
    spans = np.column_stack([places[:-1], places[1:]])
    shares, found, size = np.linspace(0, 1, 7), [], 0.0
    for halving in range(20):
        points = curve(np.outer(spans[:, 0], 1 - shares) + np.outer(spans[:, 1], shares))
        size = size or np.ptp(points.real) + np.ptp(points.imag)
        before, after = points[:, 1:-1] - points[:, :1], points[:, -1:] - points[:, 1:-1]
        halves, chords = np.angle(after * before.conj()), np.abs(points[:, -1] - points[:, 0])
        strays = (np.abs(halves - halves[:, [2]]) * np.abs(before * after)).max(axis=1)
        done = (strays <= _STRAYING * size * chords) & (np.abs(halves[:, 2]) < 1)
        done |= (np.abs(before).max(axis=1) < 20 * _STRAYING * size) | (halving == 19)
        done |= len(spans) > limits.EDGES
        bulges = np.tan(halves[:, 2].clip(-1, 1) / 2) * (np.abs(halves[:, 2]) > 1e-10)
        found.append(Strokes(points[:, 0], points[:, -1], bulges).only(done))
        middles = (spans := spans[~done]).mean(axis=1)
        spans = np.column_stack([np.append(spans[:, 0], middles), np.append(middles, spans[:, 1])])
        if not len(spans):
            break
    return Strokes(*map(np.concatenate, zip(*found, strict=True)))
