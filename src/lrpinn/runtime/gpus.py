"""Which GPUs each of several processes takes. It is settled before JAX opens any."""

import socket
import subprocess
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class View(NamedTuple):
    """The GPUs that a process sees. Processes with equal views see the same ones."""

    host: str
    # What the driver lists, which tells apart tasks that Slurm has each shown its own "GPU 0".
    listed: str
    chosen: str | None

    @property
    def size(self) -> int:
        if self.chosen is None:
            return sum(line.startswith("GPU ") for line in self.listed.splitlines())
        return len(self.chosen.split(",")) if self.chosen else 0


def own_view(environment: Mapping[str, str]) -> View:
    try:
        listed = subprocess.check_output(
            ["nvidia-smi", "-L"], stderr=subprocess.DEVNULL, text=True, timeout=60
        )
    except (OSError, subprocess.SubprocessError):
        listed = ""
    return View(socket.gethostname(), listed, environment.get("CUDA_VISIBLE_DEVICES"))


def share(views: Sequence[View], process: int) -> list[int]:
    """Deals out the GPUs among those who see them. JAX needs every process to have as many."""
    view = views[process]
    if not view.size:
        return []
    each = max(1, min(one.size // views.count(one) for one in set(views)))
    first = each * views[:process].count(view)
    return [(first + number) % view.size for number in range(each)]


def crowded(views: Sequence[View]) -> View | None:
    """Returns a view that is known to have fewer GPUs than processes."""
    return next((one for one in views if one.listed and 0 < one.size < views.count(one)), None)
