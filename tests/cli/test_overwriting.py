"""No command destroys what is not its own kind of result."""

import os
from pathlib import Path

import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure

import lrpinn
from lrpinn import LrpinnError
from lrpinn.cli.main import main
from lrpinn.plots import canvas, reports
from lrpinn.runs import result_kinds
from lrpinn.runs.overwriting import check_result
from lrpinn.tables.writers import write_csv
from tests import running

PREDICT = "predict --run=run --mu=omega=1,2 --mu=span=2 --grid=t=3 --steps=0"


@pytest.fixture(autouse=True)
def folder(spring_model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    running.save_as_run(spring_model, tmp_path / "run")
    Path("spring.toml").write_text(running.SPRING)


@pytest.fixture
def refusal(capsys):
    """Runs a command that must fail and change nothing. Returns its message."""

    def call(words):
        before = running.contents(Path())
        assert main(words.split()) == 1 and running.contents(Path()) == before
        return capsys.readouterr().err

    return call


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("export --run=run --out=spring.toml", "spring.toml"),
        ("export --run=run --out=a.onnx", "a.onnx"),
        ("explore --run=run --out=a.html", "a.html"),
        ("check --pde=spring.toml --out=a.svg", "a.svg"),
        ("plot --run=run --out=a.pdf", "a.pdf"),
        ("fit --run=run --data=d.csv --out=a.json", "a.json"),
        ("fit --run=run --data=d.csv --out=a.json", "a.png"),
        ("uq --run=run --out=a.json", "a.json"),
        ("uq --run=run --out=a.json", "a.png"),
        ("optimize --run=run --minimize=span --out=a.json", "a.json"),
        ("optimize --run=run --minimize=span,omega --out=a.json", "a.csv"),
        *((f"{PREDICT} --out=a.{end}", f"a.{end}") for end in ("csv", "npz", "vtu", "vtk")),
    ],
)
def test_a_file_of_the_users_is_left_as_it_is(refusal, words, name):
    Path(name).write_text(running.SPRING)
    assert refusal(words).startswith(f"error: {name}: this file exists")


@pytest.mark.parametrize(
    "out",
    ["run/model/contents.json", "run/model/new", "run/summary.csv", "run/.lock", "into/new", "to"],
)
def test_no_part_of_a_run_is_written_over_or_added_to(refusal, spring_model, out):
    Path("into").symlink_to("run/model")
    Path("to").symlink_to("run/model/contents.json")
    assert "belongs to the run" in refusal(f"export --run=run --out={out}")
    with pytest.raises(LrpinnError, match="belongs to the run"):
        lrpinn.export(spring_model, out)


def test_a_run_does_not_start_where_another_would_delete_it(refusal):
    assert "belongs to the run" in refusal("phase2 --run=run --steps=0 --out=run/checkpoints")


@pytest.mark.parametrize(
    "words",
    [
        "export --run=run --out=a",
        "export --run=run --out=a.onnx",
        *(f"{PREDICT} --quantity=-max(y,v) --out=a.{end}" for end in ("csv", "npz", "vtu", "vtk")),
    ],
)
def test_a_command_replaces_an_empty_file_and_its_own_result(words):
    out = Path(words.rpartition("=")[2])
    out.touch()
    assert main(words.split()) == 0 and out.stat().st_size
    assert main(words.split()) == 0


def test_a_result_that_is_being_read_is_not_replaced_through_a_link(refusal):
    assert main([*PREDICT.split(), "--out=a.csv"]) == 0
    os.link("a.csv", "b.csv")
    assert "also an input" in refusal("predict --run=run --points=b.csv --out=a.csv")


@pytest.mark.parametrize(
    "text",
    [
        "t,y\n0.5,0.25\n",
        "omega,span\n1.0,2.0\n",
        "omega,span,t\n1.0,2.0,0.5\n",
        "omega,span,t,y\n1,2,0.5,0.25\n",
        "omega,span,t,y,sigma\n1.0,2.0,0.5,0.25,0.1\n",
    ],
)
def test_tables_of_readings_points_or_mu_are_not_taken_for_predictions(refusal, text):
    Path("a.csv").write_text(text)
    assert "this file exists" in refusal(f"{PREDICT} --out=a.csv")


def test_other_arrays_and_meshes_are_not_taken_for_predictions(refusal):
    np.savez("a.npz", y=np.ones(3))
    mesh = meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])], {"pressure": np.ones(3)})
    mesh.write("a.vtu")
    for name in ("a.npz", "a.vtu"):
        assert "this file exists" in refusal(f"{PREDICT} --out={name}")


def test_a_front_is_told_from_a_table_of_mu(annulus_problem):
    kind = result_kinds.front(annulus_problem)
    write_csv("a.csv", ["a", "Bi", "-flow", "-flow_error"], [np.ones((4, 2))])
    check_result("a.csv", kind)
    write_csv("a.csv", ["a", "Bi"], [np.ones((2, 2))])
    with pytest.raises(LrpinnError, match="this file exists"):
        check_result("a.csv", kind)


@pytest.mark.parametrize("name", ["a.png", "a.pdf", "a.svg"])
def test_a_picture_is_replaced_only_by_the_command_that_drew_it(name):
    canvas.save(Figure((1, 1)), name, "plot")
    check_result(name, result_kinds.picture("plot"))
    with pytest.raises(LrpinnError, match="a picture from 'check'"):
        check_result(name, result_kinds.picture("check"))
    Figure((1, 1)).savefig(name)
    with pytest.raises(LrpinnError, match="a picture from 'plot'"):
        check_result(name, result_kinds.picture("plot"))


def test_a_png_as_earlier_releases_wrote_it_is_replaced():
    Figure((1, 1)).savefig("a.png", dpi=120)
    assert result_kinds.picture("plot").recognises(Path("a.png"))


def test_a_report_is_replaced_only_by_the_command_that_wrote_it(refusal):
    assert (
        main(["uq", "--run=run", "--quantity=y", "--at=t=1", "--samples=16", "--out=a.json"]) == 0
    )
    reports.check_report("a.json", "uq", ["run"])
    assert "a report from 'fit'" in refusal("fit --run=run --data=d.csv --out=a.json")
