"""B-splines on the cells that a region reaches, and fields that are made of them.

Each material has its own splines, and a spline whose support falls into separate parts of the
region is a different one in each. So a field may kink at an interface and differ across a gap.
"""

import dataclasses
import functools
import math

import numpy as np
import scipy  # Loads `sparse` on first use: a network's own answer needs none of it.

from lrpinn.geometry.cells import Cells, components
from lrpinn.geometry.region import Region
from lrpinn.network.jets import Orders

# A step in time is the cubic through its start and Radau's three points.
STEP_NODES = np.array([0, 0.4 - math.sqrt(0.06), 0.4 + math.sqrt(0.06), 1])
_STEP_CUBICS = np.linalg.inv(np.vander(STEP_NODES, increasing=True))
# Starts a packed `CutSpline`, where a packed `Spline` has its degree.
_MARK = -1.0


def powers(places: np.ndarray, degree: int, order: int) -> np.ndarray:
    """A derivative of 1, s, s², ... along a new last axis."""
    result, power = np.zeros((*np.shape(places), degree + 1)), 1.0
    for exponent in range(order, degree + 1):
        result[..., exponent] = math.perm(exponent, order) * power
        power = power * places
    return result


def step_weights(shares: np.ndarray, order: int = 0) -> np.ndarray:
    """The weights of a step's four nodes at shares of it; for a derivative, per step."""
    return powers(shares, 3, order) @ _STEP_CUBICS


def _polynomials(edges: np.ndarray, degree: int, periodic: bool) -> np.ndarray:
    """Cox and de Boor's recursion, as (cells, splines, powers of the share of the cell)."""
    widths = np.diff(edges)
    padded = np.pad(widths, degree, "wrap" if periodic else "constant")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * degree + 1)
    # Counted outwards from each cell, so that a tiny cell keeps its digits.
    before, after = windows[:, :degree][:, ::-1].cumsum(1), windows[:, degree:].cumsum(1)
    knots = np.hstack([-before[:, ::-1], np.zeros((len(widths), 1)), after]) / widths[:, None]
    splines = np.zeros((len(widths), 1, degree + 1))
    splines[..., 0] = 1
    for level in range(1, degree + 1):
        low, high = (knots[:, n : n + level, None] for n in (degree - level + 1, degree + 1))
        rising = (np.roll(splines, 1, axis=2) - low * splines) / (high - low)
        splines = np.pad(splines - rising, [(0, 0), (0, 1), (0, 0)])
        splines[:, 1:] += rising
    return splines


