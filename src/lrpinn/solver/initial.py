"""The splines' state at the start of time."""

import numpy as np

from lrpinn.expressions.expression import fields_in
from lrpinn.solver import shocks
from lrpinn.solver.assembly import applied, factors_at, with_integrals
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.failures import Unsolved
from lrpinn.solver.ghost_penalty import penalties
from lrpinn.solver.integrals import assembled
from lrpinn.solver.linear import Factored
from lrpinn.solver.localised import NoWeakForm
from lrpinn.solver.weak_form import Slot, slopes_of, slot_of

_MOST_ITERATIONS = 20
# In cells.
_BLUR = 0.5


def initial_state(system: Discretisation, time: float, rest: np.ndarray) -> np.ndarray:
    state = _projected(system, time, rest, np.zeros(len(system.filled)))
    if system.form.may_shock:
        # Splines overshoot at a jump, which could make a density negative.
        broken = shocks.brokenness(system.space, system.faces, state[0])
        state = _projected(system, time, rest, _BLUR * broken)
    return with_integrals(system, time, state)


def _projected(
    system: Discretisation, time: float, rest: np.ndarray, blur: np.ndarray
) -> np.ndarray:
    """Meets the initial conditions in the mean over each spline, smoothed over `blur` cells."""
    form, volume = system.form, system.volume
    gaps = [term.residual for term in form.problem.conditions if term.piece is None]
    slots = {slot_of(form.problem, derivative) for derivative in fields_in(*gaps)}
    given = sorted(
        {(slot.rate, slot.field) for slot in slots if slot.field < len(form.stated.fields)}
    )
    needed = {(rate, field) for field, order in enumerate(form.marching) for rate in range(order)}
    if len(given) != len(gaps) or not needed <= set(given):
        raise NoWeakForm(
            "give each field one initial condition for each order that it has in time."
        )
    state = np.zeros(system.shape)
    state[0] = rest
    state = with_integrals(system, time, state)
    loads = {Slot(number, 0): gap for number, gap in enumerate(gaps)}
    shape, layout = (1, system.shape[1], len(given)), system.layout_for(((),) * len(given))
    rates, fields = np.transpose(given)
    linear = not fields_in(*(slope for gap in gaps for slope in slopes_of(gap).values()))
    lengths = (blur[:, None] * system.space.widths[: len(blur)])[volume.cell].T[..., None]
    for _ in range(_MOST_ITERATIONS):
        factors = {
            (test, Slot(given.index((trial.rate, trial.field)), trial.slope)): factor
            for (test, trial), factor in factors_at(system, volume, loads, time, state).items()
            if (trial.rate, trial.field) in given
        }
        means = {key: system.cell_means(factor) for key, factor in factors.items()}
        smoothing = {
            (Slot(test.field, slope), Slot(trial.field, slope)): factor * length**2
            for (test, trial), factor in factors.items()
            for slope, length in enumerate(lengths if blur.any() else (), 1)
        }
        ghosts = penalties(None, system.faces, system.filled, means, len(given))
        (penalty,) = assembled([*ghosts, *volume.blocks(smoothing)], shape)
        values = dict(zip(loads, volume.evaluate(gaps, time, state), strict=True))
        load = volume.vector(values, len(gaps)) + applied(
            [penalty], state[rates, :, fields].T[None]
        )
        try:
            step = Factored(assembled(volume.blocks(factors), shape)[0] + penalty, layout).solve(
                load
            )
        except np.linalg.LinAlgError:
            break
        state[rates, :, fields] -= step.T
        if linear or np.abs(step).max() <= 1e-10 * np.abs(state).max():
            return state
    raise Unsolved("the initial conditions could not be met")
