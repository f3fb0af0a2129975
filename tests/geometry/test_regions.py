"""Sizes, normals and corners of random regions, against closed forms and Shapely."""

import functools

import numpy as np
import pytest
import shapely
from scipy.special import ellipe

from lrpinn.expressions.expression import Number, Symbol, apply
from lrpinn.geometry.domain import Domain, Face, Piece
from lrpinn.geometry.quadrature import quadrature
from lrpinn.geometry.region import Region
from lrpinn.geometry.survey import Survey

x, y, z = map(Symbol, "xyz")
SEEDS = range(6)


def below(a, b):
    return apply("lt", a, b)


def both(*tests):
    return functools.reduce(functools.partial(apply, "and"), tests)


def either(*tests):
    return functools.reduce(functools.partial(apply, "or"), tests)


def ball(centre, radius):
    return below(
        sum((c - float(m)) ** 2 for c, m in zip((x, y, z), centre, strict=False)), radius**2
    )


def triangle(vertices):
    edges = zip(vertices, np.roll(vertices, -1, axis=0), strict=True)
    return both(*(below((b[1] - a[1]) * (x - a[0]), (b[0] - a[0]) * (y - a[1])) for a, b in edges))


def surveyed(region, size=2, high=1.0, **more):
    bounds = ((Number(0), Number(high)),) * size
    domain = Domain(tuple("xyz"[:size]), bounds, (), {}, region=region, **more)
    return Survey(Region(domain, np.zeros(0)))


def sizes(survey):
    return survey.rule.volume.weights.sum(), survey.rule.boundary.weights.sum()


def random_triangle(random):
    angles = random.uniform(0, 2 * np.pi) + np.array([0, 2.1, 4.2]) + random.uniform(-0.4, 0.4, 3)
    return random.uniform(0.4, 0.6, 2) + 0.3 * np.stack([np.cos(angles), np.sin(angles)], axis=1)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_turned_ellipse_has_its_area_length_and_normals(seed):
    random = np.random.default_rng(seed)
    a, b, angle = random.uniform(0.2, 0.35), random.uniform(0.03, 0.2), random.uniform(0, np.pi)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    u, v = (row[0] * (x - 0.5) + row[1] * (y - 0.45) for row in turn)
    survey = surveyed(below((u / a) ** 2 + (v / b) ** 2, 1))
    assert sizes(survey) == pytest.approx((np.pi * a * b, 4 * a * ellipe(1 - (b / a) ** 2)), 1e-5)
    points, _, normals, *_ = survey.rule.boundary
    right = (points - [0.5, 0.45]) @ turn.T / [a**2, b**2] @ turn
    np.testing.assert_allclose(normals, right / np.linalg.norm(right, axis=1)[:, None], atol=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_joined_and_cut_shapes_agree_with_shapely(seed):
    random = np.random.default_rng(seed)
    one, other, centre = (
        random_triangle(random),
        random_triangle(random),
        random.uniform(0.3, 0.7, 2),
    )
    survey = surveyed(both(either(triangle(one), triangle(other)), apply("not", ball(centre, 0.1))))
    right = (shapely.Polygon(one) | shapely.Polygon(other)) - shapely.Point(centre).buffer(
        0.1, 4096
    )
    assert sizes(survey) == pytest.approx((right.area, right.length), 1e-6)
    points = random.random((2000, 2))
    np.testing.assert_array_equal(
        survey.region.contains(points), shapely.contains_xy(right, points)
    )


@pytest.mark.parametrize(("size", "tolerance"), [(1, 1e-9), (2, 1e-7), (3, 1e-3)])
@pytest.mark.parametrize("seed", range(2))
def test_the_divergence_theorem_holds(size, tolerance, seed):
    random = np.random.default_rng(seed)
    holes = either(*(ball(random.uniform(0.1, 0.9, size), 0.25) for _ in range(2)))
    volume, boundary, *_ = surveyed(apply("not", holes), size).rule
    rates = random.uniform(1, 2, size)
    inside = volume.weights @ np.exp(volume.points @ rates) * rates
    across = boundary.weights * np.exp(boundary.points @ rates) @ boundary.normals
    np.testing.assert_allclose(across, inside, tolerance)


def test_a_sphere_has_its_volume_and_area():
    found = sizes(surveyed(ball([0.5, 0.47, 0.52], 0.3), 3))
    assert found == pytest.approx((4 / 3 * np.pi * 0.3**3, 4 * np.pi * 0.3**2), 1e-3)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e7])
def test_a_hole_far_smaller_than_a_cell_is_found_in_any_units(scale):
    survey = surveyed(apply("not", ball(np.array([0.31, 0.57]) * scale, 1e-3 * scale)), high=scale)
    boundary = quadrature(survey.region, [np.array([0, scale])] * 2, 4).boundary
    assert boundary.weights[boundary.curves == 0].sum() == pytest.approx(2e-3 * np.pi * scale, 1e-5)


def test_a_surface_that_is_written_twice_counts_once():
    disc = ball([0.5, 0.5], 0.3)
    again = below(apply("sqrt", (x - 0.5) ** 2 + (y - 0.5) ** 2), 0.3)
    rule = surveyed(Number(1), materials=(disc, again)).rule
    assert rule.interfaces.weights.sum() == pytest.approx(0.6 * np.pi)


def test_corners_have_the_exponents_of_laplaces_equation():
    lower = Piece("lower", face=Face(1, False), test=below(x, 0.2))
    survey = surveyed(either(below(x, 0.4), below(y, 0.3)), pieces=(lower,))
    singular = {tuple(c.point.round(9)): c.exponent for c in survey.corners if c.exponent < 0.9}
    assert singular == pytest.approx({(0.4, 0.3): 2 / 3, (0.2, 0.0): 1 / 2})


def test_a_piece_on_a_shape_takes_in_the_faces_that_are_flush_with_it():
    block = both(below(0, x), below(x, 0.5), below(y, 0.25))
    survey = surveyed(block)
    points, weights, normals, *_ = survey.rule.boundary
    on_shape = Piece("block", shape=block)
    assert weights @ survey.region.selects(on_shape, points, normals) == pytest.approx(1.0)
    rest = Piece("elsewhere", besides=(on_shape,))
    assert weights @ survey.region.selects(rest, points, normals) == pytest.approx(0.5)


def test_a_point_within_rounding_of_the_boundary_is_moved_inside():
    region = surveyed(apply("not", ball([0.5, 0.5], 0.25))).region
    points = np.array([[0.75, 0.5], [0.7499995, 0.5], [0.749, 0.5], [1.0, 1.0], [0.1, 0.1]])
    moved, inside = region.inward(points)
    assert list(inside) == [True, True, False, True, True]
    assert region.contains(moved[inside]).all()
    np.testing.assert_allclose(moved, points, atol=1e-5)


def test_parts_are_counted_and_thin_features_found():
    def slit(width):
        return below(width / 2, apply("abs", y - 0.2 - 0.5 * x))

    assert surveyed(slit(0.05)).parts == 2
    assert surveyed(slit(0.05)).too_thin is None
    assert surveyed(slit(0.001)).too_thin.kind == "gap"
