"""Draws each example's solution at one μ, and writes docs/gallery.md."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lrpinn
from experiments.accuracy import cases
from experiments.tabled.cases import HARD, SHAPES
from lrpinn.plots.solution import draw_solution, panel_grid


def _draw(run: Path, picture: Path) -> None:
    model = lrpinn.load_model(run)
    problem = model.problem
    table = problem.domain.mu_at(np.full((1, len(problem.parameters)), 0.3))
    solutions = lrpinn.phase2(
        model, dict(zip(problem.parameter_names, table.T, strict=True)), tol=1e-2
    )
    figure = Figure(figsize=(9, max(3.4, 1.9 * panel_grid(problem)[0])), layout="constrained")
    draw_solution(figure, solutions, 0)
    picture.parent.mkdir(exist_ok=True)
    figure.savefig(picture, dpi=80)


def write_gallery(runs: Mapping[str, Path], docs: Path) -> None:
    """Redraws the examples whose runs exist, and lists all that have a picture."""
    for name, run in runs.items():
        if run.exists():
            _draw(run, docs / "gallery" / f"{name}.png")
    parts = [
        "# Gallery\n\nEach file in `examples/`, at one μ. [accuracy-shapes.md](accuracy-shapes.md) "
        "and [accuracy.md](accuracy.md) have the errors. To make your own:\n\n"
        "```\nmake phase1 PDE=examples/pipe.toml\nmake phase2 PDE=examples/pipe.toml\n```\n"
    ]
    for name in (*SHAPES, *(target.problem for target in cases.EXAMPLES), *HARD):
        lines = (cases.ROOT / "examples" / f"{name}.toml").read_text().splitlines()
        about = " ".join(line[2:] for line in lines[:3] if line.startswith("# "))
        parts.append(f"## [{name}](../examples/{name}.toml)\n\n{about}\n")
        if (docs / "gallery" / f"{name}.png").exists():
            parts.append(f"![{name}](gallery/{name}.png)\n")
    (docs / "gallery.md").write_text("\n".join(parts))
