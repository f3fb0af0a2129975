"""The tutorials' commands and the design example, at small size."""

import dataclasses
import json
import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

from lrpinn.cli.main import main
from lrpinn.family import recipe
from tests.support import SMALL, trained

ROOT = Path(__file__).parent.parent.parent


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return "".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))


def follow(page, small, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(recipe._NAMED, "tuned", small)
    for line in blocks(page, "sh").replace("\\\n", " ").splitlines():
        # So small a hypernetwork may be judged inaccurate where it is used alone.
        assert main(shlex.split(line)[1:]) in ((0, 3) if " uq " in line else (0,)), line


@pytest.mark.parametrize(
    ("page", "name"),
    [("README.md", "heatsink"), ("docs/tutorial.md", "heatsink"), ("docs/fitting-a-rod.md", "rod")],
)
def test_a_page_shows_its_example_as_it_is(page, name):
    example = (ROOT / "examples" / f"{name}.toml").read_text()
    assert tomllib.loads(blocks(page, "toml")) == tomllib.loads(example)


def test_the_tutorial_finds_what_it_promises(tmp_path, monkeypatch):
    follow("docs/tutorial.md", dataclasses.replace(SMALL, steps=600), tmp_path, monkeypatch)
    best, study = (
        json.loads(Path(f"runs/heatsink-{name}.json").read_text()) for name in ("best", "uq")
    )
    # By the fin formula: 200 W/m leave by 0.044 m of base and four fins, 0.2 K below the peak.
    assert best["parameters"]["height"] == pytest.approx(0.0241, rel=0.02)
    assert best["at_edge"] == ["thickness"] and best["outputs"]["peak"] <= 35
    assert study["std"] == pytest.approx(1.3, rel=0.1) and study["sobol_first"]["h"] > 0.95
    assert Path("runs/heatsink.html").stat().st_size < 2e6


def test_the_fit_of_a_rod_finds_what_it_promises(tmp_path, monkeypatch):
    follow("docs/fitting-a-rod.md", SMALL, tmp_path, monkeypatch)
    fit, wrong, study = (
        json.loads(Path(f"runs/rod-{name}.json").read_text()) for name in ("fit", "wrong", "uq")
    )
    for name, truth in {"alpha": 6.4e-5, "hot": 358.15}.items():
        assert abs(fit["parameters"][name] - truth) < 3 * fit["standard_errors"][name] < truth / 20
    assert not any("does not fit" in warning for warning in fit["warnings"])
    assert any("does not fit" in warning for warning in wrong["warnings"])
    assert (study["mean"], study["std"]) == pytest.approx((335.14, 0.98), abs=0.15)
    assert study["sobol_first"]["hot"] > 0.9


def test_the_design_example_finds_the_lightest_fin():
    example = runpy.run_path(str(ROOT / "examples" / "design.py"))
    best = example["lightest_fin"](trained(example["FIN"]))
    # The optimum of the closed form, in which the base is power / (k A m tanh mL) above the air.
    assert best["L"] * best["D"] ** 2 == pytest.approx(0.0496 * 0.002869**2, rel=0.03)
    assert best["L"] == pytest.approx(0.0496, rel=0.15)
