"""Writes docs/accuracy.md and its pictures from the measured rows."""

import csv
import platform
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiments.accuracy import cases
from experiments.accuracy.gallery import write_gallery
from experiments.accuracy.measure import POINTS, TIGHT
from experiments.pages import markdown_table, verdict

DOCS = cases.ROOT / "docs"
RESULTS = Path(__file__).with_name("measured")
_TEXT = ("problem", "kind", "mu", "status", "means")


def _read() -> np.ndarray:
    rows = []
    for path in sorted(RESULTS.glob("*.csv")):
        with path.open(newline="") as file:
            rows += csv.DictReader(file)
    types = [(name, object if name in _TEXT else float) for name in rows[0]]
    return np.array([tuple(row.values()) for row in rows], types)


def _select(rows: np.ndarray, **wanted: object) -> np.ndarray:
    return rows[np.all([rows[name] == value for name, value in wanted.items()], axis=0)]


def _worst(rows: np.ndarray, measure: str) -> str:
    return f"{rows[measure].max():.1e}" if len(rows) else "not run"


def _met(rows: np.ndarray, measure: str, bound: float) -> str:
    return verdict(rows[measure].max() <= bound) if len(rows) else ""


def _paper_table(rows: np.ndarray) -> str:
    lines = []
    for target in cases.PAPER:
        own = _select(rows, problem=target.problem)
        if target.mu:
            own = own[np.isin(own["mu"], [f"{value:.6g}" for value in target.mu])]
        tuned, alone = _select(own, kind="tuned"), _select(own, kind="hypernetwork", outside=0)
        lines.append(
            [target.problem, target.label, target.published]
            + [_worst(_select(tuned, seed=seed), "relative") for seed in range(3)]
            + [f"{target.bound:.0e}", _met(tuned, "relative", target.bound)]
            + [_worst(alone, "relative") if len(alone) or not len(tuned) else "–"]
        )
    head = ["problem", "μ", "the paper", "seed 0", "seed 1", "seed 2", "target", "met"]
    return markdown_table([*head, "hypernetwork alone"], lines)


def _rank_table(rows: np.ndarray) -> str:
    lines = []
    for name in cases.PAPER_NAMES:
        line = [name]
        for kind in ("tuned", "full_rank"):
            inside = _select(rows, problem=name, kind=kind, seed=0, outside=0)
            line += [
                f"{inside['rank'].mean():.1f}" if len(inside) else "",
                _worst(inside, "relative"),
            ]
        lines.append(line)
    return markdown_table(["problem", "mean rank", "error", "rank with no limit", "error"], lines)


def _example_table(rows: np.ndarray) -> str:
    lines = []
    for target in cases.EXAMPLES:
        tuned, alone = (
            _select(rows, problem=target.problem, kind=k) for k in ("tuned", "hypernetwork")
        )
        lines.append(
            [target.problem, _worst(alone, "centred"), _worst(tuned, "centred")]
            + [f"{target.bound:.0e}", _met(tuned, "centred", target.bound)]
        )
    return markdown_table(
        ["problem", "hypernetwork alone", "after Phase 2", "target", "met"], lines
    )


def _tight_table(rows: np.ndarray) -> str:
    lines = []
    for name in cases.NAMES:
        own = _select(rows, problem=name, kind="tight")
        if len(own):
            corrected = sum("correction" in means for means in own["means"])
            counts = (np.sum(own["status"] == "ok"), np.sum(own["centred"] <= TIGHT), corrected)
            lines.append(
                [name, *(f"{count} of {len(own)}" for count in counts), _worst(own, "centred")]
            )
    return markdown_table(
        ["problem", "`ok`", "truly within", "needed a correction", "worst error"], lines
    )


