"""A trained family as a serialised `jax.export` function, which runs without lrpinn."""

import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.family.model import Model
from lrpinn.geometry.box import scattered_points
from lrpinn.geometry.sampling import spread_randomly
from lrpinn.queries.surrogate import field_values, require_model
from lrpinn.queries.values import as_function
from lrpinn.runtime.atomic import PathLike, check_output, whole_file

# Centred errors that rounding the inputs and outputs to float32 may cause.
_NOTICEABLE, _RUINOUS = 1e-3, 0.1


def export(model: Model, path: PathLike) -> None:
    """Writes the hypernetwork's answer as `(mu[m, parameters], points[n, coordinates]) ->
    [m, n, fields]`: float32, in the user's units, for any m and n, on a CPU or CUDA.

    Open it with `jax.export.deserialize(bytearray(Path(path).read_bytes())).call`. JAX promises
    that only for releases up to six months newer, or three weeks older, than the one that wrote it.
    """
    require_model(model, "export")
    check_output(path, [Path(path).suffix.lower()])
    _check_float32(model)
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
        data = exported.serialize(vjp_order=1)
    with whole_file(path) as draft:
        draft.write_bytes(data)


def _check_float32(model: Model) -> None:
    """Measures what is lost when μ, the points and the fields are rounded to float32."""
    table = model.problem.domain.sample_mu(8)[-16:]
    points = scattered_points(model.problem.domain, table, 256, spread_randomly)
    values = field_values(model, table, points)
    with np.errstate(all="ignore"):
        rounded = _rounded(field_values(model, _rounded(table), _rounded(points)))
        lost = np.sqrt(np.mean((rounded - values) ** 2, axis=1))
        spread = np.where(values.std(axis=1) > 0, values.std(axis=1), np.abs(values).max(axis=1))
        shares = np.nan_to_num(np.where(lost == 0, 0.0, lost / spread), nan=np.inf, posinf=np.inf)
    # A field that vanishes for one μ has no digits to lose there.
    share = np.sort(shares, axis=0)[-2:].min(axis=0)
    field = model.problem.fields[np.argmax(share)]
    advice = (
        "Float32 holds seven digits, and sizes from 1e-38 to 3e38: restate the problem in units, "
        "or from an origin, that suit it."
    )
    if share.max() > _RUINOUS:
        raise LrpinnError(f"export: '{field}' does not survive rounding to float32. {advice}")
    if share.max() > _NOTICEABLE:
        message = f"rounding to float32 adds an error of {share.max():.1e} to '{field}'. {advice}"
        warnings.warn(message, LrpinnWarning, stacklevel=3)


def _rounded(array: np.ndarray) -> np.ndarray:
    # XLA flushes the numbers below float32's smallest normal one to zero.
    normal = np.abs(array) >= np.finfo(np.float32).tiny
    return np.where(normal | np.isnan(array), array, 0.0).astype(np.float32).astype(float)
