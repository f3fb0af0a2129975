"""Derivatives of a network's raw outputs by the user's coordinates, in two equal ways."""

import functools
from collections.abc import Callable, Sequence
from typing import Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Expression, Field, Orders, Symbol
from lrpinn.geometry.domain import normal_along
from lrpinn.network.jets import Blend, Jet, blended
from lrpinn.physics.formulation import Formulation

Mu = Float[Array, " parameters"]
Points = Float[Array, "axes points"]


class Network(Protocol):
    """Any differentiable function of the inputs that can carry a jet."""

    def __call__(self, jet: Jet, blend: Blend | None = None) -> Jet: ...


# Gives the raw outputs' jet, in the user's units, at points of the box.
Differentiator = Callable[[Formulation, Network, Mu, Points, tuple[Orders, ...]], Jet]


def evaluate(
    formulation: Formulation,
    expressions: Sequence[Expression],
    mu: Mu,
    points: Points | None = None,
    raw: Jet | None = None,
) -> Array:
    """Evaluates expressions of μ, the coordinates and the raw outputs, one to a row."""
    problem = formulation.problem
    values: dict[Expression, Array] = dict(
        zip(map(Symbol, problem.parameter_names), mu, strict=True)
    )
    shape = () if points is None else points.shape[1:]
    if points is not None:
        # On a region's boundary, the normal's components follow the coordinates.
        normals = (normal_along(problem.coordinates[axis]) for axis in problem.domain.space)
        values.update(zip([*map(Symbol, problem.coordinates), *normals], points, strict=False))
    for orders, part in (raw or {}).items():
        values.update((Field(name, orders), part[row]) for row, name in enumerate(problem.fields))
    rows = evaluate_all(expressions, values, problem.functions, jnp)
    if not rows:
        return jnp.zeros((0, *shape), mu.dtype)
    return jnp.stack([jnp.broadcast_to(jnp.asarray(row, mu.dtype), shape) for row in rows])


def box(formulation: Formulation, mu: Mu) -> tuple[Array, Array]:
    """Returns the lower and the upper bounds of the coordinates."""
    low, high = zip(*formulation.problem.bounds, strict=True)
    return evaluate(formulation, low, mu), evaluate(formulation, high, mu)


def from_unit(formulation: Formulation, mu: Mu, unit: Points) -> Points:
    low, high = box(formulation, mu)
    return low[:, None] * (1 - unit) + high[:, None] * unit


def units_of(formulation: Formulation, mu: Mu, orders: Orders) -> Array:
    """The factor that turns a derivative by the user's coordinates into one per half-width."""
    low, high = box(formulation, mu)
    factors = [((high[n] - low[n]) / 2) ** order for n, order in enumerate(orders) if order]
    return functools.reduce(jnp.multiply, factors, jnp.ones((), mu.dtype))


def input_jet(formulation: Formulation, mu: Mu, points: Points, orders: tuple[Orders, ...]) -> Jet:
    """The network's inputs in float32, with derivatives per half-width so that none overflows."""
    wanted = [formulation.derivative(one, o) for o in orders for one in formulation.inputs]
    rows = jnp.split(evaluate(formulation, wanted, mu, points), len(orders))
    return {
        o: (part * units_of(formulation, mu, o)).astype(jnp.float32)
        for o, part in zip(orders, rows, strict=True)
    }


def by_jets(
    formulation: Formulation, network: Network, mu: Mu, points: Points, orders: tuple[Orders, ...]
) -> Jet:
    """All derivatives share one forward pass over all points."""
    raw = network(input_jet(formulation, mu, points, orders))
    return {o: part.astype(mu.dtype) / units_of(formulation, mu, o) for o, part in raw.items()}


def by_blended_jets(
    formulation: Formulation, network: Network, mu: Mu, points: Points, orders: tuple[Orders, ...]
) -> Jet:
    """As `by_jets`, but good for the equations' residuals alone, and cheaper.

    An equation sees its highest derivatives only in one sum, such as u_t − ν u_xx. That sum goes
    through the network in place of them, and is then shared out so as to give the same residual.
    """
    blend = blend_at(formulation, mu, points)
    raw = network(blended(input_jet(formulation, mu, points, orders), blend), blend)
    raw |= {o: weight * raw[min(blend)] for o, weight in blend.items()}
    return {o: raw[o].astype(mu.dtype) / units_of(formulation, mu, o) for o in orders}


def blend_at(formulation: Formulation, mu: Mu, points: Points) -> Blend:
    """The factors of `Formulation.blendable`, per half-width, as a unit vector at each point."""
    slopes = formulation.blendable
    if not slopes:
        return {}
    units = jnp.stack([units_of(formulation, mu, orders) for orders in slopes])
    factors = evaluate(formulation, list(slopes.values()), mu, points) / units[:, None]
    square = jnp.sum(factors**2, axis=0)
    direction = factors / jnp.sqrt(jnp.where(square > 0, square, 1))
    return dict(zip(slopes, direction.astype(jnp.float32), strict=True))


def by_grad(
    formulation: Formulation, network: Network, mu: Mu, points: Points, orders: tuple[Orders, ...]
) -> Jet:
    """The paper's way: `jax.grad` of one output at one point, nested, under `vmap`."""
    zero = orders[0]

    def output(row: int, point: Array) -> Array:
        inputs = input_jet(formulation, mu, point[:, None], (zero,))
        return network(inputs)[zero][row, 0].astype(mu.dtype)

    def along(function: Callable[[Array], Array], axis: int) -> Callable[[Array], Array]:
        return lambda point: jax.grad(function)(point)[axis]

    @functools.cache
    def with_gradient(row: int, axes: tuple[int, ...]) -> tuple[Array, Array]:
        start: Callable[[Array], Array] = functools.partial(output, row)
        return jax.vmap(jax.value_and_grad(functools.reduce(along, axes, start)), 1)(points)

    def derivative(row: int, wanted: Orders) -> Array:
        """One backward pass serves all derivatives that differ only in their last axis."""
        axes = tuple(axis for axis, order in enumerate(wanted) for _ in range(order))
        value, gradient = with_gradient(row, axes[:-1])
        return gradient[:, axes[-1]] if axes else value

    rows = range(len(formulation.problem.fields))
    return {o: jnp.stack([derivative(row, o) for row in rows]) for o in orders}


DIFFERENTIATORS: dict[str, Differentiator] = {"jets": by_jets, "grad": by_grad}
