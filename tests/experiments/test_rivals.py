"""POD must not lose to the networks through a bug of ours."""

import numpy as np
import pytest

from experiments.accuracy import cases
from experiments.bench import scoring
from experiments.bench.rivals import pod
from experiments.bench.rivals.grids import GRIDS


@pytest.mark.parametrize("name", GRIDS)
def test_a_mapped_grid_carries_a_smooth_field_to_any_point(name):
    problem, grid, check = cases.load(name), GRIDS[name], scoring.checks(name)[2]
    mu = np.array([check.mu[parameter] for parameter in problem.parameter_names])
    points = np.column_stack([check.points[axis] for axis in problem.coordinates])
    width, height = np.ptp(points, axis=0)

    def field(x, y):
        return np.sin(3 * x / width) * np.exp(y / height)

    found = grid.interpolate(field(*grid.to_region(*grid.nodes(), *mu)), points, mu)
    np.testing.assert_allclose(found, field(*points.T), atol=1e-4)


def test_pod_finds_the_rank_and_interpolates_between_snapshots():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 50)

    def family(unit):
        return np.sin(2 * unit[:, :1] + x) * np.exp(unit[:, 1:])

    seen, unseen = rng.random((64, 2)), rng.uniform(0.2, 0.8, (20, 2))
    fitted = pod.fit(seen, family(seen))
    assert len(fitted.modes) == 2
    np.testing.assert_allclose(fitted(unseen), family(unseen), atol=1e-4)
