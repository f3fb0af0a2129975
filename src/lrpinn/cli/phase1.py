"""Train the whole family once.

Example:
    lrpinn phase1 --pde=reaction --out=runs/reaction

It saves as it goes. If it is stopped, the same command resumes.
"""

from absl import flags

from lrpinn.cli import cluster, options
from lrpinn.family.recipe import MOST_STEPS, Recipe
from lrpinn.problem.loading import load_problem

_CPU_DEVICES, _MOST_CPU_DEVICES = 1, 256


def define_flags(flag_values: flags.FlagValues) -> None:
    options.define_pde_flag(flag_values)
    flags.DEFINE_string(
        "out", None, "The run directory: new, empty, or one to resume.", flag_values=flag_values
    )
    flags.DEFINE_string(
        "recipe", "tuned", "'tuned', or 'paper' for the published method.", flag_values=flag_values
    )
    options.define_whole_number(
        flag_values,
        "steps",
        None,
        "How many steps to take, in place of the recipe's number.",
        0,
        MOST_STEPS,
    )
    options.define_seed_flag(flag_values)
    options.define_whole_number(
        flag_values,
        "cpu_devices",
        _CPU_DEVICES,
        "How many devices to split the CPU into. Each takes a share of every step.",
        1,
        _MOST_CPU_DEVICES,
    )
    cluster.define_flags(flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    pde, out = options.required(flag_values, "pde"), options.required(flag_values, "out")
    recipe = Recipe.named(flag_values.recipe)
    # One device is JAX's own default, which the user's environment may have changed.
    split = flag_values["cpu_devices"].present or flag_values.cpu_devices > 1
    with cluster.joined(flag_values, flag_values.cpu_devices if split else None):
        from lrpinn.api import phase1
        from lrpinn.runtime import hosts
        from lrpinn.runtime.progress import say

        problem = hosts.on_each(lambda: load_problem(pde))
        phase1(
            problem, recipe=recipe, steps=flag_values.steps, seed=flag_values.seed, directory=out
        )
        say(f"The model is in {out}.")
    return 0
