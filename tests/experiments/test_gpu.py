import os
import subprocess
import sys

import numpy as np

from experiments.gpu import jobs
from experiments.gpu.comparison import compared
from tests.running import ROOT


def test_with_no_gpu_it_says_so_and_fails():
    environment = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    command = [sys.executable, "-m", "experiments.gpu"]
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert result.returncode == 1 and "There is no GPU" in result.stderr and not result.stdout


def test_a_device_that_gives_other_answers_fails(tmp_path):
    cpu = jobs.measured(jobs.jobs("toy")["reduced"], tmp_path / "run", tmp_path / "run")
    rows, faults = compared("reduced", cpu, cpu)
    assert len(rows) == 3 and not faults
    for key, wrong, words in [
        ("same weights values", cpu["same weights values"] * (1 + 2**-11), "same weights"),
        ("Phase 2 values", cpu["Phase 2 values"] + 0.01, "Phase 2: the difference"),
        ("Phase 1 errors", cpu["Phase 1 errors"] * np.nan, "Phase 1: the error on the device"),
        ("sound", ~cpu["sound"], "failed at 4 μ"),
    ]:
        (fault,) = compared("reduced", cpu | {key: wrong}, cpu)[1]
        assert words in fault
