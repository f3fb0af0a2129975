"""Grows the bases: estimate over many μ, solve at the worst, extend. Then fits the series."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.geometry.sampling import family_points
from lrpinn.geometry.series import crowded, fitted_series
from lrpinn.reduced.building import HELD, Builder, Snapshot
from lrpinn.reduced.network import ReducedNetwork, Unfit
from lrpinn.runtime.progress import say
from lrpinn.runtime.threads import in_parallel
from lrpinn.solver.failures import Unsolved
from lrpinn.solver.formulas import output_scales
from lrpinn.solver.integrals import rebound
from lrpinn.training.checkpoints import CheckpointStore
from lrpinn.training.reduction.handover import SharesTooLittle
from lrpinn.training.reduction.stages import Stage, Stages
from lrpinn.verification.interpolation import distances

# The shares of the tolerance for the reduction at the worst μ that can be found, and for a series
# that is to answer alone.
_REDUCTION, _SERIES = 0.45, 0.3
_MOST_SNAPSHOTS, _MOST_SECONDS = 1500, 900
# After this many snapshots, the trend of the errors says whether the rest would do.
_TELLING = 48
_MOST_PEAKS, _FOR_OUTPUTS, _TO_CONFIRM = 256, 8, 6
# As a rule, errors fall as this power of the number of snapshots, or faster.
_USUAL_POWER = 5
# The nominal seconds for the first snapshots, and how many more are needed to find resonances.
_FIRST_SECONDS, _FOR_RESONANCES = 4.0, 18
# From a worse guess than this, Newton's method may wander for long.
_FAIR_START = 0.1


class Grown(NamedTuple):
    """`history` has the number of snapshots and the worst error at new μ, for each round."""

    network: ReducedNetwork
    snapshots: list[Snapshot]
    history: np.ndarray


def grown(
    builder: Builder,
    first: Sequence[Snapshot],
    sizes: np.ndarray,
    seed: int,
    tell: Callable[[str], None],
    store: CheckpointStore,
) -> Grown:
    """`sizes` are those of what each output sums, below which it counts as zero."""
    problem, tol = builder.mesh.mapped.problem, builder.tol
    domain, count = problem.domain, len(problem.parameters)
    failed: list[np.ndarray] = []
    history: list[tuple] = []

    def solved(table: np.ndarray, starts: Sequence[np.ndarray | None]) -> list[Snapshot | None]:
        def one(row: int) -> Snapshot | None:
            try:
                with np.errstate(all="ignore"):
                    found = builder.snapshot(
                        table[row], *builder.mesh.solve(table[row], starts[row])
                    )
            except (Unsolved, np.linalg.LinAlgError):
                return None
            return found if np.isfinite(found.coefficients).all() else None

        found = in_parallel(one, range(len(table)))
        failed.extend(mu for mu, one in zip(table, found, strict=True) if one is None)
        return found

    def new_mu(size: int, number: int) -> np.ndarray:
        table = domain.mu_at(crowded(family_points(size, count, seed + number)))
        known = np.array([*(one.mu for one in snapshots), *failed])
        return table[~(table[:, None] == known).all(axis=2).any(axis=1)]

    def nearest(mu: np.ndarray) -> np.ndarray:
        known = domain.unit_of(np.array([mu, *(one.mu for one in snapshots)]))
        return snapshots[distances(known[:1], known[1:]).argmin()].coefficients[0]

    stages, worst, usual_gap = Stages(store, first[0]), np.zeros(1 + len(problem.outputs)), np.nan
    if earlier := stages.resumed():
        snapshots, (failed[:], history[:], worst, usual_gap, held, may_project) = earlier
        builder = dataclasses.replace(builder, held=held, may_project=may_project)
        say(f"Phase 1: resuming from {len(snapshots)} snapshots")
    else:
        # The first gives the test functions, so it should lie amid the rest.
        middle = solved(builder.mesh.mapped.region.mu[None], [None]) if count else []
        snapshots = [*filter(None, middle), *first]
        # More of them guard against a lucky first round, so they are spared only where dear.
        size = np.clip(_FIRST_SECONDS / builder.mesh.plan.seconds, 1 + count, 6 + 2 * count)
        table = new_mu(int(size) + _FOR_RESONANCES * builder.may_resonate, 3)
        snapshots += filter(None, solved(table, list(map(nearest, table))))
    most = min(builder.most_snapshots(snapshots[0]), _MOST_SECONDS / builder.seconds)
    most, misfits = min(most, _MOST_SNAPSHOTS), np.stack([worst, worst])
    while count:
        stage = Stage(failed, history, worst, usual_gap, builder.held, builder.may_project)
        stages.offer(snapshots, stage)
        network, whole = builder.network(snapshots)
        tell(f"{len(snapshots)} snapshots give {network.rank} bases")
        size = max(4, int(len(snapshots) * _growth(worst.max() / (_REDUCTION * tol))))
        table = new_mu(8 * size + 64 if network.tunes else 3 * size, 10 + len(history))
        diagonals, gaps = network.series(table), np.zeros(len(table))
        coarser = diagonals
        if network.tunes:
            diagonals, gaps, coarser = network.tuned(table, diagonals)
            # The gaps show what the last round gained, so that no more is solved than is needed.
            before, usual_gap = usual_gap, np.quantile(gaps, 0.9, method="lower")
            if 0 < (excess := worst.max() * usual_gap / before / (_REDUCTION * tol)) < np.inf:
                size = min(size, max(_TO_CONFIRM, int(len(snapshots) * _growth(excess, 0.06))))
        # The worst of each of several groups, since the very worst all lie together.
        groups = np.array_split(np.random.default_rng(seed).permutation(len(table)), size)
        rows = np.array([group[gaps[group].argmax()] for group in groups])
        guesses = np.moveaxis(whole @ diagonals[rows].T, -1, 0)
        doubts = gaps if network.tunes else gaps + (history[-1][2] if history else np.inf)
        starts = [
            guess[0] if doubts[row] < _FAIR_START else nearest(table[row])
            for guess, row in zip(guesses, rows, strict=True)
        ]
        found = solved(table[rows], starts)
        kept, new = [n for n, one in enumerate(found) if one], list(filter(None, found))
        if not new or len(failed) > max(3, len(snapshots) / 4):
            raise Unfit(f"no solution was found at {domain.spell(failed[-1])}, among others")
        errors = [builder.distance(guesses[n], one) for n, one in zip(kept, new, strict=True)]
        right, rows = np.array([one.outputs for one in new]), rows[kept]
        shares = _shares(network, diagonals[rows], table[rows], right, sizes)
        misses = np.column_stack([errors, shares])
        worst, snapshots = misses.max(axis=0), snapshots + new
        history.append((len(snapshots), worst.max(), np.median(errors)))
        # Each μ's own check adds what a coarser answer changes, so only the rest is common to all.
        own = network.outputs(diagonals[rows], table[rows])
        shown = np.column_stack(
            [gaps[rows], _shares(network, coarser[rows], table[rows], own, sizes)]
        )
        misfits = np.quantile([misses, np.maximum(misses - shown / 2, 0)], 0.9, axis=1)
        misfits[0] = misfits[0] if network.tunes else worst
        past = np.array(history)[:, 1]
        # Once the tolerance itself is met, more snapshots must earn their keep.
        rounds = 1 if worst.max() < tol and len(snapshots) > 2 * _TELLING else 3
        stalled = len(past) > rounds and past[-rounds:].min() > past[:-rounds].min() / 1.26**rounds
        stalled = stalled and np.max(errors) < tol
        if worst.max() < _REDUCTION * tol or stalled or len(snapshots) >= most:
            break
        is_cut = builder.held == HELD and network.rank < 0.7 * len(snapshots)
        if is_cut and 2 * worst[0] < worst.max():
            # An output needs more of the fields than the bases were cut to keep.
            builder = rebound(builder, held=HELD / _FOR_OUTPUTS)
        if network.tunes and len(snapshots) > _TELLING:
            plain = np.moveaxis(whole @ network.series(table[rows]).T, -1, 0)
            alone = np.median(list(map(builder.distance, plain, new)))
            if not np.median(errors) < max(3 * alone, 10 * tol):
                # Newton's method wanders on the sampled equations, so the series must answer.
                builder, history[:] = dataclasses.replace(builder, may_project=False), []
                continue
        if _is_too_slow(np.array(history), most, tol):
            break
    if history and history[-1][2] > tol:
        cause = (
            f"its solutions share too little: {len(snapshots)} snapshots leave an error of "
            f"{history[-1][2]:.1e}, as when a front or a source travels"
        )
        raise SharesTooLittle(cause, builder, snapshots)
    network, whole = builder.network(snapshots)
    network = dataclasses.replace(network, misfits=misfits)
    table = domain.mu_at(family_points(min(16 * count**2, _MOST_PEAKS), count, seed + 4))
    network = builder.with_more_peaks(network, whole, snapshots, table)
    if network.tunes and count:
        tell("fitting the series")
        network = _with_series(builder, network, sizes, seed)
    network = dataclasses.replace(
        network,
        tunes=network.tunes and bool(count),
        table=np.array([*network.table, *failed]),
        amplification=np.append(network.amplification, np.full(len(failed), np.inf)),
    )
    return Grown(network, snapshots, np.reshape(history, (-1, 3))[:, :2])


def _growth(excess: float, least: float = 0.15) -> float:
    """The share of the snapshots to add, for an error that is so many times what it may be."""
    return float(np.clip(excess ** (1 / _USUAL_POWER) - 1, least, 0.5)) if excess else 1 / 3


def _is_too_slow(history: np.ndarray, most: float, tol: float) -> bool:
    """Supposes that the usual error goes on falling by a power, at twice the present one."""
    (counts, _, errors), size = history[-4:].T, history[-1, 0]
    if size < _TELLING or len(history) < 4:
        return False
    power = min(np.polyfit(np.log(counts), np.log(errors + 1e-300), 1)[0], 0)
    return errors[-1] * (most / size) ** (2 * power - 0.5) > tol


def _shares(
    network: ReducedNetwork,
    diagonals: np.ndarray,
    table: np.ndarray,
    right: np.ndarray,
    sizes: np.ndarray,
) -> np.ndarray:
    """Each output's error over its scale. Zero for a formula, and for one that has no bound."""
    scales = np.fmax(
        output_scales(network.mapped.problem, table, right, sizes), network.least_scales
    )
    return np.nan_to_num(np.abs(network.outputs(diagonals, table) - right) / (scales + 1e-300))


