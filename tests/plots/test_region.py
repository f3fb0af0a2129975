"""The picture of a region and its keys."""

import numpy as np
import pytest
from matplotlib.colors import to_hex

from lrpinn.plots.region import region_figure
from lrpinn.problem.problem import Problem
from lrpinn.problem.terms import pieces_of


def drawn(coordinates, conditions):
    definition = {
        "fields": "u",
        "equations": " + ".join(f"u_{c}{c}" for c in coordinates) + " = 1",
        "domain": {c: [-1, 1] for c in coordinates},
        "shapes": {"hole": "x^2 + y^2 < 0.25"},
        "region": "not hole",
        "conditions": dict.fromkeys(conditions, "u = 0"),
    }
    problem = Problem.from_dict(definition)
    figure = region_figure(problem.domain, pieces_of(problem.conditions), np.zeros((1, 0)))
    (legend,) = figure.legends
    entries = zip(legend.get_texts(), legend.get_lines(), strict=True)
    return figure, {text.get_text(): to_hex(line.get_color()) for text, line in entries}


def length_in(axes, colour):
    own = [lines for lines in axes.collections if to_hex(lines.get_color()[0]) == colour]
    return sum(np.linalg.norm(b - a) for lines in own for a, b in lines.get_segments())


def test_each_piece_is_drawn_whole_in_the_colour_of_its_key_and_so_are_mistakes():
    figure, colours = drawn("xy", ["hole", "x = 1", "x = 1 and y > 0.5"])
    lengths = {"hole": np.pi, "x = 1": 2, "no condition": 6, "two keys at once": 0.5}
    for key, length in lengths.items():
        assert length_in(figure.axes[0], colours[key]) == pytest.approx(length, rel=1e-3)


def test_a_solid_gets_a_view_and_three_slices_that_cut_its_hole():
    figure, colours = drawn("xyz", ["hole", "elsewhere"])
    view, *slices = figure.axes
    assert view.get_zlim() == (-1, 1)
    lengths = [length_in(axes, colours["hole"]) for axes in slices]
    np.testing.assert_allclose(lengths, [4, 4, np.pi], rtol=1e-3)
