"""The flags that make several processes one job, and what happens when one of them is lost."""

import os
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from absl import flags

from lrpinn.cli import options
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief, shortened

_TOGETHER = ("coordinator", "processes", "process_id")
_MOST_PROCESSES = 10**5


def define_flags(flag_values: flags.FlagValues) -> None:
    flags.DEFINE_string(
        "coordinator",
        None,
        "For several processes: HOST:PORT at which process 0 listens. Not needed under srun.",
        flag_values=flag_values,
    )
    options.define_whole_number(
        flag_values, "processes", None, "How many processes there are.", 1, _MOST_PROCESSES
    )
    options.define_whole_number(
        flag_values, "process_id", None, "Which one this is, from 0.", 0, _MOST_PROCESSES
    )


@contextmanager
def joined(flag_values: flags.FlagValues, cpu_devices: int | None = None) -> Iterator[None]:
    """Sets up JAX's devices, with those of the other processes if there are any."""
    _check(flag_values)

    import jax

    from lrpinn.runtime import hosts, joining

    if cpu_devices is not None:
        jax.config.update("jax_num_cpu_devices", cpu_devices)
    by_flags = flag_values.processes is not None
    if not (flag_values.processes > 1 if by_flags else joining.in_slurm_step(os.environ)):
        yield
        return
    # That service would swallow SIGTERM, and so outlast `kill` and `scancel`.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        if by_flags:
            joining.connect(flag_values.coordinator, flag_values.processes, flag_values.process_id)
        else:
            joining.connect_under_slurm()
        # The first exchange must not wait for a slow compiler, and Gloo prints a greeting.
        with _output_discarded():
            hosts.gather(lambda: None)
        yield
    except LrpinnError:
        raise  # It has reached every process, so they can part in good order.
    except BaseException as error:
        _leave_at_once(error)


def _check(flag_values: flags.FlagValues) -> None:
    missing = [name for name in _TOGETHER if flag_values[name].value is None]
    if len(missing) == len(_TOGETHER):
        return
    if missing:
        raise LrpinnError(
            f"--{missing[0]} is missing. Give --coordinator, --processes and --process_id together."
        )
    address = re.fullmatch(r"\S+:([0-9]{1,5})", flag_values.coordinator)
    if not address or not 0 < int(address[1]) < 2**16:
        raise LrpinnError(
            f"--coordinator: {brief(flag_values.coordinator)} is not HOST:PORT, like node1:29500."
        )
    if flag_values.process_id >= flag_values.processes:
        raise LrpinnError(
            f"--process_id counts from 0, so it must be below --processes={flag_values.processes}."
        )


@contextmanager
def _output_discarded() -> Iterator[None]:
    """Silences standard output at its descriptor, which is where C++ libraries write."""
    sys.stdout.flush()
    kept = os.dup(1)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def _leave_at_once(error: BaseException) -> None:
    """Ends the process without JAX's farewell, which waits minutes for those that are gone."""
    cause = str(error).partition("\n")[0]
    interrupted = isinstance(error, KeyboardInterrupt)
    if interrupted:
        print("Interrupted.", file=sys.stderr)
    # JAX raises a failed exchange as one of several types, so only the text tells.
    elif re.search("gloo|nccl|coordinat|UNAVAILABLE|DEADLINE_EXCEEDED", cause, re.IGNORECASE):
        print(
            f"error: lost contact with another process ({shortened(cause, 200)}). "
            "Start them all again with the same commands to resume.",
            file=sys.stderr,
        )
    else:
        traceback.print_exception(error)
    sys.stderr.flush()
    os._exit(130 if interrupted else 1)
