"""Which network Phase 1 chooses, and the reduced one on each kind of problem."""

from pathlib import Path

import numpy as np
import pytest

import lrpinn
from lrpinn import Problem
from lrpinn.queries.truth import true_errors
from lrpinn.training import goals
from lrpinn.training.reduction import phase1 as reduction
from lrpinn.tuning.reduced import tuned_on_device
from lrpinn.verification.truths import Truth


def on_a_line(equation, ranges, exact, ends=("u = 0", "u = 0"), **more):
    conditions = {"x = 0": [ends[0]], "x = 1": [ends[1]]} | more.pop("conditions", {})
    return Problem(
        fields=["u"],
        equations=[equation],
        domain={"x": [0, 1]} | more.pop("domain", {}),
        parameters=ranges,
        conditions=conditions,
        exact={"u": exact} if exact else {},
        **more,
    )


LOADED = on_a_line("-u_xx = a", {"a": [1, 2]}, "a * x * (1 - x) / 2")
FRONT = "(1 + exp(sqrt(r / (6 * d)) * (x - 0.3) - 5 * r * t / 6))^(-2)"
FAMILIES = {
    "nonlinear": on_a_line(
        "diff(u * u_x, x) = 0", {"b": [2, 4]}, "sqrt(1 + (b^2 - 1) * x)", ("u = 1", "u = b")
    ),
    "coupled through a square": Problem(
        fields=["V", "T"],
        equations=["V_xx = 0", "k * T_xx + V_x^2 = 0"],
        domain={"x": [0, "L"]},
        parameters={"b": [1, 5], "k": [1, 9], "L": [1, 2]},
        conditions={"x = 0": ["V = 0", "T = 300"], "x = L": ["V = b", "T = 300"]},
        exact={"V": "b * x / L", "T": "300 + b^2 * x * (L - x) / (2 * k * L^2)"},
    ),
    "radiating": on_a_line(
        "u_xx = 0",
        {"s": [0.5, 2], "c": [0.1, 3]},
        "s + c * s^4 * (1 - x)",
        ("u = s + c * s^4", "-u_x = c * u^4"),
    ),
    "carried by itself": on_a_line(
        "u * u_x = nu * u_xx",
        {"nu": [0.05, 0.5], "a": [1, 2]},
        "-a * tanh(a * x / (2 * nu))",
        ("u = 0", "u = -a * tanh(a / (2 * nu))"),
    ),
    "in time": on_a_line(
        "u_t = a * u_xx",
        {"a": [0.05, 0.5]},
        "exp(-a * pi^2 * t) * sin(pi * x)",
        domain={"t": [0, 1]},
        conditions={"t = 0": ["u = sin(pi * x)"]},
    ),
    "nonlinear in time": on_a_line(
        "u_t = d * u_xx + r * u * (1 - u)",
        {"d": [0.02, 0.1], "r": [2, 6]},
        FRONT,
        (f"u = {FRONT}",) * 2,
        domain={"t": [0, 0.5]},
        conditions={"t = 0": [f"u = {FRONT}"]},
    ),
    "a last time that varies": on_a_line(
        "u_t = (1 + t) * a * u_xx",
        {"a": [0.05, 0.2], "end": [0.5, 2]},
        "exp(-a * pi^2 * (t + t^2 / 2)) * sin(pi * x)",
        domain={"t": [0, "end"]},
        conditions={"t = 0": ["u = sin(pi * x)"]},
    ),
    "a moving interface": on_a_line(
        "diff(where(x < s, 1, k) * u_x, x) = 0",
        {"s": [0.2, 0.8], "k": {"range": [0.01, 100], "scale": "log"}},
        "where(x < s, x, s + (x - s) / k) / (s + (1 - s) / k)",
        ("u = 0", "u = 1"),
    ),
    "resonances": on_a_line(
        "u_xx + k^2 * u = 0", {"k": [2, 8]}, "sin(k * x) / sin(k)", ("u = 0", "u = 1")
    ),
    "a weak resonance": on_a_line(
        "u_xx + k^2 * u = sin(pi * x) + 1e-3 * sin(2 * pi * x)",
        {"k": [4, 8]},
        "sin(pi * x) / (k^2 - pi^2) + 1e-3 * sin(2 * pi * x) / (k^2 - 4 * pi^2)",
    ),
    "a sliver": on_a_line(
        "-u_xx = 1 + where(abs(a - 1.37) < 1e-3, 1, 0)",
        {"a": [1, 2]},
        "(1 + where(abs(a - 1.37) < 1e-3, 1, 0)) * x * (1 - x) / 2",
    ),
}
DANGERS = {"k": 2 * np.pi + np.array([1e-6, -1e-4, 1e-2]), "a": np.array([1.3705])}


@pytest.mark.filterwarnings("ignore::lrpinn.LrpinnWarning")
@pytest.mark.parametrize("kind", FAMILIES)
def test_ok_is_true(kind):
    problem = FAMILIES[kind]
    model = lrpinn.phase1(problem, recipe="reduced")
    table = problem.domain.mu_at(np.random.default_rng(1).random((24, len(problem.parameters))))
    mu = dict(zip(problem.parameter_names, table.T, strict=True))
    if kind in ("resonances", "a weak resonance", "a sliver"):
        mu = {name: np.append(values, DANGERS[name]) for name, values in mu.items()}
    solutions = lrpinn.phase2(model, mu, tol=1e-3)
    assert (true_errors(solutions)[solutions.status == "ok"] < 2e-3).all()
    assert set(solutions.status[:24]) == {"ok"}
    assert (solutions.checked_by == "family").mean() > (0.3 if "resonance" in kind else 0.9)


