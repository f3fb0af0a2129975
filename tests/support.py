"""Trains at a size that tests can afford."""

import numpy as np

from lrpinn.solve import training
from lrpinn.solve.family import Family, formulation_for
from lrpinn.solve.model import Model
from lrpinn.solve.recipe import Recipe

SMALL = Recipe(width=16, layers=2, members=6, interior_points=48, steps=2000, learning_rate=1e-2)


def trained(problem, recipe=SMALL, seed=0):
    """Phase 1 with no files, messages or final estimate."""
    formulation = formulation_for(problem, recipe)
    family = Family.of(formulation, recipe)
    blocks = list(training.train(family, training.start(family, seed), seed, recipe.steps))
    history = {"step": np.array([int(state.step) for state, _ in blocks])}
    history.update(zip(formulation.labels, np.array([terms for _, terms in blocks]).T, strict=True))
    state = blocks[-1][0]
    return Model(formulation, recipe, seed, state.params, state.profile, history)
