"""The studies of how fast training goes: epochs to a target, time for an epoch, and curves."""

import dataclasses
import time
from collections.abc import Iterator

import jax
import numpy as np

from experiments.paper.baselines import descent
from experiments.paper.cases import Mu, each
from experiments.paper.methods import STARTS
from experiments.paper.results import Row, errors, joined
from experiments.paper.sizes import Size
from experiments.paper.studies.jobs import OURS, Job, jobs
from experiments.paper.trial import Start, Trial, tune
from lrpinn.network.layers import LowRank
from lrpinn.training import update

TARGET = 0.05
_CURVE_POINTS = 50

_loss = jax.jit(descent.loss, static_argnums=0)


def _epochs(trial: Trial, start: Start, mu: Mu) -> Iterator[Row]:
    """The loss and errors after 0, 1, 2 and more epochs on one μ."""
    family, task, points = start.family, trial.task(start, mu), trial.case.test_points
    exact = trial.case.exact(mu, points)
    if family.recipe.phase2_optimizer == "adam":
        for block in descent.adam(family, start.layers, start.free, task, start.epochs + 1, points):
            for loss, values in zip(block.losses, block.values, strict=True):
                yield {"loss": loss, **errors(values, exact)}
        return
    # Gauss-Newton takes so few steps that each count can be run afresh.
    for steps in range(start.epochs + 1):
        layers = trial.phase2(start._replace(epochs=steps), mu)
        values = descent.predict(family, layers, task.mu, points)
        yield {"loss": float(_loss(family, layers, task)), **errors(values, exact)}


def _history(trial: Trial, method: str, mu: Mu, target: float = 0.0) -> list[Row]:
    """One row for each epoch, up to the first whose absolute error is below the target."""
    start = STARTS[method](trial, mu)

    def run() -> np.ndarray:
        seen = []
        for _, row in zip(range(start.epochs + 1), _epochs(trial, start, mu), strict=False):
            seen.append((row["loss"], row["absolute"], row["relative"]))
            if row["absolute"] < target:
                break
        return np.array(seen)

    seen = trial.cache.get("history", (start, mu, trial.seed, target), run)
    return [dict(zip(("loss", "absolute", "relative"), row, strict=True)) for row in seen]


def _epoch_rows(trial: Trial, method: str) -> Iterator[Row]:
    for mu in each(*trial.size.some(np.arange(2, 41) / 2, toy=3)):
        history = _history(trial, method, mu, TARGET)
        reached = history[-1]["absolute"] < TARGET
        yield {"mu": joined(mu), "epochs": len(history) - 1, "reached": int(reached)}


def epochs(size: Size) -> list[Job]:
    return jobs(
        _epoch_rows, ["convection_1_20"], size.some(["hyper_lr_brief", "pinn", "tuned"], toy=2)
    )


def _speed_rows(trial: Trial, method: str) -> Iterator[Row]:
    mu = trial.case.tested[-1]
    start = STARTS[method](trial, mu)

    def compact(layer: LowRank) -> LowRank:
        alive = layer.diagonal > 0
        return LowRank(
            layer.left[:, alive], layer.diagonal[alive], layer.right[:, alive], layer.bias
        )

    # Without its zeros, so that a low rank saves all that it can.
    layers = tuple(compact(one) if isinstance(one, LowRank) else one for one in start.layers)
    steps, points, times = np.int32(trial.size.epochs // 4), trial.points(start), []
    # The first round compiles.
    for _ in range(4):
        began = time.process_time()
        jax.block_until_ready(tune(start.family, layers, np.array(mu), points, steps, start.mask))
        times.append(time.process_time() - began)
    yield {"mu": joined(mu), "milliseconds": 1e3 * min(times[1:]) / steps}


def speed(size: Size) -> list[Job]:
    return jobs(_speed_rows, ["convection"], ["hyper_lr", "pinn"], size.last_seed)


def _pretraining_rows(trial: Trial, method: str) -> Iterator[Row]:
    """Means over the paper's training μ, before any training on one of them alone."""
    case, stages = trial.case, trial.size.stages
    table = [tuple(mu) for mu in update.fixed_mu(trial.family(trial.paper())).tolist()]
    for stage in range(stages + 1):
        seen = []
        for mu in table:
            start = STARTS[method](dataclasses.replace(trial, stage=stage), mu)
            values = descent.predict(start.family, start.layers, np.array(mu), case.test_points)
            loss = float(_loss(start.family, start.layers, trial.task(start, mu)))
            seen.append({"loss": loss, **errors(values, case.exact(mu, case.test_points))})
        means = {n: np.mean([row[n] for row in seen]) for n in ("loss", "absolute", "relative")}
        yield {"phase": 1, "mu": "mean", "progress": stage / stages, **means}


def _curve_rows(trial: Trial, method: str) -> Iterator[Row]:
    # Its Phase 1 is that of hyper_lr.
    if method != "learnable_bases":
        yield from _pretraining_rows(trial, method)
    for mu in trial.case.tested:
        history = _history(trial, method, mu)
        last = len(history) - 1
        for epoch in range(0, last + 1, max(1, last // _CURVE_POINTS)):
            yield {"phase": 2, "mu": joined(mu), "progress": epoch / last, **history[epoch]}


def curves(size: Size) -> list[Job]:
    rank = size.ranks[-1]
    names = [*OURS, "learnable_bases", f"maml_{rank}", f"reptile_{rank}"]
    wide = size.some(["convection_1_20", "convection_1_40"])
    return [
        *jobs(_curve_rows, ["convection"], names, size.last_seed),
        *jobs(_pretraining_rows, wide, ["hyper_lr", "no_orthogonality"]),
    ]
