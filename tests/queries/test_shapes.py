"""Values on a shape, against the annulus's closed form."""

import numpy as np
import pytest

import lrpinn
from lrpinn.geometry import box
from lrpinn.queries.truth import true_errors

A, BI = np.array([0.35, 0.55]), np.array([1.5, 3.0])
SLOPE = 1 / (np.log(1 / A) + 1 / BI)


@pytest.fixture(scope="module")
def solved(annulus_model):
    return lrpinn.phase2(annulus_model, {"a": A, "Bi": BI}, tol=1e-4)


def test_a_point_in_the_hole_is_refused_with_its_place_and_its_mu(solved):
    words = r"x = 0.4, y = 0.1 \(point 2\) is outside the region of a = 0.55, Bi = 3"
    with pytest.raises(lrpinn.LrpinnError, match=words):
        lrpinn.evaluate(solved, {"x": [0.8, 0.4], "y": 0.1})
    with pytest.raises(lrpinn.LrpinnError, match='"raise" or "nan"'):
        lrpinn.evaluate(solved, {"x": 0.8, "y": 0.1}, outside="NaN")


def test_nan_marks_what_is_outside_the_region_or_the_box(solved):
    x = np.array([-0.8, 0.1, 0.4, 0.8, 1.5])
    exact = np.where(
        (x > A[:, None]) & (x < 1), 1 - SLOPE[:, None] * np.log(np.abs(x) / A[:, None]), np.nan
    )
    found = lrpinn.evaluate(solved, {"x": x, "y": 0}, outside="nan")
    np.testing.assert_allclose(found, exact, atol=1e-4)
    assert np.isnan(lrpinn.evaluate(solved, {"x": 0.1, "y": 0.1}, "a", outside="nan")).all()


def test_the_boundary_typed_with_six_digits_takes_the_values_of_the_inside(solved):
    angles = np.linspace(0, np.pi / 2, 31)
    x, y = (np.outer(A, part).round(6) for part in (np.cos(angles), np.sin(angles)))
    flux = lrpinn.evaluate(solved, {"x": x, "y": y}, "where(bore, 100, -1) * (x*T_x + y*T_y)")
    np.testing.assert_allclose(flux / SLOPE[:, None], 1, atol=0.01)


def test_true_errors_are_taken_over_the_region(solved):
    assert list(solved.status) == ["ok", "ok"]
    assert (true_errors(solved) < 2e-4).all()


def test_scattered_points_fill_each_region_evenly(annulus_problem):
    points = box.scattered_points(annulus_problem.domain, np.column_stack([A, BI]), 1024)
    squares = (points**2).sum(axis=-1)
    assert ((squares >= A[:, None] ** 2) & (squares <= 1)).all()
    np.testing.assert_allclose(squares.mean(axis=1), (1 + A**2) / 2, rtol=0.01)


def test_a_point_outside_finds_the_nearest_of_the_region(annulus_problem):
    points = np.array([[0.1, 0.1], [0.7, 0.2], [0.9, 0.9]])
    moved, distances = box.nearest_inside(annulus_problem.domain, np.array([[0.5, 1]]), points)
    radii = np.linalg.norm(points, axis=1)
    np.testing.assert_allclose(distances[0], [0.5 - radii[0], 0, radii[2] - 1], atol=1e-3)
    np.testing.assert_allclose(np.linalg.norm(moved[0], axis=1), [0.5, radii[1], 1], atol=1e-3)
