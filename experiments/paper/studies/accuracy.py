"""The studies that compare methods by their errors."""

import numpy as np

from experiments.paper.adjusted import SETTINGS
from experiments.paper.cases import FAILURE_MODES, GENERAL, each
from experiments.paper.methods import INGREDIENTS, OF_PHASE2, WIDTHS
from experiments.paper.sizes import Size
from experiments.paper.studies.jobs import OURS, Job, error_rows, jobs

FULL_RANK = ("pinn", "pinn_r", "pinn_p", "pinn_s2s")
GENERAL_BASELINES = (*FULL_RANK, "maml", "reptile")
INGREDIENT_PROBLEMS = ("convection", "burgers_family")
# Ingredients that show no worth on those two get two more, with a trivial solution and a jump.
FURTHER_PROBLEMS = ("reaction_diffusion", "channel")
# Those that show none there either get a Phase 1 of full length.
STILL_DOUBTFUL = (
    "hidden_biases",
    "exact_periodicity",
    "adaptive_points",
    "easing",
    "orthogonality",
    "relative_penalty",
)
DOUBTFUL = ("shaping", "fixed_members", *STILL_DOUBTFUL)
ADJUSTED = "hyper_lr_adjusted"
VALUE_ONLY = ("hyper_lr_value_only", "pinn_value_only")
STALLING = ("reaction_diffusion", "helmholtz")
OUTSIDE = (27, 28, 29, 41, 42, 43)
# 150 speeds from 27 to 43. None is a trained one, and the paper's six outside are among them.
UNSEEN = [beta for beta in np.arange(270, 431) / 10 if beta not in range(30, 41)]


def low_rank(size: Size) -> list[str]:
    kinds = ("naive", "curriculum", "maml", "reptile")
    return [f"{kind}_{rank}" for kind in kinds for rank in size.ranks]


def failure_modes(size: Size) -> list[Job]:
    names = [*OURS, "hyper_lr_full", *FULL_RANK, *low_rank(size)]
    others = [problem for problem in FAILURE_MODES if problem != "convection"]
    return [
        *jobs(error_rows, ["convection"], [*names, "hyper_pinn"], size.seeds),
        *jobs(error_rows, size.some(others, toy=0), names),
    ]


def general(size: Size) -> list[Job]:
    names = ["pinn", "reptile", *OURS, "hyper_lr_brief", "pinn_r", "pinn_p", "pinn_s2s", "maml"]
    return [
        *jobs(error_rows, size.some(GENERAL), size.some(names, toy=2)),
        *jobs(error_rows, ["helmholtz"], size.some([*OURS, "pinn"])),
    ]


def adjusted(size: Size) -> list[Job]:
    # A toy run takes the one problem that also uses the authors' periodic condition.
    problems = ["reaction_diffusion"] if size.toy else list(SETTINGS)
    return jobs(error_rows, problems, [ADJUSTED], size.seeds)


def many_queries(size: Size) -> list[Job]:
    unseen, outside = (each(*size.some(speeds, toy=3)) for speeds in (UNSEEN, OUTSIDE))
    return [
        *jobs(
            error_rows, ["convection"], ["hyper_lr_query", "tuned"], size.last_seed, tested=unseen
        ),
        *jobs(error_rows, ["convection"], ["hyper_lr"], size.last_seed, tested=outside),
    ]


def ablations(size: Size) -> list[Job]:
    names = [*OURS, "hyper_lr_phase1", "tuned_phase1", "hyper_lr_full", "learnable_bases", "pinn"]
    names += ["hyper_lr_brief", *(f"pinn_width_{width}" for width in size.some(WIDTHS))]
    wide = size.some(["convection_1_20", "convection_1_40"])
    return [
        *jobs(error_rows, ["convection"], names, size.last_seed),
        *jobs(error_rows, ["reaction_diffusion"], size.some(VALUE_ONLY, toy=0)),
        *jobs(error_rows, size.some(STALLING, toy=0), ["hyper_lr_orthogonal"]),
        *jobs(error_rows, wide, ["hyper_lr_phase1", "no_orthogonality_phase1"]),
    ]


def ingredients(size: Size) -> list[Job]:
    names = [f"short_{name}{end}" for name in ("tuned", "pinn_p") for end in ("_phase1", "")]
    names += [f"without_{name}" for name in size.some(OF_PHASE2)]
    of_phase1 = [name for name in INGREDIENTS if name not in OF_PHASE2]
    names += [f"without_{name}_phase1" for name in size.some(of_phase1, toy=0)]
    further = ["short_tuned_phase1", *(f"without_{name}_phase1" for name in DOUBTFUL)]
    longer = ["long_tuned_phase1", *(f"long_without_{name}_phase1" for name in STILL_DOUBTFUL)]
    return [
        *jobs(error_rows, size.some(INGREDIENT_PROBLEMS), names + size.some(longer, toy=0)),
        *jobs(error_rows, size.some(FURTHER_PROBLEMS, toy=0), further),
    ]
