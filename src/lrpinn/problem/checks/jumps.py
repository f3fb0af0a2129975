"""Finds jumps under diff().

The derivative of a jump is a spike of no width. No collocation point lands on it, so training
would reach zero loss on a different problem.
"""

import copy
import dataclasses
from collections.abc import Iterator

import numpy as np

from lrpinn.problem.checks.probe import Probe, Values, factors, vanishing_parts
from lrpinn.problem.errors import LrpinnError
from lrpinn.problem.expression import (
    Apply,
    Expression,
    Field,
    Symbol,
    UserCall,
    fields_in,
    is_comparison,
    symbols_in,
    walk,
)
from lrpinn.problem.parser import Diff
from lrpinn.problem.printing import to_text
from lrpinn.problem.source import shortened

_SMALLEST_JUMP = 1e-5  # relative to the values round it; less is rounding in typed numbers


@dataclasses.dataclass(frozen=True)
class _Suspect:
    """Places where an operand may jump as `variable` passes. `span` is that variable's scale."""

    values: Values
    variable: Expression
    span: np.ndarray


def check_jumps(probe: Probe) -> Iterator[str]:
    """Refuses a jump under diff(), and warns of a change so steep that it acts as one."""
    for diff in probe.problem.interior_diffs:
        suspects = list(_suspects(probe, diff))
        if not suspects:
            continue
        parts = [diff.operand, *_linear_coefficients(probe, diff.operand)]
        steep = None
        for suspect in suspects:
            for part in parts:
                change, size = _changes(probe, part, suspect)
                jumps = (change[0] > change[1] / 2) & (change[0] > _SMALLEST_JUMP * size)
                if jumps.any():
                    raise _refusal(probe, diff, _place(probe, suspect, jumps))
                sharp = (change[2] > change[3] / 2) & (change[2] > size / 10)
                if sharp.any() and isinstance(suspect.variable, Symbol):
                    steep = _place(probe, suspect, sharp)
        if steep:
            yield (
                f"{diff.source.place}: {shortened(diff.operand_text, 60)} changes so steeply at "
                f"{steep} that training may miss it under diff(). Make this flux a second field."
            )


def _linear_coefficients(probe: Probe, operand: Expression) -> Iterator[Expression]:
    """Yields coefficients to judge alone, since one in large units would drown the others."""
    for field in sorted(fields_in(operand), key=repr):
        coefficient = probe.coefficient(operand, field)
        if field not in fields_in(coefficient):
            yield coefficient


def _changes(probe: Probe, part: Expression, suspect: _Suspect) -> tuple[np.ndarray, np.ndarray]:
    """Returns the change across gaps of four widths, and the size of the values there."""
    gaps = np.array([1e-10, 1e-7, 1e-4, 1e-2])[:, None] * suspect.span
    values = copy.copy(suspect.values)
    values[suspect.variable] = suspect.values[suspect.variable] + np.stack([gaps, -gaps])
    sides = probe.given(part, values)
    sizes = np.abs(sides).max(axis=0)
    bounded = sizes[0] < 2 * sizes[1]  # a pole, as of 1/u, is no jump: a solution keeps off it
    return np.where(bounded, np.abs(sides[0] - sides[1]), 0), np.fmax.reduce(sizes)


def _switches(operand: Expression) -> dict[Expression, None]:
    """Returns the expressions at whose zeros the operand may change abruptly."""
    found: list[Expression] = []
    for node in walk(operand):
        found += vanishing_parts(node)
        if not isinstance(node, Apply):
            continue
        if is_comparison(node) or node.function in ("min", "max"):
            found += factors(node.arguments[0] - node.arguments[1])
        elif node.function in ("sign", "abs", "atan2", "atan", "tanh", "erf", "erfc", "exp"):
            found += factors(node.arguments[0])
    return dict.fromkeys(found)


