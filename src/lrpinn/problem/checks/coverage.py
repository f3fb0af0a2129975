"""Checks that the keys share out one μ's boundary, and that each part has its conditions."""

import itertools
from collections.abc import Iterator

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import ONE, fields_in, symbols_in
from lrpinn.expressions.integrals import has_integral
from lrpinn.geometry.domain import Face, Piece
from lrpinn.problem.assembly import Assembly
from lrpinn.problem.checks.structure import matching
from lrpinn.problem.orders import system_order
from lrpinn.problem.outlines import Outline
from lrpinn.problem.terms import pieces_of

_GRAZING = 1e-6  # a smaller share of a unit vector counts as none


def why_nothing(problem: Assembly, outline: Outline, piece: Piece) -> str:
    """Says why a piece selects none of the boundary, and what to do."""
    whole = Piece(piece.key, piece.face, piece.shape, piece.besides)
    if outline.amounts_to_something(outline.selected(whole)):
        return "The test after 'and' holds nowhere on it. Change the test, or narrow the ranges."
    if piece.besides is not None:
        return "The other keys cover the whole boundary. Remove it."
    if piece.face is not None:
        return "The region does not reach this face. Remove the key, or change the region."
    if problem.domain.region is ONE:
        return (
            "The shape's surface is no part of the boundary. If it is a hole, write "
            f'region = "not {piece.key.split()[0]}" above the first [table].'
        )
    return (
        "The shape's surface is no part of the region's boundary. Check the shape and the region."
    )


def check_keys(problem: Assembly, outline: Outline) -> None:
    """Refuses a key that selects nothing, two that overlap, and a pin outside the region."""
    chosen = {}
    pieces = {piece: key for key in problem.keys.values() if (piece := problem.piece(key))}
    for piece, key in pieces.items():
        if piece.point is not None:
            point = outline.region.of_mu(piece.point)
            if not outline.region.inward(point[None])[1][0]:
                raise LrpinnError(
                    f"{key.place}: the point {outline.place(point)} lies outside the region"
                    f"{outline.when}. Choose one that is inside for all values of the parameters."
                )
            continue
        chosen[key] = outline.selected(piece)
        if not outline.amounts_to_something(chosen[key]):
            raise LrpinnError(
                f"{key.place}: this selects nothing{outline.when}. "
                + why_nothing(problem, outline, piece)
            )
    for one, other in itertools.combinations(chosen, 2):
        if outline.amounts_to_something(both := chosen[one] & chosen[other]):
            raise LrpinnError(
                f'{other.place}: this overlaps "{one.name}" {outline.near(both)}. Each part of the '
                'boundary takes one key: narrow one of them, as in "KEY and TEST".'
            )


def check_coverage(problem: Assembly, outline: Outline) -> Iterator[tuple[str, str]]:
    """Refuses boundary with too few conditions. Yields each doubt after its subject."""
    needed = _needed(problem, outline)
    bare = np.ones(len(needed), bool)
    for piece in pieces_of(problem.conditions):
        if piece.point is not None:
            continue
        terms = [term for term in problem.conditions if term.piece == piece]
        # A condition that repeats another does not count.
        choices = [sorted({(f.name, f.orders) for f in fields_in(t.residual)}) for t in terms]
        given, chosen = len(matching(choices)), outline.selected(piece)
        bare &= ~chosen
        most = max(len(problem.fields), needed.max(initial=0))
        place, fields = f'conditions on "{piece.key}"', ", ".join(problem.fields)
        if outline.amounts_to_something(short := chosen & (needed > given)):
            raise LrpinnError(
                f"{place}: too few. The boundary {outline.near(short)} has {given} and needs "
                f"{needed[short].max()}, one for each field with a second derivative across it, "
                "and two for one with a fourth. Add the value or the flux of each, and for a plate "
                "its slope or its moment."
            )
        if len(terms) > most + len(problem.unknowns) * (len(problem.coordinates) == 1):
            yield (
                piece.key,
                (
                    f"{place}: there may be too many: {len(terms)}, for {fields}. "
                    "Unless they agree, no solution meets them all."
                ),
            )
    if outline.amounts_to_something(missing := bare & (needed > 0)):
        raise LrpinnError(
            f"conditions: the boundary has none {outline.near(_first_stretch(outline, missing))}, "
            f"on {_suggested_key(problem, outline, missing)}. Boundary with no condition is not "
            f'insulated but undetermined. Give it a key, or add elsewhere = ["{problem.fields[0]}_n'
            ' = 0"] or the like.'
        )
    if not needed.any():
        yield from _check_first_order(problem, outline, bare & ~_free(outline))


