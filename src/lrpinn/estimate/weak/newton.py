"""Solves the steady equations from a poor start, by damping and by continuation."""

from typing import NamedTuple

import numpy as np

from lrpinn.estimate.weak.banded import Factored
from lrpinn.estimate.weak.system import System

_MOST_ITERATIONS, _MOST_STAGES = 30, 40
_LEAST_DAMPING, _LEAST_STAGE = 1 / 64, 1 / 2048
# As shares of a field's spread: the step that ends Newton's method, and a stage on the way.
_SOLVED, _NEARLY = 1e-7, 1e-2
# A factorisation is kept while each step is this share of the last, or less.
_BRISK = 0.25
# Past this condition number, only rounding keeps the equations from being singular.
_SINGULAR = 1e13


class Unsolved(Exception):
    """The splines' equations could not be solved. `loose` is a field that nothing holds."""

    def __init__(self, cause: str, loose: int | None = None):
        super().__init__(cause)
        self.loose = loose


class Solved(NamedTuple):
    """As `CutSpline` has them, and what `System.natural_sizes` gives."""

    steps: np.ndarray
    coefficients: np.ndarray
    natural_sizes: np.ndarray


def judging_sizes(spread: np.ndarray, level: np.ndarray, natural: np.ndarray) -> np.ndarray:
    """What a change in each field is measured against, even where the field is constant."""
    return np.maximum.reduce([spread, 1e-3 * natural, 1e-7 * level]) + 1e-300


def refuse_singular(factored: Factored, fields: int) -> None:
    condition, mode = factored.weakest_mode()
    if not condition < _SINGULAR:
        loose = int(np.argmax(np.linalg.norm(mode.reshape(-1, fields), axis=0)))
        raise Unsolved("the problem has no unique solution", loose)


def steady(system: System, start: np.ndarray) -> Solved:
    """Where Newton's method fails, the start's residual is taken away a share at a time."""
    done, stage, left = 0.0, 1.0, np.zeros(())
    for _ in range(_MOST_STAGES):
        share = min(1.0, done + stage)
        found = _newton(system, start, (1 - share) * left, _SOLVED if share == 1 else _NEARLY)
        if found is None:
            stage = (share - done) / 4
            if stage < _LEAST_STAGE or system.form.is_linear:
                break
            if not left.ndim:
                system.linearise(0.0, start[None])
                left = system.residual(0.0, start[None])
        elif share == 1:
            return found
        else:
            start, done, stage = found.coefficients[0], share, 2 * stage
    raise Unsolved("Newton's method found no solution")


def _newton(
    system: System, fields: np.ndarray, target: np.ndarray, precision: float
) -> Solved | None:
    """Damped by Deuflhard's test, which needs no weights for the equations."""
    factored = None
    for _ in range(_MOST_ITERATIONS):
        if fresh := factored is None:
            (matrix,) = system.linearise(0.0, fields[None])
            try:
                factored = system.factored(matrix)
            except np.linalg.LinAlgError:
                return None
            if system.form.is_linear:
                refuse_singular(factored, fields.shape[1])
            step = factored.solve(target - system.residual(0.0, fields[None]))
            ahead = fields + step
            spread = system.size_of(ahead - system.shares @ ahead)
            natural = system.natural_sizes(matrix, spread)
            sizes = judging_sizes(spread, system.size_of(ahead), natural)
        assert factored is not None
        length, damping = np.max(system.size_of(step) / sizes), 1.0
        if not np.isfinite(length):
            return None
        if system.form.is_linear or length < precision:
            if precision == _SOLVED and not system.form.is_linear:
                refuse_singular(factored, fields.shape[1])
            return Solved(np.zeros(0), (fields + step)[None], natural)
        while True:
            tried = fields + damping * step
            following = factored.solve(target - system.residual(0.0, tried[None]))
            ratio = np.max(system.size_of(following) / sizes) / length
            if ratio < 1 - damping / 4:
                fields, step = tried, following
                break
            if not fresh:
                break
            if length < 1e3 * precision:  # Only rounding is left.
                refuse_singular(factored, fields.shape[1])
                return Solved(np.zeros(0), fields[None], natural)
            if (damping := damping / 2) < _LEAST_DAMPING:
                return None
        factored = factored if ratio < _BRISK else None
    return None
