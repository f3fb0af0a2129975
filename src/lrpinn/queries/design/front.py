"""The Pareto front of two objectives: the least of one, under a series of caps on the other."""

import itertools

import numpy as np

from lrpinn.queries.design.landscape import Aim, Landscape, Spot
from lrpinn.queries.design.settling import Settled, settle
from lrpinn.tuning.phase2 import Request

POINTS = 15
_STARTS = 4
# As shares of the objectives' scales and of the front's extent: a tie, and the least gap.
_TIE, _LEAST_GAP = 1e-5, 0.01


def pareto_front(landscape: Landscape, request: Request) -> list[Settled]:
    """From the best of the first objective on. If nothing is feasible, only the nearest."""
    found = [settle(landscape, aim, spot.unit, request, False) for aim, spot in _traced(landscape)]
    feasible = [one for one in found if not one.spot.violation]
    if not feasible:
        return [min(found, key=lambda one: one.spot.violation)]
    front: list[Settled] = []
    for one in sorted(feasible, key=lambda one: tuple(one.trial.values[:2])):
        if not front or one.trial.values[1] < front[-1].trial.values[1]:
            front.append(one)
    return front


def _traced(landscape: Landscape) -> list[tuple[Aim, Spot]]:
    """Starts from the two ends, and halves the widest gap until there are enough points."""
    points = [_end(landscape, 0), _end(landscape, 1)]
    extent = np.abs(points[1][1].values - points[0][1].values)[:2]
    if (
        any(spot.violation for _, spot in points)
        or (extent < 10 * _TIE * landscape.scales[:2]).any()
    ):
        return [min(points, key=lambda point: (point[1].violation, *point[1].values[:2]))]
    breaks: set[tuple[float, float]] = set()
    while len(points) < POINTS and len(breaks) < POINTS:
        pairs = itertools.pairwise(spot.values[:2] for _, spot in points)
        gaps = [(a, b) for a, b in pairs if (a[0], b[0]) not in breaks]
        if not gaps:
            break
        ends = np.array(max(gaps, key=lambda pair: np.hypot(*(pair[1] - pair[0]) / extent)))
        widths = np.ptp(ends, axis=0) / extent
        for capped in np.argsort(-widths):
            aim = landscape.aim(1 - capped, ends[:, capped].mean())
            spot = landscape.optima(aim, _STARTS)[0]
            away = min(np.hypot(*(spot.values - p.values)[:2] / extent) for _, p in points)
            if not spot.violation and away > _LEAST_GAP:
                points = sorted([*points, (aim, spot)], key=lambda point: point[1].values[0])
                break
        else:
            breaks.add((ends[0, 0], ends[1, 0]))
    return points


def _end(landscape: Landscape, column: int) -> tuple[Aim, Spot]:
    """The best for one objective. The other breaks a tie."""
    aim = landscape.aim(column)
    best = landscape.optima(aim)[0]
    tied = landscape.aim(1 - column, best.value + _TIE * landscape.scales[column])
    other = landscape.descend(tied, best.unit)
    gain = (best.values[1 - column] - other.value) / landscape.scales[1 - column]
    return aim, other if not other.violation and gain > _LEAST_GAP else best