def _free(outline: Outline) -> np.ndarray:
    return ~outline.selected(Piece("", besides=()))


def _needed(problem: Assembly, outline: Outline) -> np.ndarray:
    """Counts, at each point, the fields with a second derivative across the boundary.

    One with a fourth counts twice.
    """
    space, across = problem.domain.space, np.abs(outline.boundary.normals) > _GRAZING
    needs = {name: np.zeros(len(across), int) for name in problem.fields}
    for field in fields_in(*(term.residual for term in problem.equations)):
        orders = np.array([field.orders[axis] for axis in space])
        if orders.sum() > 1:
            own = orders.sum() // 2 * across[:, orders > 0].all(axis=1)
            needs[field.name] = np.maximum(needs[field.name], own)
    return np.where(_free(outline), 0, np.sum(list(needs.values()), axis=0))


def _first_stretch(outline: Outline, chosen: np.ndarray) -> np.ndarray:
    """Narrows some points of the boundary to those on one smooth surface."""
    points, weights, _, _, _, curves = outline.boundary
    first = np.argmax(np.where(chosen, weights, 0))
    same = chosen & (curves == curves[first])
    if curves[first] < 0:
        same &= points[:, -1 - curves[first]] == points[first, -1 - curves[first]]
    return np.asarray(same)


def _suggested_key(problem: Assembly, outline: Outline, missing: np.ndarray) -> str:
    stretch = _first_stretch(outline, missing)
    faces = [Face(axis, upper) for axis in problem.domain.space for upper in (False, True)]
    pieces = [Piece(f'the face "{problem.face_name(face)}"', face=face) for face in faces]
    pieces += [Piece(f"the shape '{n}'", shape=test) for n, test in problem.reader.shapes.items()]
    found = (piece.key for piece in pieces if outline.selected(piece)[stretch].mean() > 0.5)
    return next(found, "a surface that the region's test makes")


def _check_first_order(
    problem: Assembly, outline: Outline, bare: np.ndarray
) -> Iterator[tuple[str, str]]:
    if not outline.amounts_to_something(bare):
        return
    residuals, space = [term.residual for term in problem.equations], problem.domain.space
    if len(problem.fields) > 1:
        if all(system_order(residuals, problem.fields, axis) > 1 for axis in space):
            yield (
                "",
                (
                    "conditions: there may be too few. The boundary has none "
                    f"{outline.near(bare)}, which is right only if all flows out there."
                ),
            )
        return
    rates = {
        f.orders.index(1): partial(residuals[0], f)
        for f in fields_in(residuals[0])
        if sum(f.orders) == 1
    }
    if fields_in(*rates.values()) or any(sum(f.orders) > 1 for f in fields_in(residuals[0])):
        return
    if has_integral(*rates.values()) or symbols_in(*rates.values()) & set(problem.reader.unknowns):
        return
    points, normals = outline.boundary.points, outline.boundary.normals
    values = outline.values(outline.region.sides(points, normals)[0], 8)
    speeds = np.zeros((len(problem.coordinates), 8, len(points)))
    for axis, rate in rates.items():
        speeds[axis] = evaluate_expression(rate, values, problem.functions, np)
    outward = np.einsum("dtp,pd->tp", speeds[list(space)], normals)
    outward /= np.abs(speeds[list(space)]).max() + 1e-300
    # A steady equation may have been written with either sign, so either end will do.
    ends = [outward, -outward]
    if (time := problem.domain.time) is not None:
        backwards = any(term.face == Face(time, True) for term in problem.conditions)
        ends = [outward * np.sign(speeds[time]) * (-1 if backwards else 1)]
    inflows = [bare & (end < -_GRAZING).any(axis=0) for end in ends]
    if all(map(outline.amounts_to_something, inflows)):
        raise LrpinnError(
            f"conditions: too few. The equation carries {problem.fields[0]} into the region "
            f"{outline.near(inflows[0])}, where it has no value. Add one there."
        )
