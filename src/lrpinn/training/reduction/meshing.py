"""Finds one mesh of the reference region that serves the whole family."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.geometry.bending import NoMap
from lrpinn.geometry.domain import Domain
from lrpinn.geometry.mesh import Demands
from lrpinn.geometry.rules import lattice
from lrpinn.geometry.sampling import family_points
from lrpinn.geometry.survey import Survey
from lrpinn.problem.problem import Problem
from lrpinn.reduced.building import Builder, Snapshot, shared_steps
from lrpinn.reduced.mapped import Mapped, fields_at
from lrpinn.reduced.maps import region_map
from lrpinn.reduced.modal_building import ModalBuilder, ModalMesh
from lrpinn.reduced.network import Unfit
from lrpinn.reduced.snapshots import ReferenceMesh
from lrpinn.runtime.threads import in_parallel
from lrpinn.solver.assembly import projected
from lrpinn.solver.blind_spots import over_all_time
from lrpinn.solver.costs import MOST_SECONDS
from lrpinn.solver.failures import Unsolved
from lrpinn.solver.refinement import SplinePlan
from lrpinn.verification.truths import Truth

# The share of the tolerance that is the mesh's, and the most that is borne.
MESH_SHARE, UNSEEN_SHARE = 0.45, 0.75
# The share for a mesh on which a solution for each parameter takes over these nominal seconds.
_DEAR_SHARE, _DEAR = 0.62, 1.0
# A finer mesh or a closer map has helped if it leaves no more than this share of the error.
_MOST_LEVELS, _GAIN = 9, 0.8
# The corners that the mesh is fitted to, the most that are tried, and the seconds to try them.
_CORNERS, _MOST_TRIED, _TRIAL_SECONDS = 4, 16, 1.5
# The nominal seconds that true solutions at all the other corners may take.
_CORNER_SECONDS = 0.7
# Roughness in a new place counts from this share of the most that is known.
_NEW = 0.04
# The least error in a step in time, as a share of the tolerance, while finer cells still help.
_STEP_ERROR = 0.02
# A mesh for the family may cost this many times the dearest that one μ needed.
_DEARER = 12
# How far the map may miss a curve, as a share of the tolerance; and how much closer a second is.
_MAP, _CLOSER = 0.1, 100


class Meshed(NamedTuple):
    """`misses` are the worst at the snapshots, of the fields and of all, over the tolerance."""

    builder: Builder
    snapshots: list[Snapshot]
    misses: tuple[float, float]

    @property
    def is_enough(self) -> bool:
        return self.misses[1] < (_DEAR_SHARE if self.is_dear else MESH_SHARE)

    @property
    def is_dear(self) -> bool:
        mesh = self.builder.mesh
        return mesh.plan.seconds * max(len(mesh.mapped.problem.parameters), 2.5) > _DEAR


def mapped_to(problem: Problem, survey: Survey, tol: float) -> Mapped:
    """Raises `NoMap`."""
    return Mapped(problem, survey.region, region_map(problem, survey, _MAP * tol))


def hardest(mapped: Mapped, plan: SplinePlan, seed: int, tol: float) -> np.ndarray:
    """The μ to fit the mesh to: the two extreme corners of the ranges, and the roughest."""
    domain = mapped.problem.domain
    count = len(domain.parameters)
    tried = int(np.clip(_TRIAL_SECONDS / plan.seconds, _CORNERS, _MOST_TRIED))
    # Where the corners are too few, others follow them: a peak may lie elsewhere in between.
    size = tried if 2**count > _CORNERS else 2**count
    table = domain.mu_at(family_points(2 * tried + 4, count, seed)[:size])
    if len(table) <= _CORNERS:
        return table
    mesh = _mesh_of(mapped, plan, tol)
    builder = _builder_of(mesh, np.zeros(0), tol)

    def rough(mu: np.ndarray) -> np.ndarray:
        try:
            return builder.roughness(*mesh.solve(mu)).ravel()
        except (Unsolved, np.linalg.LinAlgError):
            return np.zeros(mesh.system.space.widths[: len(mesh.system.volumes)].size)

    every = np.nan_to_num(in_parallel(rough, table))
    return table[[0, 1, *(2 + row for row in _rougher(every[2:], every[:2], _CORNERS - 2, -1))]]


def least_served(meshed: Meshed, others: Sequence[Snapshot], most: int) -> list[np.ndarray]:
    """The μ of those that are rough where none that the mesh was fitted to is."""
    every, known = (
        np.array([one.roughness.ravel() for one in own]) for own in (others, meshed.snapshots)
    )
    return [others[row].mu for row in _rougher(every, known, most, _NEW * known.sum(axis=1).max())]


def _rougher(every: np.ndarray, known: np.ndarray, most: int, least: float) -> list[int]:
    """Rows of roughness that each add more than `least` to that of the rows before them."""
    chosen: list[int] = []
    while len(chosen) < min(most, len(every)):
        gains = np.maximum(every - np.vstack([known, every[chosen]]).max(axis=0), 0).sum(axis=1)
        gains[chosen] = -np.inf
        if not gains.max() > least:
            break
        chosen.append(int(gains.argmax()))
    return chosen


def other_corners(domain: Domain, table: np.ndarray, seconds: float) -> np.ndarray:
    """All that `table` lacks, if they are cheap: an output may be at its hardest in any of them."""
    count = len(domain.parameters)
    if not count or (2**count - _CORNERS) * seconds > _CORNER_SECONDS or 2**count > _MOST_TRIED:
        return table[:0]
    every = domain.mu_at(lattice(count, 2))
    return every[~(every[:, None] == table).all(axis=2).any(axis=1)]


def _mesh_of(mapped: Mapped, plan: SplinePlan, tol: float) -> ReferenceMesh:
    return ModalMesh(mapped, plan, tol) if mapped.problem.modes else ReferenceMesh(mapped, plan)


def _builder_of(mesh: ReferenceMesh, steps: np.ndarray, tol: float) -> Builder:
    if isinstance(mesh, ModalMesh):
        return ModalBuilder(mesh, steps, tol)
    return Builder(mesh, steps, tol)


def refined(mapped: Mapped, plan: SplinePlan, truths: Sequence[Truth], tol: float) -> Meshed:
    """Refines until the solutions on it match the true ones, or no finer one can be afforded."""
    dearest = max(one.solver.seconds for one in truths) / 2
    most = min(MOST_SECONDS, max(_DEARER * dearest, 1.0))
    best: Meshed | None = None
    first, stalls, may_remap = plan.number, 0, mapped.map.warp is not None
    while plan.number < first + _MOST_LEVELS and (best is None or plan.seconds <= most):
        try:
            found, table = _tried(mapped, plan, truths, tol)
        except (Unsolved, np.linalg.LinAlgError) as error:
            if plan.number > first + 1:
                raise Unfit(f"its equations could not be solved on one mesh: {error}") from None
            plan = dataclasses.replace(plan.halved(), number=plan.number + 1)
            continue
        # Errors need not fall on meshes far coarser than the true solutions needed.
        stalled = bool(best and found.misses[1] > _GAIN * best.misses[1])
        stalls = stalls + (found.misses[0] < 3 or plan.seconds > dearest / 8) if stalled else 0
        if stalls and may_remap and found.misses[1] > UNSEEN_SHARE:
            may_remap = False
            if closer := _remapped(found, truths, tol):
                (found, table), stalls, stalled = closer, 0, False
                mapped = found.builder.mesh.mapped
        best = best if best and stalled else found
        if found.is_enough or stalls > (best.misses[1] > UNSEEN_SHARE):
            break
        plan = _following(found, truths, table / MESH_SHARE, _STEP_ERROR * tol / 30**stalls)
    if best is None:
        raise Unfit("its equations could not be solved on one mesh")
    plan, spare = best.builder.mesh.plan, _DEAR_SHARE / (best.misses[1] + 1e-3)
    if best.is_dear and spare > 2:
        # Every snapshot would pay for the overshoot.
        gain = 0.8 * min(spare, 8)
        sizes = plan.sizes.coarsened(gain ** (1 / (plan.degree + 2)))
        plan = dataclasses.replace(plan, sizes=sizes, step_error=plan.step_error * gain / 2)
        with contextlib.suppress(Unsolved, np.linalg.LinAlgError):
            found = _tried(mapped, plan, truths, tol)[0]
            return found if found.misses[1] < _DEAR_SHARE else best
    return best


def _remapped(
    found: Meshed, truths: Sequence[Truth], tol: float
) -> tuple[Meshed, np.ndarray] | None:
    """What finer cells do not mend may be the map's miss. None if a closer map gains nothing."""
    mesh = found.builder.mesh
    with contextlib.suppress(NoMap, Unsolved, np.linalg.LinAlgError):
        closer = mapped_to(mesh.mapped.problem, mesh.plan.sizing.survey, tol / _CLOSER)
        if (tried := _tried(closer, mesh.plan, truths, tol))[0].misses[1] < _GAIN * found.misses[1]:
            return tried
    return None


