"""The residuals of a network on collocation points, and the weights that make them comparable."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.expression import Orders, Symbol, derivatives_in, substitute, walk
from lrpinn.expressions.integrals import is_integral
from lrpinn.network.activations import sine_and_cosine
from lrpinn.network.jets import Jet, closure
from lrpinn.network.products import MANY_POINTS
from lrpinn.physics.collocation import Collocation
from lrpinn.physics.derivatives import (
    Differentiator,
    Mu,
    Network,
    Points,
    by_blended_jets,
    by_jets,
    evaluate,
    from_unit,
)
from lrpinn.physics.formulation import Formulation, RawTerm
from lrpinn.physics.sensitivity import squared_sensitivity
from lrpinn.problem.structure import order_along, pure_derivative, starting_faces

# One array for each of `Formulation.labels`.
ByTerm = tuple[Float[Array, " _"], ...]
# A raw output that varies less than this counts as varying this much.
_LEAST_SIZE = 0.03
# An equation's weight beside a condition's. In time its residual piles up; in a steady problem
# it is the conditions' that reaches furthest.
_MARCHING_WEIGHT, _STEADY_WEIGHT = 3.0, 0.7
# One half would undo the crowding of points exactly. Less leaves the hard places some emphasis.
_VOLUME_POWER = 0.4
_CORNER_RADIUS = 0.1
_MOMENTS = 28


class Sample(NamedTuple):
    """Points in the user's units, and the jet of the raw outputs at them."""

    points: Points
    raw: Jet


class Samples(NamedTuple):
    interior: Sample
    # The points of all conditions in a row, so that they share one pass through the network.
    boundary: Sample | None
    seams: tuple[Float[Array, " _"], ...]


def sample(
    formulation: Formulation,
    network: Network,
    mu: Mu,
    points: Collocation,
    differentiator: Differentiator = by_jets,
) -> Samples:
    """Runs the network wherever the loss needs it."""

    def at(
        unit: Points, orders: tuple[Orders, ...], way: Differentiator = differentiator
    ) -> Sample:
        physical = from_unit(formulation, mu, unit)
        return Sample(physical, way(formulation, network, mu, physical, orders))

    def needed(terms: tuple[RawTerm, ...]) -> tuple[Orders, ...]:
        return formulation.orders_for(term.residual for term in terms)

    boundary = None
    if formulation.conditions:
        boundary = at(jnp.concatenate(points.conditions, axis=1), needed(formulation.conditions))
    seams = []
    problem = formulation.problem
    for axis, lower in zip(formulation.seams, points.seams, strict=True):
        # The value alone leaves a second-order equation ill-posed: slopes must join too.
        highest = max(order_along(problem, axis) - 1, 0)
        orders = closure([pure_derivative(problem, "", axis, highest).orders])
        both = at(jnp.concatenate([lower, lower.at[axis].set(1)], axis=1), orders).raw
        gaps = [jnp.subtract(*jnp.split(part, 2, axis=1)).ravel() for part in both.values()]
        seams.append(jnp.concatenate(gaps) * np.sqrt(len(gaps)))
    blended = differentiator is by_jets and points.interior.shape[1] >= MANY_POINTS
    way = by_blended_jets if blended else differentiator
    return Samples(at(points.interior, needed(formulation.equations), way), boundary, tuple(seams))


def _by_term(
    formulation: Formulation, points: Collocation, samples: Samples
) -> Iterator[tuple[RawTerm, Sample]]:
    for term in formulation.equations:
        yield term, samples.interior
    ends = itertools.accumulate(block.shape[1] for block in points.conditions)
    spans = itertools.pairwise([0, *ends])
    for term, (start, end) in zip(formulation.conditions, spans, strict=True):
        yield term, jax.tree.map(lambda a, span=slice(start, end): a[:, span], samples.boundary)


def residuals(formulation: Formulation, mu: Mu, points: Collocation, samples: Samples) -> ByTerm:
    """Returns each term's residual at its points, unweighted."""
    terms = _by_term(formulation, points, samples)
    values = (evaluate(formulation, [term.residual], mu, *at)[0] for term, at in terms)
    return (*values, *samples.seams)