def _with_series(
    builder: Builder, network: ReducedNetwork, sizes: np.ndarray, seed: int
) -> ReducedNetwork:
    """The sampled equations give the series far more μ to go by than the snapshots do."""
    domain, count = network.mapped.problem.domain, len(network.mapped.problem.parameters)
    table = domain.mu_at(crowded(family_points(min(2048, 50 * (count + 1) ** 2), count, seed + 5)))
    diagonals, gaps, _ = network.tuned(table, network.series(table))
    if (known := np.isfinite(gaps)).sum() > len(network.table):
        table, diagonals = table[known], diagonals[known]
        allowed = builder.allowed(network.norms, diagonals)
        series = fitted_series(domain, range(count), table, diagonals, allowed)[0]
        network = dataclasses.replace(network, series=series)
    table = domain.mu_at(family_points(256, count, seed + 6))
    guess = network.hypernetwork(table)
    diagonals, gaps, _ = network.tuned(table, guess)
    shares = _shares(network, guess, table, network.outputs(diagonals, table), sizes)
    errors = np.where(np.isfinite(gaps), network.norms.distance(guess, diagonals), np.inf)
    misfits = np.column_stack([errors, shares]).max(axis=0)
    tunes = not misfits.max() <= _SERIES * builder.tol
    both = np.stack([np.hypot(misfits, network.misfits[0]), network.misfits[1]])
    return dataclasses.replace(network, tunes=tunes, misfits=both)