@pytest.mark.parametrize(
    "kind",
    [
        "in time",
        pytest.param("nonlinear in time", marks=pytest.mark.slow),
        pytest.param("a last time that varies", marks=pytest.mark.slow),
    ],
)
def test_equations_in_time_are_tuned_from_a_wrong_start(kind):
    problem = FAMILIES[kind]
    model, table = (
        lrpinn.phase1(problem, recipe="reduced", tol=1e-2),
        problem.domain.mu_along([0.2, 0.8]),
    )
    solutions = lrpinn.phase2(model, dict(zip(problem.parameter_names, table.T, strict=True)))
    assert set(solutions.answered_by) == {"tuning"} and true_errors(solutions).max() < 5e-3
    network, tuned = model.reduced, solutions.answers.weights.diagonals[:, 0]
    assert network.norms.distance(tuned[::-1], tuned).min() > 0.1
    for tune in (network.tuned, tuned_on_device(network)):
        assert network.norms.distance(tune(table, tuned[::-1])[0], tuned).max() < 1e-3


def test_an_output_near_zero_is_vouched_for_after_tuning():
    outputs = {"level": {"value": "u - 0.45", "at": {"x": 0.5}}}
    problem = on_a_line("u_xx = k^2 * u", {"k": [1, 6]}, "", ("u = 1", "u = 1"), outputs=outputs)
    model, k = lrpinn.phase1(problem, tol=1e-3), np.linspace(1, 6, 41)
    solutions, right = lrpinn.phase2(model, {"k": k}, tol=1e-3), 1 / np.cosh(k / 2) - 0.45
    assert not model.reduced.tunes and (solutions.checked_by == "family").mean() > 0.9
    assert (abs(solutions.outputs["level"] - right) < 3 * solutions.output_errors["level"]).all()


def test_a_true_solution_is_not_given_up_for_its_slow_start():
    problem = lrpinn.load_problem(Path(__file__).parents[2] / "examples" / "burgers.toml")
    assert Truth.at(problem, np.array([0.0089]), 1e-3).judged.estimate.within(1e-3)


def test_a_maximum_keeps_its_kink():
    outputs = {"peak": {"maximum": "u"}}
    problem = on_a_line("u_xx = 0", {"a": [0, 2]}, "", ("u = 1", "u = a"), outputs=outputs)
    a = 1 + np.array([-0.5, -0.01, 0.01, 0.5])
    peaks = lrpinn.phase2(lrpinn.phase1(problem, tol=1e-3), {"a": a}, steps=0).outputs["peak"]
    np.testing.assert_allclose(peaks, np.maximum(a, 1), atol=1e-4)


@pytest.mark.parametrize(
    ("shaped", "recipe", "steps", "tol", "network"),
    [
        (False, None, None, None, "deep"),
        (False, None, None, 1e-3, "either"),
        (True, None, None, None, "either"),
        (True, None, 100, 1e-3, "deep"),
        (True, "tuned", None, 1e-3, "deep"),
        (False, lrpinn.Recipe(), None, 1e-3, "deep"),
        (False, "reduced", None, None, "reduced"),
    ],
)
def test_the_choice_of_network(annulus_problem, shaped, recipe, steps, tol, network):
    problem = annulus_problem if shaped else LOADED
    assert goals.settled(problem, recipe, steps, tol, None)[1].network == network


def test_a_hole_that_leaves_its_plate_is_refused_with_the_cause():
    problem = Problem(
        fields=["u"],
        equations=["u_xx + u_yy = -1"],
        region="(x - c)^2 + (y - 0.5)^2 > 0.04",
        domain={"x": [0, 1], "y": [0, 1]},
        parameters={"c": [0.3, 1.1]},
        conditions={"elsewhere": ["u = 0"]},
    )
    with pytest.raises(lrpinn.LrpinnError, match="cannot hold this family: .*(fold|parts|miss)"):
        lrpinn.phase1(problem, recipe="reduced")


def test_the_recipe_takes_no_steps():
    with pytest.raises(lrpinn.LrpinnError, match="takes no steps"):
        lrpinn.phase1(LOADED, recipe="reduced", steps=10)


def test_a_killed_run_is_finished_by_the_same_call(tmp_path, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(reduction, "calibrated", killed)
        lrpinn.phase1(LOADED, tol=1e-3, directory=tmp_path)
    model = lrpinn.phase1(LOADED, tol=1e-3, directory=tmp_path)
    again = lrpinn.phase1(LOADED, tol=1e-3, directory=tmp_path)
    np.testing.assert_array_equal(
        again.reduced.bases.coefficients, model.reduced.bases.coefficients
    )
    with pytest.raises(lrpinn.LrpinnError, match="it has the reduced network"):
        lrpinn.phase1(LOADED, recipe="tuned", tol=1e-3, directory=tmp_path)


def test_a_start_may_have_other_ranges():
    first = lrpinn.phase1(LOADED, tol=1e-3)
    assert lrpinn.phase1(LOADED, start=first).reduced is first.reduced
    wider = lrpinn.phase1(on_a_line("-u_xx = a", {"a": [1, 9]}, "a * x * (1 - x) / 2"), start=first)
    solutions = lrpinn.phase2(wider, {"a": 8}, tol=1e-3)
    assert solutions.checked_by[0] == "family" and true_errors(solutions)[0] < 1e-3