def weights(formulation: Formulation, mu: Mu, points: Collocation, samples: Samples) -> ByTerm:
    """Returns factors that free each residual of units. No gradient flows through them.

    A residual is divided by how much it would change if the fields changed by their own size.
    """
    samples = jax.lax.stop_gradient(samples)
    seams = tuple(jnp.ones_like(gap) for gap in samples.seams)
    terms = list(_by_term(formulation, points, samples))
    if not formulation.balanced:
        return (*(jnp.ones_like(at.points[0]) for _, at in terms), *seams)
    sizes = raw_sizes(samples.interior)
    factors = [1 / sensitivity(formulation, term, mu, at, sizes) for term, at in terms]
    emphasis = _MARCHING_WEIGHT if starting_faces(formulation.problem) else _STEADY_WEIGHT
    local = points.volume**_VOLUME_POWER * _corner_taper(formulation, points)
    for number in range(len(formulation.equations)):
        factors[number] *= emphasis * local
    return (*factors, *seams)


def inside_only(
    formulation: Formulation, network: Network, mu: Mu, points: Collocation
) -> Float[Array, "equations points"]:
    """The equations' residuals at the interior points, free of units."""
    placed, terms = from_unit(formulation, mu, points.interior), _pointwise(formulation)
    orders = formulation.orders_for(term.residual for term in terms)
    at = Sample(placed, by_jets(formulation, network, mu, placed, orders))
    sizes = jnp.ones(len(formulation.outputs))
    scales = jnp.array([sensitivity(formulation, term, mu, at, sizes) for term in terms])
    values = evaluate(formulation, [term.residual for term in terms], mu, *at)
    return values / scales.reshape(values.shape)


def _pointwise(formulation: Formulation) -> list[RawTerm]:
    """The equations that hold no integral, with the values that were fitted to any unknowns."""
    outputs = map(Symbol, (output.name for output in formulation.problem.outputs))
    fitted = dict(zip(outputs, formulation.fitted_outputs, strict=False))
    unknowns = {Symbol(one.name) for one in formulation.problem.unknowns}
    fitted = {name: value for name, value in fitted.items() if name in unknowns}
    return [
        term._replace(residual=substitute(term.residual, fitted))
        for term in formulation.equations
        if not any(map(is_integral, walk(term.residual)))
    ]


def _corner_taper(formulation: Formulation, points: Collocation) -> Array:
    """Fades the equations out towards corners where two faces with conditions meet.

    The data rarely agree with the equations there, so the residual cannot vanish; and the
    conditions hold the solution in place, so it need not.
    """
    faces = dict.fromkeys(term.face for term in formulation.problem.conditions if term.face)
    taper = jnp.ones_like(points.volume)
    for one, other in itertools.combinations(faces, 2):
        if one.axis != other.axis:
            square = sum((points.interior[face.axis] - face.upper) ** 2 for face in (one, other))
            taper = jnp.minimum(taper, square / (square + _CORNER_RADIUS**2))
    return taper


def smooth_moments(points: Collocation) -> Float[Array, "modes points"]:
    """Returns the matrix that takes an equation's weighted residual to its slowest cosine modes.

    A faint residual of one sign adds up to a large error, while a rough one cancels. Left to the
    mean square alone, a network will trade the second for the first.
    """
    axes, count = points.interior.shape
    orders = np.arange(max(2, int(_MOMENTS ** (1 / axes))), dtype=np.float32)
    angles = np.pi * orders[:, None] * points.interior.astype(jnp.float32)[:, None]
    modes, squares = jnp.ones((1, count), jnp.float32), np.zeros(1)
    for cosines in sine_and_cosine(angles)[1] * np.where(orders, 2**0.5, 1)[:, None]:
        modes = (modes[:, None] * cosines).reshape(-1, count)
        squares = np.add.outer(squares, orders**2).ravel()
    # More points integrate better, so the modes may count for more before their noise does.
    emphasis = 0.5 * np.sqrt(count / (1 + squares))
    return modes * emphasis[:, None] * points.volume ** (1 - _VOLUME_POWER) / count


def raw_sizes(inside: Sample) -> Float[Array, " fields"]:
    return jnp.hypot(inside.raw[min(inside.raw)].std(axis=1), _LEAST_SIZE)


def sensitivity(
    formulation: Formulation, term: RawTerm, mu: Mu, at: Sample, sizes: Float[Array, " fields"]
) -> Array:
    slopes = {d: partial(term.residual, d) for d in derivatives_in(term.residual)}
    rates = evaluate(formulation, formulation.squared_wavenumbers, mu, at.points)
    values = evaluate(formulation, list(slopes.values()), mu, *at)
    size_of = dict(zip(formulation.problem.fields, sizes, strict=True))
    total = squared_sensitivity(slopes, values, rates, size_of, jnp.mean)
    total = jnp.broadcast_to(total, at.points[0].shape)
    return jnp.sqrt(total + 1e-6 * jnp.exp(jnp.log(total + 1e-200).mean()))
