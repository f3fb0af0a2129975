"""Trains one problem with one seed, and measures its solutions."""

import functools
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import qmc

import lrpinn
from experiments.accuracy import cases
from experiments.references import reference
from lrpinn.family.fields import shared_layers
from lrpinn.network.layers import LowRank

POINTS = 2048
TIGHT = 1e-5
Row = dict[str, str | float | int]


@functools.cache
def reference_values(name: str, mu: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Returns points (coordinates, points) and the values there (fields, points)."""
    problem = cases.load(name)
    low, high = problem.box(np.array([mu]))
    points = (low + (high - low) * qmc.Sobol(low.size, rng=0).random(POINTS)).T
    found = reference(
        name,
        dict(zip(problem.parameter_names, mu, strict=True)),
        dict(zip(problem.coordinates, points, strict=True)),
    )
    return points, np.stack([found[field] for field in problem.fields])


def _solve(name: str, model: lrpinn.Model, kind: str, table: np.ndarray, **request) -> list[Row]:
    problem, started = model.problem, time.process_time()
    mu = dict(zip(problem.parameter_names, table.T, strict=True))
    solutions = lrpinn.phase2(model, mu, **request)
    seconds = (time.process_time() - started) / len(table)
    points, right = map(
        np.stack, zip(*(reference_values(name, tuple(m)) for m in table), strict=True)
    )
    at = dict(zip(problem.coordinates, points.swapaxes(0, 1), strict=True))
    found = np.stack([lrpinn.evaluate(solutions, at, field) for field in problem.fields], axis=1)
    with np.errstate(all="ignore"):
        error = np.sqrt(((found - right) ** 2).mean(axis=2))
    relative, centred = error / np.sqrt((right**2).mean(axis=2)), error / right.std(axis=2)
    bases = [b for one in shared_layers(model) if isinstance(one, LowRank) for b in one[0:3:2]]
    skew = max(float(np.abs(b.T @ b - np.eye(b.shape[1])).max()) for b in map(np.asarray, bases))
    return [
        {
            "problem": name,
            "seed": model.seed,
            "kind": kind,
            "mu": " ".join(f"{value:.6g}" for value in table[row]),
            "outside": int(solutions.outside[row]),
            "relative": float(f"{relative[row].max():.3g}"),
            "centred": float(f"{centred[row].max():.3g}"),
            "estimate": float(f"{solutions.error_estimate[row]:.3g}"),
            "tol": request.get("tol", 1e-2),
            "status": solutions.status[row],
            "means": solutions.means[row],
            "rank": round(float(solutions.ranks[row].mean()), 1),
            "skew": round(skew, 3),
            "seconds": round(seconds, 3),
        }
        for row in range(len(table))
    ]


def measure(name: str, seed: int, part: str, runs: Path) -> list[Row]:
    """Measures one part.

    Parts:
        trained: The default recipe, before and after Phase 2.
        stress: The same model with a tight tolerance and far outside its ranges, and models cut
            to 1% and to 10% of their steps.
        paper: The `paper` recipe, cut to 5% of its steps in both phases.
        full_rank: The default recipe with no limit on the rank.
    """
    warnings.simplefilter("ignore", lrpinn.LrpinnWarning)
    problem = cases.load(name)
    solve, spread = functools.partial(_solve, name), cases.spread_mu(problem)
    if part == "paper":
        paper = lrpinn.Recipe.named("paper")
        model = lrpinn.phase1(problem, recipe=paper, steps=paper.steps // 20, seed=seed)
        return solve(model, "paper", spread, steps=paper.phase2_steps // 20)
    if part == "full_rank":
        model = lrpinn.phase1(problem, recipe=lrpinn.Recipe(rank_share=1), seed=seed)
        return solve(model, "full_rank", cases.check_mu(name))
    model = lrpinn.phase1(problem, seed=seed, directory=runs / f"{name}-seed{seed}")
    if part == "trained":
        table = cases.check_mu(name)
        return solve(model, "hypernetwork", table, steps=0, tol=1e-2, check="each") + solve(
            model, "tuned", table
        )
    rows = solve(model, "tight", spread, tol=TIGHT) + solve(model, "far", cases.far_mu(problem))
    for percent in (1, 10):
        short = lrpinn.phase1(problem, steps=model.recipe.steps * percent // 100, seed=seed)
        rows += solve(short, f"{percent}% hypernetwork", spread, steps=0, tol=1e-2, check="each")
        rows += solve(short, f"{percent}% tuned", spread[::2])
    return rows
