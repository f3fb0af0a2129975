"""The best design, or the Pareto front of two objectives, and the reasons to doubt it."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lrpinn.expressions.errors import LrpinnWarning
from lrpinn.family.model import Model
from lrpinn.family.solutions import DEFAULT_TOLERANCE, join
from lrpinn.queries.design.front import pareto_front
from lrpinn.queries.design.goals import Goals, Texts, goals_of
from lrpinn.queries.design.landscape import APART, Landscape
from lrpinn.queries.design.settling import Settled, settle, size_of
from lrpinn.queries.surrogate import require_model
from lrpinn.runtime.progress import activity
from lrpinn.tuning.phase2 import Request, solve

_MOST_RIVALS = 3
# As a share of its scale: how wrong the hypernetwork's objective may be at another optimum.
_ROUGHNESS = 0.05
# As shares of the objective: a gap that the search leaves, and a blur that is worth a warning.
_ALIKE, _BLURRED = 2e-4, 0.01
_EDGE = 1e-3


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """What `optimize` returns. Values by name are floats, or with two objectives arrays.

    Attributes:
        parameters: The fixed ones included. If nothing is feasible, of the nearest design.
        outputs: As Phase 2 solved them there, with their `output_errors`.
        objectives: By their text, with their `objective_errors`.
        status: "ok", "inaccurate" or "infeasible".
        binding: The constraints that hold the design back, or some point of the front.
        at_edge: The free parameters that lie at an end of their range, at some point.
        warnings: The reasons to doubt the result.
    """

    parameters: dict[str, Any]
    outputs: dict[str, Any]
    output_errors: dict[str, Any]
    objectives: dict[str, Any]
    objective_errors: dict[str, Any]
    status: str
    binding: tuple[str, ...]
    at_edge: tuple[str, ...]
    warnings: tuple[str, ...]


def optimize(
    model: Model,
    *,
    minimize: Texts = None,
    maximize: Texts = None,
    subject_to: Texts = (),
    fixed: Mapping[str, float] | None = None,
    tol: float | None = None,
    seed: int = 0,
) -> Design:
    """Finds the best μ within the trained ranges. Look at `.status` before trusting it.

    Args:
        model: What `phase1` or `load_model` returned.
        minimize: An expression of outputs and parameters, such as "peak". Two objectives, here
            or in `maximize`, give their Pareto front.
        maximize: The same, to be made large.
        subject_to: Inequalities, such as "area <= 2e-4". Each is met with two error bars to spare.
        fixed: Parameters to hold.
        tol: What Phase 2 solves the design to. By default, until the error bars hardly matter.
        seed: Decides where the search starts, and Phase 2's points.

    Each of the result's warnings is also issued as an `LrpinnWarning`.
    """
    require_model(model, "optimize")
    goals = goals_of(model.problem, minimize, maximize, subject_to, fixed)
    request = Request(tol=tol, seed=seed, check="each")
    with activity("Optimize") as tell:
        landscape = Landscape(model, goals, request.seed, tell)
        if len(goals.objectives) > 1:
            chosen, rivals = pareto_front(landscape, request), []
        else:
            best, *rivals = _contenders(landscape, request)
            chosen = [best]
        result = _report(landscape, request, chosen, rivals)
    for doubt in result.warnings:
        warnings.warn(doubt, LrpinnWarning, stacklevel=2)
    return result


def _contenders(landscape: Landscape, request: Request) -> list[Settled]:
    """Settles the hypernetwork's best optimum, and each other that might be as good. Best first."""
    aim = landscape.aim(0)
    first, *others = landscape.optima(aim)
    best = settle(landscape, aim, first.unit, request, thorough=True)
    found, rough = [best], _ROUGHNESS * landscape.scales[0]
    reach = best.spot.value + rough + 3 * abs(best.spot.value - first.value)
    likely = [
        spot
        for spot in others
        if spot.violation <= best.spot.violation + _ROUGHNESS
        and (best.spot.violation or spot.value <= reach)
    ]
    for spot in likely[:_MOST_RIVALS]:
        rival = settle(landscape, aim, spot.unit, request, thorough=False)
        close = rival.spot.value - 2 * rival.blur <= best.spot.value + rough / 10
        if not rival.spot.violation and (close or best.spot.violation):
            rival = settle(landscape, aim, rival.trial.unit, request, thorough=True)
        found.append(rival)
    return sorted(found, key=lambda one: one.spot.merit)


