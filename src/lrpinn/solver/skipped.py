"""Narrow features in a function of the fields, which the solution passes between two samples.

A spike in a table of the temperature has no place until the solution is known. So the functions
are bounded afterwards, along segments from each cell's lowest sample to its highest, and from each
step in time to the next. What reaches beyond a segment's ends is found, and compared with how much
of it the samples met.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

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
from lrpinn.geometry.region import Region
from lrpinn.geometry.rules import joined
from lrpinn.problem.problem import Problem
from lrpinn.solver.data import Unseen, Use, in_outputs, uses_in
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.integrals import Sampled
from lrpinn.solver.newton import Solved
from lrpinn.solver.splines import STEP_NODES
from lrpinn.solver.weak_form import WeakForm

_SEGMENTS, _HALVINGS = 10_000, 30
# How far beyond its ends a function must reach, as a share of its size, to have a feature there.
_BEYOND = 0.02
# Samples that meet this share of a feature have seen it. One this wide needs no luck for that.
_MET, _WIDE = 0.5, 0.3
_NEAR_THE_TOP = 0.1
_ROUND_A_PEAK = np.concatenate(
    [-(0.5 ** np.arange(_HALVINGS)), [0], 0.5 ** np.arange(_HALVINGS)[::-1]]
)
# The centred error of a field, over the share of a term that is missing.
_LEVERAGE = 8.0
# A cell reaches beyond its outermost Gauss points by about this share of their distance.
_MARGIN = 0.15
# Lines along each axis of a box, and points on each.
_LINES, _STOPS = 16, 49
# These have no feature of their own that two ends do not show.
_PLAIN = ("add", "sub", "neg", "mul", "sqrt", "cbrt", "log", "log2", "log10", "log1p")

_Known = dict[Expression, Any]
# Maps points and fields or derivatives to a row of values for each.
Reader = Callable[[np.ndarray, tuple[Field, ...]], np.ndarray]


class _Segments(NamedTuple):
    """`ends` and the `inner` samples are (samples, segments), or one value for all.

    Attributes:
        cells: The widths of each segment's cell.
    """

    ends: _Known
    inner: _Known
    weights: np.ndarray
    cells: np.ndarray

    def at(self, rows: np.ndarray, shares: np.ndarray) -> _Known:
        return {
            k: v[0, rows] + shares * (v[1, rows] - v[0, rows]) if np.ndim(v) else v
            for k, v in self.ends.items()
        }


@np.errstate(all="ignore")
def skipped(system: Discretisation, solved: Solved) -> tuple[Unseen, Demands]:
    """The largest share of a term that the samples miss, and the cells and steps that would not."""
    problem = system.form.problem
    worst, demands = Unseen(), [Demands.none(len(problem.coordinates))]
    for use, on_boundary in _uses(system.form):
        at = (system.boundary and system.boundary.at) if on_boundary else system.volume
        for segments in _segments(system, at, solved, use) if at else ():
            for unseen, more in _examined(problem, use, segments):
                worst = max(worst, unseen)
                demands.append(more)
    return worst, joined(demands)


@np.errstate(all="ignore")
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
        for unseen, _ in _examined(problem, use, _Segments(ends, ends, weights, widths)):
            worst = max(worst, unseen)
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
                plain = 0 < power < 8 and not curved
            case Apply("abs"):
                plain = not curved
            case _:
                plain = function in _PLAIN
        if is_comparison(node) or function in LOGIC:
            continue
        if curved or not plain:
            bent.add(node)
        if curved > 1 or not plain:
            found.append(node)
    return tuple(found)


def _segments(system: Discretisation, at: Sampled, solved: Solved, use: Use) -> Iterator[_Segments]:
    """Yields those in space, and those in time."""
    steps, measures, widths = solved.steps, at.weights.sum(axis=1), system.space.widths[at.cell]

    def sampled(groups: np.ndarray, times: np.ndarray) -> tuple[_Known, _Known]:
        """What varies, as (times, groups, each), and what does not."""
        symbols = {
            name: one[groups] if np.ndim(one) == 2 else one for name, one in at.symbols.items()
        }
        own = at.cell[groups], at.points[groups], at.weights[groups]
        some = dataclasses.replace(at, cell=own[0], points=own[1], weights=own[2], symbols=symbols)
        known = some.known((use.expression,), times, solved.states_at(times, system.shape[0]))
        shape = len(times), *some.weights.shape
        return {k: np.broadcast_to(v, shape) for k, v in known.items() if np.ndim(v)}, known

    times, groups = np.zeros(1), np.arange(len(measures))
    if len(steps):
        moments = max(8, min(64, _SEGMENTS // len(groups)))
        times = np.linspace(steps[0], steps[-1], 2 * moments + 1)[1::2]
    if (each := at.weights.shape[1]) > 1:
        varying, known = sampled(groups, times)
        inner = {name: values.reshape(-1, each).T for name, values in varying.items()}
        field = next(node for node in walk(*_suspects(use.expression)) if isinstance(node, Field))
        places, ends = np.stack([inner[field].argmin(axis=0), inner[field].argmax(axis=0)]), {}
        for name, values in inner.items():
            pair = np.take_along_axis(values, places, axis=0)
            wider = pair + _MARGIN * (pair - pair[::-1]) * isinstance(name, Field)
            ends[name] = wider.clip(values.min(), values.max())
        sizes = np.tile(measures, len(times)), np.tile(widths, (len(times), 1))
        yield _Segments(known | ends, known | inner, *sizes)
    if count := len(steps[1:]):
        groups = np.unique(np.linspace(0, len(groups) - 1, max(8, _SEGMENTS // count)).astype(int))
        times = (steps[:-1] + np.outer(STEP_NODES[:-1], np.diff(steps))).T
        varying, known = sampled(groups, np.append(times, steps[-1]))
        nodes = np.arange(4)[:, None] + 3 * np.arange(count)
        inner = {name: values[nodes, :, 0].reshape(4, -1) for name, values in varying.items()}
        yield _Segments(
            known | {name: values[[0, -1]] for name, values in inner.items()},
            known | inner,
            np.outer(np.abs(np.diff(steps)), measures[groups]).ravel(),
            np.tile(widths[groups], (count, 1)),
        )


def _values(problem: Problem, parts: Sequence[Expression], known: _Known) -> np.ndarray:
    shape = np.broadcast_shapes(*map(np.shape, known.values()))
    found = evaluate_all(parts, known, problem.functions, np)
    return np.array([np.broadcast_to(one, shape) for one in found])


def _peaks(
    problem: Problem, function: Expression, segments: _Segments, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The segments on which a function exceeds `least`, and where it is highest on each."""
    rows, starts = np.arange(len(least)), np.zeros(len(least))
    best, places = least.copy(), np.full(len(least), np.nan)
    for length in 0.5 ** np.arange(_HALVINGS):
        first, last = segments.at(rows, starts), segments.at(rows, starts + length)
        boxes = {
            k: Interval(np.minimum(v, last[k]), np.maximum(v, last[k])) if np.ndim(v) else v
            for k, v in first.items()
        }
        (bounds,) = enclose([function], boxes, problem.functions)
        higher = bounds.high > (best + _NEAR_THE_TOP * (best - least))[rows]
        if not len(rows := rows[higher]) or len(rows) > 8 * _SEGMENTS:
            break
        middles = (starts := starts[higher]) + length / 2
        (found,) = _values(problem, [function], segments.at(rows, middles))
        np.fmax.at(best, rows, found)
        places[rows[found == best[rows]]] = middles[found == best[rows]]
        rows, starts = np.tile(rows, 2), np.append(starts, middles)
    rows = np.flatnonzero(best > least)
    return rows, places[rows]


