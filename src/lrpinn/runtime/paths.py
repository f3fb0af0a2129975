"""The paths that users give."""

import os
import re
from pathlib import Path

from lrpinn.expressions.errors import LrpinnError

# One letter would be a Windows drive. `Path` makes one slash of a URL's two.
_SCHEME = re.compile(r"\s*([A-Za-z][A-Za-z0-9+.-]+:)[/\\](/?)")


def local_path(path: str | os.PathLike[str]) -> Path:
    """Refuses a URL, and expands `~`, which a shell leaves alone in `--out=~/run`."""
    name = os.fspath(path)
    found = _SCHEME.match(name)
    if found and (found[2] or not os.path.isdir(found[1])):
        raise LrpinnError(
            f"{name}: this is a URL ({found[1]}//), and lrpinn reads and writes only local files. "
            "Give a local path and copy the files yourself, or mount the storage as a folder."
        )
    return Path(os.path.expanduser(name))
