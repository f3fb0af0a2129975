"""Constants, units and descriptions that are taken from other files."""

import numpy as np
import pytest

import lrpinn
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import Field

FILE = """\
include = ["library/metals.toml"]
fields = "T"
equations = "k * T_xx + q = 0"
domain = { x = [0, 1] }
parameters = { q = [1, 2] }
conditions = { elsewhere = "T = T_0" }
constants = { T_0 = 30 }
"""


def solid(include, **more):
    axes = "xyz" if include == "elasticity" else "xy"
    rows = [" + ".join(f"diff(s{min(a, b)}{max(a, b)}, {b})" for b in axes) for a in axes]
    return lrpinn.Problem(
        include=include,
        fields=list("uvw"[: len(axes)]),
        equations=[f"{row} = 0" for row in rows],
        domain=dict.fromkeys(axes, [0, 1]),
        conditions={
            "x = 0": [f"{field} = 1" for field in "uvw"[: len(axes)]],
            "elsewhere": [f"traction_{axis} = 0" for axis in axes],
        },
        **{"constants": {"E": 200, "nu": 0.3, "swell": 0.1}} | more,
    )


@pytest.mark.parametrize("name", ["plane_stress", "plane_strain", "elasticity"])
def test_the_built_in_stresses_are_those_of_hookes_law(name):
    problem, slopes = solid(name), np.random.default_rng(0).random((3, 3))
    size = len(problem.fields)
    if size == 2:
        slopes[2], slopes[:, 2] = 0, 0
    if name == "plane_stress":
        slopes[2, 2] = 0.1 - 0.3 / 0.7 * (slopes[0, 0] + slopes[1, 1] - 0.2)
    strain = (slopes + slopes.T) / 2 - 0.1 * np.eye(3)
    stress = 200 / 1.3 * (strain + 0.3 / 0.4 * np.trace(strain) * np.eye(3))
    deviator = stress - np.trace(stress) / 3 * np.eye(3)
    right = {"sxx": stress[0, 0], "syy": stress[1, 1], "szz": stress[2, 2], "sxy": stress[0, 1]}
    right |= {"von_mises": np.sqrt(1.5 * (deviator**2).sum())}
    right |= {"sxz": stress[0, 2], "syz": stress[1, 2]} if size == 3 else {}
    known = {
        Field(field, tuple(int(a == b) for b in range(size))): slopes[row, a]
        for row, field in enumerate(problem.fields)
        for a in range(size)
    }
    found = {one: evaluate_expression(problem.parse(one), known, {}, np) for one in right}
    assert found == pytest.approx(right, abs=1e-9)


def test_a_file_is_included_under_the_problems_own_and_stored(tmp_path):
    (library := tmp_path / "library").mkdir()
    (library / "k.csv").write_text("k\n1\n2\n")
    (library / "base.toml").write_text('[constants]\nk = 1\n[units]\nT = "degC"\nx = "m"\ny = "m"')
    (library / "metals.toml").write_text(
        'include = "base.toml"\n[constants]\nk = "15[W/mK]"\nT_0 = 20\nq = 7\n'
        'ks = { file = "k.csv", column = "k" }\n[units]\nq = "W/m^3"\n[about]\nk = "Steel"'
    )
    (file := tmp_path / "bar.toml").write_text(FILE)
    problem = lrpinn.load_problem(file)
    assert problem.to_dict()["constants"] == {"T_0": 30, "k": "15[W/mK]"}
    assert problem.units == {"q": "W/m^3", "T": "degC", "x": "m"}
    assert problem.about == {"k": "Steel"} and not problem.warnings
    (library / "base.toml").write_text('include = "metals.toml"')
    assert lrpinn.Problem.from_dict(problem.to_dict()) == problem
    with pytest.raises(LrpinnError, match="includes itself"):
        lrpinn.load_problem(file)


@pytest.mark.parametrize(
    ("name", "more", "message"),
    [
        ("plane_stres", {}, "Did you mean 'plane_stress'"),
        ("plane_stress", {"constants": {"E": 1}}, "Add nu"),
        ("plane_stress", {"outputs": {"von_mises": {"maximum": "von_mises"}}}, "already a const"),
    ],
)
def test_a_bad_include_is_refused(name, more, message):
    with pytest.raises(LrpinnError, match=message):
        solid(name, **more)
