"""What a level costs, in nominal seconds of one core, and the most that it may.

Costs are counted and never timed, so an answer does not depend on the machine or its load.
"""

from typing import NamedTuple

from lrpinn.solver.weak_form import WeakForm

# For one level: as a rule, and where a status hangs on it.
USUAL_SECONDS, MOST_SECONDS = 6.0, 60.0
# Entries of one matrix, and coefficients of a solution in time. Each comes to a few gigabytes.
MOST_ENTRIES, MOST_COEFFICIENTS = 6e7, 6e7


class Costs(NamedTuple):
    """Of one of each."""

    residual: float
    factorisation: float
    solve: float
    entries: float


def costs_of(form: WeakForm, cells: float, degree: int) -> Costs:
    """The constants are fitted to profiles of the examples."""
    axes, fields = len(form.problem.domain.space), len(form.sources)
    splines, unknowns = (degree + 1) ** axes, cells * fields
    entries = unknowns * fields * (2 * degree + 1) ** axes
    assembly = 2e-3 + 2.5e-8 * cells * (splines * fields) ** 2
    # Elimination in a plane, and iteration in space.
    solving = entries * (4e-8, 4e-8, 2.5e-9 * unknowns**0.5, 1e-8 * fields * cells ** (1 / 3))[axes]
    residual = 3e-4 + 1.2e-7 * cells * splines * (fields + axes)
    return Costs(residual, assembly + solving, 2e-4 + 1e-8 * entries * axes, entries)


def level_seconds(form: WeakForm, costs: Costs, steps: float) -> float:
    """With the geometry and the outputs, which come to about eight residuals."""
    if form.kinks:
        solves = 12 if form.problem.domain.time is None else 4 * steps
        return 8 * costs.residual + solves * kink_seconds(costs)
    if form.problem.domain.time is None:
        return 8 * costs.residual + costs.factorisation * (1 if form.is_linear else 3)
    factorisations = 30 if form.is_linear else 30 + steps / (8 if form.reactions else 1)
    return (
        8 * costs.residual
        + steps * step_seconds(form, costs)
        + factorisations * costs.factorisation
    )


def kink_seconds(costs: Costs) -> float:
    """Of one iteration on equations with kinks."""
    return costs.factorisation + 2 * costs.residual


def step_seconds(form: WeakForm, costs: Costs) -> float:
    """Of a step in time, besides any factorisation."""
    if form.is_linear:
        return 2 * costs.solve + (0 if form.has_steady_data else costs.residual)
    if form.reactions:
        return 3 * costs.solve + costs.residual
    return 6 * (costs.solve + costs.residual)
