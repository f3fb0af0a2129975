"""Drawn shapes in use: rules, corners, JAX, and solutions against closed forms."""

import jax
import numpy as np
import onnxruntime
import pytest
import shapely
import trimesh

import lrpinn
from lrpinn.exporting.lowering import lower
from lrpinn.exporting.onnx_file import serialised
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import Symbol
from lrpinn.geometry.mesh import Mesh
from lrpinn.physics.formulate import formulate
from lrpinn.problem.problem import Problem
from tests.drawing import PLATE_AREA, PLATE_LENGTH, definition, dxf, sizes, solid, survey, unchecked

TUBE = trimesh.creation.annulus(0.5, 1, 1, sections=24)


def star(count, depth):
    radii = 1 + depth * np.random.default_rng(0).random(count)
    points = radii * np.exp(2j * np.pi * np.arange(count) / count)
    return np.column_stack([points.real, points.imag])


def test_a_polygon_of_thousands_of_edges_agrees_with_shapely():
    vertices, points = star(5000, 0.01), np.random.default_rng(0).uniform(-1, 1, (20_000, 2))
    found, right = survey(unchecked({"polygon": vertices})), shapely.Polygon(vertices)
    assert (found.region.contains(points) == shapely.contains_xy(right, *points.T)).all()
    assert found.volume == pytest.approx(right.area, 1e-5)
    assert found.coarse.boundary.weights.sum() == pytest.approx(right.length)


def test_a_faceted_curve_has_no_corners():
    vertices = np.vstack([star(200, 0)[:150], [0, 0]])
    exponents = [corner.exponent for corner in survey(unchecked({"polygon": vertices})).corners]
    assert sorted(exponents) == pytest.approx([2 / 3, 2, 2], abs=0.05)


def test_a_drawing_is_scaled_then_turned_then_shifted(tmp_path):
    shape = {"file": dxf(tmp_path), "scale": "a", "rotate": "a * pi / 4", "shift": ["a", 10]}
    problem = unchecked(shape, parameters={"a": [1, 3]})
    inside = survey(problem, [2]).region.contains(np.array([[0, 14], [0, 16], [0, 19.9], [3, 14]]))
    assert inside.tolist() == [True, False, True, False]
    for a in (1.3, 2):
        np.testing.assert_allclose(sizes(problem, [a]), (PLATE_AREA * a**2, PLATE_LENGTH * a), 1e-6)


def test_an_outline_in_space_is_drawn_out(tmp_path):
    problem = unchecked(dxf(tmp_path), "xyz", domain={"x": "region", "y": "region", "z": [0, 2]})
    right = 2 * PLATE_AREA, 2 * PLATE_LENGTH + 2 * PLATE_AREA
    np.testing.assert_allclose(sizes(problem), right, 1e-5)


def test_a_solid_and_its_slices_have_their_sizes(tmp_path):
    tilted = TUBE.copy().apply_transform(trimesh.transformations.rotation_matrix(0.4, [1, 2, 0]))
    found = sizes(unchecked(solid(tmp_path, tilted.triangles), "xyz"))
    np.testing.assert_allclose(found, (TUBE.volume, TUBE.area), 3e-4)
    upright = survey(unchecked(solid(tmp_path, TUBE.triangles), "xyz"))
    for at, right in (({1: 0.0}, (1, 6)), ({2: 0.1}, (TUBE.volume, 72 * np.sin(np.pi / 24)))):
        rule = upright.quadrature(Mesh.of(upright.coarse_grid), 3, at=at)
        np.testing.assert_allclose([rule[n].weights.sum() for n in (0, 1)], right, 1e-5)


def test_a_surface_that_two_shapes_share_counts_once(tmp_path):
    plug = {"file": dxf(tmp_path, lambda space: space.add_circle((3, 1), 0.5), name="plug.dxf")}
    for other in (plug, "(x - 3)^2 + (y - 1)^2 < 0.25"):
        shapes = {"part": {"file": dxf(tmp_path)}, "plug": other}
        equations = ["diff(where(plug, 2, 1) * u_x, x) + u_yy = 1"]
        rule = survey(unchecked("", shapes=shapes, region="part or plug", equations=equations)).rule
        assert rule.interfaces.weights.sum() == pytest.approx(np.pi, 1e-6)
        assert rule.boundary.weights.sum() == pytest.approx(PLATE_LENGTH - np.pi, 1e-6)


