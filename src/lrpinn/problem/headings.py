"""Names and quantities with their units, as tables and plots show them."""

import contextlib
import functools
import re
from collections.abc import Iterable

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.tokens import canonical
from lrpinn.expressions.units import Wanted
from lrpinn.problem.asking import quantity_unit
from lrpinn.problem.problem import Problem, scope_with_outputs


@functools.lru_cache(maxsize=1024)
def unit_of(problem: Problem, text: str) -> str:
    """Of a name, a quantity, or the error of either. "" if there is none."""
    if text in problem.units or problem._scope.measures is None:
        return problem.units.get(text, "")
    with contextlib.suppress(LrpinnError):
        return quantity_unit(scope_with_outputs(problem), text)
    stem = re.sub(r"^(mu|output)\.|_error$", "", text)
    return "" if stem == text else unit_of(problem, stem)


def unit_after(problem: Problem, text: str) -> str:
    """Returns " mm", or nothing, to follow a value."""
    return f" {unit_of(problem, text)}".rstrip()


def headed(problem: Problem, text: str) -> str:
    """Returns "x (mm)", which the reader of tables understands."""
    return f"{text} ({unit})" if (unit := unit_of(problem, text)) else text


def unheaded(problem: Problem, heading: str) -> str:
    """Undoes `headed`."""
    stems = (heading[: found.start()] for found in re.finditer(r" \(", heading))
    return next((stem for stem in stems if headed(problem, stem) == heading), heading)


def units_of(problem: Problem, texts: Iterable[str]) -> dict[str, str]:
    return {text: unit for text in texts if (unit := unit_of(problem, text))}


def table_units(problem: Problem, names: Iterable[str]) -> dict[str, Wanted] | None:
    """What columns of these names are converted to. None if the problem has no units."""
    if (measures := problem._scope.measures) is None:
        return None
    results = {name: measures.quantities.get(canonical(name)) for name in names}
    return {
        name: Wanted(problem.units.get(name, ""), bool(found and found.temperatures.most == 0))
        for name, found in results.items()
    }
