"""How a query is timed."""

import time
import timeit
from collections.abc import Callable


def least_seconds(work: Callable[[], object], repeats: int) -> float:
    """The CPU time of the fastest of several calls."""
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=repeats))