def _examined(problem: Problem, use: Use, segments: _Segments) -> Iterator[tuple[Unseen, Demands]]:
    """Yields what each function hides above the ends of the segments, and below them."""
    suspects = [side for one in _suspects(use.expression) for side in (one, -one)]
    for function, outer in zip(suspects, _values(problem, suspects, segments.ends), strict=True):
        slack = np.abs(outer).max(axis=0)
        least = outer.max(axis=0) + _BEYOND * np.fmax(slack, 1e-3 * np.fmax.reduce(slack)) + 1e-300
        rows, places = _peaks(problem, function, segments, least)
        if not len(rows):
            continue
        shares = (places + _ROUND_A_PEAK[:, None]).clip(0, 1)
        own, whole = _values(problem, (function, use.expression), segments.at(rows, shares))
        own = np.nan_to_num(np.maximum(own - outer.max(axis=0)[rows], 0))
        areas = np.trapezoid(own, shares, axis=0) + 1e-300
        widths, chord = areas / own.max(axis=0), whole[0] + shares * (whole[-1] - whole[0])
        excess = np.nan_to_num(np.abs(whole - chord), posinf=0) * (own > 0)
        inner = {k: v[:, rows] if np.ndim(v) else v for k, v in segments.inner.items()}
        met = np.fmax(_values(problem, [function], inner)[0] - outer.max(axis=0)[rows], 0)
        sizes = np.abs(_values(problem, _addends(use.expression), segments.ends)).sum(axis=0)
        sizes = np.nan_to_num(sizes.mean(axis=0), posinf=0) + 1e-300
        if use.is_extreme:
            missed = excess.max(axis=0) / sizes.max() * (met.max(axis=0) < _MET * own.max(axis=0))
            error = missed.max()
        else:
            missed = np.trapezoid(excess, shares, axis=0) * segments.weights[rows]
            missed *= (1 - met.mean(axis=0) / areas / _MET) / (segments.weights @ sizes)
            # Where many samples could meet a feature, some do, and the levels show their luck.
            error = max(missed[widths < _WIDE].sum(), 0) + missed[widths >= _WIDE].clip(0).sum()
        if error > 0:
            worst = np.argsort(-missed)[: np.count_nonzero(missed > 0.01 * missed.max())]
            cause, demands = _mend(
                problem, use, segments, rows[worst], places[worst], widths[worst]
            )
            yield Unseen(_LEVERAGE * error, cause), demands


def _mend(
    problem: Problem,
    use: Use,
    segments: _Segments,
    rows: np.ndarray,
    places: np.ndarray,
    widths: np.ndarray,
) -> tuple[str, Demands]:
    """Words for the first of some features, and the cells or steps that would see them all."""
    known, names = segments.at(rows, places), list(map(Symbol, problem.coordinates))
    points = np.transpose([np.broadcast_to(known[name], len(rows)) for name in names])
    wanted, time = np.full(points.shape, np.inf), problem.domain.time
    if time is not None and (spans := np.ptp(segments.ends[names[time]], axis=0)).any():
        wanted[:, time] = spans[rows] * widths
    else:
        # Cells shrink by stages, since the feature moves as the solution improves.
        wanted[:, list(problem.domain.space)] = segments.cells[rows] * widths[:, None].clip(1 / 8)
    field = next(node for node in walk(*_suspects(use.expression)) if isinstance(node, Field))
    place = problem.domain.spell_values(zip((n.name for n in names), points[0], strict=True))
    value = "" if any(field.orders) else f", where '{field.name}' is about {known[field][0]:.6g}"
    cause = f"A narrow feature of {use.label} falls between the samples near {place}{value}."
    return cause, Demands(points, points, wanted)
