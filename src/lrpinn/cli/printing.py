"""What `solve` and `phase2` print of their solutions."""

import collections
import functools
import math
import os
import re
import sys
from collections.abc import Iterator

import numpy as np

from lrpinn.cli import query_options
from lrpinn.family.solutions import Solutions
from lrpinn.problem.headings import headed
from lrpinn.queries.spelling import with_error
from lrpinn.runs.summary import SUMMARY

_MOST_ROWS, _MOST_MESSAGES = 12, 5


def print_solutions(solutions: Solutions, errors: np.ndarray | None, out: str | None) -> None:
    """`errors` are the true ones. Without a directory `out`, no row can be left to its summary."""
    if len(solutions) == 1 and solutions.model is None:
        print(*_listing(solutions, errors), sep="\n")
    else:
        table = _table(solutions, errors, _MOST_ROWS if out else len(solutions))
        print(*table, "", *_totals(solutions, errors), sep="\n")
    if out:
        print(f"Every row is in {os.path.join(out, SUMMARY)}")
    sys.stdout.flush()
    complaints = _complaints(solutions)
    if out and len(complaints) > _MOST_MESSAGES:
        complaints[_MOST_MESSAGES:] = ["The summary has further messages."]
    for line in (*complaints, *_unbounded(solutions)):
        print(line, file=sys.stderr)


def exit_status(solutions: Solutions) -> int:
    return 3 if np.isin(solutions.status, query_options.FAILED).any() else 0


def _listing(solution: Solutions, errors: np.ndarray | None) -> list[str]:
    """One μ down the page, since it may have many outputs."""
    names, cells = map(list, zip(*_columns(solution, errors), strict=True))
    lines, outputs = query_options.aligned([names, cells]), len(solution.outputs)
    return [*lines[:-outputs], "", *lines[-outputs:]] if outputs else lines


def _table(solutions: Solutions, errors: np.ndarray | None, most: int = _MOST_ROWS) -> list[str]:
    """Returns rows from all along the batch, and the worst."""
    count = len(solutions)
    rows = np.arange(count)
    if count > most:
        rows = np.linspace(0, count - 1, most - 1).round().astype(int)
        rows = np.union1d(rows, _worst_first(solutions)[:1])
    lines = query_options.aligned(
        _columns(solutions[rows], None if errors is None else errors[rows])
    )
    return lines + ([f"({len(rows)} of {count:,} rows)"] if len(rows) < count else [])


def _columns(shown: Solutions, errors: np.ndarray | None) -> list[list[str]]:
    heading = functools.partial(headed, shown.problem)
    columns = [[heading(name), *(f"{v:.6g}" for v in values)] for name, values in shown.mu.items()]
    columns.append(["status", *shown.status])
    columns.append(["estimate", *map(_small, shown.error_estimate)])
    if errors is not None:
        columns.append(["true error", *map(_small, errors)])
    if shown.ranks.size:
        columns.append(["ranks", *(" ".join(map(str, ranks)) for ranks in shown.ranks)])
    for name, values in shown.outputs.items():
        columns.append([heading(name), *map(with_error, values, shown.output_errors[name])])
    return columns


def _totals(solutions: Solutions, errors: np.ndarray | None) -> list[str]:
    lines = [f"Solutions: {_tally(solutions.status)}"]
    if solutions.model is not None:
        lines.append(f"Answered by: {_tally(solutions.answered_by)}")
    if solutions.answers.vouched.any():
        lines.append(f"Checked by: {_tally(solutions.checked_by[solutions.checked_by != ''])}")
    for title, values in (("Estimated error", solutions.error_estimate), ("True error", errors)):
        if values is not None and not np.isnan(values).all():
            worst = int(np.nanargmax(values))
            lines.append(
                f"{title}: median {np.nanmedian(values):.1e}, "
                f"worst {values[worst]:.1e}{_at(solutions, worst)}"
            )
    if solutions.model is not None:
        width = solutions.model.full_rank
        lines.append(f"Mean rank: {solutions.ranks.mean():.1f} of {width}")
    return lines


def _tally(words: np.ndarray) -> str:
    return ", ".join(f"{count:,} {word}" for word, count in collections.Counter(words).items())


def _unbounded(solutions: Solutions) -> Iterator[str]:
    finite = solutions.status != "diverged"
    for name, errors in solutions.output_errors.items():
        rows = np.flatnonzero(np.isinf(errors) & ~np.isnan(solutions.outputs[name]) & finite)
        if len(rows):
            more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            cause = "The solution's own error could not be bounded."
            if (solutions.status[rows] == "ok").any():
                cause = (
                    "It keeps growing as the solution is refined, as an extreme does at a sharp "
                    "corner or at a dirac(), where it is infinite. Round the corner, give the "
                    "source its true size, or take a mean near it."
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
    for (status, _), (row, *others) in groups.items():
        more = f" and {len(others):,} more" if others else ""
        lines.append(f"{status}{_at(solutions, row)}{more}: {solutions.messages[row]}")
    return lines


def _worst_first(solutions: Solutions) -> np.ndarray:
    failed = np.isin(solutions.status, query_options.FAILED)
    return np.lexsort((-np.nan_to_num(solutions.error_estimate, nan=np.inf), ~failed))


def _at(solutions: Solutions, row: int) -> str:
    spelt = solutions.problem.domain.spell(solutions.answers.table[row])
    return f" at {spelt}" if spelt else ""


def _small(error: float) -> str:
    return "-" if math.isnan(error) else f"{error:.1e}"
