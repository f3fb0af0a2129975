"""`solve`, from Python and as a command, and what reads its results."""

import csv
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import lrpinn
from lrpinn import LrpinnError
from lrpinn.cli.main import main
from lrpinn.plots import run as figures
from lrpinn.runs import bundles, saving, solve_run
from lrpinn.runs import directory as runs
from lrpinn.runtime import workers
from tests import running

# Without loss, nothing holds the level of u.
FIN = """
fields = ["u"]
equations = ["u_xx = loss * u"]
domain = { x = [0, 1] }
parameters = { loss = [1, 3], heat = { range = [1, 100], scale = "log" } }
conditions = { "x = 0" = ["u_x = 0"], "x = 1" = ["u_x = heat"] }
exact = { u = "heat * cosh(sqrt(loss) * x) / sqrt(loss) / sinh(sqrt(loss))" }
outputs = { mean = { mean = "u" }, warm = "where(mean > 1, 1, 0)" }
"""
PLATE = {
    "fields": ["w"],
    "equations": ["w_xxxx + w_yyyy + w_xx * w_xxx = 1"],
    "domain": {"x": [0, 1], "y": [0, 1]},
    "conditions": {f"{c} = {end}": ["w = 0", f"w_{c} = 0"] for c in "xy" for end in (0, 1)},
}
LOSSES = np.array([1.0, 2.0, 9.0])
SWEEP = ["solve", "--pde=fin.toml", "--mu=loss=1,2,9"]


@pytest.fixture
def fin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fin.toml").write_text(FIN)
    return lrpinn.load_problem("fin.toml")


@pytest.fixture
def cli(fin, capsys):
    return lambda *words: (main(words), *capsys.readouterr())


def rows_of(path):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_solutions_match_the_closed_form_within_and_beyond_the_ranges(fin):
    solutions = lrpinn.solve(fin, {"loss": LOSSES}, tol=1e-5)
    assert solutions.model is None and solutions.problem is fin and solutions.tol == 1e-5
    assert list(solutions.status) == ["ok"] * 3 and list(solutions.outside) == [False, False, True]
    assert set(solutions.answered_by) == set(solutions.means) == {"splines"}
    assert set(solutions.checked_by) == {"solution"} and set(solutions.messages) == {""}
    assert solutions.ranks.shape == (3, 0) and not solutions.steps.any()
    assert solutions.mu["heat"] == pytest.approx(10)
    assert solutions.outputs["mean"] == pytest.approx(10 / LOSSES, rel=1e-5)
    x, m = np.linspace(0, 1, 7), np.sqrt(LOSSES)[:, None]
    slopes = lrpinn.evaluate(solutions, {"x": x}, "u_x / mean")
    np.testing.assert_allclose(slopes, m**2 * np.sinh(m * x) / np.sinh(m), atol=1e-3)
    assert repr(solutions[1:]) == "Solutions('fin': 2 ok)"


def test_a_derivative_beyond_the_degree_of_the_splines_is_nan_and_not_zero():
    decay = {"fields": "u", "equations": "u_t = -u", "conditions": {"t = 0": "u = 1"}}
    solutions = lrpinn.solve(lrpinn.Problem(**decay, domain={"t": [0, 1]}))
    third, fourth = (lrpinn.evaluate(solutions, {"t": 0.5}, q) for q in ("u_ttt", "u_tttt"))
    assert third == pytest.approx(-np.exp(-0.5), rel=0.2) and np.isnan(fourth)


def test_one_solution_is_listed_and_nothing_is_written(cli):
    status, out, err = cli("solve", "--pde=fin.toml")
    listed = dict(re.split(r"  +", line) for line in out.splitlines() if line)
    assert (status, err, listed["loss"], listed["heat"], listed["status"]) == (
        0,
        "",
        "2",
        "10",
        "ok",
    )
    assert float(listed["true error"]) < 1e-3 and re.fullmatch(
        r"(5|5\.0000\d*|4\.9999\d*) ± \S+", listed["mean"]
    )
    assert [path.name for path in Path().iterdir()] == ["fin.toml"]


def test_without_a_directory_every_row_is_printed(cli):
    assert cli("solve", "--pde=fin.toml", "--mu=loss=1:3:13")[1].count(" ok ") == 13


def test_a_column_that_a_table_lacks_takes_the_middle_with_a_warning(cli):
    Path("mu.csv").write_text("loss,haet\n1,5\n")
    status, _, err = cli("solve", "--pde=fin.toml", "--mu_file=mu.csv")
    assert status == 0 and "heat = 10" in err


