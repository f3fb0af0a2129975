"""The kinds of file that commands write, and how each is known again."""

import re
from pathlib import Path

from lrpinn.expressions.errors import LrpinnError
from lrpinn.problem.headings import unheaded
from lrpinn.problem.problem import Problem, parse_with_outputs
from lrpinn.runs.overwriting import ResultKind, holds
from lrpinn.tables.written import written_columns

PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
# Earlier releases did not sign their pictures. Theirs are Matplotlib's, at 120 dots to the inch.
_UNSIGNED_PNG = rb"\A\x89PNG.{33}tEXtSoftware\0Matplotlib.{,80}pHYs\0\0\x12t\0\0\x12t"
_WITH_MU = r" \([^()]*=[^()]*\)$"
_REPORT_KEYS = {"fit": "standard_errors", "uq": "sobol_first", "optimize": "objective_errors"}


def _is_export(path: Path) -> bool:
    """ONNX whose producer is lrpinn, or a serialised JAX function that is called `family`."""
    return holds(path, rb"\A\x08.\x12\x06lrpinn") or holds(
        path, rb"ML\xefR.StableHLO", rb"\x06\0\0\0family\0"
    )


EXPORT = ResultKind("an exported family", None, _is_export)
PAGE = ResultKind(
    "a page from 'explore'",
    (".html", ".htm"),
    lambda path: holds(path, rb"\A<!doctype html>.{,1000}<title>lrpinn</title>"),
)


def signature(command: str) -> str:
    """What a picture's metadata name as its creator."""
    return f"lrpinn {command}, with Matplotlib"


def picture(command: str) -> ResultKind:
    signed = rb"(Software\0|/Creator \(|<dc:title>)" + signature(command).encode()
    return ResultKind(
        f"a picture from '{command}'",
        PICTURE_SUFFIXES,
        lambda path: holds(path, signed) or holds(path, _UNSIGNED_PNG),
    )


def report(command: str) -> ResultKind:
    keys = (rb'\A\{\s*"problem":', f'"{_REPORT_KEYS[command]}":'.encode(), b'"warnings":')
    return ResultKind(f"a report from '{command}'", (".json",), lambda path: holds(path, *keys))


def predictions(problem: Problem) -> ResultKind:
    """A table has no room for a signature, so its columns tell it from one of readings."""

    def recognises(path: Path) -> bool:
        names = [unheaded(problem, name) for name in written_columns(path)]
        if path.suffix.lower() in (".vtu", ".vtk"):
            # With several solutions, each array's name ends with its μ.
            quantities = [unheaded(problem, re.sub(_WITH_MU, "", name)) for name in names]
        else:
            quantities = _after([*problem.parameter_names, *problem.coordinates], names)
            quantities += _with_errors(_after([*problem.parameter_names, "error_estimate"], names))
        try:
            return bool([parse_with_outputs(problem, text, "") for text in quantities])
        except LrpinnError:
            return False

    name = f"values of {problem.name} from 'predict'"
    return ResultKind(name, (".csv", ".npz", ".vtu", ".vtk"), recognises)


def front(problem: Problem) -> ResultKind:
    leading = list(problem.parameter_names)

    def recognises(path: Path) -> bool:
        names = [unheaded(problem, name) for name in written_columns(path)]
        return bool(_with_errors(_after(leading, names))) or (
            names == leading and not problem.outputs
        )

    return ResultKind(f"a front of {problem.name} from 'optimize'", (".csv",), recognises)


def _after(leading: list[str], names: list[str]) -> list[str]:
    return names[len(leading) :] if names[: len(leading)] == leading else []


def _with_errors(names: list[str]) -> list[str]:
    """Every other name, if the column of its error follows each."""
    return names[::2] if names[1::2] == [f"{name}_error" for name in names[::2]] else []
