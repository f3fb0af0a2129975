"""Whether a μ gives the problem data like those of the μ that were fully estimated."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from lrpinn.expressions.expression import (
    Apply,
    Expression,
    Field,
    Number,
    Symbol,
    Table,
    UserCall,
    apply,
    is_comparison,
    substitute,
    symbols_in,
    walk,
)
from lrpinn.expressions.integrals import with_integrands
from lrpinn.expressions.intervals import Interval, enclose
from lrpinn.problem.problem import Problem
from lrpinn.solver.data import Use, dependence, uses_in

# A quantity may pass the range in which it was seen by this share of that range.
_SLACK = 0.5
# Each known μ is seen as the median of so many neighbours, this near in the unit cube.
_NEIGHBOURS, _NEAR = 9, 0.01
# The search for a term's largest size keeps so many boxes, and halves each axis so many times.
_KEPT, _HALVINGS = 4, 12
# Stands for every field, where only the data are looked at. It is no root of a common formula.
_ANY_VALUE = Number(0.618)
_MU_AT_ONCE = 4096


class Familiarity:
    """Finds a switch or a spike in a sliver of the ranges, wherever in the problem it acts.

    Every part of the problem's expressions that depends on the parameters alone must be near the
    range that it had at the known μ, and the comparisons among them must come out as they did at
    one. So must the largest size of each term that mixes parameters and coordinates.
    """

    def __init__(self, problem: Problem, known: np.ndarray):
        self._problem, self._parts, domain = problem, _parts_of_mu(problem), problem.domain
        self._tests = np.flatnonzero([is_comparison(part) for part in self._parts])
        # A known μ that happens to lie in a sliver must not speak for all of it.
        shifts = np.random.default_rng(0).uniform(-_NEAR, _NEAR, (_NEIGHBOURS, 1, known.shape[1]))
        around = (domain.unit_of(known) + shifts).clip(0, 1)
        seen = np.median([self._values(domain.mu_at(unit)) for unit in around], axis=0)
        low, high = np.fmin.reduce(seen), np.fmax.reduce(seen)
        # A size that is the same at every μ is only found to within the last boxes.
        rounding = np.where(np.arange(len(low)) < len(self._parts), 1e-12, _NEAR)
        with np.errstate(invalid="ignore"):
            slack = _SLACK * (high - low) + rounding * np.abs(high)
            self._low, self._high = low - slack, high + slack
        self._outcomes = np.unique(seen[:, self._tests], axis=0)

    def _values(self, table: np.ndarray) -> np.ndarray:
        problem = self._problem
        with np.errstate(all="ignore"):
            parts = problem.domain.at([Number(0), *self._parts], table)[:, 1:].astype(float)
            sizes = [_largest(problem, *mixed, table) for mixed in _mixed_terms(problem)]
        return np.column_stack([parts, *sizes])

    def __call__(self, table: np.ndarray) -> np.ndarray:
        pieces = np.split(table, range(_MU_AT_ONCE, len(table), _MU_AT_ONCE))
        values = np.concatenate([self._values(piece) for piece in pieces])
        outcomes = (values[:, None, self._tests] == self._outcomes).all(axis=2).any(axis=1)
        return outcomes & ~((values < self._low) | (values > self._high)).any(axis=1)


def _largest(
    problem: Problem, term: Expression, use: Use, tangled: tuple[int, ...], table: np.ndarray
) -> np.ndarray:
    """The size of a term over the box. Bounds are sharp but along the `tangled` axes."""
    low, high = (ends[:, None] for ends in problem.box(table))
    for axis, place in use.at:
        low[..., axis] = high[..., axis] = problem.domain.at([place], table)
    known: dict[Any, Any] = dict(
        zip(map(Symbol, problem.parameter_names), table.T[..., None], strict=True)
    )

    def sizes() -> np.ndarray:
        for axis, name in enumerate(problem.coordinates):
            known[Symbol(name)] = Interval(low[..., axis], high[..., axis])
        bounds = enclose([term], known, problem.functions)[0]
        return np.broadcast_to(np.fmax(-1.0 * bounds.low, bounds.high), low.shape[:2])

    for axis in tangled * _HALVINGS:
        middle, count = (low[..., axis] + high[..., axis]) / 2, low.shape[1]
        low, high = np.tile(low, (1, 2, 1)), np.tile(high, (1, 2, 1))
        high[:, :count, axis] = low[:, count:, axis] = middle
        best = np.argsort(-sizes(), axis=1, kind="stable")[:, :_KEPT, None]
        low, high = (np.take_along_axis(ends, best, axis=1) for ends in (low, high))
    return sizes().max(axis=1)


@functools.lru_cache(maxsize=8)
def _mixed_terms(problem: Problem) -> list[tuple[Expression, Use, tuple[int, ...]]]:
    """Each with its use, and the axes that appear in it more than once."""
    found, names = {}, {*problem.parameter_names, *problem.coordinates}
    for use in uses_in(problem):
        whole = with_integrands(apply("where", use.within, use.expression, 0))
        others = (
            node
            for node in walk(whole)
            if isinstance(node, Field) or (isinstance(node, Symbol) and node.name not in names)
        )
        left = [substitute(whole, dict.fromkeys(others, _ANY_VALUE))]
        varies = dependence(problem, *left)
        while left:
            term = left.pop()
            if not varies[term] or symbols_in(term).isdisjoint(problem.parameter_names):
                continue
            function, varying = getattr(term, "function", ""), [varies[c] for c in term.children]
            scaled = function in ("mul", "div") and not varying[1]
            if (
                function in ("add", "sub", "neg")
                or scaled
                or (function == "mul" and not varying[0])
            ):
                left += term.children
                continue
            twice = {
                axis
                for node in walk(term)
                for axis in varies[node] - dict(use.at).keys()
                if sum(axis in varies[child] for child in node.children) > 1
            }
            found[term, use.at] = term, use, tuple(sorted(twice))
    return list(found.values())


@functools.lru_cache(maxsize=8)
def _parts_of_mu(problem: Problem) -> list[Expression]:
    names = set(map(Symbol, problem.parameter_names))
    # Whether each node that holds only numbers and parameters holds a parameter.
    varies: dict[Expression, bool] = {}
    for node in walk(*_expressions_in(problem)):
        if node in names or isinstance(node, Number | Table):
            varies[node] = node in names
        elif isinstance(node, Apply | UserCall) and all(one in varies for one in node.arguments):
            varies[node] = any(varies[one] for one in node.arguments)
    return [node for node, varying in varies.items() if varying and node not in names]


def _expressions_in(part: object) -> Iterator[Expression]:
    """Of the equations, conditions, shapes and outputs. The exact solutions are in a mapping."""
    if isinstance(part, Expression):
        yield part
    elif isinstance(part, tuple):
        for item in part:
            yield from _expressions_in(item)
    elif dataclasses.is_dataclass(part):
        public = (f.name for f in dataclasses.fields(part) if not f.name.startswith("_"))
        yield from _expressions_in(tuple(getattr(part, name) for name in public))