def test_a_mu_with_no_answer_has_no_numbers(cli):
    status, _, err = cli("solve", "--pde=fin.toml", "--mu=loss=0,1", "--out=run")
    assert status == 3 and "no unique solution" in err and not re.search("train|Phase|bound", err)
    solutions = lrpinn.load_solutions("run")
    assert list(solutions.status) == ["inaccurate", "ok"]
    assert np.isnan(solutions.outputs["warm"]).tolist() == [True, False]
    for quantity in ("u", "u_x", "where(u > 1, 1, 0)", "warm"):
        values = lrpinn.evaluate(solutions, {"x": 0.5}, quantity)
        assert np.isnan(values).tolist() == [[True], [False]]
    assert cli("predict", "--run=run", "--quantity=warm", "--out=warm.csv")[0] == 3
    assert [row["warm"] for row in rows_of("warm.csv")] == ["nan", "1.0"]
    assert figures.telling_row(solutions) == 1


def test_a_tolerance_out_of_reach_is_inaccurate_with_the_best_answer(fin):
    solutions = lrpinn.solve(fin, tol=1e-15)
    assert solutions.status[0] == "inaccurate" and "larger tolerance" in solutions.messages[0]
    assert lrpinn.evaluate(solutions, {"x": 1}, "u_x") == pytest.approx(10, rel=1e-3)


def test_a_problem_that_the_solver_cannot_take_is_left_to_phase1(tmp_path):
    with pytest.raises(LrpinnError, match="cannot take.*highest derivatives.*train .* phase1"):
        lrpinn.solve(lrpinn.Problem(**PLATE), directory=tmp_path / "run")
    cube = {"domain": dict.fromkeys("xyzr", [0, 1]), "equations": "w_xx + w_yy + w_zz + w_rr = 1"}
    cube["conditions"] = {f"{c} = {end}": "w = 0" for c in "xyzr" for end in (0, 1)}
    with pytest.raises(LrpinnError, match="cannot take.*more than 3 coordinates.*phase1"):
        lrpinn.solve(lrpinn.Problem(**PLATE | cube), directory=tmp_path / "run")
    disc = PLATE | {"region": "x^2 + y^2 < 1", "conditions": {"elsewhere": ["w = 0", "w_n = 0"]}}
    disc |= {"equations": ["w_xx + w_yy = 1"]}
    with pytest.raises(LrpinnError, match="cannot take.*both. phase1 .* only on a whole box"):
        lrpinn.solve(lrpinn.Problem(**disc), directory=tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"problem": "fin.toml"}, "solve takes a Problem"),
        ({"mu": [1, 2]}, "expected values by name"),
        ({"mu": {"los": 1}}, "Did you mean"),
        ({"mu": {"heat": -1}}, "must be positive"),
        ({"tol": 0}, "tol must be"),
        ({"tol": None}, "tol must be"),
    ],
)
def test_bad_arguments_are_refused(fin, given, message):
    with pytest.raises(LrpinnError, match=message):
        lrpinn.solve(**{"problem": fin, "directory": "run"} | given)
    assert not Path("run").exists()


def test_an_interrupted_run_resumes_and_a_finished_one_is_returned(cli, fin, monkeypatch):
    solved, real = [], solve_run.answers_of

    def interrupted(solver, tol):
        solved.append(solver.mu[0])
        if len(solved) == 3:
            raise KeyboardInterrupt
        return real(solver, tol)

    whole = lrpinn.solve(fin, {"loss": LOSSES})
    monkeypatch.setattr(workers, "worker_count", lambda: 1)
    monkeypatch.setattr(solve_run, "answers_of", interrupted)
    assert cli(*SWEEP, "--out=run")[0] == 130
    with pytest.raises(LrpinnError, match="2 of 3 solved.*same solve command"):
        lrpinn.load_solutions("run")
    with ExitStack() as other:
        other.enter_context(runs.sole_writer(Path("run")))
        assert "another process is writing" in cli(*SWEEP, "--out=run")[2]
    status, out, err = cli(*SWEEP, "--out=run")
    assert status == 0 and "resuming solve with 2 of 3" in err
    assert cli(*SWEEP, "--out=run")[:2] == (0, out) and solved == [1, 2, 9, 9]
    running.assert_same_solutions(lrpinn.load_solutions("run"), whole)
    running.assert_same_solutions(lrpinn.solve(fin, {"loss": LOSSES}, directory="run"), whole)
    assert runs.read_manifest(Path("run"))["format"] == 3
    assert all(0 < float(row["error"]) < 1e-3 for row in rows_of("run/summary.csv"))


