"""List the built-in problems, or print one to start from.

Example:
    lrpinn problems
    lrpinn problems reaction > mine.toml
"""

from absl import flags

from lrpinn.problem.loading import builtin_names, builtin_text, load_problem

ARGUMENTS = ("NAME",)


def define_flags(flag_values: flags.FlagValues) -> None:
    """There are none."""


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    if arguments:
        print(builtin_text(arguments[0]), end="")
        return 0
    width = max(map(len, builtin_names())) + 2
    for name in builtin_names():
        problem = load_problem(name)
        ranges = ", ".join(f"{p.name} from {p.low:g} to {p.high:g}" for p in problem.parameters)
        print(f"{name:<{width}}{'; '.join(term.text for term in problem.equations)}")
        print(f"{'':<{width}}{ranges}")
    return 0
