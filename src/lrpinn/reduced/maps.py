"""The map of a family's regions, found from the problem alone, and checked."""

import dataclasses
import itertools

import numpy as np
import scipy

from lrpinn.expressions.calculus import is_linear_in, partial
from lrpinn.expressions.expression import (
    Expression,
    Number,
    Symbol,
    apply,
    is_comparison,
    substitute,
    symbols_in,
    walk,
)
from lrpinn.geometry.bending import NoMap
from lrpinn.geometry.domain import Domain
from lrpinn.geometry.mapping import RegionMap, Stretch
from lrpinn.geometry.mesh import Mesh
from lrpinn.geometry.region import Region
from lrpinn.geometry.roots import preimages
from lrpinn.geometry.rules import joined, taken
from lrpinn.geometry.sampling import family_points
from lrpinn.geometry.survey import Survey
from lrpinn.geometry.warping import fitted_warp
from lrpinn.problem.problem import Problem
from lrpinn.solver.breaks import switches, with_pins
from lrpinn.solver.weak_form import weak_form

# A table with more rows than this has no kink that is worth following.
_MOST_ROWS = 48
_CHECKED, _MEASURED = 200, 6
# A finer map is welcome, but the solver's check will say whether it was needed.
_LEAST_MISS = 3e-4


class EdgesMeet(NoMap):
    """`place` is a parameter and a share of its range, if that alone says where they do."""

    def __init__(self, cause: str, place: tuple[int, float] | None):
        super().__init__(cause)
        self.place = place


def sliced(problem: Problem) -> Domain:
    """The domain with a mark at each output's slice and each source, so that the map keeps it."""
    domain, marks = problem.domain, []
    for output in problem.outputs:
        fixed = [(axis, place) for axis, place in output.at if axis != domain.time]
        if len(fixed) < len(domain.space):
            marks += [apply("lt", Symbol(domain.coordinates[axis]), place) for axis, place in fixed]
    for source in weak_form(problem).concentrated:
        names = [domain.coordinates[domain.space[n]] for n in source.planes]
        marks += [
            apply("lt", Symbol(n), at) for n, at in zip(names, source.planes.values(), strict=True)
        ]
    return dataclasses.replace(domain, marks=(*domain.marks, *marks))


def region_map(problem: Problem, survey: Survey, tol: float) -> RegionMap:
    """Raises `NoMap`. `tol` is how far a curve may be missed, as a share of its radius."""
    region, domain = survey.region, survey.region.domain
    stretches = [_stretch(problem, survey, axis) for axis in range(len(domain.coordinates))]
    found = RegionMap(region.mu, stretches, None)
    table = domain.mu_at(family_points(_CHECKED, len(domain.parameters), 2))
    for name, stretch in zip(domain.coordinates, stretches, strict=True):
        for gap in (above - below for below, above in itertools.pairwise(stretch.positions)):
            if len(crossed := table[~(domain.at([gap], table)[:, 0] > 0)]):
                raise EdgesMeet(
                    f"two edges or switches across {name} pass each other by "
                    f"{domain.spell(crossed[0])}",
                    _meeting(region, gap, crossed[0], table),
                )
    moving = symbols_in(
        *region.levels, *(one for axis in domain.space for one in stretches[axis].positions)
    )
    columns = [n for n, p in enumerate(domain.parameters) if p.name in moving]
    # The stretches put each pin in its place, and the warp must leave it there.
    pins = [region.of_mu(piece.point) for piece in domain.pieces if piece.point]
    found = found._replace(warp=fitted_warp(survey, found, pins, columns, tol))
    if columns and domain.space:
        _check(survey, found, table, max(tol, _LEAST_MISS))
    return found


def _meeting(
    region: Region, gap: Expression, crossed: np.ndarray, table: np.ndarray
) -> tuple[int, float] | None:
    """The parameter, and the share of its range, at which a gap closes whatever the others are."""
    domain, width = region.domain, region.of_mu([gap])[0]
    for column, ends in enumerate(domain.unit_of(np.stack([region.mu, crossed])).T):

        def gaps(share: float, rows: np.ndarray, column: int = column) -> np.ndarray:
            moved = np.where(np.arange(rows.shape[1]) == column, domain.mu_along([share]), rows)
            return domain.at([gap], moved)[:, 0]

        if gaps(ends[1], region.mu[None])[0] <= 0:
            share = scipy.optimize.brentq(lambda one: gaps(one, region.mu[None])[0], *ends)
            if np.abs(gaps(share, table)).max() < 1e-6 * width:
                return column, share
    return None


