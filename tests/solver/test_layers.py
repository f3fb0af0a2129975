"""A coating down to the thinnest that is allowed, in a wall whose temperature is known."""

import pytest

import lrpinn
from lrpinn.queries.truth import true_errors


@pytest.mark.parametrize("thickness", [2e-4, 1.1e-5])
def test_a_thin_layer_is_not_taken_for_a_singular_problem(thickness):
    extra, end = f"{thickness} * (1 / k - 1)", 0.5 + thickness
    resistance = f"where(x < 0.5, x, where(x < {end}, 0.5 + (x - 0.5) / k, x + {extra}))"
    problem = lrpinn.Problem(
        fields=["u"],
        equations=[f"diff(where(x > 0.5 and x < {end}, k, 1) * u_x, x) = 0"],
        domain={"x": [0, 1]},
        parameters={"k": [1e-3, 5]},
        conditions={"x = 0": ["u = 0"], "x = 1": ["u = 1"]},
        exact={"u": f"{resistance} / (1 + {extra})"},
    )
    for k in (1e-3, 5):
        solutions = lrpinn.solve(problem, {"k": k})
        assert solutions.status[0] == "ok" and true_errors(solutions)[0] < 1e-6
