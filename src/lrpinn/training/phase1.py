"""Phase 1: the family learns from its residuals, and from the spline solver where they fail."""

import dataclasses
import functools
import warnings
from collections.abc import Callable

import jax
import numpy as np

from lrpinn.estimate import spot_check
from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.family.family import Family
from lrpinn.family.model import Model, history_by_name
from lrpinn.family.recipe import FAIR_TRIAL, Recipe
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.problem import Problem
from lrpinn.runtime import devices, hosts
from lrpinn.runtime.progress import progress, say
from lrpinn.runtime.threads import in_parallel
from lrpinn.training import blocks, pools, update
from lrpinn.training.lessons import Lesson, lesson_table, solve_lesson, taught_formulation
from lrpinn.training.notebook import Notebook, Progress

_LESSONS_AT_ONCE = 16
# A lesson that may be this far off teaches nothing.
_UNUSABLE = 0.3
_SMALL_LOSS = 1e-3


class _FallsShort(Exception):
    """The residuals alone will not train this family. The message says why."""


def train_family(formulation: Formulation, recipe: Recipe, seed: int, notebook: Notebook) -> Model:
    """Trains the bases and the hypernetwork, and estimates their error over the family."""
    if not (notebook.lessons or formulation.lessons):
        try:
            return _by_residuals(formulation, recipe, seed, notebook)
        except _FallsShort as cause:
            say(f"Phase 1: {cause}. The spline solver teaches the hypernetwork instead.")
    lessons = _lessons(formulation.problem, recipe, notebook)
    if not formulation.lessons:
        formulation = hosts.from_writer(lambda: taught_formulation(formulation, lessons))
        notebook.begin_again(formulation)
    return _checked(_descend(formulation, recipe, seed, notebook, lessons))


def _by_residuals(formulation: Formulation, recipe: Recipe, seed: int, notebook: Notebook) -> Model:
    problem = formulation.problem
    if recipe.teaching and not problem.is_box:
        raise _FallsShort("residuals alone cannot be trusted with shapes, materials or constraints")
    if not (recipe.teaching and recipe.steps >= FAIR_TRIAL and spot_check.can_referee(problem)):
        return _checked(_descend(formulation, recipe, seed, notebook))

    def halfway(model: Model) -> None:
        if hosts.from_writer(lambda: spot_check.is_lost(model)):
            raise _FallsShort(f"training is going nowhere: {_likely_cause(model)}")

    try:
        model = _checked(_descend(formulation, recipe, seed, notebook, halfway=halfway))
    except blocks.NotFinite:
        raise _FallsShort("the residuals are not finite for some of the network's values") from None
    if hosts.from_writer(lambda: spot_check.needs_teacher(model)):
        raise _FallsShort(f"the residuals alone fall short: {_likely_cause(model)}")
    return model


def _likely_cause(model: Model) -> str:
    losses = {label: model.history[label][-1] for label in model.formulation.labels}
    if sum(losses.values()) < _SMALL_LOSS:
        return "the loss is small but the answer wrong, as in stiff, unstable or slender problems"
    worst = max(losses, key=lambda label: losses[label])
    return f"the loss of '{worst}' stays large, as at fronts, narrow features or many waves"


def _descend(
    formulation: Formulation,
    recipe: Recipe,
    seed: int,
    notebook: Notebook,
    lessons: Lesson | None = None,
    halfway: Callable[[Model], None] | None = None,
) -> Model:
    family, pool = Family.of(formulation, recipe), None
    spot_check.warn_if_no_estimate(formulation)
    if lessons is not None:
        pool = pools.of_lessons(formulation, lessons)
    elif not formulation.problem.is_box:
        table = (
            update.fixed_mu(family)
            if recipe.fixed_members
            else lesson_table(formulation.problem, recipe.steps)
        )
        pool = pools.of_regions(family, table)

    state, on = blocks.start(family, seed), f"on {devices.in_use()}"
    rows: list[np.ndarray] = []
    if resumed := notebook.resumed(state):
        state, rows = resumed[0], list(resumed[1])
        reached = f"step {int(state.step):,} of {recipe.steps:,}"
        say(f"{notebook.place}: resuming Phase 1 at {reached} {on}")
    else:
        say(f"Phase 1: training {formulation.problem.name} for {recipe.steps:,} steps {on}")

    def so_far() -> Progress:
        table = np.reshape(rows, (-1, 1 + len(formulation.labels)))
        # Ctrl-C can fall between noting a block's row and taking its state.
        return state, table[table[:, 0] <= int(state.step)]

    def model() -> Model:
        history = history_by_name(formulation, so_far()[1])
        return Model(formulation, recipe, seed, state.params, np.asarray(state.profile), history)

    def look() -> None:
        if halfway and int(state.step) == recipe.steps // 2 // blocks.BLOCK * blocks.BLOCK:
            halfway(model())

    with (
        notebook.keeping(formulation, so_far) as keep,
        progress("Phase 1", "steps", int(state.step), recipe.steps) as report,
    ):
        look()
        for after, terms in blocks.train(family, state, seed, recipe.steps, pool):
            rows.append(np.array([after.step, *terms], float))
            state = after
            keep()
            report(int(state.step), f"loss {terms.sum():.1e}")
            look()
    return model()


def _checked(model: Model) -> Model:
    if not spot_check.can_check(model.formulation):
        return model
    say("Phase 1: estimating the error over the family")
    check, weak = hosts.from_writer(lambda: spot_check.spot_check(model))
    formulation = dataclasses.replace(model.formulation, weak=weak)
    return dataclasses.replace(model, formulation=formulation, spot_check=check)


def _lessons(problem: Problem, recipe: Recipe, notebook: Notebook) -> Lesson:
    """Solves those that the notebook lacks. Returns all that are good enough to learn from."""
    table = lesson_table(problem, recipe.steps)
    done, stride = (
        sum(len(batch.mu) for batch in notebook.lessons),
        _LESSONS_AT_ONCE * jax.process_count(),
    )

    def solve(rows: np.ndarray) -> list[Lesson]:
        return in_parallel(functools.partial(solve_lesson, problem), hosts.own_share(rows))

    with progress("Phase 1", "lessons", done, len(table)) as report:
        for first in range(done, len(table), stride):
            shares = hosts.gather(functools.partial(solve, table[first : first + stride]))
            notebook.keep_lessons(Lesson(*map(np.stack, zip(*sum(shares, []), strict=True))))
            report(min(first + stride, len(table)))
    lessons = Lesson(*map(np.concatenate, zip(*notebook.lessons, strict=True)))
    usable = lessons.error < _UNUSABLE
    if not usable.all():
        where = problem.domain.spell(lessons.mu[~usable][0])
        cause = (
            f"{problem.name}: the spline solver found no solution at {(~usable).sum()} of "
            f"{len(usable)} μ{where and ', such as ' + where}. Check that there is one, or narrow "
            "the ranges."
        )
        if not usable.any():
            raise LrpinnError(cause)
        if devices.is_writer():
            warnings.warn(cause, LrpinnWarning, stacklevel=6)
    return Lesson(*(part[usable] for part in lessons))
