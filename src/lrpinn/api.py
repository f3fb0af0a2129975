"""The two phases as users call them: the numerical core joined to files, clocks and messages."""

import dataclasses
import functools
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path

import jax
import numpy as np
from numpy.typing import ArrayLike

from lrpinn.files import models, phase1_run, phase2_run, runs
from lrpinn.files.atomic import PathLike
from lrpinn.files.bundles import Arrays
from lrpinn.problem.errors import LrpinnError, LrpinnWarning
from lrpinn.problem.parameters import outside, parameter_table
from lrpinn.problem.problem import Problem
from lrpinn.problem.source import brief
from lrpinn.progress import progress, say
from lrpinn.queries.truth import true_errors
from lrpinn.solve import devices, hosts, sweep, training
from lrpinn.solve.family import Family
from lrpinn.solve.model import Model
from lrpinn.solve.recipe import Recipe, whole_number
from lrpinn.solve.solutions import DEFAULT_TOLERANCE, Solutions

SECONDS_BETWEEN_SAVES = 10.0
# How many μ each device gets between two chances to report and save.
CHUNK, HYPERNETWORK_CHUNK = 32, 1024


def phase1(
    problem: Problem,
    *,
    recipe: str | Recipe = "tuned",
    steps: int | None = None,
    seed: int = 0,
    directory: PathLike | None = None,
) -> Model:
    """Trains the whole family, and then estimates its error over a spread of μ.

    Args:
        problem: What `load_problem` or `Problem` returned.
        recipe: "tuned", "paper" or a `Recipe`.
        steps: How many steps to take, in place of the recipe's number.
        seed: Decides the first weights and the points.
        directory: Where to save as it goes. The same call resumes, or returns the finished model.

    Raises:
        LrpinnError: For bad input, a directory that holds something else, or a loss that is NaN.
    """
    if not isinstance(problem, Problem):
        raise LrpinnError(
            f"phase1 takes a Problem, not {brief(problem)}. Pass load_problem(name_or_path)."
        )
    chosen = recipe if isinstance(recipe, Recipe) else Recipe.named(recipe)
    chosen = chosen if steps is None else dataclasses.replace(chosen, steps=steps)
    seed = whole_number("seed", seed, 0, sweep.MOST_SEED)
    path = None if directory is None else runs.run_path(directory)
    hosts.require_agreement(runs.digest([models.identity(problem, chosen, seed), path is None]))

    with ExitStack() as held:
        found = hosts.from_writer(lambda: phase1_run.begin(path, problem, chosen, seed, held))
        if found.finished and found.arrays:
            say(f"{path}: Phase 1 has already finished here; there is nothing to do.")
            model = models.from_arrays(found.manifest, found.arrays, problem, path)
        else:
            trained = _train(found, problem, path)
            say("Phase 1: estimating the error over the family")
            check = hosts.from_writer(lambda: sweep.spot_check(trained))
            model = dataclasses.replace(trained, spot_check=check)
            if path is not None:
                hosts.from_writer(lambda: phase1_run.finish(path, model))
    _report_spot_check(model)
    return model


def phase2(
    model: Model,
    mu: Mapping[str, ArrayLike],
    *,
    steps: int | None = None,
    tol: float | None = None,
    seed: int = 0,
    directory: PathLike | None = None,
) -> Solutions:
    """Solves the problem for each μ. Look at `.status` before trusting a solution.

    Args:
        model: What `phase1` or `load_model` returned.
        mu: A 1-D array for each parameter, by name. Scalars broadcast.
        steps: The most steps for each μ. With 0 and no `tol`, the hypernetwork alone answers.
        tol: The centred error to reach. Each μ gets work until it is within it or the budget ends.
        seed: Decides the points.
        directory: Where to save as it goes. The same call resumes, or returns the finished work.

    Raises:
        LrpinnError: For bad input, or a directory that holds something else.
    """
    return solve_and_measure(model, mu, sweep.Request(steps, tol, seed), directory)[0]


def load_model(directory: PathLike, *, functions: Mapping[str, Callable] | None = None) -> Model:
    """Opens a finished Phase 1 run, or the model inside a Phase 2 run.

    `functions` are the user's own, if the problem calls any: a run stores only their names.
    """
    path = runs.run_path(directory)
    read = models.read_model if runs.run_kind(path) == "phase1" else phase2_run.read_model
    return read(path, functions)


def load_solutions(
    directory: PathLike, *, functions: Mapping[str, Callable] | None = None
) -> Solutions:
    """Opens a finished Phase 2 run. `functions` are as for `load_model`."""
    path = runs.run_path(directory)
    if runs.run_kind(path) != "phase2":
        raise LrpinnError(
            f"{path}: this is a Phase 1 run, which holds a model but no solutions. Open it with "
            "load_model, or name the directory that phase2 wrote."
        )
    return phase2_run.read_solutions(path, functions)


