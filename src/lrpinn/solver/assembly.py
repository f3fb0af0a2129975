"""The residual of the discretised equations, and its derivatives."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lrpinn.expressions.complex import SUFFIXES
from lrpinn.expressions.expression import Expression
from lrpinn.solver import nitsche, pins, shocks
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.ghost_penalty import penalties
from lrpinn.solver.integrals import Block, Factors, Sampled, Time, assembled
from lrpinn.solver.joints import JointTerms, on_joints
from lrpinn.solver.linear import Factored
from lrpinn.solver.slots import twice_along
from lrpinn.solver.weak_form import Slot


class Stabilisation(NamedTuple):
    """The weights of all penalties, which a linearisation fixes and a residual needs.

    Attributes:
        penalties: The ghost penalty and any viscosity, as a matrix for each rate.
        reactions: What a pin's residual adds to each equation, as (pins, equations).
        longest_step: In time, such that no shock outruns the viscosity. Infinite if there is none.
    """

    boundary: nitsche.BoundaryTerms | None
    interfaces: nitsche.InterfaceTerms | None
    penalties: list[sparse.csr_array]
    reactions: np.ndarray
    longest_step: float
    joints: JointTerms | None = None


class Linearisation(NamedTuple):
    """`matrices` are the residual's derivatives by each derivative in time of the coefficients.

    `balance` has a factor for each equation that makes them symmetric, if any can.
    """

    matrices: list[sparse.csr_array]
    stabilisation: Stabilisation
    balance: np.ndarray


def factors_at(
    system: Discretisation,
    at: Sampled,
    loads: dict[Slot, Expression],
    time: float,
    state: np.ndarray,
) -> dict[tuple[Slot, Slot], np.ndarray]:
    tests, (places, slopes) = list(loads), system.form.slopes(tuple(loads.values()))
    found = at.evaluate(slopes, time, state)
    return {(tests[row], slot): one for (row, slot), one in zip(places, found, strict=True)}


def linearise(system: Discretisation, time: float, state: np.ndarray) -> Linearisation:
    form, volume, count = system.form, system.volume, system.shape[2]
    factors = factors_at(system, volume, form.loads, time, state)
    means = {slots: system.cell_means(factor) for slots, factor in factors.items()}
    stabilising, longest = list(penalties(form, system.faces, system.filled, means, count)), np.inf
    if form.may_shock:
        where = system.space, system.faces
        viscous, longest = shocks.viscosity(form, *where, factors, means, state[0], volume.cell)
        stabilising += volume.blocks(viscous)
    boundary, interfaces, joints = None, None, None
    on_sides: list[Block] = []
    if system.boundary:
        boundary, on_sides = nitsche.on_boundary(system.boundary, time, state)
    if system.interfaces:
        interfaces, more = nitsche.on_interfaces(system.interfaces, time, state)
        on_sides += more
    if form.bending.fields and system.boundary:
        at = system.boundary.at
        on_sides += at.blocks(factors_at(system, at, form.edge_loads, time, state))
    if form.bending.fields and system.interfaces:
        joints, more = on_joints(system.interfaces, time, state)
        on_sides += more
    for spot in system.spots:
        shares = spot.shares(form, interfaces, joints)
        own = factors_at(system, spot.at, form.concentrated[spot.number].loads, time, state)
        on_sides += spot.at.blocks({key: one * shares[key[0].field] for key, one in own.items()})
    ghosts = assembled(stabilising, system.shape) if stabilising else []
    blocks = itertools.chain(volume.blocks(factors), on_sides, stabilising)
    matrices, balance = assembled(blocks, system.shape), balance_of(means, count)
    reactions, pinned = pins.linearised(system, time, state, matrices[0], balance)
    if pinned:
        matrices = list(map(sparse.csr_array.__add__, matrices, assembled(pinned, system.shape)))
    return Linearisation(
        matrices, Stabilisation(boundary, interfaces, ghosts, reactions, longest, joints), balance
    )


def balance_of(means: Factors, count: int) -> np.ndarray:
    """From the couplings between two fields' slopes, which in a solid are each other's mirror."""
    products, balance = np.zeros((2, count, count)), np.ones(count)
    for (test, trial), mean in means.items():
        if test.field != trial.field and test.slope and trial.slope and not trial.rate:
            mirror = means.get((trial, test), 0.0)
            products[:, test.field, trial.field] += np.sum(mean * mirror), np.sum(mean**2)
    for field in range(count):
        if len(coupled := np.flatnonzero(products[0, field, :field])):
            balance[field] = balance[coupled[0]] * np.divide(*products[:, field, coupled[0]])
    return balance


def residual(
    system: Discretisation, stabilisation: Stabilisation, time: Time, state: np.ndarray | None
) -> np.ndarray:
    """Of shape (..., splines, equations). Without a state, that of fields that are zero."""
    form, shape = system.form, (system.shape[2], np.shape(time))

    def tested(at: Sampled, loads: dict[Slot, Expression]) -> np.ndarray:
        values = at.evaluate(list(loads.values()), time, state)
        return at.vector(dict(zip(loads, values, strict=True)), *shape)

    total = tested(system.volume, form.loads)
    if form.bending.fields and system.boundary:
        total += tested(system.boundary.at, form.edge_loads)
    for terms in (stabilisation.boundary, stabilisation.interfaces, stabilisation.joints):
        if terms:
            total += terms.residual(time, state)
    for spot in system.spots:
        shares = spot.shares(form, stabilisation.interfaces, stabilisation.joints)
        loads = form.concentrated[spot.number].loads
        values = zip(loads, spot.at.evaluate(list(loads.values()), time, state), strict=True)
        total += spot.at.vector({slot: one * shares[slot.field] for slot, one in values}, *shape)
    for (term, at), reaction in zip(system.pins, stabilisation.reactions, strict=True):
        (gap,) = at.evaluate([term.residual], time, state)
        total += at.vector({Slot(0, 0): gap}, 1, shape[1]) * reaction
    if state is None or not stabilisation.penalties:
        return total
    return total + applied(stabilisation.penalties, state)


def applied(matrices: Sequence[sparse.csr_array], state: np.ndarray) -> np.ndarray:
    columns = state.reshape(-1, len(matrices), matrices[0].shape[1]).transpose(1, 2, 0)
    total = sum(matrix @ part for matrix, part in zip(matrices, columns, strict=True))
    return np.transpose(total).reshape(*state.shape[:-3], *state.shape[-2:])


def inertia(system: Discretisation, fields: np.ndarray) -> sparse.csr_array:
    """What the fields' rates add to the equations, to diffuse across in unit time."""
    stiffness, factors = factors_at(system, system.volume, system.form.loads, 0.0, fields[None]), {}
    for equation, field in itertools.product(range(system.shape[2]), system.form.diffusing):
        widths = system.region.width
        parts = (
            stiffness.get((Slot(equation, slope), Slot(field, slope)), 0.0) * scale
            for axis, width in enumerate(widths)
            for slope, scale in (
                (1 + axis, width**-2),
                (twice_along(len(widths), axis), 20 * width**-4),
            )
        )
        factors[Slot(equation, 0), Slot(field, 0)] = np.asarray(sum(parts))
    return assembled(system.volume.blocks(factors), system.shape)[0]


