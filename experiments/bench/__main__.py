"""`make bench`: runs each job in a process of its own on one core, and writes the pages.

Each result is kept as it ends, under runs/bench/COMMIT, so the same command resumes.
"""

import compileall
import concurrent.futures
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

from absl import app, flags

from experiments.bench import plan, report, results
from experiments.bench.scoring import ROOT

PEERS = flags.DEFINE_string("peers", ".venv-bench/bin/python", "The peers' Python.")
ONLY = flags.DEFINE_list("only", None, "Only these methods, such as solve,reduced,ngsolve.")
PDE = flags.DEFINE_list("pde", None, "Only these problems.")
MINUTES = flags.DEFINE_float("minutes", 90, "When to stop and write what there is.", 0)
CORES = flags.DEFINE_integer("cores", 1, "How many jobs run side by side, each on its core.", 1)
RESULTS = flags.DEFINE_string("results", None, "Where results are kept, if not by their commit.")
RETRY = flags.DEFINE_bool("retry", False, "Run again the jobs that failed or ran out of time.")
CARRY = flags.DEFINE_bool("carry", False, "Keep the published results of jobs that are not run.")
REPORT = flags.DEFINE_bool("report", False, "Only write the pages again, from measured.json.")


def _command(job: plan.Job, core: int) -> list[str]:
    pinned = ["taskset", "--cpu-list", str(core), "env", "OMP_NUM_THREADS=1"]
    pinned += ["OPENBLAS_NUM_THREADS=1", "JAX_PLATFORMS=cpu"]
    case = [job.case.problem, str(job.case.tol)]
    if job.method in plan.PEERS:
        module = f"experiments.bench.peers.{plan.PEERS[job.method][0]}"
        return [*pinned, os.path.abspath(PEERS.value), "-m", module, *case]
    module = "past" if job.method.startswith("past") else "ours"
    return [*pinned, sys.executable, "-m", f"experiments.bench.{module}", job.method, *case]


class _Runner:
    """Hands out the first job that is likely to end in the time left."""

    def __init__(self, jobs: list[plan.Job], folder: Path):
        self._jobs, self._folder, self._lock = jobs, folder, threading.Lock()
        self._end = time.monotonic() + 60 * MINUTES.value
        self.stopped = threading.Event()

    def work(self, core: int) -> None:
        while job := self._next():
            started = time.monotonic()
            if found := self._measured(job, core):
                results.keep(self._folder, job, found | {"side_by_side": CORES.value})
            state = found.get("failed", "done") if found else "stopped, and not kept"
            print(f"bench: {job.name}: {state}, {time.monotonic() - started:.0f} s", flush=True)

    def _next(self) -> plan.Job | None:
        with self._lock:
            left = 0 if self.stopped.is_set() else self._end - time.monotonic()
            if job := next((one for one in self._jobs if one.usual < left), None):
                self._jobs.remove(job)
            return job

    def _measured(self, job: plan.Job, core: int) -> dict | None:
        log, limit = self._folder / f"{job.name}.log", time.monotonic() + job.limit
        with log.open("w") as errors, log.with_suffix(".out").open("w+") as out:
            process = subprocess.Popen(
                _command(job, core), cwd=ROOT, stdout=out, stderr=errors, start_new_session=True
            )
            while process.poll() is None:
                if self.stopped.wait(0.2) or time.monotonic() > min(limit, self._end):
                    os.killpg(process.pid, signal.SIGKILL)
                    process.wait()
                    over = time.monotonic() > limit
                    return {"failed": f"over {job.limit:.0f} s"} if over else None
            out.seek(0)
            return {"failed": "failed"} if process.returncode else json.loads(out.readlines()[-1])


def _chosen() -> list[plan.Job]:
    jobs = plan.JOBS
    for flag, part in ((ONLY, lambda job: job.method), (PDE, lambda job: job.case.problem)):
        known = dict.fromkeys(map(part, plan.JOBS))
        if unknown := set(flag.value or ()) - set(known):
            raise app.UsageError(f"--{flag.name} takes {', '.join(known)}; not {sorted(unknown)}.")
        jobs = [job for job in jobs if not flag.value or part(job) in flag.value]
    return jobs


def _measure() -> results.Results:
    if not shutil.which("taskset"):
        raise app.UsageError("The benchmark needs Linux's taskset.")
    chosen, cores = _chosen(), sorted(os.sched_getaffinity(0))[: CORES.value]
    if len(cores) < CORES.value:
        raise app.UsageError(f"--cores can be {len(cores)} at most.")
    folder = results.begin(Path(RESULTS.value) if RESULTS.value else None)
    origin, kept = results.gathered(folder)
    if CARRY.value and (machine := results.published().origin["machine"]) != origin["machine"]:
        raise app.UsageError(f"--carry needs the machine of the published results: {machine}.")
    done = {name for name, one in kept.items() if not (RETRY.value and "failed" in one)}
    # Or else the first command would be charged for it.
    compileall.compile_dir(ROOT / "src", quiet=1)
    runner = _Runner([job for job in chosen if job.name not in done], folder)
    print(f"bench: results and logs go to {folder}", flush=True)
    with concurrent.futures.ThreadPoolExecutor(len(cores)) as pool:
        try:
            list(pool.map(runner.work, cores))
        finally:
            runner.stopped.set()
    found = results.gathered(folder)
    return results.filled(found, results.published()) if CARRY.value else found


def main(arguments: list[str]) -> None:
    if arguments[1:]:
        raise app.UsageError("The benchmark takes flags only.")
    # The jobs have process groups of their own, so they must be ended on the way out.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    report.write(results.published() if REPORT.value else _measure(), ROOT)


if __name__ == "__main__":
    app.run(main)
