"""An obstacle's tip that comes through the field between the points at which contact is tested."""

import dataclasses

import numpy as np

from lrpinn.geometry.mesh import Demands
from lrpinn.solver.data import Unseen
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.integrals import Sampled
from lrpinn.solver.kinks import Kink
from lrpinn.solver.newton import Solved
from lrpinn.solver.settling import places_of
from lrpinn.solver.slots import slopes_of, slot_of

_MOMENTS, _ZOOMS = 12, 8
# A gap is shut below this share of its range in a cell. No tip counts below this share of a field.
_TOUCHING, _SHALLOW = 1e-3, 1e-4


def pierced(
    system: Discretisation, solved: Solved, sizes: np.ndarray
) -> tuple[Unseen, list[Demands]]:
    """The deepest, as a share of the fields' `sizes`, and the cells in space that feel all."""
    worst, demands, steps = Unseen(), [], solved.steps
    times = (
        steps[np.linspace(0, len(steps) - 1, _MOMENTS + 1)[1:].astype(int)]
        if len(steps)
        else np.zeros(1)
    )
    for kink in system.form.kinks if system.region.names else ():
        if kink.capacity:
            continue
        for time, state in zip(times, solved.states_at(times, system.shape[0]), strict=True):
            points, widths, depths = _tips(system, kink, time, state, sizes)
            if len(depths):
                demands.append(Demands(points, points, widths))
                place = zip(system.region.names, points[depths.argmax()], strict=True)
                cause = (
                    f"The obstacle of {kink.label} comes through between the samples near "
                    f"{', '.join(f'{name} = {at:.6g}' for name, at in place)}. Blunt its tip."
                )
                worst = max(worst, Unseen(min(float(depths.max()), 1.0), cause))
    return worst, demands


def _tips(
    system: Discretisation, kink: Kink, time: float, state: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Closes in on the least gap of each cell that is far from any contact, and may hide one."""
    (at, weights), region = places_of(system, kink), system.region
    gaps = at.evaluate([kink.argument], time, state)[0] + 0 * weights
    gaps = np.where(weights > 0, gaps, np.inf)
    least = gaps.min(axis=1)
    spans = np.where(weights > 0, gaps, least[:, None]).max(axis=1) - least
    near = np.isin(at.numbers, at.numbers[least <= _TOUCHING * spans]).any(axis=1)
    if not len(groups := np.flatnonzero(~near & (least < spans))):
        return at.points[:0, 0], at.points[:0, 0], least[:0]
    rows, cells, own = np.arange(len(groups)), at.cell[groups], at.points[groups]
    low, widths = system.space.low[cells, None], system.space.widths[cells, None]
    best, least = own[rows, gaps[groups].argmin(axis=1)], least[groups]
    own = np.where(weights[groups, :, None] > 0, own, best[:, None])
    for reach in 0.5 ** np.arange(_ZOOMS):
        points = best[:, None] + reach * (own - own.mean(axis=1, keepdims=True))
        points = points.clip(low, low + widths)
        moved = _moved(system, at, groups, points)
        found = moved.evaluate([kink.argument], time, state)[0] + 0 * moved.weights
        same = region.material(points) == system.space.cells.materials[cells, None]
        found = np.where(same, found, np.inf)
        best = np.where(
            (found.min(axis=1) < least)[:, None], points[rows, found.argmin(axis=1)], best
        )
        least = np.fmin(least, found.min(axis=1))
    slopes, scale = slopes_of(kink.argument), 1e-300
    for d, slope in zip(slopes, moved.evaluate(list(slopes.values()), time, state), strict=True):
        field = slot_of(system.form.problem, d).field
        scale += np.abs(slope).max() * sizes[field : field + 1].sum()
    shares = np.clip(-least / spans[groups], 0.03, 0.4)[:, None]
    deep = -least > _SHALLOW * scale
    return best[deep], (widths[:, 0] * shares)[deep], -least[deep] / scale


def _moved(system: Discretisation, at: Sampled, groups: np.ndarray, points: np.ndarray) -> Sampled:
    symbols = {name: one[groups] if np.ndim(one) == 2 else one for name, one in at.symbols.items()}
    where: dict = {"cell": at.cell[groups], "points": points, "weights": at.weights[groups]}
    return dataclasses.replace(at, **where, symbols=symbols | system.region.symbols_at(points))
