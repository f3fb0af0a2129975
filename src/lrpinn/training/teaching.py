"""Which snapshots a round of Phase 1 gets: a first set, or more where the error is largest."""

import dataclasses
import functools
import math
import time
import warnings
from collections.abc import Callable

import jax
import numpy as np

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.family.model import Model
from lrpinn.family.recipe import Recipe
from lrpinn.geometry.regression import compressed, is_wide
from lrpinn.geometry.sampling import spread_anew
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.problem import Problem
from lrpinn.runtime import devices, hosts
from lrpinn.runtime.progress import forecast, progress
from lrpinn.runtime.threads import cores, in_parallel
from lrpinn.training import plans
from lrpinn.training.checkpoints import CheckpointStore
from lrpinn.training.plans import Plan
from lrpinn.training.series import continued, refitted, taught_formulation
from lrpinn.training.snapshots import (
    Snapshot,
    corrected_snapshot,
    snapshot_table,
    solve_snapshot,
)

_SNAPSHOTS_AT_ONCE = 16
# With a tolerance, the first snapshots serve about this many times the first round's steps.
_ROUNDS_AHEAD = 3
# A snapshot that may be this far off teaches nothing.
_UNUSABLE = 0.3
# Further snapshots in a round: at the worst μ that were estimated, and for each parameter.
_AT_THE_WORST, _EACH_PARAMETER, _MOST_FURTHER = 8, 20, 128
_RECIPES_A_SET, _MOST_SETS = 2, 4
_CANDIDATES, _OVERREACH = 4096, 0.08


def snapshots_for(
    plan: Plan,
    problem: Problem,
    recipe: Recipe,
    tol: float | None,
    store: CheckpointStore,
    made: Snapshot | None = None,
) -> Snapshot | None:
    """Solves those of this round that the store lacks. Returns all that it can learn from.

    Those that were `made` for the reduced network stand in for as many of the first set.
    """
    number, last = len(store.rounds), plan.start if store.rounds else None
    since = number - len(plans.since_trouble(store.rounds))
    had = sum(len(batch.mu) for n in range(since, number) for batch in store.snapshots[n])
    if plan.start and not plan.steps:
        return None
    if plan.taught:
        table = np.zeros((0, len(problem.parameters)))
        if not had:
            steps = plan.steps * (_ROUNDS_AHEAD if tol else 1)
            table = snapshot_table(problem, steps + plan.steps_before)
            if made and not store.snapshots[number]:
                store.keep_snapshots(made)
        if last and plans.is_calibrated(last):
            lacking = _due(plan, problem, recipe) - had - len(table)
            table = np.vstack([table, _where_worst(last, number, lacking)])
        _solve(table, functools.partial(solve_snapshot, problem, tol=tol), store)
    elif last and tol and recipe.teaching and not last.formulation.weak:
        table = _with_ends(problem, _where_worst(last, number))
        _solve(table, functools.partial(corrected_snapshot, last, tol), store)
    else:
        return None
    batches = [batch for n in range(since, number + 1) for batch in store.snapshots[n]]
    snapshots = Snapshot(*map(np.concatenate, zip(*batches, strict=True)))
    usable = snapshots.error < _UNUSABLE
    if plan.taught and not had:
        _tell_of_unusable(problem, snapshots.mu[~usable], len(usable))
    return Snapshot(*(part[usable] for part in snapshots)) if usable.any() else None


def formulation_of(
    plan: Plan, first: Formulation, recipe: Recipe, snapshots: Snapshot | None
) -> Formulation:
    """A network that goes on keeps its inputs. Only snapshots over other ranges rescale it."""
    if plan.start is None:
        if plan.taught and snapshots:
            return taught_formulation(first, snapshots)
        return _on_both_scales(first) if plan.size and recipe.scaling else first
    kept = dataclasses.replace(plan.start.formulation, problem=first.problem)
    if plan.taught and snapshots:
        same = kept.snapshots and plan.start.problem.parameters == first.problem.parameters
        return continued(kept, snapshots) if same else refitted(kept, snapshots)
    if plan.start.problem == first.problem:
        return kept
    further = kept.parameters[len(first.parameters) :]
    return dataclasses.replace(kept, parameters=(*first.parameters, *further))


