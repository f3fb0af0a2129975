"""Phase 2 for the reduced network: the series, and then the diagonal tuned on the weak form."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from lrpinn.family.fields import padded
from lrpinn.family.model import Model
from lrpinn.family.reduced import by_part, network_of
from lrpinn.family.solutions import DEFAULT_TOLERANCE, Diagonals
from lrpinn.reduced.network import ReducedNetwork
from lrpinn.reduced.tuned import Tuned
from lrpinn.tuning.work import Work
from lrpinn.verification.reduced_check import reduced_checks

_MU_ON_A_DEVICE = 512


def answer(work: Work, tol: float | None, steps: int, vouching: bool) -> None:
    """Leaves what the family's check cannot pass for the solver to judge."""
    for part, rows, table in by_part(work.model, work.table):
        _answer(work, part, rows, table, tol, steps, vouching)
        # In a seam between the parts, that was the answer for another μ.
        work.vouched.passed[rows] &= (table == work.table[rows]).all(axis=1)


def _answer(
    work: Work,
    part: Model,
    rows: np.ndarray,
    table: np.ndarray,
    tol: float | None,
    steps: int,
    vouching: bool,
) -> None:
    network, wanted = network_of(part), tol or DEFAULT_TOLERANCE
    diagonals = np.asarray(work.weights.diagonals)[rows, 0, : network.rank]
    equations = network.projections if steps else None
    series, tuned = reduced_checks(part)
    if vouching and (tol is not None or not equations):
        work.take_vouched(rows, series.of_series(diagonals, table, wanted, tol is not None))
    if equations and (left := (~work.vouched.passed & work.is_finite())[rows]).any():
        # Compiling takes longer than a CPU needs for thousands of μ.
        on_host = jax.default_backend() == "cpu" or part.problem.modes
        tune = network.tuned if on_host else tuned_on_device(network)
        found, rows = tune(table[left], diagonals[left]), rows[left]
        whole = np.pad(found.diagonals, [(0, 0), (0, work.model.full_rank - network.rank)])
        work.take_tuned(rows, Diagonals(whole[:, None]), np.isfinite(found.gaps) * network.steps)
        if vouching:
            work.take_vouched(rows, tuned.of_tuned(found, table[left], wanted, tol is not None))


def expected_bounds(model: Model, table: np.ndarray, tuned: bool) -> np.ndarray:
    """Of the family's check, from μ alone."""
    found = np.empty(len(table))
    for part, rows, _ in by_part(model, table):
        found[rows] = reduced_checks(part)[tuned].expected_bounds(table[rows])
    return found


@functools.lru_cache(maxsize=4)
def tuned_on_device(network: ReducedNetwork) -> Callable[..., Tuned]:
    """As `ReducedNetwork.tuned`, in JAX and under `vmap` over μ."""
    compiled = jax.jit(jax.vmap(functools.partial(network.tune, xp=jnp)))

    def tuned(table: np.ndarray, start: np.ndarray) -> Tuned:
        blocks = np.split(
            np.arange(len(table)), range(_MU_ON_A_DEVICE, len(table), _MU_ON_A_DEVICE)
        )
        with jax.enable_x64(True):
            parts = [
                compiled(*(one[padded(rows, _MU_ON_A_DEVICE)] for one in (table, start)))
                for rows in blocks
            ]
        found = (np.concatenate(each)[: len(table)] for each in zip(*parts, strict=True))
        return Tuned(*found).or_else(start)

    return tuned
