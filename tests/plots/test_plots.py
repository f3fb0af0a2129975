"""A solution's picture suits its problem."""

import types

import numpy as np
import pytest

import lrpinn
from lrpinn.plots import canvas, run, sections, solution


def panels(solutions):
    figure = canvas.new_figure(*solution.panel_grid(solutions.problem))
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
        model = object()
        answers = types.SimpleNamespace(table=np.zeros((1, 0)))
        mu, status, error_estimate = {}, ["unchecked"], [np.nan]

    solutions = Exact()
    solutions.append(solutions)
    solutions.problem = problem
    monkeypatch.setattr(
        solution, "evaluate", lambda _, p, __, outside: [p["t"] * (p["x"] + 2 * p["y"])]
    )
    drawn = panels(solutions)
    assert [axes.get_title() for axes in drawn] == ["u at t = 0", "u at t = 2", "u at t = 4"]
    assert drawn[2].images[0].get_array()[-1, 0] == 24


def test_a_shape_is_drawn_with_its_outline_and_its_outputs(annulus_model):
    solutions = lrpinn.phase2(annulus_model, {"a": [0.5, 0.3, 0.4], "Bi": 2}, steps=0, tol=0.1)
    drawn = {axes.get_title(): axes for axes in run.sweep_figure(solutions, 0).axes}
    assert drawn["T"].get_aspect() == 1
    ends = np.concatenate(drawn["T"].collections[-1].get_segments())
    radii = np.linalg.norm(ends, axis=1)
    assert np.abs([radii - 0.5, radii - 1, *ends.T]).min(axis=0).max() < 1e-5
    a, area = drawn["area, with error bars"].lines[0].get_data()
    np.testing.assert_allclose(area, np.pi / 4 * (1 - np.square([0.3, 0.4, 0.5])), rtol=1e-3)


def test_slices_of_a_body_show_its_interfaces_and_may_miss_it():
    problem = lrpinn.Problem(
        fields=["u"],
        equations=["diff(k * u_x, x) + diff(k * u_y, y) + diff(k * u_z, z) = 1"],
        domain={name: [0, 1] for name in "xyz"},
        region="z < 0.7",
        constants={"k": "where((x - 0.5)^2 + (y - 0.5)^2 + z^2 < 0.16, 5, 1)"},
        conditions={"elsewhere": ["u = 0"]},
    )
    line = np.linspace(0, 1, 41)
    cuts = ([line, line, np.array([z])] for z in (0.25, 0.75))
    low, high = (sections.section_of(problem, np.zeros(0), lines) for lines in cuts)
    length = np.linalg.norm(np.diff(low.outlines, axis=1), axis=-1).sum()
    # Each material outlines its own side of the interface.
    assert length == pytest.approx(4 + 2 * 2 * np.pi * np.sqrt(0.16 - 0.25**2), rel=2e-3)
    assert not len(high.points)
