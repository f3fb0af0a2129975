"""Reading drawings: what is taken, what is mended, and what is refused."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
import trimesh

import lrpinn
from lrpinn.cli.main import main
from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.problem import limits
from lrpinn.problem.describe import describe
from lrpinn.problem.drawings.parts import DrawingError
from lrpinn.problem.problem import Problem
from tests.drawing import PLATE_AREA, PLATE_LENGTH, definition, dxf, plate, sizes, solid, unchecked

BRICK = trimesh.creation.box(bounds=[[0, 0, 0], [3, 2, 0.3]]).triangles


def loose(noise):
    """The plate in any order and direction, with lines doubled whole and in part."""

    def draw(space):
        random = np.random.default_rng(0)
        lines = [(1, 2, 4, 2), (0, 0, 4, 0), (0, 1, 1, 2), (0, 0, 0, 1), (4, 0, 0, 0), (2, 2, 3, 2)]
        for line in lines:
            space.add_line(*(line + random.uniform(-noise, noise, 4)).reshape(2, 2))
        space.add_arc((4, 1), 1, -90, 20)
        space.add_arc((-4, 1), 1, 90, 190, dxfattribs={"extrusion": (0, 0, -1)})
        space.add_circle((3, 1), 0.5)
        space.add_circle((3 + noise, 1), 0.5)

    return draw


def in_blocks(space):
    plate(space.doc.blocks.new("inner"))
    space.doc.blocks.new("outer").add_blockref("inner", (5, 1), {"xscale": -2, "yscale": 2})
    space.add_blockref("outer", (-7, 3), {"rotation": 30, "xscale": 0.5, "yscale": 0.5})


def annotated(space):
    plate(space)
    space.add_text("M5")
    space.add_linear_dim((0, 3), (0, 0), (4, 0)).render()
    space.add_hatch().paths.add_polyline_path([(0, 0), (1, 0), (0, 1)])
    space.doc.linetypes.add("CENTER", [2, 1, -1])
    space.add_line((-1, 1), (6, 1), {"linetype": "CENTER"})
    space.doc.layers.add("OLD").off()
    space.add_circle((1, 1), 3, {"layer": "OLD"})
    space.add_line((0, -1), (4, -1), {"layer": "Defpoints"})
    space.doc.layers.add("OPTION").freeze()
    space.doc.blocks.new("hole").add_circle((1.5, 1), 0.3, {"layer": "CUT"})
    space.add_blockref("hole", (0, 0), {"layer": "OPTION"})
    space.doc.add_xref_def("frame.dxf", "frame")
    space.add_blockref("frame", (0, 0))


@pytest.mark.parametrize(
    ("draw", "error"),
    [(plate, 1e-8), (loose(0), 1e-8), (loose(2e-4), 2e-4), (in_blocks, 1e-7), (annotated, 1e-8)],
)
def test_however_a_plate_is_drawn_it_has_its_area_and_its_length(tmp_path, draw, error):
    found = sizes(unchecked(dxf(tmp_path, draw)))
    np.testing.assert_allclose(found, (PLATE_AREA, PLATE_LENGTH), rtol=error)


def test_a_file_with_every_line_padded_is_read(tmp_path):
    path = Path(dxf(tmp_path))
    path.write_bytes(path.read_bytes().replace(b"\n", b"  \r\n"))
    np.testing.assert_allclose(sizes(unchecked(str(path))), (PLATE_AREA, PLATE_LENGTH), rtol=1e-8)


def test_ellipses_and_splines_are_followed(tmp_path):
    def draw(space):
        space.add_ellipse((0, 0), (3, 4), 0.5)
        space.add_open_spline([(-1, 0), (0, 2), (1, 0)], degree=2)
        space.add_line((1, 0), (-1, 0))

    assert sizes(unchecked(dxf(tmp_path, draw)))[0] == pytest.approx(12.5 * np.pi - 4 / 3, 2e-6)


@pytest.mark.parametrize("count", [24, 25])
def test_a_closed_spline_through_points_is_smooth_all_round(tmp_path, count):
    def draw(space):
        points = np.exp(2j * np.pi * (np.arange(count) % 24) / 24)
        space.add_spline(np.column_stack([points.real, points.imag])).closed = True

    np.testing.assert_allclose(sizes(unchecked(dxf(tmp_path, draw))), (np.pi, 2 * np.pi), 3e-5)


def test_check_says_what_it_took_and_what_it_left(tmp_path):
    text = describe(unchecked(dxf(tmp_path, annotated, units=4)))
    for part in ("took 1 polyline, 1 circle", "1 dimension", "1 dashed line", "'OLD'", "5 by 2 mm"):
        assert part in text
    assert "1 external reference" in text and "faceted" not in text
    assert "faceted" in describe(unchecked(dxf(tmp_path, lambda space: ring(space, 40))))


def ring(space, count):
    points = np.exp(2j * np.pi * np.arange(count) / count)
    space.add_lwpolyline(np.column_stack([points.real, points.imag]), close=True)


def two_parts(space):
    plate(space, layer="CUT")
    space.add_circle((3, 1), 0.2, {"layer": "CUT"})


def test_containing_takes_one_part_and_a_doubt_lists_them(tmp_path):
    file = dxf(tmp_path, two_parts)
    for point, area in (([1, 1], PLATE_AREA), ([3, 1], 0.04 * np.pi)):
        assert sizes(unchecked({"file": file, "containing": point}))[0] == pytest.approx(area)
    with pytest.raises(LrpinnError, match=r"no part holds .* 5 by 2, containing .*; 0.4 by 0.4"):
        unchecked({"file": file, "containing": [3.4, 1]})
    with pytest.warns(LrpinnWarning, match="several separate parts: 5 by 2"):
        Problem(**definition(file))


def test_a_frame_on_another_layer_is_not_taken_for_the_part(tmp_path):
    def draw(space):
        plate(space, layer="CUT")
        space.add_circle((2, 1), 9, {"layer": "FRAME"})

    file = dxf(tmp_path, draw)
    with pytest.raises(LrpinnError, match="'CUT', 'FRAME'"):
        unchecked(file)
    with pytest.raises(LrpinnError, match="CUT"):
        unchecked({"file": file, "layer": "CUTS"})
    assert sizes(unchecked({"file": file, "layer": "cut"}))[0] == pytest.approx(PLATE_AREA)


@pytest.mark.parametrize(
    ("draw", "words", "place"),
    [
        (lambda s: s.add_lwpolyline([(0, 0), (4, 0), (4, 2), (0, 0.01)]), "is open", (0, 0)),
        (lambda s: s.add_lwpolyline([(0, 0), (2, 2), (2, 0), (0, 2)], close=True), "cross", (1, 1)),
        (lambda s: [s.add_circle((x, 0), 5) for x in (-4, 4)], "crosses", (0, 3)),
        (lambda s: [plate(s), s.add_line((2, 0), (2, 2))], "touches", (2, 0)),
    ],
)
def test_an_outline_that_is_open_or_crosses_is_refused_at_the_place(tmp_path, draw, words, place):
    with pytest.raises(DrawingError, match=words) as caught:
        unchecked(dxf(tmp_path, draw))
    assert np.abs(caught.value.places - place).max(axis=1).min() < 1e-9


def test_a_fault_spoils_only_a_part_that_it_is_near(tmp_path):
    file = dxf(
        tmp_path, lambda s: [plate(s), s.add_circle((9, 1), 1), s.add_line((9, 1), (9.5, 1))]
    )
    assert sizes(unchecked({"file": file, "containing": [1, 1]}))[0] == pytest.approx(PLATE_AREA)
    with pytest.raises(DrawingError):
        unchecked({"file": file, "containing": [8.5, 1]})


def test_check_draws_the_place(tmp_path, capsys):
    solid(tmp_path, BRICK[1:])
    lines = ['fields = ["u"]', 'equations = ["u_xx = 1"]', "[domain]", "x = [0, 1]", "[shapes]"]
    (tmp_path / "a.toml").write_text("\n".join([*lines, 'part = { file = "part.stl" }']))
    assert main(["check", f"--pde={tmp_path / 'a.toml'}", f"--out={tmp_path / 'a.svg'}"]) == 1
    assert "has a hole at [0, " in capsys.readouterr().err
    assert "#ff0000" in (tmp_path / "a.svg").read_text()


def untidy_brick():
    """Some triangles face in, one is doubled, one is split at a seam, and none quite meet."""
    (a, b, c), random = BRICK[0], np.random.default_rng(0)
    corners = np.concatenate([BRICK[1:], BRICK[-1:], [[a, (a + b) / 2, c], [(a + b) / 2, b, c]]])
    corners[::3] = corners[::3, ::-1]
    return corners + random.uniform(-1e-6, 1e-6, corners.shape)


@pytest.mark.parametrize(
    ("corners", "name", "right"),
    [
        (untidy_brick(), "part.stl", (1.8, 15)),
        (np.concatenate([BRICK, BRICK + [0, 0, 0.3]]), "part.obj", (3.6, 18)),
        (np.concatenate([BRICK, BRICK / 2 + 0.1]), "part.STL", (1.8 * 7 / 8, 15 * 5 / 4)),
    ],
    ids=["untidy", "touching", "hollow"],
)
def test_a_solid_has_its_volume_and_its_area(tmp_path, corners, name, right):
    np.testing.assert_allclose(sizes(unchecked(solid(tmp_path, corners, name), "xyz")), right, 1e-5)


def comb_obj():
    """A prism whose two ends are concave faces, with each way to write a face."""
    outline = [(3, 2), (2, 2), (2, 1), (1, 1), (1, 2), (0, 2), (0, 0), (1, 0), (3, 0)]
    lines = [f"v\t{z} {x} {y}" for z in (0, 1) for x, y in outline]
    lines += [f"f {n + 1}/1 {(n + 1) % 9 + 1}/1 {(n + 1) % 9 + 10}/1 {n + 10}/1" for n in range(9)]
    lines += ["g ends", "f " + " ".join(f"{n}//1" for n in range(9, 0, -1)) + " # below"]
    return "\r\n".join([*lines, "f " + " ".join(map(str, range(-9, 0)))])


def typed_stl():
    text = trimesh.exchange.stl.export_stl_ascii(trimesh.creation.box([3, 2, 0.5]))
    return text.replace("solid", "solid vertex block").replace(".", ",").upper()


@pytest.mark.parametrize(
    ("name", "text", "right"), [("a.obj", comb_obj, (5, 22)), ("a.stl", typed_stl, (3, 17))]
)
def test_a_solid_is_read_as_other_programs_write_it(tmp_path, name, text, right):
    (tmp_path / name).write_text(text())
    np.testing.assert_allclose(sizes(unchecked(str(tmp_path / name), "xyz")), right, 1e-6)


def test_bodies_that_overlap_are_refused(tmp_path):
    with pytest.raises(DrawingError, match="crosses itself"):
        unchecked(solid(tmp_path, np.concatenate([BRICK, BRICK + [2.5, 1.5, 0.1]])), "xyz")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.dxf", b"", "cut short"),
        ("a.dxf", b"\n 10\n1" * (5 * limits.EDGES), "limit"),
        ("a.stl", bytes(80) + b"\x09\0\0\0" + bytes(100), "cut short"),
        ("a.obj", b"v 0 0 0\n", "no triangles"),
        ("a.obj", b"v 0 0 0\nf 1 2 3", "cut short"),
        ("a.obj", b"\nf 1 2 3" * (limits.TRIANGLES + 1), "limit"),
        ("a.dwg", b"AC1032", "Save it as DXF"),
        ("a.step", b"ISO-10303-21;", r"lrpinn\[step\]"),
    ],
    ids=lambda one: one if isinstance(one, str) else "",
)
def test_a_file_that_cannot_be_used_is_refused(tmp_path, monkeypatch, name, content, words):
    monkeypatch.setitem(sys.modules, "cascadio", None)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(LrpinnError, match=words):
        unchecked(str(tmp_path / name))


@pytest.mark.parametrize(
    "text",
    [
        "NACA 0012\n0 0\n2.5\t0\n\n 2.5  1\n0 0\n",
        "# in mm\nn,y,x\n1,0,0\n2,0,2.5\n3,1,2.5\n",
        "a;b\r\n0;0\r\n2,5;0\r\n2,5;1\r\n",
        "0,0,7\n2.5,0,7\n2.5,1,7",
    ],
)
def test_a_polygon_comes_from_any_table(tmp_path, text):
    (tmp_path / "wing.dat").write_text(text)
    problem = unchecked({"polygon": {"file": tmp_path / "wing.dat"}})
    np.testing.assert_array_equal(problem.box(np.zeros((1, 0))), [[[0, 0]], [[2.5, 1]]])
    assert sizes(problem)[0] == pytest.approx(1.25)


def test_a_run_holds_the_geometry(tmp_path):
    problem = Problem(**definition(file := dxf(tmp_path)))
    solved = lrpinn.solve(problem, tol=0.05, directory=tmp_path / "run")
    Path(file).unlink()
    again, place = lrpinn.load_solutions(tmp_path / "run"), {"x": [1, 4.9], "y": 1}
    assert again.problem == problem == pickle.loads(pickle.dumps(problem))
    np.testing.assert_array_equal(lrpinn.evaluate(again, place), lrpinn.evaluate(solved, place))
    with pytest.raises(LrpinnError, match="outside the region"):
        lrpinn.evaluate(again, {"x": 3, "y": 1})


@pytest.mark.parametrize(
    ("region", "box"),
    [
        ("part and y < a", [[0, 0], [5, 1.5]]),
        ("part or (x - 5)^2 + 4 * y^2 < a^2", [[0, -0.75], [6.5, 2]]),
        ("abs(x - 1) < a and not (y < 0 or y > 3)", [[-0.5, 0], [2.5, 3]]),
        ("wedge", [[0, 0], [1.5, 1]]),
    ],
)
def test_the_box_is_the_extent_of_the_region(tmp_path, region, box):
    shapes = {"part": {"file": dxf(tmp_path)}, "wedge": {"polygon": [[0, 0], ["a", 0], [1, 1]]}}
    problem = unchecked("", region=region, shapes=shapes, parameters={"a": [1, 2]})
    np.testing.assert_allclose(np.array(problem.box([[1.5]]))[:, 0], box, atol=1e-12)


def test_a_region_without_ends_has_no_extent(tmp_path):
    with pytest.raises(LrpinnError, match="cannot tell where the region ends along x"):
        unchecked(dxf(tmp_path), region="not part")


def test_shapes_that_miss_each_other_by_rounding_are_refused(tmp_path):
    shapes = {"part": {"file": dxf(tmp_path)}, "plug": "(x - 3)^2 + (y - 1)^2 < 0.2499999"}
    with pytest.raises(LrpinnError, match="all but coincide"):
        Problem(**definition("", shapes=shapes, region="part or plug"))
