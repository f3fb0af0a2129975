import dataclasses
import functools

import jax
import numpy as np
import pytest
from scipy.interpolate import BSpline

import lrpinn
from lrpinn.family.family import Family, formulation_for
from lrpinn.family.fields import hypernetwork_weights
from lrpinn.family.splines import Axis, Spline
from lrpinn.geometry.domain import Face
from lrpinn.training import blocks
from lrpinn.verification.least_squares.solver import ErrorSolver
from lrpinn.verification.least_squares.system import LeastSquares, Rows, grid_of
from lrpinn.verification.second_opinion import second_opinion
from tests.support import SMALL, centred_errors, trained, with_changes

MU = {"alpha": [0.05, 0.13, 0.2], "peak": [10, 22, 30]}
pytestmark = pytest.mark.filterwarnings("ignore::lrpinn.LrpinnWarning")


def untrained(**definition):
    """The estimate must hold for any network, and a random one costs no training."""
    recipe = dataclasses.replace(SMALL, width=4, layers=1, steps=0)
    formulation = formulation_for(lrpinn.Problem(**definition), recipe)
    state = blocks.start(Family.of(formulation, recipe), 0)
    return lrpinn.Model(formulation, recipe, 0, state.params, state.profile, {})


def poisson_error(cells):
    """Solves u_xx + u_yy = f for u = sin(2πx) exp(y), periodic in x."""
    axes = [Axis(np.linspace(0, 1, cells + 1), 5, periodic) for periodic in (True, False)]

    def exact(face):
        x, y = np.meshgrid(*grid_of(axes, face), indexing="ij")
        return np.sin(2 * np.pi * x) * np.exp(y)

    ones = np.ones_like(exact(None))
    rows = [Rows(None, {(0, (2, 0)): ones, (0, (0, 2)): ones}, (1 - 4 * np.pi**2) * exact(None))]
    for face in (Face(1, False), Face(1, True)):
        rows.append(Rows(face, {(0, (0, 0)): 100 + 0 * exact(face)}, 100 * exact(face)))
    spline = Spline.unpack(Spline(tuple(axes), LeastSquares(axes, 1, rows).solve()[0]).pack(), 2)
    points = np.random.default_rng(0).random((500, 2))
    right = np.sin(2 * np.pi * points[:, 0]) * np.exp(points[:, 1])
    return np.abs(spline.at(points, 0, (0, 0)) - right).max()


@pytest.mark.parametrize("periodic", [(False, False), (True, False), (False, True, True)])
def test_the_banded_solver_equals_dense_least_squares(periodic):
    rng, count = np.random.default_rng(0), len(periodic)
    breaks = [np.linspace(0, 1, cells + 1) ** 1.3 for cells in (14, 5, 4)]
    axes = [Axis(edges, 2, wraps) for edges, wraps in zip(breaks, periodic, strict=False)]
    rows, dense = [], []
    for face in (None, None, Face(periodic.index(False), True)):
        grid = grid_of(axes, face)
        shape = [len(along) for along in grid]
        keys = [(field, tuple(rng.integers(0, k, count))) for field in (0, 1) for k in (1, 3)]
        slopes = {key: rng.normal(size=shape) / 30.0 ** sum(key[1]) for key in keys}
        rows.append(Rows(face, slopes, rng.random(shape)))
        dense.append(np.zeros((np.prod(shape), 2, np.prod([axis.size for axis in axes]))))
        for (field, orders), slope in rows[-1].slopes.items():
            bases = [
                BSpline(axis.knots, np.eye(axis.size)[axis.unwrapped], 2)(along, order)
                for axis, along, order in zip(axes, grid, orders, strict=True)
            ]
            dense[-1][:, field] += slope.reshape(-1, 1) * functools.reduce(np.kron, bases)
    matrix = np.vstack([block.reshape(len(block), -1) for block in dense])
    right = np.linalg.lstsq(matrix, np.concatenate([one.target.ravel() for one in rows]))[0]
    np.testing.assert_allclose(LeastSquares(axes, 2, rows).solve()[0].ravel(), right, atol=1e-8)


def test_the_spline_solver_converges_at_its_order():
    # Least squares gives degree 5 the order of its second derivative, which is 4.
    assert np.log2(poisson_error(12) / poisson_error(24)) > 3.8


@pytest.mark.parametrize("steps", [30, 200, SMALL.steps])
def test_the_estimate_follows_the_true_error_of_good_and_bad_models(heat_model, steps):
    model = heat_model
    if steps < SMALL.steps:
        model = trained(model.problem, dataclasses.replace(SMALL, steps=steps))
    solutions = lrpinn.phase2(model, MU, steps=0, tol=1e-2)
    np.testing.assert_allclose(solutions.error_estimate, centred_errors(solutions), rtol=0.25)
    assert list(solutions.status == "ok") == list(solutions.error_estimate <= 1e-2)


