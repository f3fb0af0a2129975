"""Families with closed forms that are made to fool the family's check."""

import numpy as np

import lrpinn
from lrpinn.geometry import box
from lrpinn.queries.truth import centred_error

_POINTS = 64
_ENDS = {"x = 0": "u = 0", "x = 1": "u = 0"}


def _string(source: str, exact: str, stiffness: str = "0", **parameters: list) -> dict:
    return {
        "equations": f"u_xx + {stiffness} * u = {source}",
        "domain": {"x": [0, 1]},
        "parameters": parameters,
        "conditions": _ENDS,
        "exact": {"u": exact},
    }


def _with_mode(size: str, **parameters: list) -> dict:
    """A smooth family, with a second mode of that size."""
    source = f"-a^2 * sin(a * x) - 9 * pi^2 * {size} * sin(3 * pi * x)"
    exact = f"sin(a * x) - x * sin(a) + {size} * sin(3 * pi * x)"
    return _string(source, exact, a=[2, 5], **parameters)


_HEAT = {
    "equations": "u_t = a * u_xx",
    "domain": {"x": [0, 1], "t": [0, 1]},
    "parameters": {"a": {"range": [0.01, 1], "scale": "log"}, "b": [0, 1]},
    "conditions": _ENDS | {"t = 0": "u = sin(pi * x) + b * sin(2 * pi * x)"},
    "exact": {"u": "sin(pi*x) * exp(-a * pi^2 * t) + b * sin(2*pi*x) * exp(-4 * a * pi^2 * t)"},
}
_RING = {
    "equations": "u_xx + u_yy = 0",
    "region": "rim and not bore",
    "domain": {"x": [0, 1], "y": [0, 1]},
    "parameters": {"a": [0.3, 0.6], "b": [1, 4]},
    "constants": {"g": "b * (1 + 0.5 * exp(-((b - 2.2) / 0.002)^2))"},
    "shapes": {"bore": "x^2 + y^2 < a^2", "rim": "x^2 + y^2 < 1"},
    "conditions": {"bore": "u = 1", "rim": "-u_n = g * u", "elsewhere": "u_n = 0"},
    "exact": {"u": "1 - log(sqrt(x^2 + y^2) / a) / (log(1 / a) + 1 / g)"},
}
TRAPS = {
    "heat": _HEAT,
    # It is barely driven.
    "resonance": _string(
        "sin(2 * pi * x) + 1e-5 * b * sin(pi * x)",
        "sin(2 * pi * x) / (k^2 - 4 * pi^2) + 1e-5 * b * sin(pi * x) / (k^2 - pi^2)",
        "k^2",
        k=[2, 4],
        b=[1, 2],
    ),
    # A source in 0.2% of a range, a faint spike along a line of μ, and a threshold near an end.
    "sliver": _with_mode("where(abs(a - 3.3) < 0.003, 0.02, 0)"),
    "line": _with_mode("(0.01 * exp(-((a + b - 3.9) / 0.003)^2))", b=[0, 1]),
    "threshold": _with_mode("(5 * max(a - 4.99, 0))"),
    "ring": _RING,
}


def true_errors(solutions: lrpinn.Solutions) -> np.ndarray:
    problem = solutions.problem
    table = np.column_stack([solutions.mu[name] for name in problem.parameter_names])
    points = box.scattered_points(problem.domain, table, _POINTS)
    at = dict(zip(problem.coordinates, np.moveaxis(points, 2, 0), strict=True))
    texts = "u", problem.to_dict()["exact"]["u"]
    return centred_error(*(lrpinn.evaluate(solutions, at, text) for text in texts))
