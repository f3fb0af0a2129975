"""How uncertain parameters spread a quantity, and which of them matter."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.expressions.source import brief
from lrpinn.family.model import Model
from lrpinn.family.recipe import MOST_SEED, whole_number
from lrpinn.family.solutions import DEFAULT_TOLERANCE
from lrpinn.problem.problem import Problem
from lrpinn.queries.distributions import beyond_training, checked_distributions, sample_table
from lrpinn.queries.samplers import Sampler, sampler_of
from lrpinn.queries.surrogate import require_model
from lrpinn.runtime.progress import activity
from lrpinn.tuning.phase2 import Request, solve

MOST_SAMPLES = 2**20
MOST_EVALUATIONS = 2**23
LEVELS = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
# The samples at these quantiles of the quantity are solved again, to judge the hypernetwork.
_CHECKED_LEVELS = (0.01, 0.25, 0.5, 0.75, 0.99)
_RESAMPLES = 400
_STATUS_ORDER = ("ok", "unchecked", "inaccurate", "diverged")

Interval = tuple[float, float]


@dataclasses.dataclass(frozen=True, eq=False)
class Uncertainty:
    """What `uncertainty` returns.

    Attributes:
        quantiles: By level, from 0.025 to 0.975.
        sobol_first: The share of the variance that each parameter causes alone.
        sobol_total: The share in which it has any part.
        sobol_first_interval: 95% bootstrap intervals, as is `sobol_total_interval`.
        error_estimate: The hypernetwork's estimated centred error, at the worst of a few samples.
        quantity_error: How far Phase 2 moves the quantity at those samples, as a root mean square.
            For outputs it includes the error bars that are left.
        status: The worst status of those samples.
        warnings: The reasons to doubt the result.
        values: The samples of the quantity, for a histogram.
    """

    mean: float
    std: float
    quantiles: dict[float, float]
    sobol_first: dict[str, float]
    sobol_total: dict[str, float]
    sobol_first_interval: dict[str, Interval]
    sobol_total_interval: dict[str, Interval]
    error_estimate: float
    quantity_error: float
    status: str
    warnings: tuple[str, ...]
    values: np.ndarray = dataclasses.field(repr=False)


def uncertainty(
    model: Model,
    quantity: str | None = None,
    at: Mapping[str, float | str] | None = None,
    *,
    distributions: Mapping[str, Any] | None = None,
    samples: int = 4096,
    seed: int = 0,
) -> Uncertainty:
    """Propagates independent distributions of the parameters to an output, or a value at a point.

    Args:
        model: What `phase1` or `load_model` returned.
        quantity: Any expression, such as "T" or "-k * T_x"; or one of outputs, such as "peak".
        at: For each coordinate a number, or an expression of the parameters such as "L/2".
            Outputs need none.
        distributions: For any parameter a `scipy.stats` distribution, or a number to fix it. The
            default is uniform over the trained range, on its scale.
        samples: The size of each of Saltelli's matrices, rounded up to a power of two.
        seed: The seed of the samples and the bootstrap.

    Each of the result's warnings is also issued as an `LrpinnWarning`.
    """
    require_model(model, "uncertainty")
    problem, names = model.problem, model.problem.parameter_names
    sampler = sampler_of(model, quantity, at)
    given = checked_distributions(problem, distributions)
    count = 1 << (whole_number("samples", samples, 16, MOST_SAMPLES) - 1).bit_length()
    generator = np.random.default_rng(whole_number("seed", seed, 0, MOST_SEED))
    varied = [n for n, name in enumerate(names) if not isinstance(given.get(name), float)]
    table = _saltelli_table(problem, given, varied, count, generator)

    with activity("Uncertainty") as tell:
        tell(f"evaluating {len(table):,} samples")
        values = sampler.hypernetwork(table)
        if not np.isfinite(values).all():
            mu = problem.domain.spell(table[np.argmin(np.isfinite(values))])
            raise LrpinnError(
                f"quantity: {brief(quantity)} is not finite at {mu or 'this point'}. Check the "
                "expression, or narrow the distributions."
            )
        drawn = values[: 2 * count]
        constant = bool(np.ptp(values) <= 1e-14 * np.abs(values).max())
        std = 0.0 if constant else float(drawn.std(ddof=1))
        # Rows: the estimate and the ends of its interval; then first and total; then parameters.
        indices = np.zeros((3, 2, len(names)))
        if not constant:
            tell("resampling the Sobol indices")
            indices[:, :, varied] = _indices(values.reshape(-1, count), generator)

        ranks = (np.array(_CHECKED_LEVELS) * len(drawn)).astype(int)
        rows = np.unique(np.argsort(drawn, kind="stable")[ranks])
        tell(f"solving {len(rows)} of the samples to check them")
        check = _check(model, sampler, table[rows], values[rows])
    doubts = [*beyond_training(problem, table[: 2 * count]), *check.doubts]
    if constant:
        doubts.append("the quantity does not vary, so its Sobol indices are given as 0.")
    elif np.inf > check.quantity_error > std / 10:
        doubts.append(
            f"the hypernetwork's error in the quantity, about {check.quantity_error:.2g}, is not "
            f"small against its deviation, {std:.2g}. The deviation and the indices may describe "
            "that error. Train longer, unless the quantity is in truth constant."
        )
    for doubt in doubts:
        warnings.warn(doubt, LrpinnWarning, stacklevel=2)

    first, total = (dict(zip(names, row.tolist(), strict=True)) for row in indices[0])
    first_interval, total_interval = (
        {name: (low, high) for name, (low, high) in zip(names, ends.tolist(), strict=True)}
        for ends in indices[1:].transpose(1, 2, 0)
    )
    return Uncertainty(
        mean=float(drawn.mean()),
        std=std,
        quantiles=dict(zip(LEVELS, np.quantile(drawn, LEVELS).tolist(), strict=True)),
        sobol_first=first,
        sobol_total=total,
        sobol_first_interval=first_interval,
        sobol_total_interval=total_interval,
        error_estimate=check.error_estimate,
        quantity_error=check.quantity_error,
        status=check.status,
        warnings=tuple(doubts),
        values=drawn,
    )


def _saltelli_table(
    problem: Problem,
    given: Mapping[str, Any],
    varied: list[int],
    count: int,
    generator: np.random.Generator,
) -> np.ndarray:
    """Stacks the matrices A and B, and A with each varied column in turn taken from B."""
    size = len(problem.parameters)
    if not varied:
        return sample_table(problem, given, np.zeros((1, size)))
    if count * (len(varied) + 2) > MOST_EVALUATIONS:
        raise LrpinnError(
            f"samples: {count:,} for each of {len(varied) + 2} matrices pass the limit of "
            f"{MOST_EVALUATIONS:,} evaluations. Ask for fewer."
        )
    unit = np.zeros((2, count, size))
    # The half step keeps clear of 0, where an unbounded distribution has no quantile.
    drawn = stats.qmc.Sobol(2 * len(varied), bits=30, rng=generator).random(count) + 2.0**-31
    unit[:, :, varied] = np.split(drawn, 2, axis=1)
    a, b = sample_table(problem, given, unit.reshape(-1, size)).reshape(unit.shape)
    mixed = [np.where(np.arange(size) == column, b, a) for column in varied]
    return np.concatenate([a, b, *mixed])


def _indices(values: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Maps the values on Saltelli's matrices to (estimate, low, high) × (first, total) × varied."""
    if len(values) == 3:
        return np.ones((3, 2, 1))
    # SciPy squares the values, which may be tiny or huge in the user's units.
    values = (values - values.mean()) / np.ptp(values)

    def estimate(columns: np.ndarray) -> np.ndarray:
        chosen = values[:, None, columns]
        matrices = {"f_A": chosen[0], "f_B": chosen[1], "f_AB": chosen[2:]}
        result = stats.sobol_indices(func=matrices, n=len(columns))
        return np.stack([result.first_order, result.total_order])

    # The result's own bootstrap takes no seed, and its cost grows with the square of the samples.
    every = np.arange(values.shape[1])
    again = [estimate(generator.choice(every, len(every))) for _ in range(_RESAMPLES)]
    return np.clip([estimate(every), *np.quantile(again, [0.025, 0.975], axis=0)], 0, 1)


