"""Trains one family to a tolerance, and measures the hypernetwork alone and the family's check."""

import json
import time
from pathlib import Path

import numpy as np

import lrpinn
from experiments.accuracy import cases as boxes
from experiments.accuracy.measure import reference_values
from experiments.tabled import cases as tabled
from lrpinn.family.fields import hypernetwork_weights
from lrpinn.network.growth import size_of
from lrpinn.problem.parameters import outside
from lrpinn.training.plans import worst_error
from lrpinn.verification.family_check import family_check

TOLERANCES = (
    dict.fromkeys(boxes.PAPER_NAMES, 1e-4)
    | dict.fromkeys((target.problem for target in boxes.EXAMPLES), 1e-3)
    | dict.fromkeys(tabled.SHAPES, 3e-3)
)
_SAMPLES = 2048


def _reference_values(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns μ, points (μ, points, coordinates) and the fields there."""
    if name in tabled.SHAPES:
        return tabled.load(name)[1:4]
    table = boxes.check_mu(name)
    table = table[~outside(boxes.load(name), table)]
    points, fields = map(
        np.stack, zip(*(reference_values(name, tuple(m)) for m in table), strict=True)
    )
    return table, points.mT, fields.mT


def measure(name: str, tol: float, runs: Path) -> dict:
    """A model that is found in `runs` keeps the time that its training took."""
    problem = tabled.load(name).problem if name in tabled.SHAPES else boxes.load(name)
    title = name if tol == TOLERANCES[name] else f"{name}-{tol:g}"
    started, timing = time.process_time(), runs / f"{title}.json"
    model = lrpinn.phase1(problem, recipe="tuned", tol=tol, directory=runs / title)
    if not timing.exists():
        timing.write_text(json.dumps({"seconds": round(time.process_time() - started)}))

    table, points, right = _reference_values(name)
    alone = lrpinn.phase2(model, dict(zip(problem.parameter_names, table.T, strict=True)), steps=0)
    at = dict(zip(problem.coordinates, np.moveaxis(points, 2, 0), strict=True))
    values = np.stack([lrpinn.evaluate(alone, at, field) for field in problem.fields], axis=2)
    errors = (np.sqrt(((values - right) ** 2).mean(axis=1)) / right.std(axis=1)).max(axis=1)

    check = family_check(model)
    assert check
    many = problem.domain.mu_at(np.random.default_rng(0).random((_SAMPLES, table.shape[1])))
    weights = hypernetwork_weights(model, many)
    ranks = np.count_nonzero(weights.diagonals, axis=-1).mean(axis=1)
    vouched = check(alone.answers.weights, table, 1.0)
    found = {
        "tol": tol,
        **json.loads(timing.read_text()),
        "steps": model.steps,
        "lessons": model.formulation.snapshots,
        **size_of(model.params)._asdict(),
        "ranks": [round(ranks.min()), round(ranks.max())],
        "worst_estimate": worst_error(model),
        "errors": errors.tolist(),
        "estimates": vouched.errors.tolist(),
        "passed": float(check(weights, many, tol).passed.mean()),
    }
    if name in tabled.SHAPES:
        measured = [output.kind != "formula" for output in problem.outputs]
        misses = np.abs(alone.answers.outputs - tabled.load(name).outputs)
        found["misses_over_bars"] = (misses / vouched.output_errors)[:, measured].ravel().tolist()
    return found
