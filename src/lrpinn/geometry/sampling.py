"""Points of the unit cube, the same every time."""

import numpy as np
import scipy  # Loads `stats` on first use: it is slow, and stored solutions need none of it.


def spread_evenly(count: int, dimensions: int) -> np.ndarray:
    """Returns `count` points, a power of two, that fill the open unit cube."""
    if not dimensions:
        return np.zeros((1, 0))
    return scipy.stats.qmc.Sobol(dimensions, scramble=False).random(count) + 0.5 / count


def spread_randomly(count: int, dimensions: int, margin: float = 0.0) -> np.ndarray:
    """Returns random points of the unit cube, none nearer to a face than `margin`."""
    return np.random.default_rng(0).uniform(margin, 1 - margin, (count, dimensions))


def spread_anew(count: int, dimensions: int, number: int) -> np.ndarray:
    """Returns even points that miss those of `spread_evenly`, and those of any other number."""
    if not dimensions:
        return np.zeros((1, 0))
    sequence = scipy.stats.qmc.Sobol(dimensions, rng=number % 2**32)
    return sequence.random(1 << (count - 1).bit_length())[:count]


def family_points(count: int, dimensions: int, number: int) -> np.ndarray:
    """The two extreme corners, some of the others, and then even points. No two numbers share any.

    The even ones are Kronecker's, which need no slow import.
    """
    if not dimensions:
        return np.zeros((1, 0))
    random = np.random.default_rng(number)
    corners = random.integers(2, size=(4 * count, dimensions))
    corners = np.vstack([np.zeros(dimensions), np.ones(dimensions), corners])
    corners = corners[np.sort(np.unique(corners, axis=0, return_index=True)[1])][
        : max(2, count // 3)
    ]
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    steps = ratio ** -np.arange(1.0, dimensions + 1)
    inside = (
        random.random(dimensions) + np.arange(max(count - len(corners), 0))[:, None] * steps
    ) % 1
    # In many dimensions those fall on a few lines at first.
    return np.vstack([corners, inside if dimensions < 7 else random.random(inside.shape)])
