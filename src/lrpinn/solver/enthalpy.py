"""The integral of a heat capacity over the temperature, as a table that misses no peak."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import (
    Apply,
    Expression,
    Field,
    Symbol,
    fields_in,
    is_comparison,
    walk,
)
from lrpinn.expressions.intervals import Interval, enclose
from lrpinn.problem.problem import Problem
from lrpinn.problem.samples import resting_values, samples_at

# A row is halved until the capacity varies in it by the first share of itself, or until what is
# left in doubt is the second share of the whole integral.
_EVEN, _NEGLIGIBLE = 2e-3, 1e-9
_FIRST_ROWS, _MOST_ROWS, _MOST_HALVINGS = 64, 50_000, 48
# A peak is three times the capacity a tenth of a span to either side. It is sought far and wide.
_PEAK, _NARROW, _REACH = 3.0, 0.1, 100.0
# The least jump that counts, as a share of the capacity.
_JUMP = 0.01


class Enthalpy(NamedTuple):
    """Straight between `temperatures`, where it has `heats`, with the slopes `capacities`."""

    temperatures: np.ndarray
    heats: np.ndarray
    capacities: np.ndarray

    def rows(self, column: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.searchsorted(column[1:-1], values)

    def at(self, temperatures: np.ndarray) -> np.ndarray:
        rows = self.rows(self.temperatures, temperatures)
        return self.heats[rows] + self.capacities[rows] * (temperatures - self.temperatures[rows])


def tabulated(
    problem: Problem,
    capacity: Expression,
    parameters: Mapping[Expression, Any],
    ends: tuple[float, float],
) -> Enthalpy:
    """The capacity is bounded on each row, so no range is too narrow to be found."""
    (field,), edges = fields_in(capacity), np.linspace(*ends, _FIRST_ROWS + 1)

    def means(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        places = (low + high) / 2 + np.outer([-1, 1], high - low) / 12**0.5
        found = evaluate_expression(capacity, {**parameters, field: places}, problem.functions, np)
        return np.nan_to_num(np.mean(found + 0 * places, axis=0), posinf=0, neginf=0)

    low, high, found, total = edges[:-1], edges[1:], [edges], 0.0
    for _ in range(_MOST_HALVINGS):
        known = {**parameters, field: Interval(low, high)}
        ((least, most),) = enclose([capacity], known, problem.functions)
        sizes = np.abs(means(low, high))
        doubt, heats = (most - least) * (high - low), sizes * (high - low)
        uneven = (doubt > _EVEN * heats) & (doubt > _NEGLIGIBLE * (total + heats.sum()))
        total += heats[~uneven].sum()
        if not 0 < uneven.sum() < _MOST_ROWS:
            break
        found.append(middles := (low + high)[uneven] / 2)
        low, high = np.append(low[uneven], middles), np.append(middles, high[uneven])
    edges = np.unique(np.concatenate(found))
    capacities = means(edges[:-1], edges[1:])
    return Enthalpy(edges, np.append(0, np.cumsum(capacities * np.diff(edges))), capacities)


def given_range(problem: Problem, field: Field, mu: np.ndarray) -> tuple[float, float]:
    """The middle of the values that the conditions give a field, and a span for them."""
    given = resting_values(samples_at(problem, mu))[field.name]
    middle = float(given.min() + given.max()) / 2
    return middle, float(np.ptp(given)) or abs(middle) or 1.0


def is_latent(problem: Problem, capacity: Expression, field: Field) -> bool:
    """Whether a function of one field has, at some μ, a jump or a narrow peak.

    Steps of high order follow any other in far less time.
    """
    held = [node for node in walk(capacity) if fields_in(node)]
    if is_comparison(capacity):
        return False
    if any(isinstance(node, Apply) and node.function in ("sign", "interp_slope") for node in held):
        return True
    for mu in problem.domain.mu_along([0, 0.5, 1]):
        middle, span = given_range(problem, field, mu)
        parameters: dict = dict(zip(map(Symbol, problem.parameter_names), mu, strict=True))
        with np.errstate(all="ignore"):
            ends = middle - _REACH * span, middle + _REACH * span
            table = tabulated(problem, capacity, parameters, ends)
        edges, sizes = table.temperatures, np.abs(table.capacities)
        beside = sizes[table.rows(edges, edges[1:] + [[-_NARROW * span], [_NARROW * span]])]
        usual = sizes[table.rows(edges, middle + span * np.linspace(-0.5, 0.5, 9))].max()
        jumps = np.abs(np.diff(sizes)) > _JUMP * np.maximum(sizes[1:], usual)
        if (sizes > _PEAK * beside.max(axis=0)).any() or (
            jumps.any() and any(map(is_comparison, held))
        ):
            return True
    return False
