"""A smooth map from one μ's region, the reference, to that of any other.

A point is first warped within the reference box, which puts the curves right. Then each axis is
stretched through its planes. All of it runs on NumPy and on JAX, with any leading axes for μ.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Expression, Symbol
from lrpinn.geometry.domain import Domain
from lrpinn.geometry.series import Series

_NEWTON_STEPS = 7
# After a step of this share of the places, Newton's method has only rounding left to mend.
_SETTLED = 1e-9
# Among more edges than this, JAX finds an interval by bisection.
_FEW_EDGES = 32


def interval_of(edges: Any, places: Any, xp: ModuleType = np) -> Any:
    """`edges` are fixed, or have the leading axes of μ and then one of their own."""
    if xp is np and edges.ndim == 1:
        return np.searchsorted(edges[1:-1], places, "right")
    if edges.ndim == 1 and len(edges) > _FEW_EDGES:
        found, last = 0, len(edges) - 2
        for power in reversed(range(last.bit_length())):
            tried = xp.minimum(found + 2**power, last)
            found = xp.where(places >= picked(edges, tried, xp), tried, found)
        return found
    return (places[..., None] >= edges[..., None, 1:-1]).sum(axis=-1)


def picked(table: Any, rows: Any, xp: ModuleType = np) -> Any:
    """Takes (..., entries) and (..., points) to (..., points)."""
    if table.ndim == 1:
        return xp.asarray(table)[rows]
    if rows.ndim == 1:
        return table[..., rows]
    return xp.take_along_axis(table, rows, axis=-1)


def held(values: Any, low: float, high: float, xp: ModuleType = np) -> Any:
    """Clips values but not their slopes, which are wanted on a boundary too."""
    if xp is np:
        return np.clip(values, low, high)
    from jax.lax import stop_gradient

    return xp.clip(stop_gradient(values), low, high) + (values - stop_gradient(values))


def polynomial(coefficients: Sequence[Any], share: Any, order: int = 0) -> Any:
    total = 0.0 * share
    for power in range(len(coefficients) - 1, order - 1, -1):
        total = total * share + math.perm(power, order) * coefficients[power]
    return total


def _newton(step: Callable[..., Any], start: Any, given: tuple, xp: ModuleType) -> Any:
    """Repeats `step(found, *given)`. JAX differentiates the root, and not the way to it."""
    if xp is np:
        for _ in range(_NEWTON_STEPS):
            before, start = np.asarray(start), step(start, *given)
            if np.abs(start - before).max(initial=0) <= _SETTLED * np.abs(before).max(initial=0):
                break
        return start
    import jax

    @jax.custom_jvp
    def root(start: Any, given: tuple) -> Any:
        return jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, found: step(found, *given), start)

    @root.defjvp
    def slope(arguments: tuple, changes: tuple) -> tuple[Any, Any]:
        # At the root, a step's result does not depend on where it starts.
        found = root(*arguments)
        return found, jax.jvp(functools.partial(step, found), arguments[1], changes[1])[1]

    return root(start, given)


class Stretch(NamedTuple):
    """Takes planes across one axis from their `reference` places to `positions`, given by μ.

    In space it is a monotone cubic, since a kink would spoil the splines. In time, where steps
    land on the planes, it is linear between them.
    """

    reference: np.ndarray
    positions: tuple[Expression, ...]
    smooth: bool

    def pieces(self, places: Any, xp: ModuleType = np) -> list[Any]:
        """Each interval's polynomial in its share, from the planes' `places`."""
        rise, widths = places[..., 1:] - places[..., :-1], np.diff(self.reference)
        if not self.smooth or len(widths) == 1:
            return [places[..., :-1], rise]
        chords = rise / widths
        inner = 2 / (1 / chords[..., 1:] + 1 / chords[..., :-1])
        slopes = xp.concatenate([chords[..., :1], inner, chords[..., -1:]], axis=-1)
        first, last = slopes[..., :-1] * widths, slopes[..., 1:] * widths
        return [places[..., :-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise]

    def at(self, places: Any, points: Any, orders: Sequence[int], xp: ModuleType = np) -> list[Any]:
        """Derivatives at reference points (..., points)."""
        piece = interval_of(self.reference, points, xp)
        low, width = (picked(one, piece, xp) for one in (self.reference, np.diff(self.reference)))
        own = [picked(one, piece, xp) for one in self.pieces(places, xp)]
        return [polynomial(own, (points - low) / width, order) / width**order for order in orders]

    def inverse(self, places: Any, points: Any, xp: ModuleType = np) -> Any:
        piece = interval_of(places, points, xp)
        own = [picked(one, piece, xp) for one in self.pieces(places, xp)]
        share = (points - own[0]) / sum(own[1:])

        def step(share: Any, own: list[Any], points: Any) -> Any:
            share = held(share, 0, 1, xp)
            return share - (polynomial(own, share) - points) / polynomial(own, share, 1)

        if len(own) > 2:
            share = _newton(step, share, (own, points), xp)
        return picked(self.reference, piece, xp) + share * picked(
            np.diff(self.reference), piece, xp
        )


class WarpSplines(NamedTuple):
    """Cubic B-splines on a grid over some `axes` of the coordinates.

    Attributes:
        polynomials: For each of those axes, as (intervals, splines, powers).
        counts: The splines along each. On a periodic axis their numbers wrap round.
    """

    axes: np.ndarray
    edges: list[np.ndarray]
    polynomials: list[np.ndarray]
    counts: np.ndarray

    def at(
        self, points: Sequence[Any], wanted: Sequence[Sequence[int]], xp: ModuleType = np
    ) -> tuple[Any, list[Any]]:
        """Returns the splines that reach each point, and their derivatives, as (..., splines)."""
        numbers, found = (
            xp.zeros((*points[0].shape, 1), int),
            [xp.ones((*points[0].shape, 1))] * len(wanted),
        )
        for axis, (edges, table, places) in enumerate(
            zip(self.edges, self.polynomials, points, strict=True)
        ):
            if self.counts[axis] == len(table):
                places = edges[0] + (places - edges[0]) % (edges[-1] - edges[0])
            piece = interval_of(edges, places, xp)
            low, width = (picked(one, piece, xp)[..., None] for one in (edges, np.diff(edges)))
            own = xp.asarray(table)[piece]
            powers, share = (
                [own[..., power] for power in range(4)],
                (places[..., None] - low) / width,
            )
            along = {
                n: polynomial(powers, share, n) / width**n for n in {one[axis] for one in wanted}
            }
            wrapped = (np.arange(len(table))[:, None] + np.arange(4)) % self.counts[axis]
            numbers = outer(numbers * int(self.counts[axis]), xp.asarray(wrapped)[piece], xp.add)
            found = [
                outer(one, along[orders[axis]], xp.multiply)
                for one, orders in zip(found, wanted, strict=True)
            ]
        return numbers, found


def outer(one: Any, other: Any, join: Any) -> Any:
    return join(one[..., :, None], other[..., None, :]).reshape(
        *one.shape[:-1], one.shape[-1] * other.shape[-1]
    )


class Warp(NamedTuple):
    """A displacement: `modes` of shape (axes, splines, modes), each times a number from `series`.

    `seeds` are reference points from which to start the inverse.
    """

    splines: WarpSplines
    modes: np.ndarray
    series: Series
    seeds: np.ndarray

    def at(
        self,
        weights: Any,
        points: Sequence[Any],
        wanted: Sequence[Sequence[int]],
        xp: ModuleType = np,
    ) -> list[list[Any]]:
        """For each derivative, each component at points (..., points) along its own axes."""
        numbers, values = self.splines.at(points, wanted, xp)
        flat = numbers.reshape(*numbers.shape[:-2], -1)
        near = [picked(weights @ modes.T, flat, xp) for modes in self.modes]
        near = [one.reshape(*one.shape[:-1], *numbers.shape[-2:]) for one in near]
        return [[(one * value).sum(axis=-1) for one in near] for value in values]

    def inverse(self, weights: Any, points: Sequence[Any], xp: ModuleType = np) -> list[Any]:
        size = len(points)
        slopes = [tuple(row) for row in np.eye(size + 1, size, -1, int).tolist()]
        (shifts,) = self.at(weights, [xp.asarray(one) for one in self.seeds.T], slopes[:1], xp)
        moved = (seed + shift for seed, shift in zip(self.seeds.T, shifts, strict=True))
        gaps = sum(
            (one[..., None] - there[..., None, :]) ** 2
            for one, there in zip(points, moved, strict=True)
        )
        nearest = xp.argmin(gaps, axis=-1)

        def step(found: list[Any], weights: Any, points: Sequence[Any]) -> list[Any]:
            shift, *rises = self.at(weights, found, slopes, xp)
            jacobian = [[rises[b][a] + (a == b) for b in range(size)] for a in range(size)]
            misses = [
                one + more - goal for one, more, goal in zip(found, shift, points, strict=True)
            ]
            inverse, determinant = adjugate(jacobian)
            steps = (
                sum(a * b for a, b in zip(row, misses, strict=True)) / determinant
                for row in inverse
            )
            # A step goes no further than the splines' slopes can be trusted.
            reach = [np.ptp(edges) / 8 for edges in self.splines.edges]
            return [
                one - xp.clip(move, -most, most)
                for one, move, most in zip(found, steps, reach, strict=True)
            ]

        start = [picked(seed, nearest, xp) for seed in self.seeds.T]
        return _newton(step, start, (weights, points), xp)


def adjugate(matrix: Sequence[Sequence[Any]]) -> tuple[list[list[Any]], Any]:
    """Also returns the determinant. The entries may be arrays or expressions."""
    size = len(matrix)

    def minor(rows: list[int], columns: list[int]) -> Any:
        if len(rows) < 2:
            return matrix[rows[0]][columns[0]] if rows else 1.0
        terms = (
            (-1) ** n * matrix[rows[0]][column] * minor(rows[1:], columns[:n] + columns[n + 1 :])
            for n, column in enumerate(columns)
        )
        return functools.reduce(lambda one, other: one + other, terms)

    others = [[n for n in range(size) if n != left] for left in range(size)]
    cofactors = [
        [(-1) ** (a + b) * minor(others[b], others[a]) for b in range(size)] for a in range(size)
    ]
    return cofactors, minor(list(range(size)), list(range(size)))


class Placement(NamedTuple):
    """What the map needs of μ: where each axis has its planes, and the weights of the warp."""

    planes: list[Any]
    weights: Any


class RegionMap(NamedTuple):
    """Has a stretch for every coordinate, time among them. Points are lists of coordinates."""

    reference: np.ndarray
    stretches: list[Stretch]
    warp: Warp | None

    @property
    def warped(self) -> list[int]:
        return [] if self.warp is None else self.warp.splines.axes.tolist()

    def placement(self, domain: Domain, mu: Any, xp: ModuleType = np) -> Placement:
        known = {Symbol(p.name): mu[..., n] for n, p in enumerate(domain.parameters)}
        every = [position for stretch in self.stretches for position in stretch.positions]
        found = iter(evaluate_all(every, known, domain.functions, xp))
        zero = xp.zeros(mu.shape[:-1])
        planes = [
            xp.stack(
                [one + zero for one in itertools.islice(found, len(stretch.positions))], axis=-1
            )
            for stretch in self.stretches
        ]
        return Placement(planes, None if self.warp is None else self.warp.series(mu, xp))

    def forward(
        self, placement: Placement, points: Sequence[Any], xp: ModuleType = np
    ) -> list[Any]:
        points = list(points)
        if self.warp is not None:
            own = [points[axis] for axis in self.warped]
            (shifts,) = self.warp.at(placement.weights, own, [(0,) * len(own)], xp)
            for axis, shift in zip(self.warped, shifts, strict=True):
                points[axis] = points[axis] + shift
        return [
            s.at(places, one, [0], xp)[0]
            for s, places, one in zip(self.stretches, placement.planes, points, strict=True)
        ]

    def inverse(
        self, placement: Placement, points: Sequence[Any], xp: ModuleType = np
    ) -> list[Any]:
        found = [
            s.inverse(places, one, xp)
            for s, places, one in zip(self.stretches, placement.planes, points, strict=True)
        ]
        if self.warp is not None:
            own = self.warp.inverse(placement.weights, [found[axis] for axis in self.warped], xp)
            for axis, one in zip(self.warped, own, strict=True):
                found[axis] = one
        return found
