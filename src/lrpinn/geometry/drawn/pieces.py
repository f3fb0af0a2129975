"""What outlines and surfaces have in common."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Facets that meet at a smaller angle stand for a curve. A circle of twelve sides is just that.
CORNER = np.radians(31)


class Pieces(NamedTuple):
    """Weighted points on facets. `rows` say which of the given boxes or segments each is in."""

    rows: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    normals: np.ndarray

    def only(self, which: np.ndarray) -> "Pieces":
        return Pieces(*(column[which] for column in self))

    @classmethod
    def joined(cls, parts: Sequence["Pieces"]) -> "Pieces":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Creases(NamedTuple):
    """Where facets meet at an angle: segments in space, and in a plane segments of no length.

    Attributes:
        of_facets: The creases along each facet, or -1.
        turns: At each end, how far the line of creases turns.
        normals: Those of the two facets.
        sharp: Which are true corners.
    """

    of_facets: np.ndarray
    ends: np.ndarray
    angles: np.ndarray
    turns: np.ndarray
    normals: np.ndarray
    sharp: np.ndarray


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.sqrt((vectors**2).sum(axis=-1, keepdims=True)) + 1e-300)


@functools.cache
def gauss(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2
