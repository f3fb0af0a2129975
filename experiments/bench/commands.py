"""Time and peak memory of the command line, small and large. Prints one line of JSON."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def _run(cache: Path, *words: str) -> dict[str, float]:
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    started = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "lrpinn", *words], env=environment, stdout=subprocess.DEVNULL
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        raise RuntimeError(f"lrpinn {' '.join(words)} failed.")
    unit = 1 if sys.platform == "darwin" else 1024
    return {"seconds": time.perf_counter() - started, "bytes": usage.ru_maxrss * unit}


def measure(part: str, runs: str) -> dict[str, dict[str, float]]:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        cache, run = scratch / "cache", f"--run={runs}/convection"

        def sweep(label: str, count: int) -> dict[str, float]:
            return _run(
                cache, "phase2", run, f"--mu=beta=30:40:{count}", f"--out={scratch / label}"
            )

        def predict(label: str, grid: str) -> dict[str, float]:
            out = f"--out={scratch / label}.csv"
            return _run(cache, "predict", run, "--mu=beta=35", f"--grid={grid}", out)

        first = sweep("first", 2)
        if part == "growth":
            return {
                "200": sweep("small", 200),
                "2000": sweep("large", 2000),
                "million": predict("million", "x=1000,t=1000"),
            }
        return {
            "help": _run(cache, "phase2", "--help"),
            "first phase2": first,
            "second phase2": sweep("second", 3),
            "first predict": predict("some", "x=40,t=40"),
            "second predict": predict("few", "x=50,t=50"),
        }


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
