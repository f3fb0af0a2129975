"""The gap between readings and the hypernetwork, as a function of the unknown parameters."""

import dataclasses
import functools
import itertools
from collections.abc import Callable

import numpy as np

from lrpinn.expressions.expression import Expression, Symbol
from lrpinn.family.model import Model
from lrpinn.family.solutions import Solutions
from lrpinn.geometry import box
from lrpinn.problem.problem import Problem
from lrpinn.queries.fitting.readings import Readings
from lrpinn.queries.surrogate import field_spreads, field_values, hypernetwork_numbers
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
        settings: Each experiment's known parameters, with NaN for the unknowns, which all share.
        noise: Each reading's standard deviation, given or estimated.
        spread: How much each reading's field varies in its experiment; for an output, its size.
        defect: What Phase 2 adds to the hypernetwork's value at each reading.
    """

    model: Model
    settings: np.ndarray
    readings: Readings
    noise: np.ndarray
    spread: np.ndarray
    defect: np.ndarray

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def known(self) -> dict[str, np.ndarray]:
        """By name: the value in each experiment."""
        columns = zip(self.problem.parameter_names, self.settings.T, strict=True)
        return {name: column for name, column in columns if not np.isnan(column[0])}

    @property
    def unknown(self) -> list[str]:
        return [name for name in self.problem.parameter_names if name not in self.known]

    def take(self, which: np.ndarray) -> "Misfit":
        kept, numbers = np.unique(self.readings.experiments[which], return_inverse=True)
        readings = self.readings.take(which)._replace(experiments=numbers)
        arrays = (self.noise[which], self.spread[which], self.defect[which])
        return Misfit(self.model, self.settings[kept], readings, *arrays)

    def table(self, unit: np.ndarray) -> np.ndarray:
        """Returns (μ, experiments, parameters)."""
        shared = self.problem.domain.mu_with(dict.fromkeys(self.known, 0.0), unit)
        return np.where(np.isnan(self.settings), shared[:, None], self.settings)

    def spell(self, unit: np.ndarray) -> str:
        """One row's parameters, without those that differ between the experiments."""
        columns = zip(self.problem.parameter_names, self.table(unit[None])[0].T, strict=True)
        return self.problem.domain.spell_values((n, v[0]) for n, v in columns if not np.ptp(v))

    @functools.cached_property
    def of_fields(self) -> Readings:
        return self.readings.take(self.readings.at_points)

    @functools.cached_property
    def _of_outputs(self) -> Readings:
        return self.readings.take(~self.readings.at_points)

    @functools.cached_property
    def _output_columns(self) -> np.ndarray:
        """For each reading of an output, which one it is."""
        return self._of_outputs.fields - len(self.problem.fields)

    def _joined(self, of_fields: np.ndarray, of_outputs: np.ndarray) -> np.ndarray:
        values = np.empty((len(of_fields), len(self.noise)))
        values[:, self.readings.at_points], values[:, ~self.readings.at_points] = (
            of_fields,
            of_outputs,
        )
        return values

    def spreads(self, unit: np.ndarray) -> np.ndarray:
        """What `spread` is for one row."""
        table, fields, outputs = self.table(unit[None]), self.of_fields, self._of_outputs
        sizes = np.fmax(np.abs(self._outputs(table)[0]), np.abs(outputs.values))
        for own in outputs.by_experiment():
            for column in np.unique(outputs.fields[own]):
                alike = own[outputs.fields[own] == column]
                sizes[alike] = sizes[alike].max() or 1.0
        spreads = np.zeros(0)
        if len(fields.points):
            spreads = field_spreads(self.model, table[0])[fields.experiments, fields.fields]
        return self._joined(spreads[None], sizes[None])[0]

    @property
    def usual_spread(self) -> np.ndarray:
        """`spread` over all the experiments, since an instrument's noise is the same in each."""
        fields, usual = self.readings.fields, np.empty_like(self.spread)
        for own in (fields == number for number in np.unique(fields)):
            most = self.spread[own].max()
            usual[own] = most * np.sqrt(np.mean((self.spread[own] / most) ** 2))
        return usual

    @functools.cached_property
    def outermost(self) -> Readings:
        """The readings of each experiment that lie furthest along an axis, either way."""
        readings, ends = self.of_fields, [np.arange(0)]
        for own in readings.by_experiment():
            ends += [own[(sign * readings.points[own]).argmin(axis=0)] for sign in (1, -1)]
        return readings.take(np.unique(np.concatenate(ends)))

    def overshoot(self, unit: np.ndarray) -> np.ndarray:
        """How far each of `outermost` is past each face, in boxes: (μ, readings, 2, axes)."""
        readings, axes = self.outermost, len(self.problem.coordinates)
        if not len(readings.points):
            return np.zeros((len(unit), 1, 2, axes))
        table = self.table(unit)[:, readings.experiments].reshape(-1, self.settings.shape[1])
        points = np.tile(readings.points, (len(unit), 1))[:, None]
        return box.overshoot(self.problem.domain, table, points).reshape(len(unit), -1, 2, axes)

    @functools.cached_property
    def sensors(self) -> Readings:
        """A reading from each place in space, in each experiment, that a shape could leave out."""
        domain, readings = self.problem.domain, self.of_fields
        if box.fills_box(domain):
            return readings.take(np.arange(0))
        places = np.column_stack([readings.experiments, readings.points[:, list(domain.space)]])
        return readings.take(np.sort(np.unique(places, axis=0, return_index=True)[1]))

    def gaps(self, unit: np.ndarray) -> np.ndarray:
        """How far each sensor is from the region, as a share of the box: (μ, sensors)."""

        def distances(table: np.ndarray, points: np.ndarray) -> np.ndarray:
            return box.nearest_inside(self.problem.domain, table, points)[1][..., None]

        return _at_readings(distances, self.table(unit), self.sensors, 1)[..., 0]

    def trespass(self, unit: np.ndarray) -> np.ndarray:
        """Residuals that vanish if every reading is in the region."""
        past = self.overshoot(unit).max(axis=1).reshape(len(unit), -1)
        return np.column_stack([past, self.gaps(unit).max(axis=1, initial=0.0)])

    def hypernetwork(self, table: np.ndarray) -> np.ndarray:
        return self._joined(self._fields(table, _REACH), self._outputs(table))

    def _fields(self, table: np.ndarray, reach: float) -> np.ndarray:
        domain, readings = self.problem.domain, self.of_fields

        def fields(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
            if not reach:
                points = box.nearest_inside(domain, rows, places)[0]
            else:
                points = box.moved_into_box(domain, rows, places, reach)
                if not self.problem.is_box:
                    placed, inside = box.placed(domain, rows, places)
                    points = np.where(inside[..., None], placed, points)
            return field_values(self.model, rows, points)

        values = _at_readings(fields, table, readings, len(self.problem.fields))
        values = values[:, np.arange(len(readings.fields)), readings.fields]
        if reach and not np.isfinite(values).all():
            # A formula in the problem may have no value outside the region.
            return np.where(np.isfinite(values), values, self._fields(table, 0.0))
        return values

    def _outputs(self, table: np.ndarray) -> np.ndarray:
        read, own = np.unique(self._output_columns, return_inverse=True)
        measured, experiment = np.unique(self._of_outputs.experiments, return_inverse=True)
        expressions: list[Expression] = [
            output.expression if output.kind == "formula" else Symbol(output.name)
            for output in (self.problem.outputs[column] for column in read)
        ]
        rows = table[:, measured].reshape(-1, table.shape[-1])
        values = hypernetwork_numbers(self.model, expressions, rows)
        return values.reshape(len(table), len(measured), len(read))[:, experiment, own]

    def defect_of(self, solutions: Solutions) -> np.ndarray:
        """What each experiment's solution adds to the hypernetwork's value at its readings."""
        problem, table, readings = self.problem, solutions.answers.table, self.of_fields
        solved = np.empty((1, len(readings.points)))
        for own in readings.by_experiment():
            one, fields = solutions[int(readings.experiments[own[0]])], readings.fields[own]
            points = box.nearest_inside(problem.domain, one.answers.table, readings.points[own])[0]
            for number in np.unique(fields):
                at = dict(zip(problem.coordinates, points[0, fields == number].T, strict=True))
                found = evaluate(one, at, problem.fields[number], outside="nan")
                solved[:, own[fields == number]] = found
        outputs = solutions.answers.outputs[self._of_outputs.experiments, self._output_columns]
        bare = self._fields(table[None], 0.0), self._outputs(table[None])
        return self._joined(solved - bare[0], outputs - bare[1])[0]

    def error_of(self, solutions: Solutions) -> np.ndarray:
        """At each reading, the error of what its experiment read, as a share of `spread`."""
        placed, measured = self.of_fields.experiments, self._of_outputs.experiments
        bars = solutions.answers.output_errors[measured, self._output_columns]
        worst = np.zeros(len(solutions))
        worst[placed] = solutions.error_estimate[placed]
        with np.errstate(invalid="ignore"):
            np.maximum.at(worst, measured, bars / self.spread[~self.readings.at_points])
        return worst[self.readings.experiments]

    def overall(self, errors: np.ndarray) -> float:
        """The one share of `spread` that weighs as much against the noise as these do."""
        weights = self.spread / self.noise
        return float(np.linalg.norm(errors * weights) / np.linalg.norm(weights))

    def residuals(self, unit: np.ndarray) -> np.ndarray:
        """Readings less the model, in units of the noise: (μ, readings)."""
        fitted = self.hypernetwork(self.table(unit)) + self.defect
        return (self.readings.values - fitted) / self.noise

    def walled_residuals(self, unit: np.ndarray) -> np.ndarray:
        """The residuals, and more that keep the readings inside a region that depends on μ."""
        wall = _WALL * np.linalg.norm(self.spread / self.noise) * self.trespass(unit)
        return np.concatenate([self.residuals(unit), wall], axis=1)


def _at_readings(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    table: np.ndarray,
    readings: Readings,
    width: int,
) -> np.ndarray:
    """Returns (μ, readings, width), from a function of rows of μ and each row's own points.

    Experiments of about the same size share a call, padded with their own readings.
    """
    result, groups = np.empty((len(table), len(readings.points), width)), readings.by_experiment()
    for _, alike in itertools.groupby(sorted(groups, key=len), lambda own: len(own).bit_length()):
        groups = list(alike)
        which = np.stack([np.resize(own, len(groups[-1])) for own in groups])
        rows = table[:, readings.experiments[which[:, 0]]].reshape(-1, table.shape[-1])
        points = np.tile(readings.points[which], (len(table), 1, 1))
        result[:, which] = function(rows, points).reshape(len(table), *which.shape, width)
    return result
