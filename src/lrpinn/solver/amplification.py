"""How near steady equations are to a resonance, whether or not anything drives it."""

import collections
import math

import numpy as np

from lrpinn.expressions.expression import ZERO, Symbol, fields_in
from lrpinn.expressions.intervals import Interval, enclose
from lrpinn.solver.assembly import inertia, linearise
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.linear import Factored
from lrpinn.solver.slots import slopes_of
from lrpinn.solver.weak_form import WeakForm

_ITERATIONS = 12


def may_resonate(form: WeakForm) -> bool:
    """Whether a term in a field's value could, at some μ, undo steady equations' stiffness.

    What a flow carries cannot, and neither can a loss such as cooling.
    """
    domain, whole = form.problem.domain, Interval(-np.inf, np.inf)
    known: dict = collections.defaultdict(lambda: whole)
    known |= {Symbol(p.name): Interval(p.low, p.high) for p in domain.parameters}
    for name, bounds in zip(domain.coordinates, domain.bounds, strict=True):
        low, high = enclose(bounds, known, domain.functions)
        known[Symbol(name)] = Interval(low.low, high.high)
    for equation, source in enumerate(
        form.sources if domain.time is None and not form.kinks else ()
    ):
        places, slopes = form.slopes(form.fluxes[equation][:1])
        own = (
            one for (_, slot), one in zip(places, slopes, strict=True) if slot == (equation, 1, 0)
        )
        stiffness = sum(own, ZERO)
        for field, slope in slopes_of(source).items():
            if field in form.values and fields_in(slope) <= set(form.values):
                if field is not form.values[equation] or stiffness is ZERO:
                    return True
                if not enclose([slope * stiffness], known, domain.functions)[0].high <= 0:
                    return True
    return False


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
