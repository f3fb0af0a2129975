"""One μ's equations in the weak form on one grid: their residual and its derivatives."""

import copy
import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from lrpinn.estimate.weak import jumps, shocks
from lrpinn.estimate.weak.banded import Bordered, Factored, band_order, spline_index
from lrpinn.estimate.weak.integrals import Sampled, Slot, Time, grouped, slot_of
from lrpinn.estimate.weak.sides import Boundary, Interface, Setting
from lrpinn.expressions.complex import SUFFIXES
from lrpinn.expressions.expression import ZERO, Expression, fields_in
from lrpinn.family.cut_splines import Space
from lrpinn.geometry.cells import Cells
from lrpinn.geometry.quadrature import Grid, quadrature, taken
from lrpinn.geometry.region import Region
from lrpinn.physics.weak_form import WeakForm, slopes_of

# By the number of axes of space.
DEGREES = (0, 4, 3, 2)
_PIN_STIFFNESS = 1e3


class System:
    """`linearise` fixes the weights of the penalties, so it comes before `residual`."""

    def __init__(self, form: WeakForm, region: Region, grid: Grid):
        self.form, self.region, self.grid = form, region, grid
        degree = DEGREES[len(grid)]
        self.rule = quadrature(region, grid, degree + 1)
        self.space = Space(Cells.of(region, grid, self.rule.volume), degree, region.periodic)
        problem = form.problem
        stated = fields_in(*(term.residual for term in problem.equations + problem.conditions))
        rates = 1 + max(slot_of(problem, d).rate for d in stated)
        self.shape = (rates, self.space.size, len(form.sources))
        self.order, width = band_order(self.space, self.shape[2])
        # The operations of one factorisation, and the numbers that it holds.
        self.cost, self.memory = 2.0 * len(self.order) * width**2, 3.0 * len(self.order) * width
        self.is_number = np.array([0 < len(axes) == len(grid) for axes in form.local.level_along])
        self.has_shocks, self.longest_step = False, np.inf
        self._loads = {Slot(i, 0): source for i, source in enumerate(form.sources)}
        for i, flux in enumerate(form.fluxes):
            self._loads |= {Slot(i, a): -part for a, part in enumerate(flux, 1) if part is not ZERO}

    def _sampled(
        self, points: np.ndarray, weights: np.ndarray, materials: np.ndarray, each: int
    ) -> Sampled:
        cell = self.space.cells.locate(points, materials)
        rows, real = grouped(cell, each)
        where = self.form.problem, self.region, self.space
        return Sampled(*where, cell[rows[:, 0]], points[rows], weights[rows] * real)

    @functools.cached_property
    def volume(self) -> Sampled:
        return self._sampled(*self.rule.volume, self.space.numbers.shape[1])

    @functools.cached_property
    def cell_volumes(self) -> np.ndarray:
        return np.bincount(self.volume.cell, self.volume.weights.sum(axis=1))

    @functools.cached_property
    def shares(self) -> np.ndarray:
        """The share of the region that each spline stands for."""
        masses = self.volume.vector({Slot(0, 0): np.ones(())}, 1)[:, 0]
        return masses / masses.sum()

    @functools.cached_property
    def faces(self) -> list[jumps.Faces]:
        return [jumps.faces_across(self.space, axis) for axis in range(len(self.grid))]

    @property
    def _setting(self) -> Setting:
        return Setting(self.form, self.region, self.space, self.cell_volumes, self.shape[0])

    @functools.cached_property
    def _boundaries(self) -> list[tuple[np.ndarray, Boundary]]:
        problem, rule = self.form.problem, self.rule.boundary
        pieces = dict.fromkeys(t.piece for t in problem.conditions if t.piece and not t.piece.point)
        left, found = np.ones(len(rule.points), bool), []
        for piece in [*pieces, None]:
            own = left & self.region.selects(piece, rule.points, rule.normals) if piece else left
            if own.any():
                terms = [term for term in problem.conditions if piece and term.piece == piece]
                part = taken(rule, own)
                found.append((own, Boundary(self._setting, part, terms)))
            left = left & ~own
        return found

    @functools.cached_property
    def _sides(self) -> list[Boundary | Interface]:
        sides: list[Boundary | Interface] = [boundary for _, boundary in self._boundaries]
        if len(self.rule.interfaces.points):
            sides.append(Interface(self._setting, self.rule.interfaces))
        return sides

    @functools.cached_property
    def _pins(self) -> list[tuple[Sampled, Expression, int]]:
        """Each condition at a point, with the equation that takes up its reaction."""
        problem, pins = self.form.problem, []
        for term in problem.conditions:
            if term.piece and term.piece.point:
                point = self.region.inward(self.region.of_mu(term.piece.point)[None])[0]
                at = self._sampled(point, np.ones(1), self.region.material(point), 1)
                field = slot_of(problem, next(iter(slopes_of(term.residual)))).field
                equation = self.form.surplus.get(term, self.form.equation_of[field])
                pins.append((at, term.residual, equation))
        return pins

    def factors(
        self, at: Sampled, loads: dict[Slot, Expression], time: float, state: np.ndarray
    ) -> dict[tuple[Slot, Slot], np.ndarray]:
        slopes = {
            (test, slot_of(self.form.problem, derivative)): slope
            for test, load in loads.items()
            for derivative, slope in slopes_of(load).items()
        }
        return dict(zip(slopes, at.evaluate(list(slopes.values()), time, state), strict=True))

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        return (
            np.bincount(self.volume.cell, (values * self.volume.weights).sum(1)) / self.cell_volumes
        )

    @functools.cached_property
    def filled(self) -> np.ndarray:
        return self.cell_volumes / self.space.widths.prod(axis=1)

    def linearise(self, time: float, state: np.ndarray) -> list[sparse.csr_array]:
        """Returns the residual's derivative by each derivative in time of the coefficients."""
        shape = self.shape[::2]
        factors = self.factors(self.volume, self._loads, time, state)
        means = {slots: self.cell_means(factor) for slots, factor in factors.items()}
        self._penalties = jumps.penalties(self.form, self.faces, self.filled, means, self.shape)
        if self.form.may_shock:
            viscous, self.longest_step = shocks.viscosity(
                self.form, self.space, self.faces, factors, means, state[0], self.volume.cell
            )
            self.has_shocks = bool(viscous)
            self._penalties = _summed([self._penalties, self.volume.matrices(viscous, shape)])
        sides = [side.linearise(time, state) for side in self._sides]
        matrices = _summed([*sides, self._penalties, self.volume.matrices(factors, shape)])
        self._pin_weights = []
        for at, gap, equation in self._pins:
            factors = self.factors(at, {Slot(equation, 0): gap}, time, state)
            pinned = at.matrices(factors, shape)
            beside = abs(matrices[0].multiply(pinned[0] != 0)).max()
            self._pin_weights.append(_PIN_STIFFNESS * beside / abs(pinned[0]).max() or 1.0)
            matrices = _summed([matrices, [self._pin_weights[-1] * one for one in pinned]])
        return matrices

    def residual(self, time: Time, state: np.ndarray | None) -> np.ndarray:
        """Of shape (..., splines, equations). Without a state, that of fields that are zero."""
        shape = self.shape[2], np.shape(time)
        loads = self.volume.evaluate(list(self._loads.values()), time, state)
        total = self.volume.vector(dict(zip(self._loads, loads, strict=True)), *shape)
        for side in self._sides:
            total += side.residual(time, state)
        for (at, gap, equation), weight in zip(self._pins, self._pin_weights, strict=True):
            (value,) = at.evaluate([gap], time, state)
            total += weight * at.vector({Slot(equation, 0): value}, *shape)
        return total if state is None else total + applied(self._penalties, state)

    def inertia(self, fields: np.ndarray) -> sparse.csr_array:
        """What the fields' rates add to the equations, to diffuse across in unit time."""
        stiffness, factors = self.factors(self.volume, self._loads, 0.0, fields[None]), {}
        for equation, field in itertools.product(range(self.shape[2]), self.form.diffusing):
            parts = (
                stiffness.get((Slot(equation, slope), Slot(field, slope)), 0.0) / width**2
                for slope, width in enumerate(self.region.width, 1)
            )
            factors[Slot(equation, 0), Slot(field, 0)] = np.asarray(sum(parts))
        return self.volume.matrices(factors, self.shape[::2])[0]

    def slope_errors(self, time: float, state: np.ndarray) -> np.ndarray:
        """As `Boundary.slope_errors`, at each point of the rule's boundary."""
        result = np.zeros((len(self.rule.boundary.points), self.shape[2]))
        for own, boundary in self._boundaries:
            result[own] = boundary.slope_errors(time, state)
        return result

    def projected(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The coefficients that come nearest to a function from points to fields."""
        volume, ones = self.volume, {(Slot(0, 0), Slot(0, 0)): np.ones(len(self.filled))}
        values = function(volume.points.reshape(-1, len(self.grid))).T
        loads = {Slot(n, 0): one.reshape(volume.weights.shape) for n, one in enumerate(values)}
        (mass,) = volume.matrices(dict.fromkeys(ones, np.ones(())), (1, 1))
        (penalty,) = jumps.penalties(None, self.faces, self.filled, ones, (1, self.shape[1], 1))
        factored = Factored(mass + penalty, band_order(self.space, 1)[0])
        return np.stack(list(map(factored.solve, volume.vector(loads, len(values)).T)), axis=1)

    def factored(self, matrix: sparse.csr_array) -> Factored:
        return (
            Factored(matrix, self.order)
            if self._spreading is None
            else Bordered(matrix, self._spreading)
        )

    @functools.cached_property
    def _spreading(self) -> sparse.csr_array | None:
        """Takes the true unknowns to coefficients, where some fields are level along some axes."""
        if not any(self.form.local.level_along):
            return None
        index = spline_index(self.space)
        columns: list[np.ndarray] = []
        for field, level in enumerate(self.form.local.level_along):
            varying = [
                n for n, axis in enumerate(self.form.problem.domain.space) if axis not in level
            ]
            own = index[:, varying] if level else np.arange(len(index))[:, None]
            own = np.unique(
                np.column_stack([np.zeros(len(own)), own]), axis=0, return_inverse=True
            )[1]
            columns.append(own + (columns[-1].max() + 1 if field else 0))
        flat = np.stack(columns, axis=1).ravel()
        return sparse.csr_array((np.ones(len(flat)), flat, np.arange(len(flat) + 1)))

    def holding(self, fields: Sequence[int]) -> "System":
        """A copy in which some level fields keep their values, and their equations are left out."""
        other = copy.copy(self)
        if fields and self._spreading is not None:
            held = self._spreading.indices[fields]
            other._spreading = self._spreading[:, np.setdiff1d(self._spreading.indices, held)]
        return other

    def with_integrals(self, time: float, state: np.ndarray) -> np.ndarray:
        """Gives each integral over all space the value that the other fields imply."""
        state = state.copy()
        for field, integrand in self.form.local.integrals:
            (values,) = self.volume.evaluate([integrand], time, state)
            state[0, :, field] = np.sum(values * self.volume.weights)
        return state

    def size_of(self, coefficients: np.ndarray) -> np.ndarray:
        """Nearly each field's root mean square. Leading axes are averaged over."""
        squares = np.abs(coefficients).reshape(-1, *self.shape[1:]) ** 2
        return np.sqrt(self.shares @ squares.mean(axis=0))

    def natural_sizes(self, matrix: sparse.csr_array, sizes: np.ndarray) -> np.ndarray:
        """How large each field would be if it balanced another's part in some equation.

        A field that is zero throughout has no size of its own to be judged by.
        """
        count = self.shape[2]
        if count == 1:
            return sizes
        unit = np.tile(np.eye(count), (self.shape[1], 1))
        parts = np.einsum("s,sij->ij", self.shares, (abs(matrix) @ unit).reshape(-1, count, count))
        with np.errstate(all="ignore"):
            balance = (parts * sizes).max(axis=1, keepdims=True) / parts
        found = np.where(balance > 0, balance, np.inf).min(axis=0)
        found = np.maximum(sizes, np.where(np.isfinite(found), found, 0))
        for name in self.form.stated.complex_fields:
            both = [self.form.problem.fields.index(name + suffix) for suffix in SUFFIXES]
            found[both] = found[both].max()
        return found


def applied(matrices: Sequence[sparse.csr_array], state: np.ndarray) -> np.ndarray:
    columns = state.reshape(-1, len(matrices), matrices[0].shape[1]).transpose(1, 2, 0)
    products = [matrix @ part for matrix, part in zip(matrices, columns, strict=True)]
    return np.sum(products, axis=0).T.reshape(*state.shape[:-3], *state.shape[-2:])


def _summed(parts: Sequence[list[sparse.csr_array]]) -> list[sparse.csr_array]:
    return [sum(same[1:], same[0]) for same in zip(*parts, strict=True)]
