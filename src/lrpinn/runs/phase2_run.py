"""The directory of a Phase 2 run: its own copy of the model, chunks of solutions, a summary."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Generator, Mapping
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
from lrpinn.runs import bundles, models, sweeps
from lrpinn.runs import directory as runs
from lrpinn.runs.bundles import Arrays
from lrpinn.runs.directory import DamagedRun
from lrpinn.runs.solved import Part, Solved
from lrpinn.runtime import devices, hosts
from lrpinn.runtime.atomic import PathLike
from lrpinn.runtime.progress import say
from lrpinn.solver.splines import ON_A_MESH
from lrpinn.tuning import phase2
from lrpinn.tuning.phase2 import Request
from lrpinn.verification.family_check import family_check

_PHASE1 = "phase1"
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

    solved = Solved(model.problem, model, request.tol, len(table))

    def prepare(path: Path) -> None:
        if not models.is_finished(copy := path / _PHASE1):
            runs.write_manifest(copy, models.manifest_of(model))
            models.save_model(copy, model)

    def solve(rows: np.ndarray) -> list[Part]:
        if not len(rows := hosts.own_share(rows)):
            return []
        solutions = phase2.solve(model, rows, request)
        return [Part(solutions.answers, None if path is None else true_errors(solutions))]

    def parts() -> Generator[list[Part], None, None]:
        """Every process solves a share and ends with all of them."""
        if path is not None:
            say(f"Phase 2: solving on {devices.in_use()}")
        while solved.done < len(table):
            rows = _next_rows(model, table[solved.done :], request)
            yield sum(hosts.gather(functools.partial(solve, rows)), [])

    sweep = sweeps.Sweep("phase2", wanted, lambda: _manifest(model, wanted), _save_chunk, prepare)
    with sweeps.opened(sweep, solved, path) as finished:
        _warn_of_outside(model.problem, table)
        if not finished:
            sweeps.carry_on(sweep, solved, path, parts())
    return solved.rows()


def _save_chunk(path: Path, bundle: Path, chunk: Arrays) -> None:
    """First raises the run's format if the chunk has splines, which older versions misread."""
    lengths = chunk["correction_lengths"]
    marks = chunk["corrections"][(np.cumsum(lengths) - lengths)[lengths > 0]]
    needed = 3 if (marks == ON_A_MESH).any() else 2 if (marks < 0).any() else 1
    if needed > 1 and (manifest := runs.read_manifest(path))["format"] < needed:
        runs.write_manifest(path, manifest | {"format": needed})
    bundles.save_bundle(bundle, chunk)


def _next_rows(model: Model, table: np.ndarray, request: Request) -> np.ndarray:
    """Many μ that the hypernetwork is likely to answer, or a few that are not."""
    rows = table[: HYPERNETWORK_CHUNK * jax.device_count()]
    costly = np.cumsum(phase2.needs_work(model, rows, request))
    return rows[costly <= CHUNK * jax.device_count()]


def _warn_of_outside(problem: Problem, table: np.ndarray) -> None:
    beyond = table[outside(problem, table)]
    if len(beyond) and hosts.is_writer():
        ranges = ", ".join(
            f"{p.name} from {p.low:g} to {p.high:g} {p.unit}".rstrip() for p in problem.parameters
        )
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


def _manifest(model: Model, wanted: dict[str, Any]) -> runs.Manifest:
    vouched = wanted["tol"] and not wanted["check"] and family_check(model)
    version = max(2 if vouched else 1, models.manifest_of(model)["format"])
    stored = {name: value for name, value in wanted.items() if value or name != "check"}
    return {"format": version, "kind": "phase2", **stored}


def read_model(path: Path, functions: Mapping[str, Callable] | None) -> Model:
    if models.is_finished(path / _PHASE1):
        return models.read_model(path / _PHASE1, functions)
    if (path / sweeps.CHUNKS).exists():
        raise DamagedRun(path / _PHASE1, "its copy of the model is missing")
    raise sweeps.unfinished(path, runs.read_manifest(path))


def read_solutions(path: Path, functions: Mapping[str, Callable] | None) -> Solutions:
    manifest = sweeps.finished_manifest(path)
    model = read_model(path, functions)
    return sweeps.read(path, Solved(model.problem, model, manifest["tol"], manifest["count"]))
