"""Conditions at a point, and the loads that they carry.

In a plane or in space a point cannot carry a load: the field round it gives way further with every
smaller cell. A pin that only fixes a level must therefore carry none. A support may, as an
idealisation, but then the answer is only as sure as the size of the support does not matter.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lrpinn.expressions.expression import fields_in
from lrpinn.geometry.mesh import Demands, Grid
from lrpinn.geometry.region import Region
from lrpinn.problem.terms import Term
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.integrals import Block, Sampled
from lrpinn.solver.weak_form import Slot, WeakForm

# Times the stiffness of the splines that a pin holds.
_STIFFNESS = 1e3
# The cells round a pinned pressure, as a share of the grid's.
_ROUND_A_PRESSURE = 1 / 7


class PinLoad(NamedTuple):
    """What a pin carries at the end, and the most by which its field gives way under that.

    Attributes:
        give: For a support ten times smaller, in the units of `field`.
        fixes_level: Whether the field has no level but for this pin, and is no displacement.
    """

    label: str
    field: int
    load: float
    give: float
    fixes_level: bool


def pinned_pressures(form: WeakForm, region: Region) -> list[np.ndarray]:
    """The points at which one is given."""
    pressures = {form.values[field] for field in form.pressures}
    return [
        region.of_mu(term.piece.point)
        for term in form.problem.conditions
        if term.piece and term.piece.point and pressures & {*fields_in(term.residual)}
    ]


def round_pressures(form: WeakForm, region: Region, grid: Grid) -> Demands:
    """A pressure errs most at the boundary, and a pin there would make that error its level."""
    if not (pinned := pinned_pressures(form, region)):
        return Demands.none(len(grid))
    points = np.array(pinned)[(region.inward(np.array(pinned))[0] != pinned).any(axis=1)]
    widths = [
        np.diff(edges)[np.searchsorted(edges[1:-1], places)]
        for edges, places in zip(grid, points.T, strict=True)
    ]
    return Demands(points, points, _ROUND_A_PRESSURE * np.transpose(widths))


def linearised(
    system: Discretisation,
    time: float,
    state: np.ndarray,
    matrix: sparse.csr_array,
    balance: np.ndarray,
) -> tuple[np.ndarray, list[Block]]:
    """Returns the reactions, and the pins' part of the matrices.

    A reaction acts along what the pin holds, so on the equations of the fields in it.
    """
    reactions = np.zeros((len(system.pins), system.shape[2]))
    blocks: list[Block] = []
    diagonal = matrix.diagonal().reshape(system.shape[1:]) if system.pins else np.zeros(0)
    for (term, at), reaction in zip(system.pins, reactions, strict=True):
        slopes = _slopes(system, term, at, time, state)
        if term in system.form.surplus:
            reaction[system.form.surplus[term]] = 1
        else:
            held, own = _held(system, at, slopes), diagonal[at.numbers[0]]
            stiffness = own[np.abs(own).argmax(axis=0), np.arange(len(held))]
            shares = held**2 / balance / np.where(stiffness != 0, stiffness, 1)
            reaction[:] = _STIFFNESS * held / balance / shares[np.abs(shares).argmax()]
        factors = {
            (Slot(equation, 0), slot): reaction[equation] * slope
            for equation in np.flatnonzero(reaction).tolist()
            for slot, slope in slopes.items()
        }
        blocks += at.blocks(factors)
    return reactions, blocks


def _slopes(
    system: Discretisation, term: Term, at: Sampled, time: float, state: np.ndarray
) -> dict[Slot, np.ndarray]:
    places, slopes = system.form.slopes((term.residual,))
    found = at.evaluate(slopes, time, state)
    return {slot: np.reshape(value, ()) for (_, slot), value in zip(places, found, strict=True)}


def _held(system: Discretisation, at: Sampled, slopes: dict[Slot, np.ndarray]) -> np.ndarray:
    """How much a pin's residual changes with each field nearby."""
    held, lengths = np.zeros(system.shape[2]), np.append(1, system.space.widths[at.cell[0]])
    for slot, slope in slopes.items():
        held[slot.field] += slope / lengths[slot.slope]
    return held


def pin_loads(
    system: Discretisation, reactions: np.ndarray, times: np.ndarray, states: np.ndarray
) -> list[PinLoad]:
    """`states` are those at some `times`, of which the last is the end."""
    found, axes = [], len(system.region.names)
    for (term, at), reaction in zip(system.pins, reactions, strict=True):
        if term not in system.form.surplus and axes > 1:
            held = _held(system, at, _slopes(system, term, at, times[-1], states[-1]))
            gaps = np.ravel(at.evaluate([term.residual], times, states)[0])
            spread = system.size_of(states[-1, 0] - system.shares @ states[-1, 0])
            field = int(np.abs(held * spread + 1e-300 * held).argmax())
            # A spline's own stiffness is about that of a decade of sizes round it in a plane. In
            # space a point gives way in inverse proportion to its size.
            give = (0.5 if axes == 2 else 3) * _STIFFNESS * np.abs(gaps).max() / abs(held[field])
            load = float(gaps[-1] * reaction[field])
            # A plate does not give way at a point.
            if field not in system.form.bending.fields:
                level = _fixes_level(system.form, term, field)
                found.append(PinLoad(term.label, field, load, give, level))
    return found


def _fixes_level(form: WeakForm, pin: Term, field: int) -> bool:
    if field in form.pressures:
        return True
    terms = (t for t in form.problem.equations + form.problem.conditions if t is not pin)
    others = [slot for _, slot in form.slopes(form.fluxes[field])[0] if slot.slope]
    alone = all(slot.field == field for slot in others)
    return alone and form.values[field] not in fields_in(*(term.residual for term in terms))
