"""Phase 1: the family learns from its residuals, and from the spline solver where they fail."""

import dataclasses
import functools
import warnings

import jax
import numpy as np

from lrpinn.estimate import spot_check
from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.family.family import Family
from lrpinn.family.model import Model, history_by_name
from lrpinn.family.recipe import Recipe
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.problem import Problem
from lrpinn.runtime import devices, hosts
from lrpinn.runtime.progress import progress, say
from lrpinn.runtime.threads import in_parallel
from lrpinn.training import blocks, pools, update
from lrpinn.training.lessons import Lesson, lesson_table, solve_lesson, taught_formulation
from lrpinn.training.notebook import Notebook, Progress

# With fewer steps than this, it is the steps that fall short on a box, and not the residuals.
FAIR_TRIAL = 3000
_LESSONS_AT_ONCE = 16
_UNUSABLE = 0.3


def train_family(formulation: Formulation, recipe: Recipe, seed: int, notebook: Notebook) -> Model:
    """Trains the bases and the hypernetwork, and estimates their error over the family."""
    problem = formulation.problem
    begun = notebook.lessons or formulation.lessons
    if not begun and (problem.is_box or not recipe.teaching):
        may_teach = (
            recipe.teaching and recipe.steps >= FAIR_TRIAL and spot_check.can_referee(problem)
        )
        try:
            model = _checked(_descend(formulation, recipe, seed, notebook))
        except blocks.NotFinite:
            if not may_teach:
                raise
            say("Phase 1: the residuals are not finite, so the spline solver teaches instead")
        else:
            if not (may_teach and hosts.from_writer(lambda: spot_check.needs_teacher(model))):
                return model
            say("Phase 1: the residuals alone fall short, so the spline solver teaches instead")
    elif not begun:
        say("Phase 1: residuals alone fall short on shapes, so the spline solver teaches")

    lessons = _lessons(problem, recipe, notebook)
    if not formulation.lessons:
        formulation = hosts.from_writer(lambda: taught_formulation(formulation, lessons))
        notebook.begin_again(formulation)
    return _checked(_descend(formulation, recipe, seed, notebook, lessons))


def _descend(
    formulation: Formulation,
    recipe: Recipe,
    seed: int,
    notebook: Notebook,
    lessons: Lesson | None = None,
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

    with (
        notebook.keeping(formulation, so_far) as keep,
        progress("Phase 1", "steps", int(state.step), recipe.steps) as report,
    ):
        for after, terms in blocks.train(family, state, seed, recipe.steps, pool):
            rows.append(np.array([after.step, *terms], float))
            state = after
            keep()
            report(int(state.step), f"loss {terms.sum():.1e}")
    history = history_by_name(formulation, so_far()[1])
    return Model(formulation, recipe, seed, state.params, np.asarray(state.profile), history)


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
