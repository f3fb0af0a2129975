"""Finds the one solution that a problem's constraints and its unknowns' intervals admit."""

from collections.abc import Sequence

import numpy as np

from lrpinn.expressions.expression import Expression
from lrpinn.solver.assembly import factors_at, with_integrals
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.failures import NoneAdmitted, NotUnique, Several, Unsolved
from lrpinn.solver.newton import Solved
from lrpinn.solver.settling import at_rest
from lrpinn.solver.starts import intervals, starts
from lrpinn.solver.weak_form import Slot

# As shares: of a field, what parts two solutions; of the other terms in an equation, the most that
# its multiplier may be; and of an integrand's size, the least that an inequality must hold by.
_DISTINCT, _VANISHING, _CLEARLY = 1e-3, 3e-3, 1e-3
_CONTINUED_STARTS, _TIMES_CHECKED = 3, 8


def search(system: Discretisation, rest: np.ndarray, known: Sequence[np.ndarray]) -> Solved:
    """Tries the `known` starts and many of its own, and continuation if none leads anywhere."""
    found: list[Solved] = []
    loose: list[NotUnique] = []

    def attempt(start: np.ndarray, continuing: bool) -> Solved | None:
        """Returns a solution only if it is a new one."""
        solved: Solved | None
        try:
            solved = at_rest(system, start, continuing)
        except NotUnique as error:
            loose.append(error)
            solved = error.solved
        except Unsolved:
            return None
        if solved is None or any(_same(system, solved, other) for other in found):
            return None
        found.append(solved)
        return solved

    tried = [*known, *starts(system, rest, continuing=not known)]
    mirror = np.where(system.is_number, 1, -1)

    def mirrored(fields: np.ndarray) -> np.ndarray:
        return with_integrals(system, 0.0, (fields * mirror)[None])[0]

    def hopeful(fields: np.ndarray) -> bool:
        return not _broken_inequality(system, 0.0, fields[None])

    # An eigenfunction's mirror image is one too, and may be the one that is wanted.
    likely = [start if hopeful(start) else mirrored(start) for start in tried]
    likely = list(filter(hopeful, likely))
    rounds = (False, likely), (False, tried), (True, tried[:_CONTINUED_STARTS])
    for continuing, some in rounds:
        for start in some:
            solved = attempt(start, continuing)
            if (
                solved
                and not system.form.is_linear
                and hopeful(other := mirrored(solved.coefficients[0]))
            ):
                attempt(other, False)
        if admitted := [one for one in found if not objection(system, one)]:
            break
    if len(admitted) > 1:
        raise several(system, [one.coefficients[0, 0] for one in admitted])
    for error in loose:
        if error.solved is None:
            raise error
        if not objection(system, error.solved):
            numbers = error.solved.coefficients[0, 0]
            raise several(system, [numbers]) if system.form.stated.unknowns else error
    if not admitted:
        objections = sorted({objection(system, one) for one in found})[:2]
        raise NoneAdmitted(
            "No solution was found that meets the constraints"
            + " within the unknowns' intervals" * bool(system.form.stated.unknowns)
            + f"{': ' * bool(objections)}{'; '.join(objections)}."
        )
    return admitted[0]


def several(system: Discretisation, solutions: list[np.ndarray]) -> Several:
    """`solutions` each have a number for every field."""
    names = [one.name for one in system.form.stated.unknowns]
    rows = sorted(one[list(system.form.local.unknowns)].tolist() for one in solutions)
    spelt = (", ".join(f"{n} = {v:.4g}" for n, v in zip(names, row, strict=True)) for row in rows)
    listed = list(dict.fromkeys(spelt))
    if len(listed) > 1:
        return Several(
            f"There are several solutions here, with {'; '.join(listed[:4])}. Narrow the interval."
        )
    return Several(
        f"There are several solutions here{f', all with {listed[0]}' * bool(names)}. Choose one by "
        "a constraint such as integral(u, x) > 0, or by a plane of symmetry."
    )


def check_throughout(system: Discretisation, solved: Solved) -> None:
    """Refuses a solution in time that meets its constraints only by force, or not at all."""
    steps = np.linspace(1, len(solved.steps) - 1, _TIMES_CHECKED).astype(int)
    for step in steps if system.form.stated.constraints else ():
        state, time = np.zeros(system.shape), solved.steps[step]
        state[0] = solved.coefficients[3 * step]
        if cause := objection(system, solved._replace(coefficients=state), time):
            raise NoneAdmitted(
                f"No solution meets the constraints at the time {time:.4g}: {cause}."
            )


def objection(system: Discretisation, solved: Solved, time: float = 0.0) -> str:
    """Why a solution of the equations is not one of the problem; empty if it is."""
    form, state = system.form, solved.coefficients
    values = state[0, 0, list(form.local.unknowns)]
    for unknown, value, low, high in zip(
        form.stated.unknowns, values, *intervals(system), strict=True
    ):
        if not low - 1e-6 * (high - low) <= value <= high + 1e-6 * (high - low):
            return f"one has {unknown.name} = {value:.4g}, outside [{low:.4g}, {high:.4g}]"
    if text := _broken_inequality(system, time, state):
        return f"one breaks '{text}'"
    for multiplier, field in () if form.closed else form.local.multipliers:
        if abs(state[0, 0, multiplier]) > _VANISHING * _terms(system, solved, time, field):
            return "the equations and conditions leave no freedom for them"
    return ""


def _broken_inequality(system: Discretisation, time: float, state: np.ndarray) -> str:
    positive = system.form.local.positive
    return next((text for text, one in positive if not _is_positive(system, one, time, state)), "")


def _is_positive(
    system: Discretisation, residual: Expression, time: float, state: np.ndarray
) -> bool:
    """An odd mode's integral is zero, whichever sign the splines' error may give it."""
    volume = system.volume
    (value,) = volume.evaluate([residual], time, state)
    margin = 0.0
    for field, integrand in system.form.local.integrals:
        nudged = state.copy()
        sizes = np.abs(volume.evaluate([integrand], time, state)[0]) * volume.weights
        nudged[0, :, field] += _CLEARLY * sizes.sum()
        margin += np.abs(volume.evaluate([residual], time, nudged)[0] - value)
    return bool(np.all(value > margin))


def _terms(system: Discretisation, solved: Solved, time: float, field: int) -> float:
    """The size of the terms in a field's equation."""
    form, volume = system.form, system.volume
    scales = np.append(1, 1 / system.region.width)
    terms = [form.sources[field], *form.fluxes[field]]
    loads = {Slot(field, n): term for n, term in enumerate(terms)}
    least = _DISTINCT * np.outer(solved.natural_sizes, scales)[..., None, None]
    jets = np.maximum(np.abs(volume.jets(solved.coefficients[0])), least)
    size = sum(
        scales[test.slope] * np.abs(factor) * jets[slot.field, slot.slope]
        for (test, slot), factor in factors_at(
            system, volume, loads, time, solved.coefficients
        ).items()
        if not slot.rate
    )
    return float(np.average(size, weights=volume.weights))


def _same(system: Discretisation, one: Solved, other: Solved) -> bool:
    gap = system.size_of(one.coefficients - other.coefficients)
    sizes = np.maximum(system.size_of(one.coefficients), one.natural_sizes)
    return bool((gap <= _DISTINCT * sizes)[: len(system.form.stated.fields)].all())
