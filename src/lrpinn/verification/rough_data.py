"""Whether a problem's data jump, kink or are narrow."""

import numpy as np

from lrpinn.geometry.region import Region
from lrpinn.problem.problem import Problem
from lrpinn.problem.terms import SWITCHES
from lrpinn.solver.data import Use, dependence, in_statements
from lrpinn.solver.features import features

# No estimate has had coarser cells than this share of the box.
_ALWAYS_SEEN = 0.2


def is_narrow(
    problem: Problem, region: Region, uses: tuple[Use, ...], share: float = _ALWAYS_SEEN
) -> bool:
    """Whether any of them calls for cells below this share of the box."""
    low, high = problem.box(region.mu[None])
    found = features(problem, region, uses, parted=False)
    return not found.complete or bool((found.demands.sizes < share * (high - low)).any())


def is_rough(problem: Problem, mu: np.ndarray) -> bool:
    """Whether the data jump, kink or are narrow, which tuning on the residuals cannot follow."""
    uses = in_statements(problem)
    varies = dependence(problem, *(use.expression for use in uses))
    if any(axes and getattr(node, "function", "") in SWITCHES for node, axes in varies.items()):
        return True
    return is_narrow(problem, Region(problem.domain, mu), uses)
