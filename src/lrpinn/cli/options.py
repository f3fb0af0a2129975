"""Flags that several commands share."""

import contextlib
import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from absl import flags

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.expressions.source import brief, shortened
from lrpinn.problem import limits
from lrpinn.problem.headings import table_units
from lrpinn.problem.parameters import by_member, lists_of, parameter_table
from lrpinn.problem.problem import Problem
from lrpinn.tables.reading import read_column, read_table

_FORMS = "Write name=value, name=a,b,c or name=low:high:count."
_FILE = re.compile(r"\.[A-Za-z]{2,}$|^[^\d]*[/\\]")


class _WholeNumber(flags.ArgumentParser):
    def __init__(self, low: int, high: int) -> None:
        self.low, self.high = low, high

    def parse(self, argument: str) -> int:
        with contextlib.suppress(ValueError):
            if (number := float(argument)).is_integer() and self.low <= number <= self.high:
                return int(number)
        raise ValueError(f"expected a whole number from {self.low} to the limit of {self.high:,}")


def define_pde_flag(flag_values: flags.FlagValues) -> None:
    flags.DEFINE_string(
        "pde", None, "The name of a built-in problem, or a problem file.", flag_values=flag_values
    )


def define_whole_number(
    flag_values: flags.FlagValues, name: str, default: int | None, text: str, low: int, high: int
) -> None:
    """Defines an integer flag that may also be written like 2e4."""
    parser = _WholeNumber(low, high)
    flags.DEFINE(parser, name, default, text, flag_values, flags.ArgumentSerializer())


def define_seed_flag(flag_values: flags.FlagValues) -> None:
    define_whole_number(flag_values, "seed", 0, "Decides all that is random.", 0, 2**32 - 1)


def define_mu_flags(flag_values: flags.FlagValues) -> None:
    flags.DEFINE_multi_string(
        "mu",
        None,
        "Parameter values: name=value, name=a,b,c or name=low:high:count. Repeat it for several "
        "parameters to get every combination. A list of parameters takes a value for each, one for "
        "all, or name=FILE with a column of them.",
        flag_values=flag_values,
    )
    flags.DEFINE_string(
        "mu_file",
        None,
        "A table (CSV or .xlsx) with a column for each parameter and a row for each solution.",
        flag_values=flag_values,
    )


def check_mu_flags(flag_values: flags.FlagValues) -> None:
    """Refuses what is wrong whatever the problem, so that it need not wait for a run to load."""
    _axes(flag_values)


def mu_from_flags(
    flag_values: flags.FlagValues, problem: Problem, defaults: Mapping[str, float] | None = None
) -> dict[str, np.ndarray] | None:
    """Returns checked columns of equal length, one for each parameter; None if no flag is given.

    The parameters in `defaults` may be left out.
    """
    axes, defaults = _axes(flag_values), defaults or {}
    lists = {name: axes.pop(name) for name in lists_of(problem) if name in axes}
    if files := [name for name in axes if isinstance(axes[name], str)]:
        raise LrpinnError(
            f"--mu={files[0]}: only a list of parameters is read from a file. {_FORMS} "
            "For a table of μ, use --mu_file."
        )
    if flag_values.mu_file is not None:
        if not problem.parameters:
            raise LrpinnError(f"--mu_file: {problem.name} has no parameters. Leave the flag out.")
        needed = [name for name in problem.parameter_names if name not in defaults]
        units = table_units(problem, problem.parameter_names)
        mu = read_table(flag_values.mu_file, needed, list(defaults), units=units)
        # Other columns are ignored, so a misspelt one would go unnoticed.
        if absent := [(name, defaults[name]) for name in defaults if name not in mu]:
            taken = problem.domain.spell_values(absent)
            message = f"{flag_values.mu_file}: with no column to say otherwise, {taken}."
            warnings.warn(message, LrpinnWarning, stacklevel=1)
    elif axes or lists:
        mu = {name: _history(problem, name, values) for name, values in lists.items()}
        # NumPy takes no more than 64 axes, so single values stay out of the grid.
        mu |= axes
        swept = [name for name in axes if len(axes[name]) > 1]
        _refuse_too_many("--mu", math.prod(len(axes[name]) for name in swept))
        grid = np.meshgrid(*(axes[name] for name in swept), indexing="ij")
        mu |= zip(swept, map(np.ravel, grid), strict=True)
    else:
        return None
    table = parameter_table(problem, {**defaults, **by_member(problem, mu, "--mu")})
    return dict(zip(problem.parameter_names, table.T, strict=True))


def required(flag_values: flags.FlagValues, name: str) -> str:
    """Returns the value of a flag that must be given."""
    if not flag_values[name].value:
        raise LrpinnError(f"--{name} is missing. {flag_values[name].help}")
    return str(flag_values[name].value)


def _history(problem: Problem, name: str, values: np.ndarray | str) -> np.ndarray:
    if isinstance(values, str):
        return read_column(values, name, (table_units(problem, [name]) or {}).get(name))
    return values[0] if len(values) == 1 else values


def _axes(flag_values: flags.FlagValues) -> dict[str, Any]:
    """The values of each --mu, or the path of its file."""
    if flag_values.mu and flag_values.mu_file is not None:
        raise LrpinnError("give --mu or --mu_file, not both.")
    axes: dict[str, Any] = {}
    for text in flag_values.mu or ():
        name, _, values = (part.strip() for part in text.partition("="))
        if not name or not values:
            raise LrpinnError(f"--mu: cannot read {brief(text)}. {_FORMS}")
        is_file = _FILE.search(values)
        if "=" in values and not is_file:
            raise LrpinnError(
                f"--mu: {brief(text)} names several parameters. Repeat --mu for each."
            )
        if name in axes:
            raise LrpinnError(f"--mu: '{name}' is given twice. List its values as {name}=a,b,c.")
        axes[name] = values if is_file else _values(f"--mu={name}", values)
    return axes


def _values(place: str, text: str) -> np.ndarray:
    if ":" not in text:
        return np.array([finite_number(place, part, _FORMS) for part in text.split(",")])
    if text.count(":") != 2:
        raise LrpinnError(f"{place}: {brief(text)} is not low:high:count, such as 1:7:200.")
    low, high, count = (finite_number(place, part, _FORMS) for part in text.split(":"))
    if not count.is_integer() or count < 1 + (low != high):
        raise LrpinnError(
            f"{place}: the last part of low:high:count is the number of values, not a step. "
            f"Give a whole number of 2 or more, not {count:g}."
        )
    _refuse_too_many(place, int(count))
    return np.linspace(low, high, int(count))


def finite_number(place: str, text: str, advice: str = "") -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise LrpinnError(f"{place}: {brief(text)} is not a finite number. {advice}".rstrip())
    return number


def _refuse_too_many(flag: str, count: int) -> None:
    if count > limits.MU:
        raise LrpinnError(
            f"{flag}: {shortened(f'{count:,}', 30)} solutions pass the limit of {limits.MU:,}. "
            "Ask for fewer, or solve them in parts."
        )
