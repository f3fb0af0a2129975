"""Checks that what a problem gives is finite where it will be evaluated."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from lrpinn.expressions import advice
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Field,
    Number,
    Symbol,
    Table,
    apply,
    fields_in,
    substitute,
    symbols_in,
    walk,
)
from lrpinn.expressions.integrals import is_integral
from lrpinn.expressions.printing import to_text
from lrpinn.expressions.source import Source
from lrpinn.geometry.domain import Face, Piece, normal_along
from lrpinn.problem.assembly import Assembly
from lrpinn.problem.checks.probe import MARGIN, Probe, vanishing_parts
from lrpinn.problem.outlines import Outline
from lrpinn.problem.terms import Term

_APPROACH = (1e-2, 1e-4, 1e-6)
_MEND = "Change it, guard it with where(), or narrow the domain or the ranges."


def check_finiteness(probe: Probe) -> Iterator[str]:
    """Refuses NaN, infinities and poles. A coefficient such as 1/r may be infinite on a face."""
    problem = probe.problem
    region = problem.domain.region
    for term in (*problem.equations, *problem.conditions):
        source, applies = problem.sources[term.label], region
        if term.piece and not term.face:
            if not term.piece.face:
                continue  # `check_finite_on_pieces` has points on it
            term = dataclasses.replace(term, face=term.piece.face)
            applies = apply("and", region, term.piece.test if term.piece else ONE)
        term = dataclasses.replace(term, residual=apply("where", applies, term.residual, 0))
        points = np.concatenate([_spread(probe, term.face), _at_landmarks(probe, term.face)])
        for known in _known_parts(problem, term.residual):
            fault = _not_finite(probe, known, points) or _pole(probe, known, term)
            if fault:
                mend = advice.COMPLEX if fault.startswith("sqrt(-1) ") else _MEND
                raise source.error(f"{fault}. {mend}")
        yield from _check_edges(probe, term, source)
    for name in problem.exact:
        source = problem.sources[name]
        exact = apply("where", region, problem.exact[name], 0)
        if fault := _not_finite(probe, exact, probe.points(512)):
            raise source.error(f"{fault}. {_MEND}")
        if fault := _not_finite(probe, exact, _at_landmarks(probe, None)):
            yield f"{source.place}: {fault}, so no true error can be given there."


def check_finite_on_pieces(problem: Assembly, outline: Outline) -> None:
    """Refuses a condition or an output that is not finite at one μ's own points."""
    region, boundary = outline.region, outline.boundary
    terms = () if problem.is_box else problem.conditions
    subjects: list[tuple[Source, Expression, Piece | None]]
    subjects = [(problem.sources[t.label], t.residual, t.piece) for t in terms if t.piece]
    for output in problem.outputs:
        fixed = {Symbol(problem.coordinates[axis]): position for axis, position in output.at}
        # Points of the whole say nothing of a slice across it.
        if output.kind != "formula" and not dict(output.at).keys() & set(problem.domain.space):
            counted = substitute(apply("where", output.within, output.expression, 0), fixed)
            subjects.append((Source(f"output '{output.name}'", ""), counted, output.on))
    for source, expression, piece in subjects:
        points, normal = outline.survey.coarse.volume.points, {}
        if piece and piece.point is not None:
            points = region.of_mu(piece.point)[None]
        elif piece:
            chosen = outline.selected(piece)
            points, normals = boundary.points[chosen], boundary.normals[chosen]
            points = region.sides(points, normals)[0]
            normal = dict(zip(map(normal_along, region.names), normals.T, strict=True))
        values = outline.values(points, 4) | normal
        for known in _known_parts(problem, expression):
            found = evaluate_expression(known, values, problem.functions, np)
            bad = np.broadcast_to(~np.isfinite(found), (4, len(points))).any(axis=0)
            if bad.any():
                place = f" at {outline.place(points[bad][0])}" if region.names else ""
                raise source.error(f"this is not finite{place}{outline.when}. {_MEND}")


def _other_faces(probe: Probe, face: Face | None) -> list[Face]:
    axes = [a for a in range(len(probe.problem.coordinates)) if not face or a != face.axis]
    return [Face(axis, upper) for axis in axes for upper in (False, True)]


def _spread(probe: Probe, face: Face | None) -> np.ndarray:
    edges = (probe.near(probe.points(16, face), f, MARGIN) for f in _other_faces(probe, face))
    return np.concatenate([probe.points(384, face), *edges])


def _at_landmarks(probe: Probe, face: Face | None) -> np.ndarray:
    landmarks = probe.problem.domain.landmarks()
    points = probe.points(max(128, len(landmarks)), face)
    points[:, : probe.offset] = landmarks[np.arange(len(points)) % len(landmarks)]
    return points


