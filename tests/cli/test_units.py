"""Units in the tables that commands read and write, and in what queries are asked."""

import re
from pathlib import Path

import numpy as np
import pytest

import lrpinn
from lrpinn.cli.main import main
from lrpinn.expressions.errors import LrpinnError
from lrpinn.queries.design.goals import goals_of
from lrpinn.queries.fitting.readings import read_data
from lrpinn.queries.outputs import numbers

DOCS = (Path(__file__).parents[2] / "docs" / "units.md").read_text("utf-8")
FIN = re.search(r"```toml\n(.*?)```", DOCS, re.S)[1]
FIN += 'tip = { value = "T", at = { x = 60 } }\ndrop = "80[degC] - tip"\n'


@pytest.fixture
def fin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fin.toml").write_text(FIN)
    return lrpinn.load_problem("fin.toml")


def test_tables_are_converted_when_read_and_carry_units_when_written(fin, capsys):
    Path("mu.csv").write_text("diameter [cm],h (kW/m²K)\n0.4,0.05\n", "utf-8")
    assert main(["solve", "--pde=fin.toml", "--mu_file=mu.csv", "--out=run"]) == 0
    rate = np.sqrt(4 * 50 / (170 * 0.004))
    heat = 170 * np.pi * 0.002**2 * rate * 60 * np.tanh(0.06 * rate)
    printed = re.search(r"heat \(W\) +(\S+)", capsys.readouterr().out)
    assert float(printed[1]) == pytest.approx(heat, 1e-3)
    assert "tip (degC),tip_error (degC)" in Path("run/summary.csv").read_text()

    Path("points.csv").write_text("x\nin\n1\n2\n")
    asked = ["predict", "--run=run", "--points=points.csv", "--quantity=T", "--quantity=k * (T_x)"]
    for name in ("a.csv", "a.npz") * 2:  # The second time, each is known as a result.
        assert main([*asked, f"--out={name}"]) == 0
    header = Path("a.csv").read_text().splitlines()[0]
    assert header == "diameter (mm),h (W/(m^2*K)),x (mm),T (degC),k * (T_x) (W/m^2)"
    with np.load("a.npz") as arrays:
        assert arrays["x"] == pytest.approx([25.4, 50.8]) and arrays["unit.T"] == "degC"
        right = 20 + 60 * np.cosh(rate * (0.06 - arrays["x"] / 1000)) / np.cosh(0.06 * rate)
        assert arrays["T"] == pytest.approx(right, 1e-3)


def test_deviations_and_differences_of_temperature_are_read_without_a_shift(fin):
    Path("a.csv").write_text("x,T (°F),sigma (°F)\n1,212,9\n", "utf-8")
    assert read_data(fin, "a.csv") == {"x": 1, "T": pytest.approx(100), "sigma": pytest.approx(5)}
    Path("a.csv").write_text("tip (K),drop (°F),sigma_tip (K)\n300,18,2\n", "utf-8")
    right = {"tip": [26.85], "drop": [10], "sigma_tip": [2]}
    assert read_data(fin, "a.csv") == {name: pytest.approx(v) for name, v in right.items()}
    Path("a.csv").write_text("x,T (mV)\n1,2\n")
    with pytest.raises(LrpinnError, match="column 'T': 'mV' is a voltage"):
        read_data(fin, "a.csv")


def test_the_sides_of_a_limit_may_differ_in_unit(fin):
    limits = ["tip > 158[degF]", "drop < 18[degF]", "1 < heat < 2000[mW]", "h * diameter < 1[W/mK]"]
    goals = goals_of(fin, "diameter", None, limits, None)
    found = numbers(fin, goals.expressions[1:], np.array([[4.0, 50]]), np.array([[1.5, 60, 20]]))
    assert found[0] == pytest.approx([10, 10, -0.5, -0.5, -0.8])
    with pytest.raises(LrpinnError, match="dimensions differ"):
        goals_of(fin, "diameter", None, "heat < tip", None)
