"""Writes docs/tolerance.md from the measured results."""

import json
import string
from pathlib import Path

import numpy as np

from experiments.pages import markdown_table, verdict
from experiments.tabled.cases import ROOT
from experiments.tolerance.trained import TOLERANCES

_NOTICE = "<!-- Written by `make tolerance` from experiments/tolerance/template.md. -->\n"


def _trained(found: dict[str, dict]) -> str:
    head = ["problem", "`--tol`", "steps", "seconds", "width", "rank of the bases", "mean ranks"]
    rows = [
        [
            name,
            f"{one['tol']:.0e}",
            *(f"{one[key]:,.0f}" for key in ("steps", "seconds", "width", "rank")),
            " to ".join(map(str, dict.fromkeys(one["ranks"]))),
            f"{one['worst_estimate']:.1e}",
            f"{max(one['errors']):.1e}",
            verdict(max(one["errors"]) <= 2 * one["tol"]),
            f"{one['passed']:.1%}",
        ]
        for name, one in found.items()
    ]
    table = markdown_table([*head, "worst estimate", "true error", "met", "passed"], rows)
    missing = [name for name in TOLERANCES if name not in found]
    return table + (f"\n\nNot measured: {', '.join(missing)}." if missing else "")


def _bars(found: dict[str, dict]) -> str:
    ratios = np.concatenate([np.divide(one["estimates"], one["errors"]) for one in found.values()])
    ratios = ratios[np.isfinite(ratios)]
    misses = np.concatenate([one.get("misses_over_bars", []) for one in found.values()])
    return (
        f"At those μ the check's estimate is within a factor of 3 of the true error for "
        f"{((ratios > 1 / 3) & (ratios < 3)).sum()} of {len(ratios)}. The outputs are within "
        f"three of its error bars for {(misses <= 3).sum()} of {len(misses)}, and the median bar "
        f"is {1 / np.median(misses):.1f} times the true error."
    )


def _traps(found: dict[str, dict]) -> str:
    head = ["family", "bad answers", "passed", "bad and passed", "worst that passed, over `tol`"]
    counts = ("bad", "passed", "bad_passed")
    rows = [
        [title, *(f"{sum(one[key]):,}" for key in counts), f"{one['worst_passed']:.2f}"]
        for title, one in found.items()
    ]
    return markdown_table(head, rows)


def write_page(results: Path) -> None:
    stored = {path.stem: json.loads(path.read_text()) for path in results.glob("*.json")}
    found, traps = {name: stored[name] for name in TOLERANCES if name in stored}, stored["traps"]
    page = string.Template(Path(__file__).with_name("template.md").read_text()).substitute(
        trained=_trained(found),
        bars=_bars(found),
        traps=_traps(traps),
        count=f"{next(iter(traps.values()))['count']:,}",
    )
    (ROOT / "docs" / "tolerance.md").write_text(_NOTICE + page)
