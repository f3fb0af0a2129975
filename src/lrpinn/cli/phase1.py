"""Train the whole family once.

Example:
    lrpinn phase1 --pde=reaction --tol=1e-3 --out=runs/reaction

It saves as it goes. If it is stopped, the same command resumes.
The exit status is 3 if the tolerance was not reached. The model is written all the same.
"""

import os
import sys

from absl import flags

from lrpinn.cli import cluster, options, query_options
from lrpinn.family.recipe import MOST_STEPS, Recipe
from lrpinn.problem.loading import load_problem
from lrpinn.runtime.threads import cores

_MOST_CPU_DEVICES = 256


def define_flags(flag_values: flags.FlagValues) -> None:
    options.define_pde_flag(flag_values)
    flags.DEFINE_string(
        "out", None, "The run directory: new, empty, or one to resume.", flag_values=flag_values
    )
    flags.DEFINE_string(
        "recipe",
        None,
        "'reduced' for the reduced network, 'tuned' for the deep one, or 'paper' for the published "
        "method. By default a shape, or a --tol without --steps, tries the reduced network first.",
        flag_values=flag_values,
    )
    flags.DEFINE_float(
        "tol",
        None,
        "Train until the hypernetwork alone is within this centred error over the whole family.",
        flag_values=flag_values,
    )
    flags.DEFINE_string(
        "start",
        None,
        "A finished run to go on from: longer, tighter or on other ranges.",
        flag_values=flag_values,
    )
    options.define_whole_number(
        flag_values,
        "steps",
        None,
        "How many steps to take, in place of the recipe's number. With --tol, the most.",
        0,
        MOST_STEPS,
    )
    options.define_seed_flag(flag_values)
    options.define_whole_number(
        flag_values,
        "cpu_devices",
        None,
        "How many devices to split the CPU into. Each takes a share of every step. The default "
        "uses all the cores that a step can.",
        1,
        _MOST_CPU_DEVICES,
    )
    cluster.define_flags(flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    pde, out = options.required(flag_values, "pde"), options.required(flag_values, "out")
    recipe = None if flag_values.recipe is None else Recipe.named(flag_values.recipe)
    query_options.check_tolerance(flag_values)
    split = flag_values.cpu_devices or _usual_devices(flag_values, (recipe or Recipe()).members)
    with cluster.joined(flag_values, split):
        from lrpinn.api import phase1
        from lrpinn.runtime import hosts
        from lrpinn.runtime.progress import say
        from lrpinn.training.reports import falls_short

        problem = hosts.on_each(lambda: load_problem(pde))
        given: dict = {name: flag_values[name].value for name in ("steps", "tol", "start", "seed")}
        model = phase1(problem, recipe=recipe, directory=out, **given)
        say(f"The model is in {out}.")
    return 3 if falls_short(model, flag_values.tol) else 0


def _usual_devices(flag_values: flags.FlagValues, members: int) -> int | None:
    """As few as give each device the least work. None leaves the choice to JAX and its settings."""
    chosen = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.environ.get(
        "XLA_FLAGS", ""
    )
    shared = flag_values.processes is not None or "SLURM_STEP_ID" in os.environ
    # Once JAX has started, its devices cannot change.
    if chosen or shared or "jax" in sys.modules:
        return None
    return -(-members // -(-members // cores()))
