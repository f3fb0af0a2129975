"""What boundaries and interfaces add to the weak form, by Nitsche's method.

No condition is recognised by its look. Linearised, the conditions say how far each field's value
or outward slope is from what it should be, and the flux is corrected by that much.
"""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Expression
from lrpinn.geometry.domain import normal_along
from lrpinn.geometry.region import Region
from lrpinn.geometry.rules import Sides
from lrpinn.solver.edges import CURVATURE, PENALTY
from lrpinn.solver.ghost_penalty import speeds
from lrpinn.solver.integrals import Block, Sampled, Time, grouped
from lrpinn.solver.localised import NoWeakForm
from lrpinn.solver.weak_form import PIECE, Slot, WeakForm

# Times the degree squared, over the cell's size: the stiffness that holds a given value.
_PENALTY = 4.0
# Below this many times thinner than its cell, a sliver leans on its neighbours instead.
_SHALLOWEST = 100.0


@dataclasses.dataclass(frozen=True, eq=False)
class Side:
    """The fields on one side of a surface. Arrays start with the axes (groups, each).

    Attributes:
        rows: Each point's number in the rule, and `real` those that are not padding.
    """

    form: WeakForm
    at: Sampled
    normals: np.ndarray
    penalty: np.ndarray
    rows: np.ndarray
    real: np.ndarray

    def values(
        self, parts: Sequence[Expression], time: Time, state: np.ndarray | None
    ) -> np.ndarray:
        result = np.empty((*np.shape(time), *self.at.weights.shape, len(parts)))
        for column, value in enumerate(self.at.evaluate(parts, time, state)):
            result[..., column] = value
        return result

    def slopes(
        self, time: float, state: np.ndarray, *groups: tuple[Expression, ...]
    ) -> list[np.ndarray]:
        """For each group, an array (..., expressions, rates, fields, value and slopes)."""
        form, parts = self.form, sum(groups, ())
        places, slopes = form.slopes(parts)
        shape = len(parts), form.rates, len(form.sources), self.at.slopes
        result = np.zeros((*self.at.weights.shape, *shape))
        found = evaluate_all(slopes, self.at.known(slopes, time, state), form.problem.functions, np)
        for (row, (field, slope, rate)), value in zip(places, found, strict=True):
            result[:, :, row, rate, field, slope] = value
        ends = np.cumsum([0, *map(len, groups)])
        return [result[:, :, start:end] for start, end in zip(ends, ends[1:], strict=False)]

    def outward(self, slopes: np.ndarray) -> np.ndarray:
        """The response to each field's outward slope, as (..., expressions, fields)."""
        first = slopes[..., 0, :, 1 : 1 + self.normals.shape[-1]]
        return np.einsum("gpefa,gpa->gpef", first, self.normals)

    def lifted(self, of_parts: np.ndarray) -> np.ndarray:
        """That response of each part of each flux, as (..., equations, axes, fields)."""
        count = len(self.form.sources)
        return self.outward(of_parts).reshape(*self.at.weights.shape, count, -1, count)

    def blocks(self, factors: np.ndarray, other: "Side") -> Iterator[Block]:
        """`factors` has the axes (..., equations, slopes, rates, fields, slopes)."""
        used = np.argwhere(factors.reshape(-1, *factors.shape[2:]).any(axis=0)).tolist()
        slots = {
            (Slot(i, a), Slot(j, b, k)): factors[:, :, i, a, k, j, b] for i, a, k, j, b in used
        }
        return self.at.blocks(slots, None if other is self else other.at)

    def tested(self, loads: np.ndarray) -> np.ndarray:
        """`loads` has the axes (..., groups, each, equations, slopes)."""
        return self.at.tested(loads.swapaxes(-4, -2).swapaxes(-3, -1))


def sides_of(
    form: WeakForm, region: Region, volume: Sampled, volumes: np.ndarray, rule: Sides, count: int
) -> tuple[Side, ...]:
    """Behind the normals, and with a `count` of two ahead of them. `volumes` are the leaves'."""
    if not len(rule.points):
        return ()
    space, axes = volume.space, len(region.names)
    points = region.sides(rule.points, rule.normals)[:count]
    cells = list(map(space.cells.locate, points, (rule.inner, rule.outer)))
    each = (1, space.degree + 2, (space.degree + 1) ** 2)[axes - 1]
    rows, real = grouped(cells[0] * len(volumes) + cells[-1], each)
    weights, normals = rule.weights[rows] * real, rule.normals[rows]
    symbols = {normal_along(name): normals[..., n] for n, name in enumerate(region.names)}
    if count == 1:
        selects = region.selector(rule.points, rule.normals)
        chosen = [*map(selects, form.boundary.pieces), np.ones(len(rule.points), bool)]
        symbols[PIECE] = np.argmax(chosen, axis=0)[rows]
        if form.bending.fields and axes == 2:
            symbols[CURVATURE] = _curvature(region, rule)[rows]
    sides = []
    for cell, own in zip(cells, points, strict=True):
        cell, own = cell[rows[:, 0]], own[rows]
        known: dict = {**volume.symbols, **region.symbols_at(own), **symbols}
        # One over the depth of the cell behind the surface, of which a cut may leave little.
        whole = np.sqrt(((normals / space.widths[cell, None]) ** 2).sum(axis=-1))
        left = (np.bincount(cell, weights.sum(axis=1))[cell] / volumes[cell])[:, None]
        penalty = _PENALTY * space.degree**2 * np.clip(left, whole, _SHALLOWEST * whole)
        where: dict = {"cell": cell, "points": own, "weights": weights}
        # A shear has third derivatives.
        order = 3 if form.bending.fields else 1
        at = dataclasses.replace(volume, **where, symbols=known | {PENALTY: penalty}, order=order)
        sides.append(Side(form, at, normals, penalty, rows, real))
    return tuple(sides)


