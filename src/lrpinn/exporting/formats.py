"""Writes a family in the format that the file's name asks for."""

import warnings
from pathlib import Path

import numpy as np

from lrpinn.exporting import onnx_file, stablehlo
from lrpinn.exporting.family_graph import fields_graph
from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.family.model import Model
from lrpinn.geometry.box import scattered_points
from lrpinn.geometry.sampling import spread_randomly
from lrpinn.queries.surrogate import field_spreads, field_values, require_model
from lrpinn.runs import result_kinds
from lrpinn.runs.overwriting import check_result
from lrpinn.runtime.atomic import PathLike, whole_file

# Centred errors that rounding the inputs and outputs to float32 may cause.
_NOTICEABLE, _RUINOUS = 1e-3, 0.1


def export(model: Model, path: PathLike) -> None:
    """Writes the hypernetwork's answer as `(mu[m, parameters], points[n, coordinates]) ->
    [m, n, fields]`: float32, in the user's units, for any m and n.

    A name that ends in .onnx gives ONNX, with the inputs `mu` and `points`. Any other gives
    StableHLO for a CPU or CUDA, which opens with
    `jax.export.deserialize(bytearray(Path(path).read_bytes())).call`. JAX promises that only for
    releases up to six months newer, or three weeks older, than the one that wrote it.

    A file that is already there is replaced only if it is an exported family.
    """
    require_model(model, "export")
    check_result(path, result_kinds.EXPORT)
    if is_onnx(path):
        onnx_file.onnx_library()
    _check_float32(model)
    _check_series(model)
    if is_onnx(path):
        data = onnx_file.serialised(fields_graph(model), model.problem)
    else:
        data = stablehlo.serialised(model)
    with whole_file(path) as draft:
        draft.write_bytes(data)


def is_onnx(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".onnx"


def _check_series(model: Model) -> None:
    """Phase 1 may have met its tolerance only by tuning, which no file can do."""
    known = model.spot_check and model.spot_check.calibration
    if not model.reduced or not known:
        return
    worst = known.errors.max(where=np.isfinite(known.errors), initial=0)
    if worst > model.reduced.tol:
        warnings.warn(
            f"the file holds the series' answer, with no tuning. Its estimated error reaches "
            f"{worst:.1e}, where Phase 1 was asked for {model.reduced.tol:g}.",
            LrpinnWarning,
            stacklevel=3,
        )


def _check_float32(model: Model) -> None:
    """Measures what is lost when μ, the points and the fields are rounded to float32."""
    table = model.problem.domain.sample_mu(8)[-16:]
    points = scattered_points(model.problem.domain, table, 256, spread_randomly)
    values = field_values(model, table, points)
    with np.errstate(all="ignore"):
        rounded = _rounded(field_values(model, _rounded(table), _rounded(points)))
        lost = np.sqrt(np.mean((rounded - values) ** 2, axis=1))
        spread = field_spreads(model, table)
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
