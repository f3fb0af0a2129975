"""Solve many parameter values from a trained family.

Example:
    lrpinn phase2 --run=runs/reaction --mu=rho=1:7:200 --out=runs/reaction-sweep

It saves as it goes, and ends with summary.csv. If it is stopped, the same command resumes.
The exit status is 3 if any solution is inaccurate or diverged.
"""

import numpy as np
from absl import flags

from lrpinn.cli import cluster, options, printing, query_options
from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.recipe import MOST_STEPS
from lrpinn.problem import limits
from lrpinn.problem.problem import Problem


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
        from lrpinn.runtime import hosts
        from lrpinn.tuning.phase2 import Request

        model = hosts.on_each(lambda: api.load_model(source))
        mu = hosts.on_each(lambda: options.mu_from_flags(flag_values, model.problem))
        mu = mu or spread(model.problem, flag_values.count)
        request = Request(flag_values.steps, flag_values.tol, flag_values.seed, flag_values.check)
        solutions, errors = phase2_run.run(model, mu, request, out)
    if hosts.is_writer():
        printing.print_solutions(solutions, errors, out)
    return printing.exit_status(solutions)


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