def _curvature(region: Region, rule: Sides) -> np.ndarray:
    """Of a boundary in a plane, and positive where it is convex."""
    found, step = np.zeros(len(rule.points)), 1e-6 * region.width.min()
    for number in np.unique(rule.curves[rule.curves >= 0]):
        curve, own = region.curves[number], rule.curves == number
        points, normals = rule.points[own], rule.normals[own]
        along = step * normals[:, ::-1] * [-1, 1]
        turn = (curve.gradient(points + along) - curve.gradient(points - along)) * along
        found[own] = turn.sum(axis=1) / (curve.gradient(points) * normals).sum(axis=1) / 2 / step**2
    return found


class BoundaryTerms(NamedTuple):
    """What the conditions' residuals add to the equations, and take from the outward slopes."""

    side: Side
    response: np.ndarray
    to_slope: np.ndarray

    def residual(self, time: Time, state: np.ndarray | None) -> np.ndarray:
        stated = self.side.form.boundary
        values, count = (
            self.side.values(stated.fluxes + stated.gaps, time, state),
            len(stated.fluxes),
        )
        loads = np.einsum("gpiac,...gpc->...gpia", self.response, values[..., count:])
        loads[..., 0] += values[..., :count]
        return self.side.tested(loads)

    def slope_errors(self, time: Time, state: np.ndarray) -> np.ndarray:
        """What to take from each outward slope (..., points, fields), for a conserved flux."""
        side, form = self.side, self.side.form
        gaps = side.values(form.boundary.gaps, time, state)
        found = np.einsum("gpfc,...gpc->...gpf", self.to_slope, gaps)[..., side.real, :]
        diffusing = [field in form.diffusing for field in range(len(form.sources))]
        return found[..., np.argsort(side.rows[side.real]), :] * diffusing


def on_boundary(side: Side, time: float, state: np.ndarray) -> tuple[BoundaryTerms, list[Block]]:
    form, stated = side.form, side.form.boundary
    groups = stated.fluxes, stated.gaps, form.sources, form.flux_parts
    of_flux, of_gaps, of_sources, of_parts = side.slopes(time, state, *groups)
    stiffness = side.outward(of_flux)
    carried = side.outward(of_sources) + of_flux[..., 0, :, 0]
    to_slope, to_value = _shortfalls(side, of_gaps)
    if form.carried:
        carried = _upwind(form, carried, of_sources[..., 1, :, 0], to_value)
    # Where the flow outruns diffusion, the flow's own stiffness must hold a value.
    own = (..., list(form.diffusing), list(form.diffusing))
    flow, diffusion = carried[own], stiffness[own]
    rate = np.abs(np.divide(flow, diffusion, out=np.zeros_like(flow), where=diffusion != 0))
    to_slope = to_slope + (side.penalty + rate.max(-1, initial=0))[..., None, None] * to_value
    # A field or an equation of first order takes a given value as the flow through the side.
    first_order = ~(stiffness.any(axis=-1, keepdims=True) & stiffness.any(axis=-2, keepdims=True))
    on_value = -stiffness @ to_slope - (carried * first_order) @ to_value
    on_slopes = side.lifted(of_parts) @ to_value[:, :, None]
    response = np.concatenate([on_value[..., None, :], on_slopes], axis=-2)
    factors = np.einsum("gpiac,gpckjb->gpiakjb", response, of_gaps)
    factors[:, :, :, 0] += of_flux
    return BoundaryTerms(side, response, to_slope), list(side.blocks(factors, side))


def _upwind(
    form: WeakForm, carried: np.ndarray, inertia: np.ndarray, to_value: np.ndarray
) -> np.ndarray:
    """Rusanov's flux, so that given values act on the waves that come in, and on no others.

    Where all of those fields are given, that is the state outside; else it is a mirror's.
    """
    flat = (-1, *carried.shape[2:])
    fastest = speeds(inertia.reshape(flat), carried.reshape(flat), form)
    fields = np.isin(range(carried.shape[-1]), form.carried)
    given = to_value[:, :, fields].any(axis=-2, keepdims=True).sum(axis=-1, keepdims=True)
    waves = carried - fastest.reshape(*carried.shape[:2], 1, 1) * inertia
    return np.where(fields, waves * np.where(given < fields.sum(), 1, 0.5), carried)


