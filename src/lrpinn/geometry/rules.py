"""Weighted points in a region and on its surfaces, as tables with a row for each."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lrpinn.geometry.region import OUTSIDE, Region


class Volume(NamedTuple):
    """`cells` are the mesh's leaves that hold the points."""

    points: np.ndarray
    weights: np.ndarray
    materials: np.ndarray
    cells: np.ndarray


class Sides(NamedTuple):
    """Points on surfaces, with the material behind each normal and the one ahead of it.

    Attributes:
        curves: Which of `Region.curves` each point is on; -1 - axis on a plane.
    """

    points: np.ndarray
    weights: np.ndarray
    normals: np.ndarray
    inner: np.ndarray
    outer: np.ndarray
    curves: np.ndarray


class Quadrature(NamedTuple):
    """`marked` are the surfaces where only a mark changes. The boundary's normals point out."""

    volume: Volume
    boundary: Sides
    interfaces: Sides
    marked: Sides


_Table = TypeVar("_Table", bound=tuple)


def taken(table: _Table, which: Any) -> _Table:
    return type(table)(*(column[which] for column in table))


def joined(tables: Sequence[_Table]) -> _Table:
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


@functools.cache
def lattice(axes: int, count: int) -> np.ndarray:
    """All rows of whole numbers below a count, the last varying fastest."""
    return np.array(list(itertools.product(range(count), repeat=axes)), int)


def by_kind(region: Region, sides: Sides) -> tuple[Sides, Sides, Sides]:
    """The boundary, the interfaces and the rest, with materials in place of labels."""
    inner, outer = region.material_of(sides.inner), region.material_of(sides.outer)
    sides = sides._replace(inner=inner, outer=outer)
    return (
        taken(sides, outer == OUTSIDE),
        taken(sides, (outer != OUTSIDE) & (outer != inner)),
        taken(sides, outer == inner),
    )


def sides_at(
    region: Region, points: np.ndarray, weights: np.ndarray, normals: np.ndarray, curves: np.ndarray
) -> tuple[Sides, np.ndarray]:
    """Turns the normals towards the lower label. Also returns where the label changes at all."""
    behind, ahead = region.label(np.stack(region.sides(points, normals)))
    normals = np.where((behind < ahead)[:, None], -normals, normals)
    labels = np.maximum(behind, ahead), np.minimum(behind, ahead)
    return Sides(points, weights, normals, *labels, curves), behind != ahead


def split(boxes: _Table, parted: np.ndarray, places: np.ndarray) -> tuple[_Table, np.ndarray]:
    """Parts boxes, whose first columns are their corners. Also returns the box of each part."""
    codes = lattice(parted.shape[1], 2)
    rows, code = np.nonzero((codes <= parted[:, None]).all(axis=2))
    upper, (low, high, *rest) = codes[code] > 0, taken(boxes, rows)
    high = np.where(parted[rows] & ~upper, places[rows], high)
    return type(boxes)(*[np.where(upper, places[rows], low), high, *rest]), rows
