"""Measures the rivals on one problem, and prints one line of JSON."""

import functools
import json
import sys
import time
from collections.abc import Callable

import jax
import numpy as np

import lrpinn
from experiments.accuracy import cases
from experiments.bench import scoring
from experiments.bench.rivals import networks, pod
from experiments.bench.rivals.grids import GRIDS
from experiments.bench.rivals.plan import SECONDS, SOLVES
from experiments.bench.timing import least_seconds
from lrpinn.family.family import Family, Params, formulation_for
from lrpinn.geometry import box
from lrpinn.training import pools
from lrpinn.training.series import taught_formulation
from lrpinn.training.snapshots import Snapshot, snapshot_of, snapshot_table
from lrpinn.verification.adaptive import AdaptiveSolver

# Maps a table of μ and their points (μ, points, coordinates) to values (μ, points).
Answer = Callable[[np.ndarray, np.ndarray], np.ndarray]
_QUERIES = 256


def _judged(problem: lrpinn.Problem, answer: Answer) -> dict[str, float]:
    checks, (field,) = scoring.checks(problem.name), problem.fields
    table = np.array([[one.mu[name] for name in problem.parameter_names] for one in checks])
    points = np.array([[one.points[name] for name in problem.coordinates] for one in checks])
    values = answer(table, points.swapaxes(1, 2))
    errors = [one.error({field: row}) for one, row in zip(checks, values, strict=True)]
    many = box.scattered_points(problem.domain, table, 1024)[:, : scoring.POINTS]
    rows = np.arange(_QUERIES) % len(table)
    seconds = least_seconds(functools.partial(answer, table[rows], many[rows]), 4) / _QUERIES
    return {"errors": errors, "error": max(errors), "seconds": seconds}


def _network(family: Family, pool: pools.Pool | None, seconds: float) -> dict:
    params, spent = networks.train_for(seconds, family, pool)

    return _as_it_stands(family, params) | spent


def _as_it_stands(family: Family, params: Params) -> dict:
    def one(params: Params, query: tuple[jax.Array, jax.Array]) -> jax.Array:
        mu, points = query
        layers = family.member(params, mu).layers
        return family.values(layers, mu, points.T, family.formulation.outputs)[0]

    each = jax.jit(lambda params, query: jax.lax.map(functools.partial(one, params), query))
    with jax.enable_x64(True):
        found = _judged(family.formulation.problem, lambda *q: np.asarray(each(params, q)))
    return found | {"size": sum(leaf.size for leaf in jax.tree.leaves(params))}


def _solve(problem: lrpinn.Problem, mu: np.ndarray) -> tuple[Snapshot, np.ndarray]:
    """One spline solve, for the network and on the nodes of POD. Those outside hold zero."""
    grid, solver = GRIDS[problem.name], AdaptiveSolver(problem, mu)
    snapshot, points = snapshot_of(solver), np.column_stack(grid.to_region(*grid.nodes(), *mu))
    inside, nodal = box.inside(problem.domain, mu[None], points[None])[0], np.zeros(len(points))
    nodal[inside] = solver.levels[-1].spline.at(points[inside], (0, 0))[:, 0]
    return snapshot, nodal


def _pod(problem: lrpinn.Problem, table: np.ndarray, snapshots: np.ndarray) -> dict:
    def shares(table: np.ndarray) -> np.ndarray:
        columns = []
        for parameter, values in zip(problem.parameters, table.T, strict=True):
            scale = np.log if parameter.log else np.asarray
            low, high = scale([parameter.low, parameter.high])
            columns.append((scale(values) - low) / (high - low))
        return np.column_stack(columns)

    def answer(table: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.array(list(map(grid.interpolate, fitted(shares(table)), points, table)))

    grid, started = GRIDS[problem.name], time.process_time()
    fitted = pod.fit(shares(table), snapshots)
    spent = {"training": time.process_time() - started, "modes": len(fitted.modes)}
    return _judged(problem, answer) | spent | {"size": fitted.size}


def measure(name: str, seconds: float = SECONDS, solves: int = SOLVES) -> dict:
    problem, recipe = cases.load(name), lrpinn.Recipe()
    table, started = snapshot_table(problem, recipe.steps)[:solves], time.process_time()
    each, nodal = zip(*(_solve(problem, mu) for mu in table), strict=True)
    found = {"solving": time.process_time() - started, "taught": not problem.is_box}
    formulation, pool = formulation_for(problem, recipe), None
    if found["taught"]:
        snapshots = Snapshot(*map(np.stack, zip(*each, strict=True)))
        formulation = taught_formulation(formulation, snapshots)
        pool = pools.of_snapshots(formulation, snapshots)
    family = Family.of(formulation, recipe)
    return found | {
        "pod": _pod(problem, table, np.array(nodal)),
        "hypernetwork": _network(family, pool, seconds),
        "plain": _network(networks.plain_like(family), pool, seconds),
    }


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
