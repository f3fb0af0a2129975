"""Counts the conditions along each coordinate against the order of the equations.

A system of order n along a coordinate leaves n functions free, and needs n conditions on that
coordinate's two faces.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import ONE, Expression, Field, fields_in
from lrpinn.expressions.printing import to_text
from lrpinn.geometry.domain import Face
from lrpinn.problem.assembly import Assembly
from lrpinn.problem.checks.probe import Probe
from lrpinn.problem.checks.structure import matching, names_by_equation
from lrpinn.problem.marching import is_named_like_time
from lrpinn.problem.orders import leading, system_order


@dataclasses.dataclass(frozen=True)
class _Block:
    """Fields, with their equations, that no other field's equation depends on."""

    fields: tuple[str, ...]
    residuals: tuple[Expression, ...]


def open_axes(problem: Assembly) -> list[int]:
    """Returns the axes whose faces are counted. In space, only a box has whole faces."""
    axes = range(len(problem.coordinates)) if problem.is_box else [problem.domain.time]
    return [axis for axis in axes if axis is not None and axis not in problem.domain.periodic]


def given_on(problem: Assembly, face: Face, names: tuple[str, ...]) -> int:
    """Counts a face's conditions on some fields. One that repeats another does not count."""
    residuals = (term.residual for term in problem.conditions if term.face == face)
    choices = [
        sorted({(f.name, f.orders[face.axis]) for f in fields_in(residual) if f.name in names})
        for residual in residuals
    ]
    return len(matching(choices))


def free_faces(probe: Probe) -> tuple[Face, ...]:
    """Returns the faces in space at which every equation of the highest order loses it."""
    problem, free = probe.problem, []
    for axis in sorted(set(problem.domain.space) - set(problem.domain.periodic)):
        orders = {
            term.residual: max((f.orders[axis] for f in fields_in(term.residual)), default=0)
            for term in problem.equations
        }
        blocks = [_Block(problem.fields, (r,)) for r in orders if orders[r] == max(orders.values())]
        for face in (Face(axis, False), Face(axis, True)):
            if all(_decay(probe, block, face) > 0.9 for block in blocks):
                free.append(face)
    return tuple(free)


