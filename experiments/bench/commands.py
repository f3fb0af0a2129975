"""Runs a command from start to exit, and takes its processor time and peak memory."""

import os
import subprocess
import sys
from pathlib import Path


def timed(scratch: Path, *words: str, source: Path | None = None) -> dict:
    """`scratch` keeps compiled code from one command to the next, as a user's cache does.

    `source` is another lrpinn to run. A refusal by the reduced network is a result, not a fault.
    """
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(scratch / "cache")}
    environment |= {"LRPINN_TRACE_CACHE_DIR": str(scratch / "traces")}
    environment |= {"PYTHONPATH": str(source)} if source else {}
    command, streams = [sys.executable, "-m", "lrpinn", *words], {"stdout": subprocess.DEVNULL}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, **streams) as process:
        said = ""
        for line in map(bytes.decode, process.stderr):
            print(line, end="", file=sys.stderr, flush=True)
            said += line
        _, status, usage = os.wait4(process.pid, 0)
    found = {"seconds": usage.ru_utime + usage.ru_stime, "bytes": usage.ru_maxrss * 1024}
    if (status := os.waitstatus_to_exitcode(status)) in (0, 3):
        return found | {"reached": status == 0}
    if cause := said.partition("cannot hold this family:")[2]:
        return found | {"declined": " ".join(cause.partition("Leave the recipe")[0].split())}
    raise RuntimeError(f"{' '.join(command)} failed.")
