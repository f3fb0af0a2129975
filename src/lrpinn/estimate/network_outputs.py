"""The outputs of a network's answer."""

import numpy as np

from lrpinn.estimate.outputs import Gauge
from lrpinn.expressions.expression import Field
from lrpinn.family.fields import network_fields
from lrpinn.family.model import Model
from lrpinn.family.solutions import OwnWeights
from lrpinn.geometry.quadrature import quadrature
from lrpinn.geometry.region import Region
from lrpinn.geometry.survey import Survey

# By the number of coordinates: the cells along each.
_CELLS = (64, 20, 10, 6)


def network_outputs(model: Model, weights: OwnWeights, table: np.ndarray) -> np.ndarray:
    """Returns (μ, outputs). Those of formulas are left to `with_formulas`."""
    if not model.problem.outputs:
        return np.zeros((len(table), 0))
    if model.formulation.lessons:
        return model.problem.domain.at(list(model.formulation.fitted_outputs), table)
    return np.stack([_measured(model, weights.take([row]), mu) for row, mu in enumerate(table)])


def _measured(model: Model, own: OwnWeights, mu: np.ndarray) -> np.ndarray:
    domain = model.problem.domain
    survey, cells = Survey(Region(domain, mu)), _CELLS[len(domain.coordinates) - 1]
    grid, steps = survey.grid(survey.region.width / cells), np.zeros(0)
    if domain.time is not None:
        start, end = survey.region.of_mu(domain.bounds[domain.time])
        steps = np.linspace(start, end, cells + 1)

    def read(points: np.ndarray, times: np.ndarray, derivative: Field) -> np.ndarray:
        whole = np.tile(points, (len(times), 1))
        if domain.time is not None:
            whole = np.insert(whole, domain.time, times.repeat(len(points)), axis=1)
        return network_fields(model, own, mu[None], whole[None], (derivative,)).reshape(
            len(times), -1
        )

    rule = quadrature(survey.region, grid, 3)
    return Gauge(model.problem, survey, grid, rule, steps, read).measure().values
