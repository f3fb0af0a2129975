"""Fits the series in μ to the sampled equations, and finds whether it can answer alone."""

import dataclasses

import numpy as np

from lrpinn.geometry.sampling import family_points
from lrpinn.geometry.series import crowded, fitted_series
from lrpinn.reduced.building import Builder
from lrpinn.reduced.network import ReducedNetwork
from lrpinn.solver.formulas import output_scales

# The share of the tolerance for a series that is to answer alone.
_SERIES = 0.3
# The most μ to fit it to. Nonlinear equations take longer for each.
_MOST_LINEAR, _MOST_NONLINEAR = 2048, 1024


def output_shares(
    network: ReducedNetwork,
    diagonals: np.ndarray,
    table: np.ndarray,
    right: np.ndarray,
    sizes: np.ndarray,
) -> np.ndarray:
    """Each output's error over its scale. Zero for a formula, and for one that has no bound."""
    scales = np.fmax(
        output_scales(network.mapped.problem, table, right, sizes), network.least_scales
    )
    return np.nan_to_num(np.abs(network.outputs(diagonals, table) - right) / (scales + 1e-300))


def with_series(
    builder: Builder, network: ReducedNetwork, sizes: np.ndarray, seed: int
) -> ReducedNetwork:
    """The sampled equations give the series far more μ to go by than the snapshots do."""
    domain, count = network.mapped.problem.domain, len(network.mapped.problem.parameters)
    size = min(_MOST_LINEAR if builder.blends else _MOST_NONLINEAR, 50 * (count + 1) ** 2)
    table = domain.mu_at(crowded(family_points(size, count, seed + 5)))
    diagonals, gaps, *_ = network.tuned(table, network.series(table))
    if (known := np.isfinite(gaps)).sum() > len(network.table):
        table, diagonals = table[known], diagonals[known]
        allowed = builder.allowed(network.norms, diagonals)
        series = fitted_series(domain, range(count), table, diagonals, allowed)[0]
        network = dataclasses.replace(network, series=series)
    table = domain.mu_at(family_points(256, count, seed + 6))
    guess = network.hypernetwork(table)
    diagonals, gaps, *_ = network.tuned(table, guess)
    shares = output_shares(network, guess, table, network.outputs(diagonals, table), sizes)
    errors = np.where(np.isfinite(gaps), network.norms.distance(guess, diagonals), np.inf)
    misfits = np.column_stack([errors, shares]).max(axis=0)
    tunes = not misfits.max() <= _SERIES * builder.tol
    both = np.stack([np.hypot(misfits, network.misfits[0]), network.misfits[1]])
    return dataclasses.replace(network, tunes=tunes, misfits=both)
