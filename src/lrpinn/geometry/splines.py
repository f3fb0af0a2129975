"""B-splines along one axis, as a polynomial on each interval."""

import numpy as np


def knot_windows(edges: np.ndarray, degree: int, periodic: bool) -> np.ndarray:
    """For each interval, the `degree` knots up to its start and as many from its end on."""
    places = np.arange(len(edges) - 1)[:, None] + np.arange(1 - degree, degree + 1)
    if not periodic:
        return edges.take(places, mode="clip")
    turns, places = np.divmod(places, len(edges) - 1)
    return edges[places] + turns * (edges[-1] - edges[0])


def spline_polynomials(knots: np.ndarray, degree: int) -> np.ndarray:
    """Cox and de Boor's recursion, as (intervals, splines, powers of the share of the interval)."""
    knots = knots - knots[:, degree - 1, None]
    knots = knots[..., None] / knots[:, degree, None, None]
    splines = np.zeros((len(knots), degree + 1, degree + 1))
    splines[:, 0, 0] = 1
    for level in range(1, degree + 1):
        low, high = knots[:, degree - level : degree], knots[:, degree : degree + level]
        scaled = splines[:, :level] / (high - low)
        rising = -low * scaled
        rising[..., 1:] += scaled[..., :-1]
        splines[:, :level] -= rising
        splines[:, 1 : level + 1] += rising
    return splines