def test_a_mu_already_within_the_tolerance_costs_no_steps(heat_model):
    solutions = lrpinn.phase2(heat_model, MU, tol=0.05)
    assert not solutions.steps.any() and set(solutions.means) == {"hypernetwork"}
    assert set(solutions.status) == {"ok"}


def test_without_steps_or_a_tolerance_nothing_is_claimed(heat_model):
    solutions = lrpinn.phase2(heat_model, MU, steps=0)
    assert set(solutions.status) == {"unchecked"} and np.isnan(solutions.error_estimate).all()


def test_a_tight_tolerance_is_met_by_a_correction_that_differentiates_and_saves(
    heat_model, tmp_path
):
    lrpinn.phase2(heat_model, MU, tol=1e-5, directory=tmp_path / "run")
    solutions = lrpinn.load_solutions(tmp_path / "run")
    assert set(solutions.status) == {"ok"} and set(solutions.means) == {"tuning+correction"}
    assert centred_errors(solutions).max() < 1e-5
    points = {"x": np.linspace(0, 1, 9), "t": 0.3}
    right = lrpinn.evaluate(solutions, points, "pi * peak * cos(pi*x) * exp(-alpha * pi^2 * t)")
    np.testing.assert_allclose(lrpinn.evaluate(solutions, points, "T_x"), right, atol=5e-3)


def test_a_system_far_outside_its_range_is_flagged_and_then_corrected(spring_model):
    far = {"omega": 6, "span": 3}
    plain, corrected = (lrpinn.phase2(spring_model, far, steps=1, tol=tol) for tol in (None, 1e-4))
    assert plain.status[0] == "inaccurate" and "widen" in plain.messages[0]
    assert corrected.status[0] == "ok" and centred_errors(corrected)[0] < 1e-4


def test_a_tolerance_below_rounding_is_reported_as_not_met(spring_model):
    solutions = lrpinn.phase2(spring_model, {"omega": 1.5, "span": 2.5}, tol=1e-10)
    assert solutions.status[0] == "inaccurate" and "rounding" in solutions.messages[0]
    assert centred_errors(solutions)[0] < min(1e-5, 3 * solutions.error_estimate[0])


def test_a_resonance_is_inaccurate_whatever_the_tolerance():
    model = untrained(
        fields=["u"],
        equations=["u_xx + k^2 * u = 0"],
        domain={"x": [0, 1]},
        parameters={"k": [2, 4]},
        conditions={"x = 0": ["u = 0"], "x = 1": ["u = sin(k)"]},
    )
    solutions = lrpinn.phase2(model, {"k": [np.pi, 2.5]}, steps=0, tol=1e6)
    assert list(solutions.status) == ["inaccurate", "ok"]
    assert "no unique solution" in solutions.messages[0]


def test_the_estimate_holds_in_four_coordinates():
    wave = "exp(-3*t) * sin(x) * sin(y) * cos(z)"
    faces = ["t = 0", *(f"{name} = {end}" for name in "xyz" for end in (0, 1))]
    model = untrained(
        fields=["u"],
        equations=["u_t = u_xx + u_yy + u_zz"],
        domain=dict.fromkeys("xyzt", [0, 1]),
        conditions=dict.fromkeys(faces, [f"u = {wave}"]),
        exact={"u": wave},
    )
    solutions = lrpinn.phase2(model, {}, steps=0, tol=1e-2)
    assert solutions.error_estimate[0] == pytest.approx(centred_errors(solutions)[0], rel=0.2)


def test_a_front_too_thin_to_resolve_is_not_trusted():
    model = untrained(
        fields=["u"],
        equations=["u_t + u * u_x = 1e-6 * u_xx"],
        domain={"x": [-1, 1], "t": [0, 1]},
        conditions={"t = 0": ["u = 0.3 - sin(pi*x)"]},
        periodic=["x"],
    )
    solver = ErrorSolver(model, own_weights(model), np.zeros(0))
    assert not solver.correct(1e-3).within(1e-3)


def test_a_correction_reuses_the_levels_of_the_estimate(heat_model, monkeypatch):
    mu = np.array([0.1, 20])
    own = hypernetwork_weights(heat_model, mu[None]).take(0)
    sizes, solve = [], LeastSquares.solve
    monkeypatch.setattr(LeastSquares, "solve", lambda it: sizes.append(it.shape) or solve(it))
    fresh = ErrorSolver(heat_model, own, mu).correct(1e-5)
    sizes.clear()
    solver = ErrorSolver(heat_model, own, mu)
    solver.estimate(1e-5)
    assert solver.correct(1e-5).estimate.error == fresh.estimate.error
    assert len(set(sizes)) == len(sizes) > 1


