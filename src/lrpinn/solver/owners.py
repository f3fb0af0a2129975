"""Pairs each field with an equation, in whatever order the user wrote them."""

import numpy as np
import scipy

from lrpinn.expressions.expression import (
    ZERO,
    Expression,
    fields_in,
)
from lrpinn.problem.problem import Problem
from lrpinn.problem.samples import resting_at, samples_at
from lrpinn.solver.slots import (
    order_in_space,
    slopes_of,
    slot_of,
)


def owners(
    problem: Problem,
    fluxes: tuple[tuple[Expression, ...], ...],
    marching: tuple[int, ...],
    pressures: list[int],
) -> list[int]:
    """For each field, the equation that is chiefly its own.

    Among fields that diffuse, it makes the product of the stiffnesses largest, which no order of
    the equations and no change of units can alter.
    """
    if (count := len(fluxes)) == 1:
        return [0]
    mu, scores = problem.domain.mu_along([0.5])[0], np.ones((count, count))
    samples, rest = samples_at(problem, mu), resting_at(problem, mu)
    stirred = np.random.default_rng(0).uniform(0.5, 1.5, len(samples.unit))[None]
    diffuses, slopes = np.zeros((2, count, count), bool)
    for row, (flux, term) in enumerate(zip(fluxes, problem.equations, strict=False)):
        state = {
            d: stirred * (1e-3 if any(d.orders) else rest[problem.fields.index(d.name)] or 1)
            for d in fields_in(*flux)
        }
        traces: list[Expression] = [ZERO] * count
        for axis, part in enumerate(flux, 1):
            for derivative, factor in slopes_of(part).items():
                field, slope, _ = slot_of(problem, derivative)
                if slope:
                    diffuses[row, field] = True
                    traces[field] += factor if slope == axis else ZERO
        for field, slope, rate in (slot_of(problem, d) for d in fields_in(term.residual)):
            if field < count:
                slopes[row, field] |= bool(slope)
                scores[row, field] = max(scores[row, field], 2 + 50 * (0 < rate == marching[field]))
        for field in np.flatnonzero(diffuses[row]).tolist():
            size = np.abs(np.nan_to_num(samples.evaluate(traces[field], state=state))).mean()
            scores[row, field] = 2000 + np.log(size + 1e-300)
        for d in fields_in(term.residual):
            if (order := order_in_space(problem, d)) > 2:
                field = problem.fields.index(d.name)
                scores[row, field] = max(scores[row, field], 4000 * order)
    # A pressure's equation holds the slopes of the fields that the pressure drives.
    driven = diffuses.T.astype(int) @ slopes[:, pressures] > 0
    scores[:, pressures] += 5 * (slopes.astype(int) @ driven) * ~diffuses.any(axis=1, keepdims=True)
    matched = scipy.sparse.csgraph.min_weight_full_bipartite_matching(
        scipy.sparse.csr_array(scores.T), maximize=True
    )
    return matched[1].tolist()
