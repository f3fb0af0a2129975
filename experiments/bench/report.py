"""Writes the page in docs, its picture, the README's table and the page beside the results."""

import re
import string
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiments.bench import figures, plan, results, tables
from experiments.bench.results import Results

_HERE = Path(__file__).parent
PAGES = {"page.md": "docs/performance.md", "further.md": "experiments/bench/README.md"}
PICTURE = "docs/performance.png"
_MARKED = re.compile(r"(?<=<!-- make bench -->\n).*?(?=<!-- end -->)", re.DOTALL)
_LABELS = {"solve": "solve", "reduced": "reduced network", "deep": "deep network"}


def _draw(found: Results, path: Path) -> None:
    cases, queries = tables.cases_of(plan.MAIN, plan.PLOTTED), np.geomspace(1, figures.MOST_QUERIES)
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    for axes, case in zip(figure.subplots(1, len(cases), sharey=True), cases, strict=True):
        known = figures.costs(found, case)
        for colour, method in enumerate([*_LABELS, figures.best_peer(known)]):
            if cost := known.get(method):
                style = {"color": f"C{colour}", "linestyle": "-" if method in _LABELS else "--"}
                name = _LABELS.get(method) or figures.NAMES[method]
                axes.plot(queries, cost.setup + cost.query * queries, label=name, **style)
        axes.set(xscale="log", yscale="log", xlim=queries[[0, -1]], ylim=(1e-3, 1e5))
        axes.set(title=tables.label(case), xlabel="queries")
        axes.grid(alpha=0.3)
        if known:
            axes.legend(loc="lower right")
        else:
            axes.text(0.5, 0.5, tables.ABSENT, ha="center", transform=axes.transAxes)
    figure.axes[0].set_ylabel("total processor time (s)")
    figure.savefig(path, dpi=90)


def write(found: Results, root: Path) -> None:
    results.publish(found, root)
    _draw(found, root / PICTURE)
    together = max((one.get("side_by_side", 1) for one in found.jobs.values()), default=1)
    parts = found.origin | {
        "together": f", and {together} jobs ran side by side" * (together > 1),
        "steps": f"{plan.MOST_STEPS:,}",
        "release": plan.RELEASE,
        "choices": tables.choices(found),
        "main": tables.measured(found, plan.MAIN),
        "further": tables.measured(found, plan.FURTHER),
        "commands": tables.commands(found),
        "record": tables.record(found),
        "traps": tables.traps(found),
        "past": tables.past(found),
        "absent": tables.absent(found, [*plan.MAIN, *plan.TRAPS]),
        "absent_further": tables.absent(
            found, [*plan.FURTHER, *plan.PAST_SOLVES, *plan.PAST_FAMILIES]
        ),
    }
    for name, page in PAGES.items():
        text = string.Template((_HERE / name).read_text("utf-8")).substitute(parts)
        (root / page).write_text(text, "utf-8")
    block = f"{tables.headline(found)}\n\n{tables.file_to_page(found)}{tables.verdict(found)}"
    readme = (root / "README.md").read_text("utf-8")
    (root / "README.md").write_text(_MARKED.sub(lambda _: block.strip() + "\n", readme), "utf-8")
