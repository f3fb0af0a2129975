"""The deep network learns from the snapshots of a reduced one that would not do."""

import numpy as np
import pytest

import lrpinn
from lrpinn.training import phase1, teaching
from lrpinn.training.reduction import greedy
from lrpinn.training.snapshots import solve_snapshot


class Taught(Exception):
    pass


def test_snapshots_pass_to_the_deep_network(annulus_problem, monkeypatch, capsys):
    solved = []

    def counted(problem, mu, tol):
        solved.append(mu)
        return solve_snapshot(problem, mu, tol)

    def stop(descent, goal):
        raise Taught(descent.snapshots)

    monkeypatch.setattr(greedy, "_MOST_SNAPSHOTS", 1)
    monkeypatch.setattr(greedy, "_FIRST_SECONDS", 0)
    monkeypatch.setattr(greedy.Builder, "distance", lambda *_: 1.0)
    monkeypatch.setattr(teaching, "snapshot_table", lambda p, _: p.domain.sample_mu(16)[:16])
    monkeypatch.setattr(teaching, "solve_snapshot", counted)
    monkeypatch.setattr(phase1, "_round", stop)
    with pytest.raises(Taught) as stopped:
        lrpinn.phase1(annulus_problem)
    (snapshots,) = stopped.value.args
    assert "share too little" in capsys.readouterr().err
    assert len(snapshots.mu) == 16 and len(solved) == 6

    (a, biot), radii = snapshots.mu.T[..., None], np.linalg.norm(snapshots.points, axis=2)
    exact = 1 - np.log(radii / a) / (np.log(1 / a) + 1 / biot)
    assert (np.abs(snapshots.values[..., 0] - exact) < 0.02 * snapshots.spread).all()
    # The weights are those of the true region, over which the mean of r² is known.
    np.testing.assert_allclose(
        np.mean(snapshots.weights * radii**2, axis=1), (1 + a[:, 0] ** 2) / 2, rtol=5e-3
    )
    own = solve_snapshot(annulus_problem, snapshots.mu[1])
    for name in ("mean", "spread", "wavenumbers", "outputs"):
        np.testing.assert_allclose(getattr(snapshots, name)[1], getattr(own, name), rtol=0.1)
