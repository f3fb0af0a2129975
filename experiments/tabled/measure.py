"""Trains one problem, and measures its solutions against the tables."""

import time
from pathlib import Path

import numpy as np

import lrpinn
from experiments.tabled.cases import Case, load


def _rounded(values: np.ndarray) -> list:
    return np.vectorize(lambda value: float(f"{value:.3g}"), otypes=[float])(values).tolist()


def _solve(case: Case, model: lrpinn.Model, **request: float | str) -> dict:
    problem, started = case.problem, time.process_time()
    solutions = lrpinn.phase2(
        model, dict(zip(problem.parameter_names, case.table.T, strict=True)), **request
    )
    seconds = (time.process_time() - started) / len(case.table)
    at = dict(zip(problem.coordinates, np.moveaxis(case.points, 2, 0), strict=True))
    values = np.stack([lrpinn.evaluate(solutions, at, field) for field in problem.fields], axis=2)
    largest = np.abs(case.outputs).max(axis=0)
    return {
        "tol": request.get("tol", 1e-2),
        "centred": _rounded(case.centred_errors(values)),
        "estimate": _rounded(solutions.error_estimate),
        "status": list(solutions.status),
        "means": list(solutions.means),
        "outputs": solutions.answers.outputs.tolist(),
        "output_errors": _rounded(np.abs(solutions.answers.outputs - case.outputs) / largest),
        "output_bars": _rounded(solutions.answers.output_errors / largest),
        "seconds": round(seconds, 2),
    }


def measure(name: str, part: str, runs: Path) -> dict:
    """Measures one part.

    Parts:
        trained: The default recipe: the hypernetwork alone, Phase 2, and Phase 2 with a tolerance.
        stress: Models cut to 2% of their steps, with the teacher and without it.
    """
    case, found = load(name), {}
    if part == "stress":
        for teaching in (True, False) if not case.problem.is_box else (False,):
            short = lrpinn.phase1(case.problem, recipe=lrpinn.Recipe(steps=320, teaching=teaching))
            found[f"short, teaching {teaching}"] = _solve(
                case, short, steps=0, tol=1e-2, check="each"
            )
        return found
    fresh, started = not (runs / name).exists(), time.process_time()
    model = lrpinn.phase1(case.problem, recipe="tuned", directory=runs / name)
    if fresh:
        found["phase1_seconds"] = round(time.process_time() - started)
    return found | {
        "lessons": model.formulation.snapshots,
        "hypernetwork": _solve(case, model, steps=0, tol=1e-2, check="each"),
        "default": _solve(case, model),
        "tight": _solve(case, model, tol=case.tight),
    }
