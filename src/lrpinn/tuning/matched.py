"""Phase 2 for a family whose residuals cannot be trusted to show its error."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lrpinn.family.family import Family
from lrpinn.family.fields import shared_layers
from lrpinn.family.model import Model
from lrpinn.family.solutions import DEFAULT_TOLERANCE, OwnWeights
from lrpinn.geometry.scatter import drawn
from lrpinn.network.layers import Layers
from lrpinn.physics.derivatives import Mu
from lrpinn.runtime import traces
from lrpinn.runtime.threads import in_parallel
from lrpinn.tuning import descent
from lrpinn.tuning.work import Work
from lrpinn.verification.adaptive import MARGIN, AdaptiveSolver
from lrpinn.verification.estimates import Judged
from lrpinn.verification.second_opinion import better, judge_network

_POINTS, _MOST_STEPS = 1024, 12


class Outcome(NamedTuple):
    weights: OwnWeights
    steps: int
    judged: Judged


def solve_rows(work: Work, todo: list[int], tol: float | None, steps: int, seed: int) -> None:
    """Each μ is judged by the weak form's solution, and tuned towards it."""
    found = in_parallel(
        lambda row: solve_one(
            work.model, work.weights.take(row), work.table[row], tol, steps, seed
        ),
        todo,
    )
    for row, one in zip(todo, found, strict=True):
        if one.steps:
            work.take_tuned(row, one.weights, one.steps)
        work.judged[row] = one.judged


def solve_one(
    model: Model, own: OwnWeights, mu: np.ndarray, tol: float | None, steps: int, seed: int
) -> Outcome:
    """Goes from the hypernetwork to tuning to the splines' own answer, and keeps the best."""
    wanted = tol or DEFAULT_TOLERANCE
    solver = AdaptiveSolver(model.problem, mu, wanted)

    def accepts(judged: Judged) -> bool:
        return judged.within(MARGIN * wanted)

    best = Outcome(own, 0, judge_network(solver, model, own, wanted))
    if not steps or len(solver.levels) < 2 or solver.refusal:
        return best
    # A reduced network has been tuned on its own equations already.
    if not model.reduced and (tol is None or not accepts(best.judged)):
        tuned, taken = _tuned(model, own, solver, min(steps, _MOST_STEPS), seed)
        judged = judge_network(solver, model, tuned, wanted)
        # That may have taken finer levels, by which both must be judged.
        best = Outcome(own, 0, judge_network(solver, model, own, wanted))
        if judged.estimate.error < best.judged.estimate.error:
            best = Outcome(tuned, taken, judged)
    if (tol is not None or model.recipe.teaching) and not accepts(best.judged):
        best = best._replace(
            judged=better(solver.answer(wanted, tol is not None), best.judged, wanted)
        )
    return best


def _tuned(
    model: Model, own: OwnWeights, solver: AdaptiveSolver, steps: int, seed: int
) -> tuple[OwnWeights, int]:
    level, fields = solver.levels[-1], len(model.problem.fields)
    chosen, weights = drawn(level.scatter.weights, 2 * _POINTS, np.random.default_rng(seed))
    weights = np.outer(np.sqrt(2 * weights), [solver.relative(one) for one in np.eye(fields)])
    arrays = level.scatter.points[chosen], level.values[chosen], weights
    halves = tuple(tuple(one[half::2] for one in arrays) for half in (0, 1))
    with jax.enable_x64(True):
        arguments = shared_layers(model), own, solver.mu, halves, np.int32(steps)
        tuned, taken = traces.call(_matched, (model.family,), *arguments)
    return jax.tree.map(np.asarray, tuned), int(taken)


@functools.partial(jax.jit, static_argnums=0)
def _matched(
    family: Family, shared: Layers, own: OwnWeights, mu: Mu, halves: tuple, steps: Array
) -> tuple[OwnWeights, Array]:
    """Fits the fields to values at some points, and keeps what does best at others."""
    start = own.placed_in(shared)
    # With its inputs for corners and curves, the first kernel would be most of the unknowns.
    first, *later = descent.trainable(start)
    mask = (first._replace(kernel=False), *later)

    def misses(layers: Layers, half: tuple, factored: bool = False) -> Array:
        points, values, weights = half
        found = family.values(layers, mu, points.T, family.formulation.outputs, factored)
        return ((found.T - values) * weights).ravel()

    def linearised(layers: Layers) -> tuple[Array, Layers]:
        def at_point(free: Layers, *row: Array) -> Array:
            whole = jax.tree.map(lambda leaf, new: leaf if new is None else new, layers, free)
            return misses(whole, tuple(part[None] for part in row), factored=True)

        free = jax.tree.map(lambda keep, leaf: leaf if keep else None, mask, layers)
        rows = jax.vmap(jax.jacrev(at_point), (None, 0, 0, 0))(free, *halves[0])
        return misses(layers, halves[0]), jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), rows)

    def loss(half: tuple, layers: Layers) -> Array:
        return jnp.sum(misses(layers, half) ** 2)

    seen, unseen = (functools.partial(loss, half) for half in halves)
    tuned = descent.by_gauss_newton(family.recipe, start, mask, linearised, seen, unseen, steps)
    return OwnWeights.of(tuned.layers), tuned.steps
