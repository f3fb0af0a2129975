"""Finds jumps under diff().

The derivative of a jump is a spike of no width. No collocation point lands on it, so training
would reach zero loss on a different problem. The weak form does see a jump between materials.
"""

import copy
import dataclasses
from collections.abc import Iterator

import numpy as np

from lrpinn.expressions.calls import Diff
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Field,
    Number,
    Symbol,
    Table,
    UserCall,
    apply,
    fields_in,
    is_comparison,
    substitute,
    symbols_in,
    walk,
)
from lrpinn.expressions.printing import to_text
from lrpinn.expressions.source import shortened
from lrpinn.problem.checks.probe import Probe, TooLarge, Values, factors, vanishing_parts

_MOST_KNOTS = 16  # of one table, that are tried
_SMALLEST_JUMP = 1e-5  # relative to the values round it; less is rounding in typed numbers


@dataclasses.dataclass(frozen=True)
class _Suspect:
    """Places where an operand may jump as `variable` passes. `span` is that variable's scale."""

    values: Values
    variable: Expression
    span: np.ndarray


def jumps_between_materials(probe: Probe) -> bool:
    """Tells whether something under diff() jumps where one material meets another."""
    problem = probe.problem
    for diff in problem.interior_diffs:
        switches = _material_switches(probe, diff.operand)
        if diff.coordinate not in symbols_in(*switches):
            continue
        try:
            # A named shape may be too small for a search to find.
            if problem.reader.shapes or _search(probe, diff.operand, diff.coordinate)[0]:
                return True
        except TooLarge:
            return False
    return False


def _material_switches(probe: Probe, operand: Expression) -> dict[Expression, Expression]:
    """Returns the parts that tell materials apart, each with its value where its test fails."""
    materials = set(probe.problem.domain.materials)
    found: dict[Expression, Expression] = {}
    for node in walk(operand):
        match node:
            case Apply("sign", (argument,)) if apply("gt", argument, 0) in materials:
                found[node] = Number(-1)
            case Apply("floor", (_, switch)) if switch in found:
                found[node] = ZERO
            case _ if node in materials:
                found[node] = ZERO
    return found


def _is_flux(probe: Probe, diff: Diff) -> bool:
    """Tells whether the weak form can keep both the fields and this operand continuous."""
    problem = probe.problem
    space = problem.domain.space
    present = fields_in(*(term.residual for term in problem.equations))
    names = {field.name for field in fields_in(diff.operand)}
    diffuses = any(f.name in names and sum(f.orders[axis] for axis in space) > 1 for f in present)
    outer = [d for d in problem.interior_diffs if d.coordinate in problem.reader.space]
    nested = diff.unexpanded in walk(*(part for d in outer for part in d.unexpanded.children))
    is_moment = any(sum(f.orders[axis] for axis in space) == 2 for f in fields_in(diff.operand))
    return diffuses and (is_moment or not nested)


def _within_materials(probe: Probe, diff: Diff) -> list[Expression]:
    """Returns a flux as it is inside none, each and all of the materials."""
    operand = diff.operand
    if probe.problem.is_box or not _is_flux(probe, diff):
        return [operand]
    outside = _material_switches(probe, operand)
    inside: dict[Expression, Expression] = dict.fromkeys(outside, ONE)
    choices = [outside, inside, *(outside | {s: ONE} for s in outside)]
    return list(dict.fromkeys(substitute(operand, choice) for choice in choices))


def check_jumps(probe: Probe) -> Iterator[str]:
    """Refuses other jumps under diff(), and warns of a change so steep that it acts as one."""
    problem = probe.problem
    for diff in problem.interior_diffs:
        for operand in _within_materials(probe, diff):
            jump, steep = _search(probe, operand, diff.coordinate)
            if jump:
                raise _refusal(probe, diff, jump)
            if steep:
                yield (
                    f"{diff.source.place}: {shortened(diff.operand_text, 60)} changes so steeply "
                    f"at {steep} that training may miss it under diff(). Make this flux a second "
                    "field."
                )
    # A coefficient may also be a field, given by an equation such as k = where(x < 1, 1, 10).
    present = fields_in(*(term.residual for term in problem.equations))
    for term in problem.equations:
        field, *others = fields_in(term.residual)
        if others or any(field.orders):
            continue
        for axis, coordinate in enumerate(problem.coordinates):
            differentiated = any(f.name == field.name and f.orders[axis] for f in present)
            if differentiated and (jump := _search(probe, term.residual, coordinate)[0]):
                yield (
                    f"{term.label}: '{field.name}' seems to jump at {jump}, and its derivative "
                    "would miss that. Make it a constant, and the flux a second field."
                )


def _search(probe: Probe, operand: Expression, coordinate: str) -> tuple[str | None, str | None]:
    """Returns a place where the operand jumps, and one where it is nearly as steep as that."""
    suspects, steep = list(_suspects(probe, operand, coordinate)), None
    for part in [operand, *_linear_coefficients(probe, operand)] if suspects else ():
        for suspect in suspects:
            change, size = _changes(probe, part, suspect)
            # Only a jump stays the same size in a gap a thousand times narrower.
            jumps = (change[0] > 0.95 * change[1]) & (change[0] > _SMALLEST_JUMP * size)
            if jumps.any():
                return _place(probe, suspect, jumps), steep
            sharp = (change[2] > change[3] / 2) & (change[2] > size / 10)
            if sharp.any() and isinstance(suspect.variable, Symbol):
                steep = _place(probe, suspect, sharp)
    return None, steep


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
        match node:
            case Apply("interp_slope", (argument, Table(knots), _)):
                found += [argument - knot for knot in knots[:: 1 + len(knots) // _MOST_KNOTS]]
    return dict.fromkeys(found)


def _suspects(probe: Probe, operand: Expression, coordinate: str) -> Iterator[_Suspect]:
    for switch in _switches(operand):
        if fields := fields_in(switch):
            yield _at_threshold(probe, switch, min(fields, key=repr))
        elif coordinate in symbols_in(switch):
            roots, _ = probe.crossings(switch)
            roots = roots[probe.inside(roots)]
            if len(roots):
                low, high = _ends(probe, roots, coordinate)
                yield _Suspect(probe.values(roots), Symbol(coordinate), high - low)
    for call in (node for node in walk(operand) if isinstance(node, UserCall)):
        points = probe.points(16)
        if coordinate in symbols_in(call):
            low, high = _ends(probe, points, coordinate)
            inset = 1e-6 * (high - low)
            yield _scan(probe, call, points, Symbol(coordinate), low + inset, high - inset)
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
    name, _, value = place.partition(" = ")
    if name in problem.fields and problem.coordinates.index(diff.coordinate) == problem.domain.time:
        return LrpinnError(
            f"{error}\nFor latent heat, spread the jump over a range, however narrow, as in "
            f"latent * min(max(({name} - {value}) / width, 0), 1)."
        )
    if not fields_in(diff.operand):
        return LrpinnError(
            f"{error}\nDifferentiate the whole flux, as in diff(k * u_x, x), or smooth the jump, "
            "say with tanh, over a width that matters."
        )
    return LrpinnError(
        f"{error}\nMake the flux a second field, which keeps it continuous{lead}:\n"
        f"    fields = [{fields}]\n    equations = [{listed}]"
    )
