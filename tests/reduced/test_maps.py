"""The map must not fold, and must be as close to the true surfaces as the answer needs."""

import itertools

import numpy as np
import pytest

import lrpinn
from lrpinn import Problem
from lrpinn.queries.truth import true_errors
from lrpinn.training.reduction.splitting import mapped_parts


def test_a_nearly_uniform_body_feels_the_area_of_its_hole_and_is_still_held():
    # Its level is over a thousand times its spread.
    level = "(1 - a^2) / (2 * a * Bi)"
    ring = Problem(
        fields=["T"],
        equations=["T_xx + T_yy = -1"],
        domain={"x": [0, 1], "y": [0, 1]},
        parameters={"a": [0.15, 0.5], "Bi": {"range": [0.01, 1], "scale": "log"}},
        shapes={"hole": "x^2 + y^2 < a^2", "disc": "x^2 + y^2 < 1"},
        region="disc and not hole",
        conditions={"hole": ["-T_n = Bi * T"], "elsewhere": ["T_n = 0"]},
        exact={"T": f"{level} + (a^2 - x^2 - y^2 + log((x^2 + y^2) / a^2)) / 4"},
    )
    model = lrpinn.phase1(ring, recipe="reduced", tol=1e-3)
    solutions = lrpinn.phase2(model, {"a": np.linspace(0.15, 0.5, 15), "Bi": 0.01}, tol=1e-3)
    assert set(solutions.status) == {"ok"} and set(solutions.checked_by) == {"family"}
    assert true_errors(solutions).max() < 1e-3


def test_a_fillet_that_shrinks_fourfold_folds_nowhere():
    cut = "x > t and y > t + f or x > t + f and y > t or (x - t - f)^2 + (y - t - f)^2 < f^2"
    angle = Problem(
        fields=["w"],
        equations=["w_xx + w_yy = -2"],
        domain={"x": [0, "B"], "y": [0, 1]},
        parameters={"B": [0.8, 1.5], "t": [0.15, 0.35], "f": [0.05, 0.2]},
        shapes={"cut": cut},
        region="not cut",
        conditions={"elsewhere": ["w = 0"]},
    )
    ((mapped, _),) = mapped_parts(angle, [angle.domain.ranges], 1e-3, 1)
    points = np.array(list(itertools.product(np.linspace(0, 0.6, 120), repeat=2)))
    points = points[mapped.region.contains(points)]
    table = np.array(list(itertools.product(np.linspace(0.8, 1.5, 8), [0.15, 0.2], [0.05, 0.07])))
    here, *aside = (
        np.stack(mapped.map.forward(mapped.placement(table), list((points + step).T)), axis=-1)
        for step in 1e-7 * np.eye(3, 2, -1)
    )
    assert np.linalg.det((np.stack(aside, axis=-1) - here[..., None]) / 1e-7).min() > 0.05


@pytest.mark.parametrize("pin", [(0, 0), (0.3, 0)], ids=["in a corner", "on a wall that stretches"])
def test_a_pinned_pressure_keeps_its_level(pin):
    pressure = "cos(3 * {0}) * exp(2 * {1})"
    forces = "-3 * sin(3 * x) * exp(2 * y)", "2 * cos(3 * x) * exp(2 * y)"
    still = Problem(
        fields=["u", "v", "p"],
        equations=[
            f"p_x = u_xx + u_yy + {forces[0]}",
            f"p_y = v_xx + v_yy + {forces[1]}",
            "u_x + v_y = 0",
        ],
        domain={"x": [0, "W"], "y": [0, 1]},
        parameters={"W": [0.7, 1.5]},
        conditions={
            "y = 1": ["u = 1", "v = 0"],
            "elsewhere": ["u = y", "v = 0"],
            "x = {}, y = {}".format(*pin): ["p = 0"],
        },
        exact={"u": "y", "p": f"{pressure.format('x', 'y')} - {pressure.format(*pin)}"},
    )
    model = lrpinn.phase1(still, recipe="reduced", tol=1e-3)
    solutions = lrpinn.phase2(model, {"W": [0.7, 0.9, 1.5]}, tol=1e-3)
    assert set(solutions.status) == {"ok"} and set(solutions.checked_by) == {"family"}
    assert true_errors(solutions).max() < 1e-3
