"""Writes docs/accuracy-shapes.md from the measured results."""

import json
from pathlib import Path

import numpy as np

from experiments.pages import markdown_table
from experiments.tabled import cases

_KINDS = ("hypernetwork", "default", "tight")


def _worst(result: dict) -> str:
    failed = sum(status != "ok" for status in result["status"])
    return f"{max(result['centred']):.1e}" + f", **{failed} not ok**" * bool(failed)


def _table(results: dict[str, dict], names: tuple[str, ...]) -> str:
    rows = []
    for name in names:
        if "default" not in (found := results.get(name, {})):
            rows.append([name, "not run", *[""] * 7])
            continue
        alone, default, tight = (found[kind] for kind in _KINDS)
        outputs = np.array(tight["output_errors"])
        rows.append(
            [name, f"{found['phase1_seconds']} s", str(found["lessons"] or "none")]
            + [f"{max(alone['centred']):.1e}", _worst(default), _worst(tight)]
            + [f"{outputs.max():.0e}" if outputs.size else ""]
            + [" / ".join(str(one["means"].count("splines")) for one in (default, tight))]
            + [" / ".join(f"{one['seconds']:.1f}" for one in (default, tight)) + " s"]
        )
    head = [
        "problem",
        "Phase 1",
        "snapshots",
        "hypernetwork alone",
        "no flag",
        "`--tol`",
        "outputs",
    ]
    return markdown_table([*head, "by splines", "Phase 2"], rows)


def _estimate(results: dict[str, dict]) -> str:
    solved = [one for found in results.values() for one in found.values() if isinstance(one, dict)]

    def column(name: str) -> np.ndarray:
        return np.concatenate([np.ravel(one[name]) for one in solved])

    ratios, missed, bars = (
        column("estimate") / column("centred"),
        column("output_errors"),
        column("output_bars"),
    )
    bad = column("centred") > 3 * np.repeat([one["tol"] for one in solved], 5)
    rows = [
        [
            "The estimate is within a factor of 3",
            f"{((ratios > 1 / 3) & (ratios < 3)).sum()} of {len(ratios)}",
            "90%",
        ],
        [
            "`ok` at three times the tolerance",
            f"{(column('status')[bad] == 'ok').sum()} of {bad.sum()}",
            "none",
        ],
        [
            "An output is within three error bars",
            f"{(missed <= 3 * bars).sum()} of {len(bars)}",
            "95%",
        ],
        [
            "The median of bar over true error",
            f"{np.median(bars[missed > 0] / missed[missed > 0]):.1f}",
            "under 10",
        ],
    ]
    return markdown_table(["", "measured", "target"], rows)


def write_page(folder: Path) -> None:
    results = {path.stem: json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))}
    drag, lift, _, _, difference = results["cylinder"]["tight"]["outputs"][3]
    page = (
        Path(__file__)
        .with_name("template.md")
        .read_text()
        .format(
            shapes=_table(results, cases.SHAPES),
            hard=_table(results, cases.HARD),
            estimate=_estimate(results),
            stressed=sum(any(kind.startswith("short") for kind in one) for one in results.values()),
            drag=drag,
            lift=lift,
            difference=difference,
        )
    )
    (cases.ROOT / "docs" / "accuracy-shapes.md").write_text(page)
