"""Whether a problem has what the estimates of earlier releases could miss."""

import functools

import numpy as np

from lrpinn.expressions.expression import Field
from lrpinn.family.fields import hypernetwork_weights, network_fields
from lrpinn.family.model import Model
from lrpinn.geometry.region import Region
from lrpinn.solver.breaks import breaks
from lrpinn.solver.data import in_outputs, in_statements
from lrpinn.solver.skipped import skipped_on_lines
from lrpinn.verification.least_squares.patches import has_patches
from lrpinn.verification.rough_data import is_narrow


def may_hide(model: Model, unit: np.ndarray) -> bool:
    """A pin, or at any of these μ a narrow feature, a switch or a spike in a table of a field."""
    problem = model.problem
    if any(term.piece and term.piece.point for term in problem.conditions):
        return True
    if not model.formulation.weak and has_patches(problem):
        return True
    statements, outputs = in_statements(problem), in_outputs(problem)
    # The weak form has always followed the surfaces between materials.
    sampled = [
        axis
        for axis in range(len(problem.coordinates))
        if axis == problem.domain.time or not model.formulation.weak
    ]
    for mu in problem.domain.mu_at(unit):
        region = Region(problem.domain, mu)
        switches = breaks(problem, region, statements, tables=False)
        if (
            any(len(switches[axis]) for axis in sampled)
            or any(map(len, breaks(problem, region, outputs, tables=False)))
            or is_narrow(problem, region, statements + outputs)
            or skipped_on_lines(problem, region, functools.partial(_read, model, mu)).error
        ):
            return True
    return False


def _read(
    model: Model, mu: np.ndarray, points: np.ndarray, fields: tuple[Field, ...]
) -> np.ndarray:
    weights = hypernetwork_weights(model, mu[None])
    return network_fields(model, weights, mu[None], points[None], fields)[:, 0]
