"""The program's frame, and the commands problems, check, phase1 and phase2."""

import contextlib
import csv
import os
import subprocess
import sys

import numpy as np
import pytest
from absl import flags

import lrpinn
from lrpinn.cli import check, options, process
from lrpinn.cli.main import COMMANDS, main
from lrpinn.cli.phase2 import spread
from lrpinn.runs import bundles
from lrpinn.tuning import phase2
from tests import running


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty directory, and returns its status, output and errors."""
    running.shrink(monkeypatch)
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main(list(map(str, words))), *capsys.readouterr())


@pytest.fixture(scope="module")
def run(spring_model, tmp_path_factory):
    return running.save_as_run(spring_model, tmp_path_factory.mktemp("spring"))


def mu_from(problem, *words):
    flag_values = flags.FlagValues()
    options.define_mu_flags(flag_values)
    flag_values(["lrpinn", *words])
    return options.mu_from_flags(flag_values, problem)


def decay(**parameters):
    return lrpinn.Problem(
        fields=["u"],
        equations=[f"u_t = -{'*'.join([*parameters, 'u'])}"],
        domain={"t": [0, 1]},
        parameters=parameters,
        conditions={"t = 0": ["u = 1"]},
    )


def test_check_draws_the_region_and_also_a_mistake_in_it(cli, tmp_path):
    text = """fields = "u"
