"""Runs and processes for the tests of run directories and commands.

As a program, `python -m tests.running JSON` runs a list of commands in one process, so that they
share its imports and compiled code. It prints each one's exit status.
"""

import functools
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
BLOCK, STEPS = 10, 30
SPRING = """
fields = ["y", "v"]
equations = ["y_t = v", "v_t = -omega^2 * y"]
domain = { t = [0, "span"] }
parameters = { omega = [1, 2], span = [2, 3] }
conditions = { "t = 0" = ["y = 1", "v = 0"] }
exact = { y = "cos(omega*t)", v = "-omega * sin(omega*t)" }
"""


def shrink(patch):
    """Trains the small recipe, saves at every chance, and skips the costly final estimate."""
    from lrpinn.family import recipe
    from lrpinn.runs import phase2_run, saving
    from lrpinn.training import blocks
    from lrpinn.verification import spot_check
    from tests.support import SMALL

    patch.setitem(recipe._NAMED, "tuned", SMALL)
    patch.setattr(saving, "SECONDS_BETWEEN_SAVES", 0)
    patch.setattr(blocks, "BLOCK", BLOCK)
    patch.setattr(phase2_run, "CHUNK", 2)
    patch.setattr(phase2_run, "HYPERNETWORK_CHUNK", 2)
    patch.setattr(spot_check, "spot_check", spot_check_of([1e-4, 2e-4, 3e-3]))


def spot_check_of(estimates, messages=("", "", "")):
    from lrpinn.family.model import SpotCheck

    table = np.array([[1.0, 2.0], [1.5, 2.5], [2.0, 3.0]])
    return lambda *_: (SpotCheck(table, np.array(estimates), messages), False)


def save_as_run(model, directory):
    """Stores a model that was trained in memory as a finished Phase 1 run."""
    from lrpinn.runs import directory as runs
    from lrpinn.runs import models

    runs.write_manifest(directory, models.manifest_of(model))
    models.save_model(directory, model)
    return directory


def contents(directory):
    """Every name in a directory, with the bytes of the files."""
    return {path: path.is_file() and path.read_bytes() for path in directory.rglob("*")}


def assert_same_model(one, other):
    from lrpinn.runs.models import to_arrays

    assert (one.formulation, one.recipe, one.seed) == (other.formulation, other.recipe, other.seed)
    np.testing.assert_equal(to_arrays(one), to_arrays(other))


def assert_same_solutions(one, other):
    from lrpinn.family.solutions import to_arrays

    assert one.tol == other.tol
    np.testing.assert_equal(to_arrays(one), to_arrays(other))


def launch(*commands, die_after_saves=None):
    """Starts a process that runs the commands. It may get SIGKILL partway through the last."""
    job = json.dumps([[list(map(str, command)) for command in commands], die_after_saves])
    # A proxy would take even traffic that is meant for loopback.
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    return subprocess.Popen(
        [sys.executable, "-m", "tests.running", job],
        cwd=ROOT,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def outcomes(*processes):
    """Waits for the processes, and leaves none behind."""
    try:
        streams = [process.communicate(timeout=1200) for process in processes]
    finally:
        for process in processes:
            process.kill()
    return [
        subprocess.CompletedProcess(process.args, process.returncode, *pair)
        for process, pair in zip(processes, streams, strict=True)
    ]


def statuses(outcome):
    lines = outcome.stdout.splitlines()
    return [int(line.split()[-1]) for line in lines if line.startswith("exit status")]


def _serve(commands, die_after_saves):
    import pytest

    from lrpinn.cli import main, process

    process.set_up()
    from lrpinn.runs import saving
    from lrpinn.runtime import joining

    patch = pytest.MonkeyPatch()
    shrink(patch)
    patch.setattr(joining, "connect", functools.cache(joining.connect))
    offer, saves = saving.Saver.offer, []

    def offer_then_die(saver):
        saves.append(offer(saver))
        if len(saves) == die_after_saves:
            os.kill(os.getpid(), signal.SIGKILL)

    for command in commands:
        if command is commands[-1]:
            patch.setattr(saving.Saver, "offer", offer_then_die)
        print("exit status", main.main(command), flush=True)


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))