def _report(
    landscape: Landscape, request: Request, chosen: list[Settled], rivals: list[Settled]
) -> Design:
    goals, solutions = landscape.goals, join([one.trial.solution for one in chosen])
    count = len(goals.objectives)
    values, errors = (
        np.array([getattr(one.trial, part)[:count] for one in chosen]).T
        for part in ("values", "errors")
    )
    faults = [next(filter(None, found), "") for found in _faults(goals, request, chosen)]
    doubts = list(filter(None, faults))
    status = "inaccurate" if doubts else "ok"
    if 0 < chosen[0].spot.violation < np.inf:
        status, doubts = "infeasible", [_why_infeasible(goals, chosen[0]), *doubts]
    elif count == 1:
        doubts += _ties(landscape, chosen[0], rivals)
    doubts += [
        f"the fixed {p.name} = {goals.fixed[p.name]:g} is outside the trained range [{p.low:g}, "
        f"{p.high:g}]{goals.problem.domain.unit_after(p.name)}, where the search is less sure."
        for p in goals.problem.parameters
        if not p.low <= goals.fixed.get(p.name, p.low) <= p.high
    ]

    def shaped(columns: Mapping[str, np.ndarray]) -> dict[str, Any]:
        return {name: column if count > 1 else float(column[0]) for name, column in columns.items()}

    units = np.array([one.trial.unit for one in chosen])
    binding = np.any([one.binding[count:] for one in chosen], axis=0)
    return Design(
        parameters=shaped(solutions.mu),
        outputs=shaped(solutions.outputs),
        output_errors=shaped(solutions.output_errors),
        objectives=shaped(dict(zip(goals.objectives, (values.T * goals.signs).T, strict=True))),
        objective_errors=shaped(dict(zip(goals.objectives, errors, strict=True))),
        status=status,
        binding=_those(goals.constraints, binding & (status != "infeasible")),
        at_edge=_those([p.name for p in goals.free], (np.minimum(units, 1 - units) < _EDGE).any(0)),
        warnings=tuple(doubts),
    )


def _those(names: Sequence[str], chosen: np.ndarray) -> tuple[str, ...]:
    return tuple(name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen)


def _spelt(one: Settled) -> str:
    solution = one.trial.solution
    return solution.model.problem.domain.spell(solution.answers.table[0])


def _faults(goals: Goals, request: Request, chosen: list[Settled]) -> list[Iterator[str]]:
    """For each way to be inaccurate, what is wrong with each design; or nothing."""

    def unsolved(one: Settled) -> str:
        solution = one.trial.solution
        near = (
            solution.status[0] == "inaccurate" and solution.error_estimate[0] <= DEFAULT_TOLERANCE
        )
        if request.tol is None and near:
            # Missing a tolerance that the search set itself is not yet a failure.
            again = dataclasses.replace(request, tol=DEFAULT_TOLERANCE)
            solution = solve(solution.model, solution.answers.table, again)
        if solution.status[0] == "ok":
            return ""
        return f"the solution at {_spelt(one)} is {solution.status[0]}. {solution.messages[0]}"

    def unbounded(one: Settled) -> str:
        loose = ~np.isfinite(one.trial.errors + one.trial.values)
        return "".join(
            f"'{text}' has no error bound at {_spelt(one)}, like an extreme at a sharp corner, so "
            "the design cannot be relied on. Round the corner, or take a mean near it."
            for text in _those(goals.objectives + goals.constraints, loose)[:1]
        )

    def unsettled(one: Settled) -> str:
        return (not one.converged) * (
            f"the search did not settle near {_spelt(one)}: Phase 2 kept moving the optimum, so "
            "the trained family is too rough to guide it. Train longer."
        )

    return [map(fault, chosen) for fault in (unsolved, unbounded, unsettled)]


def _why_infeasible(goals: Goals, nearest: Settled) -> str:
    trial, misses = nearest.trial, []
    for column, text in enumerate(goals.constraints, len(goals.objectives)):
        value, error = trial.values[column], trial.errors[column]
        if value > 0:
            misses.append(f"misses '{text}' by {value:.3g}")
        elif nearest.spot.values[column] > 0:
            misses.append(f"meets '{text}' by only {-value:.2g}, with an error bar of {error:.2g}")
    return (
        f"no design was found that meets the constraints. The nearest, {_spelt(nearest)}, "
        f"{' and '.join(misses)}. Relax a limit, or widen the ranges and train again."
    )


def _ties(landscape: Landscape, best: Settled, rivals: list[Settled]) -> Iterator[str]:
    size, text = size_of(landscape, 0, best.spot.value), landscape.goals.objectives[0]
    if np.inf > best.blur > _BLURRED * size:
        yield (
            f"the error bars leave room for a design whose '{text}' is better by {best.blur:.2g}. "
            "Ask for a smaller tolerance, or train longer."
        )
    # Near an objective's zero, the search still stops by its scale.
    alike = _ALIKE * max(size, landscape.scales[0])
    for rival in rivals:
        gap = abs(rival.trial.values[0] - best.trial.values[0])
        apart = np.abs(rival.trial.unit - best.trial.unit).max() > APART
        if apart and not rival.spot.violation and gap <= best.blur + rival.blur + alike:
            yield (
                f"the error bars cannot tell this design from another, at {_spelt(rival)}, whose "
                f"'{text}' differs by {gap:.2g}. Choose between them on other grounds."
            )
            return
