"""Writes docs/performance.md and its picture from the results that are kept."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiments.accuracy.cases import ROOT
from experiments.bench import heat_sink, results, scoring
from experiments.bench.report import network_tables, query_tables
from experiments.bench.results import duration, origin, read
from experiments.bench.rivals import plan

_COUNTS = np.geomspace(1, 1e6, 200)


def _plot() -> None:
    names = [n for n in query_tables.TARGETS if read(f"checked-{n}") and query_tables.peer_of(n)]
    figure = Figure(figsize=(1 + 1.9 * len(names), 3.1), layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, names, strict=True):
        ours, peer = read(f"checked-{name}"), query_tables.peer_of(name)
        outlay = ours["phase1"] + ours["compiling"]
        axes.loglog(_COUNTS, outlay + _COUNTS * ours["seconds"], label="lrpinn, Phase 1 included")
        axes.loglog(_COUNTS, _COUNTS * peer["seconds"], label="the classical solver")
        axes.set(title=name, xlabel="queries", xticks=[1, 1e3, 1e6])
    panels[0].set_ylabel("CPU seconds in all")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.savefig(ROOT / "docs" / "performance" / "queries.png", dpi=90)


def write_page() -> None:
    _plot()
    speed = read("throughput")
    page = Path(__file__).with_name("page.md").read_text()
    text = page.format(
        scoring=scoring,
        plan=plan,
        heat_sink=heat_sink,
        memory_problem=results.FOR_MEMORY,
        checked=query_tables.checked(),
        shares=query_tables.shares(),
        settings=query_tables.settings(),
        memory=query_tables.memory(),
        release=query_tables.beside_the_release(),
        rivals=network_tables.rivals(),
        networks=network_tables.networks(),
        design=network_tables.design(),
        compiling=network_tables.compiling(),
        step=network_tables.step(),
        growth=network_tables.growth(),
        evaluating=duration(speed["seconds"]),
        rate=speed["rate"] / 1e9,
        peak=speed["peak"] / 1e9,
        share=speed["rate"] / speed["peak"],
        origin={
            "checked": origin("checked", "classical", "ngsolve", "memory"),
            "release": origin("phase1", "phase2", "predict"),
            "networks": origin("lrpinn", "deepxde", "jinns", "paper"),
        }
        | {name: origin(name) for name in ("rivals", "design", "step", "throughput", "commands")},
    )
    (ROOT / "docs" / "performance.md").write_text(text)
