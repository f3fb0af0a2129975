"""Reads what a design should achieve, and what it must respect."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import Expression, symbols_in
from lrpinn.expressions.source import brief
from lrpinn.geometry.domain import Parameter
from lrpinn.problem.asking import excess
from lrpinn.problem.problem import Problem, scope_with_outputs
from lrpinn.queries.fitting.readings import known_values, measurable
from lrpinn.queries.outputs import one_number, parse_number
from lrpinn.queries.surrogate import NO_PARAMETERS

Texts = str | Sequence[str] | None

_MOST_CONSTRAINTS = 100


@dataclasses.dataclass(frozen=True)
class Goals:
    """Arrays over goals have a column for each objective, and then one for each constraint.

    Attributes:
        signs: For each objective, -1 if it is to be large.
        expressions: Each objective times its sign, and by how much each constraint is exceeded.
    """

    problem: Problem
    objectives: tuple[str, ...]
    signs: tuple[int, ...]
    constraints: tuple[str, ...]
    expressions: tuple[Expression, ...]
    fixed: Mapping[str, float]

    @property
    def free(self) -> list[Parameter]:
        return [p for p in self.problem.parameters if p.name not in self.fixed]

    @property
    def is_constraint(self) -> np.ndarray:
        return np.arange(len(self.expressions)) >= len(self.objectives)

    def table(self, unit: np.ndarray) -> np.ndarray:
        """Maps rows of the unit cube, which spans the free parameters' ranges, to μ."""
        return self.problem.domain.mu_with(self.fixed, unit)


def goals_of(
    problem: Problem,
    minimize: Texts,
    maximize: Texts,
    subject_to: Texts,
    fixed: Mapping[str, float] | None,
) -> Goals:
    wanted = [
        (text, sign, parse_number(problem, text, place))
        for place, given, sign in (("minimize", minimize, 1), ("maximize", maximize, -1))
        for text in _texts(place, given)
    ]
    if not 1 <= len(wanted) <= 2:
        raise LrpinnError(
            "give one objective to minimize or maximize, or two for their Pareto front, not "
            f"{len(wanted)}." + " Make the others constraints." * bool(wanted)
        )
    texts, signs, objectives = zip(*wanted, strict=True)
    if len(set(texts)) < len(texts):
        raise LrpinnError(f"the objective {brief(texts[0])} is given twice. Give it once.")
    limits = [
        pair
        for text in _texts("subject_to", subject_to)
        for part in _inequalities(problem, text)
        for pair in _excesses(problem, part)
    ]
    if len(limits) > _MOST_CONSTRAINTS:
        raise LrpinnError(f"subject_to: give at most {_MOST_CONSTRAINTS} constraints.")
    held = known_values(problem, fixed, "fixed")
    if len(held) == len(problem.parameters):
        all_fixed = "every parameter is fixed", "Leave at least one free."
        cause, mend = all_fixed if held else NO_PARAMETERS
        raise LrpinnError(f"there is nothing to choose: {cause}. {mend}")
    for text, objective in zip(texts, objectives, strict=True):
        if not symbols_in(objective) - held.keys():
            raise LrpinnError(
                f"the objective {brief(text)} is the same for every design. Use an output or a "
                "parameter that is free."
            )
    signed = (one if sign > 0 else -one for sign, one in zip(signs, objectives, strict=True))
    expressions = (*signed, *(gap for _, gap in limits))
    return Goals(problem, texts, signs, tuple(text for text, _ in limits), expressions, held)


def _texts(place: str, given: Texts) -> list[str]:
    texts = [] if given is None else [given] if isinstance(given, str) else given
    if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        raise LrpinnError(f"{place}: expected a string or a list of them, not {brief(given)}.")
    return [text.strip() for text in texts]


def _outside_brackets(pattern: str, text: str) -> list[re.Match[str]]:
    found = re.finditer(pattern, text)
    return [m for m in found if text.count("(", 0, m.end()) == text.count(")", 0, m.end())]


def _inequalities(problem: Problem, text: str) -> list[str]:
    """Parts limits that are joined by "and", and takes off the brackets round each."""
    names = {*problem.parameter_names, *measurable(problem), *problem.to_dict()["constants"]}
    todo, parts = [text], []
    while todo:
        part = todo.pop().strip()
        words = [w for w in _outside_brackets(r"(?i)\b(and|or|not)\b", part) if w[0] not in names]
        if other := [word[0] for word in words if word[0].lower() != "and"]:
            raise LrpinnError(
                f"subject_to {brief(text)}: every limit must hold, so there is no '{other[0]}'. "
                'For "a < 1 or b > 2", write "min(a - 1, 2 - b) < 0"; for "not a < 1", "a >= 1".'
            )
        if words:
            todo += [part[words[0].end() :], part[: words[0].start()]]
        elif part[:1] == "(" and [m.end() for m in _outside_brackets(r"\)", part)] == [len(part)]:
            todo.append(part[1:-1])
        else:
            parts.append(part or text)
    return parts


def _excesses(problem: Problem, text: str) -> list[tuple[str, Expression]]:
    """Reads "a <= b", or a chain such as "1 < a < 2". Error bars leave < and <= alike."""
    signs = _outside_brackets("[<>=!]+|[≤≥]", text)
    if not signs or any(sign[0] not in ("<", "<=", "≤", ">", ">=", "≥") for sign in signs):
        raise LrpinnError(
            f'subject_to: cannot read {brief(text)}. Write an inequality, such as "peak <= 80", or '
            'a band, such as "79 <= peak <= 81". To hold a parameter, use fixed.'
        )
    cuts = [0, *(end for sign in signs for end in sign.span()), len(text)]
    sides = [text[start:end].strip() for start, end in zip(cuts[::2], cuts[1::2], strict=True)]
    place, scope, found = f"subject_to {brief(text)}", scope_with_outputs(problem), []
    for left, sign, right in zip(sides, signs, sides[1:], strict=False):
        limit = f"{left} {sign[0]} {right}"
        if scope.measures:
            # A side alone may not have a meaning: a bare number takes its unit from the other.
            found.append((limit, one_number(problem, excess(scope, limit, place), limit, place)))
        else:
            gap = [parse_number(problem, side, place) for side in (left, right)]
            found.append((limit, gap[0] - gap[1] if sign[0][0] in "<≤" else gap[1] - gap[0]))
    return found
