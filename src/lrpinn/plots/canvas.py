"""What all pictures share: their size, their labels, and how they are saved."""

from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure

from lrpinn.runtime.atomic import PathLike, check_output, whole_file

SUFFIXES = (".png", ".pdf", ".svg")
# In inches.
PANEL_WIDTH, PANEL_HEIGHT = 4.0, 3.0


def new_figure(rows: float, columns: float) -> Figure:
    return Figure((PANEL_WIDTH * columns, PANEL_HEIGHT * rows), layout="constrained")


def spelt(values: Iterable[tuple[str, float]]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in values)


def save(figure: Figure, path: PathLike) -> None:
    check_output(path, SUFFIXES)
    with whole_file(path) as draft:
        figure.savefig(draft, format=Path(path).suffix.lower()[1:], dpi=120)
