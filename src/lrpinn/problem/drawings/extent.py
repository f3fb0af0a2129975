"""The box round a region, as expressions of the parameters."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lrpinn.expressions.calculus import is_linear_in, partial
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import (
    ZERO,
    Apply,
    Expression,
    Number,
    Symbol,
    apply,
    substitute,
    symbols_in,
    walk,
)
from lrpinn.expressions.printing import to_text
from lrpinn.geometry.domain import Domain
from lrpinn.geometry.drawn.drawing import Drawing
from lrpinn.geometry.drawn.edges import Edges
from lrpinn.geometry.mapping import adjugate
from lrpinn.geometry.surfaces import level_sets
from lrpinn.problem.drawings.placing import check_placings

if TYPE_CHECKING:
    from lrpinn.problem.reader import Reader

# The lower and the upper end along one axis; None where there is none.
Ends = tuple[Expression | None, Expression | None]
_ENDLESS: Ends = None, None


class Extent:
    """Along one coordinate. What is cut away from a shape does not shrink it.

    Attributes:
        outlines: For the test of each polygon that is a formula, its vertices along this axis.
        sampled: Evaluates expressions all over the parameters' ranges, as (μ, expressions).
    """

    def __init__(
        self,
        name: str,
        space: Sequence[str],
        outlines: Mapping[Expression, Sequence[Expression]],
        sampled: Callable[[list[Expression]], np.ndarray],
    ):
        self.axis, self.space = Symbol(name), tuple(space)
        self.outlines, self.sampled = outlines, sampled

    def of(self, test: Expression) -> Ends:
        # For each test, the ends of where it holds, and of where it does not.
        found: dict[Expression, tuple[Ends, Ends]] = {}
        for node in walk(test):
            parts = [found.get(child, (_ENDLESS, _ENDLESS)) for child in node.children]
            match node:
                case _ if node in self.outlines:
                    places = self.outlines[node]
                    found[node] = (self._most("min", places), self._most("max", places)), _ENDLESS
                case Apply("not"):
                    found[node] = parts[0][::-1]
                case Apply("and" | "or" as word):
                    holds, fails = zip(*parts, strict=True)
                    found[node] = (
                        self._joined(holds, word == "or"),
                        self._joined(fails, word != "or"),
                    )
                case Apply("lt", (Apply("side", (Drawing() as drawing, *local)), _)):
                    found[node] = self._of_drawing(drawing, local), _ENDLESS
                case Apply("lt" | "le" | "gt" | "ge" as word, (left, right)):
                    level = left - right if word[0] == "l" else right - left
                    found[node] = self._below_zero(level), self._below_zero(-level)
        return found.get(test, (_ENDLESS,))[0]

    def _most(self, word: str, places: Sequence[Expression]) -> Expression:
        numbers_first = sorted(dict.fromkeys(places), key=lambda one: not isinstance(one, Number))
        return functools.reduce(functools.partial(apply, word), numbers_first)

    def _joined(self, parts: Sequence[Ends], united: bool) -> Ends:
        def end(upper: int) -> Expression | None:
            known = [place for part in parts if (place := part[upper]) is not None]
            if not known or (united and len(known) < len(parts)):
                return None
            return self._most("max" if upper == united else "min", known)

        return end(0), end(1)

    def _below_zero(self, level: Expression) -> Ends:
        """For half-planes, slabs, and ellipsoids along the axes."""
        if self.axis.name not in symbols_in(level):
            return _ENDLESS
        match level:
            case Apply("sub", (Apply("abs", (inner,)), reach)):
                parts = [self._below_zero(one - reach) for one in (inner, -inner)]
                return self._joined(parts, united=False)
            case Apply("sub", (Apply("sqrt", (inner,)), reach)) if self._is_fixed(reach):
                return self._below_zero(inner - reach**2)
        axes = [Symbol(name) for name in self.space if name in symbols_in(level)]
        origin = dict.fromkeys(axes, ZERO)
        value, slopes = substitute(level, origin), [partial(level, axis) for axis in axes]
        if axes == [self.axis] and is_linear_in(level, self.axis):
            rises, place = self.sampled(slopes), -value / slopes[0]
            return place if (rises < 0).all() else None, place if (rises > 0).all() else None
        bends = [partial(slope, axis) for slope, axis in zip(slopes, axes, strict=True)]
        if (
            level_sets((apply("lt", level, 0),), self.space) != (level,)
            or not self._is_fixed(*bends)
            or any(len(symbols_in(slope) & set(self.space)) > 1 for slope in slopes)
            or not (self.sampled(bends) > 0).all()
        ):
            return _ENDLESS
        centre = {
            a: -substitute(s, origin) / b for a, s, b in zip(axes, slopes, bends, strict=True)
        }
        radius = apply("sqrt", -2 * substitute(level, centre) / bends[axes.index(self.axis)])
        return centre[self.axis] - radius, centre[self.axis] + radius

    def _is_fixed(self, *expressions: Expression) -> bool:
        return symbols_in(*expressions).isdisjoint(self.space)

    def _of_drawing(self, drawing: Drawing, local: Sequence[Expression]) -> Ends:
        axes = [Symbol(name) for name in self.space if name in symbols_in(*local)]
        if self.axis not in axes:
            return _ENDLESS
        rows, determinant = adjugate([[partial(one, axis) for axis in axes] for one in local])
        row = [one / determinant for one in rows[axes.index(self.axis)]]
        origin = [substitute(one, dict.fromkeys(axes, ZERO)) for one in local]

        def placed(point: np.ndarray) -> Expression:
            terms = zip(row, point.tolist(), origin, strict=True)
            return sum((rate * (own - start) for rate, own, start in terms), ZERO)

        facets, directions = drawing.facets, self.sampled(row)
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        middle, points = (facets.low.min(axis=0) + facets.high.max(axis=0)) / 2, facets.points
        if np.ptp(directions, axis=0).max() > 1e-12:
            # It turns, and a box that touched it would change its corners with every angle.
            radius = 1.03 * float(np.linalg.norm((points - middle)[:, :2], axis=1).max())
            reach = radius * apply("sqrt", sum((rate**2 for rate in row), ZERO))
            return placed(middle) - reach, placed(middle) + reach
        ends = []
        for direction in (-directions[0], directions[0]):
            if isinstance(facets, Edges):
                far = np.broadcast_to(
                    middle + 1e7 * drawing.tree.size * direction, facets.ends.shape
                )
                crowns = facets.nearest(np.arange(len(far)), far)[0][facets.bulges != 0]
                points = np.concatenate([facets.points, crowns])
            ends.append(placed(points[(points @ direction).argmax()]))
        return ends[0], ends[1]


def region_bounds(reader: "Reader", domain: Domain, name: str) -> tuple[Expression, Expression]:
    """For a coordinate whose range is "region". Notes in the reader how its faces are written."""
    across = reader.space[:2].index(name) if name in reader.space[:2] else None
    outlines = {
        reader.shapes[shape]: [vertex[across] for vertex in vertices]
        for shape, vertices in reader.polygons.items()
        if across is not None
    }
    mu = domain.sample_mu(16)
    check_placings(reader, domain)
    with np.errstate(all="ignore"):
        extent = Extent(name, reader.space, outlines, lambda parts: domain.at(parts, mu))
        low, high = extent.of(domain.region)
    if low is None or high is None:
        cause = (
            f"cannot tell where the region ends along {name}"
            if "region" in reader.definition
            else 'there is no region = "..." above the first [table]'
        )
        raise LrpinnError(f"domain of '{name}': {cause}. Write a range [low, high].")
    reader.ends[name] = [
        to_text(end, domain.coordinates, digits=9, limit=200) for end in (low, high)
    ]
    return low, high
