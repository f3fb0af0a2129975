"""Recipes: every choice about the network and its training."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any

from lrpinn.expressions.errors import LrpinnError

MOST_STEPS, MOST_SEED = 10**9, 2**32 - 1
# With fewer steps than this, it is the steps that fall short on a box, and not the residuals.
FAIR_TRIAL = 3000
_CHOICES = {
    "activation": ("sine", "tanh"),
    "derivatives": ("jets", "grad"),
    "optimizer": ("soap", "adam"),
    "phase2_optimizer": ("gauss-newton", "adam"),
}
_RANGES = {
    "steps": (0, MOST_STEPS),
    "phase2_steps": (0, MOST_STEPS),
    "fixed_members": (0, 10**5),
    "width": (2, 2048),
    "layers": (1, 32),
}
_COUNT_RANGE = (1, 10**5)


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not low <= int(value) <= high
    ):
        raise LrpinnError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def tolerance(tol: Any) -> float | None:
    real = isinstance(tol, numbers.Real) and not isinstance(tol, bool)
    if tol is not None and not (real and 0 < tol < math.inf):
        raise LrpinnError(f"tol must be a positive number, such as 1e-4, not {tol!r}.")
    return tol and float(tol)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    """How to train. The defaults are the `tuned` recipe; docs/python.md explains each field."""

    # The network.
    width: int = 50
    layers: int = 3
    activation: str = "sine"
    orthogonal_start: bool = True
    shift_outer_layers: bool = True
    hidden_biases: bool = True
    # The problem as the network sees it.
    scaling: bool = True
    exact_periodicity: bool = True
    shaping: bool = True
    derivatives: str = "jets"
    # The points.
    members: int = 6
    fixed_members: int = 0
    fresh_points: bool = True
    adaptive_points: bool = True
    interior_points: int = 128
    initial_points: int = 32
    boundary_points: int = 16
    # Phase 1.
    steps: int = 16_000
    optimizer: str = "soap"
    learning_rate: float = 5e-3
    decay: bool = True
    easing: bool = True
    orthogonality: float = 0.1
    squared_penalty: bool = True
    relative_penalty: bool = True
    rank_share: float = 0.76
    # Phase 2.
    phase2_optimizer: str = "gauss-newton"
    phase2_steps: int = 40
    phase2_learning_rate: float = 2.5e-4
    moments: bool = True
    adaptive_rank: bool = True
    # Whether the spline solver may teach the hypernetwork where the residuals fall short.
    teaching: bool = True

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            name, value = field.name, getattr(self, field.name)
            if field.type is int:
                value = whole_number(name, value, *_RANGES.get(name, _COUNT_RANGE))
            elif field.type is float:
                if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
                    raise LrpinnError(f"{name} must be a finite number, 0 or more, not {value!r}.")
                value = float(value)
            elif field.type is bool and not isinstance(value, bool):
                raise LrpinnError(f"{name} must be True or False, not {value!r}.")
            elif name in _CHOICES and value not in _CHOICES[name]:
                raise LrpinnError(f"{name} must be one of {_CHOICES[name]}, not {value!r}.")
            object.__setattr__(self, name, value)
        if not 0 < self.rank_share <= 1:
            raise LrpinnError(f"rank_share must be above 0 and at most 1, not {self.rank_share}.")

    @classmethod
    def named(cls, name: str) -> "Recipe":
        """Returns the recipe `"tuned"` or `"paper"`, to start a variation from, or `"reduced"`."""
        if not isinstance(name, str) or name not in _NAMED:
            raise LrpinnError(
                f"unknown recipe {name!r}. Use 'tuned', 'paper', 'reduced' or a Recipe."
            )
        return _NAMED[name]


class ReducedRecipe(Recipe):
    """Asks for the reduced network, which has no settings: the tolerance decides them all."""


_NAMED = {
    "tuned": Recipe(),
    "reduced": ReducedRecipe(),
    "paper": Recipe(
        activation="tanh",
        orthogonal_start=False,
        shift_outer_layers=False,
        hidden_biases=False,
        scaling=False,
        exact_periodicity=False,
        shaping=False,
        moments=False,
        derivatives="grad",
        members=11,
        fixed_members=11,
        fresh_points=False,
        adaptive_points=False,
        interior_points=1000,
        initial_points=256,
        boundary_points=100,
        steps=30_000,
        optimizer="adam",
        learning_rate=2.5e-4,
        decay=False,
        easing=False,
        orthogonality=4 / 50**2,
        squared_penalty=False,
        relative_penalty=False,
        rank_share=1.0,
        phase2_optimizer="adam",
        phase2_steps=10_000,
        teaching=False,
    ),
}

# Where the first release's `paper` differs from today's.
_FIRST_PAPER: dict[str, Any] = {
    "hidden_biases": True,
    "steps": 20_000,
    "learning_rate": 1e-3,
    "orthogonality": 1.0,
    "squared_penalty": True,
}


def teaching_implied(settings: Mapping[str, Any]) -> bool:
    """For a stored recipe without that field: false if it is `paper` or one made from it."""
    return any(
        settings.get(name) != getattr(_NAMED["paper"], name)
        for name in ("fresh_points", "optimizer", "activation")
    )


def stored_recipe(settings: Mapping[str, Any]) -> Recipe:
    return Recipe(**{"teaching": teaching_implied(settings), **settings})


def as_first_released(recipe: Recipe, stored: Recipe) -> bool:
    """Whether the program that asks for `recipe` would have got `stored` from the first release."""
    paper = _NAMED["paper"]
    # A field that has today's value may have been left alone, or set to it.
    first = {
        name: value
        for name, value in _FIRST_PAPER.items()
        if (getattr(recipe, name), getattr(stored, name)) == (getattr(paper, name), value)
    }
    unknown_then = {"hidden_biases", "squared_penalty"}
    return unknown_then <= first.keys() and dataclasses.replace(recipe, **first) == stored
