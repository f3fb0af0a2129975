import math

import pytest

from lrpinn.queries.spelling import with_error


@pytest.mark.parametrize(
    ("value", "error", "spelt"),
    [
        (36.118881234, 4.7e-4, "36.11888 ± 0.00047"),
        (1.99999981234, 2.7e-7, "1.99999981 ± 2.7e-07"),
        (3.0, math.inf, "no bound"),
        (math.nan, math.inf, "no value"),
    ],
)
def test_an_output_has_the_digits_that_its_error_leaves(value, error, spelt):
    assert with_error(value, error) == spelt
