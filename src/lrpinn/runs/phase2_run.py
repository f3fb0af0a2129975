"""The directory of a Phase 2 run: its own copy of the model, chunks of solutions, a summary."""

import dataclasses
import functools
import operator
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.expressions.source import brief
from lrpinn.family.model import Model
from lrpinn.family.solutions import Solutions
from lrpinn.problem.parameters import outside, parameter_table
from lrpinn.problem.problem import Problem
from lrpinn.queries.truth import true_errors
from lrpinn.runs import bundles, models
from lrpinn.runs import directory as runs
from lrpinn.runs.bundles import Arrays
from lrpinn.runs.directory import DamagedRun
from lrpinn.runs.saving import Saver
from lrpinn.runs.solved import Solved
from lrpinn.runs.summary import SUMMARY, write_summary
from lrpinn.runtime import devices, hosts
from lrpinn.runtime.atomic import PathLike
from lrpinn.runtime.progress import progress, say
from lrpinn.solver.splines import ON_A_MESH
from lrpinn.tuning import phase2
from lrpinn.tuning.phase2 import Request
from lrpinn.verification.family_check import family_check

_PHASE1, _CHUNKS = "phase1", "chunks"
# How many μ each device gets between two chances to report and save.
CHUNK, HYPERNETWORK_CHUNK = 32, 2048


def run(
    model: Model, mu: Mapping[str, ArrayLike], request: Request, directory: PathLike | None
) -> tuple[Solutions, np.ndarray | None]:
    """Runs Phase 2, or what is left of it. Also returns the true errors of the summary."""
    if not isinstance(model, Model):
        raise LrpinnError(
            f"phase2 takes a Model, not {brief(model)}. Pass what phase1 or load_model returned."
        )
    table = parameter_table(model.problem, mu)
    path = None if directory is None else runs.run_path(directory)
    wanted = identity(model, table, request)
    hosts.require_agreement(runs.digest([wanted, path is None]))

    with ExitStack() as held:
        solved, finished = Solved(model, request.tol, len(table)), False
        if path is not None:
            finished = hosts.from_writer(lambda: begin(path, model, wanted, held))
            solved.add_stored(_read_chunks(path, hosts.from_writer))
        # Only now, so that a run which is refused as damaged stays as it was.
        if path is not None and not finished:
            hosts.from_writer(lambda: _prepare(path, model))
        _warn_of_outside(model.problem, table)
        if finished:
            say(f"{path}: Phase 2 has already finished here; there is nothing to do.")
        else:
            _sweep(solved, table, request, path)
        if path is not None and not finished:
            hosts.from_writer(lambda: write_summary(path / SUMMARY, *solved.rows()))
    return solved.rows()


def _sweep(solved: Solved, table: np.ndarray, request: Request, path: Path | None) -> None:
    """Solves the rows that are left. Every process solves a share and ends with all of them."""
    if solved.done:
        say(f"{path}: resuming Phase 2 with {solved.done:,} of {len(table):,} solved")
    if path is not None:
        say(f"Phase 2: solving on {devices.in_use()}")

    def solve(rows: np.ndarray) -> list[tuple]:
        if not len(rows := hosts.own_share(rows)):
            return []
        solutions = phase2.solve(solved.model, rows, request)
        return [(solutions.answers, None if path is None else true_errors(solutions))]

    def save(path: Path) -> None:
        # The disk says how far it has come, so an interrupted save can simply be repeated.
        for last, chunk in solved.chunks(_saved(path)):
            _raise_format(path, chunk)
            bundles.save_bundle(path / _CHUNKS / f"{last:010d}", chunk)

    with (
        Saver(path, save) as saver,
        progress("Phase 2", "solved", solved.done, len(table)) as report,
    ):
        while solved.done < len(table):
            rows = _next_rows(solved.model, table[solved.done :], request)
            for part in sum(hosts.gather(functools.partial(solve, rows)), []):
                solved.add(*part)
            saver.offer()
            report(solved.done)


def _raise_format(path: Path, chunk: Arrays) -> None:
    """Before a chunk with splines is written, which an older version would misread."""
    lengths = chunk["correction_lengths"]
    marks = chunk["corrections"][(np.cumsum(lengths) - lengths)[lengths > 0]]
    needed = 3 if (marks == ON_A_MESH).any() else 2 if (marks < 0).any() else 1
    if needed > 1 and (manifest := runs.read_manifest(path))["format"] < needed:
        runs.write_manifest(path, manifest | {"format": needed})