def _tried(
    mapped: Mapped, plan: SplinePlan, truths: Sequence[Truth], tol: float
) -> tuple[Meshed, np.ndarray]:
    """Also returns `misses`, over the tolerance."""
    mesh, steps = _mesh_of(mapped, plan, tol), np.zeros(0)
    solved = in_parallel(lambda one: mesh.solve(one.mu, guess(mesh, one)), truths)
    if mapped.problem.domain.time is not None:
        marched = [(t.mu, s.steps) for t, (_, s) in zip(truths, solved, strict=True)]
        steps = shared_steps(mesh, marched)
    builder = _builder_of(mesh, steps, tol)
    snapshots = [builder.snapshot(t.mu, *one) for t, one in zip(truths, solved, strict=True)]
    table = misses(builder, truths, snapshots) / tol
    return Meshed(builder, snapshots, (table[:, 0].max(), table.max())), table


def guess(mesh: ReferenceMesh, truth: Truth) -> np.ndarray | None:
    """Where Newton's method should start: at the true solution, taken through the map."""
    mapped, spline = mesh.mapped, truth.solver.levels[-1].spline
    problem, placement = mapped.problem, mapped.placement(truth.mu)
    if (
        mapped.form.is_linear
        or problem.domain.time is not None
        or mapped.solved.fields != problem.fields
    ):
        return None

    def fields(points: np.ndarray) -> np.ndarray:
        moved = np.transpose(mapped.map.forward(placement, list(points.T)))
        return spline.at(moved, (0,) * len(problem.coordinates))

    return projected(mesh.system, fields)


