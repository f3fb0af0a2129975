"""The table that a sweep over μ ends with."""

from pathlib import Path

import numpy as np

from lrpinn.family.solutions import Solutions
from lrpinn.problem.headings import headed
from lrpinn.tables.writers import write_csv

SUMMARY = "summary.csv"


def write_summary(path: Path, solutions: Solutions, errors: np.ndarray | None) -> None:
    """Writes a row for each μ: its parameters, then what is known of its solution, then outputs."""
    known = {
        "status": solutions.status,
        "error_estimate": solutions.error_estimate,
        "outside": solutions.outside,
        **{f"rank_{layer}": ranks for layer, ranks in enumerate(solutions.ranks.T, 1)},
        **({} if errors is None else {"error": errors}),
        "means": solutions.answered_by,
        "steps": solutions.steps,
        "message": solutions.messages,
        "checked_by": solutions.checked_by,
    }
    # The parameter gives way, so that a script can always trust "status". No name has a dot.
    mu = {f"mu.{name}" if name in known else name: value for name, value in solutions.mu.items()}
    columns = mu | known
    for name, values in solutions.outputs.items():
        title = f"output.{name}" if {name, f"{name}_error"} & columns.keys() else name
        columns |= {title: values, f"{title}_error": solutions.output_errors[name]}
    # Last, so that the outputs follow the columns that format 1 has.
    columns["checked_by"] = columns.pop("checked_by")
    headings = [name if name in known else headed(solutions.problem, name) for name in columns]
    write_csv(path, headings, [list(columns.values())])
