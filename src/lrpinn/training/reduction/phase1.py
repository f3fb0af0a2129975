"""Builds the reduced network: a map, one mesh, the bases, a series, and their check."""

import dataclasses
import time
from collections.abc import Callable

import numpy as np

from lrpinn.family.model import Model
from lrpinn.family.reduced import of_parts, reduced_model
from lrpinn.geometry.bending import NoMap
from lrpinn.geometry.sampling import family_points
from lrpinn.geometry.survey import Survey
from lrpinn.problem.problem import Problem
from lrpinn.problem.samples import resting_at
from lrpinn.problem.stretching import stretched
from lrpinn.reduced.mapped import Mapped
from lrpinn.reduced.network import Unfit
from lrpinn.runtime.progress import activity, forecast, say
from lrpinn.runtime.threads import in_parallel, one_blas_thread
from lrpinn.solver.failures import Unsolved
from lrpinn.solver.localised import NoWeakForm
from lrpinn.solver.moving_mesh import MovingMesh
from lrpinn.solver.refinement import SplinePlan
from lrpinn.solver.sizing import Sizing
from lrpinn.solver.weak_form import weak_form
from lrpinn.training.checkpoints import CheckpointStore
from lrpinn.training.reduction import meshing
from lrpinn.training.reduction.greedy import Greedy
from lrpinn.training.reduction.splitting import MOST_PARTS, TooWide, boxes_of, mapped_parts
from lrpinn.verification.truths import Truth, calibrated

_TRIES = 3
# The true solutions at new μ: at least so many, and more while they take these nominal seconds.
_LEAST_UNSEEN, _CHECK_SECONDS = 4, 2.5
# How far a first step in time may err, as a share of the tolerance.
_STEP_ERROR = 0.2
# What follows the first true solutions takes about as long as so many, and more for each parameter.
_SOLVES, _MORE = 6, 8


def reduced_family(problem: Problem, tol: float, seed: int, store: CheckpointStore) -> Model:
    """Raises `Unfit` as soon as it is clear that the reduced network will not do."""
    with activity("Phase 1") as tell, one_blas_thread(), np.errstate(all="ignore"):
        try:
            return of_parts(problem, _parts(problem, tol, seed, tell, store))
        except (NoMap, NoWeakForm, Unsolved, np.linalg.LinAlgError) as error:
            raise Unfit(str(error).rstrip(".")) from None


