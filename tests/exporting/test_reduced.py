"""The reduced network as a function and as files, against its own answer on the host."""

import dataclasses

import jax
import numpy as np
import onnxruntime
import pytest

import lrpinn
from lrpinn.geometry.cells import Cells
from lrpinn.geometry.mesh import Demands, Mesh
from lrpinn.geometry.region import Region
from lrpinn.reduced import function

CABLE_MU = np.array([[0.31, 0.89], [0.38, 0.82]])
HOOP_MU = np.array([[1.2, 0.9], [1.9, 0.8]])
# Beyond the period on both sides, and on the faces.
HOOP_POINTS = np.array([[0.3, 0], [-0.4, 0.21], [0, 0.47], [2.6, 0.8], [1.1, 0.003]])


def cable_points(*radii):
    """Those at the ends of each arc lie on the box's faces."""
    angles = np.linspace(0, np.pi / 2, 40)
    return np.vstack([r * np.column_stack([np.cos(angles), np.sin(angles)]) for r in radii])


def own_answer(model, mu, points, quantities=None):
    problem = model.problem
    solutions = lrpinn.phase2(model, dict(zip(problem.parameter_names, mu.T, strict=True)), steps=0)
    named = dict(zip(problem.coordinates, points.T, strict=True))
    return np.stack([lrpinn.evaluate(solutions, named, q) for q in quantities or problem.fields], 2)


def test_float32_finds_the_material_and_the_cell_on_every_boundary(cable_model):
    family = jax.jit(lrpinn.as_function(cable_model))
    for mu in CABLE_MU[:, None]:
        points = cable_points(0, 0.2, mu[0, 0], 0.6, mu[0, 1])
        found = family(mu, points)
        assert found.dtype == np.float32
        # On the interface either material may answer, and they differ by the mesh's error.
        np.testing.assert_allclose(found, own_answer(cable_model, mu, points), rtol=0, atol=5e-4)