def _on_both_scales(formulation: Formulation) -> Formulation:
    """A short round leaves the hypernetwork no time to learn a logarithm, so it is given one."""
    wide = [compressed(p) for p in formulation.problem.parameters if is_wide(p) and not p.log]
    return dataclasses.replace(formulation, parameters=(*formulation.parameters, *wide))


def _due(plan: Plan, problem: Problem, recipe: Recipe) -> int:
    """Long training overfits its snapshots, and strays between them, unless they grow too."""
    steps = plan.steps + plan.steps_before
    sets = min(steps / (_RECIPES_A_SET * recipe.steps), _MOST_SETS)
    return round(sets * len(snapshot_table(problem, steps)))


def _where_worst(model: Model, number: int, at_least: int = 0) -> np.ndarray:
    """The worst μ that were estimated, and new ones that are drawn by the error to be expected."""
    check, domain = model.spot_check, model.problem.domain
    assert check
    worst = check.table[np.argsort(-plans.errors_at_worst(model))[:_AT_THE_WORST]]
    if not (size := len(domain.parameters)):
        return worst
    unit = spread_anew(_CANDIDATES, size, 1000 + number) * (1 + 2 * _OVERREACH) - _OVERREACH
    table = domain.mu_at(np.unique(unit.clip(0, 1), axis=0))
    chances = plans.expected_errors(model, table)
    count = max(min(_EACH_PARAMETER * size, _MOST_FURTHER), at_least - len(worst))
    random = np.random.default_rng(number)
    drawn = random.choice(table, count, replace=False, p=chances / chances.sum())
    return np.vstack([worst, drawn])


def _with_ends(problem: Problem, table: np.ndarray) -> np.ndarray:
    """Snapshots near an end of the ranges pull the end itself astray, unless it has one too."""
    ends = problem.domain.mu_along([0, 1])
    return np.vstack([table, *(end for end in ends if not (table == end).all(axis=1).any())])


def _solve(
    table: np.ndarray, snapshot: Callable[[np.ndarray], Snapshot], store: CheckpointStore
) -> None:
    done = sum(len(batch.mu) for batch in store.snapshots[len(store.rounds)])
    stride = _SNAPSHOTS_AT_ONCE * jax.process_count()

    timed = False

    def solve_one(mu: np.ndarray) -> Snapshot:
        nonlocal timed
        started, solved = time.monotonic(), snapshot(mu)
        if not timed:
            timed, left = True, len(table) - done - 1
            # The first of each batch runs alone.
            turns = left / stride * (1 + math.ceil((_SNAPSHOTS_AT_ONCE - 1) / cores()))
            forecast(f"Phase 1: {left:,} more snapshots", turns * (time.monotonic() - started))
        return solved

    def solve(rows: np.ndarray) -> list[Snapshot]:
        return in_parallel(solve_one, hosts.own_share(rows))

    with progress("Phase 1", "snapshots", done, len(table)) as report:
        for first in range(done, len(table), stride):
            shares = hosts.gather(functools.partial(solve, table[first : first + stride]))
            store.keep_snapshots(Snapshot(*map(np.stack, zip(*sum(shares, []), strict=True))))
            report(min(first + stride, len(table)))


def _tell_of_unusable(problem: Problem, failed: np.ndarray, count: int) -> None:
    if not len(failed):
        return
    where = problem.domain.spell(failed[0])
    cause = (
        f"{problem.name}: the spline solver found no solution at {len(failed)} of {count} "
        f"μ{where and ', such as ' + where}. Check that there is one, or narrow the ranges."
    )
    if len(failed) == count:
        raise LrpinnError(cause)
    if devices.is_writer():
        warnings.warn(cause, LrpinnWarning, stacklevel=7)
