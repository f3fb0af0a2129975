"""Network inputs that follow the region as μ changes it: its curves, planes and corners."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import (
    ZERO,
    Expression,
    Number,
    Symbol,
    apply,
    substitute,
    symbols_in,
)
from lrpinn.geometry.corners import Corner
from lrpinn.geometry.domain import Domain
from lrpinn.geometry.region import Region
from lrpinn.geometry.regression import regression
from lrpinn.geometry.rules import joined
from lrpinn.geometry.sampling import spread_evenly
from lrpinn.geometry.surfaces import is_drawn
from lrpinn.geometry.survey import Survey
from lrpinn.problem.problem import Problem

_MOST_FEATURES = 36
_SURVEYS, _TRIALS = 16, 64


@functools.lru_cache(maxsize=8)
def shape_features(problem: Problem) -> tuple[Expression, ...]:
    """Returns continuous inputs of size about one, the most telling first."""
    if not problem.domain.space:
        return ()
    shapes = _Shapes(problem.domain)
    with np.errstate(all="ignore"):
        found = [
            *shapes.stretched(),
            *shapes.round_curves(),
            *shapes.kinks(),
            *shapes.round_corners(),
        ]
    return tuple(dict.fromkeys(found))[:_MOST_FEATURES]


class _Shapes:
    def __init__(self, domain: Domain):
        self.domain, count = domain, len(domain.parameters)
        self.table = domain.mu_at(
            np.vstack([np.full((1, count), 0.5), spread_evenly(_SURVEYS, count)])
        )
        self.trials = domain.sample_mu(_TRIALS)
        self.surveys = [Survey(Region(domain, mu)) for mu in self.table]
        self.middle = self.surveys[0].region
        # The distance from a drawing is no formula that JAX could run. Its large flats are here.
        self.levels = list(itertools.filterfalse(is_drawn, self.middle.levels))
        self.axes = list(map(Symbol, self.middle.names))
        self.bounds = [domain.bounds[axis] for axis in domain.space]

    def _flat(self, level: Expression) -> bool:
        return not symbols_in(*(partial(level, axis) for axis in self.axes)) & set(
            self.middle.names
        )

    def stretched(self) -> Iterator[Expression]:
        """Coordinates in which the planes stay put, so that the network need not move its edges."""
        for number, (axis, bounds) in enumerate(zip(self.axes, self.bounds, strict=True)):
            fixed = self.surveys[0].fixed_edges[number][1:-1]
            places: dict[int, Expression] = {}
            for level in filter(self._flat, self.levels):
                if symbols_in(level) & set(self.middle.names) == {axis.name}:
                    place = -substitute(level, {axis: ZERO}) / partial(level, axis)
                    hits = (
                        np.abs(fixed - self.middle.of_mu([place]))
                        < 1e-7 * self.middle.width[number]
                    )
                    places |= {int(hit): place for hit in np.flatnonzero(hits)}
            ends = [bounds[0], *(places[n] for n in sorted(places)), bounds[1]]
            shares = np.diff(self.domain.at(ends, self.trials), axis=1)
            shares /= shares.sum(axis=1, keepdims=True)
            if places and (shares > 1e-6).all():
                weights = np.sqrt(shares[0]) / np.sqrt(shares[0]).sum() * (3 + len(places) / 2)
                ramps = (
                    float(weight)
                    * apply(
                        "min",
                        apply(
                            "max",
                            (axis - low)
                            / apply("max", high - low, 1e-9 * self.middle.width[number]),
                            0,
                        ),
                        1,
                    )
                    for weight, (low, high) in zip(weights, itertools.pairwise(ends), strict=True)
                )
                yield sum(ramps, Number(-weights.sum() / 2))

    def round_curves(self) -> Iterator[Expression]:
        """For a circle these are the logarithm and the dipole, and they kink on the curve."""
        for level in itertools.filterfalse(self._flat, self.levels):
            rows, radii, slopes = [], [], []
            for row, survey in enumerate(self.surveys):
                on = joined([survey.coarse.boundary, survey.coarse.interfaces])
                for number, curve in enumerate(survey.region.curves):
                    points = on.points[on.curves == number]
                    if curve.source is level and len(points):
                        rows.append(row)
                        bend = np.average(
                            curve.curvature(points), weights=on.weights[on.curves == number]
                        )
                        radii.append(1 / max(bend, 1 / survey.region.width.max()))
                        slopes.append(np.linalg.norm(curve.gradient(points), axis=1).mean())
            if rows and np.isfinite(radii + slopes).all():
                radius, slope = (self._positive(rows, np.array(one)) for one in (radii, slopes))
                away = 1 + 2 * apply("abs", level) / (slope * radius)
                rises = (partial(level, axis) for axis in self.axes)
                found = [
                    apply("log", away) / 2,
                    *(rise / slope / away for rise in rises if rise is not ZERO),
                ]
                yield from filter(self._is_tame, found)

    def _positive(self, rows: list[int], values: np.ndarray) -> Expression:
        fitted = regression(
            self.domain, self.table[rows], np.log(values), np.full(len(rows), 0.003), 2
        )
        return apply("exp", fitted.formula)

    def _is_tame(self, feature: Expression) -> bool:
        for survey in self.surveys:
            region, points = survey.region, survey.coarse.volume.points
            values = evaluate_expression(
                feature, region.symbols_at(points), self.domain.functions, np
            )
            if not (np.abs(values) < 20).all():
                return False
        return True

    def kinks(self) -> Iterator[Expression]:
        points = self.surveys[0].coarse.interfaces.points
        for level in filter(self._flat, self.levels) if len(points) else ():
            rises = (
                partial(level, axis) * (high - low)
                for axis, (low, high) in zip(self.axes, self.bounds, strict=True)
            )
            feature = (
                2 * apply("abs", level) / apply("sqrt", sum((rise**2 for rise in rises), ZERO))
            )
            if (self.middle.surface(feature)(points) < 1e-8).sum() and self._is_tame(feature):
                yield feature

    def round_corners(self) -> Iterator[Expression]:
        """The direction from each singular corner, fading towards it as the solution does."""
        for corner in sorted(self.surveys[0].corners, key=lambda corner: corner.exponent):
            if (
                corner.exponent < 0.8
                and corner.across.sum() == 2
                and (place := self._place(corner))
            ):
                offsets = [axis - position for axis, position in place.items()]
                size = float(self.middle.width[corner.across].min()) / 4
                distance = apply("sqrt", offsets[0] ** 2 + offsets[1] ** 2 + (1e-9 * size) ** 2)
                fading = (distance / (distance + size)) ** round(
                    max(corner.exponent, 0.4), 2
                ) / distance
                yield from (offset * fading for offset in offsets)

    def _place(self, corner: Corner) -> dict[Expression, Expression] | None:
        """A formula in μ, by Newton's method on two surfaces that cross at the corner."""
        numbers, point = np.flatnonzero(corner.across), corner.point[None]
        x, y = (self.axes[n] for n in numbers)
        through = []
        for level in [
            *(self.axes[n] - end for n in numbers for end in self.bounds[n]),
            *self.levels,
        ]:
            surface = self.middle.surface(level)
            gradient = surface.gradient(point)[0]
            on = abs(surface(point)[0]) < 1e-7 * np.abs(gradient) @ self.middle.width
            if on and set(surface.axes) <= set(numbers):
                through.append((level, gradient[numbers] / np.linalg.norm(gradient)))
        shares = (corner.point - self.middle.low) / self.middle.width
        for (f, one), (g, other) in itertools.combinations(through, 2):
            if abs(np.linalg.det([one, other])) < 1e-3:
                continue
            (fx, fy), (gx, gy) = ([partial(h, x), partial(h, y)] for h in (f, g))
            moved = {
                x: x - (f * gy - g * fy) / (fx * gy - fy * gx),
                y: y - (g * fx - f * gx) / (fx * gy - fy * gx),
            }
            place: dict[Expression, Expression] = {
                self.axes[n]: self.bounds[n][0]
                + float(shares[n]) * (self.bounds[n][1] - self.bounds[n][0])
                for n in numbers
            }
            for _ in range(1 if self._flat(f) and self._flat(g) else 5):
                place = {axis: substitute(step, place) for axis, step in moved.items()}
            if np.isfinite(self.domain.at(list(place.values()), self.trials)).all():
                return place
        return None
