"""The commands predict, plot, fit, uq and export."""

import json
import tracemalloc
from pathlib import Path

import meshio
import numpy as np
import pytest

import lrpinn
from lrpinn.cli.main import main
from lrpinn.exporting import predictions
from lrpinn.plots import reports
from lrpinn.runtime import progress
from tests import running

HEAT_MU = ["--mu=alpha=0.1,0.2", "--mu=peak=20"]


@pytest.fixture(scope="module")
def runs(heat_model, spring_model, tmp_path_factory):
    found = {
        "heat": running.save_as_run(heat_model, tmp_path_factory.mktemp("heat")),
        "spring": running.save_as_run(spring_model, tmp_path_factory.mktemp("spring")),
        "sweep": tmp_path_factory.mktemp("sweep"),
    }
    lrpinn.phase2(
        spring_model, {"omega": [1, 1.5, 2], "span": [2, 2.5, 3]}, directory=found["sweep"]
    )
    return found


@pytest.fixture
def cli(runs, capsys, tmp_path, monkeypatch):
    """Runs a command on a named run in an empty directory. Returns its status and its errors."""
    monkeypatch.chdir(tmp_path)
    # However slow the machine, no line of progress comes among the errors.
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 1e6)

    def call(command, run, *words):
        return main([command, f"--run={runs[run]}", *words]), capsys.readouterr().err

    return call


def heat(x, t, alpha, peak):
    return 300 + peak * np.sin(np.pi * x) * np.exp(-alpha * np.pi**2 * t)


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True, deletechars="")


def read_json(path):
    return json.loads(Path(path).read_text(), parse_constant=pytest.fail)


def test_a_grid_spans_each_solutions_own_domain(cli):
    assert cli("predict", "sweep", "--grid=t=5", "--out=a.csv") == (0, "")
    table = read_csv("a.csv")
    assert table.dtype.names == ("omega", "span", "t", "y", "v")
    np.testing.assert_allclose(table["t"], np.outer([2, 2.5, 3], np.linspace(0, 1, 5)).ravel())
    np.testing.assert_allclose(table["y"], np.cos(table["omega"] * table["t"]), atol=0.02)


def test_several_quantities_keep_their_order_across_blocks(cli, monkeypatch):
    monkeypatch.setattr(predictions, "_ROWS_AT_ONCE", 7)
    words = ["--grid=t=4,x=5", "--quantity=T", "--quantity=max(T, 305)", "--steps=0"]
    assert cli("predict", "heat", *HEAT_MU, *words, "--out=a.npz")[0] == 0
    table = dict(np.load("a.npz"))
    np.testing.assert_array_equal(table.pop("max(T, 305)"), np.maximum(table["T"], 305))
    np.testing.assert_allclose(table.pop("T"), heat(**table), atol=0.5)
    np.testing.assert_allclose(table["x"], np.tile(np.repeat(np.linspace(0, 1, 5), 4), 2))


@pytest.mark.parametrize("run", ["spring", "sweep"])
def test_rows_with_their_own_parameters_keep_their_order(cli, run):
    Path("p.csv").write_text("t;span;omega\n2,9;3;2\n0,5;2;1\n1;3;2\n")
    assert cli("predict", run, "--points=p.csv", "--out=a.csv")[0] == 0
    np.testing.assert_allclose(read_csv("a.csv")["y"], np.cos([5.8, 0.5, 2]), atol=0.02)


def test_a_vtk_file_has_cells_and_an_array_for_each_solution(cli):
    assert cli("predict", "heat", *HEAT_MU, "--grid=x=4,t=3", "--steps=0", "--out=a.vtu")[0] == 0
    mesh = meshio.read("a.vtu")
    assert len(mesh.cells_dict["quad"]) == 6 and len(mesh.point_data) == 2
    exact = heat(*mesh.points.T[:2], 0.2, 20)
    np.testing.assert_allclose(mesh.point_data["T (alpha=0.2, peak=20)"], exact, atol=0.5)


def test_a_large_output_is_never_whole_in_memory(cli):
    words = ["--mu=omega=1", "--mu=span=2", "--steps=0", "--quantity=2 * t", "--out=a.npz"]
    cli("predict", "spring", "--grid=t=2", *words)
    tracemalloc.start()
    status, _ = cli("predict", "spring", "--grid=t=4e6", *words)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert status == 0 and peak < Path("a.npz").stat().st_size / 4


def test_inaccurate_solutions_are_written_with_status_3(cli):
    words = ["--mu=omega=9", "--mu=span=3", "--grid=t=3", "--steps=0", "--tol=1e-3"]
    status, errors = cli("predict", "spring", *words, "--out=a.csv")
    assert status == 3 and "inaccurate at omega = 9" in errors and len(read_csv("a.csv")) == 3


@pytest.mark.parametrize(("run", "out"), [("heat", "a.png"), ("sweep", "a.svg")])
def test_either_kind_of_run_is_drawn(cli, run, out):
    assert cli("plot", run, f"--out={out}") == (0, "")
    assert Path(out).stat().st_size > 20_000


