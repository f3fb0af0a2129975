"""What a result may be written over: an empty file, or an earlier result of its own kind."""

import mmap
import os
import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from lrpinn.expressions.errors import LrpinnError
from lrpinn.runs.directory import refuse_part_of_run
from lrpinn.runtime.atomic import PathLike, check_output
from lrpinn.runtime.paths import local_path


class ResultKind(NamedTuple):
    """`suffixes` are the endings allowed, or None for any. `recognises` looks at a file."""

    name: str
    suffixes: Collection[str] | None
    recognises: Callable[[Path], bool]


def check_result(path: PathLike, kind: ResultKind, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuses a path at which a result cannot be written, or would destroy something else.

    An input that is a directory stands for what it holds.
    """
    sources = [local_path(name) for name in inputs if name]
    sources += [entry for source in sources for entry in source.glob("*")]
    check_output(path, kind.suffixes or [Path(path).suffix.lower()], sources)
    target = local_path(path)
    refuse_part_of_run(target)
    with suppress(OSError):  # A file that cannot be read is not known to be ours.
        if not os.path.exists(target) or not target.stat().st_size or kind.recognises(target):
            return
    raise LrpinnError(
        f"{path}: this file exists, and is not known to be {kind.name}, so it is left as it is. "
        "Choose another name, or delete it first."
    )


def holds(path: Path, *patterns: bytes) -> bool:
    """Whether every regular expression is found in a file, which may be larger than memory."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return all(re.search(pattern, content, re.DOTALL) for pattern in patterns)
