"""An output that is a slope at one place asks more of the mesh, the bases and the check."""

import numpy as np
import pytest
from scipy.integrate import solve_bvp

import lrpinn
from lrpinn import Problem
from lrpinn.family.reduced import network_of
from lrpinn.reduced import bases
from lrpinn.training.reduction import greedy
from lrpinn.verification.truths import Truth


def effectiveness(phi, b, g):
    def slopes(r, y):
        return np.array([y[1], phi**2 * y[0] * np.exp(g * b * (1 - y[0]) / (1 + b * (1 - y[0])))])

    r = np.linspace(0, 1, 400)
    start = np.exp(phi * (r - 1)) * np.array([[1], [phi]])
    found = solve_bvp(
        slopes,
        lambda centre, surface: [centre[1], surface[0] - 1],
        r,
        start,
        S=np.diag([0.0, -2]),
        tol=1e-7,
        max_nodes=10**5,
    )
    assert found.success
    return 3 * found.y[1, -1] / phi**2


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_flux_is_right_at_a_corner_where_the_field_is_not_at_its_roughest():
    pellet = Problem(
        fields=["c"],
        equations=["c_rr + 2 * c_r / r = phi^2 * c * exp(g * b * (1 - c) / (1 + b * (1 - c)))"],
        domain={"r": [0, 1]},
        parameters={"phi": {"range": [0.3, 30], "scale": "log"}, "b": [-0.1, 0.1], "g": [5, 20]},
        conditions={"r = 0": ["c_r = 0"], "r = 1": ["c = 1"]},
        outputs={"eta": {"value": "3 * c_r / phi^2", "at": {"r": 1}}},
    )
    # In the hottest corner the reaction runs away.
    with pytest.warns(lrpinn.LrpinnWarning, match="did not reach"):
        model = lrpinn.phase1(pellet, recipe="reduced", tol=1e-3)
    solutions = lrpinn.phase2(model, {"phi": 30, "b": -0.1, "g": [5, 20]}, tol=1e-3)
    assert set(solutions.status) == {"ok"} and set(solutions.checked_by) == {"family"}
    right = [effectiveness(30, -0.1, g) for g in (5, 20)]
    assert solutions.outputs["eta"] == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize("mu", [(0.7, 0.5), (0.7, 20), (0.5, 1), (0.6, 0.5)])
def test_a_true_solution_has_a_peak_stress_well_within_the_tolerance(mu):
    tractions = [
        f"{a} * normal_x + {b} * normal_y = 0" for a, b in (("sxx", "sxy"), ("sxy", "syy"))
    ]
    ring = Problem(
        fields=["T", "u", "v"],
        equations=[
            "T_xx + T_yy = 0",
            "diff(sxx, x) + diff(sxy, y) = 0",
            "diff(sxy, x) + diff(syy, y) = 0",
        ],
        domain={"x": [0, 1], "y": [0, 1]},
        parameters={"a": [0.3, 0.7], "Bi": [0.5, 20]},
        constants={
            "sxx": "(u_x + 0.3 * v_y - 1.3 * T) / 0.91",
            "syy": "(v_y + 0.3 * u_x - 1.3 * T) / 0.91",
            "sxy": "(u_y + v_x) / 2.6",
        },
        shapes={"hole": "x^2 + y^2 < a^2", "disc": "x^2 + y^2 < 1"},
        region="disc and not hole",
        conditions={
            "x = 0": ["T_n = 0", "u = 0", "sxy = 0"],
            "y = 0": ["T_n = 0", "v = 0", "sxy = 0"],
            "hole": ["T = 1", *tractions],
            "elsewhere": ["-T_n = Bi * T", *tractions],
        },
        outputs={"mises": {"maximum": "sqrt(sxx^2 + syy^2 - sxx * syy + 3 * sxy^2)"}},
    )
    # The hoop stress at a free bore is the mean temperature less the bore's.
    a, biot = mu
    right = biot / (1 - biot * np.log(a)) * (-np.log(a) / (1 - a**2) - 0.5)
    assert Truth.at(ring, np.array(mu), 1e-3).judged.outputs[0] == pytest.approx(right, rel=3e-4)


def test_snapshots_stop_when_there_is_no_room_for_the_bases_that_a_flux_needs(monkeypatch):
    for module in (bases, greedy):
        monkeypatch.setattr(module, "MOST_RANK", 20)
    ranges = {"e": [0.003, 0.3], "k": [0.1, 30]}
    ranges = {name: {"range": ends, "scale": "log"} for name, ends in ranges.items()}
    layer = Problem(
        fields=["u"],
        equations=["-e * u_xx + a * u_x + k * u = 1"],
        domain={"x": [0, 1]},
        parameters=ranges | {"a": [-1, 1], "L": [0, 1]},
        conditions={"x = 0": ["u = L"], "x = 1": ["u = 0"]},
        outputs={"flux": {"value": "e * u_x", "at": {"x": 1}}},
    )
    with pytest.warns(lrpinn.LrpinnWarning):
        model = lrpinn.phase1(layer, recipe="reduced", tol=1e-3)
    assert len(network_of(model).table) < 500
    e, a, k = np.geomspace(0.003, 0.3, 9), np.linspace(1, -1, 9), 2
    solutions = lrpinn.phase2(model, {"e": e, "a": a, "k": k, "L": 1 / k}, tol=1e-3)
    up, down = ((a + sign * np.sqrt(a**2 + 4 * e * k)) / (2 * e) for sign in (1, -1))
    right = -e / k * (up - down * np.exp(down - up)) / (1 - np.exp(down - up))
    assert set(solutions.status) == {"ok"}
    assert solutions.outputs["flux"] == pytest.approx(right, rel=1e-3)
