"""Grows the bases: estimate over many μ, solve at the worst, extend. Then fits the series."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lrpinn.geometry.sampling import family_points
from lrpinn.reduced.bases import MOST_RANK
from lrpinn.reduced.building import HELD, SERIES, Builder, Snapshot
from lrpinn.reduced.network import ReducedNetwork, Unfit
from lrpinn.reduced.outputs import change_sign
from lrpinn.reduced.tuned import Tuned
from lrpinn.runtime.progress import say
from lrpinn.solver.integrals import rebound
from lrpinn.training.checkpoints import CheckpointStore
from lrpinn.training.reduction.collection import Collection
from lrpinn.training.reduction.handover import SharesTooLittle
from lrpinn.training.reduction.hypernetwork import output_shares, with_series
from lrpinn.training.reduction.splitting import TooWide, Travel
from lrpinn.training.reduction.stages import Stage, Stages

# The share of the tolerance for the reduction, at the worst μ that can be found.
_REDUCTION = 0.45
_MOST_SNAPSHOTS, _MOST_SECONDS = 1500, 900
# After this many snapshots, the trend of the errors says whether the rest would do.
_TELLING = 48
_MOST_PEAKS, _FOR_OUTPUTS, _TO_CONFIRM = 256, 8, 6
# Below this many bases for each snapshot they are cut closer again, while the cut is above this.
_SATED, _LEAST_HELD = 0.4, HELD / 100
# As a rule, errors fall as this power of the number of snapshots, or faster.
_USUAL_POWER = 5
# The nominal seconds for the first snapshots, and how many more are needed to find resonances.
_FIRST_SECONDS, _FOR_RESONANCES = 4.0, 18
# From a worse guess than this, Newton's method may wander for long.
_FAIR_START = 0.1
# A snapshot of so few nominal seconds costs hardly more than tuning on nonlinear equations.
_CHEAP = 0.05
# Another way to the diagonal is taken if it is this many times nearer.
_FAR_BETTER = 3
# The columns of the history.
_WORST, _USUAL = 1, 2


class Grown(NamedTuple):
    """`history` has the number of snapshots and the worst error at new μ, for each round."""

    network: ReducedNetwork
    snapshots: list[Snapshot]
    history: np.ndarray


class Greedy:
    """`sizes` are those of what each output sums, below which it counts as zero.

    `room` is how many parts these ranges may yet be split into.
    """

    def __init__(self, builder: Builder, sizes: np.ndarray, seed: int, room: int):
        self._made, self._sizes, self._seed, self._room = (
            Collection(builder, seed),
            sizes,
            seed,
            room,
        )
        self._tol, self._count = builder.tol, len(self._made.domain.parameters)
        # For each round: the snapshots, the worst error at new μ, and the fields' median one.
        self._history: list[tuple] = []
        self._worst, self._usual_gap = np.zeros(1 + len(sizes)), np.nan
        self._misfits = np.zeros((2, 1 + len(sizes)))

    @property
    def _builder(self) -> Builder:
        return self._made.builder

    def grown(
        self, first: Sequence[Snapshot], tell: Callable[[str], None], store: CheckpointStore
    ) -> Grown:
        made, stages = self._made, Stages(store, first[0])
        self._begin(first, stages)
        while self._count:
            state = self._history, self._worst, self._usual_gap
            stages.offer(
                made.snapshots, Stage(made.failed, *state, self._builder.held, self._builder.way)
            )
            if not self._round(tell):
                break
        if self._history and self._history[-1][_USUAL] > self._tol:
            self._give_up()
        return self._finished(tell)

    def _begin(self, first: Sequence[Snapshot], stages: Stages) -> None:
        made, builder, count = self._made, self._builder, self._count
        if earlier := stages.resumed():
            made.snapshots, stage = earlier
            made.failed[:], self._history[:], self._worst, self._usual_gap = stage[:4]
            made.builder = dataclasses.replace(builder, held=stage.held, least_way=stage.way)
            say(f"Phase 1: resuming from {len(made)} snapshots")
            return
        if count:
            # The first gives the test functions, so it should lie amid the rest.
            made.add(builder.mesh.mapped.region.mu[None], [None])
        made.snapshots += first
        # More of them guard against a lucky first round, so they are spared only where dear.
        size = np.clip(_FIRST_SECONDS / builder.mesh.plan.seconds, 1 + count, 6 + 2 * count)
        table = made.new_mu(int(size) + _FOR_RESONANCES * builder.may_resonate, 3)
        made.add(table, list(map(made.nearest, table)))

    def _round(self, tell: Callable[[str], None]) -> bool:
        """Returns whether another is called for."""
        made, history, before = self._made, self._history, list(self._made.snapshots)
        network, whole = self._builder.network(before)
        tell(f"{len(made)} snapshots give {network.rank} bases")
        table, (diagonals, gaps, coarser, _) = self._worst_of_many(network)
        doubts = gaps if network.tunes else gaps + (history[-1][_USUAL] if history else np.inf)
        starts = [
            (whole @ one)[0] if doubt < _FAIR_START else made.nearest(mu)
            for mu, one, doubt in zip(table, diagonals, doubts, strict=True)
        ]
        kept = made.add(table, starts)
        if not kept.any() or len(made.failed) > max(3, len(before) / 4):
            raise Unfit(
                f"no solution was found at {made.domain.spell(made.failed[-1])}, among others"
            )
        table, diagonals, new = table[kept], diagonals[kept], made.snapshots[len(before) :]
        misses = self._misses(network, whole, diagonals, new)
        # Each μ's own check adds what a coarser answer changes, so only the rest is common to all.
        own = network.outputs(diagonals, table)
        shares = output_shares(network, coarser[kept], table, own, self._sizes)
        shown = np.column_stack([gaps[kept], shares])
        self._misfits = np.quantile([misses, np.maximum(misses - shown / 2, 0)], 0.9, axis=1)
        self._worst = worst = misses.max(axis=0)
        self._misfits[0] = self._misfits[0] if network.tunes else worst
        history.append((len(made), worst.max(), np.median(misses[:, 0])))
        if worst.max() < _REDUCTION * self._tol or self._has_stalled() or len(made) >= self._most:
            return False
        least = np.zeros(1)
        if len(before) >= _TELLING / 3 and not made.builder.mesh.mapped.problem.modes:
            least = self._misses(network, whole, made.builder.nearest(network, whole, new), new)[
                :, 0
            ]
        if np.median(least) > _FAIR_START and len(made) > 6 * self._count and self._travel.is_far:
            # The errors of a travelling feature fall only once the snapshots of it overlap.
            return self._travel.holds(len(made))
        is_poor = 0 < 2 * _FAR_BETTER * np.max(least) < worst[0]
        # An output may need more of the fields than the bases were cut to keep, or one field may
        # need more of another.
        for_outputs = 2 * worst[0] < worst.max() and network.rank < 0.7 * len(made)
        for_fields = is_poor and not made.builder.blends and np.median(least) < 2 * HELD * self._tol
        held = made.builder.held
        # Where snapshots have long added no bases, only a still closer cut can help an output.
        again = for_outputs and network.rank < _SATED * len(made) and held > _LEAST_HELD
        if again or held == HELD and (for_outputs or for_fields and network.tunes):
            made.builder = rebound(made.builder, held=held / _FOR_OUTPUTS)
        if is_poor and self._finds_a_better_way(network, whole, before, new):
            history[:], self._usual_gap = [], np.nan
        # With no room for more bases, the worst μ and the outputs gain ever less from snapshots.
        if network.rank > MOST_RANK and history and history[-1][_USUAL] < self._tol:
            return not self._is_too_slow(_WORST)
        return not self._is_too_slow(_USUAL) or self._travel.holds(len(made))

    def _worst_of_many(self, network: ReducedNetwork) -> tuple[np.ndarray, Tuned]:
        """The μ to solve next, and the network's answers for them."""
        made, excess = self._made, self._worst.max() / (_REDUCTION * self._tol)
        size = max(4, int(len(made) * _growth(excess)))
        each = 8 if self._builder.blends or self._builder.seconds > _CHEAP else 3
        table = made.new_mu(each * (size + 8) if network.tunes else 3 * size, 10 + len(made))
        start = network.series(table)
        found = network.tuned(table, start) if network.tunes else Tuned.untuned(start, 0.0)
        if network.tunes:
            # The gaps show what the last round gained, so that no more is solved than is needed.
            before, self._usual_gap = self._usual_gap, np.quantile(found.gaps, 0.9, method="lower")
            if 0 < (excess := excess * self._usual_gap / before) < np.inf:
                size = min(size, max(_TO_CONFIRM, int(len(made) * _growth(excess, 0.06))))
        # The worst of each of several groups, since the very worst all lie together.
        groups = np.array_split(np.random.default_rng(self._seed).permutation(len(table)), size)
        rows = np.array([group[found.gaps[group].argmax()] for group in groups])
        return table[rows], Tuned(*(one[rows] for one in found))

    def _misses(
        self, network: ReducedNetwork, whole: Any, diagonals: np.ndarray, new: Sequence[Snapshot]
    ) -> np.ndarray:
        """For each snapshot, the fields' centred error and then each output's share."""
        guesses = np.moveaxis(whole @ diagonals.T, -1, 0)
        errors = np.nan_to_num(list(map(self._builder.distance, guesses, new)), nan=np.inf)
        table, right = np.array([one.mu for one in new]), np.array([one.outputs for one in new])
        return np.column_stack(
            [errors, output_shares(network, diagonals, table, right, self._sizes)]
        )

    def _finds_a_better_way(
        self, network: ReducedNetwork, whole: Any, old: Sequence[Snapshot], new: Sequence[Snapshot]
    ) -> bool:
        """A blend suffers from a map that nearly folds, and Newton's method may wander."""
        table, current = np.array([one.mu for one in new]), self._builder
        for builder in current.other_ways():
            other = builder.with_equations(network, old, whole)
            misses = self._misses(other, whole, other.diagonals(table), new)
            # The series alone cannot check each μ, so it must be of use, and not merely better.
            most = min(self._worst.max() / _FAR_BETTER, np.inf if other.tunes else _FAIR_START)
            if misses.max() < most and np.median(misses[:, 0]) < self._history[-1][_USUAL]:
                self._made.builder, self._worst = builder, misses.max(axis=0)
        return self._builder is not current

    @property
    def _most(self) -> float:
        held = self._builder.most_snapshots(self._made.snapshots[0])
        return min(held, _MOST_SECONDS / self._builder.seconds, _MOST_SNAPSHOTS)

    def _has_stalled(self) -> bool:
        past, tol = np.array(self._history)[:, _WORST], self._tol
        # Once the tolerance itself is met, more snapshots must earn their keep.
        rounds = 1 if past[-1] < tol and len(self._made) > 2 * _TELLING else 3
        stalled = len(past) > rounds and past[-rounds:].min() > past[:-rounds].min() / 1.26**rounds
        return stalled and self._worst[0] < tol

    def _is_too_slow(self, column: int) -> bool:
        """Supposes that an error goes on falling by a power, at twice the present one."""
        size = len(self._made)
        if size < _TELLING or len(self._history) < 4:
            return False
        counts, errors = np.transpose(self._history[-4:])[[0, column]]
        power = min(np.polyfit(np.log(counts), np.log(errors + 1e-300), 1)[0], 0)
        return errors[-1] * (self._most / size) ** (2 * power - 0.5) > self._tol

    @functools.cached_property
    def _travel(self) -> Travel:
        return Travel(self._made.turning(), self._builder.seconds, self._most)

    def _give_up(self) -> None:
        size, _, error = self._history[-1]
        if (cuts := self._travel.cuts) is not None and 1 < cuts.prod() <= self._room:
            raise TooWide(cuts)
        cause = (
            f"its solutions share too little: {size:.0f} snapshots leave an error of {error:.1e}, "
            "as when a front or a source travels"
        )
        raise SharesTooLittle(cause, self._builder, self._made.snapshots)

    def _finished(self, tell: Callable[[str], None]) -> Grown:
        made, builder, count = self._made, self._builder, self._count
        # Each μ's check would fail on a coarser answer that is much worse, or that an output feels
        # as it passes through zero.
        crosses = change_sign(np.array([one.outputs for one in made.snapshots]))
        is_tight = self._usual_gap > _REDUCTION * self._tol or crosses.any()
        if is_tight and builder.way != SERIES and builder.held == HELD:
            builder = rebound(builder, held=HELD / _FOR_OUTPUTS)
        network, whole = builder.network(made.snapshots)
        network = dataclasses.replace(network, misfits=self._misfits)
        unit = family_points(min(16 * count**2, _MOST_PEAKS), count, self._seed + 4)
        network = builder.with_more_peaks(network, whole, made.snapshots, made.domain.mu_at(unit))
        if network.tunes and count:
            tell("fitting the series")
            network = with_series(builder, network, self._sizes, self._seed)
        network = dataclasses.replace(
            network,
            tunes=network.tunes and bool(count),
            table=np.array([*network.table, *made.failed]),
            amplification=np.append(network.amplification, np.full(len(made.failed), np.inf)),
        )
        return Grown(network, made.snapshots, np.reshape(self._history, (-1, 3))[:, :2])


def _growth(excess: float, least: float = 0.15) -> float:
    """The share of the snapshots to add, for an error that is so many times what it may be."""
    return float(np.clip(excess ** (1 / _USUAL_POWER) - 1, least, 0.5)) if excess else 1 / 3
