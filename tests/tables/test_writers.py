import csv
import os
import tracemalloc
from urllib.parse import unquote

import meshio
import numpy as np
import pytest

from lrpinn.expressions.errors import LrpinnError
from lrpinn.geometry.meshes import grid_mesh
from lrpinn.runtime.atomic import check_output, whole_file
from lrpinn.tables.reading import read_table
from lrpinn.tables.writers import write_csv, write_npz, write_vtk

pytestmark = pytest.mark.filterwarnings("error")

AWKWARD = ["-k * T_x", "=u", "where(x < 1, u, 0)", "sin(x)", 'a&"b" 5%', "θ/2", "2"]


def test_a_whole_file_appears_at_the_end_with_normal_permissions(tmp_path):
    path, usual = tmp_path / "new" / "out.png", tmp_path / "usual"
    usual.touch()
    with whole_file(path) as draft:
        assert (draft.parent, draft.suffix) == (path.parent, ".png")
        draft.write_text("done")
        assert not path.exists()
    assert list(path.parent.iterdir()) == [path]
    assert path.stat().st_mode == usual.stat().st_mode


@pytest.mark.parametrize("write", [write_csv, write_npz])
@pytest.mark.parametrize(
    ("failure", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), LrpinnError)],
)
def test_a_failed_write_leaves_the_old_file(tmp_path, write, failure, seen):
    def blocks():
        yield [np.ones(3)]
        raise failure

    path = tmp_path / "out"
    path.write_text("old")
    with pytest.raises(seen):
        write(path, ["u"], blocks())
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("out.txt", "must end in .csv or .npz"),
        ("folder.csv", "is a folder"),
        ("in.csv/out.csv", "is a file"),
        ("folder.csv/../in.csv", "also an input"),
        ("link.csv", "also an input"),
    ],
)
def test_a_hopeless_output_is_refused(tmp_path, name, message):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "in.csv").touch()
    (tmp_path / "link.csv").symlink_to("in.csv")
    with pytest.raises(LrpinnError, match=message):
        check_output(tmp_path / name, [".csv", ".npz"], [tmp_path / "in.csv"])


def test_checking_writes_nothing_and_notices_an_unwritable_folder(tmp_path, monkeypatch):
    check_output(tmp_path / "new" / "OUT.CSV", [".csv"])
    assert not list(tmp_path.iterdir())
    # Permission bits do not bind root, as whom containers often run.
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(LrpinnError, match="no permission"):
        check_output(tmp_path / "out.csv", [".csv"])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_csv_gives_back_every_digit_under_awkward_names(tmp_path, dtype):
    random = np.random.default_rng(0)
    shape = (len(AWKWARD), 200)
    values = (random.normal(size=shape) * 10 ** random.uniform(-20, 20, shape)).astype(dtype)
    write_csv(tmp_path / "out.csv", AWKWARD, [values[:, :50], values[:, :0], values[:, 50:]])
    table = read_table(tmp_path / "out.csv", AWKWARD)
    np.testing.assert_array_equal(np.array(list(table.values()), dtype), values)


def test_csv_text_stays_text_in_a_spreadsheet(tmp_path):
    text = np.array(["ok", "=1+1", " @a", "1/2", 'a,"b"\nc'])
    write_csv(tmp_path / "out.csv", ["-k * T_x", "note", "flag"], [[-1.5, text, True]])
    with open(tmp_path / "out.csv", newline="") as file:
        numbers, notes, flags = zip(*csv.reader(file), strict=True)
    assert numbers[:2] == ("'-k * T_x", "-1.5")
    assert notes[1:] == ("ok", "'=1+1", "' @a", "'1/2", 'a,"b"\nc')
    assert flags[1] == "1"


@pytest.mark.parametrize("write", [write_csv, write_npz])
def test_a_repeated_name_is_refused(tmp_path, write):
    with pytest.raises(LrpinnError, match="two columns"):
        write(tmp_path / "out", ["u", "u"], [])


def test_npz_joins_blocks_of_different_types(tmp_path):
    blocks = [[np.arange(2), np.array(["ok"])], [np.array([0.5]), np.array(["diverged"])]]
    write_npz(tmp_path / "out.npz", ["u / 2", "file"], blocks)
    with np.load(tmp_path / "out.npz") as archive:
        assert archive["u / 2"].tolist() == [0, 1, 0.5]
        assert archive["file"].tolist() == ["ok", "ok", "diverged"]


@pytest.mark.parametrize("write", [write_csv, write_npz])
def test_memory_does_not_grow_with_the_output(tmp_path, write):
    tracemalloc.start()
    try:
        write(tmp_path / "out", ["u"], ([np.full(2000, i / 3)] for i in range(200)))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < (tmp_path / "out").stat().st_size / 4


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
@pytest.mark.parametrize(
    ("shape", "kind", "count"),
    [((4,), "line", 3), ((3, 4), "quad", 6), ((2, 3, 4), "hexahedron", 6)],
)
def test_vtk_joins_a_grid_into_cells(tmp_path, capsys, suffix, shape, kind, count):
    points = np.indices(shape).reshape(len(shape), -1).T
    data = {name: points.sum(axis=1) / (i + 1) for i, name in enumerate(AWKWARD)}
    write_vtk(tmp_path / f"out{suffix}", points, data, grid_mesh(list(map(np.arange, shape))).cells)
    assert capsys.readouterr() == ("", "")

    mesh = meshio.read(tmp_path / f"out{suffix}")
    np.testing.assert_array_equal(mesh.points[:, : len(shape)], points)
    # VTK's legacy reader undoes the escapes and meshio's does not.
    decode = unquote if suffix == ".vtk" else str
    np.testing.assert_equal({decode(name): v for name, v in mesh.point_data.items()}, data)
    corners = mesh.points[mesh.cells_dict[kind]]
    assert len(corners) == count
    assert np.all(np.abs(np.diff(corners[:, :4], axis=1)).sum(axis=2) == 1)
    if kind == "hexahedron":
        np.testing.assert_allclose(np.linalg.det(corners[:, [1, 3, 4]] - corners[:, :1]), 1)


def test_vtk_keeps_scattered_points_as_vertices(tmp_path):
    write_vtk(tmp_path / "out.vtu", np.eye(2), {"u": np.array([1, np.nan], np.float32)})
    assert meshio.read(tmp_path / "out.vtu").cells_dict["vertex"].tolist() == [[0], [1]]
    with pytest.raises(LrpinnError, match="one to three coordinates"):
        write_vtk(tmp_path / "out.vtu", np.eye(4), {})
