"""What is measured, and the results as they are kept."""

import json
import os
import platform
import re
import subprocess
from pathlib import Path

RESULTS = Path(__file__).with_name("measured")
AGAINST_PINN = ("slab", "burgers", "convection")
# How many times faster a checked query should be.
AGAINST_CLASSICAL = {"burgers": 10, "graded": 10, "plate": 10}
AGAINST_NGSOLVE = {"pipe": 20, "cylinder": 300, "manifold": 300}
PHASE1_AGAINST_RELEASE = ("reaction", "helmholtz", "slab")
PHASE2_AGAINST_RELEASE = (*PHASE1_AGAINST_RELEASE, "burgers")
FOR_MEMORY, MEMORY_COUNTS = "graded", (10_000, 1_000_000)
STEPS = {"jets-1": "`jets`", "jets-2": "`jets`, `--cpu_devices=2`", "grad-1": "`grad`"}
# With more runnable processes than this for each core, other work was running.
_BUSY = 1.0


def write(name: str, result: dict) -> None:
    RESULTS.mkdir(exist_ok=True)
    place = {"machine": _machine(), "commit": _commit()}
    (RESULTS / f"{name}.json").write_text(json.dumps(result | place) + "\n")


def read(name: str) -> dict:
    """Empty for what has not been measured."""
    path = RESULTS / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def _machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    load = " that other work was loading" if os.getloadavg()[0] > _BUSY * os.cpu_count() else ""
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores{load}"


def _commit() -> str:
    asked = ["git", "rev-parse", "--short", "HEAD"]
    return subprocess.run(asked, cwd=RESULTS, capture_output=True, text=True).stdout.strip() or "?"


def origin(*prefixes: str) -> str:
    """Says where and on which code the results whose names start so were measured."""
    found = (read(path.stem) for prefix in prefixes for path in RESULTS.glob(f"{prefix}*.json"))
    commits: dict[str, set[str]] = {}
    for one in found:
        commits.setdefault(one["machine"], set()).add(one["commit"])
    places = [f"{machine}, at {', '.join(sorted(some))}" for machine, some in commits.items()]
    return f"Measured on {' and on '.join(sorted(places))}." if places else ""


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def with_error(found: dict) -> str:
    return duration(found["seconds"]) + (
        f", error {found['error']:.1e}" if "error" in found else ""
    )
