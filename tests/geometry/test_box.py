import numpy as np
import pytest

import lrpinn
from lrpinn.geometry import box

# Two rings, of lengths 1 and 2, watched for times 4 and 3.
TABLE = np.array([[1.0, 4.0], [2.0, 3.0]])


@pytest.fixture(scope="module")
def domain():
    return lrpinn.Problem(
        fields=["u"],
        equations=["u_t = u_xx"],
        domain={"x": [0, "L"], "t": [0, "span"]},
        parameters={"L": [1, 2], "span": [3, 4]},
        conditions={"t = 0": ["u = sin(2*pi*x/L)"]},
        periodic=["x"],
    ).domain


def test_the_unit_cube_maps_to_each_box_and_back(domain):
    unit = np.array([[1, 0], [0.25, 0.5]])
    points = box.from_unit(domain, TABLE, unit)
    assert points.tolist() == [[[1, 0], [0.25, 2]], [[2, 0], [0.5, 1.5]]]
    np.testing.assert_array_equal(box.to_unit(domain, TABLE, points), [unit, unit])


def test_inside_allows_for_rounding_and_periodic_axes(domain):
    points = np.array([[7.0, 1], [0.5, 3 + 1e-7], [0.5, 3.5], [0.5, -0.01]])
    expected = [[True, True, True, False], [True, True, False, False]]
    assert box.inside(domain, TABLE, points).tolist() == expected


def test_points_wrap_or_are_clipped_and_a_face_stays_where_it_is(domain):
    moved = box.moved_into_box(domain, TABLE, np.array([[1.25, 3.5], [1 + 1e-8, -9]]), reach=0.125)
    assert moved.tolist() == [[[0.25, 3.5], [1, -0.5]], [[1.25, 3.375], [1 + 1e-8, -0.375]]]


def test_overshoot_is_a_share_of_the_box_and_spares_periodic_axes(domain):
    past = box.overshoot(domain, TABLE, np.array([[9.0, -1.5], [-9.0, 3.75]]))
    assert past.tolist() == [[[0, 0.375], [0, 0]], [[0, 0.5], [0, 0.25]]]


def test_scattered_points_fill_each_box(domain):
    points = box.scattered_points(domain, TABLE, 64)
    assert box.inside(domain, TABLE, points).all()
    np.testing.assert_allclose(points.mean(axis=1), TABLE / 2)
    np.testing.assert_allclose(points.std(axis=1), TABLE / 12**0.5, rtol=1e-3)
