"""Phase 2 for the reduced network: the series, and then the diagonal tuned on the weak form."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from lrpinn.family.fields import padded
from lrpinn.family.solutions import DEFAULT_TOLERANCE, Diagonals
from lrpinn.reduced.network import ReducedNetwork
from lrpinn.tuning.work import Work
from lrpinn.verification.family_check import Vouched
from lrpinn.verification.reduced_check import reduced_checks

_MU_ON_A_DEVICE = 512


def answer(work: Work, tol: float | None, steps: int, vouching: bool) -> None:
    """Leaves what the family's check cannot pass for the solver to judge."""
    network, table, wanted = work.model.reduced, work.table, tol or DEFAULT_TOLERANCE
    assert network
    diagonals = np.asarray(work.weights.diagonals)[:, 0]
    equations = network.projections if steps else None
    series, tuned = reduced_checks(work.model)
    if vouching and (tol is not None or not equations):
        work.vouched = series.of_series(diagonals, table, wanted, tol is not None)
    if equations and len(rows := np.flatnonzero(~work.vouched.passed & work.is_finite())):
        # Compiling takes longer than a CPU needs for thousands of μ.
        on_host = jax.default_backend() == "cpu" or work.model.problem.modes
        tune = network.tuned if on_host else tuned_on_device(network)
        found = tune(table[rows], diagonals[rows])
        work.take_tuned(rows, Diagonals(found[0][:, None]), np.isfinite(found[1]) * network.steps)
        if vouching:
            more: Vouched = tuned.of_tuned(found, table[rows], wanted, tol is not None)
            for whole, part in zip(work.vouched, more, strict=True):
                whole[rows] = part


@functools.lru_cache(maxsize=4)
def tuned_on_device(network: ReducedNetwork) -> Callable[..., tuple[np.ndarray, ...]]:
    """As `ReducedNetwork.tuned`, in JAX and under `vmap` over μ."""
    compiled = jax.jit(jax.vmap(functools.partial(network.tune, xp=jnp)))

    def tuned(table: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, ...]:
        blocks = np.split(
            np.arange(len(table)), range(_MU_ON_A_DEVICE, len(table), _MU_ON_A_DEVICE)
        )
        with jax.enable_x64(True):
            parts = [
                compiled(*(one[padded(rows, _MU_ON_A_DEVICE)] for one in (table, start)))
                for rows in blocks
            ]
        found, gaps, coarser = (
            np.concatenate(each)[: len(table)] for each in zip(*parts, strict=True)
        )
        failed = ~np.isfinite(gaps)
        return np.where(failed[:, None], start, found), np.where(failed, np.inf, gaps), coarser

    return tuned