def _next_rows(model: Model, table: np.ndarray, request: Request) -> np.ndarray:
    """Many μ that the hypernetwork is likely to answer, or a few that are not."""
    rows = table[: HYPERNETWORK_CHUNK * jax.device_count()]
    costly = np.cumsum(phase2.needs_work(model, rows, request))
    return rows[costly <= CHUNK * jax.device_count()]


def _warn_of_outside(problem: Problem, table: np.ndarray) -> None:
    beyond = table[outside(problem, table)]
    if len(beyond) and devices.is_writer():
        ranges = ", ".join(f"{p.name} from {p.low:g} to {p.high:g}" for p in problem.parameters)
        others = f" and {len(beyond) - 1:,} more lie" if len(beyond) > 1 else " lies"
        warnings.warn(
            f"{problem.domain.spell(beyond[0])}{others} outside the trained ranges ({ranges}), "
            "where answers may be less accurate.",
            LrpinnWarning,
            stacklevel=4,
        )


def identity(model: Model, table: np.ndarray, request: Request) -> dict[str, Any]:
    """Returns what makes two Phase 2 runs the same run."""
    return {
        "problem": model.problem.to_dict(),
        "trained_weights_checksum": bundles.checksum_of(models.weights_of(model)),
        "recipe": dataclasses.asdict(model.recipe),
        "count": len(table),
        "parameter_values_checksum": bundles.checksum_of({"table": table}),
        **dataclasses.asdict(request),
        # Format 1 has no such entry, and stands for the default.
        "check": None if request.check == "auto" else request.check,
    }


def begin(path: Path, model: Model, wanted: dict[str, Any], held: ExitStack) -> bool:
    """Starts a run or finds it. Returns whether it is finished. If not, `held` takes its lock."""
    found = runs.existing_run(path, "phase2", wanted)
    if found and (path / SUMMARY).exists() and _saved(path) == wanted["count"]:
        return True
    held.enter_context(runs.sole_writer(path))
    # Another writer may have come and gone before the lock was ours.
    if runs.existing_run(path, "phase2", wanted) is None:
        vouched = wanted["tol"] and not wanted["check"] and family_check(model)
        version = 2 if vouched else models.manifest_of(model)["format"]
        stored = {name: value for name, value in wanted.items() if value or name != "check"}
        runs.write_manifest(path, {"format": version, "kind": "phase2", **stored})
    return False


def _prepare(path: Path, model: Model) -> None:
    runs.clear_drafts(path)
    if not models.is_finished(copy := path / _PHASE1):
        runs.write_manifest(copy, models.manifest_of(model))
        models.save_model(copy, model)


def read_model(path: Path, functions: Mapping[str, Callable] | None) -> Model:
    if models.is_finished(path / _PHASE1):
        return models.read_model(path / _PHASE1, functions)
    if (path / _CHUNKS).exists():
        raise DamagedRun(path / _PHASE1, "its copy of the model is missing")
    raise _unfinished(path, 0, runs.read_manifest(path)["count"])


def read_solutions(path: Path, functions: Mapping[str, Callable] | None) -> Solutions:
    manifest = runs.read_manifest(path)
    if (done := _saved(path)) < manifest["count"]:
        if (path / SUMMARY).exists():
            raise DamagedRun(path / _CHUNKS, f"the solutions from row {done + 1} on are missing")
        raise _unfinished(path, done, manifest["count"])
    solved = Solved(read_model(path, functions), manifest["tol"], done)
    solved.add_stored(_read_chunks(path))
    return solved.rows()[0]


def _saved(path: Path) -> int:
    """A chunk is named by its last row, counting from 1."""
    return max(bundles.numbered(path / _CHUNKS), default=0)


def _read_chunks(path: Path, reader: Callable = operator.call) -> Iterator[Arrays]:
    """One at a time, so that they are never all in memory. `reader` runs what touches the disk."""
    done = 0
    for last, bundle in reader(lambda: bundles.numbered(path / _CHUNKS)).items():
        chunk = reader(functools.partial(bundles.load_bundle, bundle))
        if done + len(chunk["table"]) != last:
            raise DamagedRun(path / _CHUNKS, f"the chunk that starts at row {done + 1} is missing")
        yield chunk
        done = last


def _unfinished(path: Path, done: int, count: int) -> LrpinnError:
    return LrpinnError(
        f"{path}: Phase 2 has not finished here ({done:,} of {count:,} solved). Wait for it, or "
        "run the same phase2 command again to resume it."
    )
