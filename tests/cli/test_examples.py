"""The examples, for someone who has the package and not its source."""

import shutil

import pytest

import lrpinn
from lrpinn.cli.main import main
from lrpinn.problem import examples
from tests.running import ROOT

SOURCE = ROOT / "examples"


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main(list(words)), *capsys.readouterr())


def contents(folder):
    files = (path for path in folder.rglob("*.*") if path.suffix != ".pyc")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_each_is_listed_with_a_line_on_what_it_is(cli):
    lines = dict(line.partition(" ")[::2] for line in cli("problems")[1].splitlines())
    assert "heat sink" in lines["heatsink"].lower() and set(examples.examples()) <= set(lines)
    assert cli("problems", "rod")[1] == (SOURCE / "rod.toml").read_text("utf-8")
    assert "Did you mean 'heatsink'" in cli("problems", "heatsnk")[2]


def test_all_are_copied_and_no_edit_is_overwritten(cli, tmp_path):
    assert "lrpinn problems --out=examples" in cli("check", "--pde=examples/rod.toml")[2]
    assert cli("problems", "rod", "--out=examples")[0] == 0
    assert set(contents(tmp_path / "examples")) == {"rod.toml", "rod_readings.csv"}
    assert cli("problems", "--out=examples")[0] == 0
    assert contents(tmp_path / "examples") == contents(SOURCE)

    (tmp_path / "examples" / "beam.toml").unlink()
    (tmp_path / "examples" / "rod.toml").write_text("mine")
    before = contents(tmp_path)
    status, _, err = cli("problems", "--out=examples")
    assert status == 1 and "rod.toml: a different file" in err and contents(tmp_path) == before


def test_an_example_comes_with_the_files_that_it_names(cli, tmp_path, monkeypatch):
    folder = tmp_path / "source"
    folder.mkdir()
    (folder / "part.toml").write_text('equations = []\ninclude = ["steel.toml"]\n')
    (folder / "steel.toml").write_text("[constants]\nk = { file = 'k.csv' }\n")
    for name in ("k.csv", "other.csv"):
        (folder / name).write_text("k\n1\n")
    monkeypatch.setattr(examples, "_FOLDER", folder)
    assert list(examples.examples()) == ["part"]
    assert "needs steel.toml, k.csv" in cli("problems", "part")[2]
    assert cli("problems", "part", "--out=job")[0] == 0
    assert set(contents(tmp_path / "job")) == {"part.toml", "steel.toml", "k.csv"}


def test_a_name_opens_an_example_unless_the_user_has_such_a_file(cli, tmp_path):
    assert lrpinn.load_problem("rod") == lrpinn.load_problem(SOURCE / "rod.toml")
    shutil.copy(SOURCE / "slab.toml", tmp_path / "rod.toml")
    assert "Did you mean 'rod.toml'" in cli("check", "--pde=rod")[2]
    shutil.copy(SOURCE / "slab.toml", tmp_path / "rod")
    assert lrpinn.load_problem("rod") == lrpinn.load_problem(SOURCE / "slab.toml")
