"""Bumps in `s` of unit area and about unit width, with their first and second integrals."""

from typing import NamedTuple

import numpy as np
from scipy import special

ROWS = {"rows": [-1e8, -1, 0, 1, 1e8], "heights": [0, 0, 1, 0, 0]}
_FUNCTIONS = {
    **{one.__name__: one for one in (np.exp, np.log, np.log1p, np.sqrt, np.sin, np.cos, np.tanh)},
    "where": np.where,
    "interp": np.interp,
    "abs": np.abs,
    "atan": np.arctan,
    "min": np.minimum,
    "max": np.maximum,
    "erf": special.erf,
    "pi": np.pi,
    **ROWS,
}


def computed(text: str, **values: np.ndarray) -> np.ndarray:
    """By Python itself, so that no reference value owes anything to lrpinn."""
    with np.errstate(all="ignore"):
        return eval(text.replace("^", "**"), _FUNCTIONS | values)


class Profile(NamedTuple):
    """Formulas with `@` for the argument. `step` runs from -1/2 to 1/2."""

    bump: str
    step: str
    ramp: str

    def of(self, argument: str) -> "Profile":
        return Profile(*(f"({one})".replace("@", f"({argument})") for one in self))


def _log_cosh(argument: str) -> str:
    return f"(sqrt(({argument})^2) + log1p(exp(-2 * sqrt(({argument})^2))))"


_CLIPPED = "min(max(@, -1), 1)"
PROFILES = {
    "Gaussian": Profile(
        "exp(-@^2) / sqrt(pi)", "erf(@) / 2", "@ * erf(@) / 2 + exp(-@^2) / (2 * sqrt(pi))"
    ),
    "Lorentzian": Profile(
        "1 / (pi * (1 + @^2))", "atan(@) / pi", "(@ * atan(@) - log(1 + @^2) / 2) / pi"
    ),
    "sech²": Profile("(1 - tanh(@)^2) / 2", "tanh(@) / 2", f"{_log_cosh('@')} / 2"),
    "compact": Profile(
        "15 / 16 * max(1 - @^2, 0)^2",
        f"15 / 16 * ({_CLIPPED} - 2 * {_CLIPPED}^3 / 3 + {_CLIPPED}^5 / 5)",
        f"15 / 16 * ({_CLIPPED}^2 / 2 - {_CLIPPED}^4 / 6 + {_CLIPPED}^6 / 30)"
        " + max(abs(@) - 1, 0) / 2",
    ),
    "tanh window": Profile(
        "(tanh(2 * (@ + 1)) - tanh(2 * (@ - 1))) / 4",
        f"({_log_cosh('2 * (@ + 1)')} - {_log_cosh('2 * (@ - 1)')}) / 8",
        "",
    ),
    "where window": Profile(
        "where(abs(@) < 1, 0.5, 0)", f"{_CLIPPED} / 2", f"{_CLIPPED}^2 / 4 + max(abs(@) - 1, 0) / 2"
    ),
    "table": Profile(
        "interp(@, rows, heights)",
        f"{_CLIPPED} * (1 - abs({_CLIPPED}) / 2)",
        f"{_CLIPPED}^2 * (1 / 2 - abs({_CLIPPED}) / 6) + max(abs(@) - 1, 0) / 2",
    ),
}
