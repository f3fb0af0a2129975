"""Errors that refining might never show, since every level would make them alike."""

from collections.abc import Sequence

import numpy as np

from lrpinn.geometry.domain import Domain
from lrpinn.geometry.mesh import Demands
from lrpinn.geometry.rules import joined
from lrpinn.solver.data import Unseen
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.failures import Unbalanced
from lrpinn.solver.hinges import left_clamped
from lrpinn.solver.newton import Solved
from lrpinn.solver.piercing import pierced
from lrpinn.solver.pins import pin_loads
from lrpinn.solver.sizing import Sizing
from lrpinn.solver.skipped import skipped
from lrpinn.solver.sources import SMALLEST

_MOMENTS = 16
# Quadrature leaves a load too, but that falls from level to level. This one does not.
_SAME_LOAD, _LEAST_GIVE = 0.02, 3e-5


def blind_spots(
    sizing: Sizing,
    system: Discretisation,
    solved: Solved,
    sizes: np.ndarray,
    before: Sequence[float],
) -> tuple[Unseen, list[float], Demands]:
    """Returns the largest, the pins' loads, and the cells and steps that would help.

    `sizes` are the fields' own, and `before` the loads on the level before.
    """
    unseen, demands = skipped(system, solved)
    found, loads = [unseen, sizing.features.unseen, _bridged(sizing, system)], []
    tips, finer = pierced(system, solved, sizes)
    demands = joined([demands, *(over_all_time(system.form.problem.domain, one) for one in finer)])
    found += [tips, left_clamped(sizing.hinged, sizing.survey, system.mesh)]
    for pole in sizing.poles:
        leaves = slice(len(system.volumes))
        share = pole.share(system.region, system.space.low[leaves], system.space.widths[leaves])
        if share < 4 * SMALLEST:
            cause = "No cell can be smaller round a dirac(). Give the source its true size."
            found.append(Unseen(share**pole.power, cause))
    if system.pins:
        times = (
            np.linspace(solved.steps[0], solved.steps[-1], _MOMENTS + 1)[1:]
            if len(solved.steps)
            else np.zeros(1)
        )
        states = solved.states_at(times, system.shape[0])
        for n, pin in enumerate(pin_loads(system, solved.stabilisation.reactions, times, states)):
            loads.append(pin.load)
            name, share = system.form.problem.fields[pin.field], pin.give / sizes[pin.field]
            stays = n < len(before) and abs(pin.load - before[n]) < _SAME_LOAD * abs(pin.load)
            if pin.fixes_level and stays and share > _LEAST_GIVE:
                raise Unbalanced(
                    f"The problem has no solution here: the sources and the flows through the "
                    f"boundary differ by {abs(pin.load):.3g}, and the condition {pin.label} would "
                    f"have to take that up. It may only fix the level of '{name}': balance them."
                )
            cause = (
                f"The condition {pin.label} carries a load, under which a point gives way without "
                "end. Let it hold on a piece of the boundary of its true size."
            )
            found.append(Unseen(share if pin.field in system.form.diffusing else 0.0, cause))
    return max(found), loads, demands


def _bridged(sizing: Sizing, system: Discretisation) -> Unseen:
    """A cell that reaches across a gap shuts it, which is an error like a dipole of that length."""
    (found, gaps), mesh, form = sizing.survey.gaps, system.mesh, system.form
    if not len(gaps) or len(system.region.names) < 2:
        return Unseen()
    across = ((mesh.high - mesh.low)[mesh.locate(found.points)] * np.abs(found.normals)).sum(axis=1)
    shut, selects = across > gaps, system.region.selector(found.points, found.normals)
    for piece, terms in zip(*form.boundary[:2], strict=True):
        slots = form.slopes(tuple(term.residual for term in terms))[0]
        if shut.any() and not any(slot.slope for _, slot in slots):
            shut &= ~(selects(piece) & (found.outer < 0))
    if not shut.any():
        return Unseen()
    axes, worst = len(system.region.names), np.where(shut, gaps, np.inf).argmin()
    error = (found.weights[shut].sum() / 2) ** (axes / (axes - 1)) / sizing.survey.volume
    place = ", ".join(
        f"{n} = {v:.4g}" for n, v in zip(system.region.names, found.points[worst], strict=True)
    )
    return Unseen(
        error, f"The gap near {place} is too thin for the cells: widen it, or leave it out."
    )


def by_chance(term: str, change: np.ndarray, before: np.ndarray) -> Unseen:
    """A jump falls between the points by luck, so one small change between levels proves little."""
    error = np.where(np.isfinite(before), 0.3 * before, 2 * change).max()
    return Unseen(error, f"A test in {term} moves through the cells: smooth it, as with tanh.")


def over_all_time(domain: Domain, demands: Demands) -> Demands:
    """Gives demands in space a column for the time, if there is one."""
    if domain.time is None:
        return demands
    fills = zip(demands, (0, 0, np.inf), strict=True)
    return Demands(*(np.insert(column, domain.time, fill, axis=1) for column, fill in fills))
