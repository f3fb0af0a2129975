"""Checks the region, and what its keys select, at the ranges' middle, corners and between."""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import ONE, fields_in
from lrpinn.expressions.printing import to_text
from lrpinn.geometry.region import Region
from lrpinn.problem import limits
from lrpinn.problem.assembly import Assembly
from lrpinn.problem.checks.coverage import check_coverage, check_keys
from lrpinn.problem.checks.cracks import check_cracks, check_seams
from lrpinn.problem.checks.finiteness import check_finite_on_pieces
from lrpinn.problem.checks.outputs import check_output_places, check_outputs
from lrpinn.problem.checks.sources import check_source_places, levels_in
from lrpinn.problem.drawings.placing import check_placings
from lrpinn.problem.outlines import Outline, RegionError, first_empty, telling_mu, when
from lrpinn.problem.polygons import first_crossing
from lrpinn.problem.terms import pieces_of

# By the number of axes: how many μ are outlined, and how many of those are searched for thin
# features. Both fall for a region of many curves, whose cost grows with their square.
_OUTLINED, _SEARCHED = (4, 48, 24, 18), (4, 48, 24, 3)
_FEW_CURVES, _CURVES_A_DRAWING = 6, 12
_EMPTY_MEND = "Check its 'and', 'or' and 'not', or narrow the ranges."


def check_region(problem: Assembly) -> Iterator[str]:
    """Refuses mistakes in shapes, keys and outputs. A plain box has no room for any."""
    check_placings(problem.reader, problem.domain)
    yield from _check_choices(problem)
    if problem.is_box:
        _check_elsewhere_on_box(problem)
        if not problem.outputs and not problem.reader.polygons:
            return
    _check_limits(problem)
    check_outputs(problem)
    _check_polygons(problem)
    domain = problem.domain
    if domain.region is not ONE and (mu := first_empty(domain, domain.sample_mu(256))) is not None:
        with _shown_at(problem, mu):
            raise LrpinnError(
                f"region: no part of the box is in it{when(domain, mu)}. {_EMPTY_MEND}"
            )
    outlines, searched = _outlines(problem)
    doubts: dict[str, str] = {}
    for outline in outlines:
        with _shown_at(problem, outline.mu):
            if not problem.is_box:
                check_seams(outline)
                check_keys(problem, outline)
            if not (problem.is_box or domain.is_interval):
                doubts = dict(check_coverage(problem, outline)) | doubts
            check_output_places(problem, outline)
            check_source_places(problem, outline)
            check_finite_on_pieces(problem, outline)
    yield from doubts.values()
    if not problem.is_box and domain.space:
        yield from _check_features(problem, outlines[:searched])
        yield from check_cracks(outlines[:searched])


@contextlib.contextmanager
def _shown_at(problem: Assembly, mu: np.ndarray) -> Iterator[None]:
    try:
        yield
    except LrpinnError as error:
        shown = RegionError(*error.args)
        shown.domain, shown.mu = problem.domain, mu
        shown.pieces = pieces_of(problem.conditions)
        raise shown from error.__cause__


