"""Runs both phases of both networks on a GPU and on the CPU, and compares the answers."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from absl import app, flags

from experiments.gpu.comparison import HEADER, compared

_PLATFORM = flags.DEFINE_string("platform", "cuda", "JAX's name for the device, or cpu.")
_QUICK = flags.DEFINE_bool("quick", False, "Toy sizes, which only try this command.")
_NAME_THE_DEVICE = "from lrpinn.runtime import devices; print(devices.in_use())"


def _python(platform: str, *words: str, **options) -> subprocess.CompletedProcess:
    """JAX settles on its devices once in a process."""
    settings = {
        # As in a user's program, the CPU is there beside the GPU. The first is the default.
        "JAX_PLATFORMS": platform if platform == "cpu" else f"{platform},cpu",
        "JAX_ENABLE_COMPILATION_CACHE": "false",
        "LRPINN_TRACE_CACHE_DIR": "",
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
    }
    return subprocess.run([sys.executable, *words], env=os.environ | settings, **options)


def main(arguments: list[str]) -> int:
    if arguments[1:]:
        raise app.UsageError(f"unknown: {arguments[1:]}")
    platform = _PLATFORM.value
    probe = _python(platform, "-c", _NAME_THE_DEVICE, capture_output=True, text=True)
    device = probe.stdout.strip()
    if probe.returncode or (platform != "cpu" and "CPU" in device):
        cause = probe.stderr.strip().rpartition("\n")[2]
        print(
            "There is no GPU that JAX can use, so nothing was run. Check that nvidia-smi lists "
            f"one, and run 'make setup CUDA=1'.{cause and f' JAX said: {cause}'}",
            file=sys.stderr,
        )
        return 1

    rows, faults = [HEADER], []
    with tempfile.TemporaryDirectory() as folder:
        first, second = Path(folder, "device"), Path(folder, "cpu")
        for own, named, place in ((platform, device, first), ("cpu", "the CPU", second)):
            print(f"Running on {named}.", flush=True)
            words = str(place), str(first), "toy" if _QUICK.value else "full"
            if _python(own, "-m", "experiments.gpu.jobs", *words).returncode:
                print(f"FAILED: the run on {named} did not finish.", file=sys.stderr)
                return 1
        for name in ("deep", "reduced"):
            results = (dict(np.load(place / f"{name}.npz")) for place in (first, second))
            more_rows, more_faults = compared(name, *results)
            rows, faults = rows + more_rows, faults + more_faults
    print(f"\nThe device is {device}. Times are by the clock, and include compiling.")
    print("\n".join(rows))
    print("\n".join(f"FAILED: {fault}" for fault in faults) or "The answers agree.")
    return int(bool(faults))


if __name__ == "__main__":
    app.run(main)
