"""The commands on a shape, against the annulus's closed form."""

import json
from pathlib import Path

import meshio
import numpy as np
import pytest

import lrpinn
from lrpinn.cli import printing
from lrpinn.cli.main import main
from lrpinn.queries.design import front
from lrpinn.runs import phase2_run, result_kinds, saving
from tests import running

SWEEP = ["--mu=a=0.35,0.45,0.55", "--mu=Bi=2", "--tol=1e-4"]
ONE = ["--mu=a=0.45", "--mu=Bi=2"]


def temperature(x, y, a, Bi):
    return 1 - np.log(np.hypot(x, y) / a) / (np.log(1 / a) + 1 / Bi)


@pytest.fixture(scope="module")
def home(annulus_model, tmp_path_factory):
    home = tmp_path_factory.mktemp("annulus")
    running.save_as_run(annulus_model, home / "model")
    assert main(["phase2", f"--run={home / 'model'}", f"--out={home / 'sweep'}", *SWEEP]) == 0
    return home


@pytest.fixture
def cli(home, capsys, tmp_path, monkeypatch):
    """Runs a command in an empty directory. Returns its status, its output and its errors."""
    monkeypatch.chdir(tmp_path)
    return lambda command, run, *words: (
        main([command, f"--run={home / run}", *words]),
        *capsys.readouterr(),
    )


def test_the_summary_and_the_report_give_outputs_with_honest_errors(cli, home):
    status, out, _ = cli("phase2", "model", f"--out={home / 'sweep'}", *SWEEP)
    assert status == 0 and "Answered by: 3 splines" in out and " ± " in out
    table = np.genfromtxt(home / "sweep" / "summary.csv", delimiter=",", names=True)
    assert table.dtype.names[-10:-7] == ("message", "flow", "flow_error")
    flow = np.pi / 2 / (np.log(1 / table["a"]) + 0.5)
    for name, exact in (("flow", flow), ("resistance", 1 / flow), ("skin", flow / np.pi)):
        assert (np.abs(table[name] - exact) < 3 * table[f"{name}_error"]).all()
        assert (table[f"{name}_error"] < 1e-4 * exact).all()


def test_an_output_without_a_bound_is_not_printed_as_a_number(home):
    solutions = lrpinn.load_solutions(home / "sweep")
    solutions.answers.output_errors[1, 0] = np.inf
    rows = printing._table(solutions, None)
    assert "no bound" in rows[2] and f"{solutions.outputs['flow'][1]:.6f}"[:4] not in rows[2]
    (warning,) = printing._unbounded(solutions)
    assert "'flow' has no error bound at a = 0.45, Bi = 2" in warning


def test_a_sweep_that_was_cut_short_resumes_with_the_same_answers(cli, home, monkeypatch):
    monkeypatch.setattr(phase2_run, "CHUNK", 2)
    monkeypatch.setattr(saving, "SECONDS_BETWEEN_SAVES", 0)
    solve = phase2_run.phase2.solve

    def interrupted(model, table, request):
        if len(table) == 1:
            raise KeyboardInterrupt
        return solve(model, table, request)

    with monkeypatch.context() as patch:
        patch.setattr(phase2_run.phase2, "solve", interrupted)
        assert cli("phase2", "model", "--out=cut", *SWEEP)[0] == 130
    status, _, err = cli("phase2", "model", "--out=cut", *SWEEP)
    assert status == 0 and "resuming Phase 2 with 2 of 3" in err
    running.assert_same_solutions(*map(lrpinn.load_solutions, ("cut", home / "sweep")))


def test_two_devices_solve_like_one(home, monkeypatch):
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "2")
    words = ["phase2", f"--run={home / 'model'}", f"--out={home / 'two'}", *SWEEP]
    (outcome,) = running.outcomes(running.launch(words))
    assert running.statuses(outcome) == [0] and "solving on 2 " in outcome.stderr, outcome.stderr
    two, one = (lrpinn.load_solutions(home / name) for name in ("two", "sweep"))
    np.testing.assert_allclose(two.answers.outputs, one.answers.outputs, rtol=1e-9)


def test_a_grid_leaves_the_outside_out_of_a_table_and_masks_it_in_arrays(cli):
    status, out, err = cli("predict", "sweep", "--grid=x=9,y=9", "--out=a.csv")
    assert (status, err) == (0, "")
    assert cli("predict", "sweep", "--grid=x=9,y=9", "--out=a.npz")[::2] == (0, "")
    table, arrays = np.genfromtxt("a.csv", delimiter=",", names=True), dict(np.load("a.npz"))
    values, radii = arrays.pop("T"), np.hypot(arrays["x"], arrays["y"])
    inside = (radii >= arrays["a"]) & (radii <= 1)
    assert len(values) == 3 * 81 and f"in {inside.sum()} rows" in out
    np.testing.assert_array_equal(np.isnan(values), ~inside)
    np.testing.assert_array_equal(table["T"], values[inside])
    exact = temperature(*(table[name] for name in ("x", "y", "a", "Bi")))
    np.testing.assert_allclose(table["T"], exact, atol=2e-4)


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk"])
def test_vtk_holds_the_shape_itself(cli, name):
    assert cli("predict", "sweep", *ONE, "--grid=x=21,y=21", f"--out={name}")[::2] == (0, "")
    mesh = meshio.read(name)
    x, y, _ = mesh.points.T
    np.testing.assert_allclose(mesh.point_data["T"], temperature(x, y, 0.45, 2), atol=2e-4)
    area = sum(
        np.sum(x[c] * np.roll(y[c], -1, 1) - y[c] * np.roll(x[c], -1, 1)) / 2
        for c in mesh.cells_dict.values()
    )
    assert area == pytest.approx(np.pi / 4 * (1 - 0.45**2), rel=2e-3)