@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_jax_and_onnx_tell_inside_from_outside_as_numpy_does(tmp_path, axes):
    problem = unchecked(dxf(tmp_path) if len(axes) < 3 else solid(tmp_path, TUBE.triangles), axes)
    region = survey(problem).region
    points = region.low + region.width * np.random.default_rng(0).uniform(
        -0.1, 1.1, (999, len(axes))
    )

    def inside(points):
        known = dict(zip(map(Symbol, axes), points.T, strict=True))
        return evaluate_expression(problem.domain.region, known, {}, jax.numpy)

    np.testing.assert_array_equal(jax.jit(inside)(points), region.contains(points))
    if len(axes) < 3:
        graph = lower(lambda _, point: inside(point[None]), problem, ())
        given = {"mu": np.zeros((1, 0), np.float32), "points": np.float32(points)}
        (found,) = onnxruntime.InferenceSession(serialised(graph, problem)).run(None, given)
        np.testing.assert_array_equal(found.ravel(), region.contains(points))


def test_the_deep_networks_inputs_run_on_jax_and_do_not_jump_at_a_drawing(tmp_path):
    core = dxf(tmp_path, lambda space: space.add_circle((2, 1), 0.3), name="core.dxf")
    changes = {
        "shapes": {"part": {"file": dxf(tmp_path)}, "core": {"file": core}},
        "equations": ["u_xx + u_yy = where(core, -1, 0)"],
    }
    problem = unchecked("", **changes)
    inputs = formulate(problem, scaling=True, exact_periodicity=True, shaping=True).inputs

    def at(x):
        known = {Symbol("x"): x, Symbol("y"): 1.0}
        return [evaluate_expression(one, known, {}, jax.numpy) for one in inputs]

    np.testing.assert_allclose(jax.jit(at)(1.699), jax.jit(at)(1.701), atol=0.01)


def test_the_solver_meets_a_closed_form_on_a_solid(tmp_path):
    exact = "exp(x) * sin(y) + z"
    conditions = {
        "z = 0.5": [f"u = {exact}"],
        "elsewhere": ["u_n = exp(x) * (sin(y) * normal_x + cos(y) * normal_y) + normal_z"],
    }
    changes = {"equations": ["u_xx + u_yy + u_zz = 0"], "conditions": conditions}
    solved = lrpinn.solve(unchecked(solid(tmp_path, TUBE.triangles), "xyz", **changes), tol=1e-2)
    points = dict(zip("xyz", TUBE.triangles_center.T, strict=True))
    assert solved.status[0] == "ok"
    assert np.max(np.abs(lrpinn.evaluate(solved, points, f"u - ({exact})"))) < 3e-3


def test_a_family_of_drawn_discs_is_learnt(tmp_path):
    """The core's radius is a; the closed form is that of two materials round a source."""
    disc = dxf(tmp_path, lambda space: space.add_circle((0, 0), 1))
    changes = {
        "shapes": {"part": {"file": disc}, "core": {"file": disc, "scale": "a"}},
        "equations": ["diff(k * u_x, x) + diff(k * u_y, y) = -4"],
        "constants": {"k": "where(core, 0.25, 1)"},
        "parameters": {"a": [0.4, 0.5]},
    }
    model = lrpinn.phase1(Problem(**definition("", **changes)), recipe="reduced", tol=1e-2)
    points, a = np.array([[0, 0], [0.3, 0.3], [0.3, -0.35], [-0.7, 0.1]]), 0.44
    squares = (points**2).sum(axis=1)
    right = 1 - squares + 3 * np.maximum(a**2 - squares, 0)
    solved = lrpinn.phase2(model, {"a": a}, steps=0)
    found = lrpinn.evaluate(solved, dict(zip("xy", points.T, strict=True)))
    np.testing.assert_allclose(found[0], right, atol=2e-3)
