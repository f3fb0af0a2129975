"""Keeps the benchmark's results, and writes docs/performance.md and its picture from them."""

import json
import os
import platform
import re
import subprocess
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiments.accuracy.cases import ROOT
from experiments.bench import heat_sink, scoring
from experiments.pages import markdown_table, verdict

RESULTS = Path(__file__).with_name("measured")
AGAINST_PINN = ("slab", "burgers", "convection")
AGAINST_CLASSICAL = ("burgers", "graded", "plate")
STEPS = {"jets-1": "`jets`", "jets-2": "`jets`, `--cpu_devices=2`", "grad-1": "`grad`"}
_VERSUS = ["what; beside", "lrpinn", "the peer", "ratio", "target", "met"]
_COUNTS = np.array([1, 100, 10_000])


def write(name: str, result: dict) -> None:
    RESULTS.mkdir(exist_ok=True)
    origin = {"machine": _machine(), "commit": _commit()}
    (RESULTS / f"{name}.json").write_text(json.dumps(result | origin) + "\n")


def read(name: str) -> dict:
    return json.loads((RESULTS / f"{name}.json").read_text())


def _machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores"


def _commit() -> str:
    asked = ["git", "rev-parse", "--short", "HEAD"]
    return subprocess.run(asked, cwd=ROOT, capture_output=True, text=True).stdout.strip() or "?"


def _origin(*prefixes: str) -> str:
    """Says where and on which code the results whose names start so were measured."""
    found = (read(path.stem) for prefix in prefixes for path in RESULTS.glob(f"{prefix}*.json"))
    places = sorted({f"{one['machine']}, at commit {one['commit']}" for one in found})
    return f"Measured on {' and on '.join(places)}."


def _time(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def _result(found: dict) -> str:
    return _time(found["seconds"]) + (f", error {found['error']:.1e}" if "error" in found else "")


def _versus(what: str, ours: dict, peer: dict, times: float) -> list[str]:
    """A row for a target of being some times faster, at no greater error."""
    ratio = peer["seconds"] / ours["seconds"]
    met = ratio >= times and ours.get("error", 0) <= peer.get("error", 0)
    return [what, _result(ours), _result(peer), f"{ratio:,.1f}", f"{times:g}", verdict(met)]


def _step_table() -> str:
    rows = [
        _versus(f"Phase 1 step, {label}; PyTorch", read(f"step-{way}"), read("step-torch"), 3)
        for way, label in STEPS.items()
    ]
    return markdown_table(_VERSUS, rows)


def _networks_table() -> str:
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
            [what, _result(ours), _result(peer), f"{ratio:,.1f}", "10", verdict(ratio >= 10)]
        )
    return markdown_table(_VERSUS, rows)


def _classical_table() -> str:
    rows = []
    for name in AGAINST_CLASSICAL:
        ours, peer = read(f"lrpinn-{name}"), read(f"classical-{name}")
        saved = peer["seconds"] - ours["alone"]["seconds"]
        outlay = ours["phase1"]["compiling"] + ours["phase1"]["seconds"]
        pays = saved > 0 and ours["alone"]["error"] <= 1e-3
        rows.append(
            [f"{name} ({peer['cells']} cells an axis)", _result(peer)]
            + [_result(ours["alone"]), _result(ours["tuned"])]
            + [f"{round(outlay / saved, -2):,.0f}" if pays else "never"]
        )
    head = ["problem", "classical", "`steps=0`", "with Phase 2 and the estimate"]
    return markdown_table([*head, "queries at `steps=0` to pay for training"], rows)


def _design_table() -> str:
    ours, peer = read("design-lrpinn"), read("design-ngsolve")
    sides = [
        (f"`optimize` ({_time(ours['first'])} the first time)", ours, peer["peak_of_ours"]),
        (f"SLSQP over {peer['solves']} NGSolve solves", peer, peer["peak"]),
    ]
    rows = [
        [label, *(f"{size * 1e3:.4g}" for size in side["design"].values())]
        + [f"{heat_sink.metal(**side['design']) * 1e6:.5g}", f"{peak:.4f}", _time(side["seconds"])]
        for label, side, peak in sides
    ]
    head = ["search", "height, mm", "thickness, mm", "metal, mm²", "true peak, °C", "CPU time"]
    return markdown_table(head, rows)


def _compiling_table() -> str:
    rows = []
    for name in scoring.MIDDLE:
        ours = read(f"lrpinn-{name}")
        times = (ours["phase1"]["seconds"], *(ours[k]["compiling"] for k in ("phase1", "tuned")))
        rows.append([name, *map(_time, times)])
    return markdown_table(["problem", "Phase 1", "compiling it", "compiling Phase 2"], rows)


def _commands_table(found: dict, labels: dict[str, str], *more: list[str]) -> str:
    rows = [
        [label, _time(found[key]["seconds"]), f"{found[key]['bytes'] / 1e9:.2f} GB"]
        for key, label in labels.items()
    ]
    return markdown_table(["command", "time", "peak memory"], [*rows, *more])


def _starts_table() -> str:
    labels = {
        "help": "`phase2 --help`",
        "first phase2": "`phase2`, 2 μ, nothing compiled yet",
        "second phase2": "`phase2` again, 3 μ",
        "first predict": "`predict` after those, 1,600 points",
        "second predict": "`predict` again, 2,500 points",
    }
    return _commands_table(read("commands-starts"), labels)


