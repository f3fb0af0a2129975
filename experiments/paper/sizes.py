"""How much work the studies do: the paper's own size, or a toy that only proves the code."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import TypeVar

from lrpinn.family.recipe import Recipe

T = TypeVar("T")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Size:
    """Where the paper gives no count, these are ours.

    Attributes:
        changes: What is changed in both recipes.
        updates: The most that Phase 1 of `hyper_lr` gets off the paper's headline case.
        probe_updates: Of Phase 1, in the variants that look for the cause of a miss.
        epochs: Of a baseline on one μ. The paper gives this count for two problems, and no other.
        query_epochs: Of Phase 2 on each of the many queries.
        pretraining: Updates of a baseline that first learns from the family.
        ingredient_steps: Of Phase 1, where each ingredient of `tuned` is taken out in turn.
        curriculum_epochs: At each whole value of the parameter on the way up.
        slices: Of time, for PINN-S2S. Together they get twice a PINN's epochs.
        stages: Pre-training is saved, and its curve drawn, at this many points.
    """

    toy: bool = False
    changes: Mapping[str, int] = dataclasses.field(default_factory=dict)
    seeds: tuple[int, ...] = (0, 1, 2)
    ranks: tuple[int, ...] = (10, 20, 30, 40, 50)
    updates: int = 20_000
    probe_updates: int = 6_000
    epochs: int = 2_000
    query_epochs: int = 500
    pretraining: int = 2_000
    ingredient_steps: int = 3_000
    curriculum_epochs: int = 200
    lbfgs_iterations: int = 5_000
    slices: int = 10
    stages: int = 20

    def recipe(self, name: str) -> Recipe:
        # Jets give the same derivatives as the paper's nested gradients, sooner.
        return dataclasses.replace(Recipe.named(name), derivatives="jets", **self.changes)

    @property
    def last_seed(self) -> tuple[int, ...]:
        """Of the studies that look closer at one model of the convection table."""
        return self.seeds[-1:]

    def some(self, variants: Iterable[T], toy: int = 1) -> list[T]:
        """All variants, or in a toy run the first few, since each one compiles anew."""
        return list(variants)[: toy if self.toy else None]


FULL = Size()
QUICK = Size(
    toy=True,
    changes={
        "width": 10,
        "layers": 1,
        "interior_points": 32,
        "initial_points": 16,
        "boundary_points": 8,
        "steps": 200,
        "phase2_steps": 5,
    },
    seeds=(0,),
    ranks=(10,),
    probe_updates=200,
    epochs=100,
    query_epochs=5,
    pretraining=200,
    ingredient_steps=200,
    curriculum_epochs=5,
    lbfgs_iterations=10,
    slices=2,
    stages=2,
)
