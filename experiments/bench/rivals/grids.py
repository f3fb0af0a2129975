"""Points that all μ share, as POD needs: a grid on the unit square, and each problem's map to it.

The maps are made for each problem, as a practitioner would, so that edges and corners stay put.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_ORDER = 4
_NODES = (np.polynomial.legendre.leggauss(_ORDER)[0] + 1) / 2
_LAGRANGE = np.linalg.inv(np.vander(_NODES))
Map = Callable[..., tuple[np.ndarray, np.ndarray]]


class Grid(NamedTuple):
    """Bicubic cells. Both maps take two coordinates, and then the parameters."""

    breaks: tuple[np.ndarray, np.ndarray]
    to_region: Map
    to_square: Map

    def nodes(self) -> np.ndarray:
        """Of shape (2, nodes), cell by cell. None lies on a cell's edge."""
        first, second = (
            edges[:-1, None] + np.diff(edges)[:, None] * _NODES for edges in self.breaks
        )
        return np.reshape(np.broadcast_arrays(first[:, None, :, None], second[:, None]), (2, -1))

    def interpolate(self, values: np.ndarray, points: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """From values at the nodes to points (points, 2) of one μ's region."""
        cells, weights = [], []
        for edges, along in zip(self.breaks, self.to_square(*points.T, *mu), strict=True):
            cells.append(cell := np.searchsorted(edges[1:-1], along))
            share = (along - edges[cell]) / np.diff(edges)[cell]
            weights.append(np.vander(share, _ORDER) @ _LAGRANGE)
        near = values.reshape(len(self.breaks[0]) - 1, -1, _ORDER, _ORDER)[tuple(cells)]
        return np.einsum("pi,pi->p", np.einsum("pij,pj->pi", near, weights[1]), weights[0])


def _even(cells: int) -> np.ndarray:
    return np.linspace(0, 1, cells + 1)


def _towards_the_middle(cells: int, power: float) -> np.ndarray:
    signed = 2 * _even(cells) - 1
    return (1 + np.sign(signed) * np.abs(signed) ** power) / 2


def _towards_every_corner(cells: int) -> np.ndarray:
    half = (1 - np.cos(np.pi * _even(cells))) / 4
    return np.append(half, 0.5 + half[1:])


def _wall(x: np.ndarray, amplitude: float, wavelength: float, gap: float) -> np.ndarray:
    return gap + amplitude * np.sin(2 * np.pi * x / wavelength)


def _along_a_leg(share: np.ndarray, corner: float) -> np.ndarray:
    return np.interp(share, [0, 0.5, 1], [0, corner, 0.1])


def _share_of_a_leg(along: np.ndarray, corner: float) -> np.ndarray:
    return np.interp(along, [0, corner, 0.1], [0, 0.5, 1])


GRIDS = {
    "burgers": Grid(
        (_towards_the_middle(40, 3), _even(20)),
        lambda a, b, _: (2 * a - 1, b),
        lambda x, t, _: ((x + 1) / 2, t),
    ),
    "cdr": Grid(
        (_even(16), _even(16) ** 2),
        lambda a, b, *_: (2 * np.pi * a, b),
        lambda x, t, *_: (x / (2 * np.pi), t),
    ),
    "notch": Grid(
        (_towards_every_corner(10),) * 2,
        lambda a, b, *legs: tuple(map(_along_a_leg, (a, b), legs)),
        lambda x, y, *legs: tuple(map(_share_of_a_leg, (x, y), legs)),
    ),
    "wavy": Grid(
        (_even(24), _even(12)),
        lambda a, b, *mu: (a * mu[1], b * _wall(a * mu[1], *mu)),
        lambda x, y, *mu: (x / mu[1], y / _wall(x, *mu)),
    ),
}
