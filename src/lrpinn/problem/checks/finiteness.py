"""Checks that what a problem gives is finite where it will be evaluated."""

from collections.abc import Iterator

import numpy as np

from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Field,
    Number,
    apply,
    fields_in,
    substitute,
    symbols_in,
    walk,
)
from lrpinn.expressions.printing import to_text
from lrpinn.expressions.source import Source
from lrpinn.geometry.domain import Face
from lrpinn.problem.checks.probe import MARGIN, Probe, vanishing_parts
from lrpinn.problem.reader import written
from lrpinn.problem.terms import Term

_APPROACH = (1e-2, 1e-4, 1e-6)
_MEND = "Change it, guard it with where(), or narrow the domain or the ranges."


def check_finiteness(probe: Probe) -> Iterator[str]:
    """Refuses NaN, infinities and poles. A coefficient such as 1/r may be infinite on a face."""
    problem = probe.problem
    for term in (*problem.equations, *problem.conditions):
        source = problem.sources[term.label]
        points = np.concatenate([_spread(probe, term.face), _at_landmarks(probe, term.face)])
        for known in _known_parts(term.residual):
            fault = _not_finite(probe, known, points) or _pole(probe, known, term)
            if fault:
                raise source.error(f"{fault}. {_MEND}")
        yield from _check_edges(probe, term, source)
    for name, written_as in zip(problem.exact, problem.definition["exact"].values(), strict=True):
        source = Source(f"exact '{name}'", written(written_as))
        if fault := _not_finite(probe, problem.exact[name], probe.points(512)):
            raise source.error(f"{fault}. {_MEND}")
        if fault := _not_finite(probe, problem.exact[name], _at_landmarks(probe, None)):
            yield f"{source.place}: {fault}, so no true error can be given there."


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


def _known_parts(residual: Expression) -> list[Expression]:
    """Returns the largest parts that hold no field, each zero where a where() leaves it out.

    The rest cannot be judged before training: log(u) is finite or not as u turns out.
    """
    nodes = list(walk(residual))
    unknown: set[Expression] = set()
    for node in nodes:
        if isinstance(node, Field) or any(child in unknown for child in node.children):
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
        if part not in unknown and not isinstance(part, Number)
    ]


def _shown(probe: Probe, part: Expression) -> str:
    return to_text(part, probe.problem.coordinates, digits=6, limit=60)


def _not_finite(probe: Probe, known: Expression, points: np.ndarray) -> str | None:
    bad = ~np.isfinite(probe.at(known, points))
    if not bad.any():
        return None
    point, culprit = points[bad][:1], known
    for _ in range(50):  # down to the operation that made the first NaN or infinity
        inner = culprit.children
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
        if infinite.mean() > 0.2:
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