def _stretch(problem: Problem, survey: Survey, axis: int) -> Stretch:
    region, domain = survey.region, survey.region.domain
    variable, (first, last) = Symbol(domain.coordinates[axis]), domain.bounds[axis]
    low, high = region.of_mu([first, last])
    levels = [
        (argument - float(value), True)
        for own, argument, values in switches(problem, with_pins(problem), True)
        if own == axis and len(values) <= (10_000 if axis == domain.time else _MOST_ROWS)
        for value in values
    ]
    cuts = np.zeros(0)
    if axis != domain.time:
        cuts, others = (
            survey.cuts[domain.space.index(axis)],
            set(domain.coordinates) - {variable.name},
        )
        # The region's own tests are among the switches, but matter only where they are real.
        planes = [level for level in region.levels if not symbols_in(level) & others]
        levels = [(level, False) for level in planes] + [
            one for one in levels if not _is_test(one[0], domain)
        ]
    found: dict[float, Expression] = {low: first, high: last}
    for level, always in levels:
        for place in preimages(
            level, variable, (low, high), np.zeros(1), region.parameters, domain.functions
        ):
            near = 1e-8 * (high - low)
            if (always or np.abs(cuts - place).min() < near) and min(
                abs(one - place) for one in found
            ) > near:
                start = first + (last - first) * float((place - low) / (high - low))
                found[float(place)] = _root(level, variable, start)
    places = sorted(found)
    if not symbols_in(*found.values()):
        places = [low, high]
    return Stretch(np.array(places), tuple(found[one] for one in places), axis != domain.time)


def _is_test(level: Expression, domain: Domain) -> bool:
    tests = (*domain.materials, *domain.marks)
    return any(
        level is node.children[0] - node.children[1] for node in walk(*tests) if is_comparison(node)
    )


def _root(level: Expression, variable: Symbol, start: Expression) -> Expression:
    """As an expression of μ, by Newton's method."""
    step = level / partial(level, variable)
    if is_linear_in(level, variable):
        return -substitute(step, {variable: Number(0)})
    for _ in range(8):
        start = start - substitute(step, {variable: start})
    return start


def _check(survey: Survey, found: RegionMap, table: np.ndarray, tol: float) -> None:
    """That it does not fold, that it meets the true surfaces, and that it leaves nothing out."""
    region, domain, rule = survey.region, survey.region.domain, survey.coarse
    random = np.random.default_rng(0)
    inside = random.permutation(len(rule.volume.points))[:600]
    edge = joined(rule[1:])
    edge = taken(edge, random.permutation(len(edge.points))[:300])
    # A little way to either side of a surface, the labels must be those of the reference.
    curved = (edge.curves >= 0)[:, None] | (found.warp is not None)
    aside = np.where(curved, max(10 * tol, 1e-6), 1e-7) * region.width.min() / 3 * edge.normals
    points = np.concatenate([rule.volume.points[inside], edge.points + aside, edge.points - aside])
    points = points[((points > region.low) & (points < region.high)).all(axis=1)]

    def mapped(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        whole = list(points.T)
        if domain.time is not None:
            whole.insert(
                domain.time, np.full(len(points), found.stretches[domain.time].reference[0])
            )
        moved = found.forward(found.placement(domain, rows), whole)
        return np.stack([moved[axis] + np.zeros((len(rows), 1)) for axis in domain.space], axis=-1)

    def determinants(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        steps = np.diag(1e-7 * region.width)
        slopes = [
            (mapped(rows, points + one) - mapped(rows, points - one)) / (2 * one.sum())
            for one in steps
        ]
        return np.linalg.det(np.stack(slopes, axis=-1))

    wrong = Region(domain, table[:, None]).label(mapped(table, points)) != region.label(points)
    if (bad := wrong.mean(axis=1) > 0.01).any():
        raise NoMap(
            f"the region at {domain.spell(table[bad][0])} has other parts or edges than in "
            "the middle"
        )
    sizes = determinants(table, rule.volume.points[inside])
    if (bad := ~(sizes > 0).all(axis=1)).any():
        raise NoMap(f"a map of the region would fold near {domain.spell(table[bad][0])}")
    planes = [found.stretches[axis].reference for axis in domain.space]
    volume = survey.quadrature(Mesh.of(survey.coarse_grid), 2, planes).volume
    for mu in table[:_MEASURED]:
        ours = determinants(mu[None], volume.points)[0] @ volume.weights
        if not abs(ours / Survey(Region(domain, mu)).volume - 1) < 0.01:
            raise NoMap(f"the region at {domain.spell(mu)} has other parts than in the middle")
