"""The solver and the two phases as users call them: their arguments, checked and handed on.

Each function imports what it needs when it is called, so that `solve` starts without JAX.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief
from lrpinn.family.recipe import MOST_SEED, Recipe, tolerance, whole_number
from lrpinn.family.solutions import Solutions
from lrpinn.problem.problem import Problem
from lrpinn.runs import directory as runs
from lrpinn.runtime import hosts
from lrpinn.runtime.atomic import PathLike

if TYPE_CHECKING:
    from lrpinn.family.model import Model


def solve(
    problem: Problem,
    mu: Mapping[str, ArrayLike] | None = None,
    *,
    tol: float = 1e-3,
    directory: PathLike | None = None,
) -> Solutions:
    """Solves each μ on splines, with no training. Look at `.status` before trusting a solution.

    Args:
        problem: What `load_problem` or `Problem` returned.
        mu: A 1-D array for each parameter, by name. Scalars broadcast. A parameter that is left
            out takes the middle of its range, on its own scale.
        tol: The centred error to reach. Each μ is refined until it is within it or the budget ends.
        directory: Where to save as it goes. The same call resumes, or returns the finished work.

    Raises:
        LrpinnError: For bad input, a problem that the solver cannot take, or a directory that
            holds something else.
    """
    from lrpinn.runs import solve_run

    _require_problem("solve", problem)
    return solve_run.run(problem, mu, tol, directory)[0]


def phase1(
    problem: Problem,
    *,
    recipe: str | Recipe | None = None,
    steps: int | None = None,
    tol: float | None = None,
    start: Model | PathLike | None = None,
    seed: int = 0,
    directory: PathLike | None = None,
) -> Model:
    """Trains the whole family, and then estimates its error over a spread of μ.

    Args:
        problem: What `load_problem` or `Problem` returned.
        recipe: "reduced" for the reduced network; "tuned", "paper" or a `Recipe` for the deep one.
            Without it or `steps`, a shape or a `tol` tries the reduced network first.
        steps: How many steps to take, in place of the recipe's number. With `tol`, the most.
        tol: Train until the hypernetwork alone is within this centred error over the family, or
            until more work stops helping. A warning says if it was not reached.
        start: A finished model, or its directory, to go on from. The ranges may differ.
        seed: Decides the first weights and the points.
        directory: Where to save as it goes. The same call resumes, or returns the finished model.

    Raises:
        LrpinnError: For bad input, a directory that holds something else, or a loss that is NaN.
    """
    from lrpinn.family.model import Model
    from lrpinn.runs import phase1_run
    from lrpinn.training import goals, reports

    _require_problem("phase1", problem)
    seed, tol = whole_number("seed", seed, 0, MOST_SEED), tolerance(tol)
    path = None if directory is None else runs.run_path(directory)
    hosts.from_writer(lambda: runs.refuse_other_kind(path, "phase1"))
    if start is not None and not isinstance(start, Model):
        start = load_model(start, functions=problem.functions)
    chosen, goal = goals.settled(problem, recipe, steps, tol, start)
    model = phase1_run.run(problem, chosen, seed, goal, path)
    reports.at_the_end(model, tol)
    return model


def phase2(
    model: Model,
    mu: Mapping[str, ArrayLike],
    *,
    steps: int | None = None,
    tol: float | None = None,
    check: str = "auto",
    seed: int = 0,
    directory: PathLike | None = None,
) -> Solutions:
    """Solves the problem for each μ. Look at `.status` before trusting a solution.

    Args:
        model: What `phase1` or `load_model` returned.
        mu: A 1-D array for each parameter, by name. Scalars broadcast.
        steps: The most steps for each μ. With 0 and no `tol`, the hypernetwork alone answers.
        tol: The centred error to reach. Each μ gets work until it is within it or the budget ends.
        check: With `tol`, "auto" lets the family's check pass each μ that it can vouch for, and
            "each" makes the full estimate for every μ.
        seed: Decides the points.
        directory: Where to save as it goes. The same call resumes, or returns the finished work.

    Raises:
        LrpinnError: For bad input, or a directory that holds something else.
    """
    from lrpinn.runs import phase2_run
    from lrpinn.tuning.phase2 import Request

    return phase2_run.run(model, mu, Request(steps, tol, seed, check), directory)[0]


def load_model(directory: PathLike, *, functions: Mapping[str, Callable] | None = None) -> Model:
    """Opens a finished Phase 1 run, or the model inside a Phase 2 run.

    `functions` are the user's own, if the problem calls any: a run stores only their names.
    """
    path = runs.run_path(directory)
    if (kind := runs.run_kind(path)) == "solve":
        raise LrpinnError(
            f"{path}: this run is from solve, so it holds solutions but no model. Train one with "
            "phase1, and name that directory. Only plot, predict and load_solutions read this one."
        )
    from lrpinn.runs import models, phase2_run

    return (models if kind == "phase1" else phase2_run).read_model(path, functions)


def load_solutions(
    directory: PathLike, *, functions: Mapping[str, Callable] | None = None
) -> Solutions:
    """Opens a finished run of `solve` or Phase 2. `functions` are as for `load_model`."""
    path = runs.run_path(directory)
    if (kind := runs.run_kind(path)) == "phase1":
        raise LrpinnError(
            f"{path}: this is a Phase 1 run, which holds a model but no solutions. Open it with "
            "load_model, or name the directory that phase2 wrote."
        )
    if kind == "solve":
        from lrpinn.runs import solve_run

        return solve_run.read_solutions(path, functions)
    from lrpinn.runs import phase2_run

    return phase2_run.read_solutions(path, functions)


def _require_problem(caller: str, problem: object) -> None:
    if not isinstance(problem, Problem):
        raise LrpinnError(
            f"{caller} takes a Problem, not {brief(problem)}. Pass load_problem(name_or_path)."
        )
