import functools
import os
import subprocess
import sys
import threading
import time

import pytest

from lrpinn.runtime import workers
from tests import running


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    monkeypatch.setattr(workers, "SECONDS_ALONE", 0)
    monkeypatch.setattr(workers, "worker_count", lambda: 2)


def shared(tmp_path, helper):
    """Work in which the caller waits until a helper has taken an item and run `helper`."""
    code = f"""
import os, pathlib, threading, time
mark = pathlib.Path({str(tmp_path / "mark")!r})
if (os.getpid(), threading.get_ident()) != {(os.getpid(), threading.get_ident())}:
    mark.write_text(str(os.getpid()))
    {helper}
for _ in range(6000):
    if mark.exists() and mark.read_text():
        break
    time.sleep(0.01)
"""
    return functools.partial(eval, f"exec({code!r}, {{}}) or (item, __import__('os').getpid())")


def items(count):
    return [{"item": number} for number in range(count)]


@pytest.mark.parametrize("portable", [True, False])
def test_results_come_in_order_from_another_process_or_thread(tmp_path, portable):
    work = shared(tmp_path, "print('noise')")
    numbers, processes = zip(*workers.in_order(work, items(100), portable), strict=True)
    assert numbers == tuple(range(100)) and len(set(processes)) == 1 + portable
    assert (tmp_path / "mark").exists()


@pytest.mark.parametrize("fault", ["os._exit(1)", "raise MemoryError"])
def test_the_caller_does_what_a_worker_failed_to(tmp_path, fault):
    found = list(workers.in_order(shared(tmp_path, fault), items(4), True))
    assert found == [(number, os.getpid()) for number in range(4)]


def test_the_caller_does_it_all_if_no_worker_starts(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/no/such/python")
    assert list(workers.in_order(abs, [-1, -2, -3], True)) == [1, 2, 3]


def test_an_error_in_the_work_is_the_callers_own():
    with pytest.raises(ValueError, match="three"):
        list(workers.in_order(int, ["1", "2", "three"], True))


def test_a_busy_worker_ends_when_its_results_are_no_longer_wanted(tmp_path, monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1]
    )
    found = workers.in_order(shared(tmp_path, "time.sleep(600)"), items(4), True)
    next(found)
    found.close()
    assert [process.returncode is None for process in started] == [False]


def test_a_busy_worker_ends_when_its_pipe_closes_as_it_does_after_a_kill():
    command = [sys.executable, "-c", workers._PROGRAM, *sys.path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": running.ROOT}
    with subprocess.Popen(command, **pipes) as process:
        workers._send(time.sleep, process.stdin)
        assert process.stdout.read(1)
        workers._send(600, process.stdin)
        process.stdin.close()
        assert process.wait(60) == 0