def test_a_point_outside_one_region_or_one_mesh_for_several_is_refused(cli):
    Path("p.csv").write_text("x,y\n0.8,0\n0.5,0\n")
    status, _, err = cli("predict", "sweep", "--points=p.csv", "--out=a.csv")
    assert status == 1 and "x = 0.5, y = 0 (point 2) is outside the region of a = 0.55" in err
    status, _, err = cli("predict", "sweep", "--grid=x=9,y=9", "--out=a.vtu")
    assert status == 1 and "different domains or shapes" in err and not list(Path().glob("a.*"))


def test_fit_reads_fields_and_outputs_from_one_table(cli):
    rows = [f"{x},0,{temperature(x, 0, 0.4, 2)},0.001,," for x in (0.7, 0.9)]
    rows.append(f",,,,{np.pi / 2 / (np.log(2.5) + 0.5)},0.001")
    Path("d.csv").write_text("\n".join(["x,y,T,sigma_T,flow,sigma_flow", *rows]))
    assert cli("fit", "model", "--data=d.csv", "--out=f.json")[0] == 0
    report = json.loads(Path("f.json").read_text())
    assert report["parameters"] == pytest.approx({"a": 0.4, "Bi": 2}, rel=5e-3)
    assert list(report["residuals"]) == ["T", "flow"] and Path("f.png").exists()


def test_uq_takes_an_output_without_a_point(cli):
    cli("uq", "model", "--quantity=area", "--samples=64", "--out=u.json")
    assert json.loads(Path("u.json").read_text())["mean"] == pytest.approx(np.pi / 4 * 0.79, 1e-3)


def test_outputs_are_predicted_with_their_errors_and_need_no_points(cli):
    for _ in range(2):
        assert (
            cli("predict", "sweep", "--quantity=flow", "--quantity=1/flow", "--out=a.npz")[0] == 0
        )
    table = np.load("a.npz")
    flow = np.pi / 2 / (np.log(1 / table["a"]) + 0.5)
    for name, exact in (("flow", flow), ("1/flow", 1 / flow)):
        assert (np.abs(table[name] - exact) < 3 * table[f"{name}_error"]).all()
        assert (table[f"{name}_error"] < 1e-4 * exact).all()
    status, _, err = cli("predict", "sweep", "--quantity=T / skin", "--out=a.npz")
    assert status == 1 and "to say where 'T / skin' is wanted" in err


def test_an_output_may_be_part_of_a_quantity_at_points(cli):
    Path("p.csv").write_text("x,y\n0.6,0.8\n")
    words = ["--points=p.csv", "--quantity=T / skin", "--quantity=resistance", "--out=a.npz"]
    assert cli("predict", "sweep", *words)[0] == 0
    table = np.load("a.npz")
    np.testing.assert_allclose(table["T / skin"], 1, rtol=1e-3)
    np.testing.assert_allclose(
        table["resistance"], (0.5 - np.log(table["a"])) * 2 / np.pi, rtol=1e-3
    )


def test_optimize_reports_a_design_or_the_nearest_to_one(cli):
    words = ["--maximize=a", "--fixed=Bi=1", "--tol=1e-3", "--out=o.json"]
    status, out, _ = cli("optimize", "model", "--subject_to=0.5 < flow <= 0.85", *words)
    assert status == 0 and "Binding: flow <= 0.85\n" in out and Path("o.png").exists()
    report = json.loads(Path("o.json").read_text())
    assert report["parameters"]["a"] == pytest.approx(np.exp(1 - np.pi / 1.7), rel=0.01)
    status, out, err = cli("optimize", "model", "--subject_to=flow <= 0.5", *words)
    assert status == 3 and "Design: infeasible" in out and "misses 'flow <= 0.5'" in err


def test_optimize_writes_a_front_as_a_table(cli, monkeypatch, annulus_problem):
    monkeypatch.setattr(front, "POINTS", 3)
    words = ["--minimize=flow", "--maximize=a", "--fixed=Bi=1", "--out=o.json"]
    assert cli("optimize", "model", *words)[0] == 0
    assert result_kinds.front(annulus_problem).recognises(Path("o.csv"))
    table = np.genfromtxt("o.csv", delimiter=",", names=True)
    assert table["a"][[0, 2]] == pytest.approx([0.3, 0.6])
    np.testing.assert_allclose(table["flow"], np.pi / 2 / (1 - np.log(table["a"])), rtol=3e-3)
