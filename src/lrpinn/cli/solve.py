"""Solve it now, with no training, and print the outputs with their errors.

Examples:
    lrpinn solve --pde=examples/heatsink.toml
    lrpinn solve --pde=examples/heatsink.toml --mu=height=0.01:0.04:16 --out=runs/heights

A parameter that is left out takes the middle of its range. With --out it saves the solutions for
plot and predict, and if it is stopped, the same command resumes.
The exit status is 3 if any solution is inaccurate.
"""

from absl import flags

from lrpinn.cli import options, printing, query_options
from lrpinn.problem.loading import load_problem


def define_flags(flag_values: flags.FlagValues) -> None:
    options.define_pde_flag(flag_values)
    options.define_mu_flags(flag_values)
    text = "The centred error to reach, and the relative error of each output."
    flags.DEFINE_float("tol", 1e-3, text, flag_values=flag_values)
    text = "A directory for the solutions: new, empty, or one to resume."
    flags.DEFINE_string("out", None, text, flag_values=flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    pde, out = options.required(flag_values, "pde"), flag_values.out
    options.check_mu_flags(flag_values)
    query_options.check_tolerance(flag_values)
    problem = load_problem(pde)

    from lrpinn.runs import solve_run

    mu = options.mu_from_flags(flag_values, problem, solve_run.middles(problem))
    solutions, errors = solve_run.run(problem, mu, flag_values.tol, out, for_summary=True)
    printing.print_solutions(solutions, errors, out)
    return printing.exit_status(solutions)
