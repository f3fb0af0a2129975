"""How near steady equations are to a resonance, whether or not anything drives it."""

import math

import numpy as np

from lrpinn.solver.assembly import inertia, linearise
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.linear import Factored

_ITERATIONS = 12


def amplification(system: Discretisation, fields: np.ndarray) -> float:
    """The inverse of their smallest eigenvalue about a solution. NaN where it has no meaning."""
    form = system.form
    if (
        form.problem.domain.time is not None
        or form.problem.fields != form.stated.fields
        or not form.diffusing
        or form.kinks
    ):
        return math.nan
    (matrix,), _, balance = linearise(system, 0.0, fields)
    factored, mass = Factored(matrix, system.layout, balance), inertia(system, fields[0])
    mode, growths = 1 + np.random.default_rng(0).normal(size=fields[0].shape), []
    for _ in range(_ITERATIONS):
        mode = factored.solve(mass @ mode.ravel()).reshape(mode.shape)
        growths.append(np.linalg.norm(system.size_of(mode)[list(form.diffusing)]))
        mode /= growths[-1]
    # A complex pair of eigenvalues makes single growths swing.
    return float(np.exp(np.mean(np.log(growths[-4:]))))
