"""The results of a fit or an uncertainty study as JSON, with a picture beside it."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lrpinn.runtime.atomic import PathLike, check_output, whole_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def picture_beside(path: PathLike) -> Path:
    return Path(path).with_suffix(".png")


def check_report(path: PathLike, inputs: Iterable[PathLike]) -> None:
    inputs = list(inputs)
    check_output(path, (".json",), inputs)
    check_output(picture_beside(path), (".png",), inputs)


def write_report(path: PathLike, content: Mapping[str, Any], figure: "Figure") -> None:
    """JSON has no NaN or infinity, so those become null."""
    from lrpinn.plots.canvas import save

    text = json.dumps(_plain(content), indent=2, ensure_ascii=False, allow_nan=False)
    with whole_file(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")
        save(figure, picture_beside(path))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
