"""`make gallery`: solves each example that is named, or all, and writes docs/gallery.md."""

import io
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import lrpinn
from lrpinn.plots.solution import draw_solution, panel_grid
from lrpinn.problem.examples import examples

DOCS = Path(__file__).parents[1] / "docs"
# Enough for a picture. A shock or a travelling source would take minutes at the usual one.
_TOLERANCE, _LOOSER = 3e-3, {"sod": 3e-2, "weld": 3e-2}
# What each example shows of the language, by the heading that it stands under.
SHOWN = {
    "Heat in shapes": {
        "spreader": "A DXF drawing, in millimetres and watts.",
        "heatsink": "Fins whose sizes are parameters.",
        "pipe": "A hole that moves, and the flux through it.",
        "insert": "A curved interface between materials.",
        "blocks": "Materials that meet at a point.",
        "manifold": "A solid with drilled channels.",
        "quench": "A shape in time.",
    },
    "Heat and diffusion on boxes": {
        "rod": "Suddenly heated ends, and readings to fit.",
        "slab": "Conditions on a flux.",
        "wall": "Layers of three materials.",
        "duty": "A load history as a list of parameters.",
        "graded": "A conductivity that varies, under `diff`.",
        "plate": "Two coordinates of space, and time.",
        "weld": "A source that travels.",
        "option": "A problem that runs backwards from a kink.",
        "soil": "Richards' nonlinear equation.",
        "wells": "A source at a point, whose place is a parameter.",
        "melt": "Latent heat.",
    },
    "Solids": {
        "kirsch": "Plane stress by `include`, and a peak stress.",
        "cantilever": "A slender body in plane stress.",
        "notch": "Torsion of a polygon with an inner corner.",
        "beam": "A fourth derivative, on a domain that varies.",
        "clamped": "A plate of fourth order.",
        "fv32": "Six modes at once.",
        "obstacle": "Contact.",
        "driven": "A plate in time, for a hundred periods.",
    },
    "Flow": {
        "cylinder": "Navier–Stokes flow, with drag and lift.",
        "cavity": "Navier–Stokes flow in a box.",
        "kovasznay": "A wake with a closed form.",
        "wavy": "A periodic channel with a curved wall.",
        "channel": "Transport from a sudden inlet.",
        "gauge": "An inflow from a table.",
        "falkner": "A coordinate without end.",
        "burgers": "A thin interior layer.",
        "sod": "A shock, a contact and a rarefaction.",
    },
    "Waves and fields": {
        "string": "Two initial conditions.",
        "pulse": "A narrow pulse that reflects.",
        "laps": "A wave on a ring, with a closed form.",
        "fibre": "A complex field.",
        "electrode": "Conditions on parts of a face.",
        "well": "An eigenvalue as an unknown.",
        "density": "An integral as a constraint.",
    },
    "Reactions and oscillators": {
        "fisher": "A front that spreads.",
        "phases": "Thin walls between two phases.",
        "spots": "A pattern that grows from one spot.",
        "flame": "Fourth order in time, on a ring.",
        "reactor": "Stiff equations that ignite.",
        "predators": "A system with time alone.",
        "ringing": "Thirty cycles of an oscillator.",
    },
}


def _draw(path: Path) -> None:
    problem = lrpinn.load_problem(path)
    # Each parameter at another place in its range, so that no symmetry hides what it does.
    (mu,) = problem.domain.mu_at(
        0.5 + 0.4 * np.cos(0.6 + 2.4 * np.arange(len(problem.parameters)))[None]
    )
    named = dict(zip(problem.parameter_names, mu, strict=True))
    solutions = lrpinn.solve(problem, named, tol=_LOOSER.get(path.stem, _TOLERANCE))
    rows, columns = panel_grid(problem, errors=False)
    figure = Figure(figsize=(5 + 1.7 * columns, max(3.4, 1.7 * rows)), layout="constrained")
    draw_solution(figure, solutions, errors=False)
    figure.suptitle(problem.title, parse_math=False)
    figure.savefig(buffer := io.BytesIO(), dpi=70)
    Image.open(buffer).convert("RGB").quantize(255).save(DOCS / "gallery" / f"{path.stem}.png")
    print(f"{path.stem}: {solutions.status[0]}", flush=True)


def _page() -> str:
    parts = [
        "<!-- Written by `make gallery` from experiments/gallery.py. -->\n# Gallery",
        "Each example is shown as `solve` answers it at one μ. `lrpinn problems NAME --out=.` "
        "copies one to start from.",
    ]
    for heading, shown in SHOWN.items():
        parts.append(f"## {heading}")
        parts += [
            f"[{name}](../examples/{name}.toml): {line}\n\n![{name}](gallery/{name}.png)"
            for name, line in shown.items()
        ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    for name in sys.argv[1:] or examples():
        _draw(examples()[Path(name).stem])
    (DOCS / "gallery.md").write_text(_page(), "utf-8")
