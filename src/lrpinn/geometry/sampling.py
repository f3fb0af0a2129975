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
