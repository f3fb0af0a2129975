"""The μ, the points and the measure of error that every contestant is judged by."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from experiments.references import CHECK_MU, reference

Mu = dict[str, float]
POINTS, QUERIES = 1000, 10_000
_TABLES = Path(__file__).parents[2] / "tests" / "data"
# The true error at which checked queries and classical solvers are compared.
TOLERANCES = dict.fromkeys(("burgers", "graded", "plate"), 1e-3)
TOLERANCES |= dict.fromkeys(("pipe", "cylinder", "manifold"), 3e-3)

# The middle of each range. A peer that solves one μ at a time is run there.
MIDDLE: dict[str, Mu] = {
    "slab": {"Bi": 2.75},
    "burgers": {"nu": 0.0173},
    "convection": {"beta": 35.0},
}
BOXES = {
    "slab": {"x": (0, 1), "t": (0, 1)},
    "burgers": {"x": (-1, 1), "t": (0, 1)},
    "convection": {"x": (0, 2 * np.pi), "t": (0, 1)},
    "cdr": {"x": (0, 2 * np.pi), "t": (0, 1)},
    "reaction": {"x": (0, 2 * np.pi), "t": (0, 1)},
    "helmholtz": {"x": (-1, 1), "y": (-1, 1)},
    "graded": {"x": (0, 1), "y": (0, 1)},
    "plate": {"x": (0, 0.2), "y": (0, 0.1), "t": (0, 30)},
}
# A peer that learns a whole family is judged at these.
FAMILIES = {
    "burgers": [{"nu": float(nu)} for nu in np.geomspace(0.003, 0.1, 5)],
    "convection": [{"beta": float(beta)} for beta in np.linspace(30, 40, 5)],
}


def points_of(name: str, mu: Mu | None = None) -> dict[str, np.ndarray]:
    """Points all over a box. The plate's follows `mu`, and is otherwise the narrowest."""
    box = BOXES[name] | ({"y": (0, mu["W"])} if mu and "W" in mu else {})
    low, high = np.transpose(list(box.values()))
    unit = qmc.Sobol(len(low), rng=0).random(1024)[:POINTS]
    return dict(zip(BOXES[name], (low + (high - low) * unit).T, strict=True))


def centred_error(name: str, mu: Mu, solution: Callable[..., np.ndarray]) -> float:
    """`solution` takes the coordinates by name."""
    points = points_of(name)
    (right,) = reference(name, mu, points).values()
    return float(np.sqrt(np.mean((np.ravel(solution(**points)) - right) ** 2)) / right.std())


class Check(NamedTuple):
    """Reference values at one μ."""

    mu: Mu
    points: dict[str, np.ndarray]
    fields: dict[str, np.ndarray]
    outputs: dict[str, float]

    def error(self, fields: dict[str, np.ndarray]) -> float:
        """The centred error of the worst field."""
        errors = [
            np.sqrt(np.mean((np.ravel(fields[name]) - right) ** 2)) / right.std()
            for name, right in self.fields.items()
        ]
        return float(np.max(errors))


def checks(name: str) -> list[Check]:
    """Five μ, the two extreme corners of the ranges among them."""
    if name in BOXES:
        places = [(mu, points_of(name, mu)) for mu in CHECK_MU[name]]
        return [Check(mu, at, dict(reference(name, mu, at)), {}) for mu, at in places]
    values, outputs = (
        np.genfromtxt(_TABLES / f"{name}{kind}.csv", delimiter=",", names=True)
        for kind in ("", ".outputs")
    )
    parameters = [column for column in values.dtype.names if column in outputs.dtype.names]
    others = [column for column in values.dtype.names if column not in parameters]
    return [
        Check(
            {column: float(row[column]) for column in parameters},
            {column: part[column].copy() for column in others if column in "xyz"},
            {column: part[column].copy() for column in others if column not in "xyz"},
            {column: float(row[column]) for column in row.dtype.names if column not in parameters},
        )
        for row, part in zip(outputs, np.split(values, len(outputs)), strict=True)
    ]


def output_error(right: list[Check], found: list[dict[str, float]]) -> float:
    """The worst error of any output at any μ, over that output's largest size."""
    wanted = np.array([list(check.outputs.values()) for check in right])
    got = np.array([[one[name] for name in right[0].outputs] for one in found])
    return float((np.abs(got - wanted) / np.abs(wanted).max(axis=0)).max(initial=0))
