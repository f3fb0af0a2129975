"""What boundaries and interfaces add to the weak form, by Nitsche's method.

No condition is recognised by its look. Linearised, the conditions say how far each field's value
or outward slope is from what it should be, and the flux is corrected by that much.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lrpinn.estimate.weak import jumps
from lrpinn.estimate.weak.integrals import Sampled, Slot, Time, grouped, slot_of
from lrpinn.expressions.expression import ZERO, Expression
from lrpinn.family.cut_splines import Space
from lrpinn.geometry.domain import normal_along
from lrpinn.geometry.quadrature import Sides
from lrpinn.geometry.region import Region
from lrpinn.physics.localised import NoWeakForm
from lrpinn.physics.weak_form import WeakForm, slopes_of
from lrpinn.problem.terms import Term

# Times the degree squared, over the cell's size: the stiffness that holds a given value.
_PENALTY = 4.0
# Below this many times thinner than its cell, a sliver leans on its neighbours instead.
_SHALLOWEST = 100.0


class Setting(NamedTuple):
    """`volumes` are what the region fills of each cell; `rates` is the length of a state."""

    form: WeakForm
    region: Region
    space: Space
    volumes: np.ndarray
    rates: int


class _Side:
    """The fields on one side of a surface. Arrays start with the axes (groups, each)."""

    def __init__(self, setting: Setting, at: Sampled, normals: np.ndarray):
        form, region, _, volumes, rates = setting
        self.form, self.at, self.normals = form, at, normals
        self.count, self.rates = len(form.sources), rates
        symbols = [normal_along(name) for name in region.names]
        at.symbols |= dict(zip(symbols, np.moveaxis(normals, -1, 0), strict=True))
        self.fluxes = [sum(map(Expression.__mul__, flux, symbols), ZERO) for flux in form.fluxes]
        widths = at.space.widths[at.cell, None]
        # One over the depth of the cell behind the surface, of which a cut may leave little.
        whole = np.linalg.norm(normals / widths, axis=-1)
        left = (np.bincount(at.cell, at.weights.sum(axis=1))[at.cell] / volumes[at.cell])[:, None]
        self.penalty = _PENALTY * at.space.degree**2 * np.clip(left, whole, _SHALLOWEST * whole)

    def values(
        self, expressions: Sequence[Expression], time: Time, state: np.ndarray | None
    ) -> np.ndarray:
        result = np.empty((*np.shape(time), *self.at.weights.shape, len(expressions)))
        for column, value in enumerate(self.at.evaluate(expressions, time, state)):
            result[..., column] = value
        return result

    def slopes(
        self, expressions: Sequence[Expression], time: float, state: np.ndarray
    ) -> np.ndarray:
        """Of shape (..., expressions, rates, fields, value and slopes)."""
        shape = len(expressions), self.rates, self.count, 1 + self.normals.shape[-1]
        result = np.zeros((*self.at.weights.shape, *shape))
        pairs = [(n, d, s) for n, one in enumerate(expressions) for d, s in slopes_of(one).items()]
        found = self.at.evaluate([slope for *_, slope in pairs], time, state)
        for (row, derivative, _), value in zip(pairs, found, strict=True):
            field, slope, rate = slot_of(self.form.problem, derivative)
            result[..., row, rate, field, slope] = value
        return result

    def outward(self, slopes: np.ndarray) -> np.ndarray:
        """The response to each field's outward slope, as (..., expressions, fields)."""
        return np.einsum("gpefa,gpa->gpef", slopes[..., 0, :, 1:], self.normals)

    def lifted(self, time: float, state: np.ndarray) -> np.ndarray:
        """That response of each part of each flux, as (..., equations, axes, fields)."""
        parts = [part for flux in self.form.fluxes for part in flux]
        found = self.outward(self.slopes(parts, time, state))
        return found.reshape(*found.shape[:2], self.count, -1, self.count)

    def matrices(self, factors: np.ndarray, other: "_Side") -> list[sparse.csr_array]:
        """`factors` has the axes (..., equations, slopes, rates, fields, slopes)."""
        used = np.argwhere((factors != 0).any(axis=(0, 1))).tolist()
        slots = {
            (Slot(i, a), Slot(j, b, k)): factors[:, :, i, a, k, j, b] for i, a, k, j, b in used
        }
        return self.at.matrices(slots, (self.rates, self.count), other.at)


