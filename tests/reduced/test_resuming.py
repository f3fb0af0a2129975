"""A reduced network's Phase 1 goes on from the snapshots that a killed run saved."""

import shutil

import numpy as np
import pytest

import lrpinn
from lrpinn.queries.truth import true_errors
from lrpinn.reduced.building import Builder
from lrpinn.runs import bundles, saving, work

TOL = 1e-4
BUMP = "exp(-k * (x - a)**2)"
MOVING = lrpinn.Problem(
    fields=["u"],
    equations=[f"-u_xx = (2 * k - 4 * k**2 * (x - a)**2) * {BUMP}"],
    domain={"x": [0, 1]},
    parameters={"a": [0.3, 0.7], "k": [20, 200]},
    conditions={"x = 0": [f"u = {BUMP}"], "x = 1": [f"u = {BUMP}"]},
    outputs={"peak": {"maximum": "u"}, "level": {"mean": "u"}, "twice": "2 * level"},
    exact={"u": BUMP},
)


def train(path):
    """Also returns the μ of every snapshot that it made."""
    made, snapshot = [], Builder.snapshot
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Builder, "snapshot", lambda *one: made.append(one[1]) or snapshot(*one))
        return lrpinn.phase1(MOVING, recipe="reduced", tol=TOL, directory=path), made


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    path, keep = tmp_path_factory.mktemp("killed"), work.Directory.keep_stage

    def keep_two(store, arrays):
        keep(store, arrays)
        if len(bundles.numbered(path / "rounds-0")) == 2:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(saving, "SECONDS_BETWEEN_SAVES", 0)
        patch.setattr(work.Directory, "keep_stage", keep_two)
        train(path)
    return path


@pytest.fixture
def run(killed, tmp_path):
    return shutil.copytree(killed, tmp_path / "run")


def saved_mu(run):
    return [bundles.load_bundle(one)["mu"] for one in bundles.numbered(run / "rounds-0").values()]


def are_among(table, others):
    return (table[:, None] == np.array(others)).all(axis=2).any(axis=1)


def test_saved_snapshots_are_not_solved_again_and_the_answers_are_right(run):
    saved = saved_mu(run)
    model, made = train(run)
    assert are_among(np.concatenate(saved), model.reduced.table).all()
    assert not are_among(saved[1], made).any()
    assert not (run / "rounds-0").exists()
    solutions = lrpinn.phase2(model, {"a": [0.31, 0.5, 0.68], "k": [190, 25, 120]}, tol=TOL)
    assert set(solutions.checked_by) == {"family"} and set(solutions.status) == {"ok"}
    assert true_errors(solutions).max() < 2 * TOL
    np.testing.assert_allclose(solutions.outputs["peak"], 1, atol=2 * TOL)


def test_a_damaged_stage_is_made_again(run):
    saved = saved_mu(run)
    (run / "rounds-0" / f"{1:010d}" / "arrays.npz").write_bytes(b"")
    assert are_among(saved[1], train(run)[1]).any()


def test_snapshots_of_another_mesh_are_not_used(run):
    first = run / "rounds-0" / f"{0:010d}"
    saved, arrays = saved_mu(run), bundles.load_bundle(first)
    bundles.discard(first)
    bundles.save_bundle(first, arrays | {"mark": arrays["mark"][:, 1:]}, plain=True)
    assert are_among(saved[1], train(run)[1]).all()