class Space:
    """`numbers[cell]` are the splines that reach a cell, the last axis varying fastest."""

    def __init__(self, cells: Cells, degree: int, periodic: np.ndarray):
        self.cells, self.degree, self.periodic = cells, degree, periodic
        self.low, high = cells.corners()
        self.widths = high - self.low
        self.polynomials = [
            _polynomials(edges, degree, wraps)
            for edges, wraps in zip(cells.grid, periodic, strict=True)
        ]
        each = (degree + 1) ** len(cells.grid)
        slots = np.arange(len(cells) * each).reshape(len(cells), *[degree + 1] * len(cells.grid))
        links = [np.zeros((2, 0), int)]
        for axis, following in enumerate(cells.following.T):
            joined = np.flatnonzero(following >= 0)
            one = np.delete(slots[joined], 0, axis + 1)
            other = np.delete(slots[following[joined]], -1, axis + 1)
            links.append(np.stack([one.ravel(), other.ravel()]))
        self.numbers = components(slots.size, *np.hstack(links)).reshape(len(cells), each)
        self.size = int(self.numbers.max()) + 1

    def basis(self, cell: np.ndarray, points: np.ndarray, wanted: list[Orders]) -> np.ndarray:
        """Maps points (groups, each, axes), each group in a cell, to (groups, wanted, each, n)."""

        @functools.cache
        def along(axis: int, order: int) -> np.ndarray:
            width = self.widths[cell, axis, None]
            share = (points[..., axis] - self.low[cell, axis, None]) / width
            own = self.polynomials[axis][self.cells.index[cell, axis]] / width[..., None] ** order
            return powers(share, self.degree, order) @ own.swapaxes(1, 2)

        groups, each = points.shape[:2]
        result = np.empty((groups, len(wanted), each, self.numbers.shape[1]))
        for row, orders in enumerate(wanted):
            product = np.ones((groups, each, 1))
            for axis, order in enumerate(orders):
                product = np.einsum("gpa,gpb->gpab", product, along(axis, order))
                product = product.reshape(groups, each, (self.degree + 1) ** (axis + 1))
            result[:, row] = product
        return result

    def matrix(
        self, region: Region, points: np.ndarray, orders: Orders
    ) -> "scipy.sparse.csr_array":
        """Takes coefficients to a derivative at points inside the region."""
        cell = self.cells.locate(points, region.material(points))
        values, each = self.basis(cell, points[:, None], [orders]), self.numbers.shape[1]
        layout = self.numbers[cell].ravel(), np.arange(len(points) + 1) * each
        return scipy.sparse.csr_array((values.ravel(), *layout), shape=(len(points), self.size))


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

    def at_times(self, times: np.ndarray, order: int = 0) -> "scipy.sparse.csr_array":
        """Takes values at the nodes in time to a derivative at other times."""
        if not len(self.steps):
            return scipy.sparse.csr_array(np.ones((len(times), 1)))
        sign = np.sign(self.steps[-1] - self.steps[0])
        step = np.searchsorted(sign * self.steps[1:-1], sign * times)
        length = np.diff(self.steps)[step]
        weights = (
            step_weights((times - self.steps[step]) / length, order) / length[:, None] ** order
        )
        layout = (3 * step[:, None] + np.arange(4)).ravel(), np.arange(len(times) + 1) * 4
        return scipy.sparse.csr_array(
            (weights.ravel(), *layout), (len(times), len(self.coefficients))
        )

    def on(self, points: np.ndarray, times: np.ndarray, field: int, orders: Orders) -> np.ndarray:
        """At every time and every point of space, as (times, points)."""
        in_space, in_time = self._parted(orders)
        states = self.at_times(times, in_time) @ self.coefficients[..., field]
        return (self.space.matrix(self.region, points, in_space) @ states.T).T

    def at(self, points: np.ndarray, orders: Orders) -> np.ndarray:
        """A derivative of every field, as (points, fields)."""
        domain, (in_space, in_time) = self.region.domain, self._parted(orders)
        rows = self.space.matrix(self.region, points[:, list(domain.space)], in_space)
        if domain.time is None:
            return rows @ self.coefficients[0]
        nodes = self.at_times(points[:, domain.time], in_time)
        node, spline = (part.indices.reshape(len(points), -1) for part in (nodes, rows))
        weights = nodes.data.reshape(node.shape), rows.data.reshape(spline.shape)
        near = self.coefficients[node[:, :, None], spline[:, None]]
        return np.einsum("pn,ps,pnsf->pf", *weights, near)

    def _parted(self, orders: Orders) -> tuple[Orders, int]:
        domain = self.region.domain
        in_space = tuple(orders[axis] for axis in domain.space)
        return in_space, sum(orders) - sum(in_space)

    def pack(self) -> np.ndarray:
        """In one row: the mark, the degree, the number of fields, and then counted parts."""
        cells = self.space.cells
        parts = [*cells.grid, cells.materials, cells.index, cells.following, self.steps]
        counted = [np.append(part.size, part) for part in (*parts, self.coefficients)]
        return np.concatenate([[_MARK, self.space.degree, self.coefficients.shape[2]], *counted])

    @staticmethod
    def is_packed(packed: np.ndarray) -> bool:
        return len(packed) > 0 and packed[0] == _MARK

    @classmethod
    def unpack(cls, packed: np.ndarray, region: Region) -> "CutSpline":
        (_, degree, fields), rest, parts = packed[:3].astype(int), packed[3:], []
        while len(rest):
            parts.append(rest[1 : 1 + int(rest[0])])
            rest = rest[1 + int(rest[0]) :]
        *grid, materials, index, following, steps, coefficients = parts
        tables = (
            part.astype(int).reshape(len(materials), len(grid)) for part in (index, following)
        )
        space = Space(Cells(grid, materials.astype(np.int64), *tables), degree, region.periodic)
        return cls(region, space, steps, coefficients.reshape(-1, space.size, fields))
