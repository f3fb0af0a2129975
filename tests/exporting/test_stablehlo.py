"""The family outside lrpinn: exported, and as a plain JAX function."""

import dataclasses
import subprocess
import sys

import jax
import numpy as np
import pytest

import lrpinn

STRANGER = """
import sys
import jax, numpy as np
family = jax.export.deserialize(bytearray(open(sys.argv[1], "rb").read()))
mu, points = (np.load(sys.argv[2])[name] for name in ("mu", "points"))
values = family.call(mu, points)
slope = jax.grad(lambda mu: family.call(mu, points[:1])[0, 0, 0])(mu[:1])
np.savez(sys.argv[2], values=values, slope=slope, platforms=family.platforms)
sys.exit("lrpinn" in sys.modules)
"""


def test_an_export_runs_and_differentiates_without_lrpinn(spring_model, tmp_path):
    mu, t = np.float32([[1.2, 2.5], [1.9, 2], [1, 3]]), np.float32([1.5, 0, 0.3, 2, 1])
    lrpinn.export(spring_model, tmp_path / "spring")
    np.savez(tmp_path / "io.npz", mu=mu, points=t[:, None])
    arguments = [sys.executable, "-c", STRANGER, tmp_path / "spring", tmp_path / "io.npz"]
    subprocess.run(arguments, check=True)

    found = np.load(tmp_path / "io.npz")
    solutions = lrpinn.phase2(spring_model, {"omega": mu[:, 0], "span": mu[:, 1]}, steps=0)
    expected = np.stack([lrpinn.evaluate(solutions, {"t": t}, f) for f in ("y", "v")], axis=-1)
    assert found["values"].dtype == np.float32 and set(found["platforms"]) == {"cpu", "cuda"}
    np.testing.assert_allclose(found["values"], expected, atol=2e-5)
    np.testing.assert_allclose(found["slope"], [[-1.5 * np.sin(1.2 * 1.5), 0]], atol=0.05)


def test_extreme_units_and_periodic_points_survive_an_export(ring_model, tmp_path):
    lrpinn.export(ring_model, tmp_path / "ring.bin")
    family = jax.export.deserialize(bytearray((tmp_path / "ring.bin").read_bytes()))
    x = np.linspace(-9e-9, 9e-9, 7, dtype=np.float32)
    values = family.call(np.float32([[1.2e-25, 1.5e25]]), x[:, None])
    np.testing.assert_allclose(values[0, :, 0], 1e-20 * np.sin(1e9 * x - 1.8**2), atol=3e-22)


def scaled_by(function, model):
    problem = lrpinn.Problem(**model.problem.to_dict() | {"functions": {"own": function}})
    outputs = tuple(problem.parse("own(span)") * output for output in model.formulation.outputs)
    formulation = dataclasses.replace(model.formulation, problem=problem, outputs=outputs)
    return dataclasses.replace(model, formulation=formulation)


def test_a_while_loop_is_exported_without_a_gradient(spring_model, tmp_path):
    model = scaled_by(
        lambda x: jax.lax.while_loop(lambda x: x > 1, lambda x: x / 2, x), spring_model
    )
    with pytest.warns(lrpinn.LrpinnWarning, match="jax.grad will not work .* 'own'"):
        lrpinn.export(model, tmp_path / "spring")
    family = jax.export.deserialize(bytearray((tmp_path / "spring").read_bytes()))
    values = family.call(np.float32([[1.5, 2.5]]), np.float32([[1]]))
    np.testing.assert_allclose(values[0, 0, 0], 2.5 / 4 * np.cos(1.5), atol=0.01)


def test_a_function_that_calls_back_to_python_is_refused_by_name(spring_model, tmp_path):
    def outside(x):
        result = jax.ShapeDtypeStruct((), np.float32)
        return jax.pure_callback(np.sqrt, result, x.astype(np.float32), vmap_method="expand_dims")

    with pytest.raises(lrpinn.LrpinnError, match="cannot write your function 'own'"):
        lrpinn.export(scaled_by(outside, spring_model), tmp_path / "spring")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("error")
def test_a_field_that_is_constant_but_for_noise_is_exported(spring_model, tmp_path):
    outputs = tuple(300.1 + 1e-5 * output for output in spring_model.formulation.outputs)
    formulation = dataclasses.replace(spring_model.formulation, outputs=outputs)
    lrpinn.export(dataclasses.replace(spring_model, formulation=formulation), tmp_path / "f")
    family = jax.export.deserialize(bytearray((tmp_path / "f").read_bytes()))
    np.testing.assert_allclose(family.call(np.float32([[1, 2]]), np.float32([[1]])), 300.1, 1e-6)


def test_a_field_that_float32_cannot_hold_is_refused(spring_model, tmp_path):
    outputs = tuple(1e-45 * output for output in spring_model.formulation.outputs)
    sizes = tuple(1e-45 * size for size in spring_model.formulation.sizes)
    formulation = dataclasses.replace(spring_model.formulation, outputs=outputs, sizes=sizes)
    with pytest.raises(lrpinn.LrpinnError, match="does not survive rounding to float32"):
        lrpinn.export(dataclasses.replace(spring_model, formulation=formulation), tmp_path / "f")
    assert not list(tmp_path.iterdir())
