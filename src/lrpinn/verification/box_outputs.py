"""Outputs over whole boxes and whole faces, for many μ at once. They share one unit rule."""

import functools
from collections.abc import Callable

import numpy as np

from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import ONE, Expression, Field, Symbol, derivatives_in
from lrpinn.geometry import box
from lrpinn.geometry.domain import normal_along
from lrpinn.geometry.drawn.pieces import gauss
from lrpinn.geometry.region import Region
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.problem import Problem
from lrpinn.problem.terms import Output
from lrpinn.solver.breaks import breaks
from lrpinn.solver.data import in_outputs
from lrpinn.verification.rough_data import is_narrow

# Maps points (μ, points, coordinates) and fields or derivatives to (fields, μ, points).
Reader = Callable[[np.ndarray, tuple[Field, ...]], np.ndarray]

# By the number of coordinates that an output spans: the cells along each.
_CELLS, _ORDER, _ZOOMS = (32, 8, 3, 2), 5, 9
# On a face itself, a coefficient may be singular or take its value from outside.
_INSET = 1e-11


def is_whole(problem: Problem, output: Output) -> bool:
    """Whether an output is taken over all of a box of one material, or of a face or slice of it."""
    on_face = output.on is None or (output.on.face is not None and output.on.test is ONE)
    plain = box.fills_box(problem.domain) and not problem.domain.materials
    return plain and on_face and output.within is ONE and _is_smooth(problem, output.expression)


@functools.lru_cache(maxsize=256)
def _is_smooth(problem: Problem, expression: Expression) -> bool:
    """Whether a fixed rule resolves it, at the corners of the ranges and some μ between."""
    uses = tuple(use for use in in_outputs(problem) if use.expression is expression)
    for mu in problem.domain.sample_mu(8)[-24:]:
        region = Region(problem.domain, mu)
        if is_narrow(problem, region, uses, 0.5) or any(map(len, breaks(problem, region, uses))):
            return False
    return True


def whole_output(
    formulation: Formulation, output: Output, table: np.ndarray, read: Reader
) -> np.ndarray:
    problem, face = formulation.problem, output.on and output.on.face
    domain, fixed = problem.domain, dict(output.at)
    if face:
        fixed[face.axis] = domain.bounds[face.axis][face.upper]
    start = domain.at([fixed.get(n, ends[0]) for n, ends in enumerate(domain.bounds)], table)
    start = box.to_unit(domain, table, box.moved_into_box(domain, table, start[:, None]))
    free = [axis for axis in range(len(domain.bounds)) if axis not in fixed]

    def values_at(shares: np.ndarray) -> np.ndarray:
        unit = start.repeat(shares.shape[-2], axis=1)
        unit[..., free] = shares
        points = box.from_unit(domain, table, unit.clip(_INSET, 1 - _INSET))
        names = map(Symbol, problem.parameter_names + problem.coordinates)
        columns = [*table.T[..., None], *np.moveaxis(points, 2, 0)]
        known: dict[Expression, np.ndarray] = dict(zip(names, columns, strict=True))
        for axis in domain.space if face else ():
            outward = (1.0 if face.upper else -1.0) if face and axis == face.axis else 0.0
            known[normal_along(problem.coordinates[axis])] = np.array(outward)
        if fields := tuple(derivatives_in(output.expression)):
            known.update(zip(fields, read(points, fields), strict=True))
        found = evaluate_expression(output.expression, known, problem.functions, np)
        return np.broadcast_to(found, points.shape[:2])

    each = _CELLS[min(len(free), len(_CELLS)) - 1]
    cells = [round(each * (0.9 + formulation.frequencies[axis] / 11)) for axis in free]
    if output.kind in ("integral", "mean"):
        nodes, weights = gauss(_ORDER)
        lines = [((np.arange(count)[:, None] + nodes) / count).ravel() for count in cells]
        shares = [np.tile(weights, count) / count for count in cells]
        mean = values_at(_grid(lines)) @ _grid(shares).prod(axis=1)
        sizes = box.widths(domain, table)[:, free].prod(axis=1)
        return mean * sizes if output.kind == "integral" else mean

    sign, rows = -1 if output.kind == "minimum" else 1, np.arange(len(table))
    tried = _grid([np.linspace(0, 1, _ORDER * count + 1) for count in cells])
    around = _grid([np.linspace(-1, 1, 5) / (_ORDER * count) for count in cells])
    for zoom in range(_ZOOMS if free else 1):
        values = sign * values_at(tried)
        best = values.argmax(axis=1)
        places = np.broadcast_to(tried, (*values.shape, len(free)))[rows, best]
        tried = (places[:, None] + around / 2**zoom).clip(0, 1)
    return sign * values[rows, best]


def _grid(lines: list[np.ndarray]) -> np.ndarray:
    if not lines:
        return np.zeros((1, 0))
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))