def solve_and_measure(
    model: Model, mu: Mapping[str, ArrayLike], request: sweep.Request, directory: PathLike | None
) -> tuple[Solutions, np.ndarray | None]:
    """Runs `phase2`, and also returns the true errors that went into a directory's summary."""
    if not isinstance(model, Model):
        raise LrpinnError(
            f"phase2 takes a Model, not {brief(model)}. Pass what phase1 or load_model returned."
        )
    table = parameter_table(model.problem, mu)
    path = None if directory is None else runs.run_path(directory)
    identity = phase2_run.identity(model, table, request)
    hosts.require_agreement(runs.digest([identity, path is None]))

    with ExitStack() as held:
        chunks: list[Arrays] = []
        finished = False
        if path is not None:
            chunks, finished = hosts.from_writer(
                lambda: phase2_run.begin(path, model, identity, held)
            )
        _warn_of_outside(model.problem, table)
        if finished:
            say(f"{path}: Phase 2 has already finished here; there is nothing to do.")
        else:
            chunks += _sweep(model, table, request, phase2_run.size(chunks), path)
        solutions, errors = phase2_run.unpack(model, request.tol, chunks)
        if path is not None and not finished:
            hosts.from_writer(lambda: phase2_run.finish(path, solutions, errors))
    return solutions, errors


class _Saver:
    """Calls `save` now and then, and once more on the way out, whatever the reason for leaving."""

    def __init__(self, path: Path | None, save: Callable[[Path], None]) -> None:
        self._path, self._save, self._last = path, save, time.monotonic()

    def offer(self) -> None:
        hosts.from_writer(self._save_if_due)

    def _save_if_due(self) -> None:
        if self._path is not None and time.monotonic() - self._last >= SECONDS_BETWEEN_SAVES:
            self._save(self._path)
            self._last = time.monotonic()

    def __enter__(self) -> "_Saver":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if (path := self._path) is None:
            return
        if kind is None:
            hosts.from_writer(lambda: self._save(path))
        elif devices.is_writer():  # The other processes may be gone.
            self._save(path)


def _train(found: phase1_run.Found, problem: Problem, path: Path | None) -> Model:
    formulation, recipe = models.setting(found.manifest, problem, path)
    family, seed = Family.of(formulation, recipe), found.manifest["seed"]
    state = training.start(family, seed)
    rows: list[np.ndarray] = []
    if found.arrays:
        state, rows = phase1_run.restored(state, found.arrays, path)
        say(f"{path}: resuming Phase 1 at step {int(state.step):,} of {recipe.steps:,}")
    else:
        say(f"Phase 1: training {problem.name} for {recipe.steps:,} steps")

    def history() -> np.ndarray:
        table = np.reshape(rows, (-1, 1 + len(formulation.labels)))
        # Ctrl-C can fall between noting a block's row and taking its state.
        return table[table[:, 0] <= int(state.step)]

    def save(path: Path) -> None:
        if int(state.step):
            phase1_run.save_checkpoint(path, formulation, state, history())

    with (
        _Saver(path, save) as saver,
        progress("Phase 1", "steps", int(state.step), recipe.steps) as report,
    ):
        for after, terms in training.train(family, state, seed, recipe.steps):
            rows.append(np.array([after.step, *terms], float))
            state = after
            saver.offer()
            report(int(state.step), f"loss {terms.sum():.1e}")
    return Model(
        formulation=formulation,
        recipe=recipe,
        seed=seed,
        params=state.params,
        profile=np.asarray(state.profile),
        history=models.history_by_name(formulation, history()),
    )


def _sweep(
    model: Model, table: np.ndarray, request: sweep.Request, first: int, path: Path | None
) -> list[Arrays]:
    """Solves the rows from `first` on. Every process solves a share and ends with all of them."""
    if first:
        say(f"{path}: resuming Phase 2 with {first:,} of {len(table):,} solved")
    each = HYPERNETWORK_CHUNK if request.steps == 0 and request.tol is None else CHUNK
    size = each * jax.device_count()
    chunks: list[Arrays] = []

    def solve(rows: np.ndarray) -> list[Arrays]:
        if not len(rows := hosts.own_share(rows)):
            return []
        solutions = sweep.solve(model, rows, request)
        return [phase2_run.pack(solutions, None if path is None else true_errors(solutions))]

    def save(path: Path) -> None:
        phase2_run.save_new_chunks(path, model, first, chunks)

    with _Saver(path, save) as saver, progress("Phase 2", "solved", first, len(table)) as report:
        for start in range(first, len(table), size):
            rows = table[start : start + size]
            shares = hosts.gather(functools.partial(solve, rows))
            chunks.extend([chunk for share in shares for chunk in share])
            saver.offer()
            report(start + len(rows))
    return chunks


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


def _report_spot_check(model: Model) -> None:
    check = model.spot_check
    if check is None or not devices.is_writer():
        return
    # No estimate at all is worse than any estimate.
    errors = np.where(np.isnan(check.error_estimate), np.inf, check.error_estimate)
    worst = int(np.argmax(errors))

    def at(row: int) -> str:
        spelt = model.problem.domain.spell(check.table[row])
        return f" at {spelt}" if spelt else ""

    say(
        "Estimated error over the family, before Phase 2: "
        f"median {np.median(errors):.1e}, worst {errors[worst]:.1e}{at(worst)}"
    )
    doubts = [row for row in np.argsort(-errors) if check.messages[row]]
    if doubts or errors[worst] > DEFAULT_TOLERANCE:
        row = doubts[0] if doubts else worst
        advice = (
            check.messages[row] or "Train for more steps, narrow a range, or check the conditions."
        )
        warnings.warn(
            f"{model.problem.name} did not train well: the estimated error is "
            f"{errors[row]:.1e}{at(row)}. {advice}",
            LrpinnWarning,
            stacklevel=3,
        )
