"""Searches the hypernetwork's objectives and constraints, on the unit cube of free parameters."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief
from lrpinn.family.model import Model
from lrpinn.queries.design.goals import Goals
from lrpinn.queries.fitting.search import STEP, promising
from lrpinn.queries.surrogate import hypernetwork_numbers
from lrpinn.runtime.progress import Tell

# Maps rows of the unit cube to what is added to each goal there.
Shift = Callable[[np.ndarray], np.ndarray]

# In units of a goal's scale: how far inside its limit a search aims, and what stands for NaN.
_CLEARANCE, _FORBIDDEN = 1e-6, 1e6
_ITERATIONS = 40
# Designs that differ by this share of some range are different designs.
APART = 0.05


class Aim(NamedTuple):
    """Make the goal in `column` small, with every goal within its limit."""

    column: int
    limits: np.ndarray


class Spot(NamedTuple):
    """Ordered from the best: `violation` is the worst excess over a limit, in units of scale."""

    violation: float
    value: float
    unit: np.ndarray
    values: np.ndarray

    @property
    def merit(self) -> tuple[float, float]:
        return self.violation, self.value


class Landscape:
    """`scales` says how much each goal varies over the ranges. `solved` counts the designs."""

    def __init__(self, model: Model, goals: Goals, seed: int, tell: Tell):
        self.tell, self.solved = tell, 0
        self.model, self.goals, size = model, goals, len(goals.free)
        corners = list(itertools.product((0.0, 1.0), repeat=size)) if size <= 6 else [[0.5] * size]
        spread = stats.qmc.Sobol(size, rng=seed).random_base2(min(7 + size, 11))
        self._tried = np.concatenate([spread, corners])
        self._found = self.values(self._tried)
        self.scales = np.array(list(map(self._scale, self._found.T, itertools.count())))

    def _scale(self, values: np.ndarray, column: int) -> float:
        if not len(finite := values[np.isfinite(values)]):
            text = (self.goals.objectives + self.goals.constraints)[column]
            raise LrpinnError(f"{brief(text)} is not finite for any design. Check the expression.")
        heights = np.abs(finite) if self.goals.is_constraint[column] else finite - finite.min()
        return float(np.median(heights) or heights.max() or np.abs(finite).max() or 1.0)

    def values(self, unit: np.ndarray) -> np.ndarray:
        return hypernetwork_numbers(self.model, self.goals.expressions, self.goals.table(unit))

    def aim(self, column: int, cap: float = np.inf) -> Aim:
        """`cap` is the most that the other objective may be."""
        limits = np.where(self.goals.is_constraint, 0.0, cap)
        limits[column] = np.inf
        return Aim(column, limits)

    def spot(self, aim: Aim, unit: np.ndarray, values: np.ndarray) -> Spot:
        return Spot(float(self._violations(aim, values)), float(values[aim.column]), unit, values)

    def _violations(self, aim: Aim, values: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            excess = ((values - aim.limits) / self.scales).max(axis=-1, initial=0.0)
        return np.where(np.isfinite(values).all(axis=-1), excess, np.inf)

    def optima(self, aim: Aim, most_starts: int | None = None) -> list[Spot]:
        """The different local optima that a search of all the ranges finds, best first."""
        self.tell("searching the ranges")
        violations = self._violations(aim, self._found)
        ranks = np.argsort(np.lexsort((self._found[:, aim.column], violations)))
        starts = promising(self._tried, ranks)[:most_starts]
        found: list[Spot] = []
        for end in sorted((self.descend(aim, start) for start in starts), key=lambda s: s.merit):
            if all(np.abs(end.unit - other.unit).max() > APART for other in found):
                found.append(end)
        return found

    def descend(
        self, aim: Aim, start: np.ndarray, shift: Shift | None = None, reach: float = 1.0
    ) -> Spot:
        """Runs SLSQP. If nothing near is within the limits, returns what is nearest to them."""
        seen: list[Spot] = []
        size, limited = len(start), np.isfinite(aim.limits)
        levels = np.where(limited, aim.limits, self.values(start[None])[0])
        low, high = (start - reach).clip(0, 1), (start + reach).clip(0, 1)

        @functools.cache
        def linearised(*place: float) -> tuple[np.ndarray, np.ndarray]:
            """By central differences in one batch, which follow the shape and the network alike."""
            unit = np.clip(place, low, high)
            steps = STEP * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
            rows = (unit + steps).clip(0, 1)
            values = self.values(rows) + (shift(rows) if shift else 0.0)
            seen.append(self.spot(aim, unit, values[0]))
            with np.errstate(invalid="ignore"):
                scaled = (values - levels) / self.scales
                rises = scaled[1 : size + 1] - scaled[size + 1 :]
            slopes = rises.T / (rows[1 : size + 1] - rows[size + 1 :]).sum(axis=1)
            here = np.where(np.isfinite(scaled[0]), scaled[0] + _CLEARANCE, _FORBIDDEN)
            return here, np.where(np.isfinite(slopes), slopes, 0.0)

        def excess(unit: np.ndarray) -> tuple[float, np.ndarray]:
            values, slopes = linearised(*unit)
            over = np.where(limited, values.clip(0), 0.0)
            return float(over @ over), 2 * over @ slopes

        bounds = optimize.Bounds(low, high)
        within = {
            "type": "ineq",
            "fun": lambda unit: -linearised(*unit)[0][limited],
            "jac": lambda unit: -linearised(*unit)[1][limited],
        }
        optimize.minimize(
            lambda unit: tuple(np.copy(part[aim.column]) for part in linearised(*unit)),
            start,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=[within] if limited.any() else [],
            options={"maxiter": _ITERATIONS, "ftol": _CLEARANCE / 10},
        )
        if (best := min(seen, key=lambda spot: spot.merit)).violation:
            options = {"maxiter": _ITERATIONS, "ftol": 1e-14, "gtol": 1e-10}
            optimize.minimize(excess, best.unit, jac=True, bounds=bounds, options=options)
        return min(seen, key=lambda spot: spot.merit)
