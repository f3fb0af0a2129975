"""One case and seed at one size: the package's two phases, with every result cached."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import flax.linen as nn
import jax
import numpy as np

from experiments.paper.baselines.descent import Task
from experiments.paper.baselines.networks import Mask, free_entries
from experiments.paper.cache import Cache
from experiments.paper.cases import Case, Mu
from experiments.paper.sizes import Size
from lrpinn.family.family import Family, formulation_for
from lrpinn.family.recipe import Recipe
from lrpinn.network.layers import Layers
from lrpinn.physics import collocation
from lrpinn.training import blocks, update
from lrpinn.tuning import descent

T = TypeVar("T")
BRIEF_PHASE2 = 10

_formulation = functools.cache(formulation_for)
_member = jax.jit(Family.member, static_argnums=0)
tune = jax.jit(descent.tune, static_argnums=(0, 5))


class Start(NamedTuple):
    """Where a method stands before it trains on the μ that is asked for, and how it goes on."""

    family: Family
    layers: Layers
    mask: Mask
    epochs: int
    # Where Phase 1 left its residual, for a recipe that places points by it.
    profile: np.ndarray | None = None

    @property
    def free(self) -> Layers:
        return free_entries(self.layers, self.mask, self.family.recipe.adaptive_rank)


@dataclasses.dataclass(frozen=True)
class Trial:
    """Its methods need float64 on. With a `stage`, pre-training stops there, short of its end."""

    case: Case
    seed: int
    size: Size
    cache: Cache
    stage: int | None = None

    def paper(self, **changes: Any) -> Recipe:
        """The paper's recipe on this case's μ."""
        recipe, case = self.size.recipe("paper"), self.case
        own = {
            "members": min(case.batch, case.members),
            "fixed_members": case.members,
            "steps": recipe.steps if case.headline else min(recipe.steps, self.size.updates),
            "phase2_steps": BRIEF_PHASE2 if case.brief else recipe.phase2_steps,
        }
        return dataclasses.replace(recipe, **own | changes)

    def family(
        self, recipe: Recipe, module: nn.Module | None = None, kind: type[Family] = Family
    ) -> Family:
        """The default module is the package's own."""
        own = Family.of(_formulation(self.case.problem, recipe), recipe)
        return kind(own.formulation, own.recipe, own.module if module is None else module)

    def staged(
        self,
        kind: str,
        settings: Any,
        steps: int,
        begin: Callable[[], T],
        advance: Callable[[T, int], T],
    ) -> T:
        """Pre-trains from the last stage that was saved, and saves each further one."""
        stages, block = self.size.stages, blocks.BLOCK

        def after(stage: int) -> T:
            until = min(steps, block * math.ceil(steps * stage / stages / block))
            return self.cache.get(
                kind,
                (settings, self.seed, steps, until),
                lambda: advance(after(stage - 1), until) if stage else begin(),
            )

        return after(stages if self.stage is None else self.stage)

    def phase1(
        self, recipe: Recipe, module: nn.Module | None, mu: Mu, kind: type[Family] = Family
    ) -> Start:
        """Trains a family, and returns its member for μ."""
        # Phase 1 cannot depend on these, so variants that differ only in them share it.
        later = {
            name: value
            for name, value in dataclasses.asdict(Recipe()).items()
            if name.startswith("phase2_") or name == "adaptive_rank"
        }
        family = self.family(dataclasses.replace(recipe, moments=False, **later), module, kind)

        def advance(state: update.TrainingState, until: int) -> update.TrainingState:
            trained = blocks.train(family, state, self.seed, recipe.steps)
            while state.step < until:
                state, _ = next(trained)
            return state

        begin = functools.partial(blocks.start, family, self.seed)
        state = self.staged("phase1", family, recipe.steps, begin, advance)
        layers = jax.device_get(_member(family, state.params, np.array(mu)).layers)
        family, mask = self.family(recipe, module, kind), descent.trainable(layers)
        return Start(family, layers, mask, recipe.phase2_steps, state.profile)

    def points(self, start: Start) -> tuple[collocation.Collocation, collocation.Collocation]:
        """The points to train on, and those on which the best weights are chosen."""
        profile = collocation.uniform_density(2) if start.profile is None else start.profile
        density = update.density_of(start.family.recipe, profile)
        return jax.device_get(
            descent.draw_points(start.family, update.seed_key(self.seed), density)
        )

    def task(self, start: Start, mu: Mu) -> Task:
        return Task(np.array(mu), self.points(start)[0])

    def phase2(self, start: Start, mu: Mu) -> Layers:
        """Trains on one μ. Baselines come here too, so all choose their best weights alike."""
        if not start.epochs:
            return start.layers
        family, layers, mask, epochs, _ = start

        def run() -> Layers:
            points = self.points(start)
            return tune(family, layers, np.array(mu), points, np.int32(epochs), mask).layers

        return self.cache.get("phase2", (start, mu, self.seed), run)
