"""How much a residual would change if the fields changed by their own size."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from lrpinn.expressions.expression import Expression, Field, fields_in


def squared_sensitivity(
    slopes: Mapping[Field, Expression],
    values: Iterable[Any],
    squared_wavenumbers: Iterable[Any],
    sizes: Mapping[str, Any],
    mean: Callable[[Any], Any],
) -> Any:
    """Returns Σ (slope · wavenumberᵒʳᵈᵉʳ · size)² at each point, for NumPy or JAX arrays.

    Args:
        slopes: The residual's partial derivative by each field or derivative in it.
        values: Those slopes at the points.
        squared_wavenumbers: For each coordinate.
        sizes: Each field's size, by name.
        mean: Averages over the points.
    """
    total, rates = 0.0, list(squared_wavenumbers)
    for (derivative, slope), value in zip(slopes.items(), values, strict=True):
        # A slope that depends on the solution passes through zero with it, so take its mean.
        square = mean(value**2) if fields_in(slope) else value**2
        for rate, order in zip(rates, derivative.orders, strict=True):
            square = square * rate**order if order else square
        total = total + square * sizes[derivative.name] ** 2
    return total
