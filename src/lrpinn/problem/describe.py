"""Shows a problem as it was understood."""

from lrpinn.expressions.expression import Expression, Number
from lrpinn.expressions.printing import to_text
from lrpinn.problem.problem import Problem
from lrpinn.problem.reader import written
from lrpinn.problem.terms import Term


def describe(problem: Problem) -> str:
    """Returns what `lrpinn check` prints. Warnings are not part of it."""
    definition = problem.to_dict()

    names = {test: name for name, test in problem._shapes.items() if not isinstance(test, Number)}

    def shown(expression: Expression) -> str:
        return to_text(expression, problem.coordinates, digits=6, limit=300, names=names)

    def read_as(term: Term, heading: str) -> list[str]:
        return [" ".join(heading.split()), f"    read as  {shown(term.residual)} = 0"]

    sections = {
        "Fields": [", ".join(problem.fields)],
        "Domain": [
            f"{name} from {shown(low)} to {shown(high)}"
            + (", periodic" if name in problem.periodic else "")
            for name, (low, high) in zip(problem.coordinates, problem.bounds, strict=True)
        ],
        "Parameters": [
            f"{p.name} from {p.low:g} to {p.high:g}" + (", logarithmic" if p.log else "")
            for p in problem.parameters
        ]
        or ["none: a family of one"],
        "Constants": [f"{k} = {written(v)}" for k, v in definition["constants"].items()],
        "Functions": definition["functions"],
        "Equations": [line for term in problem.equations for line in read_as(term, term.text)],
        "Conditions": [line for term in problem.conditions for line in read_as(term, term.label)]
        or ["none"],
        "Exact solution": [f"{name} = {shown(value)}" for name, value in problem.exact.items()],
    }
    lines = [f"Problem {problem.name}"]
    for title, entries in sections.items():
        if entries:
            lines += ["", title, *(f"  {entry}" for entry in entries)]
    return "\n".join(lines)
