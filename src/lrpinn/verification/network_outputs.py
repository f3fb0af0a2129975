"""The outputs of a network's answer."""

import functools
from collections.abc import Collection, Sequence

import numpy as np

from lrpinn.expressions.expression import Field
from lrpinn.family.corrected import correction_fields
from lrpinn.family.fields import network_fields
from lrpinn.family.model import Model
from lrpinn.family.solutions import OwnWeights
from lrpinn.family.splines import Spline
from lrpinn.geometry.grading import graded, sizes_along
from lrpinn.geometry.mesh import Demands, Mesh
from lrpinn.geometry.region import Region
from lrpinn.geometry.rules import joined
from lrpinn.geometry.scatter import at_each_time
from lrpinn.geometry.survey import Survey
from lrpinn.solver.breaks import breaks
from lrpinn.solver.data import in_outputs
from lrpinn.solver.features import features
from lrpinn.solver.outputs import Gauge, Measured
from lrpinn.verification.box_outputs import is_whole, whole_output

# By the number of coordinates: the cells along each.
_CELLS = (64, 20, 10, 6)
_MU_AT_ONCE = 128
# No later level checks this quadrature, so it resolves an output's features at once.
_FINER = 5.0


def network_outputs(
    model: Model, weights: OwnWeights, table: np.ndarray, wanted: Collection[str] | None = None
) -> np.ndarray:
    """Returns (μ, outputs). Formulas are left to `with_formulas`; those not `wanted` may be NaN."""
    problem = model.problem
    if model.reduced:
        return model.reduced.outputs(np.asarray(weights.diagonals)[:, 0], table, wanted)
    if problem.outputs and model.formulation.snapshots:
        return problem.domain.at(list(model.formulation.fitted_outputs), table)
    values = np.full((len(table), len(problem.outputs)), np.nan)
    asked = {
        column: output
        for column, output in enumerate(problem.outputs)
        if output.kind != "formula" and (wanted is None or output.name in wanted)
    }
    if not all(is_whole(problem, output) for output in asked.values()):
        count = len(problem.coordinates)
        even = [np.linspace(0, 1, _CELLS[min(count, 4) - 1] + 1)] * count
        for row, mu in enumerate(table):
            gauge = NetworkGauge(model, weights.take([row]), mu)
            values[row] = gauge.measured(even, np.zeros(len(problem.fields))).values
        return values
    for rows in np.split(np.arange(len(table)), range(_MU_AT_ONCE, len(table), _MU_AT_ONCE)):
        read = functools.partial(network_fields, model, weights.take(rows), table[rows])
        for column, output in asked.items() if len(rows) else ():
            with np.errstate(all="ignore"):
                values[rows, column] = whole_output(model.formulation, output, table[rows], read)
    return values


class NetworkGauge:
    """For one μ's network, whose weights are a batch of one."""

    def __init__(self, model: Model, own: OwnWeights, mu: np.ndarray):
        self.model, self.own, self.mu, problem = model, own, mu, model.problem
        self._survey = Survey(Region(problem.domain, mu))
        self._breaks = breaks(problem, self._survey.region, in_outputs(problem))
        self._features = features(problem, self._survey.region, in_outputs(problem))

    def measured(
        self, edges: Sequence[np.ndarray], typical: np.ndarray, added: Spline | None = None
    ) -> Measured:
        """On cells between `edges` of the unit cube, and finer ones where an output needs them."""
        problem, survey, domain = self.model.problem, self._survey, self.model.problem.domain
        low, high = (ends[0] for ends in domain.box(self.mu[None]))
        edges = [a * (1 - one) + b * one for one, a, b in zip(edges, low, high, strict=True)]
        demands = self._features.demands
        demands = demands._replace(sizes=demands.sizes / _FINER)
        space, steps = list(domain.space), np.zeros(0)
        if (time := domain.time) is not None:
            ends = edges[time][[0, -1]]
            extra = graded(ends, *sizes_along(demands, time, ends, np.full(2, np.ptp(ends))), 0.3)
            steps = np.unique(np.concatenate([edges[time], extra, self._breaks[time]]))
        grid = [
            survey.region.with_more(n, survey.knots[n], edges[axis]) for n, axis in enumerate(space)
        ]
        sizes = np.array([np.diff(one).max() for one in grid])
        local = joined([Demands(*(column[:, space] for column in demands)), survey.demands(sizes)])
        mesh, cuts = (
            Mesh.meeting(grid, local, 2, survey.region.periodic),
            [self._breaks[axis] for axis in space],
        )
        rule, read = survey.quadrature(mesh, 3, cuts), functools.partial(self._read, added)
        found = Gauge(problem, survey, mesh, cuts, rule, steps, read, typical).measure()
        return found if self._features.complete else found._replace(values=np.nan * found.values)

    def _read(
        self, added: Spline | None, points: np.ndarray, times: np.ndarray, wanted: Sequence[Field]
    ) -> list[np.ndarray]:
        problem, fields = self.model.problem, tuple(wanted)
        whole = at_each_time(problem.domain, points, times)
        values = network_fields(self.model, self.own, self.mu[None], whole[None], fields)[:, 0]
        if added is not None:
            values = values + correction_fields(problem, added, self.mu, whole, fields)
        return list(values.reshape(len(fields), len(times), -1))
