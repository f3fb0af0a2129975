"""The results of one commit: a file for each job while it runs, and one file once published."""

import json
import os
import platform
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

from experiments.bench.plan import Case, Job
from experiments.bench.scoring import ROOT

PUBLISHED = Path("experiments/bench/measured.json")
_ORIGIN = "origin.json"


class Results(NamedTuple):
    """`origin` has the commit and the machine, and `jobs` each job's result by its name."""

    origin: dict[str, str]
    jobs: dict[str, dict]

    def of(self, method: str, case: Case) -> dict:
        """Empty for what has not been measured."""
        return self.jobs.get(Job(method, case, 0).name, {})


def begin(folder: Path | None) -> Path:
    """The commit is the last that changed the package or its examples."""
    measured = "--", "src", "examples"
    commit = _git("log", "-1", "--format=%h", *measured) or "unknown"
    commit += "+changes" if _git("status", "--porcelain", *measured) else ""
    folder = folder or ROOT / "runs" / "bench" / commit
    folder.mkdir(parents=True, exist_ok=True)
    if not (path := folder / _ORIGIN).exists():
        model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
        machine = f"{model[1] if model else platform.machine()} with {os.cpu_count()} cores"
        path.write_text(json.dumps({"commit": commit, "machine": machine}))
    return folder


def keep(folder: Path, job: Job, result: dict) -> None:
    (draft := folder / f"{job.name}.partial").write_text(json.dumps(result))
    draft.replace(folder / f"{job.name}.json")


def gathered(folder: Path) -> Results:
    found = {path.stem: json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))}
    return Results(found.pop(Path(_ORIGIN).stem), found)


def filled(found: Results, earlier: Results) -> Results:
    """With the earlier results of the jobs that are absent, each marked with its own commit."""
    mark = {"commit": earlier.origin["commit"]}
    jobs = {name: mark | one for name, one in earlier.jobs.items()} | found.jobs
    return Results(found.origin, dict(sorted(jobs.items())))


def publish(found: Results, root: Path) -> None:
    jobs = ",\n".join(f"{json.dumps(name)}: {json.dumps(one)}" for name, one in found.jobs.items())
    (root / PUBLISHED).write_text(
        f'{{"origin": {json.dumps(found.origin)}, "jobs": {{\n{jobs}\n}}}}\n'
    )


def published() -> Results:
    return Results(**json.loads((ROOT / PUBLISHED).read_text()))


def _git(*words: str) -> str:
    return subprocess.run(["git", *words], cwd=ROOT, capture_output=True, text=True).stdout.strip()
