"""Sorts the rows of the data into experiments, by the columns that are named after parameters."""

import re
from collections.abc import Mapping

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.geometry.domain import Parameter
from lrpinn.problem.parameters import parameter_table
from lrpinn.problem.problem import Problem
from lrpinn.queries.fitting.readings import Readings, refuse_rows

# Phase 2 solves each of them several times.
MOST_EXPERIMENTS = 1000
# A known value that was typed with six digits still agrees with its column.
_SAME = 6e-6


def experiments_of(
    problem: Problem,
    columns: Mapping[str, np.ndarray],
    known: Mapping[str, float],
    readings: Readings,
) -> tuple[np.ndarray, Readings]:
    """Returns the settings, and the readings with their experiments' numbers.

    The settings are (experiments, parameters), in the data's order, with NaN for each unknown.
    """
    rows, row_of = np.unique(readings.rows, return_inverse=True)
    given = {}
    for p in problem.parameters:
        if p.name in columns and not np.isnan(columns[p.name][rows]).all():
            _check_column(p, columns, rows, known.get(p.name))
            if p.name not in known:
                given[p.name] = columns[p.name][rows]
    each = np.column_stack([np.zeros(len(rows)), *given.values()])
    _, firsts, numbers = np.unique(each, axis=0, return_index=True, return_inverse=True)
    if len(firsts) > MOST_EXPERIMENTS:
        raise LrpinnError(
            f"data: the rows have {len(firsts):,} different settings of {', '.join(given)}, and "
            f"the limit is {MOST_EXPERIMENTS:,}, since each is solved apart. Round the settings, "
            "or thin the rows."
        )
    held = {name: values[np.sort(firsts)] for name, values in given.items()} | dict(known)
    middle = dict(zip(problem.parameter_names, problem.domain.mu_along([0.5])[0], strict=True))
    try:
        table = parameter_table(problem, middle | held)
    except LrpinnError as error:
        raise LrpinnError(re.sub("^(mu)?", "data, settings: ", str(error), count=1)) from None
    settings = np.where([name in held for name in problem.parameter_names], table, np.nan)
    return settings, readings._replace(experiments=np.argsort(np.argsort(firsts))[numbers][row_of])


def _check_column(
    parameter: Parameter, columns: Mapping[str, np.ndarray], rows: np.ndarray, known: float | None
) -> None:
    name, column = parameter.name, columns[parameter.name]
    read = np.isin(np.arange(len(column)), rows)
    if known is None:
        refuse_rows(read & ~np.isfinite(column), name, columns, "its setting in every row")
        wanted = "a positive setting, as the scale is logarithmic"
        refuse_rows(read & (column <= 0) & parameter.log, name, columns, wanted)
    elif len(other := np.flatnonzero(read & (np.abs(column - known) > _SAME * abs(known)))):
        raise LrpinnError(
            f"data, row {other[0] + 1} of the readings: '{name}' is {column[other[0]]:g}, but it "
            f"is also given as known, {known:g}. A column is each row's own setting: leave out "
            "the known value, or the column."
        )
