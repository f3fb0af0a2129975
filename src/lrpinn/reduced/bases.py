"""The shared bases: splines on the reference region, found by an SVD of snapshots."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lrpinn.expressions.expression import Orders
from lrpinn.geometry.region import Region
from lrpinn.solver.splines import Space, at_times

MOST_RANK = 200
# The share of the bases, and of the snapshots, with which a second answer is made to compare.
COARSER = 0.75
_VALUES_AT_ONCE = 2**20


class Norms(NamedTuple):
    """For each field, the bases' mean products and their means, and the least size that it has."""

    products: np.ndarray
    means: np.ndarray
    floors: np.ndarray

    def squares(self, diagonal: Any, xp: ModuleType = np) -> Any:
        return xp.stack(
            [((diagonal @ one) * diagonal).sum(axis=-1) for one in self.products], axis=-1
        )

    def spreads(self, diagonal: Any, xp: ModuleType = np) -> Any:
        """What each field's centred error is divided by: its spread, or its mean if it has none."""
        centred = self._replace(
            products=self.products - self.means[:, :, None] * self.means[:, None]
        )
        spread, mean = (
            xp.sqrt(xp.abs(centred.squares(diagonal, xp))),
            xp.abs(diagonal @ self.means.T),
        )
        return xp.maximum(xp.where(spread > 1e-6 * mean, spread, mean), self.floors)

    def least_spread(self, diagonal: Any, xp: ModuleType = np) -> Any:
        """The least of the spreads, in the units of the diagonal."""
        return (self.spreads(diagonal, xp) / self.units).min(axis=-1)

    @property
    def units(self) -> np.ndarray:
        """Each field's usual size, which is that of its constant basis."""
        count = len(self.means)
        return np.sqrt(np.einsum("fff->f", self.products[:, :count, :count]))

    @property
    def coarser_rank(self) -> int:
        fields, rank = self.means.shape
        return fields + round(COARSER * (rank - fields) + 0.49)

    def first(self, rank: int) -> "Norms":
        return Norms(self.products[:, :rank, :rank], self.means[:, :rank], self.floors)

    def distance(self, one: Any, other: Any, xp: ModuleType = np) -> Any:
        """The centred error of one diagonal, if the other is right."""
        return (xp.sqrt(xp.abs(self.squares(one - other, xp))) / self.spreads(other, xp)).max(
            axis=-1
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Bases:
    """`coefficients` have the shape (nodes in time, splines, fields, rank)."""

    region: Region
    space: Space
    steps: np.ndarray
    coefficients: np.ndarray

    @property
    def rank(self) -> int:
        """The length of a diagonal."""
        return self.coefficients.shape[-1]

    def of_fields(self, fields: Sequence[int]) -> np.ndarray:
        return self.coefficients[:, :, fields]

    def rows(
        self, points: np.ndarray, cells: np.ndarray, orders: Orders
    ) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients that give a derivative at points, and their weights, as (points, n)."""
        domain = self.region.domain
        values = self.space.values(
            cells, points[:, list(domain.space)], tuple(orders[a] for a in domain.space)
        )
        numbers = self.space.numbers[cells]
        if domain.time is None:
            return numbers, values
        nodes = at_times(self.steps, points[:, domain.time], orders[domain.time])
        node, weights = (one.reshape(len(points), 4, 1) for one in (nodes.indices, nodes.data))
        numbers = node.astype(int) * self.coefficients.shape[1] + numbers[:, None]
        return numbers.reshape(len(points), -1), (weights * values[:, None]).reshape(
            len(points), -1
        )

    def at(self, points: np.ndarray, cells: np.ndarray, field: int, orders: Orders) -> np.ndarray:
        """A derivative of one field of each basis, as (points, rank)."""
        from scipy import sparse

        numbers, values = self.rows(points, cells, orders)
        layout = numbers.ravel(), np.arange(len(points) + 1) * numbers.shape[1]
        own = self._by_field[field]
        return sparse.csr_array((values.ravel(), *layout), (len(points), len(own))) @ own

    def combined(
        self,
        diagonals: np.ndarray,
        points: np.ndarray,
        cells: np.ndarray,
        field: int,
        orders: Orders,
    ) -> np.ndarray:
        """The same of each μ's field at its own points (μ, points, coordinates), as (μ, points)."""
        flat, own = (points.reshape(cells.size, -1), cells.ravel()), self._by_field[field]
        if cells.shape[1] * self.space.numbers.shape[1] * 8 < len(own):
            return np.einsum(
                "mpr,mr->mp", self.at(*flat, field, orders).reshape(*cells.shape, -1), diagonals
            )
        numbers, values = self.rows(*flat, orders)
        near = np.take_along_axis(diagonals @ own.T, numbers.reshape(len(cells), -1), axis=1)
        return (near.reshape(values.shape) * values).sum(axis=1).reshape(cells.shape)

    @functools.cached_property
    def _by_field(self) -> np.ndarray:
        *_, fields, rank = self.coefficients.shape
        return np.ascontiguousarray(self.coefficients.reshape(-1, fields, rank).swapaxes(0, 1))


def decomposed(
    snapshots: Sequence[np.ndarray],
    shares: np.ndarray,
    sizes: np.ndarray,
    error: float,
    groups: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, Norms]:
    """Returns bases that hold every snapshot to a centred error, and each snapshot's diagonal.

    The first bases are a constant for each field, since a level can be far larger than a spread.

    Args:
        snapshots: Each of shape (coefficients, fields).
        shares: The share of the region, and of the time, that each coefficient stands for.
        sizes: What each snapshot's fields are judged by.
        groups: A number for each field. Those that differ share no basis.
    """
    units, count = np.exp(np.log(sizes).mean(axis=0)), sizes.shape[1]
    means = np.array([shares @ one for one in snapshots])
    # In time the snapshots are most of the memory, so only a part of them is copied at once.
    each = max(1, _VALUES_AT_ONCE // (len(snapshots) * count))
    parts = [slice(first, first + each) for first in range(0, len(shares), each)]

    def rest(part: slice, own: np.ndarray) -> np.ndarray:
        """Of some fields about their means, as (snapshots, coefficients, fields)."""
        return (np.stack([one[part, own] for one in snapshots]) - means[:, None, own]) / units[own]

    def mixes_of(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How the snapshots of some fields make each basis, and the snapshots' diagonals."""
        scales, products = (sizes / units)[:, own].min(axis=1)[:, None], 0.0
        for part in parts:
            weighted = (rest(part, own) * np.sqrt(shares[part, None])).reshape(len(scales), -1)
            products += weighted @ weighted.T
        squares, mixes = np.linalg.eigh(products / scales / scales.T)
        squares, mixes = np.maximum(squares[::-1], 0), mixes[:, ::-1]
        left = np.sqrt(np.cumsum((mixes**2 * squares)[:, ::-1], axis=1)[:, ::-1].max(axis=0))
        rank = min(int(((left > error) & (squares > 1e-14 * squares[0])).sum()), MOST_RANK)
        roots = np.sqrt(squares[:rank])
        return mixes[:, :rank] / roots / scales, mixes[:, :rank] * roots * scales

    groups = np.zeros(count) if groups is None else groups
    fields = [np.flatnonzero(groups == one) for one in np.unique(groups)]
    found = list(map(mixes_of, fields))
    mixes, diagonals = (np.hstack(own) for own in zip(*found, strict=True))
    ranks = [one.shape[1] for one, _ in found]
    # The groups take turns, so that a coarser answer is so in all of them.
    turns = np.concatenate([np.linspace(0, 1, rank) for rank in ranks])
    order = np.argsort(turns, kind="stable")[:MOST_RANK]
    owners = np.repeat(np.unique(groups), ranks)[order]
    bases = np.empty((len(shares), count, count + len(order)))
    bases[..., :count], products = np.diag(units), np.zeros((count, *bases.shape[2:] * 2))
    for part, field in itertools.product(parts, range(count)):
        own = mixes[:, order] * (owners == groups[field]) * units[field]
        bases[part, field, count:] = rest(part, np.array([field]))[..., 0].T @ own
        products[field] += (bases[part, field].T * shares[part]) @ bases[part, field]
    norms = Norms(products, np.tensordot(shares, bases, 1), 0.3 * sizes.min(axis=0))
    return bases, np.hstack([means / units, diagonals[:, order]]), norms
