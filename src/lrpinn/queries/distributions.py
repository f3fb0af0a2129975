"""Turns users' distributions into samples of μ."""

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief, suggestion
from lrpinn.geometry.domain import Parameter
from lrpinn.problem.parameters import by_member
from lrpinn.problem.problem import Problem


def checked_distributions(problem: Problem, given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Returns a distribution, or a float, for each parameter that has one."""
    if given is None:
        return {}
    if not hasattr(given, "keys"):
        raise LrpinnError(f"distributions: expected them by parameter, not {brief(given)}.")
    result = {}
    for name, distribution in by_member(problem, given, "distributions").items():
        if name not in problem.parameter_names:
            advice = suggestion(str(name), problem.parameter_names, "parameters")
            raise LrpinnError(f"distributions: unknown parameter {brief(name)}. {advice}")
        fixed = isinstance(distribution, numbers.Real) and not isinstance(distribution, bool)
        # An unfrozen family such as stats.norm would pass for its standard form.
        usable = hasattr(distribution, "ppf") or hasattr(distribution, "icdf")
        unfrozen = type(distribution).__name__.endswith("_gen") or isinstance(distribution, type)
        if not fixed and (unfrozen or not usable):
            raise LrpinnError(
                f"distributions, '{name}': expected a number or a scipy.stats distribution with "
                f"its arguments, such as stats.norm(1, 0.1), not {brief(distribution)}."
            )
        result[name] = float(distribution) if fixed else distribution
    return result


def sample_table(problem: Problem, given: Mapping[str, Any], unit: np.ndarray) -> np.ndarray:
    """Maps probabilities, a column for each parameter, to a checked table of μ."""
    table = problem.domain.mu_at(unit)
    for column, parameter in enumerate(problem.parameters):
        if parameter.name in given:
            table[:, column] = _draw(parameter, given[parameter.name], unit[:, column])
    if fault := problem.domain.emptiness(table) or problem.domain.disorder(table):
        raise LrpinnError(f"distributions: {fault} Narrow or truncate the distributions.")
    return table


def _draw(parameter: Parameter, distribution: Any, probabilities: np.ndarray) -> np.ndarray:
    place = f"distributions, '{parameter.name}'"
    if isinstance(distribution, float):
        values = np.full(len(probabilities), distribution)
    else:
        quantile = getattr(distribution, "ppf", None) or distribution.icdf
        try:
            values = np.asarray(quantile(probabilities), float).reshape(len(probabilities))
        except (TypeError, ValueError):
            raise LrpinnError(f"{place}: this is not the distribution of one number.") from None
    if not np.isfinite(values).all():
        raise LrpinnError(f"{place}: it gives values that are not finite. Check its arguments.")
    if parameter.log and values.min() <= 0:
        raise LrpinnError(
            f"{place}: it reaches {values.min():g}, but a parameter on a logarithmic scale must "
            "be positive. Use a log-normal or a truncated distribution."
        )
    return values


def beyond_training(problem: Problem, table: np.ndarray) -> Iterator[str]:
    for p, values in zip(problem.parameters, table.T, strict=True):
        slack = 1e-7 * (p.high - p.low)
        share = np.mean((values < p.low - slack) | (values > p.high + slack))
        if share:
            yield (
                f"{100 * share:.3g}% of the samples of '{p.name}' lie outside its trained range "
                f"[{p.low:g}, {p.high:g}]{problem.domain.unit_after(p.name)}, where the family is "
                "less accurate. They run from "
                f"{values.min():.4g} to {values.max():.4g}. Narrow the distribution, or widen "
                "the range and train again."
            )
