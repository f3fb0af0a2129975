"""A trained family as a serialised `jax.export` function, which runs without lrpinn."""

import warnings

import jax
import jax.numpy as jnp

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.family.function import family_function
from lrpinn.family.model import Model
from lrpinn.problem.problem import Problem


def serialised(model: Model) -> bytes:
    function, problem = family_function(model, exported=True), model.problem

    def family(mu: jax.Array, points: jax.Array) -> jax.Array:
        # Scales such as L⁴/EI can leave float32's range although the field itself does not.
        return function(mu.astype(jnp.float64), points.astype(jnp.float64)).astype(jnp.float32)

    m, n = jax.export.symbolic_shape("m, n")
    with jax.enable_x64(True):
        try:
            exported = jax.export.export(jax.jit(family), platforms=("cpu", "cuda"))(
                jax.ShapeDtypeStruct((m, len(problem.parameters)), jnp.float32),
                jax.ShapeDtypeStruct((n, len(problem.coordinates)), jnp.float32),
            )
        except (NotImplementedError, ValueError) as error:  # Such as a callback to Python.
            raise LrpinnError(f"export: JAX cannot write {_blamed(problem, error)}") from None
        try:
            return bytes(exported.serialize(vjp_order=1))
        except (NotImplementedError, ValueError) as error:  # Such as a `while_loop`.
            message = "jax.grad will not work on the file: JAX cannot differentiate "
            warnings.warn(message + _blamed(problem, error), LrpinnWarning, stacklevel=3)
            return bytes(exported.serialize())


def _blamed(problem: Problem, error: Exception) -> str:
    if not problem.functions:
        raise error
    names = " or ".join(f"'{name}'" for name in problem.functions)
    cause = str(error).strip().partition("\n")[0].partition(". ")[0].rstrip(".")
    return f"your function {names} ({cause})."
