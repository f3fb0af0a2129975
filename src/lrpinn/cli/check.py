"""Show a problem as it is understood, or what is wrong with it.

Example:
    lrpinn check --pde=examples/rod.toml
"""

from absl import flags

from lrpinn.cli import options
from lrpinn.problem.describe import describe
from lrpinn.problem.loading import load_problem


def define_flags(flag_values: flags.FlagValues) -> None:
    options.define_pde_flag(flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    print(describe(load_problem(options.required(flag_values, "pde"))))
    return 0
