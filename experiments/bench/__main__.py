"""`make bench`: runs each contestant in a process of its own, and writes docs/performance.md."""

import concurrent.futures
import json
import os
import queue
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable
from typing import NamedTuple

from absl import app, flags

from experiments.bench import report, scoring

PEERS = flags.DEFINE_string("peers", ".venv-bench/bin/python", "The peers' Python.")
RUNS = flags.DEFINE_string("runs", "runs/bench", "Where models are trained. Old ones are replaced.")
ONLY = flags.DEFINE_list(
    "only", None, "Run the jobs whose names start so; keep the others' results."
)


class Job(NamedTuple):
    name: str
    # Made when the job starts, so that it may use the results of an earlier round.
    command: Callable[[], list[str]]


def _ours(module: str, *words: str) -> list[str]:
    return [sys.executable, "-m", f"experiments.bench.{module}", *words]


def _peer(module: str, *words: str) -> list[str]:
    return [PEERS.value, "-m", f"experiments.bench.peers.{module}", *words]


def _family(name: str) -> list[str]:
    shutil.rmtree(f"{RUNS.value}/{name}", ignore_errors=True)
    return _ours("ours", "family", name, RUNS.value, "200" if name in report.AGAINST_PINN else "10")


def _jinns(name: str) -> list[str]:
    return _peer("jinns_hyperpinn", name, str(report.read(f"lrpinn-{name}")["phase1"]["seconds"]))


def _design() -> list[str]:
    shutil.rmtree(f"{RUNS.value}/heatsink", ignore_errors=True)
    return _ours("design", f"{RUNS.value}/heatsink")


def _ngsolve() -> list[str]:
    return _peer("ngsolve_design", json.dumps(report.read("design-lrpinn")["design"]))


def _each(prefix: str, names: Iterable[str], command: Callable[[str], list[str]]) -> list[Job]:
    return [Job(f"{prefix}-{name}", lambda name=name: command(name)) for name in names]


def _run(job: Job, core: int | None = None) -> None:
    print(f"bench: {job.name}", file=sys.stderr, flush=True)
    pinned = [] if core is None else ["taskset", "--cpu-list", str(core)]
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {} if core is None else {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(pinned + job.command(), env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{job.name} failed:\n{done.stderr[-3000:]}")
    report.write(job.name, json.loads(done.stdout.splitlines()[-1]))


def _wanted(jobs: list[Job]) -> list[Job]:
    return [job for job in jobs if ONLY.value is None or job.name.startswith(tuple(ONLY.value))]


def _on_a_core_each(jobs: list[Job]) -> None:
    cores: queue.SimpleQueue[int] = queue.SimpleQueue()
    for core in sorted(os.sched_getaffinity(0))[:2]:
        cores.put(core)

    def run(job: Job) -> None:
        core = cores.get()
        try:
            _run(job, core)
        finally:
            cores.put(core)

    with concurrent.futures.ThreadPoolExecutor(cores.qsize()) as pool:
        list(pool.map(run, _wanted(jobs)))


def main(arguments: list[str]) -> None:
    if arguments[1:] or not shutil.which("taskset"):
        raise app.UsageError("The benchmark takes flags only, and needs Linux's taskset.")
    _on_a_core_each(
        _each("lrpinn", scoring.MIDDLE, _family)
        + _each("deepxde", report.AGAINST_PINN, lambda name: _peer("deepxde_pinn", name))
        + [Job("design-lrpinn", _design)]
    )
    _on_a_core_each(
        _each("jinns", scoring.FAMILIES, _jinns)
        + _each("classical", report.AGAINST_CLASSICAL, lambda name: _peer("classical", name))
        + [Job("paper-phase2", lambda: _ours("ours", "paper_phase2", RUNS.value))]
        + [Job("design-ngsolve", _ngsolve)]
    )
    with_all_cores = [
        *_each("step", report.STEPS, lambda way: _ours("ours", "step", *way.split("-"))),
        Job("step-torch", lambda: _peer("torch_step")),
        Job("throughput", lambda: _ours("ours", "throughput", RUNS.value)),
        *_each("commands", ("starts", "growth"), lambda part: _ours("commands", part, RUNS.value)),
    ]
    for job in _wanted(with_all_cores):
        _run(job)
    report.write_page()


if __name__ == "__main__":
    app.run(main)
