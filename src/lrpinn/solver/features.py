"""Finds every narrow feature of the sources, coefficients and weights, by bounding them on boxes.

A narrow feature can only come from a function that bends sharply. So each function in an
expression is bounded on its own, with its slopes, and a box is halved until the function provably
stays near a plane there. What is left of the boxes says how small the cells must be.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import (
    ONE,
    Expression,
    Number,
    Symbol,
    UserCall,
    apply,
)
from lrpinn.expressions.intervals import Interval, enclose
from lrpinn.geometry.mesh import Demands
from lrpinn.geometry.region import Region
from lrpinn.geometry.rules import joined, lattice, split, taken
from lrpinn.problem.problem import Problem
from lrpinn.problem.stretching import as_stated
from lrpinn.solver.data import Unseen, Use, dependence, uses_in
from lrpinn.solver.suspects import Suspects, applies, suspects_in
from lrpinn.solver.weak_form import WeakForm, weak_form

# By the number of axes: the first boxes along each; and those for a user's own function, which
# can only be sampled.
_FIRST_BOXES, _SAMPLED_BOXES = (1, 16, 8, 4, 4, 2), (1, 1024, 64, 12, 6, 3)
# How far a function may stray from a plane on a box, as a share of its range; a table that has a
# whole segment inside the box, as a share of its values.
_STRAYING, _TABLE_STRAYING = 0.2, 0.01
# A box is dropped once it can hold no more than this share of a term.
_NEGLIGIBLE = 1e-9
# The Gauss points of a cell this many boxes wide still see what is in each.
_BOXES_A_CELL = 4.0
_MOST_HALVINGS, _MOST_BOXES, _PROBES = 32, 150_000, 16


class Features(NamedTuple):
    """`demands` span all coordinates. A size is infinite along an axis on which nothing is narrow.

    Attributes:
        finest: Names the term with the narrowest feature, and its place.
        complete: False if the search gave up, so that something may still hide there.
        moving: Names a term with a test that moves, at which no cell or step can part.
    """

    demands: Demands
    finest: str = ""
    complete: bool = True
    moving: str = ""

    @property
    def unseen(self) -> Unseen:
        cause = f"There are too many narrow features to resolve, as in {self.finest}."
        return Unseen() if self.complete else Unseen(np.inf, cause)


class _Boxes(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    # Of shape (boxes, functions): which still have to be looked at.
    live: np.ndarray


def features(
    problem: Problem, region: Region, uses: Iterable[Use], parted: bool = True
) -> Features:
    """`parted` says that the cells will part at the rows of tables, which then hide nothing."""
    count, narrowest = len(problem.coordinates), (np.inf, "")
    found, complete, moving = [Demands.none(count)], True, ""
    ends = np.reshape(region.of_mu(sum(problem.domain.bounds, ())), (count, 2)).T
    for use in uses:
        suspects, own = suspects_in(problem, use, parted), ends.copy()
        if not (suspects.functions or suspects.tests):
            continue
        for axis, place in use.at:
            own[:, axis] = region.of_mu([place])
        if suspects.tests and len(use.at) < count - 1 and problem.domain.time not in dict(use.at):
            moving = moving or use.label
        scan = _Scan(problem, region, use, suspects, own)
        with np.errstate(all="ignore"):
            parts = [scan.bends(), *map(scan.switches, suspects.tests)]
        demands = joined([one for one, _ in parts])
        found.append(demands)
        shares = (demands.sizes / (ends[1] - ends[0])).min(axis=1, initial=np.inf)
        rank = -np.inf if not all(whole for _, whole in parts) else shares.min(initial=np.inf)
        if rank < narrowest[0] and len(shares):
            low, high, sizes = taken(demands, shares.argmin())
            places = zip(problem.coordinates, (low + high) / 2, sizes, strict=True)
            spelt = problem.domain.spell_values((n, at) for n, at, size in places if size < np.inf)
            narrowest, complete = (rank, f"{use.label} near {spelt}"), rank > -np.inf
    return Features(joined(found), narrowest[1], complete, moving)


class _Scan:
    """One expression, for one μ. `ends` are those of each coordinate where it is used."""

    def __init__(
        self, problem: Problem, region: Region, use: Use, suspects: Suspects, ends: np.ndarray
    ):
        self.problem, self.region, self.use, self.suspects, self.ends = (
            problem,
            region,
            use,
            suspects,
            ends,
        )
        self.symbols = list(map(Symbol, problem.coordinates))
        self.span = np.where(ends[1] > ends[0], ends[1] - ends[0], 1)

    def _first(self, parts: list[Expression]) -> _Boxes:
        varies = dependence(self.problem, *parts)
        axes = sorted(frozenset().union(*map(varies.get, parts)) - dict(self.use.at).keys())  # type: ignore[arg-type]
        sampled = any(isinstance(node, UserCall) for node in varies)
        count = (_SAMPLED_BOXES if sampled else _FIRST_BOXES)[min(len(axes), 5)]
        shares = np.zeros((2, count ** len(axes), len(self.span))) + [[[0]], [[1]]]
        shares[:, :, axes] = (lattice(len(axes), count) + [[[0]], [[1]]]) / count
        low, high = self.ends[0] + (self.ends[1] - self.ends[0]) * shares
        return self._in_place(_Boxes(low, high, np.ones((len(low), len(parts)), bool)))

    def _bounds(self, parts: list[Expression], boxes: _Boxes) -> np.ndarray:
        """Of shape (low and high, boxes, parts)."""
        known: dict[Any, Any] = dict(
            zip(self.symbols, map(Interval, boxes.low.T, boxes.high.T), strict=True)
        )
        result = np.empty((2, len(parts), len(boxes.low)))
        found = enclose(parts, self.region.parameters | known, self.problem.functions)
        for row, (low, high) in enumerate(found):
            result[0, row], result[1, row] = low, high
        return result.swapaxes(1, 2)

    def _in_place(self, boxes: _Boxes) -> _Boxes:
        """Those that may reach the part of the region, or of its boundary, that matters."""
        domain, piece, near = self.problem.domain, self.use.piece, np.zeros(len(self.span))
        near[list(domain.space)] = 4 * self.region.tolerance
        wider = boxes._replace(low=boxes.low - near, high=boxes.high + near)
        tests = [
            apply("and", domain.region, apply("and", self.use.within, piece.test if piece else ONE))
        ]
        tests.append(piece.shape if piece and piece.shape else domain.region)
        surely, maybe = self._bounds(tests, wider).swapaxes(1, 2) > 0
        if piece is None or piece.face or piece.point:
            return taken(boxes, maybe[0])
        on_face = ((wider.low < self.ends[0]) | (wider.high > self.ends[1])) @ (near > 0)
        return taken(boxes, maybe[0] & maybe[1] & (~surely[1] | (on_face & (piece.shape is None))))

    def _demands(
        self, low: np.ndarray, high: np.ndarray, halved: np.ndarray, first: np.ndarray
    ) -> Demands:
        sizes = (high - low) / (1 + halved)
        sizes = np.where((sizes > 0) & (sizes < 0.9 * first), _BOXES_A_CELL * sizes, np.inf)
        # On a face, a feature reaches about as far in as it is wide.
        space = np.isin(range(len(first)), self.problem.domain.space)
        inward = np.where(space, sizes, np.inf).min(axis=1, keepdims=True, initial=np.inf)
        return Demands(low, high, np.where(space & (first == 0), inward, sizes))

    def bends(self) -> tuple[Demands, bool]:
        """Also says whether the search came to its end."""
        suspects, count = self.suspects, len(self.suspects.functions)
        if not count or not len((boxes := self._first(suspects.functions)).low):
            return Demands.none(len(self.span)), True
        first = boxes.high[0] - boxes.low[0]
        history: list[tuple[np.ndarray, ...]] = []
        # What each function surely reaches, and the size of each whole on the boxes left behind.
        reached, settled = np.full((2, count), np.nan), np.zeros(len(suspects.wholes))
        floor, unbounded, looked = np.zeros(count), np.zeros(count, bool), 0
        for _ in range(_MOST_HALVINGS):
            (low, high), strays, tabled = self._strays(boxes)
            unbounded |= ((low == np.inf) | (high == -np.inf)).any(axis=0)
            reached = np.fmax(reached, [np.fmax.reduce(low), np.fmax.reduce(-high)])
            if not history:
                # Terms that cancel have wide bounds all over, and no range to be judged by.
                floor = 0.05 * np.median(np.nan_to_num(high - low, posinf=0), axis=0)
            total = np.where(tabled, np.inf, np.minimum(strays.sum(axis=2), high - low))
            matters, sizes = self._matters(boxes, settled)
            bent = (total > np.fmax(_STRAYING * reached.sum(axis=0), floor)) & matters & ~unbounded
            rows = bent.any(axis=1)
            settled += sizes[~rows].sum(axis=0)
            infinite = (bent & ~np.isfinite(high - low)).any(axis=0)
            steepest = strays >= 0.3 * strays.max(axis=2, keepdims=True)
            # Until some box lies inside a window, what is in it has no range to be judged by.
            blind = ~(reached.sum(axis=0) > 0) & suspects.jumps.any(axis=1)
            wanted = np.where(blind[:, None], suspects.jumps, steepest & suspects.axes)
            halved = (wanted & bent[..., None]).any(axis=1) & (boxes.high > boxes.low)
            rows &= halved.any(axis=1)
            history.append(
                (boxes.low[rows], boxes.high[rows], halved[rows], np.where(bent, total, 0)[rows])
            )
            if not rows.any() or (looked := looked + rows.sum()) > _MOST_BOXES:
                break
            boxes = taken(boxes._replace(live=bent), rows)
            boxes = self._in_place(split(boxes, halved[rows], (boxes.low + boxes.high) / 2)[0])
            if not len(boxes.low):
                rows = rows[:0]
                break
        # A pole does not hide: the levels see it, however slowly they converge.
        unbounded |= infinite
        low, high, halved, total = map(np.concatenate, zip(*history, strict=True))
        kept = ((total > np.fmax(_STRAYING * reached.sum(axis=0), floor)) & ~unbounded).any(axis=1)
        complete = not rows.any() or not (bent & ~unbounded).any()
        return self._demands(low[kept], high[kept], halved[kept], first), complete

    def _strays(self, boxes: _Boxes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the functions' bounds, how far they stray along each axis, and hidden rows.

        The bounds are NaN where a function is not in use, or needs no further look.
        """
        suspects, widths = self.suspects, boxes.high - boxes.low
        live = np.flatnonzero(boxes.live.any(axis=0))
        axes = np.flatnonzero(suspects.axes[live].any(axis=0))
        lists = [suspects.functions, suspects.guards, *(suspects.slopes[axis] for axis in axes)]
        found = self._bounds([parts[n] for parts in lists for n in live], boxes)
        found = found.reshape(2, len(widths), len(lists), len(live))
        bounds = np.full((2, *boxes.live.shape), np.nan)
        bounds[:, :, live] = np.where(
            boxes.live[:, live] & (found[1, :, 1] > 0), found[:, :, 0], np.nan
        )
        strays = np.zeros((*boxes.live.shape, widths.shape[1]))
        turns = np.nan_to_num(found[1, :, 2:] - found[0, :, 2:], nan=np.inf, posinf=np.inf)
        strays[:, live[:, None], axes] = np.nan_to_num(
            turns * widths[:, axes, None] / 4, posinf=np.inf
        ).swapaxes(1, 2)
        strays = np.where(suspects.axes, strays, 0)
        tabled = np.zeros(boxes.live.shape, bool)
        for n in set(live.tolist()) & suspects.rows.keys():
            table = suspects.functions[n]
            first, last = np.searchsorted(
                suspects.rows[n], self._bounds([table.children[0]], boxes)[..., 0]
            )
            values = np.array(table.children[2].values)  # type: ignore[attr-defined]
            scale = min(np.ptp(values), np.abs(values).mean())
            if values.min() * values.max() > 0:
                scale = np.minimum(scale, np.abs(bounds[:, :, n]).min(axis=0))
            stray = np.minimum(strays[:, n].sum(axis=1), bounds[1, :, n] - bounds[0, :, n])
            tabled[:, n] = (
                (last - first > 1) & (stray > _TABLE_STRAYING * scale) & applies(table, "interp")
            )
        return bounds, strays, tabled

    def _matters(self, boxes: _Boxes, settled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each function may change its term by more than a trace; and the terms' sizes."""
        low, high = self._bounds(self.suspects.wholes, boxes)
        widths = (boxes.high - boxes.low) / self.span
        shares = np.where(widths > 0, widths, 1).prod(axis=1, keepdims=True)
        least = np.nan_to_num(np.maximum(np.maximum(low, -high), 0), posinf=0)
        mean = settled + (least * shares).sum(axis=0)
        # A conductivity that dips nearly to zero matters by its inverse.
        scale = np.where(least > 1e-12 * mean, np.minimum(least, mean), mean)
        weight = (high - low) * (1e-3 if self.use.is_extreme else shares)
        return ~(weight <= _NEGLIGIBLE * scale) @ self.suspects.inside, least * shares

    def switches(self, test: Expression) -> tuple[Demands, bool]:
        """Halves boxes in which a test that moves may change, until it does in a fair part."""
        test = apply("gt", test.children[0], Number(0)) if applies(test, "sign") else test
        boxes, found, seen = self._first([test]), [Demands.none(len(self.span))], np.zeros(2)
        if not len(boxes.low):
            return found[0], True
        first = boxes.high[0] - boxes.low[0]
        halved = (first > 0) & (first < 0.9 * self.span)
        probes = np.random.default_rng(0).random((_PROBES, len(first)))
        for halving in range(_MOST_HALVINGS):
            low, high, _ = boxes
            points = np.moveaxis(low + (high - low) * probes[:, None], 2, 0)
            known = self.region.parameters | dict(zip(self.symbols, points, strict=True))
            holds = evaluate_all([test], known, self.problem.functions, np)[0].mean(axis=0)
            surely, maybe = self._bounds([test], boxes)[..., 0]
            shares = ((high - low) / self.span)[:, halved].prod(axis=1)
            # One probe may meet by luck what is far smaller than the box.
            changes = np.minimum(holds, 1 - holds) * _PROBES > 2.5
            hiding = ~changes & (surely < maybe)
            seen += (shares * ~hiding) @ np.stack([holds, 1 - holds], axis=1)
            if halving:
                found.append(
                    self._demands(low[changes], high[changes], np.zeros_like(halved), first)
                )
            if shares @ hiding < max(0.3 * seen.min(), _NEGLIGIBLE):
                return joined(found), True
            if hiding.sum() * 2 ** halved.sum() > _MOST_BOXES:
                break
            boxes = taken(boxes, hiding)
            boxes = self._in_place(
                split(boxes, np.tile(halved, (hiding.sum(), 1)), (boxes.low + boxes.high) / 2)[0]
            )
        return joined(
            [*found, self._demands(low[hiding], high[hiding], np.zeros_like(halved), 2 * first)]
        ), False


def form_features(form: WeakForm, region: Region) -> Features:
    """The window of a coordinate without end holds them all, and its stretch is none."""
    if region.domain.window:
        form, region = weak_form(as_stated(form.stated)), Region(region.domain.window, region.mu)
    labels = [term.label for term in form.problem.equations]
    label = labels[0] if len(labels) == 1 else "a flux of the equations"
    fluxes = (Use(label, part, is_flux=True) for part in form.flux_parts)
    return features(form.problem, region, (*uses_in(form.problem), *fluxes))
