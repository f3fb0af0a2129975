"""Runs commands from start to exit, and takes their CPU time and peak memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

Command = Sequence[str]
_ROUNDS = 3


def on_one_core(command: Command, core: int) -> list[str]:
    threads = ["OMP_NUM_THREADS=1", "OPENBLAS_NUM_THREADS=1"]
    return ["taskset", "--cpu-list", str(core), "env", *threads, *command]


def timed(python: Command, cache: Path, *words: str) -> dict[str, float]:
    """`cache` keeps compiled code, as the command line does for a user."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    command, started = [*python, "-m", "lrpinn", *words], time.perf_counter()
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        raise RuntimeError(f"{' '.join(command)} failed.")
    times = {"seconds": usage.ru_utime + usage.ru_stime, "elapsed": time.perf_counter() - started}
    return times | {"bytes": usage.ru_maxrss * 1024}


def answer_of(command: Command) -> dict:
    """The JSON on the last line that a command prints."""
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr[-3000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def trained(python: Command, run: Path, *flags: str) -> dict[str, float]:
    """Trains with nothing compiled yet, unless the time of a finished run is noted beside it."""
    noted = run.with_name(f"{run.name}.json")
    if run.exists() and not noted.exists():
        raise RuntimeError(f"{run} has no {noted.name} beside it. Let it finish, or delete it.")
    if not run.exists():
        with tempfile.TemporaryDirectory() as cache:
            spent = timed(python, Path(cache), "phase1", f"--out={run}", *flags)
        noted.write_text(json.dumps(spent))
    return json.loads(noted.read_text())


def second_predicts(
    pythons: dict[str, Command], runs: dict[str, Path], *flags: str
) -> dict[str, dict[str, float]]:
    """The least of a few for each Python. They take turns, so that a busy spell hits all."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)

        def predict(who: str, count: int) -> dict[str, float]:
            where = f"--grid=x={count},t={count}", f"--out={scratch / who}{count}.csv"
            return timed(
                pythons[who], scratch / who, "predict", f"--run={runs[who]}", *flags, *where
            )

        first = {who: predict(who, 40)["seconds"] for who in pythons}
        later = [{who: predict(who, 50 + n) for who in pythons} for n in range(_ROUNDS)]
    return {
        who: min((one[who] for one in later), key=lambda one: one["seconds"])
        | {"first": first[who]}
        for who in pythons
    }


def growth(run: Path) -> dict[str, dict[str, float]]:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)

        def on_convection(command: str, out: str, *flags: str) -> dict[str, float]:
            places = f"--run={run}", f"--out={scratch / out}"
            return timed([sys.executable], scratch / "cache", command, *places, *flags)

        sweeps = {
            n: on_convection("phase2", n, f"--mu=beta=30:40:{n}") for n in ("2", "200", "2000")
        }
        grid = "--mu=beta=35", "--grid=x=1000,t=1000"
        return sweeps | {"million": on_convection("predict", "million.csv", *grid)}