def _known_parts(problem: Assembly, residual: Expression) -> list[Expression]:
    """Returns the largest parts that hold no field, each zero where a where() leaves it out.

    The rest cannot be judged before training: log(u) is finite or not as u turns out.
    """
    nodes = list(walk(residual))
    unknown: set[Expression] = {Symbol(number.name) for number in problem.unknowns}
    for node in nodes:
        if (
            isinstance(node, Field)
            or is_integral(node)
            or any(child in unknown for child in node.children)
        ):
            unknown.add(node)
    active: dict[Expression, Expression] = {residual: ONE}
    for node in reversed(nodes):
        if node not in unknown or node not in active:
            continue
        here = active[node]
        uses = [(child, here) for child in node.children]
        match node:
            case Apply("where", (test, _, _)) if test in unknown:
                uses = uses[:1]
            case Apply("where", (test, chosen, other)):
                uses[1] = chosen, apply("where", test, here, 0)
                uses[2] = other, apply("where", test, 0, here)
            case Apply("div", (_, divisor)) if divisor not in unknown:
                uses.append((1 / divisor, here))
        for part, when in uses:
            before = active.get(part, when)
            active[part] = when if before is when else apply("max", before, when)
    return [
        apply("where", apply("gt", when, 0), part, 0)
        for part, when in active.items()
        if part not in unknown and not isinstance(part, Number | Table)
    ]


def _shown(probe: Probe, part: Expression) -> str:
    return to_text(part, probe.problem.coordinates, digits=6, limit=60)


def _not_finite(probe: Probe, known: Expression, points: np.ndarray) -> str | None:
    bad = ~np.isfinite(probe.at(known, points))
    if not bad.any():
        return None
    point, culprit = points[bad][:1], known
    for _ in range(50):  # down to the operation that made the first NaN or infinity
        inner = tuple(child for child in culprit.children if not isinstance(child, Table))
        if isinstance(culprit, Apply) and culprit.function == "where":
            inner = (inner[1] if probe.at(inner[0], point)[0] else inner[2],)
        broken = [child for child in inner if not np.isfinite(probe.at(child, point)[0])]
        if not broken:
            break
        culprit = broken[0]
    where = probe.spell(point[0], symbols_in(culprit))
    return f"{_shown(probe, culprit)} is not finite" + (f" at {where}" if where else "")


def _unbounded(values: list[np.ndarray]) -> np.ndarray:
    """Tells where values along `_APPROACH` keep growing, even as slowly as a logarithm."""
    far, near, nearest = values
    first, second = np.abs(near - far), np.abs(nearest - near)
    return (second > 0.8 * first) & (first > 1e-9 * np.abs(far)) & (np.abs(nearest) > np.abs(near))


def _pole(probe: Probe, known: Expression, term: Term) -> str | None:
    parts = dict.fromkeys(part for node in walk(known) for part in vanishing_parts(node))
    for part in parts:
        roots, across = probe.crossings(part, term.face)
        if not len(roots):
            continue
        path = [np.clip(roots + distance * across, 0, 1) for distance in _APPROACH]
        infinite = _unbounded([probe.at(known, points) for points in path])
        # In sin(x) * u / x the rest of the term cancels the pole.
        whole = [probe.at(term.residual, points) for points in path]
        infinite &= ~(np.abs(whole[2] - whole[1]) < 0.8 * np.abs(whole[1] - whole[0]))
        # On the region's edge, as on a face, a coefficient may be infinite.
        sides = (np.clip(roots + distance * across, 0, 1) for distance in (1e-6, -1e-6))
        inside = np.logical_and(*map(probe.inside, sides))
        infinite &= inside
        if infinite.sum() > 0.2 * inside.sum():
            where = probe.spell(roots[infinite][0], symbols_in(part))
            return f"this is not finite at {where}, where {_shown(probe, part)} is zero"
    return None


def _check_edges(probe: Probe, term: Term, source: Source) -> Iterator[str]:
    """Looks for a source or a given value that grows without bound towards a face."""
    fields = fields_in(term.residual)
    data = substitute(term.residual, dict.fromkeys(fields, ZERO))
    if not symbols_in(data):
        return
    for face in _other_faces(probe, term.face):
        points = probe.points(16, term.face)
        path = [probe.at(data, probe.near(points, face, d)) for d in (1e-6, 1e-9, 1e-12)]
        on_face = probe.at(data, probe.near(points, face, 0))
        if not (_unbounded(path) & ~(np.abs(on_face) < 2 * np.abs(path[-1]))).all():
            continue
        cause = f"this is not finite at {probe.problem.face_name(face)}"
        if term.face and not any(any(field.orders) for field in fields):
            raise source.error(f"{cause}. {_MEND}")
        yield f"{source.place}: {cause}. Expect large errors there, or move that face a little."