class _Check(NamedTuple):
    error_estimate: float
    quantity_error: float
    status: str
    doubts: list[str]


def _check(model: Model, sampler: Sampler, table: np.ndarray, values: np.ndarray) -> _Check:
    """Judges the hypernetwork at a few μ: over the whole domain, and in the quantity itself."""
    bare = solve(model, table, Request(steps=0, tol=DEFAULT_TOLERANCE))
    # A derivative, or a value where the field is small, can be far worse than the centred error.
    tolerance = np.clip(np.nan_to_num(np.median(bare.error_estimate)) / 5, 1e-6, DEFAULT_TOLERANCE)
    refined = solve(model, table, Request(tol=float(tolerance)))
    solved, bars = sampler.solved(refined)
    worst = max(range(len(table)), key=lambda row: _STATUS_ORDER.index(bare.status[row]))
    status, doubts = str(bare.status[worst]), []
    if status in ("inaccurate", "diverged"):
        mu = model.problem.domain.spell(table[worst])
        doubts.append(
            f"the samples come from the hypernetwork, which is {status}{mu and ' at ' + mu} "
            f"(estimated error {bare.error_estimate[worst]:.1e}). Train longer, or narrow the "
            "distributions."
        )
    elif np.isinf(bars).any():
        status, mu = "inaccurate", model.problem.domain.spell(table[np.argmax(bars)])
        doubts.append(
            f"the quantity has no error bound{mu and ' at ' + mu}, like an extreme at a sharp "
            "corner, so its samples mean little. Round the corner, or take a mean near it."
        )
    error = float(np.sqrt(np.mean((solved - values) ** 2 + bars**2)))
    return _Check(float(bare.error_estimate.max()), error, status, doubts)
