"""The example problems, and the drawings and tables that go with them."""

import re
from collections.abc import Iterable
from pathlib import Path

from lrpinn.expressions.errors import LrpinnError
from lrpinn.problem.syntax import read_toml
from lrpinn.runtime.atomic import PathLike, check_output, whole_file
from lrpinn.runtime.paths import local_path
from lrpinn.tables.text import decode

_PACKAGE = Path(__file__).parents[1]
# A wheel holds a copy. In the source they lie at the top level.
_FOLDER = (_PACKAGE if (_PACKAGE / "examples").is_dir() else _PACKAGE.parents[1]) / "examples"


def example_files() -> dict[str, Path]:
    """Every file, by its path within the folder."""
    found = {path.relative_to(_FOLDER).as_posix(): path for path in sorted(_FOLDER.rglob("*"))}
    is_litter = re.compile(r"(^|/)(\.|__pycache__)").search
    return {name: path for name, path in found.items() if path.is_file() and not is_litter(name)}


def examples() -> dict[str, Path]:
    """The problems, by name. A file that only others include has no equations."""
    paths = sorted(_FOLDER.glob("*.toml"))
    return {path.stem: path for path in paths if re.search(rb"(?m)^equations\b", path.read_bytes())}


def summary(path: Path) -> str:
    """Its title, or else the first sentence of its opening comment."""
    text = decode(path.read_bytes())
    opening = re.match(r"(#.*\n)*", text.replace("\r", ""))
    comment = " ".join(opening[0].replace("#", " ").split()) if opening else ""
    return read_toml(text, path.name).get("title") or comment.split(". ")[0].rstrip(".")


def needed_by(path: Path) -> list[str]:
    """The files that a problem names, and those that they name in turn."""
    files, found = example_files(), []
    for name in re.findall(r"""["']([^"'\n]+\.\w+)["']""", decode(path.read_bytes())):
        if name in files and files[name] != path:
            found += [name, *(needed_by(files[name]) if name.endswith(".toml") else ())]
    return list(dict.fromkeys(found))


def belonging_to(path: Path) -> list[str]:
    """An example, what it needs, and data that are named after it, such as rod_readings.csv."""
    own = [name for name in example_files() if name.startswith(f"{path.stem}_")]
    data = (name for name in own if not name.endswith(".toml"))
    return list(dict.fromkeys([path.name, *needed_by(path), *data]))


def copy_out(contents: Iterable[tuple[str, bytes]], folder: PathLike) -> None:
    """Writes named files. If any is there already with other contents, it writes none."""
    new = {}
    for name, content in contents:
        target = local_path(folder) / name
        if target.is_file() and target.read_bytes() == content:
            continue
        check_output(target, [target.suffix.lower()])
        if target.exists():
            raise LrpinnError(
                f"{target}: a different file of this name is there, so nothing was written. "
                "Name another folder."
            )
        new[target] = content
    for target, content in new.items():
        with whole_file(target) as draft:
            draft.write_bytes(content)
