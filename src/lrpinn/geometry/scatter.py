"""A few thousand weighted points that stand for the whole region, and for all time."""

from typing import NamedTuple

import numpy as np

from lrpinn.geometry.domain import Domain
from lrpinn.geometry.rules import Volume


class Scatter(NamedTuple):
    """`points` have all the coordinates, and `weights` add up to one."""

    points: np.ndarray
    weights: np.ndarray

    def size_of(self, values: np.ndarray) -> np.ndarray:
        """The root mean square of each column."""
        return np.sqrt(self.weights @ values**2)


def drawn(
    weights: np.ndarray, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Picks from a rule, in random order. Returns the points' numbers and their new weights.

    Where the rule is fine, something happens, so those places get more than their share.
    """
    chances = weights**0.6
    edges = np.cumsum(chances) / chances.sum()
    chosen = np.searchsorted(edges[:-1], (np.arange(count) + random.random(count)) / count)
    chosen = random.permutation(chosen)
    return chosen, weights[chosen] / chances[chosen] * chances.sum() / count


def with_times(
    domain: Domain, points: np.ndarray, steps: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Gives each point of space a time within `steps`. Also returns factors for the weights."""
    if domain.time is None:
        return points, np.ones(len(points))
    step, spans = drawn(np.abs(np.diff(steps)), len(points), random)
    times = steps[step] + np.diff(steps)[step] * random.random(len(points))
    return np.insert(points, domain.time, times, axis=1), spans / spans.mean()


def at_each_time(domain: Domain, points: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Every point of space at every time, the points varying fastest."""
    whole = np.tile(points, (len(times), 1))
    if domain.time is None:
        return whole
    return np.insert(whole, domain.time, times.repeat(len(points)), axis=1)


def scattered(domain: Domain, volume: Volume, steps: np.ndarray, count: int) -> Scatter:
    random = np.random.default_rng(0)
    if domain.time is None and len(volume.points) <= count:
        return Scatter(volume.points, volume.weights / volume.weights.sum())
    chosen, weights = drawn(volume.weights, count, random)
    points, factors = with_times(domain, volume.points[chosen], steps, random)
    return Scatter(points, weights * factors / (weights @ factors))


def sliced(domain: Domain, times: np.ndarray, nodes: np.ndarray) -> Scatter:
    """The midpoint rule between each time's own nodes, in one coordinate of space."""
    assert domain.time is not None
    widths = np.diff(nodes := np.sort(nodes))
    middles = (nodes[:, :-1] + widths / 2).reshape(-1, 1)
    points = np.insert(middles, domain.time, times.repeat(widths.shape[1]), axis=1)
    kept = widths.ravel() > 0
    return Scatter(points[kept], widths.ravel()[kept] / widths.sum())