def _sides(setting: Setting, rule: Sides, count: int) -> tuple[list[_Side], np.ndarray, np.ndarray]:
    form, region, space, *_ = setting
    points = region.sides(rule.points, rule.normals)[:count]
    cells = list(map(space.cells.locate, points, (rule.inner, rule.outer)))
    rows, real = grouped(
        cells[0] * len(space.cells) + cells[-1], (space.degree + 1) ** max(len(region.names) - 1, 0)
    )
    sides = []
    for cell, own in zip(cells, points, strict=True):
        at = Sampled(
            form.problem, region, space, cell[rows[:, 0]], own[rows], rule.weights[rows] * real
        )
        sides.append(_Side(setting, at, rule.normals[rows]))
    return sides, rows, real


class Boundary:
    """One piece of the boundary with its conditions, of which there may be none."""

    def __init__(
        self,
        setting: Setting,
        rule: Sides,
        terms: Sequence[Term],
    ):
        (self.side,), self._rows, self._real = _sides(setting, rule, 1)
        surplus = setting.form.surplus
        self.terms = [term for term in terms if term not in surplus]
        self._gaps = [term.residual for term in self.terms]
        if setting.form.closed:
            self.side.fluxes = [ZERO] * self.side.count
        for term in set(terms) & surplus.keys():
            self.side.fluxes[surplus[term]] = term.residual

    def linearise(self, time: float, state: np.ndarray) -> list[sparse.csr_array]:
        side, form = self.side, self.side.form
        of_flux, of_gaps = (side.slopes(one, time, state) for one in (side.fluxes, self._gaps))
        stiffness = side.outward(of_flux)
        of_sources = side.slopes(form.sources, time, state)
        carried = side.outward(of_sources) + of_flux[..., 0, :, 0]
        to_slope, to_value = self._shortfalls(of_gaps)
        if form.carried:
            carried = self._upwind(carried, of_sources[..., 1, :, 0], to_value)
        # Where the flow outruns diffusion, the flow's own stiffness must hold a value.
        own = [form.equation_of[field] for field in form.diffusing], list(form.diffusing)
        with np.errstate(all="ignore"):
            rate = np.nan_to_num(np.abs(carried / stiffness)[:, :, *own], posinf=0).max(
                -1, initial=0
            )
        self._to_slope = to_slope + (side.penalty + rate)[..., None, None] * to_value
        # A field or an equation of first order takes a given value as the flow through the side.
        first_order = ~(
            stiffness.any(axis=-1, keepdims=True) & stiffness.any(axis=-2, keepdims=True)
        )
        on_value = -stiffness @ self._to_slope - (carried * first_order) @ to_value
        on_slopes = side.lifted(time, state) @ to_value[:, :, None]
        self._response = np.concatenate([on_value[..., None, :], on_slopes], axis=-2)
        factors = np.einsum("gpiac,gpckjb->gpiakjb", self._response, of_gaps)
        factors[:, :, :, 0] += of_flux
        return side.matrices(factors, side)

    def _upwind(self, carried: np.ndarray, inertia: np.ndarray, to_value: np.ndarray) -> np.ndarray:
        """Rusanov's flux, so that given values act on the waves that come in, and on no others.

        Where all of those fields are given, that is the state outside; else it is a mirror's.
        """
        form, flat = self.side.form, (-1, *carried.shape[2:])
        speeds = jumps.speeds(inertia.reshape(flat), carried.reshape(flat), form)
        fields = np.isin(range(carried.shape[-1]), form.carried)
        given = to_value[:, :, fields].any(axis=-2, keepdims=True).sum(axis=-1, keepdims=True)
        waves = carried - speeds.reshape(*carried.shape[:2], 1, 1) * inertia
        return np.where(fields, waves * np.where(given < fields.sum(), 1, 0.5), carried)

    def _shortfalls(self, of_gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Takes the conditions' residuals to the errors of the outward slopes and of the values."""
        by_slope = self.side.outward(of_gaps)
        is_flux = by_slope.any(axis=-1, keepdims=True)
        rows = np.where(is_flux, by_slope, of_gaps[..., 0, :, 0])
        lengths = np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-300
        gram = (rows / lengths) @ (rows / lengths).swapaxes(-1, -2)
        held = by_slope[..., list(self.side.form.diffusing)].any(axis=-1, keepdims=True)
        if np.isfinite(gram).all() and (
            (np.linalg.det(gram) < 1e-24).any() or (is_flux & ~held).any()
        ):
            raise NoWeakForm(
                f"condition {self.terms[0].label}: each condition there must give the value or the "
                "outward flux of a field of its own. A field cannot be given both."
            )
        inverse = (np.linalg.solve(gram, rows / lengths) / lengths).swapaxes(-1, -2)
        is_flux = np.swapaxes(is_flux, -1, -2)
        return inverse * is_flux, inverse * ~is_flux

    def residual(self, time: Time, state: np.ndarray | None) -> np.ndarray:
        values, count = (
            self.side.values([*self.side.fluxes, *self._gaps], time, state),
            self.side.count,
        )
        loads = np.einsum("gpiac,...gpc->...gpia", self._response, values[..., count:])
        loads[..., 0] += values[..., :count]
        return self.side.at.tested(loads)

    def slope_errors(self, time: float, state: np.ndarray) -> np.ndarray:
        """What to take from each outward slope (points, fields), for a flux that is conserved."""
        gaps = self.side.values(self._gaps, time, state)
        result = np.empty((self._real.sum(), self.side.count))
        result[self._rows[self._real]] = np.einsum("gpfc,gpc->gpf", self._to_slope, gaps)[
            self._real
        ]
        return result * np.isin(range(self.side.count), self.side.form.diffusing)


class Interface:
    """Where materials meet: the fields and the fluxes are continuous."""

    def __init__(
        self,
        setting: Setting,
        rule: Sides,
    ):
        self.sides = _sides(setting, rule, 2)[0]

    def linearise(self, time: float, state: np.ndarray) -> list[sparse.csr_array]:
        of_fluxes = [side.slopes(side.fluxes, time, state) for side in self.sides]
        stiffness = [
            side.outward(of_flux) * side.penalty[..., None, None]
            for side, of_flux in zip(self.sides, of_fluxes, strict=True)
        ]
        # The softer side gives the flux, so that no contrast spoils it.
        sizes = [np.linalg.norm(one, axis=-1, keepdims=True) + 1e-150 for one in stiffness]
        self._shares = [size / sum(sizes) for size in sizes[::-1]]
        held = sum(map(np.multiply, self._shares, stiffness))
        self._responses, total = [], []
        for side, sign, share in zip(self.sides, (1, -1), self._shares, strict=True):
            carried = side.outward(side.slopes(side.form.sources, time, state))
            on_value = -sign * held - (1 - share) * carried
            on_slopes = share[..., None] * side.lifted(time, state)
            self._responses.append(np.concatenate([on_value[..., None, :], on_slopes], axis=-2))
            for other, turn, part, of_flux in zip(
                self.sides, (1, -1), self._shares, of_fluxes, strict=True
            ):
                factors = np.zeros((*self._responses[-1].shape[:4], *of_flux.shape[3:]))
                factors[:, :, :, 0] = sign * part[..., None, None] * of_flux
                factors[..., 0, :, 0] += turn * self._responses[-1]
                total.append(side.matrices(factors, other))
        return [sum(parts[1:], parts[0]) for parts in zip(*total, strict=True)]

    def residual(self, time: Time, state: np.ndarray | None) -> np.ndarray:
        fluxes = (side.values(side.fluxes, time, state) for side in self.sides)
        flux = sum(share[..., 0] * one for share, one in zip(self._shares, fluxes, strict=True))
        jump = np.zeros_like(flux)
        if state is not None:
            jump = np.subtract(
                *(side.at.jets(state[..., 0, :, :])[..., 0, :, :] for side in self.sides)
            )
        vectors = []
        for side, sign, response in zip(self.sides, (1, -1), self._responses, strict=True):
            loads = np.einsum("gpiaf,...gpf->...gpia", response, jump)
            loads[..., 0] += sign * flux
            vectors.append(side.at.tested(loads))
        return vectors[0] + vectors[1]