def _parts(
    problem: Problem, tol: float, seed: int, tell: Callable[[str], None], store: CheckpointStore
) -> list[Model]:
    """A model for each box of the ranges. As a rule there is one."""
    weak_form(stretched(problem))
    done, boxes = store.parts_so_far(seed) or ([], [problem.domain.ranges])
    tell("mapping the regions")
    left = mapped_parts(problem, boxes, tol, MOST_PARTS - len(done))
    while left:
        (mapped, survey), count = left.pop(0), len(done) + len(left) + 1
        if is_split := mapped.problem != stretched(problem):
            say(f"Phase 1: part {len(done) + 1} of {count}, {_extent(mapped.problem, problem)}")
        try:
            done.append(part := _built(mapped, survey, tol, seed, tell, store, MOST_PARTS // count))
        except TooWide as wide:
            say("Phase 1: the solutions share too little, so the ranges are split")
            boxes, part = boxes_of(mapped.problem.domain, wide.cuts), None
            left[:0] = mapped_parts(problem, boxes, tol, MOST_PARTS - count + 1)
        except Unfit as unfit:
            # One part's snapshots would be a poor start for the deep network.
            raise Unfit(str(unfit)) if is_split else unfit from None
        if left:
            store.keep_part(part, [one.problem.domain.ranges for one, _ in left])
    return done


def _extent(part: Problem, whole: Problem) -> str:
    return ", ".join(
        f"{own.name} from {own.low:.4g} to {own.high:.4g}{whole.domain.unit_after(own.name)}"
        for own, other in zip(part.parameters, whole.parameters, strict=True)
        if own != other
    )


def _built(
    mapped: Mapped,
    survey: Survey,
    tol: float,
    seed: int,
    tell: Callable[[str], None],
    store: CheckpointStore,
    room: int,
) -> Model:
    """Raises `TooWide` if the ranges would do as no more than `room` parts."""
    problem, domain, middle = mapped.problem, mapped.region.domain, mapped.region.mu
    count, form = len(problem.parameters), weak_form(problem)
    sizing, sequence = Sizing.of(form, survey), 1000 * seed
    plan = SplinePlan(sizing, resting_at(form.problem, middle), sizing.first(tol))
    # The steps differ from μ to μ, so their error is noise that the bases would have to hold.
    plan = dataclasses.replace(plan, step_error=min(plan.step_error, _STEP_ERROR * tol))
    tell("finding a mesh")
    corners, started = meshing.hardest(mapped, plan, sequence, tol), time.monotonic()
    seen, troubled = _truths(problem, corners, tol)
    each = (time.monotonic() - started) / len(corners)
    forecast(
        "Phase 1, if the reduced network will do,", each * (_SOLVES + _MORE * count) * bool(count)
    )
    usual = float(np.mean([one.solver.seconds for one in seen]))
    others, more = _truths(problem, meshing.other_corners(domain, corners, usual), tol, False)
    seen, troubled = seen + others, troubled + more
    size = min(4 + count, max(int(_CHECK_SECONDS / usual), _LEAST_UNSEEN)) if count else 0
    for number in range(1, _TRIES + 1):
        builder, snapshots, (of_fields, _) = meshed = meshing.refined(mapped, plan, seen, tol)
        if of_fields > 1.5:
            raise Unfit(f"one mesh for all μ leaves an error of {of_fields * tol:.1e}")
        table = domain.mu_at(family_points(3 * size + 6, count, sequence + number)[-size:])[:size]
        unseen, more = _truths(problem, table, tol)
        troubled, mapped, plan = troubled + more, builder.mesh.mapped, builder.mesh.plan
        solved = (builder.mesh.solve(one.mu, meshing.guess(builder.mesh, one)) for one in unseen)
        tried = [builder.snapshot(t.mu, *one) for t, one in zip(unseen, solved, strict=True)]
        worst = meshing.misses(builder, unseen, tried).reshape(-1, 1 + len(problem.outputs)) / tol
        # If refining has stopped helping, more μ would not change that.
        if worst.max(initial=0) <= meshing.UNSEEN_SHARE or not meshed.is_enough or number == _TRIES:
            break
        seen += [
            one for one, own in zip(unseen, worst, strict=True) if own.max() > meshing.MESH_SHARE
        ]
    if (worst[:, 0] > 3).any():
        raise Unfit("no one mesh serves all μ, as when a front or a narrow feature moves with them")
    sizes = np.min([one.sizes for one in seen], axis=0)
    network, snapshots, history = Greedy(builder, sizes, sequence + 100, room).grown(
        snapshots, tell, store
    )
    tell("checking against the solver")
    untried = [one for one in snapshots if not any((one.mu == t.mu).all() for t in seen + troubled)]
    fresh = meshing.least_served(meshed, untried, size // 2)
    sought = in_parallel(lambda mu: Truth.at(problem, mu, tol), fresh)
    check = calibrated(network, unseen, seen + sought + troubled)
    return reduced_model(network, seed, history, check)


def _truths(
    problem: Problem, table: np.ndarray, tol: float, are_needed: bool = True
) -> tuple[list[Truth], list[Truth]]:
    """Those that can serve, and the few that cannot, as at a resonance."""
    found: tuple[list[Truth], list[Truth]] = [], []
    for first in range(0, len(table), 2):
        for truth in in_parallel(lambda mu: Truth.at(problem, mu, tol), table[first : first + 2]):
            estimate, place = truth.judged.estimate, problem.domain.spell(truth.mu)
            if isinstance(estimate.correction, MovingMesh):
                raise Unfit(f"its solution has a front that travels, at {place}")
            found[not estimate.within(tol)].append(truth)
            if are_needed and len(found[1]) > max(len(table) // 2, len(table) > 1):
                raise Unfit(f"the solver does not reach {tol:g} at {place or 'all'}")
    return found
