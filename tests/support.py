"""Trains at a size that tests can afford."""

import dataclasses

import numpy as np

from lrpinn.family.family import Family, formulation_for
from lrpinn.family.model import Model
from lrpinn.family.recipe import Recipe
from lrpinn.problem.problem import Problem
from lrpinn.queries.values import evaluate
from lrpinn.training import blocks

SMALL = Recipe(width=16, layers=2, members=6, interior_points=48, steps=2000, learning_rate=1e-2)


def trained(problem, recipe=SMALL, seed=0):
    """Phase 1 with no files, messages or final estimate."""
    formulation = formulation_for(problem, recipe)
    family = Family.of(formulation, recipe)
    found = list(blocks.train(family, blocks.start(family, seed), seed, recipe.steps))
    history = {"step": np.array([int(state.step) for state, _ in found])}
    history.update(zip(formulation.labels, np.array([terms for _, terms in found]).T, strict=True))
    state = found[-1][0]
    return Model(formulation, recipe, seed, state.params, state.profile, history)


def with_outputs(model, outputs):
    """The same trained network, for a problem that also has these outputs."""
    return with_changes(model, outputs=outputs)


def with_changes(model, **changes):
    """The same trained network, which knows nothing of these changes to its problem."""
    problem = Problem.from_dict(model.problem.to_dict() | changes)
    formulation = dataclasses.replace(model.formulation, problem=problem)
    return dataclasses.replace(model, formulation=formulation)


def centred_errors(solutions):
    """Each μ's error against the problem's closed form, for the worst field."""
    problem = solutions.model.problem
    low, high = problem.box(solutions.answers.table)
    unit = np.random.default_rng(1).random((2000, low.shape[1]))
    points = dict(
        zip(problem.coordinates, (low[:, None] + (high - low)[:, None] * unit).T, strict=True)
    )
    points = {name: column.T for name, column in points.items()}
    errors = []
    for field, formula in problem.to_dict()["exact"].items():
        found, right = (evaluate(solutions, points, text) for text in (field, formula))
        errors.append(np.sqrt(((found - right) ** 2).mean(axis=1)) / right.std(axis=1))
    return np.max(errors, axis=0)
