"""The outputs of a network's answer."""

import functools
from collections.abc import Collection

import numpy as np

from lrpinn.estimate.box_outputs import is_whole, whole_output
from lrpinn.estimate.outputs import Gauge, Measured
from lrpinn.expressions.expression import Field
from lrpinn.family.corrected import correction_fields
from lrpinn.family.fields import network_fields
from lrpinn.family.model import Model
from lrpinn.family.solutions import OwnWeights
from lrpinn.family.splines import Spline
from lrpinn.geometry.quadrature import Grid, quadrature
from lrpinn.geometry.region import Region
from lrpinn.geometry.scatter import at_each_time
from lrpinn.geometry.survey import Survey

# By the number of coordinates: the cells along each.
_CELLS = (64, 20, 10, 6)
_MU_AT_ONCE = 128


def network_outputs(
    model: Model, weights: OwnWeights, table: np.ndarray, wanted: Collection[str] | None = None
) -> np.ndarray:
    """Returns (μ, outputs). Formulas are left to `with_formulas`; those not `wanted` may be NaN."""
    problem = model.problem
    if problem.outputs and model.formulation.lessons:
        return problem.domain.at(list(model.formulation.fitted_outputs), table)
    values = np.full((len(table), len(problem.outputs)), np.nan)
    asked = {
        column: output
        for column, output in enumerate(problem.outputs)
        if output.kind != "formula" and (wanted is None or output.name in wanted)
    }
    if not all(is_whole(problem, output) for output in asked.values()):
        for row, mu in enumerate(table):
            values[row] = _on_own_grid(model, weights.take([row]), mu)
        return values
    for rows in np.split(np.arange(len(table)), range(_MU_AT_ONCE, len(table), _MU_AT_ONCE)):
        read = functools.partial(network_fields, model, weights.take(rows), table[rows])
        for column, output in asked.items() if len(rows) else ():
            with np.errstate(all="ignore"):
                values[rows, column] = whole_output(model.formulation, output, table[rows], read)
    return values


def _on_own_grid(model: Model, own: OwnWeights, mu: np.ndarray) -> np.ndarray:
    domain = model.problem.domain
    survey, cells = Survey(Region(domain, mu)), _CELLS[min(len(domain.coordinates), 4) - 1]
    grid, steps = survey.grid(survey.region.width / cells), np.zeros(0)
    if domain.time is not None:
        start, end = survey.region.of_mu(domain.bounds[domain.time])
        steps = np.linspace(start, end, cells + 1)
    return measured(model, own, survey, grid, steps).values


def measured(
    model: Model,
    own: OwnWeights,
    survey: Survey,
    grid: Grid,
    steps: np.ndarray,
    added: Spline | None = None,
) -> Measured:
    """The outputs of one μ's network, whose weights are a batch of one, and of what is `added`."""
    problem, mu = model.problem, survey.region.mu

    def read(points: np.ndarray, times: np.ndarray, derivative: Field) -> np.ndarray:
        whole = at_each_time(problem.domain, points, times)
        values = network_fields(model, own, mu[None], whole[None], (derivative,))[0, 0]
        if added is not None:
            values = values + correction_fields(problem, added, mu, whole, (derivative,))[0]
        return values.reshape(len(times), -1)

    rule = quadrature(survey.region, grid, 3)
    return Gauge(problem, survey, grid, rule, steps, read).measure()
