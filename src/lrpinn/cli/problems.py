"""List the built-in problems and the examples, or give you one to start from.

Example:
    lrpinn problems
    lrpinn problems reaction > mine.toml
    lrpinn problems rod --out=.
    lrpinn problems --out=examples
"""

import textwrap
import warnings

from absl import flags

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.expressions.source import brief, suggestion
from lrpinn.problem import examples
from lrpinn.problem.loading import builtin_names, builtin_text, load_problem
from lrpinn.tables.text import decode

ARGUMENTS = ("NAME",)


def define_flags(flag_values: flags.FlagValues) -> None:
    flags.DEFINE_string(
        "out",
        None,
        "A folder to copy the problem into, with its drawings and tables. With no name, it gets "
        "all the examples.",
        flag_values=flag_values,
    )


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    name, out = arguments[0].removesuffix(".toml") if arguments else None, flag_values["out"].value
    names = [*builtin_names(), *examples.examples()]
    if name is not None and name not in names:
        advice = suggestion(name, names, "problems")
        raise LrpinnError(f"there is no built-in problem or example {brief(name)}. {advice}")
    if out is not None:
        _copy(name, out)
    elif name:
        _print(name)
    else:
        _list()
    return 0


def _copy(name: str | None, out: str) -> None:
    if not out or out.endswith(".toml"):
        raise LrpinnError("--out names a folder, as in --out=examples. For this one, write --out=.")
    if name and name in builtin_names():
        contents = {f"{name}.toml": builtin_text(name).encode()}
    else:
        files = examples.example_files()
        wanted = examples.belonging_to(examples.examples()[name]) if name else list(files)
        contents = {file: files[file].read_bytes() for file in wanted}
    examples.copy_out(contents.items(), out)
    print(f"The folder '{out}' has {', '.join(contents) if name else 'all the examples'}.")


def _print(name: str) -> None:
    if name in builtin_names():
        print(builtin_text(name), end="")
        return
    path = examples.examples()[name]
    print(decode(path.read_bytes()), end="")
    if needed := examples.needed_by(path):
        mend = f"Copy them all with: lrpinn problems {name} --out=."
        warnings.warn(f"{name} needs {', '.join(needed)} beside it. {mend}", LrpinnWarning, 1)


def _list() -> None:
    found = examples.examples()
    width = max(map(len, [*builtin_names(), *found])) + 2
    for name in builtin_names():
        problem = load_problem(name)
        ranges = ", ".join(f"{p.name} from {p.low:g} to {p.high:g}" for p in problem.parameters)
        print(f"{name:<{width}}{'; '.join(term.text for term in problem.equations)}")
        print(f"{'':<{width}}{ranges}")
    print("\nExamples. To copy one here with its files: lrpinn problems NAME --out=.\n")
    for name, path in found.items():
        lead, indent = name.ljust(width), " " * width
        text = examples.summary(path)
        print(textwrap.fill(text, 100, initial_indent=lead, subsequent_indent=indent) or name)
