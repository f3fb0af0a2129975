"""A trained family as a serialised `jax.export` function, which runs without lrpinn."""

import jax
import jax.numpy as jnp

from lrpinn.family.model import Model
from lrpinn.queries.values import as_function


def serialised(model: Model) -> bytes:
    function, problem = as_function(model), model.problem

    def family(mu: jax.Array, points: jax.Array) -> jax.Array:
        # Scales such as L⁴/EI can leave float32's range although the field itself does not.
        return function(mu.astype(jnp.float64), points.astype(jnp.float64)).astype(jnp.float32)

    m, n = jax.export.symbolic_shape("m, n")
    with jax.enable_x64(True):
        exported = jax.export.export(jax.jit(family), platforms=("cpu", "cuda"))(
            jax.ShapeDtypeStruct((m, len(problem.parameters)), jnp.float32),
            jax.ShapeDtypeStruct((n, len(problem.coordinates)), jnp.float32),
        )
        return bytes(exported.serialize(vjp_order=1))
