"""The results of a fit or an uncertainty study as JSON, with a picture beside it."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lrpinn.problem.headings import units_of
from lrpinn.problem.problem import Problem
from lrpinn.runs import result_kinds
from lrpinn.runs.overwriting import check_result
from lrpinn.runtime.atomic import PathLike, whole_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def picture_beside(path: PathLike) -> Path:
    return Path(path).with_suffix(".png")


def check_report(path: PathLike, command: str, inputs: Sequence[PathLike]) -> None:
    check_result(path, result_kinds.report(command), inputs)
    check_result(picture_beside(path), result_kinds.picture(command), inputs)


def units_in(problem: Problem, texts: Iterable[str]) -> dict[str, Any]:
    """A report's entry for the units of these names and quantities, if any has one."""
    units = units_of(problem, texts)
    return {"units": units} if units else {}


def write_report(
    path: PathLike, command: str, content: Mapping[str, Any], figure: "Figure"
) -> None:
    """JSON has no NaN or infinity, so those become null."""
    from lrpinn.plots.canvas import save

    text = json.dumps(_plain(content), indent=2, ensure_ascii=False, allow_nan=False)
    with whole_file(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")
        save(figure, picture_beside(path), command)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
