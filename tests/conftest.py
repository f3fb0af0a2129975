"""Small trained families that many tests share."""

import os
from pathlib import Path

import jax
import numpy as np
import pytest

from lrpinn.problem.problem import Problem
from tests.support import trained

# Compiling takes most of the tests' time, so workers and subprocesses share what is compiled.
CACHE = str(Path(__file__).parent.parent / ".pytest_cache" / "jax")
os.environ["JAX_COMPILATION_CACHE_DIR"] = CACHE
jax.config.update("jax_compilation_cache_dir", CACHE)


@pytest.fixture(scope="session")
def heat_problem() -> Problem:
    return Problem(
        fields=["T"],
        equations=["T_t = alpha * T_xx"],
        domain={"x": [0, 1], "t": [0, 1]},
        parameters={"alpha": [0.05, 0.2], "peak": [10, 30]},
        conditions={
            "t = 0": ["T = 300 + peak * sin(pi*x)"],
            "x = 0": ["T = 300"],
            "x = 1": ["T = 300"],
        },
        exact={"T": "300 + peak * sin(pi*x) * exp(-alpha * pi^2 * t)"},
    )


@pytest.fixture(scope="session")
def heat_model(heat_problem):
    return trained(heat_problem)


@pytest.fixture(scope="session")
def spring_problem() -> Problem:
    """Two fields of one coordinate, on a domain that depends on a parameter."""
    return Problem(
        fields=["y", "v"],
        equations=["y_t = v", "v_t = -omega^2 * y"],
        domain={"t": [0, "span"]},
        parameters={"omega": [1, 2], "span": [2, 3]},
        conditions={"t = 0": ["y = 1", "v = 0"]},
        exact={"y": "cos(omega*t)", "v": "-omega * sin(omega*t)"},
    )


@pytest.fixture(scope="session")
def spring_model(spring_problem):
    return trained(spring_problem)


@pytest.fixture(scope="session")
def ring_model():
    """A periodic wave whose phase mixes two parameters. a² and b² lie beyond float32's range."""
    problem = Problem(
        fields=["u"],
        equations=["1e-18 * u_xx - u = -2e-20 * sin(1e9 * x - a^2 * b^2)"],
        domain={"x": [0, 2e-9 * np.pi]},
        periodic=["x"],
        parameters={"a": [1e-25, 1.5e-25], "b": {"range": [1e25, 2e25], "scale": "log"}},
    )
    return trained(problem)
