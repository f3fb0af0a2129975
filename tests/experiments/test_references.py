import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

from experiments.references import CHECK_MU, classical, reference
from experiments.references.spectral import solve_periodic

ROOT = Path(__file__).parents[2]
TABULATED = sorted(set(CHECK_MU) - {"plate", "kovasznay"})


def derivative(name, mu, points, field, along, step):
    """Central differences of fourth order, once for each letter of `along`."""
    if not along:
        return reference(name, mu, points)[field]
    axis, total = along[0], 0
    for shift, weight in {-2: 1, -1: -8, 1: 8, 2: -1}.items():
        moved = points | {axis: points[axis] + shift * step[axis]}
        total += weight * derivative(name, mu, moved, field, along[1:], step)
    return total / (12 * step[axis])


def scatter(**bounds):
    random = np.random.default_rng(0)
    return {name: random.uniform(*span, 64) for name, span in bounds.items()}


@pytest.mark.parametrize("name", TABULATED)
def test_reference_matches_the_stored_table(name):
    table = np.genfromtxt(ROOT / "tests" / "data" / f"{name}.csv", delimiter=",", names=True)
    for mu, rows in zip(CHECK_MU[name], table.reshape(5, -1), strict=True):
        assert all(np.all(rows[parameter] == value) for parameter, value in mu.items())
        points = {axis: rows[axis] for axis in rows.dtype.names if axis in ("x", "y", "S", "t")}
        for field, values in reference(name, mu, points).items():
            assert np.abs(values - rows[field]).max() < 2e-6 * np.ptp(rows[field])


BOX_EXAMPLES = [path for path in sorted(ROOT.glob("examples/*.toml")) if path.stem in CHECK_MU]


@pytest.mark.parametrize("path", BOX_EXAMPLES, ids=lambda path: path.stem)
def test_each_example_is_checked_at_its_extreme_corners(path):
    parameters = tomllib.loads(path.read_text(encoding="utf-8"))["parameters"]
    ranges = {name: r["range"] if isinstance(r, dict) else r for name, r in parameters.items()}
    for end in (0, 1):
        assert {name: span[end] for name, span in ranges.items()} in CHECK_MU[path.stem]


@pytest.mark.parametrize("mu", CHECK_MU["plate"])
def test_plate_satisfies_the_heat_equation(mu):
    points, step = scatter(x=(0, 0.2), y=(0, mu["W"]), t=(0, 30)), {"x": 2e-4, "y": 2e-4, "t": 0.01}
    t, xx, yy = (derivative("plate", mu, points, "T", along, step) for along in ("t", "xx", "yy"))
    np.testing.assert_allclose(t, mu["alpha"] * (xx + yy), atol=1e-6)
    for edge in ({"x": 0}, {"x": 0.2}, {"y": 0}, {"y": mu["W"]}):
        np.testing.assert_allclose(reference("plate", mu, points | edge)["T"], 293.15)


@pytest.mark.parametrize("mu", CHECK_MU["kovasznay"])
def test_kovasznay_satisfies_navier_stokes(mu):
    points = scatter(x=(-0.5, 1), y=(-0.5, 1.5))

    def d(field, along=""):
        return derivative("kovasznay", mu, points, field, along, {"x": 1e-3, "y": 1e-3})

    for field, axis in ("ux", "vy"):
        inertia = d("u") * d(field, "x") + d("v") * d(field, "y")
        friction = (d(field, "xx") + d(field, "yy")) / mu["Re"]
        np.testing.assert_allclose(inertia, friction - d("p", axis), atol=1e-7)
    np.testing.assert_allclose(d("u", "x"), -d("v", "y"), atol=1e-7)


def test_the_two_channel_formulas_agree_where_they_meet():
    points = scatter(x=(0, 0.02), t=(0, 0.04))
    slow, fast = (reference("channel", {"v": 0.9 + d, "D": 1e-3}, points) for d in (-1e-10, 1e-10))
    np.testing.assert_allclose(slow["c"], fast["c"], atol=1e-7)


@pytest.mark.parametrize("nu", [3e-4, 2.0])
def test_burgers_satisfies_its_equation_far_outside_its_range(nu):
    points = scatter(x=(0.05, 1), t=(0.01, 1))
    u, t, x, xx = (
        derivative("burgers", {"nu": nu}, points, "u", along, {"x": 3e-4, "t": 3e-4})
        for along in ("", "t", "x", "xx")
    )
    np.testing.assert_allclose(t + u * x, nu * xx, atol=1e-6)


def test_graded_has_converged():
    points = scatter(x=(0, 1), y=(0, 1))
    usual, finer = (classical.graded(**points, a=10, b=4, degree=n)["u"] for n in (44, 52))
    assert np.abs(usual - finer).max() < 1e-6 * finer.max()


@pytest.mark.parametrize(
    ("name", "points", "expected"),
    [
        ("rod", {"x": [0, 0.05, 0.1], "t": 0}, [333.15, 323.15, 313.15]),
        ("slab", {"x": [0, 0.5, 1], "t": 0}, [1, 1, 1]),
        ("channel", {"x": [0, 0.01, 0.02], "t": 0}, [1, 0, 0]),
        ("option", {"S": [0, 80, 100, 400], "t": 1}, [0, 0, 20, 320]),
        ("option", {"S": [0, 400], "t": 0}, [0, 320]),
        ("burgers", {"x": [-1, 0.5, 1], "t": 0}, [0, -1, 0]),
        ("cdr", {"x": [0, np.pi], "t": [0, 1e-12]}, [np.exp(-2), 1]),
    ],
)
def test_references_hold_on_the_faces(name, points, expected):
    (values,) = reference(name, CHECK_MU[name][0], points).values()
    np.testing.assert_allclose(values, expected, atol=1e-7, rtol=0)


def wave(x):
    return 0.5 + 0.4 * np.sin(x)


def test_spectral_solver_is_of_fourth_order_in_time():
    x = np.linspace(0, 6, 20)
    *coarse, fine = (
        solve_periodic(wave, 2, 0.5, 3, x, 1.0, modes=32, steps=steps) for steps in (20, 40, 640)
    )
    errors = [np.abs(u - fine).max() for u in coarse]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize("nu", [0.1, 1, 20])
def test_spectral_solver_has_converged_on_a_kinked_start(nu):
    def bump(x):
        return np.exp(-2 * (x / np.pi - 1) ** 2)

    points = scatter(x=(0, 2 * np.pi), t=(0, 1))
    usual = solve_periodic(bump, 3, nu, 7, **points)
    finer = solve_periodic(bump, 3, nu, 7, **points, modes=1024, steps=800)
    np.testing.assert_allclose(usual, finer, atol=1e-7, rtol=0)


def test_spectral_solver_takes_zero_coefficients():
    x, t = scatter(x=(0, 2 * np.pi), t=(0, 1)).values()
    np.testing.assert_allclose(solve_periodic(wave, 7, 0, 0, x, t), wave(x - 7 * t))
    damped = 0.5 + 0.4 * np.exp(-2 * t) * np.sin(x)
    np.testing.assert_allclose(solve_periodic(wave, 0, 2, 0, x, t), damped, atol=1e-10)
    nearly = solve_periodic(wave, 1, 1e-10, 3, x, t, modes=64)
    np.testing.assert_allclose(solve_periodic(wave, 1, 0, 3, x, t), nearly, atol=1e-8)
