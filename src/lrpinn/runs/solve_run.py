"""A run of `solve`: the solver's own answer for each μ, with no model. Loads no JAX."""

from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.recipe import tolerance
from lrpinn.family.solutions import Solutions
from lrpinn.problem.parameters import by_member, parameter_table
from lrpinn.problem.problem import Problem
from lrpinn.runs import bundles, sweeps
from lrpinn.runs import directory as runs
from lrpinn.runs.solved import Part, Solved
from lrpinn.runtime import workers
from lrpinn.runtime.atomic import PathLike
from lrpinn.runtime.threads import one_blas_thread
from lrpinn.verification.adaptive import AdaptiveSolver
from lrpinn.verification.answering import answers_of, tried

_FORMAT = 3


def middles(problem: Problem) -> dict[str, float]:
    """The value of each parameter that is left out."""
    return dict(zip(problem.parameter_names, problem.domain.mu_along([0.5])[0], strict=True))


def run(
    problem: Problem,
    mu: Mapping[str, ArrayLike] | None,
    tol: float,
    directory: PathLike | None,
    for_summary: bool = False,
) -> tuple[Solutions, np.ndarray | None]:
    """Solves what is left to solve. Also returns the true errors of the summary.

    `for_summary` finds those even without a directory, and keeps no fields in memory.
    """
    if tolerance(tol) is None:
        raise LrpinnError("tol must be a positive number, such as 1e-4, not None.")
    if mu is None or hasattr(mu, "items"):
        mu = middles(problem) | by_member(problem, {} if mu is None else mu)
    table, tol = parameter_table(problem, mu), float(tol)
    path = None if directory is None else runs.run_path(directory)
    wanted = {
        "problem": problem.to_dict(),
        "count": len(table),
        "parameter_values_checksum": bundles.checksum_of({"table": table}),
        "tol": tol,
    }
    solved = Solved(problem, None, tol, len(table), keeps_fields=not for_summary)
    work = _Work(problem, tol, with_truth=for_summary or path is not None)

    def manifest() -> runs.Manifest:
        work.begun = tried(problem, table[0], tol)
        return {"format": _FORMAT, "kind": "solve", "name": problem.name, **wanted}

    def parts() -> Generator[list[Part], None, None]:
        # The user's own functions may not survive pickling, and would start JAX in each process.
        found = workers.in_order(work, table[solved.done :], portable=not problem.functions)
        with closing(found):
            yield from ([part] for part in found)

    sweep = sweeps.Sweep("solve", wanted, manifest, _save_chunk)
    # With one thread of BLAS, rounding does not depend on the number of cores.
    with one_blas_thread(), sweeps.opened(sweep, solved, path) as finished:
        if path is None:
            manifest()
        if not finished:
            sweeps.carry_on(sweep, solved, path, parts())
    return solved.rows()


class _Work:
    """Solves one μ. `begun` has solved a level of the first already."""

    def __init__(self, problem: Problem, tol: float, with_truth: bool):
        self.problem, self.tol, self.with_truth = problem, tol, with_truth
        self.begun: AdaptiveSolver | None = None

    def __call__(self, mu: np.ndarray) -> Part:
        solver, self.begun = self.begun, None
        if solver is None or not np.array_equal(solver.mu, mu):
            solver = AdaptiveSolver(self.problem, mu, self.tol)
        answers = answers_of(solver, self.tol)
        if not (self.with_truth and self.problem.exact):
            return Part(answers, None)
        from lrpinn.queries.truth import true_errors

        return Part(answers, true_errors(Solutions(None, self.tol, answers, self.problem)))

    def __reduce__(self) -> tuple:
        return _Work, (self.problem, self.tol, self.with_truth)


def _save_chunk(path: Path, bundle: Path, chunk: bundles.Arrays) -> None:
    bundles.save_bundle(bundle, chunk, plain=True)


def read_solutions(path: Path, functions: Mapping[str, Callable] | None) -> Solutions:
    manifest = sweeps.finished_manifest(path)
    problem = Problem.from_dict(manifest["problem"], functions, manifest["name"])
    return sweeps.read(path, Solved(problem, None, manifest["tol"], manifest["count"]))
