"""Finds and opens problem files."""

import os
from collections.abc import Callable, Mapping
from importlib import resources
from pathlib import Path

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief, nearest, suggestion
from lrpinn.problem.examples import examples
from lrpinn.problem.problem import Problem, from_file
from lrpinn.problem.syntax import read_text, read_toml
from lrpinn.runtime.paths import local_path
from lrpinn.tables.text import decode

_BUILTIN = resources.files("lrpinn.problem") / "builtin"


def builtin_names() -> tuple[str, ...]:
    """Returns the names of the problems that come with the package."""
    files = (entry.name for entry in _BUILTIN.iterdir())
    return tuple(sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml")))


def builtin_text(name: str) -> str:
    """Returns the file of a built-in problem."""
    if name not in builtin_names():
        advice = suggestion(name, builtin_names(), "built-in problems")
        raise LrpinnError(f"there is no built-in problem {brief(name)}. {advice}")
    return decode((_BUILTIN / f"{name}.toml").read_bytes())


def load_problem(
    name_or_path: str | os.PathLike[str], *, functions: Mapping[str, Callable] | None = None
) -> Problem:
    """Reads and checks a problem.

    Args:
        name_or_path: The name of a built-in problem or an example, or the path of a problem file.
        functions: The user's own JAX functions by name, for use in its expressions.

    Raises:
        LrpinnError: If the file cannot be read, is malformed or is surely unsound.
    """
    if not isinstance(name_or_path, str | os.PathLike) or not os.fspath(name_or_path):
        raise LrpinnError(
            f"expected the name of a built-in problem or a path, not {brief(name_or_path)}."
        )
    if isinstance(name_or_path, str) and name_or_path in builtin_names():
        name, file, text = name_or_path, name_or_path, builtin_text(name_or_path)
        path = Path()
    else:
        path = _example(name_or_path) or local_path(name_or_path)
        name, file, text = path.stem, str(path), read_text(path, _similar)
    return from_file(read_toml(text, file), functions, name, file, path.parent)


def _example(name: str | os.PathLike[str]) -> Path | None:
    """None if the user may mean a file of their own."""
    if not isinstance(name, str) or os.path.isfile(name) or not name.isidentifier():
        return None
    return None if any(Path().glob(f"{name}.toml*")) else examples().get(name)


def _similar(path: Path) -> str:
    files = {file.stem: file for file in path.parent.glob("*.toml*")}
    if match := nearest(path.stem, files) or nearest(path.name, files):
        return f"Did you mean '{files[match]}'?"
    if path.suffix == ".toml" and path.stem in examples():
        which = "" if path.parent.name == "examples" else f"{path.stem} "
        return f"To get the example of that name, run: lrpinn problems {which}--out={path.parent}"
    return suggestion(path.stem, [*builtin_names(), *examples()], "built-in problems")
