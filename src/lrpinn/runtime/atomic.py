"""Output files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lrpinn.expressions.errors import LrpinnError
from lrpinn.runtime.paths import local_path

PathLike = str | os.PathLike[str]


def check_output(
    path: PathLike, suffixes: Collection[str], inputs: Iterable[PathLike] = ()
) -> None:
    """Refuses an output path that cannot work, so that no work is done in vain. Writes nothing.

    `suffixes` are the endings allowed, in lower case and with their dot.
    """
    try:
        target = _writable_target(path)
        if Path(path).suffix.lower() not in suffixes:
            raise LrpinnError(f"{path}: the name must end in {' or '.join(suffixes)}.")
        sources = [local_path(name) for name in inputs]
        if target.exists() and any(os.path.exists(i) and target.samefile(i) for i in sources):
            raise LrpinnError(f"{path}: this is also an input. Give the output another name.")
    except OSError as error:
        raise _cannot_write(path, error) from error


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Yields a temporary path with the same suffix, which becomes `path` if the block succeeds.

    Missing folders are made. On failure a file already at `path` stays as it was.
    """
    try:
        target = _writable_target(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        # Not from tempfile, whose files only their owner can read.
        draft = target.with_name(f".partial-{secrets.token_hex(6)}{Path(path).suffix}")
        draft.touch(exist_ok=False)
        try:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise _cannot_write(path, error) from error


def _writable_target(path: PathLike) -> Path:
    # Renaming onto a link would replace the link and leave the file that it points to stale.
    target = Path(os.path.realpath(local_path(path)))
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise LrpinnError(f"{path}: this is a folder. Give the name of a file.")
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise LrpinnError(f"{path}: this is read-only or not a plain file. Choose another name.")
    folder = next(parent for parent in target.parents if parent.exists())
    if not folder.is_dir():
        raise LrpinnError(f"{path}: {folder} is a file, not a folder. Choose another place.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise LrpinnError(f"{path}: no permission to write in {folder}. Choose another place.")
    return target


def _cannot_write(path: PathLike, error: OSError) -> LrpinnError:
    return LrpinnError(
        f"{path}: cannot write the file ({error.strerror or error}). "
        "Check that the disk has room and that no other program has the file open."
    )
