"""PINN-S2S (Krishnapriyan et al., 2021): one network for each slice of time, trained in order."""

import jax
import numpy as np

from experiments.paper.baselines import descent
from experiments.paper.baselines.networks import free_entries, mask_of
from lrpinn.family.family import Family
from lrpinn.network.layers import Layers
from lrpinn.physics.collocation import Collocation

_residuals = jax.jit(Family.weighted_residuals, static_argnums=0)


def in_slice(points: Collocation, number: int, slices: int) -> Collocation:
    """Squeezes all points into one slice of time, which is the last axis."""

    def squeeze(block: np.ndarray) -> np.ndarray:
        return np.vstack([block[:-1], (number + block[-1:]) / slices])

    interior, conditions, seams = jax.tree.map(
        squeeze, (points.interior, points.conditions, points.seams)
    )
    return points._replace(interior=interior, conditions=conditions, seams=seams)


def march(
    family: Family, start: Layers, task: descent.Task, slices: int, epochs: int
) -> list[Layers]:
    """Trains each slice for `epochs`. The problem's only condition must be its initial value."""
    formulation, free = family.formulation, free_entries(start, mask_of(start))
    if len(formulation.conditions) != 1:
        raise ValueError("PINN-S2S needs a problem whose only condition is the initial value.")
    initial, trained = len(formulation.equations), [start]
    for number in range(slices):
        points = in_slice(task.points, number, slices)
        # Two networks agree where their residuals of u = u0 do. So the slice before, at its
        # end, gives the target, and the problem's own initial condition serves every slice.
        before = jax.device_get(_residuals(family, trained[-1], task.mu, points))
        targets = tuple(r * (number > 0 and n == initial) for n, r in enumerate(before))
        step = descent.Task(task.mu, points, targets)
        *_, last = descent.adam(family, trained[-1], free, step, epochs, points.interior[:, :1])
        trained.append(last.best)
    return trained[1:]


def predict(family: Family, slices: list[Layers], mu: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Asks each point's own slice. Time must run from 0 to 1."""
    values = np.array([descent.predict(family, layers, mu, points) for layers in slices])
    own = np.minimum((points[-1] * len(slices)).astype(int), len(slices) - 1)
    return values[own, np.arange(len(own))]