def misses(builder: Builder, truths: Sequence[Truth], snapshots: Sequence[Snapshot]) -> np.ndarray:
    """For each μ, the centred error and then each output's over its scale."""
    mapped, rows = builder.mesh.mapped, []
    for truth, one in zip(truths, snapshots, strict=True):
        alone = mapped, builder.bases(one.coefficients[..., None]), np.ones((1, 1)), one.mu[None]
        found = fields_at(*alone, truth.points[None], mapped.values)[:, 0].T
        rows.append(truth.misses(found, one.outputs))
    return np.array(rows)


def _following(
    found: Meshed,
    truths: Sequence[Truth],
    table: np.ndarray,
    step_error: float,
) -> SplinePlan:
    """Finer where any of the solutions is rough, and round the extremes that are missed."""
    mesh, snapshots = found.builder.mesh, found.snapshots
    plan, mapped, domain = mesh.plan, mesh.mapped, mesh.mapped.problem.domain
    weights = np.maximum(table.max(axis=1), 0.3 * table.max())
    shares = [one.roughness / (one.roughness.sum() + 1e-300) for one in snapshots]
    places = []
    for truth, row in zip(truths, table, strict=True):
        for place in truth.solver.levels[-1].outputs.places[row[1:] > 0.5]:
            if np.isfinite(place).all():
                whole = place if domain.time is None else np.insert(place, domain.time, 0)
                own = mapped.map.inverse(mapped.placement(truth.mu), list(whole[:, None]))
                places.append([own[axis][0] for axis in domain.space])
    centres, cells = np.reshape(places, (len(places), len(domain.space))), mesh.system.mesh
    widths = (cells.high - cells.low)[cells.locate(centres)]
    more = over_all_time(domain, Demands(centres - widths / 2, centres + widths / 2, widths / 2.1))
    # In space, cells cost so much that to fall short is the lesser risk.
    margin = 1.5 if len(domain.space) < 3 else 0.7
    fall = float(np.clip(margin * (table[:, 0] if places else table).max(), 2.5, 20))
    rough = np.max(weights[:, None, None] * np.array(shares), axis=0)
    return dataclasses.replace(
        plan,
        sizes=plan.sizing.following(plan.sizes, mesh.system, rough, fall, more),
        number=plan.number + 1,
        step_error=max(plan.step_error / (1.5 * fall), min(step_error, plan.step_error)),
    )
