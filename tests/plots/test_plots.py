"""A solution's picture suits its problem."""

import types

import numpy as np
import pytest

import lrpinn
from lrpinn.plots import canvas, solution


def panels(solutions):
    figure = canvas.new_figure(*solution.panel_grid(solutions.model.problem))
    solution.draw_solution(figure.subfigures(), solutions, len(solutions) - 1)
    return [axes for axes in figure.subfigs[0].axes if axes.get_xlabel()]


def test_one_coordinate_gives_a_curve_and_an_error_for_each_field(spring_model):
    drawn = panels(lrpinn.phase2(spring_model, {"omega": [1, 2], "span": [2, 3]}, steps=0))
    assert [axes.get_ylabel() for axes in drawn] == ["y", "y − exact", "v", "v − exact"]
    t, y = drawn[0].lines[0].get_data()
    assert t[-1] == 3
    np.testing.assert_allclose(y - drawn[1].lines[0].get_ydata(), np.cos(2 * t), atol=1e-12)


def test_two_coordinates_give_maps_the_right_way_up(heat_model):
    axes, _ = panels(lrpinn.phase2(heat_model, {"alpha": 0.2, "peak": 20}, steps=0))
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_title()) == ("x", "t", "T")
    image = axes.images[0]
    assert image.origin == "lower" and image.get_array()[0].max() == pytest.approx(320, abs=0.5)


def test_three_coordinates_give_slices_in_time(monkeypatch):
    problem = lrpinn.Problem(
        fields=["u"],
        equations=["u_t = x + 2 * y"],
        domain={"t": [0, 4], "x": [0, 1], "y": [0, 3]},
        conditions={"t = 0": ["u = 0"]},
    )

    # A closed form stands in for the network, which would take long to compile.
    class Exact(list):
        model = types.SimpleNamespace(problem=problem)
        answers = types.SimpleNamespace(table=np.zeros((1, 0)))
        mu, status, error_estimate = {}, ["unchecked"], [np.nan]

    solutions = Exact()
    solutions.append(solutions)
    monkeypatch.setattr(solution, "evaluate", lambda _, p, __: [p["t"] * (p["x"] + 2 * p["y"])])
    drawn = panels(solutions)
    assert [axes.get_title() for axes in drawn] == ["u at t = 0", "u at t = 2", "u at t = 4"]
    assert drawn[2].images[0].get_array()[-1, 0] == 24
