"""Shows a problem as it was understood."""

import dataclasses

from lrpinn.expressions.expression import ONE, Expression, Number
from lrpinn.expressions.printing import to_text
from lrpinn.problem import limits
from lrpinn.problem.drawings.entries import notes_of, spelt_shape
from lrpinn.problem.outlines import Outline, shaping, telling_mu
from lrpinn.problem.problem import Problem
from lrpinn.problem.reader import written
from lrpinn.problem.terms import Output, Term

_MEASURES = ("points", "length", "area", "volume")


def describe(problem: Problem) -> str:
    """Returns what `lrpinn check` prints. Warnings are not part of it."""
    definition, domain, modes = problem.to_dict(), problem.domain, problem.modes
    stated = modes or problem
    names = {test: name for name, test in problem._shapes.items() if not isinstance(test, Number)}

    def shown(expression: Expression) -> str:
        return to_text(expression, problem.coordinates, digits=6, limit=300, names=names)

    def unit(name: str) -> str:
        return f" {problem.units[name]}" if name in problem.units else ""

    def headed(name: str) -> str:
        return f"{name} ({problem.units[name]})" if name in problem.units else name

    def about(name: str) -> str:
        return f"  # {problem.about[name]}" if name in problem.about else ""

    def endless(axis: int, name: str) -> str:
        ends = " to ".join(map(written, definition["domain"][name]))
        has_window = any(face.axis == axis for face in domain.endless)
        return f"{name} from {ends}, with the window from " * has_window

    def read_as(term: Term, heading: str) -> list[str]:
        return [" ".join(heading.split()), f"    read as  {shown(term.residual)} = 0"]

    def output_line(output: Output) -> str:
        if output.kind == "formula":
            return f"{headed(output.name)} = {shown(output.expression)}"
        at = ", ".join(f"{problem.coordinates[axis]} = {shown(place)}" for axis, place in output.at)
        return (
            f"{headed(output.name)} = {output.kind} of {shown(output.expression)}"
            + (f", on {output.on.key}" if output.on else "")
            + (f", in {shown(output.within)}" if output.within is not ONE else "")
            + (f", at {at}" if at else "")
        )

    sections = {
        "Fields": [headed(name) + about(name) for name in stated.fields]
        if any(map(about, stated.fields))
        else [", ".join(map(headed, stated.fields))],
        "Domain": [
            (endless(axis, name) or f"{name} from ")
            + f"{shown(low)} to {shown(high)}{unit(name)}"
            + (", periodic" if axis in domain.periodic else ", time" * (axis == domain.time))
            + about(name)
            for axis, name in enumerate(problem.coordinates)
            for low, high in [problem.bounds[axis]]
        ],
        "Parameters": [
            f"{p.name} from {p.low:g} to {p.high:g}{unit(p.name)}"
            + (", logarithmic" if p.log else "")
            + about(p.name)
            for p in problem.parameters
        ]
        or ["none: a family of one"],
        "Unknowns": [
            f"{u.name} from {shown(u.low)} to {shown(u.high)}{unit(u.name)}"
            + _of_modes(problem)
            + about(u.name)
            for u in ([modes.unknown] if modes else problem.unknowns)
        ],
        "Constants": [
            f"{headed(k)} = {_constant(v)}{about(k)}" for k, v in definition["constants"].items()
        ],
        "Functions": definition["functions"],
        "Shapes": [
            line
            for name, shape in definition.get("shapes", {}).items()
            for line in (f"{name}: {spelt_shape(shape)}", *(f"    {n}" for n in notes_of(shape)))
        ],
        "Region": [shown(domain.region)] if "region" in definition else [],
        "Equations": [line for term in stated.equations for line in read_as(term, term.text)],
        "Conditions": [line for term in stated.conditions for line in read_as(term, term.label)]
        or ["none"],
        "Constraints": [
            line
            for c in problem.constraints
            for line in (c.text, f"    read as  {shown(c.residual)} {c.relation} 0")
        ]
        or definition.get("constraints", []),
        "Outputs": [
            output_line(output) + about(output.name)
            for output in problem.outputs
            if output.name in definition.get("outputs", ())
        ],
        "Exact solution": [f"{name} = {shown(value)}" for name, value in problem.exact.items()],
        **_sizes(problem),
    }
    lines = [f"Problem {problem.name}" + f": {problem.title}" * bool(problem.title)]
    for title, entries in sections.items():
        if entries:
            lines += ["", title, *(f"  {entry}" for entry in entries)]
    return "\n".join(lines)


def _of_modes(problem: Problem) -> str:
    if not problem.modes:
        return ""
    first, last = problem.unknowns[0], problem.unknowns[-1]
    modes = f"{problem.fields[0]} to {problem.fields[-1]}"
    return f": the lowest {len(problem.unknowns)}, as {first.name} to {last.name}, with {modes}"


def _constant(value: float | str | list[float | str]) -> str:
    if isinstance(value, list):
        first, last = (end if isinstance(end, str) else f"{end:g}" for end in (value[0], value[-1]))
        return f"a list of {len(value):,} numbers, from {first} to {last}"
    return written(value)


def _sizes(problem: Problem) -> dict[str, list[str]]:
    """The region and each piece of its boundary, measured in the middle of the ranges."""
    domain = problem.domain
    size = len(domain.space)
    if not 0 < size <= limits.SPACE:
        return {}
    if problem.is_box:
        domain = dataclasses.replace(domain, materials=(), marks=())
    outline = Outline(domain, telling_mu(domain, corners=2, between=0)[0])
    volume, (points, weights, normals, *_) = outline.survey.rule[:2]
    first, *others = {domain.unit_along(axis) for axis in domain.space}
    units = ["", first, f"{first}^2", f"{first}^3"] if first and not others else [""] * 4
    rows = {"the region": f"{_MEASURES[size]} {volume.weights.sum():.4g}{units[size]}"}
    for piece in domain.pieces:
        measure = weights[outline.region.selects(piece, points, normals)].sum()
        lone = piece.point is not None or (size == 1 and measure == 1)
        rows[piece.key] = (
            "a point" if lone else f"{_MEASURES[size - 1]} {measure:.4g}{units[size - 1]}"
        )
    at = domain.spell_values((domain.parameters[n].name, outline.mu[n]) for n in shaping(domain))
    width = max(map(len, rows))
    title = "Sizes" + " in the window" * bool(domain.endless) + f" at {at}" * bool(at)
    return {title: [f"{k:{width}}  {v}" for k, v in rows.items()]}
