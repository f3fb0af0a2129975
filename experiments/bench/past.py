"""The last release's jobs, on its own source and examples. Prints one line of JSON."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from experiments.bench import scoring
from experiments.bench.commands import timed
from experiments.bench.plan import RELEASE


def past_solve(name: str, tol: float, release: Path) -> dict:
    """That release had no `solve`. This is what answered for it where a network fell short."""
    sys.path.insert(0, str(release / "src"))
    from lrpinn.estimate.weak.referee import Referee

    import lrpinn

    problem, checks = (
        lrpinn.load_problem(release / "examples" / f"{name}.toml"),
        scoring.checks(name),
    )
    started = time.process_time()
    for check in checks:
        mu = np.array([check.mu[one] for one in problem.parameter_names])
        Referee(problem, mu).answer(tol, np.inf)
    return {"query": (time.process_time() - started) / len(checks)}


def past_phase1(name: str, tol: float, release: Path) -> dict:
    words = f"--pde={release / 'examples' / name}.toml", f"--tol={tol}", f"--out={release / 'run'}"
    return {"phase1": timed(release, "phase1", *words, source=release / "src")}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "src", "examples"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        job = {"past_solve": past_solve, "past_phase1": past_phase1}[sys.argv[1]]
        print(json.dumps(job(sys.argv[2], float(sys.argv[3]), Path(folder))))
