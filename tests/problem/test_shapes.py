"""How shapes, keys, normals and outputs are read."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib.path import Path as Outline

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import ONE, Apply, Number, Symbol, walk
from lrpinn.expressions.printing import to_text
from lrpinn.geometry.domain import Face, normal_along
from lrpinn.geometry.region import Region
from lrpinn.problem.describe import describe
from lrpinn.problem.problem import Problem
from lrpinn.problem.syntax import read_toml

EXAMPLES = Path(__file__).parents[2] / "examples"
SQUARE = {
    "fields": ["u"],
    "equations": ["u_xx + u_yy = 1"],
    "domain": {"x": [0, 1], "y": [0, 1]},
    "conditions": {"elsewhere": ["u = 0"]},
}


def read(**changes):
    return Problem.from_dict(SQUARE | changes)


def example(name):
    return Problem.from_dict(read_toml((EXAMPLES / f"{name}.toml").read_text("utf-8"), name))


def inside(problem, points):
    return Region(problem.domain, np.zeros(0)).contains(points)


POINTS = np.random.default_rng(0).random((2000, 2))


@pytest.mark.parametrize(
    "text",
    [
        "not a and b or x < 0.1",
        "not (a or b) and (x - 0.2) * (y + 1) < 0.5",
        "((a)) and not not (b or (0.2 < y <= 0.3))",
        "not 0.2 < x < 0.6",
        "(max(x, y) < 0.7) and (min(x, 2) + y) > 0.3",
    ],
)
def test_a_test_means_what_it_does_in_python_and_prints_back(text):
    shapes = {"a": "x < y", "b": "x + y < 1"}
    problem = read(shapes=shapes, region=text)
    right = [eval(text, {"x": x, "y": y, "a": x < y, "b": x + y < 1}) for x, y in POINTS]
    np.testing.assert_array_equal(inside(problem, POINTS), right)
    printed = to_text(problem.domain.region, problem.coordinates)
    assert read(region=printed).domain.region is problem.domain.region


@pytest.mark.parametrize("seed", range(4))
def test_a_polygon_agrees_with_matplotlib_in_either_direction(seed):
    random = np.random.default_rng(seed)
    angles = np.sort(random.uniform(0, 2 * np.pi, 12))[:: (-1) ** seed]
    spokes = random.uniform(0.1, 0.5, (12, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    problem = read(shapes={"s": {"polygon": 0.5 + spokes}}, region="s")
    right = Outline(0.5 + spokes).contains_points(POINTS)
    np.testing.assert_array_equal(inside(problem, POINTS), right)


@pytest.mark.parametrize("time", ["t", "age"])
def test_a_polygon_and_a_normal_lie_in_space_wherever_time_is_listed(time):
    problem = read(
        equations=[f"diff(u, {time}) = u_xx + u_yy"],
        domain={time: [0, 1], "x": [0, 1], "y": [0, 1]},
        shapes={"s": {"polygon": [[0, 0], [1, 0], [0, 1]]}},
        region="s",
        conditions={f"{time} = 0": "u = 0", "s": "u_n = 0"},
    )
    np.testing.assert_array_equal(inside(problem, POINTS), POINTS.sum(axis=1) < 1)
    start, wall = problem.conditions
    assert (start.face, start.piece, wall.face) == (Face(0, False), None, None)
    x, y = (normal_along(c) * problem.parse(f"u_{c}") for c in "xy")
    assert wall.residual is x + y


@pytest.mark.parametrize(
    ("coordinates", "equation", "conditions", "time"),
    [
        ("x y", "u_xx + u_yy = 1", {"x = 0": "u = 0", "elsewhere": "u_n = 0"}, None),
        ("x z", "u_z = u_xx", {"z = 0": "u = 0", "elsewhere": "u = 1"}, 1),
        ("x t", "u_t + u_x = 0", {"x = 0": "u = 0", "t = 0": "u = x"}, 1),
        ("s t", "u_t + u_ss = 0", {"t = 1": "u = 0", "s = 0": "u = 0", "s = 1": "u = 0"}, 1),
        ("r", "u_rr + u_r / r = 1", {"r = 1": "u = 0"}, None),
        ("r", "u_rr = -u", {"r = 0": ["u = 0", "u_r = 1"]}, 0),
        ("t", "u_tt = -u", {"t = 0": "u = 0", "t = 1": "u = 1"}, None),
        ("x t", "u_t = u_xx", {"elsewhere": "u = 0"}, 1),
    ],
)
def test_time_is_the_axis_that_starts_from_one_face(coordinates, equation, conditions, time):
    domain = {name: [0, 1] for name in coordinates.split()}
    assert read(domain=domain, equations=equation, conditions=conditions).domain.time == time


def test_on_a_box_elsewhere_becomes_its_faces_but_never_an_axis():
    problem = read(
        equations="u_xx + u_x / x + u_yy = 1", conditions={"y = 1": "u = 0", "elsewhere": "u_n = 2"}
    )
    assert (problem.is_box, problem.needs_format_2) == (True, True)
    assert problem.domain.free_faces == (Face(0, False),)
    assert [(term.face, term.piece.face, term.residual) for term in problem.conditions] == [
        (face, face, problem.parse(text))
        for face, text in [
            (Face(1, True), "u"),
            (Face(0, True), "u_x - 2"),
            (Face(1, False), "-u_y - 2"),
        ]
    ]


def test_a_pin_or_part_of_a_face_is_no_box_and_outputs_alone_are():
    assert not read(conditions={"elsewhere": "u_n = 0", "x = 0.5, y = 0.5": "u = 0"}).is_box
    assert not read(conditions={"elsewhere": "u_n = 0", "x = 0 and y < 0.5": "u = 0"}).is_box
    assert read(outputs={"top": {"maximum": "u", "in": "x < y"}}).is_box


def test_fluxes_are_kept_unexpanded_and_materials_are_whole_tests():
    wall = example("wall")
    assert wall.domain.materials == tuple(wall._shapes[name] for name in ("plaster", "brick"))
    (flux,) = (n for n in walk(wall.equations[0].unexpanded) if getattr(n, "function", 0) == "diff")
    assert flux is Apply("diff", (wall.parse("k * T_x"), Symbol("x")))
    shapes = {"s": {"polygon": [[0, 0], [1, 0], [0, 1]]}}
    mixed = read(shapes=shapes, equations="u_xx + u_yy = where((s and u < 1), 1, 0)")
    assert mixed.domain.materials == (mixed._shapes["s"],)


def test_outputs_keep_their_order_and_formulas_are_written_out():
    problem = read(
        equations="u_t = u_xx",
        domain={"x": [0, 1], "t": [0, 2]},
        conditions={"t = 0": "u = 0", "elsewhere": "u = 1"},
        outputs={
            "twice": "2 * gap",
            "last": {"mean": "u", "on": "t = 2"},
            "gap": "last - slope",
            "slope": {"value": "u_n", "on": "x = 0", "at": {"t": 1}},
        },
    )
    twice, last, _, slope = problem.outputs
    assert twice.expression is 2 * (Symbol("last") - Symbol("slope"))
    assert (last.on, last.within, last.at) == (None, ONE, ((1, Number(2)),))
    assert (slope.expression, slope.at) == (problem.parse("-u_x"), ((0, Number(0)), (1, ONE)))


@pytest.mark.parametrize("name", ["not", "and", "u_n", "normal_x", "elsewhere", "region"])
def test_a_word_that_was_free_in_format_1_keeps_its_meaning(name):
    def box(word):
        return read(
            constants={word: 1},
            equations=f"u_xx + u_yy = where({word} < x and ({word} - y) > 0, {word}, 0)",
            conditions={f"x = {word}": f"u = {word}"},
        )

    assert not box(name).needs_format_2
    assert box(name).equations[0].residual is box("plain").equations[0].residual
    assert list(box(name).to_dict()) == [
        *("fields", "equations", "periodic", "domain", "parameters", "constants", "conditions"),
        *("exact", "functions"),
    ]


def test_a_problem_with_shapes_is_stored_and_reopened():
    notch = example("notch")
    stored = Problem.from_dict(json.loads(json.dumps(notch.to_dict())))
    assert stored == notch == pickle.loads(pickle.dumps(notch))
    assert (stored.domain, stored.outputs) == (notch.domain, notch.outputs)
    assert stored.needs_format_2


def test_a_quantity_has_no_normal():
    with pytest.raises(LrpinnError, match="outward normal"):
        example("kirsch").parse("traction_x")


def test_the_description_names_shapes_and_measures_each_piece():
    text = describe(example("pipe"))
    assert "Region\n  not pipe" in text
    assert f"pipe        length {2 * np.pi * 0.025:.4g}" in text
    assert f"the region  area {0.4 * 0.2 - np.pi * 0.025**2:.4g}" in text
    assert "elsewhere   length 0.4" in text
