"""Resolves the patches that tests of several coordinates mark out, such as a small disc.

A test is bounded on a grid of boxes. It is resolved where each box in which it may change has
boxes of both outcomes near it. Round the others, the grid is laid again.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from lrpinn.expressions.expression import Expression, Symbol, is_comparison
from lrpinn.expressions.intervals import Interval, enclose
from lrpinn.expressions.operations import LOGIC
from lrpinn.geometry.mesh import Demands
from lrpinn.geometry.region import Region
from lrpinn.geometry.rules import joined
from lrpinn.problem.problem import Problem
from lrpinn.solver.data import FIELDS, Use, dependence, in_statements
from lrpinn.solver.features import Features

# By the number of axes: the boxes along each. Two of them are about a cell of the first levels.
_BOXES = {2: 32, 3: 12, 4: 6}
# So many boxes from the tip of a corner of 30°, one fits inside it.
_NEAR = 6
# Bounds the work on each statement.
_MOST_GRIDS = 64
# A test that only touches a face marks out nothing.
_INSET = 1e-9


def patches(problem: Problem, region: Region) -> Features:
    """Incomplete if a patch is too thin for cells along the axes, as a slanted strip may be."""
    found = [Demands.none(len(problem.coordinates))]
    for use, tests, axes in _tests(problem):
        low, high = (ends[0] for ends in problem.box(region.mu[None]))
        low, high = low + _INSET * (high - low), high - _INSET * (high - low)
        for axis, place in use.at:
            low[axis] = high[axis] = region.of_mu([place])[0]
        windows = [(low, high)]
        for number, (low, high) in enumerate(windows):
            demands, within = _laid(problem, region, tests, axes, low, high)
            found.append(demands)
            for first, last in within:
                if number > _MOST_GRIDS or ((last - first)[axes] / (high - low)[axes]).prod() > 0.7:
                    names, middle = problem.coordinates, (first + last) / 2
                    spelt = problem.domain.spell_values((names[n], middle[n]) for n in axes)
                    return Features(found[0], f"{use.label} near {spelt}", complete=False)
                windows.append((first, last))
    return Features(joined(found))


def has_patches(problem: Problem) -> bool:
    return any(True for _ in _tests(problem))


def _tests(problem: Problem) -> Iterator[tuple[Use, list[Expression], list[int]]]:
    """Those of each statement that has any, and the axes that they span."""
    for use in in_statements(problem):
        tests = {
            node: axes
            for node, varies in dependence(problem, use.expression).items()
            if is_comparison(node) or getattr(node, "function", "") in (*LOGIC, "sign")
            if FIELDS not in varies and len(axes := varies - dict(use.at).keys()) > 1
        }
        if tests:
            yield use, list(tests), sorted(frozenset().union(*tests.values()))


def _laid(
    problem: Problem,
    region: Region,
    tests: list[Expression],
    axes: list[int],
    low: np.ndarray,
    high: np.ndarray,
) -> tuple[Demands, list[tuple[np.ndarray, np.ndarray]]]:
    """Returns the cells that one grid calls for, and the windows that need a finer one."""
    count, free = _BOXES[min(len(axes), 4)], np.isin(range(len(low)), axes)
    shape = np.where(free, count, 1)
    width = (high - low) / shape
    first = low + width * np.moveaxis(np.indices(shape.tolist()), 0, -1)
    known: dict[Any, Any] = {
        Symbol(name): Interval(first[..., n], first[..., n] + width[n])
        for n, name in enumerate(problem.coordinates)
    }
    hiding, surfaces = np.zeros(shape, bool), {}
    found = enclose(tests, region.parameters | known, problem.functions)
    for test, bounds in zip(tests, found, strict=True):
        surely, maybe = (np.broadcast_to(end > 0, shape) for end in bounds)
        near = [ndimage.maximum_filter(one, 2 * _NEAR + 1) for one in (surely, ~maybe)]
        hiding |= maybe & ~surely & ~(near[0] & near[1])
        if getattr(test, "function", "") not in LOGIC:
            surfaces[frozenset(test.children)] = maybe & ~surely
    crossings = np.sum([np.zeros(shape), *surfaces.values()], axis=0)
    # Two surfaces that cross soon part again. Two that run together may hold a strip between them.
    for surface in surfaces.values():
        if 2 * (shared := surface & (crossings > 1)).sum() > surface.sum():
            hiding |= shared
    parts, changing = _parts(hiding), crossings > 0
    windows = [
        (low + width * [one.start for one in part], low + width * [one.stop for one in part])
        for part in parts
    ]
    sizes = np.where(free, 2 * width, np.inf) * np.ones((changing.sum(), 1))
    return Demands(first[changing], first[changing] + width, sizes), windows


def _parts(boxes: np.ndarray) -> list[tuple[slice, ...]]:
    """A window round each group of them, with a margin so as to hold both outcomes."""
    return ndimage.find_objects(ndimage.label(ndimage.maximum_filter(boxes, 3))[0])
