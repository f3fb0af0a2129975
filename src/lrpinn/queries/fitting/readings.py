"""Checks measurements and known parameters, and lays them out for a fit."""

import re
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief, suggestion
from lrpinn.expressions.units import Wanted
from lrpinn.problem.headings import table_units
from lrpinn.problem.parameters import by_member, parameter_table
from lrpinn.problem.problem import Problem
from lrpinn.runtime.atomic import PathLike
from lrpinn.tables.reading import read_table

MOST_READINGS = 10**6


class Readings(NamedTuple):
    """One entry for each measured number. Gaps are left out."""

    # NaN for a reading of an output.
    points: np.ndarray
    values: np.ndarray
    # NaN where the user gave no uncertainty.
    sigmas: np.ndarray
    # The number in `measurable` of what was read, of the row of the data, and of the experiment.
    fields: np.ndarray
    rows: np.ndarray
    experiments: np.ndarray

    @property
    def at_points(self) -> np.ndarray:
        return ~np.isnan(self.points[:, 0])

    def take(self, which: np.ndarray) -> "Readings":
        return Readings(*(column[which] for column in self))

    def by_experiment(self) -> list[np.ndarray]:
        """The numbers of the readings of each experiment that has any."""
        order = np.argsort(self.experiments, kind="stable")
        cuts = np.flatnonzero(np.diff(self.experiments[order])) + 1
        return np.split(order, cuts) if len(order) else []


def measurable(problem: Problem) -> tuple[str, ...]:
    return (*problem.fields, *(output.name for output in problem.outputs))


def uncertainty_columns(problem: Problem) -> list[str]:
    """The names that a column of uncertainties may have. The problem's own names come first."""
    taken = {*measurable(problem), *problem.coordinates, *problem.parameter_names}
    names = [f"sigma_{field}" for field in measurable(problem)] + ["sigma"]
    return [name for name in names if name not in taken]


def read_data(problem: Problem, path: PathLike) -> dict[str, np.ndarray]:
    """Reads a table of readings, in the problem's units."""
    measured, sigmas = measurable(problem), uncertainty_columns(problem)
    needed, others = problem.coordinates, [*measured, *sigmas, *problem.parameter_names]
    if problem.outputs:
        # A reading of an output has no place.
        needed, others = (), [*needed, *others]
    units = table_units(problem, [*measured, *problem.coordinates, *problem.parameter_names])
    if units is not None:
        with warnings.catch_warnings(action="ignore"):
            present = read_table(path, needed, others, others)
        # A lone sigma belongs to the one thing that was measured.
        first = next((name for name in measured if name in present), measured[0])
        for sigma in sigmas:
            units[sigma] = Wanted(units[sigma[len("sigma_") :] or first].text, is_difference=True)
    return read_table(path, needed, others, others, units=units)


