"""The public functions: what they refuse, what they report, and what they measure."""

import dataclasses
import io
import queue
import warnings

import numpy as np
import pytest

import lrpinn
from lrpinn import LrpinnError, LrpinnWarning
from lrpinn.queries.truth import centred_error, true_errors
from lrpinn.runtime import progress
from lrpinn.tuning import phase2
from lrpinn.verification import spot_check
from tests import running

MU = {"omega": [1.0, 1.5, 2.0], "span": [3.0, 2.0, 2.5]}


@pytest.fixture(autouse=True)
def small(monkeypatch):
    running.shrink(monkeypatch)


def with_problem(model, functions=None, **changes):
    problem = lrpinn.Problem.from_dict(model.problem.to_dict() | changes, functions)
    formulation = dataclasses.replace(model.formulation, problem=problem)
    return dataclasses.replace(model, formulation=formulation)


@pytest.mark.parametrize("name", lrpinn.__all__)
def test_every_public_name_exists(name):
    assert getattr(lrpinn, name) and name in dir(lrpinn)


def test_the_docs_show_both_recipes_as_they_are():
    page = (running.ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    rows = (line.split("|")[1:4] for line in page.partition("## Recipe")[2].splitlines())
    shown = [[cell.strip(' `"') for cell in row] for row in rows if row][2:]
    tuned, paper = map(dataclasses.asdict, (lrpinn.Recipe(), lrpinn.Recipe.named("paper")))
    assert shown == [[name, str(tuned[name]), str(paper[name])] for name in tuned]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem": "reaction"}, "load_problem"),
        ({"recipe": "fast"}, "unknown recipe"),
        ({"steps": -1}, "steps must be"),
        ({"seed": 0.5}, "seed must be"),
        ({"directory": ""}, "path of a run directory"),
    ],
)
def test_phase1_refuses_bad_input_and_writes_nothing(spring_problem, tmp_path, change, message):
    with pytest.raises(LrpinnError, match=message):
        lrpinn.phase1(**{"problem": spring_problem, "directory": tmp_path / "run"} | change)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "runs/spring"}, "load_model"),
        ({"mu": {"omega": 1}}, "missing a value for 'span'"),
        ({"mu": MU | {"omega": np.nan}}, "not a finite number"),
        ({"tol": 0}, "tol must be"),
        ({"steps": 1.5}, "steps must be"),
        ({"directory": 3}, "path of a run directory"),
    ],
)
def test_phase2_refuses_bad_input_and_writes_nothing(spring_model, tmp_path, change, message):
    with pytest.raises(LrpinnError, match=message):
        lrpinn.phase2(**{"model": spring_model, "mu": MU, "directory": tmp_path / "run"} | change)
    assert not list(tmp_path.iterdir())


def test_phase1_reports_the_median_the_worst_and_where_it_lies(spring_problem, capsys):
    with warnings.catch_warnings(action="error", category=LrpinnWarning):
        lrpinn.phase1(spring_problem, steps=10)
    out, err = capsys.readouterr()
    assert not out and "median 2.0e-04, worst 3.0e-03 at omega = 2, span = 3" in err


@pytest.mark.parametrize(
    ("estimates", "messages", "expected"),
    [
        ([1e-4, 0.3, 1e-4], ("", "", ""), "3.0e-01 at omega = 1.5"),
        ([np.nan, 1e-4, 1e-4], ("", "", ""), "at omega = 1,"),
        ([1e-4, 1e-3, 1e-4], ("", "", "A front is not resolved."), "omega = 2.*A front"),
    ],
)
def test_a_family_that_did_not_train_says_so(
    spring_problem, monkeypatch, estimates, messages, expected
):
    monkeypatch.setattr(spot_check, "spot_check", running.spot_check_of(estimates, messages))
    with pytest.warns(LrpinnWarning, match=f"did not train well.*{expected}"):
        lrpinn.phase1(spring_problem, steps=10)


def test_a_run_of_no_steps_saves_and_opens(spring_problem, tmp_path):
    model = lrpinn.phase1(spring_problem, steps=0, directory=tmp_path)
    running.assert_same_model(lrpinn.load_model(tmp_path), model)


def test_mu_outside_the_ranges_is_solved_with_one_warning_at_the_callers_line(spring_model):
    with pytest.warns(LrpinnWarning, match="omega = 2.5, span = 2 and 1 more lie outside") as seen:
        solutions = lrpinn.phase2(spring_model, {"omega": [1, 2.5, 0.5], "span": 2}, steps=0)
    assert [warning.filename for warning in seen] == [__file__]
    assert solutions.outside.tolist() == [False, True, True]


