"""The problems that are measured, the μ at which, and their targets."""

import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lrpinn
from experiments.references import CHECK_MU
from lrpinn.geometry.sampling import spread_evenly

ROOT = Path(__file__).resolve().parents[2]


class Target(NamedTuple):
    """A bound on the worst error over a set of μ, which `mu` of None takes from `check_mu`."""

    problem: str
    label: str
    bound: float
    mu: tuple[float, ...] | None = None
    published: str = ""


def _span(low: float, high: float, count: int) -> tuple[float, ...]:
    return tuple(np.linspace(low, high, count))


PAPER = (
    Target("convection", "β from 30 to 40", 1e-3, _span(30, 40, 11), "0.039 to 0.072"),
    Target("convection", "β = 27, 43, outside", 3e-3, (27, 43), "0.032, 0.162"),
    Target("reaction", "ρ from 1 to 7", 1e-3, _span(1, 7, 13), "0.046 to 0.066"),
    Target("reaction_diffusion", "ν from 1 to 7", 2e-4, _span(1, 7, 13), "0.085 to 0.127"),
    Target("cdr", "the whole box", 5e-4, None, "0.033"),
    Target("helmholtz", "a from 2 to 3", 1e-3, _span(2, 3, 9), "0.033 to 0.061"),
)
EXAMPLES = tuple(
    Target(name, "", bound)
    for bound, names in (
        (1e-3, ("slab", "string", "beam", "option", "graded", "predators")),
        (5e-3, ("rod", "channel", "burgers", "plate", "kovasznay")),
    )
    for name in names
)
PAPER_NAMES = tuple(dict.fromkeys(target.problem for target in PAPER))
UNDER_PAPER_RECIPE = ("convection", "reaction", "helmholtz")
NAMES = (*PAPER_NAMES, *(target.problem for target in EXAMPLES))


def load(name: str) -> lrpinn.Problem:
    return lrpinn.load_problem(name if name in PAPER_NAMES else ROOT / "examples" / f"{name}.toml")


def check_mu(name: str) -> np.ndarray:
    """The μ of a problem's targets: those listed, or five fixed ones and all corners of the box."""
    listed = [mu for target in PAPER if target.problem == name for mu in target.mu or ()]
    if listed:
        return np.array(listed)[:, None]
    problem = load(name)
    fixed = [[mu[parameter] for parameter in problem.parameter_names] for mu in CHECK_MU[name]]
    corners = itertools.product(*((p.low, p.high) for p in problem.parameters))
    return np.unique([*fixed, *corners], axis=0)


def spread_mu(problem: lrpinn.Problem) -> np.ndarray:
    """Both extreme corners and four μ between."""
    count = len(problem.parameters)
    return problem.domain.mu_at(np.array([[0] * count, *spread_evenly(4, count), [1] * count]))


def far_mu(problem: lrpinn.Problem) -> np.ndarray:
    """Three μ beyond the upper corner, by a quarter, a half and the whole of each range."""
    return problem.domain.mu_at(np.outer([1.25, 1.5, 2], np.ones(len(problem.parameters))))
