"""The window of a coordinate without end: the stretch of it on which things happen.

The window is the problem's box. It holds every shape, source and point that the problem names, and
then as far again as the equations, linearised, take to forget them. The solver goes far beyond it,
so a poor window changes what is drawn and where errors are measured, but not the solution.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.diracs import planes_of
from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Field,
    Symbol,
    Table,
    derivatives_in,
    fields_in,
    is_comparison,
    symbols_in,
    walk,
)
from lrpinn.expressions.integrals import with_integrands
from lrpinn.expressions.intervals import Interval, enclose
from lrpinn.geometry.domain import Face, normal_along
from lrpinn.problem.assembly import Assembly
from lrpinn.problem.checks.structure import matching, names_by_equation

_FAR = 1e12
_DISTANCES = np.geomspace(1 / _FAR, _FAR, 145)
# A solution has settled after falling by e to this power; by a power of the distance below the
# second, it only ever fades.
_FALLS, _ALGEBRAIC = 6.0, 3.0
# Times the extent of what the problem names: the least window, and that of a field that fades.
_MARGIN, _FADING = 1.2, 4.0
_MOST_MU, _WIDEST, _MOST_COUPLED = 9, 30.0, 4
_ROUND = np.array([1, 1.5, 2, 3, 4, 5, 6, 8, 10])
_SATURATING = ("exp", "tanh", "cosh", "erf", "erfc")
_CENTRED = (*_SATURATING, "dirac", "pow", "abs", "sign")


def windows(problem: Assembly) -> dict[str, list[float]]:
    """For each such coordinate, how far the window reaches down and up from its `origin`."""
    domain, found = problem.domain, dict[str, list[float]]()
    for face in domain.endless:
        rays = [Ray(problem, mu, face) for mu in domain.sample_mu(0)[:_MOST_MU]]
        extents, lengths = np.transpose([(ray.extent(), ray.settling()) for ray in rays])
        lengths = lengths[np.isfinite(lengths)]
        length = min(lengths.max(), _WIDEST * np.median(lengths)) if len(lengths) else 0
        fading = max(ray.size() for ray in rays)
        reach = _MARGIN * extents.max() + length if length else _FADING * (fading or 1)
        unit = 10 ** math.floor(math.log10(reach))
        reach = float(f"{unit * _ROUND[np.searchsorted(_ROUND, 0.98 * reach / unit)]:.2g}")
        found.setdefault(problem.coordinates[face.axis], [0.0, 0.0])[face.upper] = reach
    return found


def tests_in(problem: Assembly) -> list[Expression]:
    """All that say where something lies."""
    domain = problem.domain
    tests = [domain.region, *domain.materials, *domain.marks]
    tests += [test for piece in domain.pieces for test in (piece.shape, piece.test) if test]
    return [test for test in dict.fromkeys(tests) if test is not ONE]


class Ray:
    """One μ's problem, from the origin of a coordinate towards its face at infinity."""

    def __init__(self, problem: Assembly, mu: np.ndarray, face: Face):
        self.problem, self.mu, self.face, domain = problem, mu, face, problem.domain
        self.variable, self.way = Symbol(problem.coordinates[face.axis]), 1 if face.upper else -1
        self.low, self.high = (ends[0] for ends in domain.box(mu[None]))
        self.endless = {one.axis for one in domain.endless}
        self.origins = domain.at([domain.origin(axis) for axis in range(len(self.low))], mu[None])[
            0
        ]
        self.known: dict[Any, Any] = {
            Symbol(p.name): value for p, value in zip(domain.parameters, mu, strict=True)
        }
        for one in problem.unknowns:
            self.known[Symbol(one.name)] = domain.at([one.low, one.high], mu[None]).mean()
        for axis, name in enumerate(problem.coordinates):
            middle = (self.low[axis] + self.high[axis]) / 2
            self.known[Symbol(name)] = self.origins[axis] if axis in self.endless else middle
            self.known[normal_along(name)] = self.way * float(axis == face.axis)

    def _at(self, parts: list[Expression], more: dict | None = None) -> list[np.ndarray]:
        known = self.known | (more or {})
        shape = np.broadcast_shapes(*map(np.shape, known.values()))
        found = evaluate_all(parts, known, self.problem.functions, np)
        return [np.broadcast_to(one, shape) for one in found]

    def _statements(self) -> list[Expression]:
        problem = self.problem
        parts = [term.residual for term in (*problem.equations, *problem.conditions)]
        return parts + [one.expression for one in problem.outputs] + tests_in(problem)

    def landmarks(self, axis: int) -> np.ndarray:
        """The places along an axis that the problem names."""
        problem, domain = self.problem, self.problem.domain
        name, places = problem.coordinates[axis], list[Expression]()
        for node in walk(*self._statements()):
            level = node.children[0] - node.children[1] if is_comparison(node) else node
            match node:
                case Apply("interp", (Symbol(own), Table(knots), _)) if own == name:
                    places += [ZERO + knots[0], ZERO + knots[-1]]
                case Apply(function, (level, *_)) if function in _CENTRED and not fields_in(level):
                    places += (
                        planes_of((level,), problem.reader.space).values()
                        if symbols_in(level) & {*problem.reader.space} == {name}
                        else ()
                    )
                case Apply("add" | "sub" | "lt" | "le" | "gt" | "ge") if not fields_in(level):
                    shifted = partial(level, Symbol(name)) in (ONE, -ONE)
                    if shifted and not symbols_in(level) & {*problem.reader.space} - {name}:
                        places += planes_of((level,), [name]).values()
        places += [dict(one.at).get(axis, domain.origin(axis)) for one in problem.outputs]
        if axis in domain.space:
            n = domain.space.index(axis)
            places += [piece.point[n] for piece in domain.pieces if piece.point]
            places += [v[n] for one in problem.reader.polygons.values() for v in one if n < 2]
        places = [one for one in places if not any(one is domain.end(f) for f in domain.endless)]
        places = [one for one in places if not symbols_in(one) & {u.name for u in problem.unknowns}]
        ends = {}
        if domain.time is not None:
            span = [self.low[domain.time], self.high[domain.time]]
            ends[Symbol(problem.coordinates[domain.time])] = np.array(span)
        found = np.ravel(self._at([domain.origin(axis), *places], ends))
        if axis not in self.endless:
            found = np.append(found, np.linspace(self.low[axis], self.high[axis], 7))
        return np.unique(found[np.isfinite(found)])

    def extent(self) -> float:
        """How far from the origin the last of the shapes and of the data's features lies."""
        axis, origin, own = self.face.axis, self.origins[self.face.axis], self.variable.name
        marks = [self.landmarks(n) for n in range(len(self.low))]
        ahead = np.append(0, np.sort(self.way * (marks[axis] - origin)).clip(0)[-8:])
        distances = np.unique(ahead[:, None] + np.append(0, np.geomspace(1 / _FAR, _FAR, 481)))
        marks = [one[:: 1 + len(one) // 8] for one in marks]
        marks[axis] = origin + self.way * distances
        names = self.problem.coordinates
        grid = dict(zip(map(Symbol, names), np.ix_(*marks), strict=True))
        tests = [test for test in tests_in(self.problem) if own in symbols_in(test)]
        arguments = [
            node.children[0]
            for node in walk(*self._statements())
            if getattr(node, "function", "") in _SATURATING
            and own in symbols_in(node)
            and not fields_in(node)
        ]
        states = self._at(tests, grid) + [np.abs(one) < _FALLS for one in self._at(arguments, grid)]
        changes = np.zeros(len(distances), bool)
        for state in (np.moveaxis(one, axis, 0).reshape(len(distances), -1) for one in states):
            changes[1:] |= (state[1:] != state[:-1]).any(axis=1)
        # Those lines may miss a shape. Its bounds say from where on it is absent.
        slab = {
            Symbol(name): Interval(-_FAR, _FAR) if n in self.endless else Interval(*ends)
            for n, (name, *ends) in enumerate(zip(names, self.low, self.high, strict=True))
        }
        slab[self.variable] = Interval(*np.sort([marks[axis], 0 * distances + self.way * _FAR], 0))
        drawn = [self.problem.reader.shapes[name] for name in self.problem.reader.placings]
        for low, high in enclose(drawn, self.known | slab, self.problem.functions):
            unsure = np.broadcast_to(low != high, len(distances))
            changes |= unsure & ~unsure[distances < _FAR / 10][-1]
        return float(max(ahead[-1], distances[changes & (distances < _FAR / 10)].max(initial=0)))

    def size(self) -> float:
        """A length where the equations have none: of the shapes, the origin, or another axis."""
        domain = self.problem.domain
        extents = [Ray(self.problem, self.mu, face).extent() for face in domain.endless]
        widths = [(self.high - self.low)[n] / 2 for n in domain.space if n not in self.endless]
        return float(max(*extents, *widths, abs(self.origins[self.face.axis])))

    def settling(self) -> float:
        """How far the slowest of the solutions that die away takes to do so."""
        for far in (True, False):
            rates = [
                min(-roots.real[roots.real < -1e-6 * np.abs(roots)], default=0.0)
                for roots in self.roots(_DISTANCES, far)
            ]
            falls = np.cumsum(np.where(np.array(rates) > _ALGEBRAIC, rates, 0))
            falls *= np.log(_DISTANCES[1] / _DISTANCES[0])
            if falls[0] < _FALLS < falls[-1]:
                return float(_DISTANCES[np.searchsorted(falls, _FALLS)])
        return math.inf

    def given(self, far: bool) -> dict[Field, float]:
        """What the conditions at infinity, or else all, say of the fields and their slopes."""
        found: dict[Field, float] = {}
        for term in self.problem.conditions:
            if len(fields := derivatives_in(term.residual)) == 1 and (
                not far or term.covers(self.face)
            ):
                (one,) = fields
                rest, slope = (
                    with_integrands(e) for e in (term.residual, partial(term.residual, one))
                )
                value = -np.divide(*self._at([rest, slope], {one: 0.0}))
                if sum(one.orders) == one.orders[self.face.axis] and np.isfinite(value):
                    found[one] = max(found.get(one, 0.0), float(value), key=abs)
        return found

    def roots(self, distances: np.ndarray, far: bool) -> Iterator[np.ndarray]:
        """At each distance d, the z for which exp(z s / d) solves the equations along s there."""
        problem, axis = self.problem, self.face.axis
        residuals = [with_integrands(term.residual) for term in problem.equations]
        state: dict = dict.fromkeys(fields_in(*residuals), 0 * distances)
        for (one, value), other in itertools.product(self.given(far).items(), list(state)):
            power = one.orders[axis] - other.orders[axis]
            if one.name == other.name and power >= 0 and sum(other.orders) == other.orders[axis]:
                state[other] = state[other] + value * (self.way * distances) ** power
        state[self.variable] = self.origins[axis] + self.way * distances
        # One half wave across each other axis, and a few e-folds over the time.
        across = [
            1j / distances if n in self.endless else 1j * np.pi / w
            for n, w in enumerate(self.high - self.low)
        ]
        across[axis] = self.way / distances
        if (time := problem.domain.time) is not None:
            backwards = any(term.face == Face(time, True) for term in problem.conditions)
            across[time] = (-4 if backwards else 4) / (self.high - self.low)[time]
        count, order = len(problem.fields), max(d.orders[axis] for d in fields_in(*residuals))
        symbol = np.zeros((count, count, order + 1, len(distances)), complex)
        for row, residual in enumerate(residuals[:count]):
            for d in derivatives_in(residual):
                (factor,) = self._at([partial(residual, d)], state)
                factor = math.prod(map(pow, across, d.orders), start=factor)
                symbol[row, problem.fields.index(d.name), d.orders[axis]] += factor
        symbol /= np.abs(symbol).max(axis=(1, 2), keepdims=True) + 1e-300
        determinants = _determinants(problem, np.nan_to_num(symbol))
        return (
            np.concatenate([np.roots(one[::-1, n]) for one in determinants])
            for n in range(len(distances))
        )


def _determinants(problem: Assembly, symbol: np.ndarray) -> list[np.ndarray]:
    """That of a matrix of polynomials, or for many fields each equation's entry for its own."""
    count, _, terms, points = symbol.shape
    if count > _MOST_COUPLED:
        owners = matching(names_by_equation(problem)[:count])
        return [symbol[row, problem.fields.index(name)] for name, row in owners.items()]
    total, sizes = np.zeros((2, count * (terms - 1) + 1, points), complex)
    for columns in itertools.permutations(range(count)):
        product = np.zeros_like(total)
        product[0] = np.linalg.det(np.eye(count)[list(columns)])
        for entry in symbol[range(count), columns]:
            product = sum((np.roll(product, n, 0) * one for n, one in enumerate(entry)), 0 * total)
        total, sizes = total + product, sizes + np.abs(product)
    return [np.where(np.abs(total) > np.maximum(1e-12 * sizes.real, 1e-200), total, 0)]
