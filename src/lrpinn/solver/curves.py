"""The curves of contact and of melting, and the straight line that each point has on its own.

A line gives new fields, and what those imply is put back on the curve. That is Newton's method, but
a point cannot leap over a narrow range of temperature without taking up its heat.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lrpinn.solver.enthalpy import Enthalpy

# How steep a line may be, over the rest of its equation. More would lock the splines in contact,
# and in melting make the front swing to and fro. There, the mean capacity counts as well.
_FIRM, _FIRM_IN_MELTING, _OVER_THE_MEAN = 20.0, 0.4, 20.0
# Where there is a gap, the line keeps this share of the stiffness, so that a loose body can fall.
_LOOSE = 1e-9
# As a share of the mean capacity: the tilt that gives each heat one temperature.
_TILT = 0.1


class Line(NamedTuple):
    """The values of a kink's symbols."""

    slope: np.ndarray
    offset: np.ndarray
    lagged: np.ndarray


class Difference(NamedTuple):
    """A rate is `now` times the new value, plus `before` times the last one or two."""

    now: float = 0.0
    before: tuple[float, ...] = ()


class Contact:
    """By the method of multipliers: a spring gives only the change in the force."""

    def __init__(self, gap: np.ndarray):
        self._force = np.zeros_like(gap)

    def start(self, gap: np.ndarray, stiffness: np.ndarray, *_: object) -> None:
        self._gap, self._firm = gap, _FIRM * stiffness

    @property
    def _pushed(self) -> np.ndarray:
        return self._force - self._firm * self._gap

    @property
    def line(self) -> Line:
        touches = self._pushed >= 0
        slope = self._firm * np.where(touches, 1, _LOOSE)
        return Line(slope, -np.where(touches, self._force, slope * self._gap), self._gap)

    def follow(self, gap: np.ndarray) -> np.ndarray:
        """Returns how far each point is off the curve."""
        touched, self._gap = self._pushed >= 0, gap
        return np.where(touched == (self._pushed >= 0), 0, np.inf)

    def keep(self, force: np.ndarray | None) -> None:
        """A `force` that the fields themselves give is smoother than the springs' own."""
        pushed = self._pushed
        self._force = np.maximum(pushed if force is None else np.where(pushed >= 0, force, 0), 0)


class Melting:
    """Each point keeps the heat that the equations gave it, so none is lost on or off the curve.

    `tabulate` takes two temperatures. The table grows with those that are reached.
    """

    def __init__(
        self,
        temperatures: np.ndarray,
        expected: np.ndarray,
        tabulate: Callable[[tuple[float, float]], Enthalpy],
    ):
        self._tabulate, self._zero = tabulate, temperatures.mean(keepdims=True).ravel()
        self._cover(np.append(temperatures, expected))
        self._heats, self._kept = [self._table.at(temperatures)], temperatures

    def _cover(self, temperatures: np.ndarray) -> None:
        low, high = temperatures.min(), temperatures.max()
        self._covered = low - (high - low) / 2, high + (high - low) / 2
        table = self._tabulate((2 * low - high, 2 * high - low))
        self._table = table = table._replace(heats=table.heats - table.at(self._zero))
        self._sign = sign = 1 if table.heats[-1] >= table.heats[0] else -1
        self._mean = np.abs(np.diff(table.heats)).sum() / np.ptp(table.temperatures) or 1.0
        self._tilt = _TILT * self._mean - min((sign * table.capacities).min(), 0)
        self._mixed = sign * table.heats + self._tilt * table.temperatures

    def start(
        self,
        temperatures: np.ndarray,
        stiffness: np.ndarray,
        difference: Difference,
        past: np.ndarray,
        bold: bool,
    ) -> None:
        """`past` is the old temperatures' part of the rate. If `bold`, the front is moved ahead."""
        self._most, self._rate = (
            _FIRM_IN_MELTING * stiffness + _OVER_THE_MEAN * self._mean,
            difference.now,
        )
        self._past_heat = sum(map(np.multiply, difference.before[::-1], self._heats[::-1]))
        self._past_temperature = past
        reach = bold * self._most * np.abs(temperatures - self._kept)
        gain = (self._table.at(temperatures) - self._heats[-1]).clip(-reach, reach)
        self._project(temperatures, self._heats[-1] + gain)

    def _project(self, temperatures: np.ndarray, heats: np.ndarray) -> None:
        self._reached = temperatures, heats
        table, mixed = self._table, self._sign * heats + self._tilt * temperatures
        rows = np.searchsorted(self._mixed[1:-1], mixed)
        capacity = table.capacities[rows]
        rise = (mixed - self._mixed[rows]) / (self._sign * capacity + self._tilt)
        self._temperature, self._heat = (
            table.temperatures[rows] + rise,
            table.heats[rows] + capacity * rise,
        )
        self._slope = capacity.clip(-self._most, self._most)

    @property
    def line(self) -> Line:
        at_curve = self._rate * self._temperature + self._past_temperature
        offset = self._rate * self._heat + self._past_heat - self._slope * at_curve
        return Line(self._slope, offset, self._temperature)

    def follow(self, temperatures: np.ndarray) -> np.ndarray:
        """Returns how far each point is off the curve."""
        self._project(temperatures, self._heat + self._slope * (temperatures - self._temperature))
        return self._temperature - temperatures

    def keep(self, _: object) -> None:
        temperatures, heats = self._reached
        self._heats, self._kept = [self._heats[-1], heats], self._temperature
        if temperatures.min() < self._covered[0] or temperatures.max() > self._covered[1]:
            self._cover(np.append(temperatures, self._covered))
