"""One model of the default recipe's sizes, with few steps, through every command and function.

Other tests use a narrow network, which never reaches the code that is there for speed.
"""

import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import onnxruntime
import pytest

import lrpinn
from lrpinn.cli.main import COMMANDS, main
from lrpinn.network.products import MANY_POINTS
from tests.economy import users_environment

HEAT = """
fields = ["u"]
equations = ["u_t = alpha * u_xx"]
domain = { x = [0, 1], t = [0, 1] }
parameters = { alpha = [0.05, 0.2] }
conditions = { "t = 0" = ["u = sin(pi*x)"], "x = 0" = ["u = 0"], "x = 1" = ["u = 0"] }
outputs = { left = { mean = "u", at = { t = 1 } } }
"""
TRAIN, ALPHA = "phase1 --pde=heat.toml --steps=1500 --out=run", 0.12
X, T = np.random.default_rng(0).uniform(0, 1, (2, MANY_POINTS + 88)).astype(np.float32)
POINTS = np.stack([X, T], axis=1)
# The mean of exp(-alpha π²) over the range of alpha.
MEAN_AT_THE_END = (np.exp(-0.05 * np.pi**2) - np.exp(-0.2 * np.pi**2)) / (0.15 * np.pi**2)


def exact(x=X, t=T, alpha=ALPHA):
    return np.sin(np.pi * x) * np.exp(-alpha * np.pi**2 * t)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("default")
    (folder / "heat.toml").write_text(HEAT)
    command = [sys.executable, "-m", "lrpinn", *TRAIN.split()]
    subprocess.run(command, cwd=folder, env=users_environment(), check=True)
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return lrpinn.load_model(folder / "run")


def test_every_command(folder, model, monkeypatch):
    monkeypatch.chdir(folder)
    np.savetxt("data.csv", np.column_stack([POINTS, exact()])[:40], header="x t u")
    commands = [
        "problems",
        "check --pde=heat.toml",
        "solve --pde=heat.toml",
        TRAIN,
        f"phase2 --run=run --mu=alpha={ALPHA} --steps=3 --out=sweep",
        "predict --run=sweep --grid=x=30,t=20 --out=values.npz",
        "plot --run=sweep --out=sweep.png",
        "fit --run=run --data=data.csv --out=fit.json",
        "uq --run=run --quantity=u --at=x=0.5,t=1 --samples=256 --out=uq.json",
        "export --run=run --out=heat.jaxexport",
        "export --run=run --out=heat.onnx",
        "optimize --run=run --maximize=alpha --subject_to=left>=0.2 --tol=1e-3 --out=best.json",
        "explore --run=run --out=heat.html",
    ]
    assert {command.split()[0] for command in commands} >= set(COMMANDS)
    assert {command: main(command.split()) for command in commands} == dict.fromkeys(commands, 0)

    values = np.load("values.npz")
    np.testing.assert_allclose(values["u"], exact(values["x"], values["t"]), atol=3e-3)
    assert list(lrpinn.load_solutions("sweep").status) == ["ok"]
    assert Path("sweep.png").read_bytes().startswith(b"\x89PNG")
    fit, uq, best = (json.loads(Path(f"{name}.json").read_text()) for name in ("fit", "uq", "best"))
    assert fit["parameters"]["alpha"] == pytest.approx(ALPHA, rel=1e-3)
    assert uq["mean"] == pytest.approx(MEAN_AT_THE_END, abs=1e-2)
    # The mean at the end is 2 / π exp(-alpha π²).
    assert best["parameters"]["alpha"] == pytest.approx(np.log(10 / np.pi) / np.pi**2, rel=5e-3)
    assert Path("heat.html").stat().st_size < 2e6
    given = {"mu": np.float32([[ALPHA]]), "points": POINTS}
    (found,) = onnxruntime.InferenceSession("heat.onnx").run(None, given)
    bare = lrpinn.phase2(model, {"alpha": ALPHA}, steps=0)
    right = lrpinn.evaluate(bare, {"x": X, "t": T})
    np.testing.assert_allclose(found[..., 0], right, atol=1e-4 * right.std())


def test_phase2_reaches_a_tolerance_and_answers_queries(model):
    solutions = lrpinn.phase2(model, {"alpha": ALPHA}, tol=1e-4)
    found = lrpinn.evaluate(solutions, {"x": X, "t": T}, "u")[0]
    assert list(solutions.status) == ["ok"]
    assert np.sqrt(np.mean((found - exact()) ** 2)) < 1.5e-4 * exact().std()
    spread = lrpinn.uncertainty(model, "u", {"x": 0.5, "t": 1}, samples=256)
    assert spread.mean == pytest.approx(MEAN_AT_THE_END, abs=1e-2)


def test_an_export_answers_and_differentiates_at_few_points_and_many(model, tmp_path):
    lrpinn.export(model, tmp_path / "heat")
    family = jax.export.deserialize(bytearray((tmp_path / "heat").read_bytes())).call
    mu = np.float32([[ALPHA]])
    for count in (3, len(POINTS)):
        np.testing.assert_allclose(family(mu, POINTS[:count])[0, :, 0], exact()[:count], atol=0.03)
    slope = jax.grad(lambda mu: family(mu, POINTS).mean())(mu)
    np.testing.assert_allclose(slope, np.mean(-(np.pi**2) * T * exact()), rtol=0.1)


def test_the_product_for_many_points_has_the_plain_products_derivatives(model):
    family = lrpinn.as_function(model)

    def total(alpha, parts):
        return sum(family(alpha.reshape(1, 1), part).sum() for part in np.split(POINTS, parts))

    def derivatives(parts):
        slope = jax.grad(lambda alpha: total(alpha, parts))
        return jax.jit(jax.value_and_grad(slope))(np.float32(ALPHA))

    np.testing.assert_allclose(derivatives(1), derivatives(2), rtol=1e-3)
