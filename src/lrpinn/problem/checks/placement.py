"""Checks that the conditions of a single equation lie on the faces that its type calls for."""

from collections.abc import Iterator

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import Expression, fields_in, symbols_in
from lrpinn.geometry.domain import Face
from lrpinn.problem.assembly import Assembly
from lrpinn.problem.checks.counting import given_on, open_axes
from lrpinn.problem.checks.probe import Probe


def _rates(probe: Probe, order: int) -> dict[int, Expression]:
    """Returns the coefficient of each unmixed derivative of one order, by axis."""
    residual = probe.problem.equations[0].residual
    return {
        field.orders.index(order): probe.coefficient(residual, field)
        for field in fields_in(residual)
        if sum(field.orders) == max(field.orders) == order
    }


def _order(problem: Assembly) -> int:
    return max(sum(field.orders) for field in fields_in(problem.equations[0].residual))


def _sign(probe: Probe, coefficient: Expression) -> int:
    """Returns 1 or -1 for a coefficient that surely keeps that sign, and otherwise 0."""
    values = probe.at(coefficient, probe.points(256))
    return 0 if fields_in(coefficient) else int((values > 0).all()) - int((values < 0).all())


def is_transport(probe: Probe) -> bool:
    """Tells whether this is one first-order PDE whose velocity is known beforehand."""
    if len(probe.problem.fields) > 1 or _order(probe.problem) != 1:
        return False
    velocity = _rates(probe, 1)
    return len(velocity) > 1 and not fields_in(*velocity.values())


def check_inflow(probe: Probe) -> Iterator[str]:
    """Asks for a value wherever characteristics enter, or else wherever they leave."""
    problem, velocity = probe.problem, _rates(probe, 1)
    points = probe.points(256)
    speed = {axis: np.abs(probe.at(rate, points)).max() for axis, rate in velocity.items()}
    entering, leaving = [], []
    for face in (Face(a, up) for a in open_axes(problem) if a in velocity for up in (False, True)):
        if not given_on(problem, face, problem.fields):
            along = probe.at(velocity[face.axis], probe.near(points, face, 0))
            inward = (-along if face.upper else along) / speed[face.axis]
            entering += [face] * bool((inward > 1e-9).any())
            leaving += [face] * bool((inward < -1e-9).any())
    if not entering or not leaving:
        return
    # The equation may have been written with either sign, so for the advice let time run forwards.
    time = problem.scope.axis("t")
    backwards = (
        _sign(probe, velocity[time]) < 0 if time in velocity else len(leaving) < len(entering)
    )
    missing = leaving if backwards else entering
    faces = " and ".join(f'"{problem.face_name(face)}"' for face in missing)
    advice = (
        f"The equation carries {problem.fields[0]} into the domain through {faces}, where it has "
        f'no value. Add an initial or inflow value there, as in "{problem.fields[0]} = ...".'
    )
    straight = not symbols_in(*velocity.values()) & set(problem.coordinates)
    if straight or all(_sign(probe, velocity[face.axis]) for face in missing):
        raise LrpinnError(f"conditions: too few. {advice}")
    yield f"conditions: there may be too few. {advice}"


def check_second_order(probe: Probe) -> Iterator[str]:
    """Warns of the classic ill-posed problems, which have enough conditions in wrong places."""
    problem = probe.problem
    present = fields_in(problem.equations[0].residual)
    if len(problem.fields) > 1 or _order(problem) != 2:
        return
    if any(sum(field.orders) > max(field.orders) for field in present):
        return  # with a mixed derivative, signs alone do not give the type
    second = {axis: _sign(probe, rate) for axis, rate in _rates(probe, 2).items()}
    first = {a: _sign(probe, rate) for a, rate in _rates(probe, 1).items() if a not in second}
    if 0 in second.values() or len(second) + len(first) < 2:
        return
    given = {
        axis: tuple(given_on(problem, Face(axis, up), problem.fields) for up in (False, True))
        for axis in open_axes(problem)
    }
    one_sided = [axis for axis in second if given.get(axis) in ((2, 0), (0, 2))]
    if len(set(second.values())) == 2:
        if {given[axis] for axis in second if axis in given} == {(1, 1)} and not problem.periodic:
            yield (
                "conditions: this is a wave equation with no face that gives both a value and a "
                "velocity, so it may have no solution or many. Give both at the first time."
            )
        return
    for axis in one_sided:
        bare = problem.face_name(Face(axis, given[axis] == (2, 0)))
        yield (
            f"conditions: both conditions in {problem.coordinates[axis]} lie on one face, which "
            f'makes this equation ill-posed. Move one of them to "{bare}".'
        )
    for axis, sign in first.items() if len(first) == 1 else ():
        start = Face(axis, sign in second.values())
        if sign and given.get(axis) == ((1, 0) if start.upper else (0, 1)):
            yield (
                f"conditions: diffusion runs backwards from the value given in "
                f"{problem.coordinates[axis]}, which is ill-posed. Check the signs in the "
                f'equation, or give the value on "{problem.face_name(start)}".'
            )
