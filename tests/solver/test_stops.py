"""Stops, early exercise, and heat that is written as an enthalpy."""

import pytest

import lrpinn


def on_a_line(equation, conditions, output, tol=1e-3, **more):
    more = {"domain": {"x": [0, 1]}} | more
    problem = lrpinn.Problem(
        fields=["u"], equations=[equation], conditions=conditions, outputs={"o": output}, **more
    )
    solutions = lrpinn.solve(problem, tol=tol)
    assert solutions.status[0] == "ok"
    return solutions.outputs["o"][0]


@pytest.mark.parametrize(("gap", "end"), [(0.05, -0.05), (0.5, -0.125)])
def test_a_stop_holds_a_beam_only_once_it_is_reached(gap, end):
    ends = {"x = 0": ["u = 0", "u_x = 0"], "x = 1": ["u_xx = 0", f"min(-u_xxx, u + {gap}) = 0"]}
    assert on_a_line("u_xxxx = -1", ends, {"minimum": "u"}) == pytest.approx(end, rel=1e-3)


def test_a_perpetual_put_is_exercised_early():
    equation = "min(0.06 * (u - x * u_x) - 0.02 * x^2 * u_xx, u - max(40 - x, 0)) = 0"
    ends, price = {"x = 0": "u = 40", "x = inf": "u = 0"}, {"value": "u", "at": {"x": 36}}
    found = on_a_line(equation, ends, price, domain={"x": [0, "inf"]})
    assert found == pytest.approx(10 * (30 / 36) ** 3, rel=1e-3)


def test_a_jump_in_heat_is_refused_with_a_mend_that_conserves_energy():
    ends = {"t = 0": "u = 0", "x = 0": "u_n = where(t < 4, 2, 0)", "x = 1": "u_x = 0"}
    more = {"output": {"mean": "u", "at": {"t": 9}}, "domain": {"x": [0, 1], "t": [0, 9]}}
    with pytest.raises(lrpinn.LrpinnError, match=r"min\(max\(\(u - 0.5\) / width, 0\), 1\)"):
        on_a_line("diff(u + where(u > 0.5, 3, 0), t) = u_xx", ends, **more)
    mended = "diff(u + 3 * min(max((u - 0.5) / 1e-4, 0), 1), t) = u_xx"
    assert on_a_line(mended, ends, tol=1e-2, **more) == pytest.approx(8 - 3, rel=1e-3)