def _outlines(problem: Assembly) -> tuple[list[Outline], int]:
    domain = problem.domain
    region = Region(domain, domain.sample_mu(0)[0])
    curves = len(region.curves) + _CURVES_A_DRAWING * len(region.drawings)
    share, size = 1 / max(1, curves / _FEW_CURVES) ** 2, len(domain.space)
    count = max(4, round(share * _OUTLINED[size]))
    places = [position for output in problem.outputs for _, position in output.at]
    places += [] if domain.time is None else domain.bounds[domain.time]
    table = telling_mu(
        domain,
        count * 2 // 3,
        min(6, count // 3),
        [*(places if problem.outputs else ()), *levels_in(problem)],
    )
    return [Outline(domain, mu) for mu in table], max(1, round(share * _SEARCHED[size]))


def _check_choices(problem: Assembly) -> Iterator[str]:
    """Warns where a file's layers or parts were all taken, and only one may have been meant."""
    whole, left = [], [problem.domain.region]
    while left:
        whole.append(test := left.pop())
        left += test.children if getattr(test, "function", "") == "and" else ()
    for name, entry in problem.definition.get("shapes", {}).items():
        stored = {} if isinstance(entry, str) else entry.get("geometry", {})
        if "layers" in stored:
            yield (
                f"shape '{name}': the lines on {stored['layers']} were all taken, and loops inside "
                "loops are holes. If one is a frame or a guide, name the right one in 'layer'."
            )
        if "parts" in stored and problem.reader.shapes[name] in whole:
            yield (
                f"shape '{name}': the region is several separate parts: {stored['parts']}. "
                "To solve one alone, add its 'containing'."
            )


def _check_elsewhere_on_box(problem: Assembly) -> None:
    used = {problem.sources[term.label].place for term in problem.conditions}
    for text, key in problem.keys.items():
        given = problem.definition["conditions"][text]
        if key.is_elsewhere and given and f'condition on "{text}"' not in used:
            raise LrpinnError(
                f"{key.place}: this selects nothing, as every face has a key of its own, or is "
                "periodic, in time or an axis. Remove it."
            )


def _check_limits(problem: Assembly) -> None:
    domain = problem.domain
    if len(domain.space) > limits.SPACE:
        raise LrpinnError(
            f"domain: {', '.join(problem.reader.space)} all lie in space, and with shapes, "
            f"materials or outputs the limit is {limits.SPACE}. If one is time, give it an "
            "initial value; if no derivative is taken along one, make it a parameter."
        )
    if (count := len(domain.materials) + len(domain.marks)) > limits.SWITCHES:
        raise LrpinnError(
            f"shapes: where() and 'in' switch by {count} different tests of position, and the "
            f"limit is {limits.SWITCHES}. Join those of one material in one shape, with 'or'."
        )
    for term in () if problem.is_box or domain.is_interval else problem.equations:
        for field in sorted(fields_in(term.residual), key=repr):
            order = sum(field.orders[axis] for axis in domain.space)
            if order > 4:
                raise problem.sources[term.label].error(
                    f"{to_text(field, problem.coordinates)} has order {order} in space, and with "
                    "shapes, materials, pins, integrals or unknowns the limit is 4."
                )


def _check_polygons(problem: Assembly) -> None:
    domain = problem.domain
    mu = domain.sample_mu(128)
    for name, vertices in problem.reader.polygons.items():
        points = domain.at([*itertools.chain(*vertices)], mu).reshape(len(mu), -1, 2)
        if not np.isfinite(points).all():
            row, vertex, _ = np.argwhere(~np.isfinite(points))[0]
            raise LrpinnError(
                f"shape '{name}': vertex {vertex + 1} is not finite{when(domain, mu[row])}. "
                "Change it, or narrow the ranges."
            )
        if crossing := first_crossing(points):
            row, one, other, (x, y) = crossing
            first, second = problem.reader.space[:2]
            with _shown_at(problem, mu[row]):
                raise LrpinnError(
                    f"shape '{name}': the polygon crosses itself at {first} = {x:.4g}, {second} = "
                    f"{y:.4g}{when(domain, mu[row])}, on the edges that leave vertices {one + 1} "
                    f"and {other + 1}. List the vertices in order round the outline."
                )


def _check_features(problem: Assembly, outlines: list[Outline]) -> Iterator[str]:
    """Refuses what is too thin, unless the family must pass through it to change its form."""
    first = outlines[0]
    divisible = problem.domain.region is not ONE
    other = next(
        (o for o in outlines[1:] if divisible and o.survey.parts != first.survey.parts), None
    )
    if other:
        yield (
            f"region: its parts join or separate within the ranges: there are {first.survey.parts}"
            f"{first.when}, and {other.survey.parts}{other.when}. The solution changes abruptly "
            "in between, so expect large errors there, or train each side apart."
        )
    ends = np.array([[p.low, p.high] for p in problem.domain.parameters]).reshape(-1, 2)
    thin = [(outline, feature) for outline in outlines if (feature := outline.survey.too_thin)]
    reshaped = other or (
        len(first.region.names) == 2 and len({len(o.survey.corners) for o in outlines}) > 1
    )
    for outline, feature in thin:
        size = "radius" if feature.kind == "bend" else "thickness"
        cause = (
            f"region: a {feature.kind} at {outline.place(feature.point)} is too thin to resolve"
            f"{outline.when}: its {size} is about {feature.size:.2g}, and in this box it should be "
            f"{feature.limit:.2g} at least."
        )
        if not reshaped or (outline.mu[:, None] == ends).any():
            with _shown_at(problem, outline.mu):
                raise LrpinnError(f"{cause} Widen it, leave it out, or narrow the box or ranges.")
    if thin and not other:
        yield f"{cause} Surfaces meet near there, so expect large errors at such values."
