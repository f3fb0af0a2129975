"""The gap between readings and the hypernetwork, as a function of the unknown parameters."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from lrpinn.expressions.expression import Expression, Symbol
from lrpinn.family.model import Model
from lrpinn.family.solutions import Solutions
from lrpinn.geometry import box
from lrpinn.problem.problem import Problem
from lrpinn.queries.fitting.readings import Readings
from lrpinn.queries.outputs import hypernetwork_numbers
from lrpinn.queries.surrogate import field_spreads, field_values
from lrpinn.queries.values import evaluate

# The network is followed this far past a face, as a share of the box, so that a reading on a
# face that moves with μ has a smooth derivative.
_REACH = 0.01
# The cost of a reading outside the region, against that of missing every reading by its field's
# whole spread over the same share of the box.
_WALL = 30.0


@dataclasses.dataclass(frozen=True)
class Misfit:
    """Works on rows of the unit cube, which spans the trained ranges of the unknowns.

    Attributes:
        noise: Each reading's standard deviation, given or estimated.
        spread: How much each reading's field varies over the domain; for an output, its size.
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
        return self.problem.domain.mu_with(self.known, unit)

    @functools.cached_property
    def of_fields(self) -> Readings:
        return self.readings.take(self.readings.at_points)

    @functools.cached_property
    def _output_columns(self) -> np.ndarray:
        """For each reading of an output, which one it is."""
        return self.readings.fields[~self.readings.at_points] - len(self.problem.fields)

    def _joined(self, of_fields: np.ndarray, of_outputs: np.ndarray) -> np.ndarray:
        values = np.empty((len(of_fields), len(self.noise)))
        values[:, self.readings.at_points], values[:, ~self.readings.at_points] = (
            of_fields,
            of_outputs,
        )
        return values

    def spreads(self, unit: np.ndarray) -> np.ndarray:
        """What `spread` is for one row."""
        table, read = self.table(unit[None]), self.readings.values[~self.readings.at_points]
        fields, columns = self.of_fields.fields, self._output_columns
        sizes = np.fmax(np.abs(self._outputs(table)[0]), np.abs(read))
        for column in np.unique(columns):
            sizes[columns == column] = sizes[columns == column].max() or 1.0
        spreads = field_spreads(self.model, table)[:, fields] if len(fields) else np.zeros((1, 0))
        return self._joined(spreads, sizes[None])[0]

    def overshoot(self, unit: np.ndarray) -> np.ndarray:
        """How far the readings reach past each face, as a share of the box: (μ, 2, axes)."""
        if not len(self.of_fields.points):
            return np.zeros((len(unit), 2, len(self.problem.coordinates)))
        return box.overshoot(self.problem.domain, self.table(unit), self.of_fields.points)

    @functools.cached_property
    def sensors(self) -> Readings:
        """A reading from each place in space that a shape could leave out."""
        domain, readings = self.problem.domain, self.of_fields
        if box.fills_box(domain):
            return readings.take(np.arange(0))
        places = readings.points[:, list(domain.space)]
        return readings.take(np.sort(np.unique(places, axis=0, return_index=True)[1]))

    def gaps(self, unit: np.ndarray) -> np.ndarray:
        """How far each sensor is from the region, as a share of the box: (μ, sensors)."""
        return box.nearest_inside(self.problem.domain, self.table(unit), self.sensors.points)[1]

    def trespass(self, unit: np.ndarray) -> np.ndarray:
        """Residuals that vanish if every reading is in the region."""
        past = self.overshoot(unit).reshape(len(unit), -1)
        return np.column_stack([past, self.gaps(unit).max(axis=1, initial=0.0)])

    def hypernetwork(self, table: np.ndarray) -> np.ndarray:
        return self._joined(self._fields(table, _REACH), self._outputs(table))

    def _fields(self, table: np.ndarray, reach: float) -> np.ndarray:
        domain, readings = self.problem.domain, self.of_fields
        if not len(readings.points):
            return np.zeros((len(table), 0))
        if not reach:
            points = box.nearest_inside(domain, table, readings.points)[0]
        else:
            points = box.moved_into_box(domain, table, readings.points, reach)
            if not self.problem.is_box:
                placed, inside = box.placed(domain, table, readings.points)
                points = np.where(inside[..., None], placed, points)
        values = field_values(self.model, table, points)
        values = values[:, np.arange(len(readings.fields)), readings.fields]
        if reach and not np.isfinite(values).all():
            # A formula in the problem may have no value outside the region.
            return np.where(np.isfinite(values), values, self._fields(table, 0.0))
        return values

    def _outputs(self, table: np.ndarray) -> np.ndarray:
        read, own = np.unique(self._output_columns, return_inverse=True)
        expressions: list[Expression] = [
            output.expression if output.kind == "formula" else Symbol(output.name)
            for output in (self.problem.outputs[column] for column in read)
        ]
        return hypernetwork_numbers(self.model, expressions, table)[:, own]

    def defect_of(self, solution: Solutions) -> np.ndarray:
        """What one solution adds to the hypernetwork's value at each reading."""
        problem, table, fields = self.problem, solution.answers.table, self.of_fields.fields
        points = box.nearest_inside(problem.domain, table, self.of_fields.points)[0][0]
        solved = np.empty((1, len(fields)))
        for number in np.unique(fields):
            own = dict(zip(problem.coordinates, points[fields == number].T, strict=True))
            found = evaluate(solution, own, problem.fields[number], outside="nan")
            solved[:, fields == number] = found
        of_outputs = solution.answers.outputs[:, self._output_columns] - self._outputs(table)
        return self._joined(solved - self._fields(table, 0.0), of_outputs)[0]

    def error_of(self, solutions: Solutions) -> np.ndarray:
        """Each solution's estimated error in what was read, as a share of `spread`."""
        bars = solutions.answers.output_errors[:, self._output_columns]
        worst = (bars / self.spread[~self.readings.at_points]).max(axis=1, initial=0.0)
        return np.maximum(worst, solutions.error_estimate) if len(self.of_fields.points) else worst

    def residuals(self, unit: np.ndarray) -> np.ndarray:
        """Readings less the model, in units of the noise: (μ, readings)."""
        fitted = self.hypernetwork(self.table(unit)) + self.defect
        return (self.readings.values - fitted) / self.noise

    def walled_residuals(self, unit: np.ndarray) -> np.ndarray:
        """The residuals, and more that keep the readings inside a region that depends on μ."""
        wall = _WALL * np.linalg.norm(self.spread / self.noise) * self.trespass(unit)
        return np.concatenate([self.residuals(unit), wall], axis=1)
