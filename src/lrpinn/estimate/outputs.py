"""The outputs of one μ's fields, by quadrature and by closing in on extremes."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.evaluation import evaluate_all, evaluate_expression
from lrpinn.expressions.expression import Expression, Field, Symbol, symbols_in
from lrpinn.geometry.domain import normal_along
from lrpinn.geometry.quadrature import Grid, Quadrature, Volume, gauss, quadrature
from lrpinn.geometry.survey import Survey
from lrpinn.physics.survey import derivatives_in
from lrpinn.problem.problem import Problem
from lrpinn.problem.terms import Output

# Maps points of space, times and a field or derivative to values of shape (times, points).
Reader = Callable[[np.ndarray, np.ndarray, Field], np.ndarray]

_ORDER, _ZOOMS, _VALUES_AT_ONCE = 3, 4, 2**21


class Measured(NamedTuple):
    """One entry for each output. Those of formulas are left to `with_formulas`.

    Attributes:
        sizes: The size of what was summed or searched, by which to judge a value near zero.
        at_corner: Whether an extreme or a value is taken at a corner.
    """

    values: np.ndarray
    sizes: np.ndarray
    at_corner: np.ndarray


class _Places(NamedTuple):
    points: np.ndarray
    weights: np.ndarray
    normals: np.ndarray | None = None
    # The points' numbers in the rule's own boundary, if they are from it.
    numbers: np.ndarray | None = None


@dataclasses.dataclass(frozen=True)
class Gauge:
    """Measures fields on a grid that resolves them.

    Attributes:
        steps: The edges of the cells in time. Empty if the problem is steady.
        slope_errors: Maps times to what to take from the outward slopes on the rule's boundary,
            as (times, points, fields).
    """

    problem: Problem
    survey: Survey
    grid: Grid
    rule: Quadrature
    steps: np.ndarray
    read: Reader
    slope_errors: Callable[[np.ndarray], np.ndarray] | None = None

    def measure(self) -> Measured:
        with np.errstate(all="ignore"):
            found = [self._one(output) for output in self.problem.outputs]
        values, sizes, at_corner = np.reshape(found, (-1, 3)).T
        return Measured(values, sizes, at_corner > 0)

    def _one(self, output: Output) -> tuple[float, float, bool]:
        if output.kind == "formula":
            return np.nan, np.nan, False
        domain, region = self.problem.domain, self.survey.region
        fixed = {axis: region.of_mu([place]) for axis, place in output.at}
        grid = [fixed.get(axis, edges) for axis, edges in zip(domain.space, self.grid, strict=True)]
        steps = np.zeros(1) if domain.time is None else fixed.get(domain.time, np.sort(self.steps))
        whole = not fixed.keys() - {domain.time}
        rule = self.rule if whole else self._rule(grid)
        if output.kind not in ("integral", "mean"):
            return self._extreme(output, grid, steps, rule)
        places, (times, spans) = self._places(output, rule), _in_time(steps)
        values = self._values(output.expression, places, times)
        total = places.weights.sum() * spans.sum() if output.kind == "mean" else 1.0
        value, size = (spans @ one @ places.weights / total for one in (values, np.abs(values)))
        return value, size, False

    def _rule(self, grid: Grid) -> Quadrature:
        """A slice may run along the boundary, so what is just outside counts as inside."""
        region = self.survey.region
        # Also away from the faces, where a coefficient could take its value from outside.
        inset = [
            edges.clip(low + 4 * hair, high - 4 * hair) if len(edges) == 1 else edges
            for edges, low, high, hair in zip(
                grid, region.low, region.high, region.hair, strict=True
            )
        ]
        rule = quadrature(region, inset, _ORDER)
        if all(len(edges) == 1 for edges in grid):
            point, inside = region.inward(np.reshape(grid, (1, len(grid))))
            volume = Volume(point[inside], np.ones(1)[inside], region.material(point[inside]))
            return rule._replace(volume=volume)
        return rule

    def _places(self, output: Output, rule: Quadrature) -> _Places:
        region = self.survey.region
        if output.on is None:
            kept = region.holds([output.within], rule.volume.points)[0]
            return _Places(rule.volume.points[kept], rule.volume.weights[kept])
        if output.on.point is not None:
            return _Places(region.inward(region.of_mu(output.on.point)[None])[0], np.ones(1))
        points, weights, normals, *_ = rule.boundary
        inner = region.sides(points, normals)[0]
        kept = region.selects(output.on, points, normals) & region.holds([output.within], inner)[0]
        numbers = np.flatnonzero(kept) if rule is self.rule else None
        return _Places(inner[kept], weights[kept], normals[kept], numbers)

    def _values(self, expression: Expression, places: _Places, times: np.ndarray) -> np.ndarray:
        problem, region, domain = self.problem, self.survey.region, self.problem.domain
        result = np.empty((len(times), len(places.points)))
        values = region.symbols_at(places.points)
        if places.normals is not None:
            values |= dict(zip(map(normal_along, region.names), places.normals.T, strict=True))
        each = max(1, _VALUES_AT_ONCE // max(1, len(places.points)))
        for first in range(0, len(times) if len(places.points) else 0, each):
            some = times[first : first + each]
            errors = self.slope_errors and functools.cache(
                functools.partial(self.slope_errors, some)
            )
            if domain.time is not None:
                values[Symbol(problem.coordinates[domain.time])] = some[:, None]
            for d in derivatives_in(expression):
                values[d] = self.read(places.points, some, d)
                slope = np.array([d.orders[axis] for axis in domain.space])
                if errors and places.numbers is not None and slope.sum() == sum(d.orders) == 1:
                    error = errors()[:, places.numbers, problem.fields.index(d.name)]
                    values[d] = values[d] - error * (places.normals @ slope)
            result[first : first + each] = evaluate_expression(
                expression, values, problem.functions, np
            )
        return result

    def _extreme(
        self, output: Output, grid: Grid, steps: np.ndarray, rule: Quadrature
    ) -> tuple[float, float, bool]:
        sign, region = -1 if output.kind == "minimum" else 1, self.survey.region
        best, size, where, when = -np.inf, 0.0, region.low, 0.0
        for _ in range(_ZOOMS + 1):
            places = self._places(output, rule)._replace(numbers=None)
            if output.on is None:
                sides = [region.sides(one.points, one.normals) for one in rule[1:]]
                edge = np.concatenate([side for pair in sides for side in pair])
                edge = edge[region.contains(edge) & region.holds([output.within], edge)[0]]
                places = places._replace(points=np.concatenate([places.points, edge]))
            times = np.union1d(_in_time(steps)[0], steps)
            values = sign * self._values(output.expression, places, times)
            if not values.size:
                break
            size = size or float(np.abs(values).max())
            row, column = np.unravel_index(np.argmax(values), values.shape)
            if not values[row, column] <= best:
                best, where, when = values[row, column], places.points[column], times[row]
            if values.size == 1:
                break
            # The planes and corners stay in the grid, so that it closes in on them exactly.
            grid = list(map(_closer, grid, where, self.survey.fixed_edges))
            steps, rule = _closer(steps, when, steps[:0]), self._rule(grid)
        cells = [
            np.diff(e)[np.searchsorted(e[1:-1], p)] for e, p in zip(self.grid, where, strict=True)
        ]
        near = (
            np.abs(c.point - where)[c.across] < np.array(cells)[c.across]
            for c in self.survey.corners
            if c.across.any()
        )
        return (
            (sign * best if size or best > -np.inf else np.nan),
            size,
            any(one.all() for one in near),
        )


def _in_time(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(steps) == 1:
        return steps, np.ones(1)
    nodes, weights = gauss(_ORDER)
    return (steps[:-1, None] + np.outer(np.diff(steps), nodes)).ravel(), np.outer(
        np.diff(steps), weights
    ).ravel()


def _closer(edges: np.ndarray, place: float, fixed: np.ndarray) -> np.ndarray:
    """Four cells over about the width of the one that holds a place."""
    if len(edges) == 1:
        return edges
    reach = np.diff(edges)[np.searchsorted(edges[1:-1], place)] / 2
    low, high = max(place - reach, edges[0]), min(place + reach, edges[-1])
    return np.union1d(np.linspace(low, high, 5), fixed[(fixed > low) & (fixed < high)])


def with_formulas(
    problem: Problem, mu: np.ndarray, values: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fills in the formulas, along the last axis. Their errors add up those of their parts."""
    names = [Symbol(output.name) for output in problem.outputs]
    known = dict(zip(map(Symbol, problem.parameter_names), np.moveaxis(mu, -1, 0), strict=True))
    known |= dict(zip(names, np.moveaxis(values, -1, 0), strict=True))
    values, errors = values.copy(), errors.copy()
    for column, output in enumerate(problem.outputs):
        if output.kind == "formula":
            used = [n for n, name in enumerate(names) if name.name in symbols_in(output.expression)]
            slopes = [partial(output.expression, names[n]) for n in used]
            value, *found = evaluate_all([output.expression, *slopes], known, problem.functions, np)
            values[..., column] = value
            with np.errstate(invalid="ignore"):
                errors[..., column] = sum(
                    np.abs(s) * errors[..., n] for n, s in zip(used, found, strict=True)
                )
    return values, errors
