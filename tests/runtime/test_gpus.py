"""Who takes which GPU. The GPUs are mocks: only the logic is tested."""

import json
import os
import socket
import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest

from lrpinn import LrpinnError
from lrpinn.runtime import devices, gpus, joining
from tests.running import ROOT, outcomes


def view(cards, chosen=None, host="node1"):
    return gpus.View(host, "".join(f"GPU {n}: A100 (UUID: {host}-{n})\n" for n in cards), chosen)


FOUR = range(4)


@pytest.mark.parametrize(
    ("views", "shares"),
    [
        pytest.param([view(FOUR)] * 2, [[0, 1], [2, 3]], id="two on a host"),
        pytest.param([view(FOUR), view(FOUR, host="b")], [[0, 1, 2, 3]] * 2, id="one on each host"),
        pytest.param([view([n], "0") for n in FOUR], [[0]] * 4, id="--gpus-per-task=1, confined"),
        pytest.param([view(FOUR, str(n)) for n in FOUR], [[0]] * 4, id="--gpus-per-task=1"),
        pytest.param([view(FOUR, "0,1"), view(FOUR, "2,3")], [[0, 1]] * 2, id="--gpus-per-task=2"),
        pytest.param([view(FOUR, "2,3")] * 2, [[0], [1]], id="--gres=gpu:2"),
        pytest.param([view([], "0")] * 2, [[0], [0]], id="no nvidia-smi"),
        pytest.param(
            [view(range(2)), view(range(2), host="b"), view(range(2))], [[0], [0], [1]], id="uneven"
        ),
        pytest.param([view([]), view(FOUR, "")], [[], []], id="none"),
    ],
)
def test_processes_that_see_the_same_gpus_share_them_out(views, shares):
    assert [gpus.share(views, process) for process in range(len(views))] == shares
    assert gpus.crowded(views) is None


def test_slurms_second_task_takes_the_one_gpu_that_it_sees_or_refuses_to_share_it(monkeypatch):
    settings = {}
    monkeypatch.setattr(jax.distributed, "initialize", lambda **_: None)
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    posts = [json.dumps(view([n], "0")) for n in range(2)]
    monkeypatch.setattr(joining, "_post", lambda _: (1, posts))
    joining.connect_under_slurm()
    assert settings["jax_cuda_visible_devices"] == "0"
    posts[0] = posts[1]
    with pytest.raises(LrpinnError, match="2 processes on node1 share 1 GPU"):
        joining.connect_under_slurm()


@pytest.mark.parametrize("backend", ["gpu", "cpu"])
@pytest.mark.parametrize(
    "connect", [joining.connect_under_slurm, lambda: joining.connect("a:1", 2, 0)]
)
def test_processes_on_gpus_all_compile_so_that_none_waits_for_one_with_a_cache(
    monkeypatch, backend, connect
):
    settings = {}

    def opened():
        assert "jax_cuda_visible_devices" in settings, "the GPUs were opened before being shared"
        return backend

    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **__: None)
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    monkeypatch.setattr(jax, "default_backend", opened)
    monkeypatch.setattr(joining, "_post", lambda _: (0, [json.dumps(view(FOUR))] * 2))
    connect()
    assert settings.keys() <= jax.config.values.keys()
    assert settings.get("jax_enable_compilation_cache", True) == (backend == "cpu")


def test_the_devices_in_use_are_named(monkeypatch):
    card = SimpleNamespace(platform="gpu", device_kind="NVIDIA A100")
    monkeypatch.setattr(jax, "devices", lambda: [card] * 4)
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    assert devices.in_use() == "4 × NVIDIA A100 in 2 processes"


@pytest.fixture
def with_four_gpus(tmp_path):
    """An environment whose `nvidia-smi` lists them."""
    (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\nprintf '{view(FOUR).listed}'\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    unwanted = ("_proxy", "cuda", "cuda_visible_devices", "makeflags")
    kept = {name: v for name, v in os.environ.items() if not name.lower().endswith(unwanted)}
    return kept | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}", "JAX_PLATFORMS": "cpu"}


DRIFTING = """
import sys, types
import jax, numpy as np
from lrpinn.runtime import joining
from lrpinn.training import blocks, update

me = int(sys.argv[2])
joining.connect(sys.argv[1], 2, me)

def advance(family, mesh, state, key, until, *_):
    weights = np.asarray(state.params) + 1 + me
    return state._replace(step=np.asarray(until), params=weights), np.zeros(1)

update.advance = advance
start = update.TrainingState(0, np.float32(me), (), ())
family = types.SimpleNamespace(sized=False)
weights = [float(state.params) for state, _ in blocks.train(family, start, 0, 2 * blocks.BLOCK)]
print("found", jax.config.values["jax_cuda_visible_devices"], weights)
"""


def test_two_real_processes_split_the_gpus_and_keep_the_same_weights(with_four_gpus):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", DRIFTING, address]
    both = outcomes(*(subprocess.Popen([*command, me], env=with_four_gpus, **pipes) for me in "01"))
    found = [outcome.stdout.rpartition("found ")[2].strip() for outcome in both]
    assert found == ["0,1 [1.0, 2.0]", "2,3 [1.0, 2.0]"], both


def test_make_adds_cuda_to_an_environment_that_was_made_without_a_gpu(with_four_gpus, tmp_path):
    (tmp_path / ".ready").touch()

    def plan(*settings):
        command = ["make", "--dry-run", "setup", f"VENV={tmp_path}", *settings]
        return subprocess.check_output(command, cwd=ROOT, env=with_four_gpus, text=True)

    assert "[dev,cuda]" in plan() and "pip" not in plan("CUDA=0")
