"""One μ's splines and quadrature on one mesh: all that assembly needs, and nothing that changes."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lrpinn.geometry.cells import Cells
from lrpinn.geometry.domain import VOLUME
from lrpinn.geometry.endless import attention, in_window
from lrpinn.geometry.mesh import Mesh
from lrpinn.geometry.region import Region
from lrpinn.geometry.rules import Quadrature, Volume, lattice, taken
from lrpinn.problem.terms import Term
from lrpinn.solver.costs import Costs, costs_of
from lrpinn.solver.ghost_penalty import Faces, faces_across
from lrpinn.solver.hierarchy import Hierarchy, hierarchy_of
from lrpinn.solver.integrals import Sampled, grouped
from lrpinn.solver.linear import Layout, narrowest
from lrpinn.solver.nitsche import Side, sides_of
from lrpinn.solver.source_terms import Spot, spots_of
from lrpinn.solver.splines import Space
from lrpinn.solver.weak_form import Slot, WeakForm

# By the number of axes of space. In more of them, a higher degree costs more than it saves.
_DEGREES = (0, 4, 3, 2)
_JUST_BEYOND = 0.5


def degree_for(form: WeakForm) -> int:
    if form.melts:
        return 2
    return _DEGREES[len(form.problem.domain.space)] + bool(form.bending.fields)


class Pin(NamedTuple):
    """A condition at a point."""

    term: Term
    at: Sampled


@dataclasses.dataclass(frozen=True, eq=False)
class Discretisation:
    """Coefficients are of shape (splines, fields), and `layout` says which are free.

    Attributes:
        rows: The rule's point at each of the volume's, which pads its groups with repeats.
        volumes: What its material fills of each leaf.
        held: Fields that stand for numbers and keep their values. Their equations are left out.
    """

    form: WeakForm
    region: Region
    rule: Quadrature
    space: Space
    hierarchy: Hierarchy
    volume: Sampled
    rows: np.ndarray
    volumes: np.ndarray
    boundary: Side | None
    interfaces: tuple[Side, ...]
    faces: list[Faces]
    pins: tuple[Pin, ...]
    spots: tuple[Spot, ...] = ()
    held: tuple[int, ...] = ()

    @property
    def mesh(self) -> Mesh:
        return self.space.cells.mesh

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of a state."""
        return self.form.rates, self.hierarchy.size, len(self.form.sources)

    @functools.cached_property
    def costs(self) -> Costs:
        return costs_of(self.form, len(self.volumes), self.space.degree)

    @functools.cached_property
    def is_number(self) -> np.ndarray:
        """Which fields are constant along every axis."""
        count = len(self.region.names)
        return np.array([0 < len(axes) == count for axes in self.form.local.constant_along])

    @functools.cached_property
    def filled(self) -> np.ndarray:
        return self.volumes / self.space.widths[: len(self.volumes)].prod(axis=1)

    @functools.cached_property
    def shares(self) -> np.ndarray:
        """The share of the region that each spline stands for."""
        weights, domain = self.attention, self.region.domain
        if domain.time is None:  # A field that grows without end must still be sized by its window.
            weights = attention(domain, self.region.mu, self.volume.points, _JUST_BEYOND)
        masses = self.volume.vector({Slot(0, 0): weights}, 1)[:, 0]
        return masses / masses.sum()

    @functools.cached_property
    def attention(self) -> np.ndarray:
        """How much each point of `volume` counts: fully, unless it is on the way to infinity."""
        return attention(self.region.domain, self.region.mu, self.volume.points)

    @property
    def window(self) -> Volume:
        """The part of the rule on which errors are measured."""
        region, volume = self.region, self.rule.volume
        if not region.domain.reach:
            return volume
        return taken(volume, in_window(region.domain, region.mu, volume.points))

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        if not np.ndim(values):
            return np.full(len(self.volumes), values)
        return np.bincount(self.volume.cell, (values * self.volume.weights).sum(1)) / self.volumes

    def size_of(self, coefficients: np.ndarray) -> np.ndarray:
        """Nearly each field's root mean square. Leading axes are averaged over."""
        squares = np.abs(coefficients).reshape(-1, *self.shape[1:]) ** 2
        return np.sqrt(self.shares @ squares.sum(axis=0) / len(squares))

    @functools.cached_property
    def layout(self) -> Layout:
        return self.layout_for(self.form.local.constant_along)

    def layout_for(self, constant_along: tuple[tuple[int, ...], ...]) -> Layout:
        """For fields that are constant along these axes, of which most have none."""
        free, count, axes = self._free, len(constant_along), self.form.problem.domain.space
        varying = [field for field, own in enumerate(constant_along) if not own]
        splines = np.arange(free.shape[0])
        rows = [splines.repeat(np.diff(free.indptr))[:, None] * count + varying]
        columns = [free.indices[:, None] * len(varying) + np.arange(len(varying))]
        data, fields = [free.data.repeat(len(varying))], np.tile(varying, free.shape[1]).tolist()
        for field, own in enumerate(constant_along):
            if own and field not in self.held:
                places = self._places[:, [n for n, axis in enumerate(axes) if axis not in own]]
                keys = np.zeros((len(splines), 1)) if not places.size else places
                unknown = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
                rows.append(splines * count + field)
                columns.append(len(fields) + unknown)
                data.append(np.ones(len(splines)))
                fields += [field] * (unknown.max() + 1)
        row, column = (
            np.concatenate([part.ravel() for part in one]).astype(np.int32)
            for one in (rows, columns)
        )
        spreading = sparse.csr_array(
            (np.concatenate(data), (row, column)), (len(splines) * count, len(fields))
        )
        # A step in time solves many times with one matrix, which favours elimination.
        iterable = len(axes) == 3 and (
            self.form.problem.domain.time is None or len(fields) > 30_000
        )
        return Layout(spreading, spreading.T.tocsr(), np.array(fields), iterable)

    @functools.cached_property
    def _places(self) -> np.ndarray:
        """Of each spline along each axis, in the order of a narrow band."""
        space, places = self.space, np.zeros((self.hierarchy.size, len(self.region.names)))
        leaves, degree = space.cells.leaves, space.degree
        for axis, slots in enumerate(lattice(places.shape[1], degree + 1).T):
            knots = space.knots[axis]
            middles = np.stack([knots[:, n : n + degree].sum(axis=1) for n in range(degree + 1)], 1)
            shares = (middles / degree - self.region.low[axis]) / self.region.width[axis]
            # A periodic axis is folded, so that its two ends lie side by side.
            shares = np.abs(shares % 1 - 0.5) if self.region.periodic[axis] else shares
            places[space.numbers[:leaves], axis] = shares.round(12)[space.intervals[:leaves, axis]][
                :, slots
            ]
        return places

    @functools.cached_property
    def _free(self) -> sparse.csr_array:
        """Takes one field's free coefficients, in the order of a narrow band, to all."""
        numbers, (_, _, size, spreading, free) = (
            self.space.numbers[: len(self.volumes)],
            self.hierarchy,
        )
        layout = numbers.ravel(), np.arange(len(numbers) + 1) * numbers.shape[1]
        incidence = sparse.csr_array((np.ones(numbers.size), *layout), (len(numbers), size))
        if regular := spreading is None:
            spreading = sparse.eye_array(size, format="csr")
        order = narrowest(
            incidence if regular else incidence @ spreading, self._places[free], regular
        )
        layout = np.argsort(order)[spreading.indices], spreading.indptr
        return sparse.csr_array((spreading.data, *layout), spreading.shape)


