"""A trained family."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lrpinn.family.family import Family, Params
from lrpinn.family.recipe import Recipe
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.problem import Problem


class SpotCheck(NamedTuple):
    """The hypernetwork's estimated error over a spread of μ, taken at the end of Phase 1."""

    table: np.ndarray
    error_estimate: np.ndarray
    messages: tuple[str, ...]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What Phase 1 returns.

    Attributes:
        problem: The problem that was trained.
        recipe: How it was trained.
        seed: The seed of its weights and points.
        history: "step", and each loss term by name, as means over blocks of steps.
    """

    formulation: Formulation
    recipe: Recipe
    seed: int
    params: Params
    # Where along each axis the residual lay at the end of training.
    profile: np.ndarray
    history: Mapping[str, np.ndarray]
    spot_check: SpotCheck | None = None

    @property
    def problem(self) -> Problem:
        return self.formulation.problem

    @functools.cached_property
    def family(self) -> Family:
        return Family.of(self.formulation, self.recipe)

    def __repr__(self) -> str:
        return f"Model({self.problem.name!r}, steps={self.recipe.steps}, seed={self.seed})"


def history_by_name(formulation: Formulation, history: np.ndarray) -> dict[str, np.ndarray]:
    """Names the columns of a table that has the step and then each loss term."""
    terms = dict(zip(formulation.labels, history.T[1:], strict=True))
    return {"step": history[:, 0].astype(int), **terms}