def _growth_table() -> str:
    found = read("commands-growth")
    labels = {
        "million": "`predict`, a million points to CSV (target: 2 GB)",
        "200": "`phase2`, 200 μ",
        "2000": "`phase2`, 2,000 μ",
    }
    growth = [f"{found['2000'][key] / found['200'][key]:.2f}" for key in ("seconds", "bytes")]
    return _commands_table(found, labels, ["2,000 μ over 200 (targets: 11 and 1.3)", *growth])


def _plot() -> None:
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    for axes, name in zip(figure.subplots(1, 3, sharey=True), AGAINST_PINN, strict=True):
        ours = read(f"lrpinn-{name}")
        outlay = ours["phase1"]["compiling"] + ours["phase1"]["seconds"]
        lines = {
            "lrpinn, steps=0": (outlay + ours["alone"]["compiling"], ours["alone"]),
            "lrpinn, Phase 2": (outlay + ours["tuned"]["compiling"], ours["tuned"]),
            "DeepXDE": (0, read(f"deepxde-{name}")),
        }
        if name in scoring.FAMILIES:
            peer = read(f"jinns-{name}")
            fixed = peer["compiling"] + peer["seconds"]
            lines["jinns (worst μ; training only)"] = (fixed, peer | {"seconds": 0})
        if name in AGAINST_CLASSICAL:
            lines["classical"] = (0, read(f"classical-{name}"))
        for number, (label, (fixed, each)) in enumerate(lines.items()):
            times, errors = fixed + _COUNTS * each["seconds"], [each["error"]] * len(_COUNTS)
            axes.loglog(times, errors, color=f"C{number}", label=label)
            axes.scatter(times, errors, [12, 45, 120], f"C{number}", alpha=0.6)
        axes.set(title=name, xlabel="total seconds for 1, 100 and 10,000 queries")
    figure.axes[0].set_ylabel("centred error")
    figure.legend(*figure.axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(ROOT / "docs" / "performance" / "queries.png", dpi=90)


def write_page() -> None:
    _plot()
    speed = read("throughput")
    share = speed["rate"] / speed["peak"]
    (ROOT / "docs" / "performance.md").write_text(f"""# Performance

`make bench` writes this page from [the measured results](../experiments/bench/measured/), and
`FLAGS=--only=step,throughput` measures only some of them again. Each figure is one run with seed 0
and no GPU. Times compare only within a section, which names its machine and its commit.

A query is one μ, solved and evaluated at {scoring.POINTS:,} points. Errors are centred, at the
middle of the range unless stated. Trainings and queries have one core each, two at a time. The
Phase 1 step, `evaluate` and the commands have the whole machine. Times leave out compilation
unless stated.

![Error against total time](performance/queries.png)

## Beside other networks

{_origin("lrpinn", "deepxde", "jinns", "paper")}

{_networks_table()}

- **DeepXDE**, on PyTorch, has the settings of its own Burgers example: three tanh layers of 20,
  2,540 points, 15,000 Adam steps, then L-BFGS. It is run for one μ, and that time multiplied.
- **The paper's Phase 2** is 10,000 Adam steps for one μ, from the same trained weights as ours.
  Inside the trained range neither gains much on the hypernetwork, so the errors are close.
  From the `paper` recipe's own Phase 1, those steps end at a hundred times our error or more: see
  [paper.md](paper.md#errors).
- **jinns** gets as long as our Phase 1, with the network sizes of its HyperPINN examples, Adam
  with cosine decay from 1e-3, and the conditions built into the network. Both sides answer from
  the hypernetwork alone, at five μ.

## Beside classical solvers

Burgers' equation and the plate use the method of lines, and graded uses biquadratic elements
(scikit-fem). Each is as coarse as an error of 1e-3 allows. They are SciPy programs: a compiled
solver would be faster still.

{_origin("lrpinn", "classical")}

{_classical_table()}

## The best design

The least metal in the fins of `examples/heatsink.toml`, with the peak at most
{heat_sink.LIMIT:g} °C and h = {heat_sink.COOLING:g}. The target is within 1% of the peer's metal,
with the limit truly met. NGSolve searches from one start with cubic elements, and then judges both
designs with elements of degree 6. Training is not counted.
{_origin("design")}

{_design_table()}

## Training and compiling

On one core. The command line keeps what it compiles, so it pays for that once.
{_origin("lrpinn")}

{_compiling_table()}

## A Phase 1 step

The paper's sizes on convection: 11 μ, 1,000 + 256 + 2 × 100 points, tanh and Adam. `jets` is the
default way to derivatives, and `grad` that of the `paper` recipe. In a profile, three quarters
of the step are small matrix products, which XLA keeps mostly on one core unless the CPU is split
into devices. PyTorch uses all cores. XLA's options for other kernels and schedulers do not help.
{_origin("step")}

{_step_table()}

## `evaluate`

1,000 μ at 1,000 points take {_time(speed["seconds"])}. That is {speed["rate"] / 1e9:.0f} GFlop/s in
the network's own products, or {share:.0%} of the {speed["peak"] / 1e9:.0f} GFlop/s of one large
float32 product on this machine. The target is 40%.
{_origin("throughput")}

## The command line

On convection, from start to exit. Most of a second command's time goes into importing JAX, SciPy
and Orbax. {_origin("commands-starts")}

{_starts_table()}

## Growth

On convection, from start to exit. {_origin("commands-growth")}

{_growth_table()}
""")
