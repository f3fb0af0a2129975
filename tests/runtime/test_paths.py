"""Every path that a user gives is a local one."""

from pathlib import Path

import pytest

import lrpinn
from lrpinn.cli.main import main
from lrpinn.runtime.paths import local_path
from tests import running

URL = "gs://bucket/name"


@pytest.fixture(scope="module")
def run(spring_model, tmp_path_factory):
    return running.save_as_run(spring_model, tmp_path_factory.mktemp("spring"))


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "command",
    [
        "check --pde={url}.toml",
        "phase1 --pde=reaction --out={url}",
        "phase2 --run={url} --out=a",
        "phase2 --run={run} --out={url}",
        "phase2 --run={run} --mu_file={url}.csv --out=a",
        "predict --run={run} --points={url}.csv --out=a.csv",
        "predict --run={run} --grid=t=3 --out={url}.csv",
        "plot --run={run} --out={url}.png",
        "fit --run={run} --data={url}.csv --out=a.json",
        "fit --run={run} --data=a.csv --out={url}.json",
        "uq --run={run} --quantity=y --at=t=1 --out={url}.json",
        "export --run={run} --out={url}",
    ],
)
def test_a_url_is_refused_by_name_and_nothing_is_made(command, run, tmp_path, capsys):
    assert main([word.format(url=URL, run=run) for word in command.split()]) == 1
    assert "this is a URL (gs://)" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_url_is_known_even_after_pathlib_has_joined_its_slashes(spring_model):
    with pytest.raises(lrpinn.LrpinnError, match="s3://"):
        lrpinn.export(spring_model, Path("s3://bucket/name"))


def test_a_colon_does_not_make_a_url():
    Path("gs:").mkdir()
    for name in ("C:/runs", "C://runs", "runs/12:30/a", "run:2", "gs:/bucket/name"):
        assert local_path(name) == Path(name)


def test_a_tilde_is_the_home_directory_for_outputs_and_inputs_alike(run, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(run))
    assert main(["export", "--run=~", "--out=~/run.json"]) == 1
    assert "also an input" in capsys.readouterr().err
