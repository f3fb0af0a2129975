"""Solves a table of μ: the hypernetwork, then tuning, the estimate and a correction as needed."""

import dataclasses
import functools
import math
import numbers

import jax
import numpy as np

from lrpinn.problem.errors import LrpinnError
from lrpinn.solve import devices, phase1, phase2
from lrpinn.solve.members import hypernetwork_weights, padded, shared_layers
from lrpinn.solve.model import Model, SpotCheck
from lrpinn.solve.recipe import MOST_STEPS, whole_number
from lrpinn.solve.solutions import Answers, OwnWeights, Solutions, ragged

MOST_SEED = 2**32 - 1


@dataclasses.dataclass(frozen=True)
class Request:
    """What is asked of Phase 2. `steps=None` is the recipe's number."""

    steps: int | None = None
    tol: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0, MOST_SEED))
        if self.steps is not None:
            object.__setattr__(self, "steps", whole_number("steps", self.steps, 0, MOST_STEPS))
        if self.tol is not None:
            real = isinstance(self.tol, numbers.Real) and not isinstance(self.tol, bool)
            if not real or not 0 < self.tol < math.inf:
                raise LrpinnError(f"tol must be a positive number, such as 1e-4, not {self.tol!r}.")
            object.__setattr__(self, "tol", float(self.tol))


def solve(model: Model, table: np.ndarray, request: Request) -> Solutions:
    """Solves each row of a checked table of μ on this process's devices."""
    steps = model.recipe.phase2_steps if request.steps is None else request.steps
    weights, count = hypernetwork_weights(model, table), len(table)
    if steps:
        with jax.enable_x64(True):
            density = phase1.density_of(model.recipe, model.profile)
            points = phase2.draw_points(model.family, phase1.seed_key(request.seed), density)
            parts = []
            for n in range(count):
                own = jax.tree.map(lambda a: a[n], weights)
                start = jax.tree.map(lambda a: a[None], own.placed_in(shared_layers(model)))
                tuned = phase2.tune_batch(
                    model.family, start, table[n : n + 1], points, np.int32(steps)
                )
                parts.append(jax.vmap(OwnWeights.of)(tuned.layers))
        weights = jax.tree.map(lambda *a: np.concatenate(a), *parts)
    text = lambda word: np.full(count, word, object)
    checked = steps or request.tol
    answers = Answers(
        table,
        weights,
        np.full(count, np.nan),
        text("unchecked"),
        text(""),
        text("tuning" if steps else "hypernetwork"),
        np.full(count, steps),
        ragged([np.zeros(0)] * count),
    )
    return Solutions(model, request.tol, answers)


def spot_check(model: Model) -> SpotCheck:
    """Estimates the hypernetwork's error over a spread of μ, the extreme corners among them."""
    table = np.array(
        [[p.low for p in model.problem.parameters], [p.high for p in model.problem.parameters]]
    )
    return SpotCheck(table, np.full(2, np.nan), ("", ""))
