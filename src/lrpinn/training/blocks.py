"""Drives Phase 1 in blocks of steps, so that a caller can save and report between them."""

from collections.abc import Iterator

import jax
import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.family import Family
from lrpinn.runtime import devices, hosts
from lrpinn.training import update
from lrpinn.training.pace import pace_of
from lrpinn.training.pools import Pool
from lrpinn.training.update import TrainingState

BLOCK = 100


class NotFinite(LrpinnError):
    """Training has met a NaN or an infinity."""


def start(family: Family, seed: int) -> TrainingState:
    """Returns the state before the first step, as NumPy arrays."""
    with jax.enable_x64(True):
        return devices.to_host(update.initial_state(family, update.seed_key(seed)))


def train(
    family: Family,
    state: TrainingState,
    seed: int,
    steps: int,
    pool: Pool | None = None,
    before: int = 0,
) -> Iterator[tuple[TrainingState, np.ndarray]]:
    """Yields, after each block, the state as NumPy arrays and the mean of each loss term.

    `before` counts the steps that made the weights.
    On a CPU, starting again from a yielded state gives the same bits as going on.

    Raises:
        NotFinite: If the loss stops being finite. The last state yielded is good.
    """
    mesh, state = devices.mesh(), hosts.agreed(state)
    pace = pace_of(family, steps, before)
    with jax.enable_x64(True):
        pool = devices.replicate(pool, mesh)
    while (step := int(state.step)) < steps:
        until = min((step // BLOCK + 1) * BLOCK, steps)
        with jax.enable_x64(True):
            arguments = (state, np.asarray(update.seed_key(seed)), np.int32(until), pace)
            advanced = update.advance(family, mesh, *devices.replicate(arguments, mesh), pool)
            state, terms = hosts.agreed(devices.to_host(advanced))
        _refuse_not_finite(family, state, terms)
        yield state, terms


def _refuse_not_finite(family: Family, state: TrainingState, terms: np.ndarray) -> None:
    if not np.isfinite(terms).all():
        labels = family.formulation.labels
        bad = [label for label, term in zip(labels, terms, strict=True) if not np.isfinite(term)]
        cause = "the loss of " + ", ".join(f"'{label}'" for label in bad)
    elif not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(state.params)):
        cause = "the gradient of the loss"
    else:
        return
    raise NotFinite(
        f"{family.formulation.problem.name}: {cause} is not finite at step {int(state.step)}. "
        "Look for a root, logarithm or division that a field can drive out of bounds, and guard "
        "it, as in sqrt(max(u, 1e-9)); or lower the recipe's learning_rate."
    )
