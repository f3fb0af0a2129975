"""The μ, the points and the measure of error that every contestant is judged by."""

from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

from experiments.references import reference

Mu = dict[str, float]
POINTS = 1000

# The middle of each range. A peer that solves one μ at a time is run there.
MIDDLE: dict[str, Mu] = {
    "slab": {"Bi": 2.75},
    "burgers": {"nu": 0.0173},
    "convection": {"beta": 35.0},
    "graded": {"a": 2.0, "b": 2.0},
    "plate": {"alpha": 3e-5, "W": 0.15},
}
BOXES = {
    "slab": {"x": (0, 1), "t": (0, 1)},
    "burgers": {"x": (-1, 1), "t": (0, 1)},
    "convection": {"x": (0, 2 * np.pi), "t": (0, 1)},
    "graded": {"x": (0, 1), "y": (0, 1)},
    "plate": {"x": (0, 0.2), "y": (0, MIDDLE["plate"]["W"]), "t": (0, 30)},
}
# A peer that learns a whole family is judged at these.
FAMILIES = {
    "burgers": [{"nu": float(nu)} for nu in np.geomspace(0.003, 0.1, 5)],
    "convection": [{"beta": float(beta)} for beta in np.linspace(30, 40, 5)],
}


def points_of(name: str) -> dict[str, np.ndarray]:
    low, high = np.transpose(list(BOXES[name].values()))
    unit = qmc.Sobol(len(low), rng=0).random(1024)[:POINTS]
    return dict(zip(BOXES[name], (low + (high - low) * unit).T, strict=True))


def centred_error(name: str, mu: Mu, solution: Callable[..., np.ndarray]) -> float:
    """`solution` takes the coordinates by name."""
    points = points_of(name)
    (right,) = reference(name, mu, points).values()
    return float(np.sqrt(np.mean((np.ravel(solution(**points)) - right) ** 2)) / right.std())
