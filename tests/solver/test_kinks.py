"""Contact and latent heat, against closed forms."""

import numpy as np
import pytest
from scipy import optimize, special

import lrpinn
from lrpinn.solver.weak_form import weak_form


def slab(capacity, **more):
    return lrpinn.Problem(
        fields="T",
        equations=f"({capacity}) * T_t = T_xx",
        domain={"x": [0, 1], "t": [0, 0.3]},
        conditions={"t = 0": "T = 0", "x = 0": "T = 1", "x = 1": "T = 0"},
        **more,
    )


@pytest.mark.parametrize(
    ("capacity", "latent"),
    [
        ("1 + where(abs(T - 0.5) < 1e-6, 1e6, 0)", True),
        ("where(T < 0.5, 1, 1.1)", True),
        ("1 + 1e4 * exp(-((T - 30) / 1e-4)^2)", True),
        ("1 + 10 * exp(-((T - 0.5) / 0.3)^2)", False),
        ("where(T > 0.5, T + 0.5, 1)", False),
    ],
)
def test_only_a_jump_or_a_narrow_peak_is_taken_for_latent_heat(capacity, latent):
    assert bool(weak_form(slab(capacity)).kinks) == latent


def test_a_solid_at_its_melting_point_melts_as_neumann_found():
    molten = {"integral": "min(max(T / 1e-3, 0), 1)", "at": {"t": 0.3}}
    problem = slab("1 + where(0 < T < 1e-3, 2e3, 0)", outputs={"molten": molten})
    solutions = lrpinn.solve(problem, tol=3e-2)
    rate = optimize.brentq(lambda a: a * np.exp(a**2) * special.erf(a) - 0.5 / np.pi**0.5, 0, 2)
    assert solutions.status[0] == "ok"
    assert solutions.outputs["molten"][0] == pytest.approx(2 * rate * 0.3**0.5, rel=3e-2)


def test_a_loaded_string_comes_to_lie_on_a_floor():
    problem = lrpinn.Problem(
        fields="u",
        equations="min(2 - u_xx, u + 0.09) = 0",
        domain={"x": [0, 1]},
        conditions={"x = 0": "u = 0", "x = 1": "u = 0"},
    )
    solutions, x = lrpinn.solve(problem), np.linspace(0, 1, 101)
    right = np.maximum(np.abs(x - 0.5) - 0.2, 0) ** 2 - 0.09
    assert solutions.status[0] == "ok"
    assert np.std(lrpinn.evaluate(solutions, {"x": x})[0] - right) < 1e-3 * right.std()
