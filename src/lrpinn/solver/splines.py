"""B-splines on the cells that a region reaches, and fields that are made of them.

Each material has its own splines, and a spline whose support falls into separate parts of the
region is a different one in each. So a field may kink at an interface and differ across a gap.
Each depth of the mesh has its own too, which `hierarchy` ties together.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy  # Loads `sparse` on first use: a network's own answer needs none of it.

from lrpinn.expressions.expression import Orders
from lrpinn.geometry.cells import Cells, components
from lrpinn.geometry.mesh import Mesh
from lrpinn.geometry.region import Region
from lrpinn.geometry.splines import knot_windows, spline_polynomials

# A step in time is the cubic through its start and Radau's three points.
STEP_NODES = np.array([0, 0.4 - math.sqrt(0.06), 0.4 + math.sqrt(0.06), 1])
STEP_CUBICS = np.linalg.inv(np.vander(STEP_NODES, increasing=True))
# Start a packed `CutSpline`, where a packed `Spline` has its degree. The first has no depths.
_ON_A_GRID, ON_A_MESH = -1.0, -3.0
_POINTS_AT_ONCE = 2**15


def powers(places: np.ndarray, degree: int, order: int) -> np.ndarray:
    """A derivative of 1, s, s², ... along a new last axis."""
    result, power = np.zeros((*np.shape(places), degree + 1)), 1.0
    for exponent in range(order, degree + 1):
        result[..., exponent] = math.perm(exponent, order) * power
        power = power * places
    return result


def step_weights(shares: np.ndarray, order: int = 0) -> np.ndarray:
    """The weights of a step's four nodes at shares of it; for a derivative, per step."""
    return powers(shares, 3, order) @ STEP_CUBICS


def at_times(steps: np.ndarray, times: np.ndarray, order: int) -> "scipy.sparse.csr_array":
    """Takes values at the nodes of some steps to a derivative at other times."""
    sign = np.sign(steps[-1] - steps[0])
    step = np.searchsorted(sign * steps[1:-1], sign * times)
    length = np.diff(steps)[step]
    weights = step_weights((times - steps[step]) / length, order) / length[:, None] ** order
    layout = (3 * step[:, None] + np.arange(4)).ravel(), np.arange(len(times) + 1) * 4
    return scipy.sparse.csr_array((weights.ravel(), *layout), (len(times), 3 * len(steps) - 2))


@dataclasses.dataclass(frozen=True, eq=False)
class Space:
    """Splines are numbered so that the first `size` are those that reach a leaf.

    Attributes:
        numbers: The splines that reach each cell, the last axis varying fastest.
        intervals: For each cell and axis, its row in `knots[axis]` and `polynomials[axis]`.
    """

    cells: Cells
    degree: int
    numbers: np.ndarray
    size: int
    intervals: np.ndarray
    knots: list[np.ndarray]
    polynomials: list[np.ndarray]
    low: np.ndarray
    widths: np.ndarray

    @classmethod
    def on(cls, cells: Cells, degree: int, periodic: np.ndarray) -> "Space":
        mesh, count, axes = cells.mesh, len(cells.places), len(periodic)
        intervals, knots = mesh.index[cells.places], []
        for axis, wraps in enumerate(periodic):
            windows = [knot_windows(grid[axis], degree, wraps) for grid in mesh.grids]
            intervals[:, axis] += np.cumsum([0, *map(len, windows)])[mesh.depth[cells.places]]
            knots.append(np.concatenate(windows))
        each = (degree + 1) ** axes
        slots, links = np.arange(each).reshape([degree + 1] * axes), [np.zeros((2, 0), int)]
        for axis, following in enumerate(cells.following.T):
            joined = np.flatnonzero(following >= 0)
            one = joined[:, None] * each + slots.take(range(1, degree + 1), axis).ravel()
            other = following[joined, None] * each + slots.take(range(degree), axis).ravel()
            links.append(np.stack([one.ravel(), other.ravel()]))
        numbers = components(count * each, *np.hstack(links)).reshape(count, each)
        size, low = int(numbers[: cells.leaves].max()) + 1, mesh.low[cells.places]
        polynomials = [spline_polynomials(one, degree) for one in knots]
        widths = mesh.high[cells.places] - low
        return cls(cells, degree, numbers, size, intervals, knots, polynomials, low, widths)

    def basis(self, cell: np.ndarray, points: np.ndarray, wanted: Sequence[Orders]) -> np.ndarray:
        """Maps points (groups, each, axes), each group in a cell, to (groups, n, wanted, each)."""
        (groups, each, axes), count = points.shape, self.degree + 1
        product = np.ones((groups, 1, len(wanted) * each))
        for axis in range(axes):
            width = self.widths[cell, axis, None]
            monomials = np.ones((groups, count, each))
            monomials[:, 1] = (points[..., axis] - self.low[cell, axis, None]) / width
            for power in range(2, count):
                monomials[:, power] = monomials[:, power - 1] * monomials[:, 1]
            own = self.polynomials[axis][self.intervals[cell, axis]]
            along, orders = np.empty((groups, count, len(wanted), each)), [o[axis] for o in wanted]
            for order in set(orders):
                factors = np.array([math.perm(power, order) for power in range(order, count)])
                slopes = own[..., order:] * (factors / width**order)[:, None] if order else own
                rows = [n for n, one in enumerate(orders) if one == order]
                along[:, :, rows] = (slopes @ monomials[:, : len(factors)])[:, :, None]
            along = along.reshape(groups, 1, count, len(wanted) * each)
            product = along if not axis else product[:, :, None] * along
            product = product.reshape(groups, count ** (axis + 1), len(wanted) * each)
        return product.reshape(groups, count**axes, len(wanted), each)

    def values(self, cell: np.ndarray, points: np.ndarray, orders: Orders) -> np.ndarray:
        """As `basis` for points that each have a cell of their own, as (points, n)."""
        product = np.ones((1, len(points)))
        for axis, order in enumerate(orders):
            width = self.widths[cell, axis]
            share = (points[:, axis] - self.low[cell, axis]) / width
            own = self.polynomials[axis].T.take(self.intervals[cell, axis], axis=2)
            along = np.zeros(own.shape[1:])
            for power in range(self.degree, order - 1, -1):
                along = along * share + (
                    math.perm(power, order) * own[power] if order else own[power]
                )
            along = along / width**order if order else along
            product = (product[:, None] * along).reshape(len(product) * len(along), len(points))
        return product.T

    def matrix(
        self, cell: np.ndarray, points: np.ndarray, orders: Orders
    ) -> "scipy.sparse.csr_array":
        """Takes coefficients to a derivative at points in these cells."""
        layout = self.numbers[cell].ravel(), np.arange(len(points) + 1) * self.numbers.shape[1]
        values = self.values(cell, points, orders).ravel()
        return scipy.sparse.csr_array((values, *layout), shape=(len(points), self.size))


