"""The residuals of a network on a region, whose points differ from μ to μ."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lrpinn.expressions.expression import ZERO, Expression
from lrpinn.geometry.domain import normal_along
from lrpinn.geometry.region import Region
from lrpinn.geometry.rules import Sides, taken
from lrpinn.geometry.scatter import with_times
from lrpinn.geometry.survey import Survey
from lrpinn.physics import residuals
from lrpinn.physics.derivatives import Differentiator, Mu, Network, evaluate
from lrpinn.physics.formulation import Formulation, RawTerm
from lrpinn.solver.weak_form import weak_form

# The coordinates, then the normal's components, then 1; or 0 where this μ has no such place.
Places = Float[Array, "rows points"]


class RegionPoints(NamedTuple):
    interior: Places
    conditions: tuple[Places, ...]
    # Just behind and just ahead of the interfaces, if the problem has materials.
    interfaces: tuple[Places, ...]


def region_points(formulation: Formulation, mu: np.ndarray, count: int) -> RegionPoints:
    """Draws `count` points for each term, evenly and in random order."""
    problem, domain = formulation.problem, formulation.problem.domain
    region = Region(domain, mu)
    rule = Survey(region).rule
    span = np.zeros(0) if domain.time is None else region.of_mu(domain.bounds[domain.time])

    def placed(
        points: np.ndarray, weights: np.ndarray, normals: np.ndarray, steps: np.ndarray = span
    ) -> np.ndarray:
        random, present = np.random.default_rng(0), len(points) > 0
        if not present:
            points, weights, normals = (
                rule.volume.points,
                rule.volume.weights,
                rule.volume.points * 0 + 1,
            )
        chosen = random.choice(len(points), count, p=weights / weights.sum())
        whole = with_times(domain, points[chosen], span, random)[0]
        if len(steps) == 1:
            whole[:, domain.time] = steps
        return np.column_stack([whole, normals[chosen], np.full(count, present)]).T

    def beside(sides: Sides, which: int) -> np.ndarray:
        return placed(
            region.sides(sides.points, sides.normals)[which], sides.weights, sides.normals
        )

    inside = rule.volume.points, rule.volume.weights, 0 * rule.volume.points
    conditions = []
    for term in problem.conditions:
        if term.label in formulation.built_in:
            continue
        if term.piece is None:
            conditions.append(placed(*inside, span[[int(bool(term.face and term.face.upper))]]))
        elif term.piece.point:
            point = region.inward(region.of_mu(term.piece.point)[None])[0]
            conditions.append(placed(point, np.ones(1), 0 * point))
        else:
            own = region.selects(term.piece, rule.boundary.points, rule.boundary.normals)
            conditions.append(beside(taken(rule.boundary, own), 0))
    interfaces = tuple(beside(rule.interfaces, side) for side in (0, 1) if domain.materials)
    return RegionPoints(placed(*inside), tuple(conditions), interfaces)  # type: ignore[arg-type]


def mean_squares(
    formulation: Formulation,
    network: Network,
    mu: Mu,
    points: RegionPoints,
    differentiator: Differentiator,
) -> Float[Array, " terms"]:
    """One for each equation and condition, and one for the fluxes' jumps at interfaces."""
    problem = formulation.problem

    def sampled(terms: tuple[RawTerm, ...], places: Places) -> residuals.Sample:
        orders = formulation.orders_for(term.residual for term in terms)
        raw = differentiator(formulation, network, mu, places[: len(problem.coordinates)], orders)
        return residuals.Sample(places[:-1], raw)

    def weighted(term: RawTerm, at: residuals.Sample) -> tuple[Array, Array]:
        value = evaluate(formulation, [term.residual], mu, *at)[0]
        if not formulation.balanced:
            return value, jnp.ones_like(value)
        sizes = residuals.raw_sizes(jax.lax.stop_gradient(inside))
        return value, residuals.sensitivity(formulation, term, mu, jax.lax.stop_gradient(at), sizes)

    inside = sampled(formulation.equations, points.interior)
    found = [jnp.mean(jnp.divide(*weighted(term, inside)) ** 2) for term in formulation.equations]
    for term, places in zip(formulation.conditions, points.conditions, strict=True):
        found.append(
            jnp.mean(places[-1] * jnp.divide(*weighted(term, sampled((term,), places))) ** 2)
        )
    if points.interfaces:
        normals = [normal_along(problem.coordinates[axis]) for axis in problem.domain.space]
        fluxes = (
            sum(map(Expression.__mul__, flux, normals), ZERO) for flux in weak_form(problem).fluxes
        )
        terms = tuple(
            RawTerm("", formulation.in_raw_outputs(f), None) for f in fluxes if f is not ZERO
        )
        sides, total = [sampled(terms, places) for places in points.interfaces], jnp.zeros(())
        for term in terms:
            (one, size), (other, other_size) = (weighted(term, side) for side in sides)
            total += jnp.mean(
                points.interfaces[0][-1] * ((one - other) / jnp.maximum(size, other_size)) ** 2
            )
        found.append(total)
    return jnp.stack(found)
