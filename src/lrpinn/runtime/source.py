"""Which version of lrpinn's own code this process runs. Loaded first of all, with the package."""

import functools
import hashlib
import os
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def fingerprint() -> str | None:
    """A digest of the source; None once it has changed, when the files no longer tell what runs."""
    try:
        found = _digest(tuple(_AT_IMPORT.items()))
    except OSError:
        return None
    return found if _AT_IMPORT and _stamps() == _AT_IMPORT else None


@functools.cache
def _digest(stamps: tuple[tuple[str, tuple], ...]) -> str:
    return hashlib.sha256(b"\0".join(Path(path).read_bytes() for path, _ in stamps)).hexdigest()


def _stamps() -> dict[str, tuple[int, int, int]]:
    paths = (
        os.path.join(folder, name)
        for folder, _, names in os.walk(_PACKAGE)
        for name in names
        # An editor's lock may be a dangling link with the same suffix.
        if name.endswith(".py") and not name.startswith(".")
    )
    try:
        found = {path: os.stat(path) for path in sorted(paths)}
    except OSError:
        return {}
    return {path: (s.st_mtime_ns, s.st_ctime_ns, s.st_size) for path, s in found.items()}


_AT_IMPORT = _stamps()
