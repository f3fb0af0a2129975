"""How a peer's solve is timed."""

import math
import time
import timeit
from collections.abc import Callable

_REPEATS, _SLOW = 5, 0.1


def least_seconds(work: Callable[[], object], known: float = math.inf) -> float:
    """The processor time of the fastest of a few calls. One `known` to be slow is not repeated."""
    if _SLOW < known < math.inf:
        return known
    return min(known, *timeit.repeat(work, timer=time.process_time, number=1, repeat=_REPEATS))