def test_derivatives_pass_through_the_map(cable_model):
    family, mu, points = lrpinn.as_function(cable_model), CABLE_MU[:1], cable_points(0.2, 0.6)

    def slopes(point):
        return jax.grad(lambda m, p: family(m, p[None])[0, 0, 0], (0, 1))(mu, point)

    def both(point):
        return jax.jvp(slopes, (point,), (np.array([1.0, 0]),))

    with jax.enable_x64(True):
        (by_mu, first), (_, second) = jax.jit(jax.vmap(both))(points)
    right = own_answer(cable_model, mu, points, ["T_x", "T_y", "T_xx", "T_xy"])[0]
    np.testing.assert_allclose(np.hstack([first, second]), right, atol=1e-4)
    above, below = (
        own_answer(cable_model, mu + step * np.eye(2), points) for step in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(by_mu[:, 0], (above - below)[..., 0].T / 2e-6, atol=1e-5)


def test_onnx_gives_each_mu_its_own_field(cable_model, tmp_path):
    lrpinn.export(cable_model, tmp_path / "cable.onnx")
    points = cable_points(0.1, 0.35, 0.6, 0.82)
    given = {"mu": np.float32(CABLE_MU), "points": np.float32(points)}
    (found,) = onnxruntime.InferenceSession(tmp_path / "cable.onnx").run(None, given)
    np.testing.assert_allclose(found, own_answer(cable_model, CABLE_MU, points), rtol=0, atol=1e-4)


def test_a_function_in_float32_does_not_round_one_in_float64(hoop_model):
    family = jax.jit(lrpinn.as_function(hoop_model))
    right = own_answer(hoop_model, HOOP_MU, HOOP_POINTS)
    np.testing.assert_allclose(family(HOOP_MU, HOOP_POINTS), right, atol=1e-5)
    with jax.enable_x64(True):
        np.testing.assert_allclose(family(HOOP_MU, HOOP_POINTS), right, rtol=0, atol=1e-12)


def test_stablehlo_follows_time_and_wraps_round(hoop_model, tmp_path):
    lrpinn.export(hoop_model, tmp_path / "hoop.jaxexport")
    family = jax.export.deserialize(bytearray((tmp_path / "hoop.jaxexport").read_bytes())).call
    mu, points = np.float32(HOOP_MU), np.float32(HOOP_POINTS)
    right = own_answer(hoop_model, HOOP_MU, HOOP_POINTS, ["u", "v", "u_x", "u_t"])
    np.testing.assert_allclose(family(mu, points), right[..., :2], atol=1e-5)
    slopes = jax.grad(lambda points: family(mu[:1], points)[0, :, 0].sum())(points)
    np.testing.assert_allclose(slopes, right[0, :, 2:], atol=2e-4)


def test_large_bases_in_time_are_exported_as_factors(hoop_model, tmp_path, monkeypatch):
    lrpinn.export(hoop_model, tmp_path / "plain.onnx")
    monkeypatch.setattr(function, "_MOST_PLAIN", 0)
    lrpinn.export(hoop_model, tmp_path / "factors.onnx")
    assert (tmp_path / "factors.onnx").stat().st_size < (tmp_path / "plain.onnx").stat().st_size
    given = {"mu": np.float32(HOOP_MU), "points": np.float32(HOOP_POINTS)}
    (found,) = onnxruntime.InferenceSession(tmp_path / "factors.onnx").run(None, given)
    np.testing.assert_allclose(found, own_answer(hoop_model, HOOP_MU, HOOP_POINTS), atol=2e-5)


@pytest.mark.filterwarnings("error")
def test_an_export_warns_if_the_series_alone_is_too_coarse(hoop_model, tmp_path):
    check = hoop_model.spot_check
    known = check.calibration._replace(errors=check.calibration.errors * 0 + 0.03)
    model = dataclasses.replace(hoop_model, spot_check=check._replace(calibration=known))
    with pytest.raises(lrpinn.LrpinnWarning, match=r"3\.0e-02.*0\.01"):
        lrpinn.export(model, tmp_path / "hoop.onnx")


def test_a_deep_mesh_is_searched_as_on_the_host():
    tip = np.full((1, 2), 0.5)
    grid = [np.linspace(0, 1, 41), np.linspace(0, 1, 5)]
    mesh = Mesh.meeting(grid, Demands(tip, tip, tip / 1e4), 1, np.zeros(2, bool))
    # An L, so that an empty leaf may touch it on two sides.
    leaves = mesh.leaves[(mesh.low[mesh.leaves] < 0.5).any(axis=1)]
    cells = Cells(mesh, 0 * leaves, leaves, np.zeros((0, 2), int), np.zeros((0, 4), int))
    random = np.random.default_rng(0)
    points = 0.5 + random.uniform(-0.5, 0.5, (600, 2)) * 10 ** random.uniform(-4, 0, (600, 1))
    outside = np.flatnonzero((points > 0.5).all(axis=1))
    points[outside, outside % 2] = 0.5 + 1e-9
    with jax.enable_x64(True):
        found = jax.jit(function._locator(cells))(list(points.T), np.zeros(600, int))
    assert len(mesh.grids) > 8
    np.testing.assert_array_equal(found, cells.locate(points, np.zeros(600, int)))


@pytest.mark.parametrize("count", [20, 60])
def test_float32_tells_many_materials_apart(hoop_model, count):
    problem = hoop_model.problem
    tests = tuple(problem.parse(f"where(x < {n + 1}/{count + 1}, 1, 0)") for n in range(count))
    domain = dataclasses.replace(problem.domain, materials=tuple(t.children[0] for t in tests))
    points = (np.arange(count + 1)[:, None] + 0.5) / (count + 1)
    kinds, right = np.unique(Region(domain, HOOP_MU[0]).material(points), return_inverse=True)
    found = jax.jit(lambda p: function._kind(domain, kinds, HOOP_MU[0], [np.arange(2.0)], p))(
        points
    )
    assert len(kinds) == count + 1
    np.testing.assert_array_equal(found, right)
