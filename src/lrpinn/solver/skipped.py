"""Narrow features in a function of the fields, which the solution passes between two samples.

A spike in a table of the temperature has no place until the solution is known. So the functions
are bounded afterwards, along segments from each cell's lowest sample to its highest, and from each
step in time to the next. A segment is halved wherever the bounds reach beyond its two ends.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import (
    Apply,
    Expression,
    Field,
    Number,
    Symbol,
    derivatives_in,
    is_comparison,
    walk,
)
from lrpinn.expressions.intervals import Interval, enclose
from lrpinn.expressions.operations import LOGIC
from lrpinn.geometry.domain import normal_along
from lrpinn.geometry.mesh import Demands
from lrpinn.geometry.quadrature import joined
from lrpinn.geometry.region import Region
from lrpinn.problem.problem import Problem
from lrpinn.solver.data import Unseen, Use, in_outputs, uses_in
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.integrals import Sampled
from lrpinn.solver.newton import Solved
from lrpinn.solver.weak_form import WeakForm

_SEGMENTS, _HALVINGS = 10_000, 30
# How far beyond its ends a function must reach, as a share of its size, to have a feature there.
_BEYOND = 0.02
# A feature that fills this share of its segment is seen by the Gauss points or the stages.
_SEEN = 0.2
# A cell reaches beyond its outermost Gauss points by about this share of their distance.
_MARGIN = 0.15
# Lines along each axis of a box, and points on each.
_LINES, _STOPS = 16, 49
# These have no feature of their own that two ends do not show.
_PLAIN = ("add", "sub", "neg", "mul", "abs", "sqrt", "cbrt", "log", "log2", "log10", "log1p")

# The value of each symbol and field at the starts and the ends, as (2, segments), or one for all.
_Ends = dict[Expression, Any]
# Maps points and fields or derivatives to a row of values for each.
Reader = Callable[[np.ndarray, tuple[Field, ...]], np.ndarray]


def skipped(system: Discretisation, solved: Solved) -> tuple[Unseen, Demands]:
    """The largest share of a term that the samples miss, and the cells and steps that would not."""
    problem = system.form.problem
    worst, demands = Unseen(), [Demands.none(len(problem.coordinates))]
    for use, on_boundary in _uses(system.form):
        at = (system.boundary and system.boundary.at) if on_boundary else system.volume
        for ends, weights, cells in _segments(system, at, solved, use) if at else ():
            unseen, more = _examined(problem, use, ends, weights, system.space.widths[cells], _SEEN)
            worst = max(worst, unseen)
            demands.append(more)
    return worst, joined(demands)


def skipped_on_lines(problem: Problem, region: Region, read: Reader) -> Unseen:
    """As `skipped`, for fields on a box that were sampled no finer than its first splines."""
    worst, count = Unseen(), len(problem.coordinates)
    low, high = (ends[0] for ends in problem.box(region.mu[None]))
    for use in filter(lambda use: _suspects(use.expression), uses_in(problem)):
        fixed, derivatives = dict(use.at), tuple(derivatives_in(use.expression))
        free = [axis for axis in range(count) if axis not in fixed]
        if not free:
            continue
        unit = np.random.default_rng(0).random((len(free), _LINES, 1, count)).repeat(_STOPS, axis=2)
        unit[np.arange(len(free)), :, :, free] = np.linspace(0, 1, _STOPS)
        points = (low + (high - low) * unit).reshape(-1, count)
        points[:, list(fixed)] = region.of_mu(list(fixed.values()))
        names = *map(Symbol, problem.coordinates), *derivatives
        lines = np.reshape([*points.T, *read(points, derivatives)], (len(names), -1, _STOPS))
        pairs = np.stack([lines[..., :-1], lines[..., 1:]], axis=1).reshape(len(names), 2, -1)
        normals = dict.fromkeys(map(normal_along, problem.coordinates), 1.0)
        ends: dict = {**region.parameters, **normals, **dict(zip(names, pairs, strict=True))}
        weights, widths = np.ones(pairs.shape[2]), np.ones((pairs.shape[2], len(region.names)))
        worst = max(worst, _examined(problem, use, ends, weights, widths, 1.0)[0])
    return worst


@functools.lru_cache(maxsize=32)
def _uses(form: WeakForm) -> list[tuple[Use, bool]]:
    """Those that may hide something, and whether each is on the boundary."""
    found = [(Use("the equations", one), False) for one in (*form.sources, *form.flux_parts)]
    found += [(Use("the conditions", one), True) for one in form.boundary.gaps]
    found += [(use, use.piece is not None) for use in in_outputs(form.problem)]
    return [one for one in found if _suspects(one[0].expression)]


def _addends(expression: Expression) -> tuple[Expression, ...]:
    found, left = [], [expression]
    while left:
        node = left.pop()
        if isinstance(node, Apply) and node.function in ("add", "sub", "neg"):
            left += node.arguments
        else:
            found.append(node)
    return tuple(found)


@functools.lru_cache(maxsize=1024)
def _suspects(expression: Expression) -> tuple[Expression, ...]:
    """Functions of the fields that may turn sharply, and what joins two of those."""
    holding: set[Expression] = set()
    bent: set[Expression] = set()
    found = []
    for node in walk(expression):
        held = [child in holding for child in node.children]
        if not (isinstance(node, Field) or any(held)):
            continue
        holding.add(node)
        function, curved = getattr(node, "function", ""), sum(one in bent for one in node.children)
        match node:
            case Field():
                plain = True
            case Apply("where") | Apply("div"):
                plain = not held[function == "div"]
            case Apply("pow", (_, Number(power))):
                plain = 0 < power < 8
            case _:
                plain = function in _PLAIN
        if is_comparison(node) or function in LOGIC:
            continue
        if curved or not plain:
            bent.add(node)
        if curved > 1 or not plain:
            found.append(node)
    return tuple(found)


def _segments(
    system: Discretisation, at: Sampled, solved: Solved, use: Use
) -> Iterator[tuple[_Ends, np.ndarray, np.ndarray]]:
    """Yields those in space and those in time, each with their weights and their cells."""
    steps, measures = solved.steps, at.weights.sum(axis=1)

    def sampled(groups: np.ndarray, times: np.ndarray) -> tuple[_Ends, tuple[int, ...]]:
        symbols = {
            name: one[groups] if np.ndim(one) == 2 else one for name, one in at.symbols.items()
        }
        own = at.cell[groups], at.points[groups], at.weights[groups]
        some = dataclasses.replace(at, cell=own[0], points=own[1], weights=own[2], symbols=symbols)
        known = some.known((use.expression,), times, solved.states_at(times, system.shape[0]))
        shape = len(times), *some.weights.shape
        return {k: np.broadcast_to(v, shape) if np.ndim(v) else v for k, v in known.items()}, shape

    times, groups = np.zeros(1), np.arange(len(measures))
    if len(steps):
        times = np.linspace(steps[0], steps[-1], 2 * max(8, min(64, _SEGMENTS // len(groups))) + 1)[
            1::2
        ]
    if at.weights.shape[1] > 1:
        known, shape = sampled(groups, times)
        field = next(node for node in walk(*_suspects(use.expression)) if isinstance(node, Field))
        places = np.stack([known[field].argmin(axis=2), known[field].argmax(axis=2)], axis=2)
        ends = {}
        for name, values in known.items():
            if np.ndim(values):
                pair = np.take_along_axis(values, places, axis=2).reshape(-1, 2).T
                wider = pair + _MARGIN * (pair - pair[::-1]) * isinstance(name, Field)
                values = wider.clip(values.min(), values.max())
            ends[name] = values
        yield ends, np.tile(measures, shape[0]), np.tile(at.cell, shape[0])
    if len(steps):
        groups = np.unique(
            np.linspace(0, len(groups) - 1, max(8, _SEGMENTS // len(steps))).astype(int)
        )
        known, shape = sampled(groups, steps)
        ends = {
            name: np.stack([values[:-1, :, 0].ravel(), values[1:, :, 0].ravel()])
            if np.ndim(values)
            else values
            for name, values in known.items()
        }
        yield (
            ends,
            np.outer(np.abs(np.diff(steps)), measures[groups]).ravel(),
            np.tile(at.cell[groups], len(steps) - 1),
        )


@np.errstate(all="ignore")
def _examined(
    problem: Problem, use: Use, ends: _Ends, weights: np.ndarray, cells: np.ndarray, seen: float
) -> tuple[Unseen, Demands]:
    """`cells` are each segment's widths in space. Features that fill `seen` of theirs are left."""
    suspects, count = _suspects(use.expression), len(weights)

    def along(rows: np.ndarray, shares: np.ndarray) -> _Ends:
        return {
            k: v[0, rows] + shares * (v[1] - v[0])[rows] if np.ndim(v) else v
            for k, v in ends.items()
        }

    def values(parts: tuple[Expression, ...], known: _Ends, shape: tuple[int, ...]) -> np.ndarray:
        return np.array(
            [
                np.broadcast_to(one, shape)
                for one in evaluate_all(parts, known, problem.functions, np)
            ]
        )

    outer = values(suspects, ends, (2, count))
    slack = np.abs(outer).max(axis=1)
    slack = _BEYOND * np.fmax(slack, 1e-3 * np.fmax.reduce(slack, axis=1, keepdims=True)) + 1e-300
    least, most = outer.min(axis=1) - slack, outer.max(axis=1) + slack
    whole, *parts = values((use.expression, *_addends(use.expression)), ends, (2, count))
    rows, starts = np.arange(count), np.zeros(count)
    widths, masses, heights, places = np.zeros((4, count))
    for halving in range(_HALVINGS):
        length = 0.5**halving
        first, last = along(rows, starts), along(rows, starts + length)
        boxes = {
            k: Interval(np.minimum(v, last[k]), np.maximum(v, last[k])) if np.ndim(v) else v
            for k, v in first.items()
        }
        bounds = enclose(suspects, boxes, problem.functions)
        beyond = np.any(
            [
                (b.low < a[rows]) | (b.high > c[rows])
                for a, b, c in zip(least, bounds, most, strict=True)
            ],
            axis=0,
        )
        if not len(rows := rows[beyond]) or len(rows) > 8 * _SEGMENTS:
            break
        middles = (starts := starts[beyond]) + length / 2
        found = values((use.expression, *suspects), along(rows, middles), rows.shape)
        hit = ((found[1:] < least[:, rows]) | (found[1:] > most[:, rows])).any(axis=0)
        excess = (
            np.nan_to_num(np.abs(found[0] - whole[0, rows] - middles * (whole[1] - whole[0])[rows]))
            * hit
        )
        hits = np.bincount(rows, hit, count)
        masses = np.where(hits > 0, length * np.bincount(rows, excess, count), masses)
        widths = np.where(hits > 0, length * hits, widths)
        np.maximum.at(heights, rows, excess)
        places[rows[hit]] = middles[hit]
        # Three samples on a feature tell its size.
        rows, starts = rows[hits[rows] < 3], starts[hits[rows] < 3]
        rows, starts = np.tile(rows, 2), np.append(starts, starts + length / 2)
    sizes = np.nan_to_num(np.abs(parts).sum(axis=0).mean(axis=0), posinf=0)
    missed = (heights if use.is_extreme else weights * masses) * (widths < seen)
    if not missed.any():
        return Unseen(), Demands.none(len(problem.coordinates))
    error = missed.max() / sizes.max() if use.is_extreme else missed.sum() / (weights @ sizes)
    rows = np.argsort(-missed)[: np.count_nonzero(missed > 0.01 * missed.max())]
    known, names = along(rows, places[rows]), list(map(Symbol, problem.coordinates))
    points = np.transpose([np.broadcast_to(known[name], len(rows)) for name in names])
    # Cells shrink by stages, since the feature moves as the solution improves.
    wanted = np.full(points.shape, np.inf)
    if (time := problem.domain.time) is not None and (
        spans := np.diff(ends[names[time]], axis=0)[0]
    ).any():
        wanted[:, time] = 2 * np.abs(spans * widths)[rows]
    else:
        shares = np.maximum(widths[rows, None] / seen, 1 / 8)
        wanted[:, list(problem.domain.space)] = cells[rows] * shares
    field = next(node for node in walk(*suspects) if isinstance(node, Field))
    place = ", ".join(f"{name.name} = {at:.6g}" for name, at in zip(names, points[0], strict=True))
    value = "" if any(field.orders) else f", where '{field.name}' is about {known[field][0]:.6g}"
    cause = f"A narrow feature of {use.label} falls between the samples near {place}{value}."
    return Unseen(error, cause), Demands(points, points, wanted)
