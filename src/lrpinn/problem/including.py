"""Takes constants, units and descriptions from other files."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief, nearest
from lrpinn.expressions.tokens import NAME, canonical
from lrpinn.problem.labels import names_for
from lrpinn.problem.syntax import read_text, read_toml
from lrpinn.runtime.paths import local_path

_FOLDER = Path(__file__).parent / "included"
_MOST_FILES = 100
_TAKEN = ("constants", "units", "about")
_OWN = ("fields", "domain", "parameters", "unknowns", "shapes", "outputs")
_IN_A_PLANE: dict = {"fields": ("u", "v"), "domain": ("x", "y")}
# What each built-in file needs, besides E and nu.
BUILT_IN: dict[str, dict[str, tuple[str, ...]]] = {
    "plane_stress": _IN_A_PLANE,
    "plane_strain": _IN_A_PLANE,
    "elasticity": {"fields": ("u", "v", "w"), "domain": ("x", "y", "z")},
}

Data = dict[str, Any]


def with_included(data: Data, folder: Path, tidied: Callable[[Mapping], Data]) -> Data:
    """Returns a problem's keys with what it includes under its own.

    `tidied` checks the keys of a file, and makes each of them a table or a list.
    """
    read: list[Path] = []
    taken = _gathered(data["include"], folder, tidied, (), read)
    words = _words(data.values())
    # An output may not hide a constant that is in use.
    own = {canonical(name) for key in _OWN for name in data[key]}
    own -= set(map(canonical, data["outputs"])) & _words([list(data["outputs"].values())])
    constants = _under(data["constants"], taken["constants"], own)
    words |= _words(constants.values())
    merged = data | {
        "constants": {
            name: value
            for name, value in constants.items()
            if canonical(name) in words or not isinstance(value, list | Mapping)
        }
    }
    for key in ("units", "about"):
        known = {
            name: text
            for name, text in taken[key].items()
            if canonical(name) in names_for(merged, key)
        }
        merged[key] = _under(data[key], known)
    for name in (path.stem for path in read if path.parent == _FOLDER):
        _check_needs(merged, name)
    return merged


def _under(own: Data, taken: Data, hidden: Iterable[str] = ()) -> Data:
    hidden = {*hidden, *map(canonical, own)}
    return own | {name: value for name, value in taken.items() if canonical(name) not in hidden}


def _words(entries: Iterable[Any]) -> set[str]:
    """Every name that the entries may use."""
    return set(
        map(canonical, NAME.findall(repr(list(entries)).replace("\\n", " ").replace("\\t", " ")))
    )


def _gathered(
    names: list[str],
    folder: Path,
    tidied: Callable[[Mapping], Data],
    within: tuple[Path, ...],
    read: list[Path],
) -> dict[str, Data]:
    """A later file goes before an earlier one, and each before those that it includes."""
    taken: dict[str, Data] = {key: {} for key in _TAKEN}
    for name in names:
        path = _path(name, folder)
        if path.resolve() in within:
            raise LrpinnError(f"include: {path} includes itself. Remove it from one of the lists.")
        read.append(path)
        if len(read) > _MOST_FILES:
            raise LrpinnError(f"include: the files pass the limit of {_MOST_FILES}.")
        content = read_toml(read_text(path), str(path))
        try:
            data = tidied(content)
        except LrpinnError as error:
            raise LrpinnError(f"include: {path}, {error}") from None
        for entry in data["constants"].values():
            if isinstance(entry, dict) and isinstance(entry.get("file"), str):
                entry["file"] = str(path.parent.absolute() / local_path(entry["file"]))
        inner = _gathered(data["include"], path.parent, tidied, (*within, path.resolve()), read)
        taken = {key: _under(_under(data[key], inner[key]), taken[key]) for key in _TAKEN}
    return taken


def _path(name: str, folder: Path) -> Path:
    path = _FOLDER / f"{name}.toml" if name in BUILT_IN else folder / local_path(name)
    if os.path.isfile(path):
        return path
    match = nearest(name, [*BUILT_IN, *(file.name for file in folder.glob("*.toml"))])
    raise LrpinnError(
        f"include: there is no file {brief(name)}, and built in are {', '.join(BUILT_IN)}. "
        + (f"Did you mean '{match}'?" if match else "A path starts from the including file.")
    )


def _check_needs(data: Data, name: str) -> None:
    for key, needed in BUILT_IN[name].items():
        if not set(needed) <= set(data[key]):
            kind = "fields" if key == "fields" else "coordinates"
            raise LrpinnError(
                f"include: {name} is written in the {kind} {', '.join(needed)}. Use those names."
            )
    for needed_name in sorted({"E", "nu"} - names_for(data, "units").keys()):
        raise LrpinnError(
            f"include: {name} needs Young's modulus E and Poisson's ratio nu. Add {needed_name} "
            "to [constants] or [parameters]."
        )
