"""Write values of the solutions at points or on a grid.

Example:
    lrpinn predict --run=runs/reaction-sweep --grid=x=256,t=101 --out=u.npz
    lrpinn predict --run=runs/rod --mu=alpha=5e-5 --mu=hot=350 --points=sensors.csv \\
        --quantity=T --quantity=T_x --out=values.csv
    lrpinn predict --run=runs/heatsink-sweep --quantity=peak --out=peak.csv

A Phase 1 run needs parameter values: from --mu, --mu_file, or columns of the points table, which
give each row its own. With a run of solve or phase2, these choose among its solutions.
Outputs need no points: alone, they give a row for each solution, with their errors.
The exit status is 3 if any solution that was written is inaccurate or diverged.
"""

from __future__ import annotations

import collections
import math
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from absl import flags

from lrpinn.cli import options, query_options
from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.recipe import MOST_STEPS
from lrpinn.problem.headings import table_units
from lrpinn.problem.parameters import parameter_table
from lrpinn.problem.problem import Problem
from lrpinn.runs import result_kinds
from lrpinn.runs.directory import run_kind
from lrpinn.runs.overwriting import check_result
from lrpinn.tables.reading import read_table

if TYPE_CHECKING:
    from lrpinn.family.model import Model
    from lrpinn.family.solutions import Solutions

_WHERE = "give either --points=TABLE or --grid=x=256,t=101"
_MOST_POINTS = 10**9
_MU_AT_ONCE, _MANY_MU = 2**14, 500


