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


def readings_at(radii, a=0.42, Bi=2.5):
    angles = np.linspace(0, np.pi / 2, len(radii))
    values = 1 - np.log(radii / a) / (np.log(1 / a) + 1 / Bi)
    return {"x": radii * np.cos(angles), "y": radii * np.sin(angles), "T": values, "sigma": 1e-3}


def test_a_fit_finds_a_shape_whose_hole_could_swallow_some_sensors(annulus_model):
    result = lrpinn.fit(annulus_model, readings_at(np.linspace(0.45, 1, 8)))
    assert result.parameters == pytest.approx({"a": 0.42, "Bi": 2.5}, rel=2e-3)
    assert result.status == "ok" and not result.warnings


def test_a_fit_refuses_a_reading_that_is_in_every_hole(annulus_model):
    with pytest.raises(lrpinn.LrpinnError, match="row 1 .* x = 0.2, y = 0 is outside the region"):
        lrpinn.fit(annulus_model, readings_at(np.linspace(0.2, 1, 8)))


def test_a_fit_takes_measured_outputs_without_coordinates(annulus_model):
    flow, skin = np.pi / 2 * SLOPE[0], SLOPE[0] / BI[0]
    data = {"resistance": 1 / flow, "sigma_resistance": 1e-3, "skin": skin, "sigma_skin": 1e-3}
    result = lrpinn.fit(annulus_model, data)
    assert result.parameters == pytest.approx({"a": A[0], "Bi": BI[0]}, rel=1e-3)
    # Bi = 2 / (π resistance skin), so their relative errors add in squares.
    expected = BI[0] * 1e-3 * np.hypot(flow, 1 / skin)
    assert result.standard_errors["Bi"] == pytest.approx(expected, rel=0.1)


def test_the_uncertainty_of_an_output_needs_no_point(annulus_model):
    result = lrpinn.uncertainty(annulus_model, "pi / 2 * resistance", samples=512)
    # That is (log(1/a) + 1/Bi) on an even spread of a and of log(Bi).
    even = (np.arange(1000) + 0.5) / 1000
    parts = -np.log(0.3 + 0.3 * even), 4**-even
    assert result.mean == pytest.approx(sum(map(np.mean, parts)), rel=1e-3)
    share = parts[0].var() / sum(map(np.var, parts))
    assert result.sobol_total["a"] == pytest.approx(share, abs=0.02)
    assert 0 < result.quantity_error < 1e-2


@pytest.mark.parametrize(
    ("quantity", "at", "words"),
    [
        ("T", {"x": 0.5, "y": 0}, "at: x = 0.5, y = 0 is outside the region of a = 0.5"),
        ("T", None, "needs a point"),
        ("flow", {"x": 0.9, "y": 0}, "has no point"),
        ("T / flow", {"x": 0.9, "y": 0}, "mixes the output 'flow'"),
        ("flwo", None, "Did you mean the output 'flow'"),
    ],
)
def test_a_study_refuses_a_quantity_that_does_not_suit_its_place(
    annulus_model, quantity, at, words
):
    with pytest.raises(lrpinn.LrpinnError, match=words):
        lrpinn.uncertainty(annulus_model, quantity, at, samples=16)
