"""Checked queries from a family that was trained to a tolerance. Prints one line of JSON."""

import json
import resource
import sys
import time
import warnings

import jax
import numpy as np

import lrpinn
from experiments.bench import scoring
from lrpinn.family.fields import hypernetwork_weights
from lrpinn.verification.family_check import family_check

# The μ that the family's check does not pass are timed until they have taken this long.
_PATIENCE = 30.0


def _random_mu(problem: lrpinn.Problem, count: int) -> np.ndarray:
    return problem.domain.mu_at(np.random.default_rng(0).random((count, len(problem.parameters))))


def _solved(model: lrpinn.Model, table: np.ndarray, **request: str) -> lrpinn.Solutions:
    mu = dict(zip(model.problem.parameter_names, table.T, strict=True))
    return lrpinn.phase2(model, mu, tol=scoring.TOLERANCES[model.problem.name], **request)


def _passes(model: lrpinn.Model, table: np.ndarray) -> np.ndarray:
    tol = scoring.TOLERANCES[model.problem.name]
    return family_check(model)(hypernetwork_weights(model, table), table, tol).passed


def _seconds(model: lrpinn.Model, table: np.ndarray) -> float:
    """From μ to the outputs of a shape, or to the field of a box at points that all μ hold."""
    problem, started = model.problem, time.process_time()
    solutions = _solved(model, table)
    if problem.name in scoring.BOXES:
        lrpinn.evaluate(solutions, scoring.points_of(problem.name))
    return time.process_time() - started


def _truth(model: lrpinn.Model) -> dict:
    problem, checks = model.problem, scoring.checks(model.problem.name)
    table = np.array([[one.mu[name] for name in problem.parameter_names] for one in checks])
    solutions, errors = _solved(model, table), []
    for row, check in enumerate(checks):
        own = solutions[[row]]
        errors.append(check.error({f: lrpinn.evaluate(own, check.points, f) for f in check.fields}))
    outputs = [{n: one[row] for n, one in solutions.outputs.items()} for row in range(len(table))]
    return {
        "error": max(errors),
        "output_error": scoring.output_error(checks, outputs),
        "checked_by": list(solutions.checked_by),
    }


def queries(run: str) -> dict:
    model = lrpinn.load_model(run)
    table, started = _random_mu(model.problem, scoring.QUERIES), time.process_time()
    _seconds(model, table[np.flatnonzero(_passes(model, table[:64]))[:1].tolist() or [0]])
    compiling, passed = time.process_time() - started, _passes(model, table)
    found = {"passed": passed.mean(), "compiling": compiling} | _truth(model)
    quick = _seconds(model, table[passed]) if passed.any() else 0.0
    slow: list[float] = []
    for row in np.flatnonzero(~passed):
        if sum(slow[1:]) < _PATIENCE:
            slow.append(_seconds(model, table[[row]]))
    # The first may have had to compile.
    each_slow = np.mean(slow[1:] or slow or [0.0])
    return found | {
        "quick": quick / max(passed.sum(), 1),
        "slow": each_slow,
        "slow_timed": len(slow[1:] or slow),
        "seconds": (quick + each_slow * (~passed).sum()) / len(table),
    }


def memory(run: str, count: str) -> dict:
    """The process's peak, and how much of it the results are."""
    model = lrpinn.load_model(run)
    table, started = _random_mu(model.problem, int(count)), time.process_time()
    solutions = _solved(model, table)
    return {
        "seconds": time.process_time() - started,
        "passed": np.mean(solutions.checked_by == "family"),
        "bytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024,
        "results": sum(leaf.nbytes for leaf in jax.tree.leaves(solutions.answers)),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", lrpinn.LrpinnWarning)
    print(json.dumps({"queries": queries, "memory": memory}[sys.argv[1]](*sys.argv[2:])))
