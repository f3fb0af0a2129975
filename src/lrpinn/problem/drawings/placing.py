"""Makes a test of a polygon or a drawing, where its entry puts it."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import ZERO, Expression, Number, Symbol, apply
from lrpinn.expressions.units import ratio
from lrpinn.geometry.domain import Domain
from lrpinn.geometry.drawn.drawing import Drawing, drawing_of, packed
from lrpinn.problem import limits
from lrpinn.problem.drawings.entries import drawn_axes, metres_in, named
from lrpinn.problem.drawings.files import polygon_loops
from lrpinn.problem.polygons import Vertex, polygon_test

if TYPE_CHECKING:
    from lrpinn.problem.reader import Reader

# Up to so many vertices in all, polygons are formulas, whose edges the deep network can follow.
_FEW_VERTICES = 40


def placed_shape(reader: "Reader", name: str, entry: Mapping[str, Any]) -> Expression:
    """Adds a polygon that stays a formula to the reader's."""
    place, stored = f"shape '{name}'", entry.get("geometry", {})
    with named(place):
        drawing = drawing_of(stored["data"]) if stored else None
    count = drawing.axes if drawing else 2
    if len(reader.space) < count:
        what = "a solid" if count > 2 else "a drawing" if "file" in entry else "a polygon"
        raise LrpinnError(
            f"{place}: {what} needs {'three' if count > 2 else 'two'} coordinates in space. "
            + (
                "Add one to [domain], or save an outline as DXF."
                if count > 2
                else 'Write an interval as a test, such as "0 < x < 1".'
            )
        )
    names = drawn_axes(reader.space, count) if drawing else reader.space[:2]
    placing = _Placing(reader, name, entry, names)
    if drawing:
        own, theirs = stored.get("metres"), [metres_in(reader.definition, one) for one in names]
        return placing.test(
            drawing, names, [ratio(own, one) if own and one else 1 for one in theirs]
        )
    rule = "a vertex may depend on parameters only"
    vertices = [
        (reader.fixed(place, x, rule, names[0]), reader.fixed(place, y, rule, names[1]))
        for x, y in entry["polygon"]
    ]
    typed = (one for one in reader.definition["shapes"].values() if isinstance(one, dict))
    total = sum(len(one["polygon"]) for one in typed if "geometry" not in one)
    numbers = tuple(one.value for vertex in vertices for one in vertex if isinstance(one, Number))
    if total > _FEW_VERTICES and len(numbers) == 2 * len(vertices):
        with named(place):
            return placing.test(_polygon_drawing(numbers), drawn_axes(reader.space, 2), [1, 1])
    reader.polygons[name] = tuple(map(placing.moved, vertices))
    if (moving := sum(map(len, reader.polygons.values()))) > limits.VERTICES:
        raise LrpinnError(
            f"{place}: the polygons whose vertices depend on parameters have {moving:,} vertices, "
            f"and the limit is {limits.VERTICES}. Give numbers, and move them by 'scale', "
            "'rotate' and 'shift'; or make a small polygon of the part that changes."
        )
    return polygon_test(reader.polygons[name], names[0], names[1])


def check_placings(reader: "Reader", domain: Domain) -> None:
    mu = domain.sample_mu(128)
    for name, parts in reader.placings.items():
        found = domain.at(list(parts), mu)
        for wrong, fault in (
            (~np.isfinite(found).all(axis=1), "its scale, angle or shift is not finite"),
            (found[:, 0] <= 0, "its scale is not above zero"),
        ):
            if wrong.any():
                when = "" if wrong.all() else f" when {domain.spell(mu[wrong][0])}"
                raise LrpinnError(f"shape '{name}': {fault}{when}. Change it, or the ranges.")


@functools.lru_cache(maxsize=8)
def _polygon_drawing(numbers: tuple[float, ...]) -> Drawing:
    return drawing_of(packed(polygon_loops(np.reshape(numbers, (-1, 2))).edges))


class _Placing:
    """Scales, then turns about z, then shifts."""

    def __init__(self, reader: "Reader", name: str, entry: Mapping[str, Any], axes: Sequence[str]):
        def read(key: str, value: float | str, like: str = "") -> Expression:
            rule = "a shape's place may depend on parameters only"
            return reader.fixed(f"shape '{name}', {key}", value, rule, like)

        shift = entry.get("shift", ())
        if len(shift) > len(axes):
            raise LrpinnError(f"shape '{name}': an outline takes a shift along two axes.")
        self.shift = [
            *(read("shift", *pair) for pair in zip(shift, axes, strict=False)),
            *[ZERO] * 3,
        ]
        self.scale, angle = (
            read("scale", entry.get("scale", 1)),
            read("rotate", entry.get("rotate", 0)),
        )
        reader.placings[name] = self.scale, angle, *self.shift
        self.cos, self.sin = apply("cos", angle), apply("sin", angle)
        # A quarter turn must leave the flats along the axes.
        if isinstance(angle, Number) and abs(np.sin(2 * angle.value)) < 2e-5:
            self.cos, self.sin = (Number(np.rint(part(angle.value))) for part in (np.cos, np.sin))

    def moved(self, vertex: Vertex) -> Vertex:
        x, y = (self.scale * one for one in vertex)
        return self.cos * x - self.sin * y + self.shift[
            0
        ], self.sin * x + self.cos * y + self.shift[1]

    def test(self, drawing: Drawing, names: Sequence[str], sizes: Sequence[float]) -> Expression:
        """`sizes` are those of the drawing's unit, in the unit of each coordinate."""
        x, y, *rest = (
            (Symbol(name) - shift) / (self.scale * size)
            for name, shift, size in zip(names, self.shift, sizes, strict=False)
        )
        local = self.cos * x + self.sin * y, self.cos * y - self.sin * x, *rest
        return apply("lt", apply("side", drawing, *local), 0)