def own_weights(model):
    return jax.tree.map(lambda leaf: leaf[0], hypernetwork_weights(model, np.zeros((1, 0))))


@pytest.mark.parametrize(
    "source",
    [
        "where((x - 0.61)^2 + (t - 0.43)^2 < 1e-6, 1e6 / pi, 0)",
        "exp(-((x - 0.61)^2 + (t - 0.43)^2) / 1e-6) * 1e6 / pi",
        "where(abs(x - 0.61) < 5e-4 and abs(t - 0.43) < 5e-4, 1e6, 0)",
    ],
)
def test_least_squares_find_a_unit_of_heat_in_a_tiny_patch(heat_model, source):
    model = with_changes(heat_model, equations=[f"T_t = alpha * T_xx + {source}"])
    mu, waves = np.array([0.1, 20.0]), np.pi * np.arange(1, 400)
    own = hypernetwork_weights(model, mu[None]).take(0)
    estimate = ErrorSolver(model, own, mu).estimate(1e-2).estimate
    squares = np.sin(0.61 * waves) ** 2 * -np.expm1(-0.2 * waves**2 * 0.57) / (0.1 * waves**2)
    x, t = np.random.default_rng(0).random((2, 4000))
    spread = np.std(20 * np.sin(np.pi * x) * np.exp(-0.1 * np.pi**2 * t))
    assert 0.5 < estimate.error / (np.sqrt(squares.sum()) / spread) < 2


@pytest.mark.parametrize(
    "source",
    [
        "where(0 < x - 0.2 - t / 2 < 1e-5, 1e5, 0)",
        "1e5 * (sign(x - t / 2) - sign(x - t / 2 - 1e-5))",
        "interp(T, Ts, qs)",
    ],
)
def test_least_squares_vouch_for_nothing_that_falls_between_their_points(heat_model, source):
    spike = {"Ts": [305, 305.001, 305.002], "qs": [0, 1, 0]}
    model = with_changes(heat_model, equations=[f"T_t = alpha * T_xx + {source}"], constants=spike)
    mu = np.array([0.1, 20.0])
    own = hypernetwork_weights(model, mu[None]).take(0)
    estimate = ErrorSolver(model, own, mu).estimate(1e-2).estimate
    assert not estimate.within(1.0) and "equation 1" in estimate.doubt


@pytest.mark.parametrize("width", [1e-2, 1e-3, 1e-5])
def test_rounding_in_tiny_cells_does_not_hide_a_narrow_load_on_a_beam(spring_model, width):
    """The network has y = cos(t), and the load adds the sag of a beam with a span of 2."""
    load = f"where(abs(t - 1) < {width}, 0.25 / {width}, 0)"
    ends = {"t = 0": ["y = 1", "y_tt = -1"], "t = span": ["y = cos(t)", "y_tt = -cos(t)"]}
    equations = [f"y_tttt = cos(t) + {load}", "v = -sin(t)"]
    model = with_changes(spring_model, equations=equations, conditions=ends)
    mu, t = np.array([1.0, 2.0]), np.linspace(0, 1, 1000)
    own = hypernetwork_weights(model, mu[None]).take(0)
    estimate = ErrorSolver(model, own, mu).estimate(1e-2).estimate
    sag = np.sqrt(np.mean((t * (3 - t**2) / 24) ** 2)) / np.cos(2 * t).std()
    assert estimate.at_worst > 0.8 * sag
    assert estimate.error < 1.2 * sag or "equation 1 near t = " in estimate.doubt


def test_a_pulse_that_the_network_misses_is_left_to_the_solver(heat_model):
    pulse = "where(0.4 < t < 0.5, 100, 0) * sin(pi * x)"
    model = with_changes(heat_model, equations=[f"T_t = alpha * T_xx + {pulse}"])
    mu, rate = np.array([0.1, 20.0]), 0.1 * np.pi**2
    own = hypernetwork_weights(model, mu[None]).take(0)
    judged = ErrorSolver(model, own, mu).estimate(1e-2)
    found = second_opinion(judged, model, own, mu, None, may_answer=True).estimate
    right = 300 + 20 * np.exp(-rate) + 100 / rate * (np.exp(-0.5 * rate) - np.exp(-0.6 * rate))
    assert found.within(1e-2) and found.replaces
    assert found.correction.at(np.array([[0.5, 1]]), (0, 0)).item() == pytest.approx(right, abs=0.1)
