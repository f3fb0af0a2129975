"""Flags of the commands that ask something of a trained run."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from absl import flags

from lrpinn.cli.options import finite_number
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief
from lrpinn.family.solutions import Solutions

FAILED = ("inaccurate", "diverged")
# A μ that was typed with six digits still finds its solution.
_SAME = 6e-6


def define_run_and_out(
    flag_values: flags.FlagValues, out: str, writers: str = "phase1 or phase2"
) -> None:
    text = f"The directory that {writers} wrote."
    flags.DEFINE_string("run", None, text, flag_values=flag_values)
    flags.DEFINE_string("out", None, out, flag_values=flag_values)


def define_check_flag(flag_values: flags.FlagValues) -> None:
    text = "With --tol: 'auto' lets the family's check pass what it can; 'each' estimates every mu."
    flags.DEFINE_enum("check", "auto", ("auto", "each"), text, flag_values=flag_values)


def assignments(flag: str, texts: Iterable[str] | None, example: str) -> dict[str, str]:
    """Reads name=value pairs, from repeats of a flag or parted by commas."""
    pairs: dict[str, str] = {}
    for piece in pieces(texts):
        name, _, value = (part.strip() for part in piece.partition("="))
        if not name or not value:
            raise LrpinnError(f"--{flag}: cannot read {brief(piece)}. Write --{flag}={example}.")
        if name in pairs:
            raise LrpinnError(f"--{flag}: '{name}' is given twice. Give it once.")
        pairs[name] = value
    return pairs


def pieces(texts: Iterable[str] | None) -> list[str]:
    """The repeats of a flag, each parted at the commas that no bracket holds."""
    return [piece for text in texts or () for piece in _outside_brackets(text)]


def _outside_brackets(text: str) -> Iterator[str]:
    depth = start = 0
    for at, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character == "," and depth <= 0:
            yield text[start:at]
            start = at + 1
    yield text[start:]


def define_known_flag(flag_values: flags.FlagValues) -> None:
    text = "Parameters to hold fixed, as name=value,name=value."
    flags.DEFINE_multi_string("known", None, text, flag_values=flag_values)


def known_from_flags(flag_values: flags.FlagValues, flag: str = "known") -> dict[str, float]:
    pairs = assignments(flag, flag_values[flag].value, "name=value")
    return {name: finite_number(f"--{flag}={name}", text) for name, text in pairs.items()}


def check_tolerance(flag_values: flags.FlagValues) -> None:
    if flag_values.tol is not None and not 0 < flag_values.tol < math.inf:
        raise LrpinnError(f"--tol must be a positive number, such as 1e-4, not {flag_values.tol}.")


def aligned(columns: list[list[str]]) -> list[str]:
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return ["  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]


def held_fixed(solutions: Solutions) -> dict[str, float]:
    """The parameters that all of a run's solutions share, and so need not be named to find one."""
    return {name: values[0] for name, values in solutions.mu.items() if not np.ptp(values)}


def solved_rows(solutions: Solutions, wanted: np.ndarray) -> np.ndarray:
    """Finds each wanted μ among those of a run."""
    from scipy.spatial import KDTree

    problem, solved = solutions.problem, solutions.answers.table
    low, high = np.array([[p.low, p.high] for p in problem.parameters]).T
    logarithmic = np.array([p.log for p in problem.parameters])

    def spaced(table: np.ndarray) -> np.ndarray:
        return np.where(logarithmic, np.log(np.abs(table) + 1e-300), table / (high - low))

    rows = KDTree(spaced(solved)).query(spaced(wanted))[1]
    slack = _SAME * np.abs(wanted) + np.where(logarithmic, 0.0, 1e-12 * (high - low))
    absent = (np.abs(solved[rows] - wanted) > slack).any(axis=1)
    if absent.any():
        at = int(np.argmax(absent))
        run, mend = "Phase 2 run", "give the Phase 1 run"
        if solutions.model is None:
            run, mend = "run", "run solve again"
        raise LrpinnError(
            f"this {run} has no solution for {problem.domain.spell(wanted[at])}; the nearest is "
            f"{problem.domain.spell(solved[rows[at]])}. For new values, {mend}."
        )
    return rows
