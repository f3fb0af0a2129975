"""Find the parameters that explain measurements.

Example:
    lrpinn fit --run=runs/rod --data=examples/rod_readings.csv --out=fit.json

The table has a column for each coordinate and each measured field, and may have gaps. An output
may be a column too. One such as sigma_T gives the readings' standard deviations. One that is
named after a parameter is each row's known setting, so that a fit can span several experiments.
A picture is written beside the report.
The exit status is 3 if the solution at the best fit is inaccurate or diverged.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from absl import flags

from lrpinn.cli import options, query_options
from lrpinn.plots import reports
from lrpinn.problem.headings import unit_after
from lrpinn.problem.problem import Problem

if TYPE_CHECKING:
    from lrpinn.queries.fitting.fit import Fit


def define_flags(flag_values: flags.FlagValues) -> None:
    query_options.define_run_and_out(flag_values, "The report to write, a .json file.")
    flags.DEFINE_string("data", None, "The readings (CSV or .xlsx).", flag_values=flag_values)
    query_options.define_known_flag(flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    source, table, out = (options.required(flag_values, name) for name in ("run", "data", "out"))
    known = query_options.known_from_flags(flag_values)
    reports.check_report(out, "fit", [table, source])

    from lrpinn.api import load_model
    from lrpinn.plots.studies import fit_figure
    from lrpinn.queries.fitting.fit import fit
    from lrpinn.queries.fitting.readings import read_data

    model = load_model(source)
    problem = model.problem
    result = fit(model, read_data(problem, table), known=known)
    content = {
        "problem": problem.name,
        "parameters": result.parameters,
        "standard_errors": result.standard_errors,
        "known": [name for name in result.parameters if name not in result.correlations],
        "correlations": result.correlations,
        "noise": result.noise,
        "reduced_chi_square": result.reduced_chi_square,
        "error_estimate": result.error_estimate,
        "status": result.status,
        "warnings": result.warnings,
        "residuals": result.residuals,
    }
    content |= reports.units_in(problem, [*result.parameters, *result.residuals])
    reports.write_report(out, "fit", content, fit_figure(problem, result))
    print(*_summary(problem, result), f"Wrote {out} and {reports.picture_beside(out)}", sep="\n")
    return 3 if result.status in query_options.FAILED else 0


def _summary(problem: Problem, result: Fit) -> list[str]:
    lines = []
    for name, value in result.parameters.items():
        error, unit = result.standard_errors[name], unit_after(problem, name)
        if np.ndim(value):
            count = len(np.unique(value))
            lines.append(
                f"{name} = {min(value):.7g} to {max(value):.7g}{unit} (known, {count:,} settings)"
            )
        elif name not in result.correlations:
            lines.append(f"{name} = {value:.7g}{unit} (known)")
        else:
            doubt = f" ± {error:.2g}{unit}" if math.isfinite(error) else f"{unit} (not determined)"
            lines.append(f"{name} = {value:.7g}{doubt}")
    lines += [f"Noise in {n}: {v:.3g}{unit_after(problem, n)}" for n, v in result.noise.items()]
    if math.isfinite(result.reduced_chi_square):
        lines.append(f"Reduced chi-square: {result.reduced_chi_square:.3g}")
    return [*lines, f"Solution: {result.status}, estimated error {result.error_estimate:.1e}"]
