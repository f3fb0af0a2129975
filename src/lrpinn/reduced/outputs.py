"""The outputs of a reduced field, from its values at a few hundred points.

An integral is a weighted sum, with weights that make it right for the snapshots. An extreme is that
of the points where some snapshot came near its own, so it keeps its kinks in μ, and of a thin cover
of all the others, which shows a peak in a new place.
"""

from typing import NamedTuple

import numpy as np

from lrpinn.expressions.expression import Expression
from lrpinn.geometry.mapping import Placement
from lrpinn.problem.terms import Output
from lrpinn.reduced.pullback import Pullback
from lrpinn.reduced.samples import Places, Sample


class OutputRule(NamedTuple):
    """`weights` have a row for each of `integrands`. An extreme has none.

    The last `sentinels` of its places lie where no snapshot came near its extreme.
    """

    places: Places
    weights: np.ndarray
    sentinels: int = 0


def is_at_a_point(output: Output, space: tuple[int, ...]) -> bool:
    """Whether all of space is fixed, at a place that the map need not keep."""
    return bool(space) and output.kind != "formula" and set(space) <= dict(output.at).keys()


def change_sign(outputs: np.ndarray) -> np.ndarray:
    """Which of (μ, outputs) do so from one μ to another."""
    return np.logical_and((outputs < 0).any(axis=0), (outputs > 0).any(axis=0))


def integrands(output: Output, pullback: Pullback) -> tuple[Expression, ...]:
    """What is summed or searched. A mean also sums what it is divided by."""
    value = pullback(output.expression)
    if output.kind not in ("integral", "mean"):
        return (value,)
    measure = pullback.measure(dict(output.at), output.on is not None)
    return (value * measure, measure) if output.kind == "mean" else (value * measure,)


def reduced(output: Output, values: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Takes the integrands along a last axis to the output."""
    if output.kind not in ("integral", "mean"):
        return values[0].min(axis=-1) if output.kind == "minimum" else values[0].max(axis=-1)
    sums = [one @ own for one, own in zip(values, weights, strict=True)]
    return sums[0] / sums[1] if output.kind == "mean" else sums[0]


def sampled(
    sample: Sample,
    parts: tuple[Expression, ...],
    table: np.ndarray,
    placement: Placement,
    diagonals: np.ndarray,
) -> list[np.ndarray]:
    known = sample.known(parts, table, placement) | sample.jets(parts, diagonals)
    return [
        np.broadcast_to(one, (len(table), len(sample.places.points)))
        for one in sample.evaluate(parts, known)
    ]


def fitted_weights(values: np.ndarray, sums: np.ndarray, plain: np.ndarray) -> np.ndarray:
    """Weights near the `plain` ones that take each row of values to its sum.

    How near is chosen by the error at a row that is left out.
    """
    scales = np.abs(values) @ plain + 1e-300
    rows, left = values * np.sqrt(plain) / scales[:, None], (sums - values @ plain) / scales
    mixes, sizes, patterns = np.linalg.svd(rows, full_matrices=False)

    def miss(ridge: float) -> float:
        kept = sizes**2 / (sizes**2 + ridge**2)
        residual = left - mixes @ (kept * (mixes.T @ left))
        return float(np.mean((residual / np.maximum(1 - mixes**2 @ kept, 1e-14)) ** 2))

    ridge = min(sizes[0] * np.geomspace(1e-2, 1e-7, 11) + 1e-150, key=miss)
    return plain + np.sqrt(plain) * (
        patterns.T @ (sizes / (sizes**2 + ridge**2) * (mixes.T @ left))
    )
