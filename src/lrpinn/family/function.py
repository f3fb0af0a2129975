"""The hypernetwork's answer as a pure JAX function, whichever network the family has."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.model import Model
from lrpinn.family.reduced import joined, network_of
from lrpinn.geometry import box
from lrpinn.geometry.endless import to_stretched
from lrpinn.physics import derivatives
from lrpinn.reduced.function import series_function


def family_function(model: Model, exported: bool = False) -> Callable[[Array, Array], Array]:
    """Takes (μ, parameters) and (points, coordinates) to (μ, points, fields).

    One that is `exported` is made to be small, and to serve any number of points.
    """
    problem, formulation = model.problem, model.formulation
    parts = (model.parts or (model,)) if model.reduced else ()
    each = [series_function(network_of(part), exported) for part in parts]
    series = joined(model, each, jnp) if each else None

    def one(mu: Array, points: Array) -> Array:
        if problem.periodic:
            points = box.wrapped(problem.domain, *derivatives.box(formulation, mu), points, jnp)
        if series and problem.domain.endless:
            points = jnp.stack(to_stretched(problem.domain, mu, list(points.T), jnp), axis=1)
        if series:
            return series(mu, points)
        layers = model.family.member(model.params, mu).layers
        return model.family.values(layers, mu, points.T, formulation.outputs).T

    def function(mu: Array, points: Array) -> Array:
        mu, points = jnp.asarray(mu, float), jnp.asarray(points, float)
        for name, array, columns in (
            ("mu", mu, problem.parameter_names),
            ("points", points, problem.coordinates),
        ):
            if array.ndim != 2 or array.shape[1] != len(columns):
                raise LrpinnError(
                    f"{name} must have shape (n, {len(columns)}), with the columns "
                    f"({', '.join(columns)}), not {array.shape}."
                )
        return jax.vmap(one, (0, None))(mu, points)

    return function
