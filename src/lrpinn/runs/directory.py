"""What every run directory has: a manifest that says what it holds, and one writer at a time."""

import dataclasses
import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief
from lrpinn.family.recipe import Recipe
from lrpinn.problem.labels import without_words
from lrpinn.runtime import locks
from lrpinn.runtime.atomic import PathLike, whole_file
from lrpinn.runtime.paths import local_path

FORMAT = 3
MANIFEST = "run.json"
# The start of the name of anything half written, here and in `whole_file`.
DRAFT = ".partial-"
# File managers leave these in any folder that they show.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")
# What runs of any kind write and delete in their directories.
_PARTS = re.compile(
    r"run\.json|(history|summary)\.csv|model|phase1|chunks|parts|(checkpoints|lessons|rounds)(-\d.*)?"
    rf"|({re.escape(DRAFT)}|{re.escape(locks.LOCK)}).*",
    re.IGNORECASE,
)
_MEND = "Choose another directory, or delete this one first."

Kind = Literal["phase1", "phase2", "solve"]
Manifest = dict[str, Any]


class DamagedRun(LrpinnError):
    """A file of a run is missing, or is not what was written."""

    def __init__(self, place: PathLike, cause: str) -> None:
        super().__init__(
            f"{place}: the run is damaged: {cause}. Restore it from a copy, or run it again into "
            "a new directory."
        )


def run_path(directory: PathLike) -> Path:
    name = os.fspath(directory) if isinstance(directory, str | os.PathLike) else None
    if not isinstance(name, str) or not name or "\0" in name:
        raise LrpinnError(f"expected the path of a run directory, not {brief(directory)}.")
    return local_path(name)


def run_kind(directory: PathLike) -> Kind:
    """Returns which command wrote a run, finished or not. Loads no JAX."""
    return read_manifest(run_path(directory))["kind"]


def digest(content: Any) -> str:
    """Returns the SHA-256 of JSON content, in which the order of keys counts."""
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def write_sealed(path: Path, content: dict[str, Any]) -> None:
    """Writes a JSON object with its own checksum."""
    sealed = content | {"checksum": digest(content)}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in sealed.items())
    with whole_file(path) as draft:
        draft.write_text("{\n  " + ",\n  ".join(lines) + "\n}\n", encoding="ascii")


def read_sealed(path: Path) -> dict[str, Any]:
    return _unsealed(path, _read_json(path))


def read_manifest(path: Path) -> Manifest:
    with _file_errors(path, "read"):
        if not path.is_dir():
            cause = "this is a file" if path.exists() else "there is no such directory"
            raise LrpinnError(
                f"{path}: {cause}. Name a directory that solve, phase1 or phase2 wrote."
            )
        if not (path / MANIFEST).exists():
            inside = sorted(str(found.parent) for found in path.glob(f"*/{MANIFEST}"))
            mend = f"Did you mean '{inside[0]}'?" if inside else "Name one that lrpinn wrote."
            raise LrpinnError(f"{path}: this is not a run directory: it has no {MANIFEST}. {mend}")
    content = _read_json(path / MANIFEST)
    # Before the checksum, which a later format may compute in another way.
    if isinstance(content.get("format"), int) and content["format"] > FORMAT:
        raise LrpinnError(
            f"{path}: the run has format {content['format']}, and this lrpinn reads only up to "
            f"format {FORMAT}. Upgrade lrpinn to open it."
        )
    return _unsealed(path / MANIFEST, content)


def write_manifest(path: Path, manifest: Manifest) -> None:
    if manifest["format"] == 1:
        manifest = manifest | {
            "recipe": {k: v for k, v in manifest["recipe"].items() if k != "teaching"}
        }
    write_sealed(path / MANIFEST, manifest)


def refuse_part_of_run(path: Path) -> None:
    """Refuses a place that a run around it has written or may yet write, also through links."""
    for place in (Path(os.path.abspath(path)), Path(os.path.realpath(path))):
        for part in (place, *place.parents):
            if _PARTS.fullmatch(part.name) and _is_run(part.parent):
                raise LrpinnError(
                    f"{path}: '{part.name}' belongs to the run in {part.parent}. Choose a name "
                    "outside it."
                )


