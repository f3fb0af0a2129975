"""`make bench`: runs each contestant in a process of its own, and writes docs/performance.md."""

import compileall
import functools
import json
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from absl import app, flags

from experiments.accuracy.cases import PAPER_NAMES, ROOT
from experiments.bench import commands, report, results, scoring
from experiments.bench.rivals.plan import PROBLEMS
from experiments.tolerance.trained import TOLERANCES

PEERS = flags.DEFINE_string("peers", ".venv-bench/bin/python", "The peers' Python.")
RELEASED = flags.DEFINE_string("released", ".venv-released/bin/python", "The release's Python.")
RUNS = flags.DEFINE_string("runs", "runs/bench", "Where models with the defaults are trained.")
TOLERANCE_RUNS = flags.DEFINE_string(
    "tolerance_runs", "runs/tolerance", "Where models trained to a tolerance are kept and found."
)
ONLY = flags.DEFINE_list(
    "only", None, "Run the jobs whose names start so; keep the others' results."
)
CORE = flags.DEFINE_integer("core", None, "The core to pin to. The first, unless given.")

# By name, in the order in which they run: a job may use the results of those before it.
Jobs = dict[str, Callable[[], dict]]


def _pinned(python: str) -> list[str]:
    core = min(os.sched_getaffinity(0)) if CORE.value is None else CORE.value
    return commands.on_one_core([python], core)


def _ask(python: commands.Command, module: str, *words: object) -> dict:
    return commands.answer_of([*python, "-m", f"experiments.bench.{module}", *map(str, words)])


def _ours(module: str, *words: object) -> dict:
    return _ask(_pinned(sys.executable), module, *words)


def _peer(module: str, *words: object) -> dict:
    return _ask(_pinned(PEERS.value), f"peers.{module}", *words)


def _pde(name: str) -> str:
    return f"--pde={name if name in PAPER_NAMES else ROOT / 'examples' / f'{name}.toml'}"


def _to_tolerance(name: str, tol: float) -> tuple[Path, dict]:
    """Shares the models of `make tolerance`."""
    run = Path(TOLERANCE_RUNS.value) / (name if tol == TOLERANCES[name] else f"{name}-{tol:g}")
    return run, commands.trained(_pinned(sys.executable), run, _pde(name), f"--tol={tol}")


def _by_the_release(name: str) -> tuple[Path, dict]:
    run = Path(RUNS.value) / "released" / name
    pde = _pde(name)
    if name not in PAPER_NAMES:
        # That release knows no title and no descriptions, which come last in an example.
        text = (ROOT / "examples" / f"{name}.toml").read_text("utf-8").partition("\n[about]")[0]
        run.parent.mkdir(parents=True, exist_ok=True)
        (file := run.with_suffix(".toml")).write_text(re.sub("(?m)^title =.*", "", text), "utf-8")
        pde = f"--pde={file}"
    return run, commands.trained(_pinned(RELEASED.value), run, pde)


def _checked(name: str) -> dict:
    run, spent = _to_tolerance(name, scoring.TOLERANCES[name])
    return _ours("checked", "queries", run) | {"phase1": spent["seconds"]}


def _memory(count: int) -> dict:
    run, _ = _to_tolerance(results.FOR_MEMORY, scoring.TOLERANCES[results.FOR_MEMORY])
    return _ours("checked", "memory", run, count)


def _phase1(name: str) -> dict:
    run, spent = _to_tolerance(name, 1e-3)
    return {"ours": spent | _ours("ours", "alone", run), "released": _by_the_release(name)[1]}


def _both() -> dict[str, list[str]]:
    return {"released": _pinned(RELEASED.value), "ours": _pinned(sys.executable)}


def _phase2(name: str) -> dict:
    run, _ = _by_the_release(name)
    cached = "env", f"JAX_COMPILATION_CACHE_DIR={RUNS.value}/cache"
    return {who: _ask([*cached, *python], "full_estimate", run) for who, python in _both().items()}


def _predict(kind: str) -> dict:
    if kind == "default":
        runs = dict.fromkeys(_both(), _by_the_release("slab")[0])
        return commands.second_predicts(_both(), runs, "--mu=Bi=1,2,4")
    runs = {"released": _by_the_release("burgers")[0], "ours": _to_tolerance("burgers", 1e-3)[0]}
    return commands.second_predicts(_both(), runs, "--mu=nu=0.005,0.02,0.08", "--tol=1e-3")


def _family(name: str) -> dict:
    shutil.rmtree(f"{RUNS.value}/{name}", ignore_errors=True)
    return _ours("ours", "family", name, RUNS.value)


def _jinns(name: str) -> dict:
    return _peer("jinns_hyperpinn", name, results.read(f"lrpinn-{name}")["phase1"]["seconds"])


def _design() -> dict:
    shutil.rmtree(f"{RUNS.value}/heatsink", ignore_errors=True)
    return _ours("design", f"{RUNS.value}/heatsink")


def _ngsolve_design() -> dict:
    return _peer("ngsolve_design", json.dumps(results.read("design-lrpinn")["design"]))


def _each(prefix: str, names: Iterable, measure: Callable[..., dict]) -> Jobs:
    return {f"{prefix}-{name}": functools.partial(measure, name) for name in names}


def _jobs() -> Jobs:
    unpinned = functools.partial(_ask, [sys.executable], "ours")
    return {
        **_each("checked", scoring.TOLERANCES, _checked),
        **_each("classical", results.AGAINST_CLASSICAL, functools.partial(_peer, "classical")),
        **_each("ngsolve", results.AGAINST_NGSOLVE, functools.partial(_peer, "ngsolve_shapes")),
        **_each("memory", results.MEMORY_COUNTS, _memory),
        **_each("phase1", results.PHASE1_AGAINST_RELEASE, _phase1),
        **_each("phase2", results.PHASE2_AGAINST_RELEASE, _phase2),
        **_each("predict", ("default", "tol"), _predict),
        **_each("rivals", PROBLEMS, functools.partial(_ours, "rivals")),
        **_each("lrpinn", results.AGAINST_PINN, _family),
        **_each("deepxde", results.AGAINST_PINN, functools.partial(_peer, "deepxde_pinn")),
        **_each("jinns", scoring.FAMILIES, _jinns),
        "paper-phase2": lambda: _ours("ours", "paper_phase2", RUNS.value),
        "design-lrpinn": _design,
        "design-ngsolve": _ngsolve_design,
        **_each("step", results.STEPS, lambda way: unpinned("step", *way.split("-"))),
        "step-torch": lambda: _ask([PEERS.value], "peers.torch_step"),
        "throughput": lambda: unpinned("throughput", RUNS.value),
        "commands-growth": lambda: commands.growth(Path(RUNS.value) / "convection"),
    }


def main(arguments: list[str]) -> None:
    if arguments[1:] or not shutil.which("taskset"):
        raise app.UsageError("The benchmark takes flags only, and needs Linux's taskset.")
    # pip gave the release its bytecode. A checkout has none if Python is told not to write any.
    compileall.compile_dir(ROOT / "src", quiet=1)
    for name, job in _jobs().items():
        if ONLY.value is None or name.startswith(tuple(ONLY.value)):
            print(f"bench: {name}", file=sys.stderr, flush=True)
            results.write(name, job())
    report.write_page()


if __name__ == "__main__":
    app.run(main)