def _suspects(probe: Probe, diff: Diff) -> Iterator[_Suspect]:
    for switch in _switches(diff.operand):
        if fields := fields_in(switch):
            yield _at_threshold(probe, switch, min(fields, key=repr))
        elif diff.coordinate in symbols_in(switch):
            roots, _ = probe.crossings(switch)
            if len(roots):
                low, high = _ends(probe, roots, diff.coordinate)
                yield _Suspect(probe.values(roots), Symbol(diff.coordinate), high - low)
    for call in (node for node in walk(diff.operand) if isinstance(node, UserCall)):
        points = probe.points(16)
        if diff.coordinate in symbols_in(call):
            low, high = _ends(probe, points, diff.coordinate)
            inset = 1e-6 * (high - low)
            yield _scan(probe, call, points, Symbol(diff.coordinate), low + inset, high - inset)
        for field in sorted(fields_in(call), key=repr):
            reach = np.logspace(-6, 9, len(points))  # the field's own scale is not known yet
            yield _scan(probe, call, points, field, -reach, 1.1 * reach)


def _ends(probe: Probe, points: np.ndarray, coordinate: str) -> tuple[np.ndarray, np.ndarray]:
    domain, axis = probe.problem.domain, probe.problem.coordinates.index(coordinate)
    low, high = domain.box(domain.mu_at(points[:, : probe.offset]))
    return low[:, axis], high[:, axis]


def _at_threshold(probe: Probe, switch: Expression, field: Field) -> _Suspect:
    """Finds the value of a field that trips a switch, by Newton's method."""
    values, slope = probe.values(probe.points(16)), probe.coefficient(switch, field)
    for _ in range(40):
        miss = probe.given(switch, values)
        if not (np.abs(miss) > 0).any():
            break
        values[field] = values[field] - miss / probe.given(slope, values)
    root = values[field] = values[field] + np.zeros(16)
    return _Suspect(values, field, np.where(root == 0, 1, np.abs(root)))


def _scan(
    probe: Probe,
    call: UserCall,
    points: np.ndarray,
    variable: Expression,
    low: np.ndarray,
    high: np.ndarray,
) -> _Suspect:
    """Zooms in on the roughest place of a user's function, whose insides cannot be seen."""
    values, span, lines = probe.values(points), high - low, np.arange(len(points))
    for _ in range(6):
        grid = values[variable] = np.linspace(low, high, 257)
        steps = np.diff(probe.given(call, values), axis=0)
        padded = np.pad(steps, ((1, 1), (0, 0)), mode="reflect")
        # A jump stands out from both of its neighbours; they stand out from one only.
        rough = np.minimum(np.abs(steps - padded[:-2]), np.abs(steps - padded[2:]))
        worst = np.nan_to_num(rough).argmax(axis=0)
        low, high = grid[worst, lines], grid[worst + 1, lines]
    values[variable] = low
    if isinstance(variable, Field):
        span = np.maximum(np.abs(low), 1e-3 * span)
    return _Suspect(values, variable, span)


def _place(probe: Probe, suspect: _Suspect, found: np.ndarray) -> str:
    value, span = suspect.values[suspect.variable][found][0], suspect.span[found][0]
    name = to_text(suspect.variable, probe.problem.coordinates)
    return f"{name} = {0 if abs(value) < 1e-9 * span else value:.6g}"


def _refusal(probe: Probe, diff: Diff, place: str) -> LrpinnError:
    problem, (start, end) = probe.problem, diff.span
    names = ("q", "flux", *(f"q{number}" for number in range(2, 2000)))
    flux = next(name for name in names if not problem.scope.kind(name))
    text = f"{diff.source.text[:start]}diff({flux}, {diff.coordinate}){diff.source.text[end:]}"
    fields = ", ".join(f'"{name}"' for name in (*problem.fields, flux))
    equations = [f"{flux} = {diff.operand_text}"]
    if not diff.source.place.startswith("equation") or diff.repeated:
        lead = f", and write diff({flux}, {diff.coordinate}) for its derivative"
        equations += ["..."]
    else:
        lead = ""
        equations += [text if t.label == diff.source.place else t.text for t in problem.equations]
    listed = ", ".join(f'"{shortened(equation, 200)}"' for equation in equations)
    error = diff.source.error(
        f"what is differentiated here jumps at {place}. Differentiation misses a jump, so "
        "training would reach a small loss on a wrong answer.",
        start,
        end,
    )
    if not fields_in(diff.operand):
        return LrpinnError(f"{error}\nSmooth the jump, say with tanh, over a width that matters.")
    return LrpinnError(
        f"{error}\nMake the flux a second field, which keeps it continuous{lead}:\n"
        f"    fields = [{fields}]\n    equations = [{listed}]"
    )