def _is_run(folder: Path) -> bool:
    with suppress(LrpinnError):
        return {"format", "kind", "checksum"} <= _read_json(folder / MANIFEST).keys()
    return False


def refuse_other_kind(path: Path | None, kind: Kind) -> None:
    if path and os.path.exists(path / MANIFEST) and (found := run_kind(path)) != kind:
        raise LrpinnError(f"{path}: the directory holds a {found} run. {_MEND}")


def existing_run(path: Path, kind: Kind, identity: dict[str, Any]) -> Manifest | None:
    """Returns the manifest if `path` holds this very run, or None if it is free. Writes nothing.

    Raises:
        LrpinnError: If it holds anything else.
    """
    if not os.path.exists(path / MANIFEST):
        refuse_part_of_run(path)
    with _file_errors(path, "read"):
        if not path.exists():
            return None
        if not path.is_dir():
            raise LrpinnError(f"{path}: this is a file, not a directory. Choose another name.")
        names = sorted(
            name
            for name in os.listdir(path)
            if name not in _LITTER and not name.startswith((DRAFT, locks.LOCK))
        )
    if not names:
        return None
    if MANIFEST not in names:
        raise LrpinnError(
            f"{path}: the directory holds other files, such as '{names[0]}'. "
            "Choose a new or empty one."
        )
    refuse_other_kind(path, kind)
    manifest = read_manifest(path)
    # A field that recipes have gained since then has its default, as it does when a run is opened.
    # Format 1 has not been taught, and so serves whether or not teaching is allowed.
    if "recipe" in identity:
        teaching = {"teaching": identity["recipe"]["teaching"]}
        manifest["recipe"] = dataclasses.asdict(Recipe()) | teaching | manifest["recipe"]
    for name, wanted in identity.items():
        stored = manifest.get(name)
        if name == "problem":
            stored, wanted = without_words(stored or {}), without_words(wanted)
        if digest(stored) != digest(wanted):
            difference = _difference(name, stored, wanted)
            raise LrpinnError(f"{path}: the directory holds a different run: {difference}. {_MEND}")
    return manifest


def reword(path: Path, definition: dict[str, Any]) -> None:
    """Gives a run of this problem its present title and descriptions, if it can be written."""
    with suppress(LrpinnError, OSError):
        if read_manifest(path)["problem"] != definition:
            with sole_writer(path):
                for part in (path, path / "phase1"):
                    write_manifest(part, read_manifest(part) | {"problem": definition})


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Makes the directory and keeps other writers out."""
    with ExitStack() as stack:
        with _file_errors(path, "write"):
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locks.held(path))
        yield


def clear_drafts(path: Path) -> None:
    """Removes what a killed writer left half written. Needs the lock."""
    for draft in list(path.rglob(f"{DRAFT}*")):
        if draft.is_dir():
            shutil.rmtree(draft, ignore_errors=True)
        else:
            draft.unlink(missing_ok=True)


def _difference(name: str, stored: Any, wanted: Any) -> str:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in stored | wanted:
            if stored.get(key) != wanted.get(key):
                return _difference(f"{name}.{key}", stored.get(key), wanted.get(key))
        return f"its {name} is written in another order"
    if name.endswith("_checksum"):
        return f"it has other {name.removesuffix('_checksum').replace('_', ' ')}"
    return f"its {name} is {brief(stored)}, not {brief(wanted)}"


def _read_json(path: Path) -> dict[str, Any]:
    with _file_errors(path, "read"):
        try:
            content = json.loads(path.read_bytes())
        except FileNotFoundError:
            raise DamagedRun(path, "the file is missing") from None
        except ValueError:
            content = None
    if not isinstance(content, dict):
        raise DamagedRun(path, "the file is not the JSON that lrpinn writes")
    return content


def _unsealed(path: Path, content: dict[str, Any]) -> dict[str, Any]:
    if content.pop("checksum", None) != digest(content):
        raise DamagedRun(path, "the file does not match its checksum")
    return content


@contextmanager
def _file_errors(path: Path, verb: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LrpinnError(
            f"{path}: cannot {verb} here ({error.strerror or error}). Check the path and its "
            "permissions."
        ) from error
