"""The length of the ripples that an equation makes by itself, which no data show.

On cells that are too large for them, what should damp the ripples is lost, and they grow for ever.
"""

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.expression import ZERO
from lrpinn.problem.samples import samples_at
from lrpinn.problem.structure import pure_derivative
from lrpinn.solver.slots import Slot, twice_along
from lrpinn.solver.weak_form import WeakForm


def ripples(form: WeakForm, mu: np.ndarray) -> np.ndarray:
    """Along each axis, where a second derivative works against a fourth; otherwise infinite."""
    problem, space = form.problem, form.problem.domain.space
    lengths = np.full(len(space), np.inf)
    for field in form.bending.fields if problem.domain.time is not None else ():
        samples, name = samples_at(problem, mu), problem.fields[field]
        for n, axis in enumerate(space):
            second, fourth = (
                samples.evaluate(
                    partial(
                        form.loads.get(Slot(field, slope), ZERO),
                        pure_derivative(problem, name, axis, order),
                    )
                )
                for order, slope in ((1, 1 + n), (2, twice_along(len(space), n)))
            )
            if (against := second * fourth < 0).any():
                fastest = np.sqrt(-2 * fourth[against] / second[against])
                lengths[n] = min(lengths[n], 2 * np.pi * np.median(fastest))
    return lengths
