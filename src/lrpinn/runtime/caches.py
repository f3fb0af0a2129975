"""Keeps the caches on disk small and whole. A cache that cannot be used costs only time."""

import contextlib
import glob
import re
from pathlib import Path

MOST_COMPILED_BYTES, MOST_TRACED_BYTES = 2**30, 2**28
# How JAX names its entries, and how it warns of one that it cannot use.
COMPILED = "*-cache"
TROUBLE = "Error (reading|writing) persistent compilation cache"
_UNREADABLE = re.compile("Error reading persistent compilation cache entry for '([^']+)'")


def trim(folder: Path, pattern: str, most_bytes: int) -> None:
    """Deletes the entries that were used longest ago, until the rest fit.

    JAX's own limit needs file locks, and stops all writing to a cache that was begun without it.
    """
    entries = []
    with contextlib.suppress(OSError):
        for path in folder.glob(pattern):
            with contextlib.suppress(FileNotFoundError):
                status = path.stat()
                entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
        for _, size, path in sorted(entries, reverse=True):
            most_bytes -= size
            if most_bytes < 0:
                path.unlink(missing_ok=True)


def discard_unreadable(folder: Path, warning: str) -> None:
    """Deletes the entry that JAX warns of, since JAX never writes over one.

    The warning names only the function, so each of its entries has to prove that it is whole.
    """
    if found := _UNREADABLE.match(warning):
        for path in folder.glob(f"{glob.escape(found[1])}-{COMPILED}"):
            with contextlib.suppress(OSError):
                if not _is_whole(path.read_bytes()):
                    path.unlink()


def _is_whole(entry: bytes) -> bool:
    try:
        # It uses zlib or zstd, by what is installed. JAX has no public way to it.
        from jax._src.compilation_cache import decompress_executable

        return bool(decompress_executable(entry))
    except Exception:  # Each of those has its own type of error.
        return False
