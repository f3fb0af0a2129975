"""The commands and the Python of the README and the tutorial, as they stand on the page."""

import csv
import json
import re
import runpy
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

import lrpinn
from lrpinn.cli.main import main
from lrpinn.family import recipe
from tests.running import ROOT
from tests.support import SMALL, centred_errors, trained


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(ROOT / "Makefile", tmp_path)
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def commands(block):
    """The arguments of each call of lrpinn. `make` is asked which it would make."""
    for line in block.replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "make":
            dry = ["make", "--dry-run", "--old-file=.venv/.ready", "CUDA=0", *words]
            script = subprocess.run(dry, check=True, capture_output=True, text=True).stdout
            calls = re.findall(r"\.venv/bin/lrpinn ([^;|\n]*)", script)
            assert calls, line
            yield from map(shlex.split, calls)
        else:
            assert Path(program).name == "lrpinn"
            yield words


def follow(*blocks):
    for words in commands("".join(blocks)):
        assert main(words) == 0, words


def summary(run):
    return list(csv.DictReader(Path(run, "summary.csv").read_text("utf-8").splitlines()))


@pytest.mark.parametrize(
    ("page", "name"), [("README.md", "heatsink"), ("docs/tutorial.md", "spreader")]
)
def test_a_page_shows_its_example_but_for_the_descriptions(page, name):
    example = tomllib.loads((ROOT / "examples" / f"{name}.toml").read_text("utf-8"))
    del example["about"]
    assert list(map(tomllib.loads, blocks(page, "toml"))) == [example]


def test_the_readme_takes_the_heat_sink_to_its_page(clone):
    follow(blocks("README.md", "sh")[0])
    assert [row["status"] for row in summary("runs/heatsink-sweep")] == ["ok"] * 200
    assert Path("runs/heatsink-solve.png").exists() and Path("heatsink.html").stat().st_size < 2e6
    (program,), names = blocks("README.md", "python"), {}
    exec(program, names)
    assert set(names["solutions"].status) == {"ok"} and (names["flux"] > 0).all()


def test_the_readme_trains_the_deep_network(clone, monkeypatch):
    """With a small network, and 3 μ in place of 200."""
    monkeypatch.setitem(recipe._NAMED, "tuned", SMALL)
    (block,) = blocks("README.md", "sh")[1:]
    for words in commands(block):
        assert main(words + ["--count=3"] * (words[0] == "phase2")) == 0, words
    solutions = lrpinn.load_solutions("runs/reaction-sweep")
    assert not solutions.model.reduced and centred_errors(solutions).max() < 1e-2


def test_the_tutorial_finds_what_it_promises(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(*blocks("docs/tutorial.md", "sh"))
    (first,), best = summary("runs/first"), json.loads(Path("best.json").read_text("utf-8"))
    promised = float(first["hottest (degC)"]), float(first["to_screws (W)"])
    assert promised == pytest.approx((59.0, 12.0), abs=0.05)
    assert [row["status"] for row in summary("runs/sweep")] == ["ok"] * 99
    assert best["parameters"]["thickness"] == pytest.approx(1.93, abs=0.01)
    assert best["parameters"]["position"] == pytest.approx(53, abs=3)
    assert round(best["outputs"]["mass"]) == 36 and best["outputs"]["hottest"] <= 60
    assert 1e5 < Path("spreader.html").stat().st_size < 2e6


def test_the_fit_of_a_rod_finds_the_parameters_of_its_readings(clone):
    follow(*blocks("docs/queries.md", "sh"))
    fit = json.loads(Path("fit.json").read_text("utf-8"))
    for name, truth in {"alpha": 6.4e-5, "hot": 358.15}.items():
        assert abs(fit["parameters"][name] - truth) < 3 * fit["standard_errors"][name] < truth / 20
    assert not any("does not fit" in warning for warning in fit["warnings"])


def test_the_design_example_finds_the_lightest_fin():
    example = runpy.run_path(str(ROOT / "examples" / "design.py"))
    best = example["lightest_fin"](trained(example["FIN"]))
    # The optimum of the closed form, in which the base is power / (k A m tanh mL) above the air.
    assert best["L"] * best["D"] ** 2 == pytest.approx(0.0496 * 0.002869**2, rel=0.03)
    assert best["L"] == pytest.approx(0.0496, rel=0.15)
