"""The two phases as users call them: their arguments, checked and handed on."""

from collections.abc import Callable, Mapping

from numpy.typing import ArrayLike

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief
from lrpinn.family.model import Model
from lrpinn.family.recipe import MOST_SEED, Recipe, tolerance, whole_number
from lrpinn.family.solutions import Solutions
from lrpinn.problem.problem import Problem
from lrpinn.runs import directory as runs
from lrpinn.runs import models, phase2_run
from lrpinn.runtime.atomic import PathLike
from lrpinn.tuning.phase2 import Request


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
        recipe: "tuned", "paper" or a `Recipe`. The default is "tuned", or that of `start`.
        steps: How many steps to take, in place of the recipe's number. With `tol`, the most.
        tol: Train until the hypernetwork alone is within this centred error over the family, or
            until more work stops helping. A warning says if it was not reached.
        start: A finished model, or its directory, to go on from. The ranges may differ.
        seed: Decides the first weights and the points.
        directory: Where to save as it goes. The same call resumes, or returns the finished model.

    Raises:
        LrpinnError: For bad input, a directory that holds something else, or a loss that is NaN.
    """
    # Queries start sooner without the code that trains.
    from lrpinn.runs import phase1_run
    from lrpinn.training import goals, reports

    if not isinstance(problem, Problem):
        raise LrpinnError(
            f"phase1 takes a Problem, not {brief(problem)}. Pass load_problem(name_or_path)."
        )
    seed, tol = whole_number("seed", seed, 0, MOST_SEED), tolerance(tol)
    path = None if directory is None else runs.run_path(directory)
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
    return phase2_run.run(model, mu, Request(steps, tol, seed, check), directory)[0]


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
