"""Where one map or one set of bases cannot serve the ranges, they are split."""

import pickle

import numpy as np
import pytest

import lrpinn
from lrpinn import Problem
from lrpinn.queries.truth import true_errors
from lrpinn.runs import work
from lrpinn.training.reduction import phase1 as reduction
from lrpinn.training.reduction import splitting

# The load's edge passes the interface at s = 0.5. The flux is min(x, s), and u(1) = 0.
IN_FIRST = "where(x < s, (s^2 - x^2) / 2 + s * (1 - s), s * (1 - x))"
AT_HALF = "where(0.5 < s, (s^2 - 0.25) / 2 + s * (1 - s), s / 2)"
CROSSING = Problem(
    fields=["u"],
    equations=["diff(where(x < 0.5, 1, k) * u_x, x) = -where(x < s, 1, 0)"],
    domain={"x": [0, 1]},
    parameters={"s": [0.2, 0.9], "k": {"range": [2, 20], "scale": "log"}},
    conditions={"x = 0": ["u_x = 0"], "x = 1": ["u = 0"]},
    outputs={"peak": {"maximum": "u"}},
    exact={"u": f"where(x < 0.5, {IN_FIRST} - (1 - 1 / k) * {AT_HALF}, {IN_FIRST} / k)"},
)
MU = {"s": np.array([0.2, 0.35, 0.49, 0.5, 0.501, 0.7, 0.9]), "k": np.geomspace(2, 20, 7)}
X = np.linspace(0, 1, 21)


def right(s, k, x):
    def plain(x):
        return np.where(x < s, (s**2 - x**2) / 2 + s * (1 - s), s * (1 - x))

    return np.where(x < 0.5, plain(x) - (1 - 1 / k) * plain(0.5), plain(x) / k)


RIGHT = right(MU["s"][:, None], MU["k"][:, None], X)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("crossing")
    lrpinn.phase1(CROSSING, tol=1e-3, directory=path)
    return path


@pytest.fixture(scope="module")
def model(run):
    return lrpinn.load_model(run)


def test_the_ranges_are_cut_where_two_edges_meet(model):
    ends = [part.problem.domain.ranges[0] for part in model.parts]
    np.testing.assert_allclose(ends, [[0.2, 0.5], [0.5, 0.9]], atol=1e-4)
    assert model.spot_check.error_estimate.max() < 1e-3
    assert model.problem == CROSSING and model.steps == sum(one.steps for one in model.parts)


@pytest.mark.parametrize("tol", [1e-3, None])
def test_each_part_vouches_for_its_own_and_the_solver_judges_the_seam(model, tol):
    solutions = lrpinn.phase2(model, MU, tol=tol)
    assert set(solutions.status) == {"ok"} and true_errors(solutions).max() < 1e-3
    np.testing.assert_array_equal(solutions.checked_by == "family", MU["s"] != 0.5)
    np.testing.assert_allclose(solutions.outputs["peak"], RIGHT[:, 0], rtol=1e-3)
    np.testing.assert_allclose(lrpinn.evaluate(solutions, {"x": X}), RIGHT, atol=2e-4)


def test_the_solver_judges_beyond_the_ranges(model):
    with pytest.warns(lrpinn.LrpinnWarning):
        solutions = lrpinn.phase2(model, {"s": [0.1, 0.95], "k": 5}, tol=1e-3)
    assert "family" not in solutions.checked_by and true_errors(solutions).max() < 1e-3


def test_a_design_may_cross_from_one_part_to_the_other(model):
    best = lrpinn.optimize(model, maximize="s", subject_to=["peak <= 0.16"], fixed={"k": 10})
    assert best.status == "ok" and best.parameters["s"] > 0.5
    assert right(best.parameters["s"], 10, 0) == pytest.approx(0.16, rel=2e-3)


def test_a_model_that_has_been_used_can_be_pickled(model):
    before = lrpinn.phase2(model, MU, tol=1e-3)
    after = lrpinn.phase2(pickle.loads(pickle.dumps(model)), MU, tol=1e-3)
    np.testing.assert_array_equal(after.checked_by, before.checked_by)
    np.testing.assert_allclose(after.outputs["peak"], before.outputs["peak"], rtol=1e-9)


def test_a_killed_run_keeps_the_parts_that_it_finished(model, tmp_path, monkeypatch):
    keep, build, built = work.Directory.keep_part, reduction._built, []

    def killed(*arguments):
        keep(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(work.Directory, "keep_part", killed)
        lrpinn.phase1(CROSSING, tol=1e-3, directory=tmp_path)
    monkeypatch.setattr(reduction, "_built", lambda *one: built.append(1) or build(*one))
    resumed = lrpinn.phase1(CROSSING, tol=1e-3, directory=tmp_path)
    assert len(built) == 1 and not (tmp_path / "parts").exists()
    np.testing.assert_array_equal(resumed.reduced.table, model.reduced.table)


def test_a_layer_may_thin_to_nothing_at_the_end_of_its_range():
    problem = Problem(
        fields=["u"],
        equations=["diff(where(x < s, 1, 4) * u_x, x) = 0"],
        domain={"x": [0, 1]},
        parameters={"s": [0, 0.6]},
        conditions={"x = 0": ["u = 0"], "x = 1": ["u = 1"]},
        exact={"u": "where(x < s, x, s + (x - s) / 4) / (s + (1 - s) / 4)"},
    )
    model = lrpinn.phase1(problem, recipe="reduced")
    solutions = lrpinn.phase2(model, {"s": [0, 1e-3, 0.3]}, tol=1e-3)
    assert set(solutions.status) == {"ok"} and true_errors(solutions).max() < 1e-3
    assert list(solutions.checked_by == "family") == [False, True, True]


def test_edges_that_meet_on_a_slant_across_the_ranges_are_refused():
    problem = Problem(
        fields=["u"],
        equations=["diff(where(x < a, 1, 3) * u_x, x) = -where(x < b, 1, 0)"],
        domain={"x": [0, 1]},
        parameters={"a": [0.2, 0.7], "b": [0.4, 0.8]},
        conditions={"x = 0": ["u_x = 0"], "x = 1": ["u = 0"]},
    )
    with pytest.raises(lrpinn.LrpinnError, match="pass each other"):
        lrpinn.phase1(problem, recipe="reduced")


@pytest.mark.slow
def test_a_source_that_goes_far_has_several_sets_of_bases():
    bump = "exp(-(x - a)^2 / 0.01^2)"
    problem = Problem(
        fields=["u"],
        equations=[f"u - 1e-4 * u_xx = (3 - 4e4 * (x - a)^2) * {bump}"],
        domain={"x": [0, 1]},
        parameters={"a": [0.05, 0.95]},
        conditions={"x = 0": ["u = 0"], "x = 1": ["u = 0"]},
        exact={"u": bump},
    )
    model = lrpinn.phase1(problem, recipe="reduced")
    solutions = lrpinn.phase2(model, {"a": np.linspace(0.05, 0.95, 101)}, tol=1e-3)
    assert 1 < len(model.parts) <= splitting.MOST_PARTS
    assert set(solutions.status) == {"ok"} and true_errors(solutions).max() < 2e-3
    assert (solutions.checked_by == "family").mean() > 0.9