def test_a_fit_writes_strict_json_and_a_picture(cli):
    rows = [f"{t},{np.cos(1.3 * t) + 0.01 * (-1) ** n}," for n, t in enumerate(np.arange(20) / 10)]
    Path("d.csv").write_text("\n".join(["t,y,v", *rows, "0.5,,"]))
    status, errors = cli("fit", "spring", "--data=d.csv", "--out=f.json")
    report = read_json("f.json")
    assert status == 0 and "warning: the data do not determine 'span'" in errors
    assert report["parameters"]["omega"] == pytest.approx(1.3, abs=0.01)
    assert report["standard_errors"]["span"] is report["residuals"]["y"][-1] is None
    assert Path("f.png").exists()


def test_a_fit_takes_each_rows_setting_from_a_column(cli):
    rows = [f"{p},0.5,{t},{heat(0.5, t, 0.11, p):.2f},0.1" for p in (12, 28) for t in (0.2, 0.9)]
    Path("d.csv").write_text("\n".join(["peak,x,t,T,sigma", *rows]))
    assert cli("fit", "heat", "--data=d.csv", "--out=f.json") == (0, "")
    report = read_json("f.json")
    assert report["parameters"] == {"alpha": pytest.approx(0.11, rel=2e-3), "peak": [12, 28]}
    assert report["known"] == ["peak"]
    reports.check_report("f.json", "fit", ["d.csv"])


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("normal:20:2", 20),
        ("uniform:12:16", 14),
        ("lognormal:18:0.1", 18 * np.exp(0.1**2 / 2)),
        ("loguniform:10:20", 10 / np.log(2)),
    ],
)
def test_distributions_mean_what_the_help_says(cli, text, mean):
    words = ["--quantity=peak", "--at=x=min(0.5, peak),t=1", "--known=alpha=0.1", "--samples=512"]
    assert cli("uq", "heat", *words, f"--distribution=peak={text}", "--out=u.json") == (0, "")
    report = read_json("u.json")
    assert report["mean"] == pytest.approx(mean, rel=1e-3) and Path("u.png").exists()
    assert sum(report["histogram"]["counts"]) == 1024


def test_export_writes_a_file(cli):
    assert cli("export", "sweep", "--out=family") == (0, "") and Path("family").stat().st_size


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("predict sweep --out=a.csv", "either --points"),
        ("predict sweep --grid=t=5 --out=a.txt", "must end in .csv"),
        ("predict sweep --grid=t=1e12 --out=a.csv", "limit of 1,000,000,000"),
        ("predict sweep --grid=t=9e8 --out=a.csv", "limit of 1,000,000,000"),
        ("predict sweep --grid=t=0.5 --out=a.csv", "number of points"),
        ("predict sweep --grid=T=5 --out=a.csv", "Did you mean 't'"),
        ("predict sweep --grid=t=5 --out=a.vtu", "different domains"),
        ("predict sweep --grid=t=5 --tol=1e-3 --out=a.csv", "are final"),
        ("predict sweep --grid=t=5 --quantity=y --quantity=z --out=a.csv", "unknown name 'z'"),
        ("predict sweep --grid=t=5 --quantity=t --out=a.csv", "a column already"),
        ("predict sweep --grid=t=5 --mu=omega=1.1 --mu=span=2 --out=a.csv", "no solution for"),
        ("predict sweep --points=t.csv --out=a.csv", "outside the domain [0, 2]"),
        ("predict sweep --points=t.csv --out=t.csv", "also an input"),
        ("predict spring --points=t.csv --out=a.csv", "needs parameter values"),
        ("predict spring --points=half.csv --out=a.csv", "none for 'span'"),
        ("predict spring --points=half.csv --mu=omega=1 --mu=span=2 --out=a.csv", "one way only"),
        ("predict heat --grid=x=5 --out=a.csv", "no count for 't'"),
        ("plot sweep --out=a.doc", "must end in .png"),
        ("plot sweep --mu=omega=1.2,span=2 --out=a.png", "the nearest is omega = 1, span = 2"),
        ("fit spring --data=t.csv --out=a.json", "no readings"),
        ("fit spring --data=t.csv --known=span --out=a.json", "cannot read 'span'"),
        ("uq spring --at=t=1 --out=a.json", "name the quantity"),
        ("uq spring --quantity=y --at=t=2.5 --out=a.json", "outside the domain"),
        ("uq spring --at=t=1 --distribution=span=beta:1:2 --out=a.json", "normal:mean:sd"),
        ("uq spring --at=t=1 --distribution=span=normal:2:0 --out=a.json", "must be positive"),
        ("export spring --out=.", "is a folder"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(cli, words, message):
    Path("t.csv").write_text("t\n1\n2.4\n")
    Path("half.csv").write_text("t,omega\n1,1\n")
    status, errors = cli(*words.split())
    assert status == 1 and message in errors and errors.startswith("error: ")
    assert sorted(path.name for path in Path().iterdir()) == ["half.csv", "t.csv"]
