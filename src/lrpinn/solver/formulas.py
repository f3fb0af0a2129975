"""Outputs that are formulas in other outputs, and their errors."""

import functools
from typing import Any

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Apply, Expression, Symbol, is_comparison, symbols_in, walk
from lrpinn.expressions.intervals import Interval, enclose
from lrpinn.problem.problem import Problem

# The truth lies within this many error bars, so a switch that near may go either way.
_BARS = 3.0
# An output that is nearly zero is judged by this share of the size of what makes it up.
NEARLY_ZERO = 0.03


def with_formulas(
    problem: Problem, mu: np.ndarray, values: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fills in the formulas, along the last axis. Their errors add up those of their parts.

    Where a formula switches or bends within the bars of its parts, its bar covers that too.
    """
    known, values, errors = _known(problem, mu, values), values.copy(), errors.copy()
    for column, formula, parts, slopes, switches in _formulas(problem):
        value, *found = evaluate_all([formula, *slopes], known, problem.functions, np)
        with np.errstate(invalid="ignore"):
            error = sum(np.abs(s) * errors[..., n] for n, s in zip(parts, found, strict=True))
            bars = {
                Symbol(problem.outputs[n].name): Interval(
                    *(values[..., n] + side * _BARS * errors[..., n] for side in (-1, 1))
                )
                for n in parts
            }
            whole, *tests = enclose([formula, *switches], known | bars, problem.functions)
            furthest = np.fmax(whole.high - value, value - whole.low)
            jumps = np.any(
                [np.broadcast_to(t.low != t.high, np.shape(furthest)) for t in tests], axis=0
            )
            # Bounds on a smooth formula are too wide where a part appears twice.
            bends = furthest > 2 * _BARS * error * len(parts)
            widened = np.where(jumps, furthest, np.where(bends, furthest / _BARS, 0))
            values[..., column], errors[..., column] = (
                value,
                np.maximum(error, np.nan_to_num(widened, posinf=np.inf)),
            )
    return values, errors


def output_scales(
    problem: Problem, mu: np.ndarray, values: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """What a tolerance multiplies for each output. `sizes` are those of what was summed."""
    scales, known = np.fmax(np.abs(values), NEARLY_ZERO * sizes), _known(problem, mu, values)
    for column, formula, parts, slopes, _ in _formulas(problem):
        value, *found = evaluate_all([formula, *slopes], known, problem.functions, np)
        with np.errstate(invalid="ignore"):
            size = sum(np.abs(s) * scales[..., n] for n, s in zip(parts, found, strict=True))
            # A formula in parts that are nearly zero asks no more of them than they are asked.
            excess = sum(
                np.abs(s) * (scales - np.abs(values))[..., n]
                for n, s in zip(parts, found, strict=True)
            )
        scales[..., column] = np.fmax(np.abs(value) + excess, NEARLY_ZERO * size)
    return scales


def _known(problem: Problem, mu: np.ndarray, values: np.ndarray) -> dict[Expression, Any]:
    names = *problem.parameter_names, *(output.name for output in problem.outputs)
    columns = *np.moveaxis(mu, -1, 0), *np.moveaxis(values, -1, 0)
    return dict(zip(map(Symbol, names), columns, strict=True))


@functools.lru_cache(maxsize=32)
def _formulas(
    problem: Problem,
) -> list[tuple[int, Expression, list[int], list[Expression], list[Expression]]]:
    """Each with its column, the columns of its parts, its slopes by those, and its switches."""
    names, found = [output.name for output in problem.outputs], []
    for column, output in enumerate(problem.outputs):
        if output.kind == "formula":
            formula = output.expression
            parts = [n for n, name in enumerate(names) if name in symbols_in(formula)]
            switches = [
                n
                for n in walk(formula)
                if is_comparison(n) or (isinstance(n, Apply) and n.function == "sign")
            ]
            found.append(
                (
                    column,
                    formula,
                    parts,
                    [partial(formula, Symbol(names[n])) for n in parts],
                    switches,
                )
            )
    return found
