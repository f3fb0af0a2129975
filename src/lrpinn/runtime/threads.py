"""Shares independent pieces of work among the processor's cores."""

import concurrent.futures
import functools
import os
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

_MOST_THREADS = 16
_Result = TypeVar("_Result")


@functools.cache
def _blas() -> ThreadpoolController:
    # The controller knows only of the libraries that are loaded, and SciPy has a BLAS of its own.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def one_blas_thread() -> AbstractContextManager:
    return _blas().limit(limits=1, user_api="blas")


def in_parallel(work: Callable[..., _Result], items: Iterable) -> list[_Result]:
    """One μ keeps one core busy, no more, so cores take different μ."""
    items = list(items)
    with one_blas_thread():
        # Each thread has its own heap, so one that would gain no time would only cost memory.
        if cores() == 1:
            return list(map(work, items))
        # The first item runs alone, so that threads do not all compile the same thing.
        first = [work(item) for item in items[:1]]
        # A new thread would warn of overflows that its caller expects.
        as_here = functools.partial(np.seterr, **np.geterr())
        pool = concurrent.futures.ThreadPoolExecutor(min(cores(), _MOST_THREADS), "", as_here)
        try:
            return first + list(pool.map(work, items[1:]))
        finally:
            pool.shutdown(cancel_futures=True)
