"""The entries of [shapes] that are no formula, and the files that they name."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief
from lrpinn.expressions.units import NO_UNIT, Wanted, read_unit
from lrpinn.problem.drawings.files import drawn_geometry, tabled_geometry
from lrpinn.problem.labels import labels
from lrpinn.problem.orders import is_named_like_time
from lrpinn.problem.units import measures_of
from lrpinn.runtime.paths import local_path

# The range of a coordinate that is written as "region".
REGION = ["region", "region"]
PLACING = ("scale", "rotate", "shift")
KEYS = ("polygon", "file", "layer", "containing", *PLACING)
_SPELT_VERTICES = 40


@contextlib.contextmanager
def named(place: str) -> Iterator[None]:
    """Starts the message with the place, and keeps the kind of the error."""
    try:
        yield
    except LrpinnError as error:
        error.args = (f"{place}: {error}",)
        raise


def drawn_axes(space: Sequence[str], count: int) -> Sequence[str]:
    """The coordinates that a drawing lies in, even before it is known which of them is time."""
    others = [name for name in space if not is_named_like_time(name)]
    return (others if len(others) >= count else space)[:count]


def metres_in(definition: Mapping[str, Any], name: str) -> float | None:
    """Those in a coordinate's unit, if that is a length."""
    measures = measures_of(definition) if "units" in definition else None
    unit = measures.unit(name) if measures else NO_UNIT
    return unit.factor if unit.dimension == read_unit("m").dimension else None


def read_files(definition: dict[str, Any], folder: Path) -> None:
    """Gives each shape that names a file its geometry, unless it has it from a run."""
    names = drawn_axes(list(definition["domain"]), 2)
    for name, entry in definition.get("shapes", {}).items():
        if not (file := file_of(entry)) or "geometry" in entry:
            continue
        with named(f"shape '{name}', {file}"):
            path = folder / local_path(file)
            if "polygon" in entry:
                units = labels(definition, "units")
                wanted = {one: Wanted(units[one]) for one in names if one in units}
                entry["geometry"] = tabled_geometry(path, entry, names, wanted or None)
            else:
                entry["geometry"] = drawn_geometry(path, entry, metres_in(definition, names[0]))


def file_of(entry: str | Mapping[str, Any]) -> str | None:
    own = entry if isinstance(entry, str) else entry.get("polygon", entry)
    return own.get("file") if isinstance(own, Mapping) else None


def checked_entry(
    entry: Mapping[str, Any], place: str, scalar: Callable[[Any, str], float | str]
) -> dict[str, Any]:
    """All but the vertices of a polygon that is typed out."""
    found: dict[str, Any] = {}
    source = entry.get("polygon", entry)
    if isinstance(source, Mapping):
        file = source.get("file")
        if (
            not isinstance(file, str | Path)
            or not str(file)
            or (source is not entry and len(source) > 1)
        ):
            raise LrpinnError(
                f'{place}: expected {{ file = "part.dxf" }} or '
                f'{{ polygon = {{ file = "wing.dat" }} }}, not {brief(entry)}.'
            )
        found = {"file": str(file)} if source is entry else {"polygon": {"file": str(file)}}
    for key in ("file", "layer", "containing"):
        if key in entry and "polygon" in entry:
            raise LrpinnError(f"{place}: a polygon takes no '{key}' beside it. Remove one of them.")
    if "layer" in entry:
        if isinstance(entry["layer"], bool) or not isinstance(entry["layer"], str | int):
            raise LrpinnError(
                f"{place}: 'layer' takes one name in quotes. For two layers, make a shape of each."
            )
        found["layer"] = str(entry["layer"]).strip()
    for key in ("containing", "shift"):
        if key in entry:
            items = entry[key] if isinstance(entry[key], list | tuple | np.ndarray) else ()
            found[key] = [scalar(item, f"{place}, {key}") for item in items]
            texts = key == "containing" and any(isinstance(one, str) for one in found[key])
            if len(items) not in (2, 3) or texts:
                raise LrpinnError(
                    f"{place}: '{key}' takes a number for each axis, as in {key} = [4, 6], not "
                    f"{brief(entry[key])}."
                )
    found |= {key: scalar(entry[key], f"{place}, {key}") for key in PLACING[:2] if key in entry}
    if stored := entry.get("geometry"):
        if not isinstance(stored, Mapping) or not isinstance(stored.get("data"), str):
            raise LrpinnError(f"{place}: its stored geometry is damaged. Remove 'geometry'.")
        found["geometry"] = dict(stored)
    return found


def texts_of(entry: str | Mapping[str, Any]) -> list[float | str]:
    """All that may name a constant."""
    if isinstance(entry, str):
        return [entry]
    vertices = entry["polygon"] if isinstance(entry.get("polygon"), list) else []
    texts = [item for vertex in vertices for item in vertex if isinstance(item, str)]
    return [*texts, entry.get("scale", 1), entry.get("rotate", 0), *entry.get("shift", ())]


def spelt_shape(entry: str | Mapping[str, Any]) -> str:
    """For people, and so without its geometry."""

    def spelt(value: Any) -> str:
        if isinstance(value, list):
            return f"({', '.join(map(spelt, value))})"
        return value if isinstance(value, str) else repr(value).removesuffix(".0")

    if isinstance(entry, str):
        return entry
    if file := file_of(entry):
        source = f"polygon from {file}" if "polygon" in entry else file
    elif len(vertices := entry["polygon"]) > _SPELT_VERTICES:
        source = f"polygon of {len(vertices):,} vertices"
    else:
        source = f"polygon {' '.join(map(spelt, vertices))}"
    return ", ".join([source, *(f"{key} {spelt(entry[key])}" for key in KEYS[2:] if key in entry)])


def notes_of(entry: str | Mapping[str, Any]) -> list[str]:
    """What was taken from a shape's file, and what was left."""
    return [] if isinstance(entry, str) else entry.get("geometry", {}).get("notes", [])
