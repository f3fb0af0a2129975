"""Named arrays in a directory that appears whole or not at all, and proves itself whole."""

import hashlib
import json
import os
import re
import secrets
import shutil
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.runs.directory import DRAFT, DamagedRun, read_sealed, write_sealed

Arrays = dict[str, np.ndarray]

_CONTENTS, _ARRAYS, _PLAIN = "contents.json", "arrays", "arrays.npz"
_BYTES_OF_METADATA, _BYTES_FOR_EACH_ARRAY = 2**17, 2**13


def save_bundle(path: Path, arrays: Mapping[str, np.ndarray], plain: bool = False) -> None:
    """Writes the directory `path`, which must not exist.

    It holds an Orbax checkpoint, or if `plain` one file of NumPy's, which needs no JAX.
    """
    draft = _draft_beside(path)
    # Orbax refuses arrays of no size, so their shapes stand in for them.
    empty = {name: [a.dtype.str, a.shape] for name, a in arrays.items() if not a.size}
    try:
        draft.mkdir(parents=True)
        filled: dict = {name: array for name, array in arrays.items() if name not in empty}
        if plain:
            np.savez(draft / _PLAIN, **filled)
        else:
            _try_for_room(draft / _ARRAYS, arrays)
            with _checkpointer() as checkpointer:
                checkpointer.save((draft / _ARRAYS).resolve(), filled)
        files = {}
        for file in sorted(file for file in draft.rglob("*") if file.is_file()):
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())
            files[file.relative_to(draft).as_posix()] = _checksum(file)
        write_sealed(draft / _CONTENTS, {"names": list(arrays), "empty": empty, "files": files})
        draft.rename(path)
    except (OSError, ValueError) as error:  # TensorStore reports a full disk as a ValueError.
        cause = getattr(error, "strerror", None) or str(error).partition(" [")[0]
        if code := re.search(r"os_error_code='(\d+)'", str(error)):
            cause = os.strerror(int(code[1]))
        raise LrpinnError(
            f"{path}: cannot save ({cause}). Make room on the disk or mend the permissions; the "
            "same command then resumes."
        ) from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _try_for_room(file: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """On a full disk each of Orbax's threads prints a traceback, some after the save has ended."""
    with file.open("wb") as stream:
        for array in arrays.values():
            stream.write(array.tobytes())
        stream.write(os.urandom(_BYTES_OF_METADATA + _BYTES_FOR_EACH_ARRAY * len(arrays)))
    file.unlink()


def load_bundle(path: Path) -> Arrays:
    contents = read_sealed(path / _CONTENTS)
    for name, checksum in contents["files"].items():
        try:
            found = _checksum(path / name)
        except OSError as error:
            raise DamagedRun(path / name, f"the file cannot be read ({error.strerror})") from None
        if found != checksum:
            raise DamagedRun(path / name, "the file does not match its checksum")
    filled = [name for name in contents["names"] if name not in contents["empty"]]
    if _PLAIN in contents["files"]:
        with np.load(path / _PLAIN) as stored:
            arrays = dict(stored)
    else:
        arrays = _restore((path / _ARRAYS).resolve(), filled)
    arrays |= {name: np.zeros(shape, kind) for name, (kind, shape) in contents["empty"].items()}
    return {name: np.asarray(arrays[name]) for name in contents["names"]}


def discard(path: Path) -> None:
    """Removes a directory. It is renamed first, so that a kill leaves no half of it in place."""
    if path.exists():
        shutil.rmtree(path.rename(_draft_beside(path)), ignore_errors=True)


def numbered(folder: Path) -> dict[int, Path]:
    """Returns the bundles in a folder whose names are numbers, in order."""
    found = (path for path in folder.glob("*") if path.name.isdecimal())
    return dict(sorted((int(path.name), path) for path in found))


def checksum_of(arrays: Mapping[str, np.ndarray]) -> str:
    total = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        total.update(f"{name} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return total.hexdigest()


def by_name(tree: Any) -> Arrays:
    """Returns the leaves of a pytree under names such as "params.first.kernel"."""
    import jax

    return {_name(keys): np.asarray(leaf) for keys, leaf in jax.tree.leaves_with_path(tree)}


def shaped_like(template: Any, arrays: Arrays, place: object) -> Any:
    """Undoes `by_name`, given a tree of the same structure and shapes."""
    import jax

    def find(keys: tuple, like: Any) -> np.ndarray:
        array = arrays.get(_name(keys))
        if array is None or array.shape != like.shape:
            raise LrpinnError(
                f"{place}: the stored array '{_name(keys)}' does not fit this version's network. "
                "Open the run with the lrpinn that wrote it, or train again."
            )
        return array

    return jax.tree.map_with_path(find, template)


def _name(keys: tuple) -> str:
    import jax

    return jax.tree_util.keystr(keys, simple=True, separator=".")


def _restore(folder: Path, names: list[str]) -> Arrays:
    """Reads Orbax's usual layout through TensorStore, in far less time than importing Orbax."""
    layout = json.loads((folder / "_METADATA").read_text())
    if not layout.get("use_ocdbt") or layout.get("use_zarr3"):
        with _checkpointer() as checkpointer:
            return checkpointer.restore(folder)
    import tensorstore

    files = {"driver": "file", "path": f"{folder}/"}
    store = tensorstore.KvStore.open({"driver": "ocdbt", "base": files}).result()
    opened = [tensorstore.open({"driver": "zarr"}, kvstore=store / f"{n}/") for n in names]
    reads = [array.result().read() for array in opened]
    return {name: read.result() for name, read in zip(names, reads, strict=True)}


def _checkpointer() -> Any:
    import jax

    # It is slow to import, and names parts of JAX that later versions deprecate.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        import orbax.checkpoint as ocp

    # Each process reads or writes alone. Orbax would otherwise wait for all the others.
    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def _draft_beside(path: Path) -> Path:
    return path.with_name(DRAFT + secrets.token_hex(6))


def _checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
