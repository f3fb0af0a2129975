"""A trained family."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lrpinn.family.family import Family, Params
from lrpinn.family.recipe import Recipe
from lrpinn.network.growth import Size, size_of
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.problem import Problem
from lrpinn.reduced.network import ReducedNetwork
from lrpinn.reduced.split import SplitNetwork


class Calibration(NamedTuple):
    """What the family's check knows: the hypernetwork's answers, fully estimated at some μ.

    Attributes:
        unit: The μ, in the unit cube of the ranges.
        unseen: Which were drawn after training, and without regard to their errors.
        errors: The fields' centred error at worst. Infinite where it has no bound.
        output_errors: Absolute, with a column for each output.
        output_shares: Those errors as a tolerance judges them. NaN for a formula.
        residuals: The norm of each answer's residual.
        amplification: How much the equations amplify a residual. NaN where that is not known.
        saw_features: None if an earlier release made it, whose estimates could miss narrow features
            and the load on a pin.
    """

    unit: np.ndarray
    unseen: np.ndarray
    errors: np.ndarray
    output_errors: np.ndarray
    output_shares: np.ndarray
    residuals: np.ndarray
    amplification: np.ndarray
    saw_features: np.ndarray | None


class SpotCheck(NamedTuple):
    """The hypernetwork's estimated error over a spread of μ, taken at the end of Phase 1.

    A reduced network's `tuned` answers are calibrated too. If its series is too coarse, the
    estimate is theirs.
    """

    table: np.ndarray
    error_estimate: np.ndarray
    messages: tuple[str, ...]
    calibration: Calibration | None = None
    tuned: Calibration | None = None


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What Phase 1 returns.

    Attributes:
        problem: The problem that was trained.
        recipe: How it was trained.
        seed: The seed of its weights and points.
        history: "step", and each loss term by name, as means over blocks of steps. For the
            reduced network a step is a snapshot, and the one term is the worst error at new μ.
        reduced: The reduced network, or None if the family has the deep one.
        parts: If the reduced network had to split the ranges, a model for each box of them.
    """

    formulation: Formulation
    recipe: Recipe
    seed: int
    params: Params
    # Where along each axis the residual lay at the end of training.
    profile: np.ndarray
    history: Mapping[str, np.ndarray]
    spot_check: SpotCheck | None = None
    reduced: ReducedNetwork | SplitNetwork | None = None
    parts: tuple["Model", ...] = ()

    @property
    def problem(self) -> Problem:
        return self.formulation.problem

    @functools.cached_property
    def family(self) -> Family:
        return Family.of(self.formulation, self.recipe, self.size)

    @property
    def size(self) -> Size | None:
        """The width and the rank, if a tolerance has made them other than the recipe's."""
        if self.reduced:
            return Size(self.reduced.width, self.reduced.rank)
        size = size_of(self.params)
        return None if size == (self.recipe.width,) * 2 else size

    @property
    def full_rank(self) -> int:
        """How many entries each diagonal has room for."""
        return self.reduced.rank if self.reduced else self.family.recipe.width

    @property
    def steps(self) -> int:
        """How many steps Phase 1 took."""
        return int(self.history["step"].max(initial=0))

    def __repr__(self) -> str:
        return f"Model({self.problem.name!r}, steps={self.steps}, seed={self.seed})"


def history_by_name(formulation: Formulation, history: np.ndarray) -> dict[str, np.ndarray]:
    """Names the columns of a table that has the step and then each loss term."""
    terms = dict(zip(formulation.labels, history.T[1:], strict=True))
    return {"step": history[:, 0].astype(int), **terms}