def data_columns(problem: Problem, data: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    """Returns the data as float64 columns of one length, with NaN in the gaps."""
    if not hasattr(data, "keys"):
        names = ", ".join(problem.coordinates + measurable(problem))
        raise LrpinnError(f"data: expected arrays by name ({names}), not {brief(data)}.")
    allowed = [*problem.coordinates, *measurable(problem), *uncertainty_columns(problem)]
    allowed += problem.parameter_names
    for name in data:
        if name not in allowed:
            advice = suggestion(str(name), allowed, "possible columns")
            raise LrpinnError(f"data: unknown column {brief(name)}. {advice}")
    for name in problem.coordinates:
        if name not in data and any(field in data for field in problem.fields):
            raise LrpinnError(f"data: the coordinate '{name}' is missing. Give it for each row.")
    columns = {name: _column(name, data[name]) for name in data}
    lengths = {name: len(column) for name, column in columns.items() if column.ndim}
    if len(set(lengths.values())) > 1:
        counts = ", ".join(f"'{name}' has {length}" for name, length in lengths.items())
        raise LrpinnError(f"data: the columns differ in length: {counts}. Fill gaps with NaN.")
    rows = max(lengths.values(), default=1)
    if rows > MOST_READINGS:
        raise LrpinnError(
            f"data: {rows:,} rows pass the limit of {MOST_READINGS:,}. Average or thin them."
        )
    return {name: np.broadcast_to(column, rows).copy() for name, column in columns.items()}


def _column(name: str, values: ArrayLike) -> np.ndarray:
    try:
        if np.asarray(values).dtype.kind in "bcmMSU":
            raise TypeError
        column = np.array(values, float)
    except (TypeError, ValueError):
        raise LrpinnError(f"data: '{name}' must hold real numbers, not {brief(values)}.") from None
    if column.ndim > 1:
        raise LrpinnError(
            f"data: '{name}' has shape {column.shape}. Give one value a row; ravel() flattens."
        )
    return np.where(values.mask if isinstance(values, np.ma.MaskedArray) else False, np.nan, column)


def readings_of(problem: Problem, columns: Mapping[str, np.ndarray]) -> Readings:
    names = measurable(problem)
    measured = [f for f in names if f in columns and not np.isnan(columns[f]).all()]
    if not measured:
        fields = " or ".join(f"'{field}'" for field in names)
        raise LrpinnError(f"data: there are no readings. Give a column of values for {fields}.")
    sigmas = _uncertainties(problem, columns, measured)
    parts = []
    for field in measured:
        read = ~np.isnan(columns[field])
        points = np.full((len(read), len(problem.coordinates)), np.nan)
        for axis, name in enumerate(problem.coordinates if field in problem.fields else ()):
            points[:, axis] = columns[name]
            refuse_rows(read & ~np.isfinite(columns[name]), name, columns, "a finite number")
        refuse_rows(np.isinf(columns[field]), field, columns, "a finite number")
        sigma = np.full(len(read), np.nan)
        if field in sigmas:
            sigma = columns[sigmas[field]]
            usable = np.isfinite(sigma) & (sigma > 0)
            refuse_rows(read & ~usable, sigmas[field], columns, "a positive standard deviation")
        number = np.full(len(read), names.index(field))
        rows = np.arange(len(read))
        parts.append(Readings(points, columns[field], sigma, number, rows, 0 * rows).take(read))
    return Readings(*map(np.concatenate, zip(*parts, strict=True)))


def _uncertainties(
    problem: Problem, columns: Mapping[str, np.ndarray], measured: list[str]
) -> dict[str, str]:
    """Returns the name of each measured field's column of uncertainties, where it has one."""
    given = [name for name in uncertainty_columns(problem) if name in columns]
    found = {field: f"sigma_{field}" for field in measured if f"sigma_{field}" in given}
    if "sigma" in given:
        if len(measured) > 1 or found:
            names = " and ".join(f"'sigma_{field}'" for field in measured)
            raise LrpinnError(f"data: the column 'sigma' is ambiguous here. Give only {names}.")
        found[measured[0]] = "sigma"
    return found


def refuse_rows(bad: np.ndarray, name: str, columns: Mapping[str, np.ndarray], wanted: str) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        value = "nan, or empty" if np.isnan(columns[name][row]) else f"{columns[name][row]:g}"
        raise LrpinnError(
            f"data, row {row + 1} of the readings: '{name}' is {value}. "
            f"Give {wanted}, or drop the reading."
        )


def known_values(
    problem: Problem, known: Mapping[str, float] | None, place: str = "known"
) -> dict[str, float]:
    """Returns the known parameters, checked, in the file's order."""
    if known is None:
        return {}
    if not hasattr(known, "keys"):
        raise LrpinnError(f"{place}: expected numbers by name, not {brief(known)}.")
    known = by_member(problem, known, place)
    for name in known:
        if name not in problem.parameter_names:
            advice = suggestion(str(name), problem.parameter_names, "parameters")
            raise LrpinnError(f"{place}: unknown parameter {brief(name)}. {advice}")
    middle = problem.domain.mu_at(np.full((1, len(problem.parameters)), 0.5))[0]
    try:
        mu = dict(zip(problem.parameter_names, middle, strict=True)) | dict(known)
        table = parameter_table(problem, mu)
    except LrpinnError as error:
        raise LrpinnError(re.sub("^mu", place, str(error))) from None
    if len(table) > 1:
        raise LrpinnError(f"{place}: give one number for each {place} parameter, not several.")
    values = zip(problem.parameter_names, table[0].tolist(), strict=True)
    return {name: value for name, value in values if name in known}
