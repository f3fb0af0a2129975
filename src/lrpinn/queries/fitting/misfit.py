"""The gap between readings and the hypernetwork, as a function of the unknown parameters."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from lrpinn.family.model import Model
from lrpinn.geometry import box
from lrpinn.problem.problem import Problem
from lrpinn.queries.fitting.readings import Readings
from lrpinn.queries.surrogate import field_values

# The network is followed this far past a face, as a share of the box, so that a reading on a
# face that moves with μ has a smooth derivative.
_REACH = 0.01
# The cost of a reading outside the box, against that of missing every reading by its field's
# whole spread over the same share of the box.
_WALL = 30.0


@dataclasses.dataclass(frozen=True)
class Misfit:
    """Works on rows of the unit cube, which spans the trained ranges of the unknowns.

    Attributes:
        noise: Each reading's standard deviation, given or estimated.
        spread: How much each reading's field varies over the domain.
        defect: What Phase 2 adds to the hypernetwork's value at each reading.
    """

    model: Model
    known: Mapping[str, float]
    readings: Readings
    noise: np.ndarray
    spread: np.ndarray
    defect: np.ndarray

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def unknown(self) -> list[str]:
        return [name for name in self.problem.parameter_names if name not in self.known]

    def take(self, which: np.ndarray) -> "Misfit":
        arrays = (self.noise[which], self.spread[which], self.defect[which])
        return Misfit(self.model, self.known, self.readings.take(which), *arrays)

    def table(self, unit: np.ndarray) -> np.ndarray:
        names = self.problem.parameter_names
        whole = np.zeros((len(unit), len(names)))
        whole[:, [names.index(name) for name in self.unknown]] = unit
        table = self.problem.domain.mu_at(whole)
        for name, value in self.known.items():
            table[:, names.index(name)] = value
        return table

    def points(self, table: np.ndarray, reach: float = 0.0) -> np.ndarray:
        """The readings' places in each μ's box: wrapped if periodic, and otherwise clipped."""
        return box.moved_into_box(self.problem.domain, table, self.readings.points, reach)

    def overshoot(self, unit: np.ndarray) -> np.ndarray:
        """How far the readings reach past each face, as a share of the box: (μ, 2, axes)."""
        return box.overshoot(self.problem.domain, self.table(unit), self.readings.points)

    def hypernetwork(self, table: np.ndarray, reach: float = _REACH) -> np.ndarray:
        values = field_values(self.model, table, self.points(table, reach))
        fields = self.readings.fields
        values = values[:, np.arange(len(fields)), fields]
        if reach and not np.isfinite(values).all():
            # A formula in the problem may have no value outside the box.
            return np.where(np.isfinite(values), values, self.hypernetwork(table, 0.0))
        return values

    def residuals(self, unit: np.ndarray) -> np.ndarray:
        """Readings less the model, in units of the noise: (μ, readings)."""
        fitted = self.hypernetwork(self.table(unit)) + self.defect
        return (self.readings.values - fitted) / self.noise

    def walled_residuals(self, unit: np.ndarray) -> np.ndarray:
        """The residuals, and more that keep the readings inside a domain that depends on μ."""
        wall = _WALL * np.linalg.norm(self.spread / self.noise) * self.overshoot(unit)
        return np.concatenate([self.residuals(unit), wall.reshape(len(unit), -1)], axis=1)