def discretised(
    form: WeakForm, region: Region, mesh: Mesh, rule: Quadrature, degree: int
) -> Discretisation:
    """`rule` has one more point a line than the degree."""
    space = Space.on(Cells.of(region, mesh, rule.volume), degree, region.periodic)
    hierarchy = hierarchy_of(space)
    cell = space.cells.at(rule.volume.cells, rule.volume.materials)
    rows, real = grouped(cell, space.numbers.shape[1])
    points, weights = rule.volume.points[rows], rule.volume.weights[rows] * real
    symbols = region.symbols_at(points) | {VOLUME: weights.sum()}
    symbols |= {one: 0.0 for kink in form.kinks for one in (kink.slope, kink.offset)}
    where, order = (cell[rows[:, 0]], points, weights), 2 if form.bending.fields else 1
    volume = Sampled(form.problem, space, hierarchy.size, *where, symbols, order)
    volumes = np.bincount(cell, rule.volume.weights)
    boundary = next(iter(sides_of(form, region, volume, volumes, rule.boundary, 1)), None)
    interfaces = sides_of(form, region, volume, volumes, rule.interfaces, 2)
    faces = [faces_across(space, hierarchy, axis) for axis in range(len(region.names))]
    pins = []
    for term in form.problem.conditions:
        if term.piece and term.piece.point:
            point = region.inward(region.of_mu(term.piece.point)[None])[0]
            own, known = (
                space.cells.locate(point, region.material(point)),
                region.symbols_at(point[None]),
            )
            at = Sampled(
                form.problem,
                space,
                hierarchy.size,
                own,
                point[None],
                np.ones((1, 1)),
                symbols | known,
            )
            pins.append(Pin(term, at))
    sampled = volume, rows, volumes, boundary, interfaces
    special = tuple(pins), tuple(spots_of(form, region, volume, boundary, interfaces))
    return Discretisation(form, region, rule, space, hierarchy, *sampled, faces, *special)