def test_the_command_keeps_no_fields_and_chunks_are_bounded(fin, monkeypatch):
    monkeypatch.setattr(saving, "SECONDS_BETWEEN_SAVES", np.inf)
    monkeypatch.setattr("lrpinn.runs.solved.CHUNK_BYTES", 300)
    for directory in (None, "run", "run"):
        kept = solve_run.run(fin, {"loss": LOSSES}, 1e-3, directory, for_summary=True)[0]
        assert not any(map(len, kept.answers.corrections))
    assert list(bundles.numbered(Path("run/chunks"))) == [1, 2, 3]
    assert np.isfinite(lrpinn.evaluate(lrpinn.load_solutions("run"), {"x": 0})).all()


def test_another_run_and_a_damaged_one_are_refused_and_left_alone(cli):
    cli(*SWEEP, "--out=run")
    (arrays,) = Path("run").rglob("*.npz")
    arrays.write_bytes(arrays.read_bytes()[:-1])
    before = running.contents(Path("run"))
    for words, message in (
        ([*SWEEP, "--tol=1e-4"], "its tol is 0.001, not 0.0001"),
        ([*SWEEP, "--mu=heat=3"], "other parameter values"),
        (SWEEP, "arrays.npz: the run is damaged"),
        (["phase1", "--pde=fin.toml", "--steps=1"], "holds a solve run"),
    ):
        status, _, err = cli(*words, "--out=run")
        assert status == 1 and message in err
    assert running.contents(Path("run")) == before


def test_whatever_needs_a_model_says_that_there_is_none(cli):
    cli("solve", "--pde=fin.toml", "--out=run")
    Path("data.csv").write_text("x,u\n0,1\n")
    for command in (
        "phase2 --run=run --out=new",
        "phase1 --pde=fin.toml --start=run --out=new",
        "fit --run=run --data=data.csv --out=new.json",
        "uq --run=run --quantity=mean --out=new.json",
        "optimize --run=run --minimize=mean --out=new.json",
        "export --run=run --out=new.onnx",
        "explore --run=run --out=new.html",
    ):
        status, _, err = cli(*command.split())
        assert status == 1 and "holds solutions but no model" in err, command
    assert not list(Path().glob("new*"))


def test_predict_and_plot_choose_a_solution_by_the_parameters_that_vary(cli):
    cli(*SWEEP, "--out=run")
    predict = ["predict", "--run=run", "--grid=x=2", "--quantity=u_x", "--out=u.csv"]
    assert cli(*predict, "--mu=loss=2")[0] == 0
    assert [float(row["u_x"]) for row in rows_of("u.csv")] == pytest.approx([0, 10], abs=1e-2)
    assert "run solve again" in cli(*predict, "--mu=loss=3")[2]
    assert "run solve again" in cli(*predict, "--tol=1e-5")[2]
    assert cli("plot", "--run=run", "--mu=loss=2", "--out=u.png")[0] == 0
    solutions = lrpinn.load_solutions("run")
    titles = {axes.get_title() for axes in figures.sweep_figure(solutions, 0).axes}
    assert titles == {"", "mean, with error bars", "warm, with error bars", "Estimated error"}
    assert re.match(r"mean = \S+ ± ", figures.sweep_figure(solutions[1], 0).get_supxlabel())


def test_another_process_finds_the_same_bits(fin, monkeypatch):
    def in_a_worker(work, items, portable):
        with workers._remote(work, workers._Board(0, 0)) as remote:
            yield from map(remote, items)

    here = lrpinn.solve(fin, {"loss": LOSSES})
    monkeypatch.setattr(workers, "in_order", in_a_worker)
    running.assert_same_solutions(lrpinn.solve(fin, {"loss": LOSSES}), here)


def test_the_users_own_functions_are_used_and_asked_for_again(tmp_path):
    functions = {"rate": lambda t: 2 * t}
    problem = lrpinn.Problem(
        fields="u",
        equations="u_t = k * rate(t)",
        domain={"t": [0, 1]},
        parameters={"k": [1, 2]},
        conditions={"t = 0": "u = 0"},
        functions=functions,
    )
    lrpinn.solve(problem, {"k": [1, 2]}, directory=tmp_path)
    with pytest.raises(LrpinnError, match="functions="):
        lrpinn.load_solutions(tmp_path)
    solutions = lrpinn.load_solutions(tmp_path, functions=functions)
    np.testing.assert_allclose(lrpinn.evaluate(solutions, {"t": 0.5}), [[0.25], [0.5]], rtol=1e-3)
