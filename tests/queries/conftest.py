import numpy as np
import pytest

from lrpinn.problem.problem import Problem
from tests.support import trained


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
