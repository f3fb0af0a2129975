"""The studies that compare methods by their errors."""

import numpy as np

from experiments.paper.cases import FAILURE_MODES, GENERAL, each
from experiments.paper.methods import INGREDIENTS, WIDTHS
from experiments.paper.sizes import Size
from experiments.paper.studies.jobs import OURS, Job, error_rows, jobs

FULL_RANK = ("pinn", "pinn_r", "pinn_p", "pinn_s2s")
GENERAL_BASELINES = (*FULL_RANK, "maml", "reptile")
INGREDIENT_PROBLEMS = ("convection", "reaction", "helmholtz")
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
    names = ["pinn", "reptile", "hyper_lr", "tuned", "pinn_r", "pinn_p", "pinn_s2s", "maml"]
    return [
        *jobs(error_rows, size.some(GENERAL), size.some(names, toy=2)),
        *jobs(error_rows, ["helmholtz"], size.some([*OURS, "pinn"])),
    ]


def many_queries(size: Size) -> list[Job]:
    return jobs(error_rows, ["convection"], OURS, tested=each(*size.some(UNSEEN, toy=3)))


def ablations(size: Size) -> list[Job]:
    names = [*OURS, "hyper_lr_phase1", "tuned_phase1", "hyper_lr_full", "learnable_bases", "pinn"]
    names += [f"pinn_width_{width}" for width in size.some(WIDTHS)]
    wide = size.some(["convection_1_20", "convection_1_40"])
    return [
        *jobs(error_rows, ["convection"], names),
        *jobs(error_rows, wide, ["hyper_lr_phase1", "no_orthogonality_phase1"]),
    ]


def ingredients(size: Size) -> list[Job]:
    # A toy run takes one of Phase 2, for which it has no new Phase 1 to compile.
    fields = size.some(sorted(INGREDIENTS, key=lambda name: not name.startswith("phase2_")))
    variants = ["tuned", "tuned_pinn_p", *(f"without_{name}" for name in fields)]
    names = [name + suffix for name in variants for suffix in ("_phase1", "")]
    return jobs(error_rows, size.some(INGREDIENT_PROBLEMS), names)
