"""The tutorial's commands and the design example, at small size."""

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


def blocks(language):
    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    return "".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))


def test_the_tutorial_shows_the_example_as_it_is():
    assert tomllib.loads(blocks("toml")) == tomllib.loads((ROOT / "examples/rod.toml").read_text())


def test_the_tutorial_finds_what_it_promises(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(recipe._NAMED, "tuned", SMALL)
    for line in blocks("sh").replace("\\\n", " ").splitlines():
        # So small a hypernetwork may be judged inaccurate where it is used alone.
        assert main(shlex.split(line)[1:]) in ((0, 3) if " uq " in line else (0,)), line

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