def projected(system: Discretisation, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The coefficients that come nearest to a function from points to fields."""
    volume, mass = system.volume, (Slot(0, 0), Slot(0, 0))
    values = function(volume.points.reshape(volume.weights.size, -1)).T
    loads = volume.tested(values.reshape(len(values), 1, *volume.weights.shape))
    ghosts = penalties(None, system.faces, system.filled, {mass: np.ones(len(system.filled))}, 1)
    blocks = itertools.chain(volume.blocks({mass: np.ones(())}), ghosts)
    factored = Factored(assembled(blocks, (1, system.shape[1], 1))[0], system.layout_for(((),)))
    return np.stack(list(map(factored.solve, loads.T)), axis=1)


def with_integrals(system: Discretisation, time: float, state: np.ndarray) -> np.ndarray:
    """Gives each integral over all space the value that the other fields imply."""
    state = state.copy()
    for field, integrand in system.form.local.integrals:
        (values,) = system.volume.evaluate([integrand], time, state)
        state[0, :, field] = np.sum(values * system.volume.weights)
    return state


def natural_sizes(
    system: Discretisation, matrix: sparse.csr_array, sizes: np.ndarray
) -> np.ndarray:
    """How large each field would be if it balanced another's part in some equation.

    A field that is zero throughout has no size of its own to be judged by.
    """
    count, form = system.shape[2], system.form
    if count == 1:
        return sizes
    unit = np.tile(np.eye(count), (system.shape[1], 1))
    parts = np.einsum("s,sij->ij", system.shares, (abs(matrix) @ unit).reshape(-1, count, count))
    with np.errstate(all="ignore"):
        balance = (parts * sizes).max(axis=1, keepdims=True) / parts
    found = np.where(balance > 0, balance, np.inf).min(axis=0)
    found = np.maximum(sizes, np.where(np.isfinite(found), found, 0))
    for name in form.stated.complex_fields:
        both = [form.problem.fields.index(name + suffix) for suffix in SUFFIXES]
        found[both] = found[both].max()
    return found
