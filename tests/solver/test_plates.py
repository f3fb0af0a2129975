"""Equations of third and fourth order, against the classical solutions."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lrpinn

PLATE = "w_xxxx + 2 * w_xxyy + w_yyyy"
MOMENTS = {"nu": 0.3, "Mx": "w_xx + nu * w_yy", "My": "w_yy + nu * w_xx", "Mxy": "(1 - nu) * w_xy"}
NO_MOMENT = "Mx * normal_x^2 + 2 * Mxy * normal_x * normal_y + My * normal_y^2 = 0"
CLAMPED, HINGED = ["w = 0", "w_n = 0"], ["w = 0", NO_MOMENT]
FREE = {f"x = {side}": ["Mx = 0", "w_xxx + (2 - nu) * w_xyy = 0"] for side in (-0.5, 0.5)}
FREE |= {f"y = {side}": ["My = 0", "w_yyy + (2 - nu) * w_xxy = 0"] for side in (-0.5, 0.5)}
POSTS = {f"x = {x}, y = {y}": ["w = 0"] for x in (-0.5, 0.5) for y in (-0.5, 0.5)}
DISC = {"shapes": {"rim": "x^2 + y^2 < 0.25"}, "region": "rim"}
TWO_FIELDS = {"fields": ["w", "M"], "equations": ["M = w_xx + w_yy", "M_xx + M_yy = 1"]}


def plate(conditions, **changes):
    definition = {
        "fields": ["w"],
        "equations": [f"{PLATE} = 1"],
        "domain": {"x": [-0.5, 0.5], "y": [-0.5, 0.5]},
        "constants": MOMENTS if "M" in str(conditions) and "fields" not in changes else {},
        "outputs": {"sag": {"maximum": "w"}},
    }
    return lrpinn.solve(lrpinn.Problem(**definition | changes, conditions=conditions))


def polygon(sides):
    angles = 2 * np.pi * np.arange(sides) / sides + 0.1
    vertices = np.column_stack([np.cos(angles), np.sin(angles)]) / 2
    return {"shapes": {"outline": {"polygon": vertices.tolist()}}, "region": "outline"}


def navier(half):
    m = np.arange(1, 400, 2)[:, None]
    loads = np.sin(m * np.pi * half) / m
    return 16 / np.pi**6 * np.sum(loads * loads.T / (m**2 + m.T**2) ** 2)


def ring(outer, inner, nu=0.3):
    """The sag at a free inner edge."""

    def rows(r):
        return np.array(
            [
                [1, r**2, np.log(r), r**2 * np.log(r), r**4 / 64],
                [0, 2 * r, 1 / r, 2 * r * np.log(r) + r, r**3 / 16],
                [0, 2, -1 / r**2, 2 * np.log(r) + 3, 3 * r**2 / 16],
                [0, 0, 0, 4 / r, r / 2],
            ]
        )

    value, slope, bend, shear = rows(inner)
    both = np.array([*rows(outer)[:2], bend + nu * slope / inner, shear])
    return value @ np.append(np.linalg.solve(both[:, :4], -both[:, 4]), 1)


SHEAR = "diff(Mx + My, x) * x + diff(Mx + My, y) * y"
PLATES = {
    "clamped": ({"elsewhere": CLAMPED}, {}, 0.00126532),
    "on four posts": (FREE | POSTS, {}, 0.0255065),
    "a hinged disc": ({"rim": HINGED}, DISC, 5.3 / 1.3 / 1024),
    "clamped, with the moment as a field": ({"rim": CLAMPED}, DISC | TWO_FIELDS, 1 / 1024),
    "a load on a patch": (
        {"elsewhere": ["w = 0", "laplacian(w, x, y) = 0"]},
        {"equations": [f"{PLATE} = where(abs(x) < 0.1 and abs(y) < 0.1, 1, 0)"]},
        navier(0.1),
    ),
    "a free hole": (
        {
            "rim": CLAMPED,
            "hole": [
                NO_MOMENT,
                f"({SHEAR}) / (1 + nu) + x * diff(twist, y) - y * diff(twist, x) = 0",
            ],
        },
        {
            "shapes": {"rim": "x^2 + y^2 < 0.25", "hole": "x^2 + y^2 < 0.04"},
            "region": "rim and not hole",
            "constants": MOMENTS
            | {"twist": "((My - Mx) * x * y + Mxy * (x^2 - y^2)) / (x^2 + y^2)"},
        },
        ring(0.5, 0.2),
    ),
    "a stepped beam": (
        {"x = 0": ["w = 0", "w_x = 0"], "x = 1": ["w_xx = 0", "w_xxx = 0"]},
        {"equations": ["diff(where(x < 0.5, 8, 1) * w_xx, x, x) = 1"], "domain": {"x": [0, 1]}},
        15 / 1024 + 1 / 128,
    ),
}


@pytest.mark.parametrize("name", PLATES)
def test_a_plate_sags_as_the_classical_solution_does(name):
    conditions, changes, sag = PLATES[name]
    solutions = plate(conditions, **changes)
    assert solutions.status[0] == "ok"
    assert solutions.outputs["sag"][0] == pytest.approx(sag, rel=5e-4)


def test_blunt_hinged_corners_are_resolved_or_else_named_with_a_mend_that_works():
    mended = {"elsewhere": ["w = 0", "M = 0"]}
    direct, right = (
        plate({"elsewhere": HINGED}, **polygon(6)),
        plate(mended, **polygon(6), **TWO_FIELDS),
    )
    assert direct.status[0] == right.status[0] == "ok"
    assert direct.outputs["sag"] == pytest.approx(right.outputs["sag"], rel=1e-3)
    blunt = plate({"elsewhere": HINGED}, **polygon(12))
    assert blunt.status[0] == "inaccurate" and "two fields" in blunt.messages[0]


def test_an_edge_with_both_value_and_shear_is_refused():
    with pytest.raises(lrpinn.LrpinnError, match="one on its slope or its moment"):
        plate({"rim": ["w = 0", "w_xxx = 0"]}, **DISC)


def test_kuramoto_sivashinsky_agrees_with_a_fourier_series():
    problem = lrpinn.Problem(
        fields=["u"],
        equations=["u_t + u * u_x + u_xx + u_xxxx = 0"],
        domain={"x": [0, "16 * pi"], "t": [0, 20]},
        periodic=["x"],
        conditions={"t = 0": ["u = cos(x / 8) * (1 + sin(x / 8))"]},
    )
    x, k = np.arange(96) * np.pi / 6, np.arange(49) / 8

    def rate(_, u):
        return np.fft.irfft((k**2 - k**4) * np.fft.rfft(u) - 0.5j * k * np.fft.rfft(u**2))

    start = np.cos(x / 8) * (1 + np.sin(x / 8))
    right = solve_ivp(rate, (0, 20), start, "LSODA", rtol=1e-8, atol=1e-8).y[:, -1]
    solutions = lrpinn.solve(problem)
    assert solutions.status[0] == "ok"
    assert np.std(lrpinn.evaluate(solutions, {"x": x, "t": 20}, "u") - right) < 1e-3 * right.std()
