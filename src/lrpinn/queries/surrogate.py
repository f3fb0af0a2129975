"""The hypernetwork's answer for thousands of μ at once, as fits and sampling need it."""

import functools

import jax
import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import Expression, Field, Symbol
from lrpinn.family.family import Family, Params
from lrpinn.family.fields import padded
from lrpinn.family.model import Model
from lrpinn.physics.survey import derivatives_in

# Blocks of (μ, points) have fixed sizes, so that new data compile nothing.
_ONE_POINT, _MANY_POINTS = (256, 1), (8, 64)
_SPREAD_POINTS = 256


def require_model(model: object, caller: str) -> None:
    if not isinstance(model, Model):
        raise LrpinnError(
            f"{caller} takes a Model, not {type(model).__name__}. Pass what phase1 or load_model "
            "returned, or solutions.model."
        )


@functools.partial(jax.jit, static_argnums=(0, 1))
def _block(
    family: Family, fields: tuple[Field, ...], params: Params, table: jax.Array, points: jax.Array
) -> jax.Array:
    expressions = tuple(map(family.formulation.in_raw_outputs, fields))

    def one(mu: jax.Array, points: jax.Array) -> jax.Array:
        return family.values(family.member(params, mu).layers, mu, points.T, expressions).T

    return jax.vmap(one)(table, points)


def _in_blocks(
    model: Model,
    table: np.ndarray,
    points: np.ndarray,
    fields: tuple[Field, ...],
    block: tuple[int, int],
) -> np.ndarray:
    result = np.empty((*points.shape[:2], len(fields)))
    with jax.enable_x64(True):
        params = jax.device_put(model.params)
        for row in range(0, len(table), block[0]):
            rows = slice(row, row + block[0])
            mu, own = padded(table[rows], block[0]), padded(points[rows], block[0])
            for start in range(0, points.shape[1], block[1]):
                part = own[:, np.minimum(start + np.arange(block[1]), points.shape[1] - 1)]
                values = np.asarray(_block(model.family, fields, params, mu, part))
                target = result[rows, start : start + block[1]]
                target[...] = values[: target.shape[0], : target.shape[1]]
    return result


def field_values(model: Model, table: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Maps unchecked points (μ, points, coordinates) to an array (μ, points, fields)."""
    problem = model.problem
    fields = tuple(Field(name, (0,) * len(problem.coordinates)) for name in problem.fields)
    return _in_blocks(model, table, points, fields, _MANY_POINTS)


def quantity_values(
    model: Model, table: np.ndarray, points: np.ndarray, quantity: Expression
) -> np.ndarray:
    """Returns a quantity for each μ at that μ's own point; `points` is (μ, coordinates)."""
    problem, fields = model.problem, tuple(derivatives_in(quantity))
    names = map(Symbol, problem.parameter_names + problem.coordinates)
    values: dict[Expression, np.ndarray] = dict(zip(names, [*table.T, *points.T], strict=True))
    if fields:
        columns = _in_blocks(model, table, points[:, None], fields, _ONE_POINT)[:, 0].T
        values.update(zip(fields, columns, strict=True))
    result = evaluate_expression(quantity, values, problem.functions, np)
    return np.broadcast_to(result, len(table)).astype(float)


def scattered_points(model: Model, table: np.ndarray) -> np.ndarray:
    """Returns the same random places in each μ's box, as (μ, points, coordinates)."""
    low, high = model.problem.box(table)
    unit = np.random.default_rng(0).random((_SPREAD_POINTS, low.shape[1]))
    return low[:, None] + (high - low)[:, None] * unit


def field_spreads(model: Model, table: np.ndarray) -> np.ndarray:
    """Returns, as (μ, fields), what turns a centred error into one in the field's own units."""
    values = field_values(model, table, scattered_points(model, table))
    spread = np.maximum(values.std(axis=1), 1e-12 * np.abs(values).max(axis=1))
    return np.where(spread > 0, spread, 1.0)
