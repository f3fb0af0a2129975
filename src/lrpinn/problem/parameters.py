"""Turns μ, given by name, into a checked table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import ONE
from lrpinn.expressions.source import brief, suggestion
from lrpinn.expressions.tokens import canonical
from lrpinn.geometry.domain import Parameter
from lrpinn.problem import limits
from lrpinn.problem.lists import parameter_lists
from lrpinn.problem.outlines import first_empty, when
from lrpinn.problem.problem import Problem

# The end of a range, once rounded to float32, still counts as inside.
_ROUNDING = float(np.finfo(np.float32).eps)


def parameter_table(problem: Problem, mu: Mapping[str, ArrayLike] | None) -> np.ndarray:
    """Returns μ as a float64 array (m, parameters) in the file's order. Scalars broadcast."""
    given = _by_parameter(problem, {} if mu is None else mu)
    if not problem.parameters:
        return np.zeros((1, 0))
    columns = {p.name: _column(p, given[p.name]) for p in problem.parameters}
    lengths = {name: len(column) for name, column in columns.items() if column.ndim}
    if len(set(lengths.values()) - {1}) > 1:
        counts = ", ".join(f"'{name}' has {length}" for name, length in lengths.items())
        raise LrpinnError(
            f"mu: the parameters differ in length: {counts}. "
            "Give each one value for every μ, or a single value."
        )
    table = np.stack(np.broadcast_arrays(*map(np.atleast_1d, columns.values())), axis=1)
    if fault := problem.domain.emptiness(table):
        raise LrpinnError(f"{fault} Choose values of the parameters that leave a domain.")
    if fault := problem.domain.disorder(table):
        raise LrpinnError(fault)
    # The problem's own checks have covered the ranges.
    if problem.domain.region is not ONE:
        empty = first_empty(problem.domain, table[outside(problem, table)])
        if empty is not None:
            raise LrpinnError(
                f"region: no part of the box is in it{when(problem.domain, empty)}. "
                "Choose values of the parameters that leave a region."
            )
    return table


def lists_of(problem: Problem) -> dict[str, list[str]]:
    """Returns the parameters of each list of parameters."""
    return parameter_lists(problem._definition)


def by_member(problem: Problem, given: Mapping[str, Any], place: str = "mu") -> dict[str, Any]:
    """Hands what is given for a list of parameters to its members, unless they have their own.

    The last axis of an array runs over the members. Anything else goes to each of them.
    """
    lists = {canonical(name): members for name, members in lists_of(problem).items()}
    shared: dict[str, Any] = {}
    own = {}
    for key, value in given.items():
        members = lists.get(canonical(str(key)))
        if members is None:
            own[key] = value
            continue
        try:
            shape = np.shape(value)
        except ValueError:
            raise LrpinnError(f"{place}, '{key}': the rows differ in length.") from None
        if not shape:
            shared |= dict.fromkeys(members, value)
        elif len(shape) <= 2 and shape[-1] == len(members):
            shared |= zip(members, np.asanyarray(value).T, strict=True)
        else:
            found = f"{shape[0]} values" if len(shape) == 1 else f"shape {shape}"
            raise LrpinnError(
                f"{place}, '{key}': this list has {len(members)} parameters, but is given {found}. "
                f"Give {len(members)} values, a row of them for each μ, or one value for all."
            )
    return shared | own


def outside(problem: Problem, table: ArrayLike) -> np.ndarray:
    """Returns, for each row of a table of μ, whether it lies outside the trained ranges."""
    low = np.array([p.low - _ROUNDING * abs(p.low) for p in problem.parameters])
    high = np.array([p.high + _ROUNDING * abs(p.high) for p in problem.parameters])
    rows = np.asarray(table, np.float64)
    return np.asarray(((rows < low) | (rows > high)).any(axis=-1))


def _by_parameter(problem: Problem, mu: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
    if not hasattr(mu, "items"):
        example = ", ".join(f'"{p.name}": [{p.low:g}, {p.high:g}]' for p in problem.parameters)
        raise LrpinnError(f"mu: expected values by name, like {{{example}}}, not {brief(mu)}.")
    names = {canonical(name): name for name in problem.parameter_names}
    given = {}
    for key, values in by_member(problem, mu).items():
        name = names.get(canonical(str(key)))
        if name is None:
            advice = suggestion(str(key), problem.parameter_names, "parameters")
            raise LrpinnError(f"mu: unknown parameter {brief(key)}. {advice}")
        given[name] = values
    if missing := [p for p in problem.parameters if p.name not in given]:
        after = problem.domain.unit_after
        listed = ", ".join(
            f"'{p.name}' ({p.low:g} to {p.high:g}{after(p.name)})" for p in missing[:12]
        )
        listed += f" and {len(missing) - 12} more" * (len(missing) > 12)
        raise LrpinnError(f"mu: missing a value for {listed}. Give every parameter.")
    return given


def _column(parameter: Parameter, values: ArrayLike) -> np.ndarray:
    place = f"mu, parameter '{parameter.name}'"
    try:
        count = len(values)  # type: ignore[arg-type]
    except TypeError:
        count = 1
    if count > limits.MU:
        raise LrpinnError(
            f"{place}: {count:,} values pass the limit of {limits.MU:,}. Solve them in parts."
        )
    try:
        column = np.asarray(values)
        if column.ndim > 1:
            raise LrpinnError(
                f"{place}: expected a number or a 1-D array, not shape {column.shape}. "
                "Flatten it with ravel()."
            )
        if values is None or column.dtype.kind in "bcmMSU":
            raise TypeError
        column = column.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise LrpinnError(f"{place}: expected real numbers, not {brief(values)}.") from None
    if column.size == 0:
        raise LrpinnError(f"{place}: there are no values. Give at least one.")
    for bad, cause in (
        (getattr(values, "mask", False) | ~np.isfinite(column), "is not a finite number"),
        (parameter.log & (column <= 0), "must be positive, as the scale is logarithmic"),
    ):
        if bad.any():
            index = int(np.argmax(bad))
            which = f"value {index + 1} of {column.size}" if column.size > 1 else "the value"
            raise LrpinnError(f"{place}: {which}, {column.flat[index]:g}, {cause}.")
    return column
