"""The outputs of one μ's fields, by quadrature and by closing in on extremes."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from lrpinn.expressions.evaluation import evaluate_all, evaluate_expression
from lrpinn.expressions.expression import Expression, Field, Symbol, derivatives_in, symbols_in
from lrpinn.geometry.domain import normal_along
from lrpinn.geometry.drawn.pieces import gauss
from lrpinn.geometry.endless import in_window
from lrpinn.geometry.mesh import Grid, Mesh
from lrpinn.geometry.rules import Quadrature, by_kind, lattice, sides_at, taken
from lrpinn.geometry.survey import Survey
from lrpinn.problem.problem import Problem
from lrpinn.problem.terms import Output
from lrpinn.solver.slots import order_in_space, slopes_of
from lrpinn.solver.sources import Pole

# Maps points of space, times and fields or derivatives to arrays of shape (times, points).
Reader = Callable[[np.ndarray, np.ndarray, Sequence[Field]], Sequence[np.ndarray]]

_ORDER, _VALUES_AT_ONCE = 3, 2**20
# Each closer look has so many points along an axis, and spans two spacings of the one before.
_ZOOMS, _SPOTS = 3, 9
# Further looks, and points in a step, for a weight that may vary much faster than the fields.
_FOR_A_WEIGHT = 2
# Peaks this near the highest sample, as a share of the samples' range, are looked at too.
_RIVALS, _MOST_RIVALS = 0.02, 4
# No output counts as smaller than this share of its swing.
_SMALL = 0.1


class Measured(NamedTuple):
    """One entry for each output. Those of formulas are left to `with_formulas`.

    Attributes:
        sizes: The size of what was summed or searched, by which to judge a value near zero.
        swings: How far it would move if the fields changed by as much as they vary.
        at_corner: Whether an extreme or a value is taken at a corner that may be singular.
        places: Where in space it is taken, and NaN for any other output.
        at_pole: Whether it is taken at a source that makes it infinite.
    """

    values: np.ndarray
    sizes: np.ndarray
    swings: np.ndarray
    at_corner: np.ndarray
    places: np.ndarray
    at_pole: np.ndarray


class _Places(NamedTuple):
    points: np.ndarray
    weights: np.ndarray
    normals: np.ndarray | None = None
    # The points' numbers in the rule's own boundary, if they are from it.
    numbers: np.ndarray | None = None


@dataclasses.dataclass(frozen=True)
class Gauge:
    """Measures fields on a mesh that resolves them.

    Attributes:
        cuts: Where the data break along each axis of space.
        steps: The edges of the cells in time. Empty if the problem is steady.
        typical: How much each field varies, by which to judge an output that is nearly zero.
        slope_errors: Maps times to what to take from the outward slopes on the rule's boundary,
            as (times, points, fields).
    """

    problem: Problem
    survey: Survey
    mesh: Mesh
    cuts: Grid
    rule: Quadrature
    steps: np.ndarray
    read: Reader
    typical: np.ndarray
    slope_errors: Callable[[np.ndarray], np.ndarray] | None = None
    poles: Sequence[Pole] = ()

    def measure(self) -> Measured:
        with np.errstate(all="ignore"):
            found = [self._one(output) for output in self.problem.outputs]
        values, sizes, swings = np.reshape([numbers for numbers, _ in found], (-1, 3)).T
        places = np.reshape([place for _, place in found], (len(found), len(self.cuts)))
        at_corner = np.array(list(map(self._is_at_corner, places)), bool)
        at_pole = np.array(list(map(self._is_at_pole, self.problem.outputs, places)), bool)
        return Measured(values, np.fmax(sizes, _SMALL * swings), swings, at_corner, places, at_pole)

    def _one(self, output: Output) -> tuple[Any, np.ndarray]:
        """Returns its value, size and swing, and its place."""
        domain, region = self.problem.domain, self.survey.region
        nowhere = np.full(len(domain.space), np.nan)
        if output.kind == "formula":
            return [np.nan] * 3, nowhere
        fixed = {axis: region.of_mu([place]) for axis, place in output.at}
        steps = np.zeros(1) if domain.time is None else fixed.get(domain.time, np.sort(self.steps))
        at = {n: fixed[axis][0] for n, axis in enumerate(domain.space) if axis in fixed}
        if output.on and output.on.point:
            at = dict(enumerate(region.of_mu(output.on.point)))
        rule = None
        if len(at) == len(nowhere) and (output.on is None or output.on.point):
            point, inside = region.inward(np.array([[at[n] for n in range(len(at))]]))
            inside = inside & region.holds([output.within], point)[0]
            places = _Places(point[inside], np.ones(1)[inside])
        else:
            # Away from the faces, where a coefficient could take its value from outside.
            low, high = region.low + 4 * region.tolerance, region.high - 4 * region.tolerance
            at = {n: min(max(place, low[n]), high[n]) for n, place in at.items()}
            rule = self.survey.quadrature(self.mesh, _ORDER + 1, self.cuts, at) if at else self.rule
            places = self._places(output, rule.volume.points, rule.volume.weights, rule[1:])
        if output.kind not in ("integral", "mean"):
            if rule is not None:
                places = self._candidates(output, rule.volume.points, rule[1:])
            return self._extreme(output, places, steps, at)
        times, spans = _in_time(steps, _ORDER + self._for_its_weight(output))
        sums = sum(
            np.array(
                [spans[some] @ one @ places.weights for one in (values, np.abs(values), swings)]
            )
            for some, values, swings in self._values(output.expression, places, times)
        )
        total = places.weights.sum() * spans.sum() if output.kind == "mean" else 1.0
        return np.broadcast_to(sums, 3) / total, nowhere

    def _for_its_weight(self, output: Output) -> int:
        return _FOR_A_WEIGHT * bool(symbols_in(output.expression) & set(self.problem.coordinates))

    def _places(
        self, output: Output, points: np.ndarray, weights: np.ndarray, sides: Sequence
    ) -> _Places:
        region = self.survey.region
        if output.on is None:
            kept = region.holds([output.within], points)[0]
            return _Places(points, weights) if kept.all() else _Places(points[kept], weights[kept])
        points, weights, normals, *_ = sides[0]
        inner = region.sides(points, normals)[0]
        kept = region.selects(output.on, points, normals) & region.holds([output.within], inner)[0]
        numbers = np.flatnonzero(kept) if sides[0] is self.rule.boundary else None
        return _Places(inner[kept], weights[kept], normals[kept], numbers)

    def _candidates(self, output: Output, points: np.ndarray, sides: Sequence) -> _Places:
        """For an extreme: points inside, and on both sides of every surface."""
        region = self.survey.region
        if output.on is None:
            edge = np.concatenate(
                region.sides(*(np.concatenate([one[n] for one in sides]) for n in (0, 2)))
            )
            points = np.concatenate([points, edge[region.contains(edge)]])
        return self._places(output, points, np.ones(len(points)), sides)._replace(numbers=None)

    def _values(
        self, expression: Expression, places: _Places, times: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """The values and their swings for some of the times at once, as (times, points)."""
        problem, region, domain = self.problem, self.survey.region, self.problem.domain
        known, derivatives = region.symbols_at(places.points), derivatives_in(expression)
        if places.normals is not None:
            known |= dict(zip(map(normal_along, region.names), places.normals.T, strict=True))
        slopes = {
            d: np.array(d.orders)[list(domain.space)] for d in derivatives if sum(d.orders) == 1
        }
        slopes = {d: slope for d, slope in slopes.items() if slope.any()}
        each = max(1, _VALUES_AT_ONCE // max(1, len(places.points)))
        for first in range(0, len(times) if len(places.points) else 0, each):
            now = times[some := slice(first, first + each)]
            if domain.time is not None:
                known[Symbol(problem.coordinates[domain.time])] = now[:, None]
            if derivatives:
                known |= zip(derivatives, self.read(places.points, now, derivatives), strict=True)
            if self.slope_errors and places.numbers is not None and slopes:
                errors = self.slope_errors(now)[:, places.numbers]
                for d, slope in slopes.items():
                    known[d] = known[d] - errors[..., problem.fields.index(d.name)] * (
                        places.normals @ slope
                    )
            found = evaluate_expression(expression, known, problem.functions, np)
            found = np.broadcast_to(found, (len(now), len(places.points)))
            rises = evaluate_all(list(slopes_of(expression).values()), known, problem.functions, np)
            swings = sum(
                np.abs(rise) * self._typical(d)
                for d, rise in zip(slopes_of(expression), rises, strict=True)
            )
            # A sum out to infinity would swing without bound.
            near = in_window(domain, region.mu, places.points) | (len(places.points) == 1)
            counts = np.isfinite(swings) & near
            yield some, found, np.broadcast_to(np.where(counts, swings, 0), found.shape)

    def _typical(self, derivative: Field) -> float:
        """Its size over the region."""
        ends = self.survey.region.of_mu(sum(self.problem.domain.bounds, ()))
        lengths = (ends[1::2] - ends[::2]) ** np.array(derivative.orders)
        field = self.problem.fields.index(derivative.name)
        return self.typical[field] / lengths.prod() if field < len(self.typical) else 0.0

    def _highest(
        self, output: Output, places: _Places, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each point's highest value and its time, and the largest size and swing of any."""
        sign, count = -1 if output.kind == "minimum" else 1, len(places.points)
        best, when, size = np.full(count, -np.inf), np.zeros(count), np.zeros(2)
        for some, values, swings in self._values(output.expression, places, times):
            rows = (sign * values).argmax(axis=0)
            own = sign * values[rows, np.arange(count)]
            when, size = (
                np.where(own > best, times[some][rows], when),
                np.maximum(size, [np.abs(values).max(), swings.max()]),
            )
            best = np.maximum(best, own)
        return best, when, size

    def _extreme(
        self, output: Output, places: _Places, steps: np.ndarray, at: dict[int, float]
    ) -> tuple[Any, np.ndarray]:
        axes, sign = len(self.cuts), -1 if output.kind == "minimum" else 1
        values, when, size = self._highest(
            output, places, np.union1d(_in_time(steps, _ORDER)[0], steps)
        )
        if not len(values) or not np.isfinite(values.max()):
            return [sign * values.max() if len(values) else np.nan, *size], np.full(axes, np.nan)
        rivals = np.flatnonzero(
            values >= values.max() - _RIVALS * np.ptp(values[np.isfinite(values)])
        )
        peaks: list[tuple] = []
        while len(rivals) and len(peaks) < _MOST_RIVALS:
            top = rivals[values[rivals].argmax()]
            leaf = self.mesh.locate(places.points[top, None])[0]
            reach = (self.mesh.high[leaf] - self.mesh.low[leaf]) * [
                n not in at for n in range(axes)
            ]
            peaks.append((values[top], places.points[top], when[top], reach / 2))
            rivals = rivals[
                (
                    np.abs(places.points[rivals] - places.points[top])
                    > 2 * reach + 8 * self.survey.region.tolerance
                ).any(axis=1)
            ]
        best, where, when, reach = map(np.array, zip(*peaks, strict=True))
        spans = (
            np.diff(steps)[np.searchsorted(steps[1:-1], when)] / 2 if len(steps) > 1 else 0 * when
        )
        spots = np.linspace(-1, 1, _SPOTS)
        for _ in range(_ZOOMS + self._for_its_weight(output) if reach.any() or spans.any() else 0):
            times = np.unique((when[:, None] + spans[:, None] * spots).clip(steps[0], steps[-1]))
            if reach.any():
                places = self._candidates(output, *self._around(where, reach))
            values, moments, _ = self._highest(output, places, times)
            for n in range(len(best) if len(values) else 0):
                near = (
                    np.abs(places.points - where[n])
                    <= 1.01 * reach[n] + 8 * self.survey.region.tolerance
                ).all(axis=1)
                if values[top := np.where(near, values, -np.inf).argmax()] > best[n]:
                    best[n], where[n], when[n] = values[top], places.points[top], moments[top]
            reach, spans = reach * 2 / (_SPOTS - 1), spans * 2 / (_SPOTS - 1)
        return [sign * best.max(), *size], where[best.argmax()]

    def _around(self, centres: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, Sequence]:
        """Points in boxes round some centres, and on the surfaces and edges in those boxes."""
        region, free = self.survey.region, np.flatnonzero(reach.any(axis=0)).tolist()
        lines, planes = [], []
        for axis, (centre, half) in enumerate(zip(centres.T, reach.T, strict=True)):
            edges = np.append(self.survey.fixed_edges[axis], self.cuts[axis])
            planes.append(edges[np.abs(centre[:, None] - edges).argmin(axis=1), None])
            spots = centre[:, None] + half[:, None] * np.linspace(-1, 1, _SPOTS)
            beside = planes[-1] + region.tolerance[axis] * np.array([-4, 4])
            lines.append(np.hstack([spots, beside]) if axis in free else centre[:, None])

        def grid(axis: int, places: np.ndarray) -> np.ndarray:
            own = [*lines[:axis], places, *lines[axis + 1 :]]
            index = np.indices([one.shape[1] for one in own]).reshape(len(own), -1)
            return np.stack([one[:, n].ravel() for one, n in zip(own, index, strict=True)], axis=1)

        points = [grid(axis, planes[axis]) for axis in free]
        normals = [
            np.eye(len(lines))[[axis] * len(one)] for axis, one in zip(free, points, strict=True)
        ]
        for curve in region.curves:
            if curve.may_cross(centres - reach, centres + reach)[0].any():
                ends = (
                    np.concatenate([grid(n, lines[n][:, [end]]) for n in free])
                    for end in (0, _SPOTS - 1)
                )
                points.append(curve.crossings(*ends)[1])
                gradient = curve.gradient(points[-1])
                normals.append(gradient / np.linalg.norm(gradient, axis=1, keepdims=True))
        unused = np.zeros(sum(map(len, points)))
        sides, real = sides_at(
            region, np.concatenate(points), unused, np.concatenate(normals), unused
        )
        inner = region.wrapped(grid(0, lines[0]))
        return inner[region.contains(inner)], by_kind(region, taken(sides, real))

    def _is_at_pole(self, output: Output, place: np.ndarray) -> bool:
        """It need not peak there on this mesh, so long as it climbs towards the source."""
        problem, region = self.problem, self.survey.region
        for pole in self.poles if np.isfinite(place).all() else ():
            orders = (
                (d.name, order_in_space(problem, d)) for d in derivatives_in(output.expression)
            )
            fixed = np.array([axis in dict(output.at) for axis in problem.domain.space])
            fixed |= bool(output.on and output.on.point)
            centre = np.where(pole.across, pole.point, place)
            leaf, gaps = self.mesh.locate(centre[None])[0], np.abs(place - centre)
            cell = (self.mesh.high - self.mesh.low)[leaf][pole.across].max()
            if (
                not any(order >= pole.infinite.get(name, np.inf) for name, order in orders)
                or (gaps > 1e-8 * region.width)[fixed].any()
                or (output.on and gaps.max() > 3 * cell)
            ):
                continue
            ways = (lattice(len(place), 3) - 1) * pole.across
            times = region.of_mu([at for n, at in output.at if n == problem.domain.time])
            times = next(one for one in (times, np.sort(self.steps), np.zeros(1)) if len(one))
            rings = [centre + size * cell * ways[ways.any(axis=1)] for size in (1, 3)]
            rings = [r[region.contains(r) & region.holds([output.within], r)[0]] for r in rings]
            if not all(map(len, rings)):
                continue
            if output.on:
                return True
            for kind in ("minimum", "maximum") if fixed.all() else (output.kind,):
                own = dataclasses.replace(output, kind=kind)
                near, far = (self._highest(own, _Places(r, r[:, 0]), times)[0].max() for r in rings)
                if near > far + 1e-9 * abs(far):
                    return True
        return False

    def _is_at_corner(self, place: np.ndarray) -> bool:
        if not np.isfinite(place).all() or not self.survey.corners:
            return False
        leaf = self.mesh.locate(place[None])[0]
        cell = self.mesh.high[leaf] - self.mesh.low[leaf]
        return any(
            corner.across.any() and (np.abs(corner.point - place) < cell)[corner.across].all()
            for corner in self.survey.corners
        )


def _in_time(steps: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    if len(steps) == 1:
        return steps, np.ones(1)
    (nodes, weights), lengths = gauss(order), np.diff(steps)
    return (steps[:-1, None] + np.outer(lengths, nodes)).ravel(), np.outer(lengths, weights).ravel()