def check_counts(probe: Probe) -> Iterator[str]:
    """Refuses too few conditions where that is sure, and warns where it is only likely."""
    problem = probe.problem
    doubts: dict[int, str] = {}
    # On an interval, a constraint that no unknown takes up can replace a condition.
    equalities = sum(one.relation == "=" for one in problem.constraints)
    standing_in = max(0, equalities - len(problem.unknowns)) * problem.domain.is_interval
    for block in _blocks(problem):
        needed = {
            axis: system_order(block.residuals, block.fields, axis) for axis in open_axes(problem)
        }
        given = {
            axis: [given_on(problem, Face(axis, upper), block.fields) for upper in (False, True)]
            for axis in needed
        }
        surplus = [axis for axis in needed if 0 < needed[axis] < sum(given[axis])]
        alone = len(problem.fields) == 1
        for axis in needed:
            if sum(given[axis]) + standing_in >= needed[axis]:
                continue
            # Where the highest derivative drops out, staying finite stands in for conditions.
            decay = [_decay(probe, block, Face(axis, upper)) for upper in (False, True)]
            excused = [needed[axis] // 2 if power > 0.9 else 0 for power in decay]
            met = list(map(max, given[axis], excused))
            if sum(met) >= needed[axis]:
                continue
            count, mend = _shortfall(problem, block, axis, needed[axis], met)
            regular = max(decay) < 0.1 and _never_vanishes(probe, block, axis)
            bare = sum(given[axis]) == 0 and block.fields == problem.fields
            plain = (bare or _uncoupled(block, axis)) and not _is_pressure(block)
            if regular and plain and not (alone and surplus) and axis not in doubts:
                raise LrpinnError(
                    f"conditions: too few. {count} Training would reach a small loss on a "
                    f"meaningless answer. {mend}"
                )
            doubts.setdefault(axis, f"conditions: there may be too few. {count} {mend}")
        for axis in surplus if alone and not doubts and not problem.unknowns else ():
            if needed[axis] > 1 or len(problem.coordinates) == 1 or max(needed.values()) > 1:
                doubts[axis] = (
                    f"conditions: there may be too many. The equation has order {needed[axis]} in "
                    f"{problem.coordinates[axis]}, but its faces have {sum(given[axis])} "
                    "conditions. Unless they agree, no solution meets them all."
                )
    yield from doubts.values()


def _blocks(problem: Assembly) -> list[_Block]:
    """Returns each field with all that it drives, smallest first, and then the whole system.

    Conditions on the fields that drive a block cannot stand in for the block's own.
    """
    names = names_by_equation(problem)
    row = matching(names)
    groups = []
    for field in problem.fields:
        group = {field}
        while driven := {f for f in problem.fields if group & set(names[row[f]])} - group:
            group |= driven
        groups.append(tuple(f for f in problem.fields if f in group))
    return [
        _Block(group, tuple(problem.equations[row[f]].residual for f in group))
        for group in dict.fromkeys([*sorted(groups, key=len), problem.fields])
    ]


def _leading_coefficients(
    probe: Probe, block: _Block, axis: int
) -> Iterator[tuple[Expression, Expression]]:
    for residual in block.residuals:
        for field in leading(residual, block.fields, axis):
            if field.orders[axis]:
                yield residual, probe.coefficient(residual, field)


def _decay(probe: Probe, block: _Block, face: Face) -> float:
    """Returns the power of the distance with which a highest derivative fades at a face.

    It is measured against the other terms, so r u_rr + u_r and u_rr + u_r / r both give 1.
    """
    points, power = probe.points(16), 0.0
    near, nearer = probe.near(points, face, 1e-7), probe.near(points, face, 1e-10)
    for residual, highest in _leading_coefficients(probe, block, face.axis):
        for other in (ONE, *(probe.coefficient(residual, f) for f in fields_in(residual))):
            shrinkage = np.abs(probe.at(highest / other, near) / probe.at(highest / other, nearer))
            power = np.fmax.reduce(np.log10(shrinkage) / 3, initial=power)
    return float(power)


def _never_vanishes(probe: Probe, block: _Block, axis: int) -> bool:
    points = probe.points(256)
    for _, highest in _leading_coefficients(probe, block, axis):
        values = probe.at(highest, points)
        if fields_in(highest) or not ((values > 0).all() or (values < 0).all()):
            return False
    return True


def _uncoupled(block: _Block, axis: int) -> bool:
    """Tells whether each equation differentiates one field at most along an axis."""
    return all(
        len({field.name for field in fields_in(residual) if field.orders[axis]}) <= 1
        for residual in block.residuals
    )


def _is_pressure(block: _Block) -> bool:
    """Tells whether a field only balances others' derivatives by its slope, as in u_t = -p_x."""
    fields = fields_in(*block.residuals)
    own = [field for field in fields if field.name in block.fields]
    balances = any(any(field.orders) for field in fields if field not in own)
    return balances and len(own) == 1 and sum(own[0].orders) == 1 < len(own[0].orders)


def _shortfall(
    problem: Assembly, block: _Block, axis: int, needed: int, met: list[int]
) -> tuple[str, str]:
    """Returns a sentence with the count, and one with a condition that would help."""
    coordinate = problem.coordinates[axis]
    total = sum(given_on(problem, Face(axis, upper), block.fields) for upper in (False, True))
    subject = "equation for {} has" if len(block.fields) == 1 else "equations for {} have"
    count = (
        f"The {subject.format(', '.join(block.fields))} order {needed} in {coordinate}, which "
        f"takes {needed} condition{'s' * (needed > 1)} on the faces of {coordinate}; "
        f"there {'is' if total == 1 else 'are'} {total or 'none'}."
    )
    present = fields_in(*block.residuals)
    order = {n: max(f.orders[axis] for f in present if f.name == n) for n in block.fields}
    timelike = is_named_like_time(coordinate)
    face = Face(axis, met[1] > met[0] if timelike else met[1] < met[0])
    on_face = fields_in(*(term.residual for term in problem.conditions if term.face == face))
    taken = {(field.name, field.orders[axis]) for field in on_face}
    free = [(n, k) for k in range(needed) for n in block.fields if k < order[n]]
    name, k = next((pair for pair in free if pair not in taken), free[0])
    wanted = Field(name, tuple(k * (i == axis) for i in range(len(problem.coordinates))))
    kind = ("an initial velocity" if k else "an initial value") if timelike else "a condition"
    mend = (
        f'Add {kind} such as "{to_text(wanted, problem.coordinates)} = ..." to '
        f'"{problem.face_name(face)}" under [conditions]'
    )
    return count, mend + ("." if timelike or any(met) else f", or make {coordinate} periodic.")