def _estimate_table(rows: np.ndarray) -> str:
    error, tol, ok = rows["centred"], rows["tol"], rows["status"] == "ok"
    ratio = (rows["estimate"] / error)[(error >= 1e-5) & (error <= 0.1)]
    good = error < tol / 3

    def share(hits: np.ndarray) -> str:
        return f"{hits.sum()} of {len(hits)} ({hits.mean():.1%})"

    lines = [
        ["solutions measured", str(len(rows)), "500 or more"],
        [
            "estimate within a factor of 3, where the true error is from 1e-5 to 0.1",
            share((ratio > 1 / 3) & (ratio < 3)),
            "90%",
        ],
        [
            "`ok`, of those with a true error above 3 times the tolerance",
            share(ok[~(error <= 3 * tol)]),
            "none",
        ],
        ["`ok`, of those with a true error under a third of the tolerance", share(ok[good]), "90%"],
    ]
    # Seeds 1 and 2 follow seed 0 in one process, so their times hold no compilation.
    warm = rows[rows["seed"] > 0]
    alone, both = (
        _select(warm, kind=kind, outside=0)["seconds"] for kind in ("hypernetwork", "tuned")
    )
    if len(alone):
        cost = f"{alone.mean() / both.mean():.2f}"
        lines.append(
            ["processor time of `steps=0` with an estimate, over Phase 2 with one", cost, "0.5"]
        )
    return markdown_table(["measure", "found", "target"], lines)


def _plot_estimates(rows: np.ndarray) -> None:
    figure = Figure(figsize=(6.4, 5.6), layout="constrained")
    axes, span = figure.subplots(), np.array([1e-7, 10])
    axes.fill_between(span, span / 3, span * 3, color="0.9", label="within a factor of 3")
    groups = {
        "trained": ("tuned", "hypernetwork", "full_rank"),
        "tol = 1e-5": ("tight",),
        "cut to 1% or 10%": tuple(kind for kind in set(rows["kind"]) if "%" in kind),
        "far outside the ranges": ("far",),
        "paper recipe, cut to 5%": ("paper",),
    }
    for label, kinds in groups.items():
        own = rows[np.isin(rows["kind"], kinds)]
        axes.loglog(
            *(np.clip(own[m], *span) for m in ("centred", "estimate")), ".", ms=4, label=label
        )
    axes.set(xlabel="true centred error", ylabel="estimated error")
    axes.legend()
    figure.savefig(DOCS / "accuracy" / "estimate.png", dpi=100)


def write_pages(runs: Path) -> None:
    rows = _read()
    _plot_estimates(rows)
    write_gallery({one.problem: runs / f"{one.problem}-seed0" for one in cases.EXAMPLES}, DOCS)
    (DOCS / "accuracy.md").write_text(f"""# Accuracy

`make accuracy` writes this page from [the measured rows](../experiments/accuracy/measured/).
Every run uses the defaults, on a CPU ({platform.machine()}). Errors are taken at {POINTS:,}
quasi-random points against closed forms or independent solvers (`experiments/references/`). Each
figure is that of the worst μ. Another processor's rounding changes a figure about as much as
another seed does. Seed 0 of the paper's problems and of slab has been measured again since the
first release; the other runs have not.

## The paper's problems

Relative error after Phase 2, with no correction. The last column is `steps=0` inside the trained
ranges, worst of the three seeds; its target is 5e-3. reaction and reaction_diffusion are trained
up to 5 and tested up to 7. cdr is tested at the eight corners and three inner μ.

{_paper_table(rows)}

## What the low rank costs

Seed 0, inside the trained ranges, beside the same run with `Recipe(rank_share=1)`. The full rank
is 50. Compare the difference with that between seeds above.

{_rank_table(rows)}

The largest entry of |UᵀU − I| or |VᵀV − I| in any default model is \
{_select(rows, kind="tuned")["skew"].max():.2f}.

## The examples

Centred error of the worst field, seed 0, with no correction, at five μ and all corners of the
ranges. [gallery.md](gallery.md) shows the solutions.

{_example_table(rows)}

## The error estimate

Over all the solutions above, and those of bad models: Phase 1 cut to 1% and to 10% of its steps,
μ up to a whole range outside, and on three problems the `paper` recipe cut to 5%.
[estimate.md](estimate.md) gives the method.

{_estimate_table(rows)}

![Estimated against true error; values beyond the axes lie on their edge](accuracy/estimate.png)

## `--tol=1e-5`

Six μ for each problem. Where a correction was needed, the accuracy is that of the spline
correction and not of the network.

{_tight_table(rows)}

[queries-accuracy.md](queries-accuracy.md) measures fits and uncertainty studies.
""")