def test_chunks_join_into_the_answer_of_one_batch(spring_model):
    whole = phase2.solve(spring_model, np.transpose(list(MU.values())), phase2.Request(steps=0))
    running.assert_same_solutions(lrpinn.phase2(spring_model, MU, steps=0), whole)


def test_a_run_asks_again_for_the_users_functions(spring_model, tmp_path):
    functions = {"square": lambda x: x**2}
    equations = ["y_t = v", "v_t = -square(omega) * y"]
    running.save_as_run(with_problem(spring_model, functions, equations=equations), tmp_path)
    with pytest.raises(LrpinnError, match='functions={"square"'):
        lrpinn.load_model(tmp_path)
    assert lrpinn.load_model(tmp_path, functions=functions).problem.functions == functions


def test_the_true_error_is_that_of_the_worst_field_on_each_box(spring_model):
    solutions = lrpinn.phase2(spring_model, MU, steps=0)
    omega, span = (np.array(column)[:, None] for column in MU.values())
    t = span * (np.arange(1000) + 0.5) / 1000
    errors = [
        np.linalg.norm(lrpinn.evaluate(solutions, {"t": t}, field) - exact, axis=1)
        / np.linalg.norm(exact - exact.mean(axis=1, keepdims=True), axis=1)
        for field, exact in (("y", np.cos(omega * t)), ("v", -omega * np.sin(omega * t)))
    ]
    np.testing.assert_allclose(true_errors(solutions), np.max(errors, axis=0), rtol=0.01)


def test_there_is_no_true_error_without_a_closed_form_or_a_finite_solution(spring_model):
    solutions = lrpinn.phase2(spring_model, MU, steps=0)
    solutions.status[1] = "diverged"
    assert np.isnan(true_errors(solutions)).tolist() == [False, True, False]
    unknown = dataclasses.replace(solutions, model=with_problem(spring_model, exact={}))
    assert true_errors(unknown) is None


def test_a_constant_field_falls_back_on_the_relative_error():
    exact = np.array([[299.0, 301.0], [0.1, 0.1], [0.0, 0.0]])
    np.testing.assert_allclose(centred_error(exact + 0.01, exact), [0.01, 0.1, 0.01])


def test_redirected_progress_is_plain_lines_with_the_time_left(monkeypatch, capsys):
    clock = iter(range(0, 1000, 5))
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    with progress.progress("Phase 1", "steps", 0, 800) as report:
        for step in range(100, 800, 100):
            report(step, "loss 1")
    assert capsys.readouterr().err.splitlines() == [
        "Phase 1: 300/800 steps, loss 1, 0:00:25 left",
        "Phase 1: 600/800 steps, loss 1, 0:00:10 left",
    ]


def test_work_of_unknown_length_is_reported_while_one_step_of_it_lasts(monkeypatch):
    lines = queue.SimpleQueue()
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.01)
    monkeypatch.setattr(progress, "monotonic", lambda: 0)
    monkeypatch.setattr(progress, "say", lines.put)
    with progress.activity("Fit") as tell:
        tell("solving")
        line = next(line for line in iter(lambda: lines.get(timeout=60), "") if "solving" in line)
    assert line == "Fit: solving, 0:00:00 so far"


def a_terminal(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    return terminal


def test_a_terminal_gets_a_bar(monkeypatch):
    terminal = a_terminal(monkeypatch)
    with progress.progress("Phase 2", "solved", 0, 200) as report:
        report(100)
    assert "\x1b[" in terminal.getvalue() and "100/200 solved" in terminal.getvalue()


def test_a_terminal_is_shown_work_of_unknown_length(monkeypatch):
    terminal = a_terminal(monkeypatch)
    monkeypatch.setattr(progress, "_SECONDS_UNSHOWN", 0)
    monkeypatch.setattr(progress, "monotonic", lambda: 0)
    written = queue.SimpleQueue()
    terminal.write = lambda text: written.put(text) or len(text)
    with progress.activity("Fit") as tell:
        tell("solving")
        shown = next(text for text in iter(lambda: written.get(timeout=600), 0) if "solv" in text)
    assert "Fit: solving, 0:00:00 so far" in shown and "\n" not in shown
