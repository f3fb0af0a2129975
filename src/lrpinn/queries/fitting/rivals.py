"""Chooses among separate minima of a fit, where the hypernetwork is too rough to rank them."""

import dataclasses

import numpy as np

from lrpinn.queries.fitting.defect_correction import Refined, refine
from lrpinn.queries.fitting.doubts import precision
from lrpinn.queries.fitting.misfit import Misfit
from lrpinn.queries.fitting.search import costs
from lrpinn.runtime.progress import Tell

_MOST_RIVALS = 3
# The centred error that the hypernetwork may have at another minimum.
_ROUGHNESS = 0.1
# A rival within three standard deviations, in chi-square, fits as well.
_AS_GOOD = 9.0


def best_of(misfit: Misfit, ends: np.ndarray, tell: Tell) -> Refined:
    """Refines the first of the search's ends, and each other that might fit as well."""
    first = refine(misfit, ends[0], tell)
    errors = precision(first.jacobian, first.slope_error).errors
    # Along a valley, which has its own warning, every place is a rival.
    if not np.isfinite(errors).all():
        return first

    def cost(refined: Refined) -> float:
        judged_alike = dataclasses.replace(refined.misfit, noise=first.misfit.noise)
        return float(costs(judged_alike.walled_residuals(refined.unit[None]))[0])

    def apart(one: np.ndarray, other: np.ndarray) -> bool:
        return bool((np.abs(one - other) > np.maximum(5 * errors, 0.02)).any())

    bare = dataclasses.replace(first.misfit, defect=misfit.defect)
    reach = np.sqrt(cost(first) + _AS_GOOD) + max(_ROUGHNESS * first.signal, 3 * first.blur)
    starts = [ends[0]]
    for end in ends[np.sqrt(costs(bare.walled_residuals(ends))) < reach]:
        if len(starts) <= _MOST_RIVALS and all(apart(end, start) for start in starts):
            starts.append(end)

    best, *others = sorted([first, *(refine(bare, start, tell) for start in starts[1:])], key=cost)
    for other in others:
        slack = (best.usable_estimate + other.usable_estimate) * first.signal
        close = np.sqrt(cost(other)) < np.sqrt(cost(best) + _AS_GOOD) + slack
        if close and apart(other.unit, best.unit):
            mu = misfit.spell(other.unit)
            doubt = (
                f"the data cannot tell this fit apart from another, at {mu}. The standard errors "
                "do not cover it. Add readings at other places."
            )
            return dataclasses.replace(best, doubts=(*best.doubts, doubt))
    return best
