"""Solve many parameter values from a trained family.

Example:
    lrpinn phase2 --run=runs/reaction --mu=rho=1:7:200 --out=runs/reaction-sweep

It saves as it goes, and ends with summary.csv. If it is stopped, the same command resumes.
The exit status is 3 if any solution is inaccurate or diverged.
"""

from __future__ import annotations

import collections
import math
import os
import re
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from absl import flags

from lrpinn.cli import cluster, options, query_options
from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.recipe import MOST_STEPS
from lrpinn.problem import limits
from lrpinn.problem.problem import Problem

if TYPE_CHECKING:
    from lrpinn.family.solutions import Solutions

_MOST_ROWS, _MOST_MESSAGES = 12, 5


def define_flags(flag_values: flags.FlagValues) -> None:
    flags.DEFINE_string("run", None, "The directory that phase1 wrote.", flag_values=flag_values)
    flags.DEFINE_string(
        "out",
        None,
        "The directory for the solutions: new, empty, or one to resume.",
        flag_values=flag_values,
    )
    options.define_mu_flags(flag_values)
    options.define_whole_number(
        flag_values,
        "count",
        200,
        "Without --mu or --mu_file: how many solutions to spread over the trained ranges.",
        1,
        limits.MU,
    )
    flags.DEFINE_float(
        "tol",
        None,
        "The centred error to reach. Each solution gets work until it is within it or stalls.",
        flag_values=flag_values,
    )
    options.define_whole_number(
        flag_values,
        "steps",
        None,
        "The most steps for each solution, in place of the recipe's number. With 0 and no --tol "
        "the hypernetwork alone answers, unchecked.",
        0,
        MOST_STEPS,
    )
    query_options.define_check_flag(flag_values)
    options.define_seed_flag(flag_values)
    cluster.define_flags(flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    source, out = options.required(flag_values, "run"), options.required(flag_values, "out")
    _check(flag_values)
    with cluster.joined(flag_values):
        from lrpinn import api
        from lrpinn.runs import phase2_run
        from lrpinn.runs.summary import SUMMARY
        from lrpinn.runtime import devices, hosts
        from lrpinn.tuning.phase2 import Request

        model = hosts.on_each(lambda: api.load_model(source))
        mu = hosts.on_each(lambda: options.mu_from_flags(flag_values, model.problem))
        mu = mu or spread(model.problem, flag_values.count)
        request = Request(flag_values.steps, flag_values.tol, flag_values.seed, flag_values.check)
        solutions, errors = phase2_run.run(model, mu, request, out)
    if devices.is_writer():
        print(*_table(solutions, errors), "", *_totals(solutions, errors), sep="\n")
        print(f"Every row is in {os.path.join(out, SUMMARY)}", flush=True)
        for line in (*_complaints(solutions), *_unbounded(solutions)):
            print(line, file=sys.stderr)
    return 3 if np.isin(solutions.status, query_options.FAILED).any() else 0


def spread(problem: Problem, count: int) -> dict[str, np.ndarray]:
    """Returns μ that cover the trained ranges, each parameter on its own scale."""
    if not problem.parameters:
        return {}
    if len(problem.parameters) > 1:
        from scipy.stats import qmc

        # The sequence starts in a corner.
        unit = qmc.Halton(len(problem.parameters), scramble=False).random(count + 1)[1:]
    else:
        unit = np.linspace(0, 1, count)[:, None] if count > 1 else np.full((1, 1), 0.5)
    columns = problem.domain.mu_at(unit).T
    return dict(zip(problem.parameter_names, columns, strict=True))


def _check(flag_values: flags.FlagValues) -> None:
    options.check_mu_flags(flag_values)
    if flag_values["count"].present and (flag_values.mu or flag_values.mu_file):
        raise LrpinnError("--count is for when no values are given. Leave it or --mu out.")
    query_options.check_tolerance(flag_values)


def _table(solutions: Solutions, errors: np.ndarray | None) -> list[str]:
    """Returns rows from all along the batch, and the worst."""
    count = len(solutions)
    rows = np.arange(count)
    if count > _MOST_ROWS:
        rows = np.linspace(0, count - 1, _MOST_ROWS - 1).round().astype(int)
        rows = np.union1d(rows, _worst_first(solutions)[:1])
    shown = solutions[rows]
    columns = [[name, *(f"{v:.6g}" for v in values)] for name, values in shown.mu.items()]
    columns.append(["status", *shown.status])
    columns.append(["estimate", *map(_small, shown.error_estimate)])
    if errors is not None:
        columns.append(["true error", *map(_small, errors[rows])])
    columns.append(["ranks", *(" ".join(map(str, ranks)) for ranks in shown.ranks)])
    for name, values in shown.outputs.items():
        columns.append([name, *map(query_options.with_error, values, shown.output_errors[name])])
    lines = query_options.aligned(columns)
    return lines + ([f"({len(rows)} of {count:,} rows)"] if len(rows) < count else [])


def _totals(solutions: Solutions, errors: np.ndarray | None) -> list[str]:
    lines = [f"Solutions: {_tally(solutions.status)}", f"Answered by: {_tally(solutions.means)}"]
    if solutions.answers.vouched.any():
        lines.append(f"Checked by: {_tally(solutions.checked_by[solutions.checked_by != ''])}")
    for title, values in (("Estimated error", solutions.error_estimate), ("True error", errors)):
        if values is not None and not np.isnan(values).all():
            worst = int(np.nanargmax(values))
            lines.append(
                f"{title}: median {np.nanmedian(values):.1e}, "
                f"worst {values[worst]:.1e}{_at(solutions, worst)}"
            )
    return [
        *lines,
        f"Mean rank: {solutions.ranks.mean():.1f} of {solutions.model.family.recipe.width}",
    ]


def _tally(words: np.ndarray) -> str:
    return ", ".join(f"{count:,} {word}" for word, count in collections.Counter(words).items())


def _unbounded(solutions: Solutions) -> Iterator[str]:
    for name, errors in solutions.output_errors.items():
        rows = np.flatnonzero(np.isinf(errors) & (solutions.status != "diverged"))
        if len(rows):
            more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            cause = "The solution's own error could not be bounded."
            if (solutions.status[rows] == "ok").any():
                cause = (
                    "It keeps growing as the solution is refined, as an extreme at a sharp corner "
                    "does. Round the corner, or take a mean near it."
                )
            yield (
                f"warning: '{name}' has no error bound{_at(solutions, rows[0])}{more}, so do not "
                f"rely on its value. {cause}"
            )


def _complaints(solutions: Solutions) -> list[str]:
    """Returns each distinct message once, for the worst μ that has it."""
    groups = collections.defaultdict(list)
    for row in _worst_first(solutions):
        if (status := solutions.status[row]) in query_options.FAILED:
            # Messages that differ only in their figures say the same thing.
            groups[status, re.sub(r"\d[\d.,e+-]*", "", solutions.messages[row])].append(row)
    lines = []
    for (status, _), (row, *others) in list(groups.items())[:_MOST_MESSAGES]:
        more = f" and {len(others):,} more" if others else ""
        lines.append(f"{status}{_at(solutions, row)}{more}: {solutions.messages[row]}")
    if len(groups) > _MOST_MESSAGES:
        lines.append("The summary has further messages.")
    return lines


def _worst_first(solutions: Solutions) -> np.ndarray:
    failed = np.isin(solutions.status, query_options.FAILED)
    return np.lexsort((-np.nan_to_num(solutions.error_estimate, nan=np.inf), ~failed))


def _at(solutions: Solutions, row: int) -> str:
    spelt = solutions.model.problem.domain.spell(solutions.answers.table[row])
    return f" at {spelt}" if spelt else ""


def _small(error: float) -> str:
    return "-" if math.isnan(error) else f"{error:.1e}"
