"""The steps of one round of Phase 1: from new weights, an earlier model or a checkpoint."""

import dataclasses
import time
from collections.abc import Callable, Iterator

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.family import Family
from lrpinn.family.model import Model, history_by_name
from lrpinn.family.recipe import Recipe
from lrpinn.network import growth
from lrpinn.physics.formulation import Formulation
from lrpinn.runtime import devices
from lrpinn.runtime.progress import forecast, progress, say
from lrpinn.training import blocks, plans, pools, update
from lrpinn.training.checkpoints import CheckpointStore, Progress
from lrpinn.training.snapshots import Snapshot, snapshot_table
from lrpinn.training.update import TrainingState
from lrpinn.verification import second_opinion

# A μ whose error is this many times within the tolerance gives up this share of its rank.
_AMPLE, _MOST_SPARED = 5.0, 0.5


@dataclasses.dataclass
class FallsShort(Exception):
    """The residuals alone will not train this family. `error` is for when nothing else can."""

    model: Model
    cause: str
    error: LrpinnError


@dataclasses.dataclass(frozen=True)
class Descent:
    formulation: Formulation
    recipe: Recipe
    seed: int
    tol: float | None
    plan: plans.Plan
    store: CheckpointStore
    snapshots: Snapshot | None

    def run(self, halfway: Callable[[Model], str] | None = None) -> Model:
        """`halfway` is shown the model then, and may give a cause for stopping."""
        formulation, plan, store = self.formulation, self.plan, self.store
        family = Family.of(formulation, self.recipe, plan.size)
        if not store.rounds:
            second_opinion.warn_if_no_estimate(formulation)
        state, on = self._first_state(family), f"on {devices.in_use()}"
        rows: list[np.ndarray] = []
        if resumed := store.resumed(state):
            state, rows = resumed[0], list(resumed[1])
            reached = f"step {int(state.step):,} of {plan.steps:,}"
            say(f"{store.place}: resuming Phase 1 at {reached} {on}")
        else:
            say(f"Phase 1: training {formulation.problem.name} for {plan.steps:,} steps {on}")

        def so_far() -> Progress:
            table = np.reshape(rows, (-1, 1 + len(formulation.labels)))
            # Ctrl-C can fall between noting a block's row and taking its state.
            return state, table[table[:, 0] <= int(state.step)]

        def look() -> None:
            middle = int(state.step) == plan.steps // 2 // blocks.BLOCK * blocks.BLOCK
            if halfway and middle and (cause := halfway(model := self._model(*so_far()))):
                raise FallsShort(model, cause, LrpinnError(cause))

        last = self._follows
        known = f", error {plans.worst_error(last):.1e} at the last estimate" if last else ""
        # Each round draws other μ and points.
        seed = self.seed + (len(store.rounds) << 32 if last else 0)
        trained = blocks.train(
            family, state, seed, plan.steps, self._pool(family), plan.steps_before
        )
        with (
            store.keeping(formulation, so_far) as keep,
            progress("Phase 1", "steps", int(state.step), plan.steps) as report,
        ):
            look()
            try:
                for after, terms in _with_forecast(trained, plan.steps):
                    rows.append(np.array([after.step, *terms], float))
                    state = after
                    keep()
                    report(int(state.step), f"loss {terms.sum():.1e}{known}")
                    look()
            except blocks.NotFinite as error:
                cause = "the residuals are not finite for some of the network's values"
                raise FallsShort(self._model(*so_far()), cause, error) from None
        return self._model(*so_far())

    @property
    def _follows(self) -> Model | None:
        """The model of an earlier round of the same run, if this one goes on from it."""
        return self.plan.start if self.store.rounds else None

    def _first_state(self, family: Family) -> TrainingState:
        state, start = blocks.start(family, self.seed), self.plan.start
        if start is None:
            return state
        params, domain = start.params, self.formulation.problem.domain
        if start.formulation.parameters != self.formulation.parameters:
            table = domain.sample_mu(64)
            with np.errstate(all="ignore"):
                old, new = (
                    domain.at(list(one.parameters), table)
                    for one in (start.formulation, self.formulation)
                )
            params = growth.with_inputs(params, old, new)
        kept: dict = {"params": growth.grown(params, state.params), "profile": start.profile}
        return state._replace(**kept)

    def _pool(self, family: Family) -> pools.Pool | None:
        problem = self.formulation.problem
        if not self.plan.steps:
            return None
        if self.plan.taught and self.snapshots is not None:
            return self._sparing(pools.of_snapshots(self.formulation, self.snapshots))
        if problem.is_box:
            guided = self.tol and self.recipe.teaching
            return self._sparing(pools.of_corrections(problem, self.snapshots)) if guided else None
        if self.recipe.fixed_members:
            return pools.of_regions(family, update.fixed_mu(family))
        return pools.of_regions(family, snapshot_table(problem, self.recipe.steps))

    def _sparing(self, pool: pools.Pool) -> pools.Pool:
        """Where the last round was well within the tolerance, a smaller rank will do."""
        last = self._follows
        if not (last and self.plan.size and self.tol and plans.is_calibrated(last)):
            return pool
        slack = self.tol / plans.expected_errors(last, np.asarray(pool.mu))
        spared = _MOST_SPARED * np.clip(np.log(slack) / np.log(_AMPLE), 0, 1)
        return pool._replace(spared=np.nan_to_num(spared).astype(np.float32))

    def _model(self, state: TrainingState, table: np.ndarray) -> Model:
        history = history_by_name(self.formulation, table)
        if before := self._follows:
            history["step"] = history["step"] + before.steps
            history = {name: np.append(before.history[name], history[name]) for name in history}
        profile = np.asarray(state.profile)
        return Model(self.formulation, self.recipe, self.seed, state.params, profile, history)


def _with_forecast(trained: Iterator[Progress], steps: int) -> Iterator[Progress]:
    """Times the second block, since the first also compiles."""
    started = 0.0
    for number, (state, terms) in enumerate(trained):
        if number == 1:
            left, each = steps - int(state.step), (time.monotonic() - started) / blocks.BLOCK
            forecast(f"Phase 1: {left:,} more steps", left * each)
        yield state, terms
        started = time.monotonic()
