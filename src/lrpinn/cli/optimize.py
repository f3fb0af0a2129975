"""Find the best design, or the Pareto front of two objectives.

Example:
    lrpinn optimize --run=runs/heatsink --minimize="thickness * height" \\
        --subject_to="peak <= 50" --fixed=h=60 --out=best.json

Objectives and constraints are expressions of outputs and parameters. A picture is written beside
the report, and for a front a .csv table. The exit status is 3 if no design meets the constraints,
or the one that was found is inaccurate.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from absl import flags

from lrpinn.cli import options, query_options
from lrpinn.plots import reports
from lrpinn.problem.headings import headed, unit_after
from lrpinn.problem.problem import Problem
from lrpinn.queries.spelling import with_error
from lrpinn.runs import result_kinds
from lrpinn.runs.overwriting import check_result

if TYPE_CHECKING:
    from lrpinn.queries.design.optimize import Design


def define_flags(flag_values: flags.FlagValues) -> None:
    query_options.define_run_and_out(flag_values, "The report to write, a .json file.")
    for name, text in {
        "minimize": "What to make small. Two objectives in all give their Pareto front.",
        "maximize": "What to make large.",
        "subject_to": "An inequality, such as 'peak <= 80'. Repeat it for several.",
        "fixed": "Parameters to hold, as name=value,name=value.",
    }.items():
        flags.DEFINE_multi_string(name, None, text, flag_values=flag_values)
    text = "What to solve the design to. Without it, until the error bars hardly matter."
    flags.DEFINE_float("tol", None, text, flag_values=flag_values)
    options.define_seed_flag(flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    source, out = options.required(flag_values, "run"), options.required(flag_values, "out")
    asked: dict = {
        name: query_options.pieces(flag_values[name].value)
        for name in ("minimize", "maximize", "subject_to")
    }
    asked["fixed"] = query_options.known_from_flags(flag_values, "fixed")
    query_options.check_tolerance(flag_values)
    reports.check_report(out, "optimize", [source])

    from lrpinn.api import load_model
    from lrpinn.plots.design import design_figure
    from lrpinn.queries.design.goals import goals_of
    from lrpinn.queries.design.optimize import optimize
    from lrpinn.tables.writers import write_csv

    model, settings = load_model(source), {"tol": flag_values.tol, "seed": flag_values.seed}
    table = Path(out).with_suffix(".csv")
    if is_front := len(asked["minimize"] + asked["maximize"]) > 1:
        check_result(table, result_kinds.front(model.problem), [source])
    design = optimize(model, **asked, **settings)
    content = {"problem": model.problem.name} | asked | settings | vars(design)
    content |= reports.units_in(model.problem, [*design.parameters, *_results(design)])
    figure = design_figure(model, goals_of(model.problem, **asked), design)
    reports.write_report(out, "optimize", content, figure)
    if is_front:
        columns = dict(design.parameters)
        for name, (values, errors) in _results(design).items():
            title = f"output.{name}" if {name, f"{name}_error"} & columns.keys() else name
            columns |= {title: values, f"{title}_error": errors}
        write_csv(
            table, [headed(model.problem, name) for name in columns], [list(columns.values())]
        )
    written = f"Wrote {out}{f', {table}' * is_front} and {reports.picture_beside(out)}"
    print(*_summary(model.problem, design, is_front), written, sep="\n")
    return 0 if design.status == "ok" else 3


def _results(design: Design) -> dict[str, tuple]:
    """The objectives and outputs that are not parameters, with their errors."""
    values, errors = (
        design.objectives | design.outputs,
        design.objective_errors | design.output_errors,
    )
    return {name: (values[name], errors[name]) for name in values if name not in design.parameters}


def _summary(problem: Problem, design: Design, is_front: bool) -> list[str]:
    columns = [
        [name, *(f"{value:.6g}" for value in np.atleast_1d(values))]
        for name, values in design.parameters.items()
    ]
    for name, pair in _results(design).items():
        columns.append([name, *map(with_error, *map(np.atleast_1d, pair))])
    if is_front:
        lines = query_options.aligned([[headed(problem, name), *rest] for name, *rest in columns])
    else:
        lines = [f"{name} = {value}{unit_after(problem, name)}" for name, value in columns]
    if design.status == "infeasible":
        lines.insert(0, "The nearest design, which does not meet the constraints:")
    somewhere = ", somewhere on the front" * is_front
    if design.binding:
        lines.append(f"Binding{somewhere}: {', '.join(design.binding)}")
    if design.at_edge:
        lines.append(f"At an edge of the trained range{somewhere}: {', '.join(design.at_edge)}")
    return [*lines, f"Design: {design.status}"]