def define_flags(flag_values: flags.FlagValues) -> None:
    text = "The file to write: .csv, .npz, .vtu or .vtk."
    query_options.define_run_and_out(flag_values, text, "solve, phase1 or phase2")
    text = "A table (CSV or .xlsx) with a column for each coordinate."
    flags.DEFINE_string("points", None, text, flag_values=flag_values)
    text = "The number of points along each coordinate, as x=256,t=101."
    flags.DEFINE_multi_string("grid", None, text, flag_values=flag_values)
    text = (
        "Any expression, such as u_x or an output. Repeat it for several. Without it, every field."
    )
    flags.DEFINE_multi_string("quantity", None, text, flag_values=flag_values)
    options.define_mu_flags(flag_values)
    text = "With a Phase 1 run: the centred error to reach, as for phase2."
    flags.DEFINE_float("tol", None, text, flag_values=flag_values)
    text = "With a Phase 1 run: the most steps, as for phase2. 0 is the hypernetwork alone."
    options.define_whole_number(flag_values, "steps", None, text, 0, MOST_STEPS)
    query_options.define_check_flag(flag_values)
    options.define_seed_flag(flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    source, out = options.required(flag_values, "run"), options.required(flag_values, "out")
    counts = _grid_counts(flag_values)
    options.check_mu_flags(flag_values)
    is_solved = _check_solver_flags(flag_values, run_kind(source))

    from lrpinn import api
    from lrpinn.exporting import predictions
    from lrpinn.queries.grids import Grid, Scattered

    solved = api.load_solutions(source) if is_solved else None
    model = api.load_model(source) if solved is None else solved.model
    problem = (model if solved is None else solved).problem
    inputs = [source, flag_values.points, flag_values.mu_file]
    check_result(out, result_kinds.predictions(problem), inputs)
    quantities = predictions.real_quantities(
        problem, map(str.strip, flag_values.quantity or problem.fields)
    )
    fixed = {} if solved is None else query_options.held_fixed(solved)
    mu = options.mu_from_flags(flag_values, problem, fixed)
    columns = _read_points(flag_values.points, problem, bool(mu)) if flag_values.points else {}
    points = {name: columns[name] for name in problem.coordinates if name in columns}

    if not (counts or columns):
        _check_pointless(out, problem, quantities)
        batches = _Batches(flag_values, model, solved, _table(problem, mu, solved))
        rows = len(batches.table)
        predictions.check_request(out, problem, quantities, rows)
        predictions.write_outputs(out, problem, batches, quantities)
    elif len(columns) > len(points):
        each = parameter_table(problem, {name: columns[name] for name in problem.parameter_names})
        rows = len(each)
        predictions.check_request(out, problem, quantities, rows)
        _check_own_points(problem, each, points)
        table, owners = np.unique(each, axis=0, return_inverse=True)
        batches = _Batches(flag_values, model, solved, table)
        predictions.write_row_by_row(out, problem, batches, owners, columns, quantities)
    else:
        places = Grid.of(problem, counts) if counts else Scattered(problem, points)
        batches = _Batches(flag_values, model, solved, _table(problem, mu, solved))
        rows = len(batches.table) * places.count
        predictions.check_request(out, problem, quantities, rows)
        if predictions.is_vtk(out):
            predictions.check_vtk_family(out, batches.table, places, len(quantities))
        places.check(batches.table)
        rows = predictions.write_everywhere(out, batches, places, quantities)

    tally = ", ".join(f"{count:,} {status}" for status, count in batches.tally.items())
    print(f"Wrote {out}: {', '.join(quantities)} in {rows:,} rows. Solutions: {tally}", flush=True)
    if batches.complaint:
        print(batches.complaint, file=sys.stderr)
    return 3 if batches.complaint else 0


class _Batches:
    """The solutions for a table of μ, looked up or solved as they are needed."""

    def __init__(
        self,
        flag_values: flags.FlagValues,
        model: Model,
        solved: Solutions | None,
        table: np.ndarray,
    ) -> None:
        if solved is not None and table is not solved.answers.table:
            solved = solved[query_options.solved_rows(solved, table)]
        self._model, self._solved, self.table = model, solved, table
        self._request: dict[str, Any] = {
            name: flag_values[name].value for name in ("steps", "tol", "check", "seed")
        }
        self.tally: collections.Counter[str] = collections.Counter()
        self.complaint = ""

    def __iter__(self) -> Iterator[Solutions]:
        for batch in self._solve() if self._solved is None else [self._solved]:
            self.tally.update(batch.status)
            failed = np.flatnonzero(np.isin(batch.status, query_options.FAILED))
            if len(failed) and not self.complaint:
                row = failed[0]
                mu = batch.problem.domain.spell(batch.answers.table[row])
                self.complaint = f"{batch.status[row]}{mu and ' at ' + mu}: {batch.messages[row]}"
            yield batch

    def _solve(self) -> Iterator[Solutions]:
        from lrpinn.api import phase2
        from lrpinn.runtime.progress import say

        if len(self.table) > _MANY_MU and self._request["steps"] is self._request["tol"] is None:
            say(f"Solving {len(self.table):,} values of mu. With --tol it can be far faster.")
        for start in range(0, len(self.table), _MU_AT_ONCE):
            columns = self.table[start : start + _MU_AT_ONCE].T
            mu = dict(zip(self._model.problem.parameter_names, columns, strict=True))
            yield phase2(self._model, mu, **self._request)


def _grid_counts(flag_values: flags.FlagValues) -> dict[str, int]:
    if flag_values.grid and flag_values.points:
        raise LrpinnError(f"{_WHERE}, not both.")
    counts = {}
    for name, text in query_options.assignments("grid", flag_values.grid, "x=256,t=101").items():
        count = options.finite_number(f"--grid={name}", text)
        if not count.is_integer() or count < 2:
            raise LrpinnError(
                f"--grid={name}: give the number of points, 2 or more, not {text}. For chosen "
                "places, use --points."
            )
        counts[name] = int(count)
    if math.prod(counts.values()) > _MOST_POINTS:
        raise LrpinnError(f"--grid: this is past the limit of {_MOST_POINTS:,} points. Use fewer.")
    return counts


def _check_pointless(out: str, problem: Problem, quantities: list[str]) -> None:
    from lrpinn.exporting.predictions import is_vtk
    from lrpinn.queries.outputs import needs_a_point
    from lrpinn.queries.values import parse_parts

    for quantity in quantities:
        if needs_a_point(problem, parse_parts(problem, quantity)[0]):
            raise LrpinnError(f"{_WHERE}, to say where '{quantity}' is wanted.")
    if is_vtk(out):
        raise LrpinnError(f"{out}: VTK needs points. Write .csv or .npz, or {_WHERE}.")


def _check_solver_flags(flag_values: flags.FlagValues, kind: str) -> bool:
    """Returns whether the run holds solutions already."""
    for name in ("steps", "tol"):
        if kind != "phase1" and flag_values[name].present:
            run, mend = "a Phase 2 run", "give the Phase 1 run"
            if kind == "solve":
                run, mend = "solve", "run solve again with another --tol"
            raise LrpinnError(
                f"--{name}: the solutions of {run} are final. Leave the flag out, or {mend}."
            )
    query_options.check_tolerance(flag_values)
    return kind != "phase1"


def _read_points(path: str, problem: Problem, has_mu: bool) -> dict[str, np.ndarray]:
    units = table_units(problem, problem.coordinates + problem.parameter_names)
    columns = read_table(path, problem.coordinates, problem.parameter_names, units=units)
    present = [name for name in problem.parameter_names if name in columns]
    if present and has_mu:
        raise LrpinnError(
            f"{path}: '{present[0]}' is given both by a column and by --mu or --mu_file. Give the "
            "parameters in one way only."
        )
    if present and (missing := [n for n in problem.parameter_names if n not in columns]):
        raise LrpinnError(
            f"{path}: there is a column for the parameter '{present[0]}', but none for "
            f"'{missing[0]}'. Give a column for every parameter, or for none."
        )
    return columns


def _check_own_points(problem: Problem, each: np.ndarray, points: dict[str, np.ndarray]) -> None:
    from lrpinn.queries.points import checked_points

    try:
        checked_points(problem, each, {name: c[:, None] for name, c in points.items()}, len(each))
    except LrpinnError as error:
        # Each row is the first point of its own μ, so that number would mislead.
        raise LrpinnError(str(error).replace(" (point 1)", "")) from None


def _table(
    problem: Problem, mu: dict[str, np.ndarray] | None, solved: Solutions | None
) -> np.ndarray:
    if mu:
        return parameter_table(problem, mu)
    if solved is not None:
        return solved.answers.table
    if problem.parameters:
        example = " ".join(f"--mu={p.name}={p.low:g}" for p in problem.parameters)
        raise LrpinnError(
            f"a Phase 1 run needs parameter values. Give {example}, or --mu_file, or columns in "
            "the points table, or give a Phase 2 run."
        )
    return parameter_table(problem, {})
