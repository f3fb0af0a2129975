"""Real processes: killed ones, one with four devices, and two that work together on loopback."""

import signal
import socket

import numpy as np
import pytest

import lrpinn
from lrpinn.cli.main import main
from lrpinn.runs import bundles
from lrpinn.runtime import joining
from tests import running
from tests.running import BLOCK, STEPS, launch, outcomes, statuses

# Neither these five μ nor the six of a training step divide evenly among four devices.
MU = {"omega": np.linspace(1, 2, 5), "span": 2.5}
# Training amplifies rounding, so devices are compared after a few steps.
FEW_STEPS = 5


@pytest.fixture(autouse=True)
def small(monkeypatch):
    running.shrink(monkeypatch)


@pytest.fixture(scope="module")
def home(spring_model, tmp_path_factory):
    home = tmp_path_factory.mktemp("processes")
    (home / "spring.toml").write_text(running.SPRING)
    running.save_as_run(spring_model, home / "model")
    return home


def phase1(home, out, steps, *more):
    places = [f"--pde={home / 'spring.toml'}", f"--out={home / out}"]
    return ["phase1", *places, f"--steps={steps}", *more]


def phase2(home, out, steps, *more):
    places = [f"--run={home / 'model'}", f"--out={home / out}"]
    return ["phase2", *places, f"--steps={steps}", "--mu=omega=1:2:5", "--mu=span=2.5", *more]


def values(solutions):
    return lrpinn.evaluate(solutions, {"t": np.linspace(0, 2, 20)}, "y")


def assert_trained_alike(directory, problem):
    many, one = lrpinn.load_model(directory), lrpinn.phase1(problem, steps=FEW_STEPS)
    for term in one.history:
        np.testing.assert_allclose(many.history[term], one.history[term], rtol=1e-3)
    both = [values(lrpinn.phase2(model, MU, steps=0)) for model in (many, one)]
    np.testing.assert_allclose(*both, atol=1e-3)


def assert_resumes_on_one_device(home, out, capsys):
    assert main(phase1(home, out, STEPS)) == 0
    assert f"resuming Phase 1 at step {BLOCK} " in capsys.readouterr().err
    assert lrpinn.load_model(home / out).history["step"].tolist() == [BLOCK, 2 * BLOCK, STEPS]


@pytest.fixture(scope="module")
def four_devices(home):
    (outcome,) = outcomes(
        launch(
            phase1(home, "four", FEW_STEPS, "--cpu_devices=4"),
            phase2(home, "four-solved", 2),
            phase1(home, "four-killed", STEPS),
            die_after_saves=1,
        )
    )
    assert outcome.returncode == -signal.SIGKILL, outcome.stderr
    return outcome


@pytest.fixture(scope="module")
def two_processes(home):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"

    def start(me):
        cluster = (f"--coordinator={address}", "--processes=2", f"--process_id={me}")
        # Each names its own directories, which shows who writes.
        return launch(
            phase1(home, f"two-{me}", FEW_STEPS, *cluster),
            phase2(home, f"two-solved-{me}", 0, *cluster),
            phase1(home, f"two-{me}", FEW_STEPS + 1, *cluster),
            phase1(home, f"two-unlike-{me}", FEW_STEPS + me, *cluster),
            phase1(home, f"two-killed-{me}", STEPS, *cluster),
            die_after_saves=1 if me else None,
        )

    return outcomes(start(0), start(1))


def test_phase2_resumes_after_kill_9_with_the_same_solutions(home, spring_model):
    (outcome,) = outcomes(launch(phase2(home, "cut", 0), die_after_saves=2))
    assert outcome.returncode == -signal.SIGKILL, outcome.stderr
    assert list(bundles.numbered(home / "cut" / "chunks")) == [2, 4]
    assert main(phase2(home, "cut", 0)) == 0
    unbroken = lrpinn.phase2(spring_model, MU, steps=0)
    running.assert_same_solutions(lrpinn.load_solutions(home / "cut"), unbroken)


def test_four_devices_train_like_one(four_devices, home, spring_problem):
    assert_trained_alike(home / "four", spring_problem)


def test_four_devices_solve_like_one(four_devices, home, spring_model):
    four, one = (
        lrpinn.load_solutions(home / "four-solved"),
        lrpinn.phase2(spring_model, MU, steps=2),
    )
    assert four.status.tolist() == one.status.tolist()
    np.testing.assert_allclose(values(four), values(one), atol=1e-4)


def test_a_run_saved_on_four_devices_resumes_on_one(four_devices, home, capsys):
    assert_resumes_on_one_device(home, "four-killed", capsys)


def test_two_processes_train_and_solve_like_one(two_processes, home, spring_model):
    assert [statuses(outcome)[:2] for outcome in two_processes] == [[0, 0]] * 2, two_processes
    assert_trained_alike(home / "two-0", spring_model.problem)
    one = lrpinn.phase2(spring_model, MU, steps=0)
    running.assert_same_solutions(lrpinn.load_solutions(home / "two-solved-0"), one)


def test_only_process_0_writes_and_reports(two_processes, home):
    assert not list(home.glob("two*-1"))
    assert ["Solutions:" in outcome.stdout for outcome in two_processes] == [True, False]
    assert all(line.startswith("exit status") for line in two_processes[1].stdout.splitlines())
    assert ["Phase 1:" in outcome.stderr for outcome in two_processes] == [True, False]


def test_refusals_reach_both_processes(two_processes, home):
    for outcome in two_processes:
        assert statuses(outcome)[2:4] == [1, 1]
        assert "holds a different run" in outcome.stderr and "another task" in outcome.stderr
    assert not list(home.glob("two-unlike*"))


def test_if_one_process_is_killed_the_other_ends_and_the_run_resumes(two_processes, home, capsys):
    survivor, killed = two_processes
    assert (survivor.returncode, killed.returncode) == (1, -signal.SIGKILL)
    assert "lost contact" in survivor.stderr and "Traceback" not in survivor.stderr
    assert_resumes_on_one_device(home, "two-killed-0", capsys)


STEP = {"SLURM_STEP_NODELIST": "localhost", "SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}


@pytest.mark.parametrize(
    ("environment", "joins"),
    [
        (STEP, True),
        (STEP | {"SLURM_STEP_NUM_TASKS": "1", "SLURM_NTASKS": "4"}, False),
        (STEP | {"SLURM_PTY_PORT": "1"}, False),
        ({"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, False),
        ({}, False),
    ],
)
def test_only_a_slurm_step_of_several_tasks_is_a_cluster(environment, joins):
    assert joining.in_slurm_step(environment) == joins
