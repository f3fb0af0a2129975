"""Which version of lrpinn's own code this process runs. Loaded first of all, with the package."""

import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def fingerprint() -> str | None:
    """A digest of the source; None once it has changed, when the files no longer tell what runs."""
    try:
        contents = [path.read_bytes() for path in _AT_IMPORT]
    except OSError:
        return None
    if not contents or _stamps() != _AT_IMPORT:
        return None
    return hashlib.sha256(b"\0".join(contents)).hexdigest()


def _stamps() -> dict[Path, tuple[int, int, int]]:
    try:
        # An editor's lock may be a dangling link with the same suffix.
        found = {path: path.stat() for path in sorted(_PACKAGE.rglob("[!.]*.py"))}
    except OSError:
        return {}
    return {path: (s.st_mtime_ns, s.st_ctime_ns, s.st_size) for path, s in found.items()}


_AT_IMPORT = _stamps()