equations = "u_xx = 1"
region = "x < L"
domain = { x = [0, 1] }
parameters = { L = [0.5, 0.9] }
[conditions]
"x = 0" = "u = 0"
"""
    (tmp_path / "bare.toml").write_text(text)
    (tmp_path / "whole.toml").write_text(text + 'elsewhere = "u_n = 0"')
    status, out, _ = cli("check", "--pde=whole.toml", "--out=whole.png")
    assert status == 0 and "the region  length 0.7" in out
    status, _, err = cli("check", "--pde=bare.toml", "--out=bare.png")
    assert status == 1 and "has none at x = 0.7 when L = 0.7" in err and "bare.png shows" in err
    assert (tmp_path / "whole.png").exists() and (tmp_path / "bare.png").exists()


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_is_listed_and_its_help_has_an_example(cli, command):
    assert f"  {command} " in cli("--help")[1]
    status, out, err = cli(command, "--help")
    assert (status, err) == (0, "") and out.count(f"lrpinn {command}") >= 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("phase", "Did you mean 'phase"),
        ("--pde=reaction phase1", "the command comes before its flags"),
        ("problems reactoin", "Did you mean 'reaction'?"),
        ("problems cdr reaction", "unexpected argument 'reaction'"),
        ("check", "--pde is missing"),
        ("check --pde=absent.toml", "no such file"),
        ("phase1 reaction", "unexpected argument 'reaction'"),
        ("phase1 --pde=reaction --out=o --step=5", "Did you mean --steps?"),
        ("phase1 --pde=reaction --out=o --steps=2.5", "expected a whole number"),
        ("phase1 --pde=reaction --out=o --recipe=fast", "unknown recipe"),
        ("phase1 --pde=reaction --out=o --processes=2", "--coordinator is missing"),
        (
            "phase1 --pde=a --out=o --coordinator=localhost --processes=2 --process_id=0",
            "HOST:PORT",
        ),
        ("phase1 --pde=a --out=o --coordinator=localhost:9 --processes=2 --process_id=2", "from 0"),
        ("phase2 --run=absent --out=o", "no such directory"),
        ("phase2 --run=RUN --out=RUN", "holds a phase1 run"),
        ("phase2 --run=RUN --out=o --tol=nan", "--tol must be a positive number"),
        ("phase2 --run=RUN --out=o --count=1e12", "limit of 1,000,000"),
        ("phase2 --run=RUN --out=o --mu=omega=1:2:1e12", "limit of 1,000,000"),
        ("phase2 --run=RUN --out=o --mu=omega=1:2:1e6 --mu=span=2:3:1e6", "limit of 1,000,000"),
        ("phase2 --run=RUN --out=o --mu=omega=1:2:0.1", "not a step"),
        ("phase2 --run=RUN --out=o --mu=omega=1:2", "not low:high:count"),
        ("phase2 --run=RUN --out=o --mu=omega=nan", "not a finite number"),
        ("phase2 --run=RUN --out=o --mu=1.5", "Write name=value"),
        ("phase2 --run=RUN --out=o --mu=omega=1,span=2", "Repeat --mu"),
        ("phase2 --run=RUN --out=o --mu=omega=1 --mu=omega=2", "given twice"),
        ("phase2 --run=RUN --out=o --mu=omega=1", "missing a value for 'span'"),
        ("phase2 --run=RUN --out=o --mu=omaga=1 --mu=span=2", "Did you mean 'omega'?"),
        ("phase2 --run=RUN --out=o --mu=omega=1 --mu_file=mu.csv", "not both"),
        ("phase2 --run=RUN --out=o --mu=omega=1 --count=3", "--count is for"),
    ],
)
def test_a_mistake_gets_one_message_and_writes_nothing(cli, run, tmp_path, words, message):
    status, out, err = cli(*(word.replace("RUN", str(run)) for word in words.split()))
    assert (status, out) == (1, "")
    assert err.startswith("error: ") and err.count("\n") == 1 and message in err
    assert not list(tmp_path.iterdir())


def test_a_printed_problem_is_a_file_to_start_from(cli, tmp_path):
    assert "reaction_diffusion" in cli("problems")[1]
    (tmp_path / "mine.toml").write_text(cli("problems", "reaction")[1])
    status, out, _ = cli("check", "--pde=mine.toml")
    assert status == 0 and "Problem mine" in out and "rho from 1 to" in out


def test_mu_flags_give_every_combination_or_the_rows_of_a_table(spring_problem, tmp_path):
    assert mu_from(spring_problem) is None
    grid = mu_from(spring_problem, "--mu=span=2,3", "--mu=omega=1:2:3")
    np.testing.assert_equal(grid, {"omega": [1, 1.5, 2] * 2, "span": [2, 2, 2, 3, 3, 3]})
    (tmp_path / "mu.csv").write_text("span,omega\n2,1\n3,1.5\n")
    table = mu_from(spring_problem, f"--mu_file={tmp_path / 'mu.csv'}")
    np.testing.assert_equal(table, {"omega": [1, 1.5], "span": [2, 3]})


def test_the_default_mu_cover_the_ranges_on_their_scales():
    logarithmic = decay(k={"range": [0.01, 1], "scale": "log"})
    np.testing.assert_allclose(spread(logarithmic, 3)["k"], [0.01, 0.1, 1])
    several = spread(decay(a=[1, 2], b=[3, 4]), 200)
    counts = np.histogram2d(several["a"], several["b"], bins=2, range=[[1, 2], [3, 4]])[0]
    assert counts.sum() == 200 and counts.min() > 45
    assert spread(decay(), 200) == {}


def test_phase1_trains_a_file_and_keeps_standard_output_empty(cli, tmp_path):
    (tmp_path / "spring.toml").write_text(running.SPRING)
    command = ("phase1", "--pde=spring.toml", "--out=runs/a", "--steps=1e2", "--seed=3")
    assert cli(*command)[:2] == (0, "")
    assert repr(lrpinn.load_model("runs/a")) == "Model('spring', steps=100, seed=3)"
    assert "already finished" in cli(*command)[2]


def test_phase2_prints_a_short_table_and_writes_every_row(cli, run, tmp_path):
    status, out, _ = cli("phase2", f"--run={run}", "--out=o", "--steps=0", "--count=20")
    table, totals = out.split("\n\n")
    assert status == 0 and len(table.splitlines()) <= 14
    assert table.split()[:7] == ["omega", "span", "status", "estimate", "true", "error", "ranks"]
    rows = list(csv.DictReader((tmp_path / "o" / "summary.csv").read_text().splitlines()))
    assert len(rows) == 20 and "20 unchecked" in totals
    assert f"worst {max(float(row['error']) for row in rows):.1e}" in totals


def test_phase2_exits_3_and_gives_each_reason_once_even_when_run_again(cli, run, monkeypatch):
    def failing(model, table, request, solve=phase2.solve):
        solutions = solve(model, table, request)
        for row in np.flatnonzero(table[:, 0] > 1.4):
            solutions.status[row] = "inaccurate"
            solutions.error_estimate[row] = table[row, 0] / 10
            solutions.messages[row] = f"It stalled at {table[row, 0] / 10}. Train for longer."
        return solutions

    monkeypatch.setattr(phase2, "solve", failing)
    for _ in range(2):
        status, out, err = cli(
            "phase2", f"--run={run}", "--out=o", "--steps=0", "--mu=omega=1:2.5:4", "--mu=span=2"
        )
        assert status == 3 and "3 inaccurate" in out and err.count("Train for longer") == 1
        assert "inaccurate at omega = 2.5, span = 2 and 2 more: It stalled at 0.25." in err
        assert err.startswith("warning: omega = 2.5, span = 2 lies outside") and ".py" not in err


def test_ctrl_c_ends_without_a_traceback(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(check, "run", interrupt)
    assert cli("check") == (130, "", "Interrupted.\n")


def test_a_ctrl_c_that_falls_in_a_callback_is_not_lost():
    code = """
