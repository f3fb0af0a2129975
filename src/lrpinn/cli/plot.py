"""Draw a run.

Example:
    lrpinn plot --run=runs/reaction-sweep --out=reaction.png

It shows one solution, its error where the problem has an exact solution, outputs and estimated
error against each parameter, and a network's ranks and loss terms. Without --mu the solution is the
worst that solve or phase2 found, or the hypernetwork's in the middle of a Phase 1 run's ranges.
"""

import numpy as np
from absl import flags

from lrpinn.cli import options, query_options
from lrpinn.expressions.errors import LrpinnError
from lrpinn.problem.parameters import parameter_table
from lrpinn.runs import result_kinds
from lrpinn.runs.directory import run_kind
from lrpinn.runs.overwriting import check_result


def define_flags(flag_values: flags.FlagValues) -> None:
    text = "The picture to write: .png, .pdf or .svg."
    query_options.define_run_and_out(flag_values, text, "solve, phase1 or phase2")
    text = "The solution to show, as name=value,name=value."
    flags.DEFINE_multi_string("mu", None, text, flag_values=flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    source, out = options.required(flag_values, "run"), options.required(flag_values, "out")
    pairs = query_options.assignments("mu", flag_values.mu, "name=value")
    if any(":" in text for text in pairs.values()):
        raise LrpinnError("--mu: plot shows one solution. Give one value for each parameter.")
    mu = {name: options.finite_number(f"--mu={name}", text) for name, text in pairs.items()}

    check_result(out, result_kinds.picture("plot"))
    kind = run_kind(source)

    from lrpinn import api
    from lrpinn.plots.canvas import save
    from lrpinn.plots.run import phase1_figure, sweep_figure, telling_row

    if kind == "phase1":
        model = api.load_model(source)
        names = model.problem.parameter_names
        middle = model.problem.domain.mu_at(np.full((1, len(names)), 0.5))[0]
        chosen = dict(zip(names, middle, strict=True)) | mu
        figure = phase1_figure(api.phase2(model, chosen, steps=0))
    else:
        solutions = api.load_solutions(source)
        problem, row = solutions.problem, telling_row(solutions)
        if mu:
            wanted = parameter_table(problem, query_options.held_fixed(solutions) | mu)
            row = int(query_options.solved_rows(solutions, wanted)[0])
        figure = sweep_figure(solutions, row)
    save(figure, out, "plot")
    print(f"Wrote {out}")
    return 0