def _shortfalls(side: Side, of_gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Takes the conditions' residuals to the errors of the outward slopes and of the values."""
    stated, piece = side.form.boundary, side.at.symbols[PIECE]
    by_slope = side.outward(of_gaps)
    is_flux = by_slope.any(axis=-1, keepdims=True)
    rows = np.where(is_flux, by_slope, of_gaps[..., 0, :, 0])
    # The fields' units must not decide whether two conditions look alike.
    shares = np.abs(rows) / (np.abs(rows).max(axis=-1, keepdims=True) + 1e-300)
    units = np.zeros((len(stated.pieces) + 1, rows.shape[-1]))
    np.maximum.at(units, piece, shares.max(axis=2, initial=0))
    units = np.where(units > 0, units, 1)[piece][:, :, None]
    rows = rows / units
    lengths = np.sqrt((rows**2).sum(axis=-1, keepdims=True)) + 1e-300
    rows, count = rows / lengths, len(stated.gaps)
    absent = np.arange(count) >= np.array([*map(len, stated.terms), 0])[piece, None]
    gram = rows @ rows.swapaxes(-1, -2) + absent[..., None] * np.eye(count)
    held = by_slope[..., list(side.form.diffusing)].any(axis=-1, keepdims=True)
    if np.isfinite(gram).all():
        wrong = (np.linalg.det(gram) < 1e-24) | np.any(is_flux & ~held, axis=(-1, -2))
        if wrong.any():
            raise NoWeakForm(
                f"condition {stated.terms[piece[wrong][0]][0].label}: each condition there must "
                "give the value or the outward flux of a field of its own. A field cannot be "
                "given both."
            )
    inverse = (np.linalg.solve(gram, rows) / lengths / units).swapaxes(-1, -2)
    is_flux = np.swapaxes(is_flux, -1, -2)
    return inverse * is_flux, inverse * ~is_flux


class InterfaceTerms(NamedTuple):
    """Where materials meet, the fields and the fluxes are continuous. Each side has an entry."""

    sides: tuple[Side, ...]
    shares: list[np.ndarray]
    responses: list[np.ndarray]

    def residual(self, time: Time, state: np.ndarray | None) -> np.ndarray:
        form = self.sides[0].form
        one, other = (
            side.values(form.normal_fluxes + form.values, time, state) for side in self.sides
        )
        count = len(form.sources)
        flux = (
            self.shares[0][..., 0] * one[..., :count] + self.shares[1][..., 0] * other[..., :count]
        )
        vectors = []
        for side, sign, response in zip(self.sides, (1, -1), self.responses, strict=True):
            loads = np.einsum("gpiaf,...gpf->...gpia", response, (one - other)[..., count:])
            loads[..., 0] += sign * flux
            vectors.append(side.tested(loads))
        return functools.reduce(np.add, vectors)


def on_interfaces(
    sides: tuple[Side, ...], time: float, state: np.ndarray
) -> tuple[InterfaceTerms, list[Block]]:
    form = sides[0].form
    groups = form.normal_fluxes, form.sources, form.flux_parts
    of_fluxes, of_sources, of_parts = zip(
        *(side.slopes(time, state, *groups) for side in sides), strict=True
    )
    stiffness = [
        side.outward(of_flux) * side.penalty[..., None, None]
        for side, of_flux in zip(sides, of_fluxes, strict=True)
    ]
    # The softer side gives the flux, so that no contrast spoils it.
    sizes = [np.abs(np.diagonal(one, 0, -1, -2))[..., None] + 1e-150 for one in stiffness]
    shares = [size / sum(sizes) for size in sizes[::-1]]
    held = sum(map(np.multiply, shares, stiffness))
    responses = []
    blocks: list[Block] = []
    for n, (side, sign, share) in enumerate(zip(sides, (1, -1), shares, strict=True)):
        on_value = -sign * held - (1 - share) * side.outward(of_sources[n])
        on_slopes = share[..., None] * side.lifted(of_parts[n])
        responses.append(np.concatenate([on_value[..., None, :], on_slopes], axis=-2))
        for other, turn, part, of_flux in zip(sides, (1, -1), shares, of_fluxes, strict=True):
            factors = np.zeros((*responses[-1].shape[:4], *of_flux.shape[3:]))
            factors[:, :, :, 0] = sign * part[..., None, None] * of_flux
            factors[..., 0, :, 0] += turn * responses[-1]
            blocks += side.blocks(factors, other)
    return InterfaceTerms(sides, shares, responses), blocks
