"""The tables of lrpinn beside other networks, and of its own parts."""

from experiments.bench import heat_sink, scoring
from experiments.bench.results import AGAINST_PINN, STEPS, duration, read, with_error
from experiments.bench.rivals.plan import PROBLEMS
from experiments.pages import markdown_table, verdict

_VERSUS = ["what; beside", "lrpinn", "the peer", "ratio", "target", "met"]


def _versus(what: str, ours: dict, peer: dict, times: float) -> list[str]:
    """A row for a target of being some times faster, at no greater error."""
    ratio = peer["seconds"] / ours["seconds"]
    met = ratio >= times and ours.get("error", 0) <= peer.get("error", 0)
    return [what, with_error(ours), with_error(peer), f"{ratio:,.1f}", f"{times:g}", verdict(met)]


def step() -> str:
    rows = [
        _versus(f"Phase 1 step, {label}; PyTorch", read(f"step-{way}"), read("step-torch"), 3)
        for way, label in STEPS.items()
    ]
    return markdown_table(_VERSUS, rows)


def networks() -> str:
    rows = []
    for name in AGAINST_PINN:
        ours, peer = read(f"lrpinn-{name}"), read(f"deepxde-{name}")
        stages = ((ours["phase1"], 1), (ours["tuned"], 200))
        total = sum(stage["compiling"] + count * stage["seconds"] for stage, count in stages)
        rows += [
            _versus(f"{name}: one more μ, with Phase 2; DeepXDE", ours["tuned"], peer, 200),
            _versus(f"{name}: one more μ, `steps=0`; DeepXDE", ours["alone"], peer, 200),
            _versus(
                f"{name}: compiling, Phase 1 and 200 μ; DeepXDE for 5 μ",
                {"seconds": total},
                {"seconds": 5 * peer["seconds"]},
                1,
            ),
        ]
    tuned = read("lrpinn-convection")["tuned"]
    rows.append(_versus("convection: Phase 2; the paper's", tuned, read("paper-phase2"), 30))
    for name in scoring.FAMILIES:
        ours, peer = read(f"lrpinn-{name}")["phase1"], read(f"jinns-{name}")
        ratio = peer["error"] / ours["error"]
        what = f"{name}: the family's worst error; jinns"
        rows.append(
            [what, with_error(ours), with_error(peer), f"{ratio:,.1f}", "10", verdict(ratio >= 10)]
        )
    return markdown_table(_VERSUS, rows)


def design() -> str:
    ours, peer = read("design-lrpinn"), read("design-ngsolve")
    sides = [
        (f"`optimize` ({duration(ours['first'])} the first time)", ours, peer["peak_of_ours"]),
        (f"SLSQP over {peer['solves']} NGSolve solves", peer, peer["peak"]),
    ]
    rows = [
        [label, *(f"{size * 1e3:.4g}" for size in side["design"].values())]
        + [
            f"{heat_sink.metal(**side['design']) * 1e6:.5g}",
            f"{peak:.4f}",
            duration(side["seconds"]),
        ]
        for label, side, peak in sides
    ]
    head = ["search", "height, mm", "thickness, mm", "metal, mm²", "true peak, °C", "CPU time"]
    return markdown_table(head, rows)


def compiling() -> str:
    rows = []
    for name in AGAINST_PINN:
        ours = read(f"lrpinn-{name}")
        times = (ours["phase1"]["seconds"], *(ours[k]["compiling"] for k in ("phase1", "tuned")))
        rows.append([name, *map(duration, times)])
    return markdown_table(["problem", "Phase 1", "compiling it", "compiling Phase 2"], rows)


def rivals() -> str:
    rows = []
    for name in filter(lambda name: read(f"rivals-{name}"), PROBLEMS):
        found = read(f"rivals-{name}")
        least = min(found[key]["error"] for key in ("hypernetwork", "plain", "pod"))
        for key, label in {
            "hypernetwork": "lrpinn",
            "plain": "plain network",
            "pod": "POD",
        }.items():
            one, solves = found[key], found["solving"] if found["taught"] or key == "pod" else 0
            error = f"{one['error']:.1e}"
            rows.append(
                [name if key == "hypernetwork" else "", label]
                + [f"{one['modes']} modes" if key == "pod" else f"{one['steps']:,} steps"]
                + [f"{one['training'] + solves:.0f} s"]
                + [f"**{error}**" if one["error"] == least else error]
                + [duration(one["seconds"]), f"{one['size']:,}"]
            )
    head = ["problem", "method", "", "solves and training", "error", "a query", "numbers stored"]
    return markdown_table(head, rows)


def growth() -> str:
    found = read("commands-growth")
    labels = {
        "million": "`predict`, a million points to CSV (target: 2 GB)",
        "200": "`phase2`, 200 μ",
        "2000": "`phase2`, 2,000 μ",
    }
    rows = [
        [label, duration(found[key]["elapsed"]), f"{found[key]['bytes'] / 1e9:.2f} GB"]
        for key, label in labels.items()
    ]
    ratios = [f"{found['2000'][key] / found['200'][key]:.2f}" for key in ("elapsed", "bytes")]
    rows.append(["2,000 μ over 200 (targets: 11 and 1.3)", *ratios])
    return markdown_table(["command", "time", "peak memory"], rows)
