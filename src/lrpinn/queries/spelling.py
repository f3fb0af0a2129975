"""Numbers as people read them."""

import math

# With fewer, rounding for print could be larger than the error beside it.
_MOST_DIGITS = 10


def with_error(value: float, error: float) -> str:
    """Spells an output with no more digits than its error leaves, and none if it has no bound."""
    if math.isnan(value):
        return "no value"
    if math.isinf(error) or not math.isfinite(value):
        return "no bound" if math.isfinite(value) else "not finite"
    if math.isnan(error) or not error:
        return f"{value:.6g}"
    sure = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) if value else 0
    return f"{value:.{min(max(sure + 2, 2), _MOST_DIGITS)}g} ± {error:.2g}"
