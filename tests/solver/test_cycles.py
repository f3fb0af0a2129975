"""mod() and floor(), whose jumps the solver must find wherever they are."""

import math

import pytest

import lrpinn
from lrpinn.expressions.printing import to_text


def total(rate, **more):
    return {
        "equations": f"u_t = {rate}",
        "domain": {"t": [0, 3]},
        "conditions": {"t = 0": "u = 0"},
        "outputs": {"found": {"value": "u", "at": {"t": 3}}},
    } | more


def bar(k):
    return {
        "equations": "diff(k * u_x, x) = 0",
        "domain": {"x": [0, 1]},
        "constants": {"k": k},
        "conditions": {"x = 0": "u = 0", "x = 1": "k * u_x = 1"},
        "outputs": {"found": {"value": "u", "at": {"x": 1}}},
    }


def plate(region, **where):
    return {
        "equations": "laplacian(u, x, y) = -1",
        "domain": {"x": [0, 1], "y": [0, 1]},
        "region": region,
        "conditions": {"elsewhere": "u = 0"},
        "outputs": {"found": {"integral": "1"} | where},
    }


CASES = {
    "brief pulses": (total("where(mod(t, 0.75) > 0.749, 1, 0)"), 0.004),
    "a sawtooth": (total("mod(t, 0.7)"), 4 * 0.245 + 0.02),
    "quickening steps": (total("floor(t^2)"), sum(3 - math.sqrt(n) for n in range(1, 9))),
    "steps of the field": (total("1 + floor(u / 2)"), 4),
    "minutes and seconds": (
        total("where(mod(t, 30[s]) < 0.1, 1[1/s], 0)", units={"t": "min"}),
        36,
    ),
    "layers": (bar("where(mod(x, 0.1) < 0.03, 10, 1)"), 0.73),
    "graded layers": (bar("1 + floor(4 * x)"), 25 / 48),
    "holes": (plate("(mod(x, 0.5) - 0.2)^2 + (mod(y, 0.5) - 0.2)^2 > 0.01"), 1 - 0.04 * math.pi),
    "teeth": (plate("y < 0.5 + mod(x, 0.5)", on="elsewhere"), 3 + math.sqrt(2)),
}


@pytest.mark.parametrize("name", CASES)
def test_no_jump_is_missed(name):
    stated, right = CASES[name]
    solutions = lrpinn.solve(lrpinn.Problem(fields="u", **stated))
    assert solutions.status[0] == "ok"
    assert solutions.outputs["found"][0] == pytest.approx(right, 1e-3)


def test_the_names_stay_free_and_are_printed_as_written():
    problem = lrpinn.Problem(
        fields="u", **total("floor(t) + floor * mod", constants={"floor": 2, "mod": 3})
    )
    assert to_text(problem.equations[0].residual, ("t",)) == "u_t - (floor(t) + 6)"
    assert problem.parse("mod(-1, 3)").value == 2
    with pytest.raises(lrpinn.LrpinnError, match=r"mod\(t, period\)"):
        problem.parse("mod(t)")
