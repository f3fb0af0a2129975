"""One writer at a time in a folder, also on a file system that has no locks."""

import os
import secrets
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from lrpinn.expressions.errors import LrpinnError

# The start of the name of every file that is made here.
LOCK = ".lock"
_SECONDS_BETWEEN_RENEWALS, _SECONDS_TO_LAPSE = 10.0, 120.0
_TAKEN = "another process is writing this run. Wait for it or stop it, or choose another directory."


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Keeps other writers out, or refuses if there is one. A dead writer's hold ends by itself."""
    with (_locked if _has_locks(folder) else _leased)(folder):
        yield


def _has_locks(folder: Path) -> bool:
    """Lustre and NFS may have none. Some versions of filelock then report a lock as taken."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(prefix=f"{LOCK}.", dir=folder) as trial:
        try:
            fcntl.flock(trial, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = filelock.FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise LrpinnError(f"{folder}: {_TAKEN}") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _leased(folder: Path) -> Iterator[None]:
    """Each writer leaves its own mark before it looks for others', so two can never both go on."""
    mark, done = folder / f"{LOCK}-{secrets.token_hex(6)}", threading.Event()

    def renew() -> None:
        while not done.wait(_SECONDS_BETWEEN_RENEWALS):
            with suppress(OSError):
                os.utime(mark)

    mark.touch(exist_ok=False)
    try:
        _refuse_if_leased(mark)
        threading.Thread(target=renew, daemon=True).start()
        yield
    finally:
        done.set()
        mark.unlink(missing_ok=True)


def _refuse_if_leased(mark: Path) -> None:
    # The file server's clock, since those of the hosts may differ.
    now = mark.stat().st_mtime
    for other in set(mark.parent.glob(f"{LOCK}-*")) - {mark}:
        with suppress(FileNotFoundError):
            # NFS refreshes what it knows of a file when that is opened.
            with other.open("rb") as file:
                left = os.fstat(file.fileno()).st_mtime + _SECONDS_TO_LAPSE - now
            if left > 0:
                raise LrpinnError(
                    f"{mark.parent}: {_TAKEN} This file system has no locks, so if that process "
                    f"is dead, try again in {left:.0f} seconds or delete {other}."
                )
            other.unlink()
