"""μ by name becomes a checked table."""

import numpy as np
import pytest

from lrpinn.expressions.errors import LrpinnError
from lrpinn.problem.parameters import outside, parameter_table
from lrpinn.problem.problem import Problem

DECAY = {"fields": "u", "conditions": {"t = 0": "u = 1"}}
PROBLEM = Problem(
    **DECAY,
    equations="u_t = -rate * u",
    domain={"t": [0, "end"]},
    parameters={"rate": {"range": [0.1, 10], "scale": "log"}, "end": [1, 2.2]},
)


def test_columns_follow_the_file_and_scalars_broadcast():
    table = parameter_table(PROBLEM, {"end": 2, "rate": [1, 3]})
    np.testing.assert_array_equal(table, np.array([[1.0, 2], [3, 2]]), strict=True)


@pytest.mark.parametrize("mu", [None, {}])
def test_a_problem_without_parameters_is_a_family_of_one(mu):
    problem = Problem(**DECAY, equations="u_t = -u", domain={"t": [0, 1]})
    table = parameter_table(problem, mu)
    assert table.shape == (1, 0)
    assert outside(problem, table).tolist() == [False]


def test_the_ends_of_a_range_are_inside_even_in_float32():
    table = parameter_table(PROBLEM, {"rate": 1, "end": np.float32([0.99, 1, 2.2, 2.21])})
    assert outside(PROBLEM, table).tolist() == [True, False, False, True]


@pytest.mark.parametrize(
    ("mu", "message"),
    [
        ({"rat": 1, "end": 1}, "Did you mean 'rate'"),
        ({"end": 1}, "missing a value for 'rate'"),
        ([1, 2], "values by name"),
        ({"rate": [1, np.nan], "end": 1}, "value 2 of 2, nan"),
        ({"rate": "fast", "end": 1}, "real numbers"),
        ({"rate": 1j, "end": 1}, "real numbers"),
        ({"rate": [1, 2], "end": [1, 2, 3]}, "differ in length"),
        ({"rate": [], "end": 1}, "no values"),
        ({"rate": [[1, 2]], "end": 1}, "1-D"),
        ({"rate": 0, "end": 1}, "positive"),
        ({"rate": 1, "end": [1, 0]}, "empty when rate = 1, end = 0"),
        ({"rate": range(1, 10**12), "end": 1}, "limit"),
    ],
)
def test_bad_mu_is_refused_with_its_cause(mu, message):
    with pytest.raises(LrpinnError, match=message):
        parameter_table(PROBLEM, mu)
