"""Chooses jobs, runs them, and merges each one's rows into its study's CSV file."""

import fnmatch
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import jax
from absl import logging

from experiments.paper import results
from experiments.paper.cache import Cache
from experiments.paper.cases import CASES
from experiments.paper.sizes import Size
from experiments.paper.studies import STUDIES
from experiments.paper.studies.jobs import Job
from experiments.paper.trial import Trial

Chosen = list[tuple[str, Job]]


def choose(size: Size, studies: Iterable[str], filters: Mapping[str, Sequence[str]]) -> Chosen:
    """`filters` maps fields of a job to shell patterns. A field without any is not filtered.

    Raises:
        ValueError: If a study is unknown, or a pattern or all of them together match no job.
    """
    if unknown := [name for name in studies if name not in STUDIES]:
        raise ValueError(f"There is no study '{unknown[0]}'. There are: {', '.join(STUDIES)}.")
    chosen = every = [(name, job) for name in studies for job in STUDIES[name].jobs(size)]
    for field, patterns in filters.items():
        known = list(dict.fromkeys(str(getattr(job, field)) for _, job in every))
        wanted = set() if patterns else set(known)
        for pattern in patterns:
            if not (matches := fnmatch.filter(known, pattern)):
                raise ValueError(f"No {field} matches '{pattern}'. There are: {', '.join(known)}.")
            wanted.update(matches)
        chosen = [(name, job) for name, job in chosen if str(getattr(job, field)) in wanted]
    if not chosen:
        raise ValueError("No job has that problem, method and seed together.")
    return chosen


def missing(chosen: Chosen, folder: Path) -> Chosen:
    """The jobs that have no rows yet."""
    done = {study: results.owners(results.read(folder / f"{study}.csv")) for study in STUDIES}
    return [(study, job) for study, job in chosen if job[:3] not in done[study]]


def run(chosen: Chosen, size: Size, cache: Cache, folder: Path) -> None:
    cache.folder.mkdir(parents=True, exist_ok=True)
    for number, (study, job) in enumerate(chosen, 1):
        began = time.process_time()
        with jax.enable_x64(True):
            rows = list(job.rows(Trial(CASES[job.problem], job.seed, size, cache)))
        owner = {"problem": job.problem, "method": job.method, "seed": job.seed}
        results.merge(folder / f"{study}.csv", owner, rows, cache.folder / "results.lock")
        name = f"{study}, {job.problem}, {job.method}, seed {job.seed}"
        logging.info("%d/%d %s: %.0f s", number, len(chosen), name, time.process_time() - began)