import gc, signal, sys, time
from lrpinn.cli import check, main

def callback(*_):
    gc.callbacks.clear()
    raise KeyboardInterrupt

def run(*_):
    gc.callbacks.append(callback)
    gc.collect()
    for _ in range(6000):
        time.sleep(0.01)

signal.signal(signal.SIGINT, signal.default_int_handler)
check.run = run
sys.exit(main.main())
"""
    result = subprocess.run([sys.executable, "-c", code, "check"], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (130, "Interrupted.\n")


def test_a_closed_pipe_ends_in_silence():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "lrpinn", "problems"]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")


@pytest.mark.parametrize("chosen", [None, "elsewhere", ""])
def test_the_compilation_cache_is_the_users_unless_one_is_chosen(monkeypatch, tmp_path, chosen):
    name = "JAX_COMPILATION_CACHE_DIR"
    environment = {"XDG_CACHE_HOME": str(tmp_path)} | ({} if chosen is None else {name: chosen})
    monkeypatch.setattr(os, "environ", environment)
    process.switch_on_compilation_cache()
    assert environment[name] == (str(tmp_path / "lrpinn" / "jax") if chosen is None else chosen)


@contextlib.contextmanager
def files_of_at_most(size):
    """As a full disk does, this fails a write partway, and in compiled libraries too."""
    resource = pytest.importorskip("resource")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@pytest.mark.parametrize("phase", ["phase1", "phase2"])
def test_a_full_disk_gets_one_message_and_the_run_resumes(
    cli, run, tmp_path, caplog, monkeypatch, phase
):
    (tmp_path / "spring.toml").write_text(running.SPRING)
    given = "--pde=spring.toml" if phase == "phase1" else f"--run={run}"
    words = phase, given, f"--steps={running.STEPS * (phase == 'phase1')}", "--out=out"
    words += ("--count=3",) * (phase == "phase2")
    with monkeypatch.context() as patch:
        # Only while saving, or the tests' shared cache of compiled code would be cut short too.
        patch.setattr(bundles, "save_bundle", files_of_at_most(8000)(bundles.save_bundle))
        status, _, err = cli(*words)
    assert status == 1 and err.count("error:") == 1 and "cannot save (File too large)" in err
    assert not [record for record in caplog.records if record.levelname == "ERROR"]
    assert not list(tmp_path.rglob(".partial-*")) and cli(*words)[0] == 0


def test_a_full_disk_leaves_an_earlier_picture(cli, tmp_path):
    words = "check", "--pde=cdr", "--out=a.pdf"
    assert cli(*words)[0] == 0
    before = running.contents(tmp_path)
    with files_of_at_most(1000):
        status, _, err = cli(*words)
    assert status == 1 and "a.pdf: cannot write" in err and running.contents(tmp_path) == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_standard_output_on_a_full_disk_gets_one_message(capsys):
    with open("/dev/full", "w") as full, contextlib.redirect_stdout(full):
        assert main(["problems", "reaction"]) == 1
    assert capsys.readouterr().err.startswith("error: cannot write standard output (No space")