@dataclasses.dataclass(frozen=True, eq=False)
class CutSpline:
    """One μ's fields. `orders` and points count all of the problem's coordinates, time included.

    Attributes:
        steps: The ends of the steps in time, in the order of marching. Empty if steady.
        coefficients: Of shape (nodes in time, splines, fields).
    """

    region: Region
    space: Space
    steps: np.ndarray
    coefficients: np.ndarray

    def on(
        self, points: np.ndarray, times: np.ndarray, wanted: Sequence[tuple[int, Orders]]
    ) -> list[np.ndarray]:
        """Derivatives of fields at every time and every point of space, each as (times, points)."""
        found = [np.empty((len(times), len(points))) for _ in wanted]
        parted = [(field, *self._parted(orders)) for field, orders in wanted]
        states = {
            (field, rate): self.coefficients[..., field].T
            if not len(self.steps)
            else (at_times(self.steps, times, rate) @ self.coefficients[..., field]).T
            for field, _, rate in parted
        }
        for rows, cell in self._located(points):
            matrix = functools.cache(functools.partial(self.space.matrix, cell, points[rows]))
            for values, (field, orders, rate) in zip(found, parted, strict=True):
                values[:, rows] = (matrix(orders) @ states[field, rate]).T
        return found

    def at(self, points: np.ndarray, orders: Orders) -> np.ndarray:
        """A derivative of every field, as (points, fields)."""
        domain, (in_space, in_time) = self.region.domain, self._parted(orders)
        found = np.empty((len(points), self.coefficients.shape[2]))
        places = points[:, list(domain.space)]
        if domain.reach:  # A finer level reaches further.
            places = places.clip(self.region.low, self.region.high)
        for rows, cell in self._located(places):
            if domain.time is None:
                found[rows] = self.space.matrix(cell, places[rows], in_space) @ self.coefficients[0]
                continue
            nodes = at_times(self.steps, points[rows, domain.time], in_time)
            node, weights = (part.reshape(len(cell), -1) for part in (nodes.indices, nodes.data))
            near = self.coefficients[node[:, :, None], self.space.numbers[cell, None]]
            values = self.space.values(cell, places[rows], in_space)
            found[rows] = np.einsum("pn,ps,pnsf->pf", weights, values, near)
        return found

    def _located(self, points: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        for first in range(0, len(points), _POINTS_AT_ONCE):
            some = points[rows := slice(first, first + _POINTS_AT_ONCE)]
            materials = np.zeros(len(some), int)
            if self.region.domain.materials:
                materials = self.region.material(some)
            yield rows, self.space.cells.locate(some, materials)

    def _parted(self, orders: Orders) -> tuple[Orders, int]:
        domain = self.region.domain
        in_space = tuple(orders[axis] for axis in domain.space)
        return in_space, sum(orders) - sum(in_space)

    def pack(self) -> np.ndarray:
        """In one row: the mark, the degree, the number of fields, and then counted parts."""
        cells = self.space.cells
        parts = [*cells.mesh.grid, cells.mesh.marks, cells.materials, cells.places, cells.following]
        counted = [np.append(part.size, part) for part in (*parts, self.steps, self.coefficients)]
        head = [ON_A_MESH, self.space.degree, self.coefficients.shape[2]]
        return np.concatenate([head, *counted])

    @staticmethod
    def is_packed(packed: np.ndarray) -> bool:
        return len(packed) > 0 and packed[0] in (_ON_A_GRID, ON_A_MESH)

    @classmethod
    def unpack(cls, packed: np.ndarray, region: Region) -> "CutSpline":
        (mark, degree, fields), rest, parts = packed[:3].astype(int).tolist(), packed[3:], []
        while len(rest):
            parts.append(rest[1 : 1 + int(rest[0])])
            rest = rest[1 + int(rest[0]) :]
        axes, (steps, coefficients) = len(region.names), parts[-2:]
        grid, (*marks, materials, places, following) = (
            parts[:axes],
            [part.astype(np.int64) for part in parts[axes:-2]],
        )
        if mark == _ON_A_GRID:
            strides = np.cumprod([1, *(len(edges) - 1 for edges in grid[::-1])])[-2::-1]
            places = places.reshape(len(materials), axes) @ strides
        links = following.reshape(len(materials), axes), np.zeros((0, 4), int)
        space = Space.on(
            Cells(Mesh.of(grid, *marks), materials, places, *links), degree, region.periodic
        )
        return cls(region, space, steps, coefficients.reshape(-1, space.size, fields))
