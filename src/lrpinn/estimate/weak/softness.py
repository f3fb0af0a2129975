"""How near steady equations are to a resonance, whether or not anything drives it."""

import math

import numpy as np

from lrpinn.estimate.weak.system import System
from lrpinn.family.cut_splines import CutSpline
from lrpinn.family.moving_mesh import MovingMesh
from lrpinn.physics.weak_form import weak_form
from lrpinn.problem.problem import Problem

_ITERATIONS = 12


def softness(problem: Problem, solution: CutSpline | MovingMesh) -> float:
    """The inverse of their smallest eigenvalue about a solution. NaN where it has no meaning."""
    form = weak_form(problem)
    if problem.domain.time is not None or form.problem is not form.stated or not form.diffusing:
        return math.nan
    assert isinstance(solution, CutSpline)
    system, fields = System(form, solution.region, solution.space.cells.grid), solution.coefficients
    factored, inertia = system.factored(*system.linearise(0.0, fields)), system.inertia(fields[0])
    mode, growths = 1 + np.random.default_rng(0).normal(size=fields[0].shape), []
    for _ in range(_ITERATIONS):
        mode = factored.solve(inertia @ mode.ravel()).reshape(mode.shape)
        growths.append(np.linalg.norm(system.size_of(mode)[list(form.diffusing)]))
        mode /= growths[-1]
    # A complex pair of eigenvalues makes single growths swing.
    return float(np.exp(np.mean(np.log(growths[-4:]))))
