"""The paper's problems: where each is trained and tested, and its reference values."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from experiments.references import paper, transforms
from experiments.references.arrays import Fields
from lrpinn.problem.loading import load_problem
from lrpinn.problem.problem import Problem

Mu = tuple[float, ...]
GRID = (256, 100)


@dataclasses.dataclass(frozen=True)
class Case:
    """A problem, and how the paper uses it.

    Attributes:
        solution: Takes the coordinates, then the parameters by name.
        members: How many μ are trained on.
        brief: Whether the paper gives Phase 2 only 10 epochs.
        batch: How many of the μ each update of `hyper_lr` takes.
        headline: Whether its Phase 1 gets all of the recipe's steps.
    """

    define: Callable[[], Problem]
    solution: Callable[..., Fields]
    members: int
    tested: tuple[Mu, ...]
    brief: bool = False
    batch: int = 3
    headline: bool = False

    @functools.cached_property
    def problem(self) -> Problem:
        return self.define()

    def grid(self, shape: tuple[int, int]) -> np.ndarray:
        """Even points, of shape (2, n), with the second coordinate running fastest."""
        problem = self.problem
        (low,), (high,) = problem.box([self.tested[0]])
        axes = [
            np.linspace(a, b, count, endpoint=name not in problem.periodic)
            for name, a, b, count in zip(problem.coordinates, low, high, shape, strict=True)
        ]
        return np.reshape(np.meshgrid(*axes, indexing="ij"), (2, -1))

    @functools.cached_property
    def test_points(self) -> np.ndarray:
        """As many as the paper has. Training points lie on a shifted lattice, off this grid."""
        if "t" not in self.problem.coordinates:
            return self.grid((100, 100))
        return self.grid(GRID)[:, tested_nodes()]

    def exact(self, mu: Mu, points: np.ndarray) -> np.ndarray:
        (field,), names = self.problem.fields, self.problem.parameter_names
        return self.solution(*points, **dict(zip(names, mu, strict=True)))[field]


def tested_nodes() -> np.ndarray:
    return np.random.default_rng(0).choice(GRID[0] * GRID[1], 1000, replace=False)


def each(*values: float) -> tuple[Mu, ...]:
    return tuple((float(value),) for value in values)


def _varied(name: str, **changes: object) -> Callable[[], Problem]:
    def define() -> Problem:
        definition = load_problem(name).to_dict() | changes
        definition.pop("functions", None)
        return Problem(**definition)

    return define


def _builtin(name: str, members: int, tested: tuple[Mu, ...], **options: Any) -> Case:
    define = functools.partial(load_problem, name)
    return Case(define, getattr(paper, name), members, tested, **options)


def _slow_convection(fastest: int) -> Case:
    define = _varied("convection", parameters={"beta": [1, fastest]})
    return Case(define, paper.convection, fastest, each(*np.linspace(1, fastest, 5)))


def _general(*names: str) -> Case:
    """The terms of the convection-diffusion-reaction equation that have these coefficients."""
    terms = {"beta": "(-beta * u_x)", "nu": "nu * u_xx", "rho": "rho * u * (1 - u)"}
    define = _varied(
        "cdr",
        equations=["u_t = " + " + ".join(terms[name] for name in names)],
        parameters={name: [1, 5] for name in names},
        periodic=[] if names == ("rho",) else ["x"],
    )
    # A Latin sample: each parameter takes each of 1, 3 and 5 once.
    tested = tuple(tuple(1.0 + 2 * ((n + k) % 3) for k in range(len(names))) for n in range(3))
    solution = functools.partial(paper.cdr, **dict.fromkeys(terms, 0.0))
    return Case(define, solution, 5 if len(names) == 1 else 25, tested)


def _example(name: str) -> Callable[[], Problem]:
    return functools.partial(load_problem, Path(__file__).parents[2] / "examples" / f"{name}.toml")


def _damped_wave(x: np.ndarray, t: np.ndarray, beta: float) -> Fields:
    return {"u": 1 + np.exp(-t) * np.sin(x - beta * t)}


FAILURE_MODES = {
    "convection": _builtin("convection", 11, each(30, 35, 40), batch=11, headline=True),
    "reaction": _builtin("reaction", 5, each(4, 5, 6, 7), batch=5),
    "reaction_diffusion": _builtin("reaction_diffusion", 5, each(4, 5, 6, 7), brief=True, batch=5),
}
GENERAL = {
    "general_cdr": _general("beta", "nu", "rho"),
    "general_convection": _general("beta"),
    "general_diffusion": _general("nu"),
    "general_reaction": _general("rho"),
    "general_convection_diffusion": _general("beta", "nu"),
    "general_reaction_diffusion": _general("nu", "rho"),
}
CASES = {
    **FAILURE_MODES,
    **GENERAL,
    **{f"convection_1_{fastest}": _slow_convection(fastest) for fastest in (10, 20, 40)},
    "helmholtz": _builtin("helmholtz", 11, each(2, 2.5, 3), brief=True),
    "burgers": Case(_example("burgers"), transforms.burgers, 1, each(0.01 / np.pi)),
    "burgers_family": Case(_example("burgers"), transforms.burgers, 11, each(0.004, 0.02, 0.08)),
    "channel": Case(
        _example("channel"), transforms.channel, 25, ((0.15, 0.015), (0.3, 0.006), (0.45, 0.0025))
    ),
    "convection_diffusion": Case(
        _varied(
            "convection",
            equations=["u_t + beta * u_x = u_xx"],
            parameters={"beta": [1, 40]},
            exact={},
        ),
        _damped_wave,
        40,
        each(*range(2, 41)),
    ),
}
