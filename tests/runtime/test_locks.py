"""File systems without locks, as Lustre and NFS may be mounted."""

import errno
import os
import time

import pytest

from lrpinn import LrpinnError
from lrpinn.runs import directory as runs
from lrpinn.runtime import locks

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(autouse=True, params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def no_locks(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


def test_one_writer_gets_in_and_a_second_is_told_why_not(tmp_path):
    with runs.sole_writer(tmp_path):
        assert runs.existing_run(tmp_path, "phase1", {}) is None
        with pytest.raises(LrpinnError, match="another process.*no locks"), locks.held(tmp_path):
            pass
        assert len(list(tmp_path.iterdir())) == 1
    assert not list(tmp_path.iterdir())


def test_the_mark_of_a_dead_writer_lapses(tmp_path):
    dead = tmp_path / ".lock-dead"
    dead.touch()
    os.utime(dead, (time.time() - 150,) * 2)
    with runs.sole_writer(tmp_path):
        assert not dead.exists()


def test_a_living_writer_renews_its_mark(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_SECONDS_BETWEEN_RENEWALS", 0.01)
    with runs.sole_writer(tmp_path):
        (mark,) = tmp_path.iterdir()
        os.utime(mark, (0, 0))
        for _ in range(3000):
            if not mark.stat().st_mtime:
                time.sleep(0.01)
        with pytest.raises(LrpinnError, match="another process"), locks.held(tmp_path):
            pass
