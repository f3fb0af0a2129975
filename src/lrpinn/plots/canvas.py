"""What all pictures share: their size, their labels, and how they are saved."""

import io
from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure

from lrpinn.geometry.domain import Domain
from lrpinn.runs.result_kinds import signature
from lrpinn.runtime.atomic import PathLike, whole_file

# In inches.
PANEL_WIDTH, PANEL_HEIGHT = 4.0, 3.0
_MOST_VALUES = 10


def new_figure(rows: float, columns: float) -> Figure:
    return Figure((PANEL_WIDTH * columns, PANEL_HEIGHT * rows), layout="constrained")


def spelt(values: Iterable[tuple[str, float]], domain: Domain) -> str:
    """With their units. A long list loses its middle."""
    parts = [f"{n} = {v:.4g}{domain.unit_after(n)}" for n, v in values]
    return ", ".join(parts if len(parts) <= _MOST_VALUES else [*parts[:3], "…", *parts[-4:]])


def save(figure: Figure, path: PathLike, command: str) -> None:
    """The picture is signed, so that the same command may replace it."""
    form = Path(path).suffix.lower()[1:]
    metadata = {"Software" if form == "png" else "Creator": signature(command)}
    # Matplotlib's PDF writer would hide a full disk behind an error of its own.
    figure.savefig(picture := io.BytesIO(), format=form, dpi=120, metadata=metadata)
    with whole_file(path) as draft:
        draft.write_bytes(picture.getvalue())
