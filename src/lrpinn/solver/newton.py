"""Solves the steady equations from a poor start, by damping and by continuation."""

import contextlib
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.expression import fields_in, walk
from lrpinn.solver.assembly import (
    Linearisation,
    Stabilisation,
    inertia,
    linearise,
    natural_sizes,
    residual,
)
from lrpinn.solver.costs import MOST_SECONDS
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.failures import NotUnique, Unsolved
from lrpinn.solver.linear import Factored
from lrpinn.solver.splines import at_times
from lrpinn.solver.weak_form import WeakForm

_MOST_ITERATIONS, _MOST_STAGES = 30, 40
_LEAST_DAMPING, _LEAST_STAGE = 1 / 64, 1 / 2048
# As shares of a field's spread: the step that ends Newton's method, and a stage on the way.
_SOLVED, _NEARLY = 1e-7, 1e-2
# In false time: the first rate, in units of diffusion's across the box, and the longest step, as a
# share of a field's spread.
_MOST_FALSE_STEPS, _FIRST_RATE, _REACH = 150, 1e3, 0.3
# A factorisation is kept while each step is this share of the last, or less.
_BRISK = 0.25
# A field has not begun to move if its step is this share of the next, or less.
_DORMANT = 1e-8
# Past this condition number, only rounding keeps the equations from being singular.
_SINGULAR = 1e13
_ENTRIES_KEPT = 5e6


class Solved(NamedTuple):
    """As `CutSpline` has them, what `natural_sizes` gives, and the last penalties' weights."""

    steps: np.ndarray
    coefficients: np.ndarray
    natural_sizes: np.ndarray
    stabilisation: Stabilisation
    # Of steady linear equations, unless it is too large to keep.
    linearisation: Linearisation | None = None

    def states_at(self, times: np.ndarray, rates: int) -> np.ndarray:
        """Of shape (times, rates, splines, fields)."""
        if not len(self.steps):
            return np.broadcast_to(self.coefficients, (len(times), *self.coefficients.shape))
        flat = self.coefficients.reshape(len(self.coefficients), -1)
        found = np.stack(
            [at_times(self.steps, times, rate) @ flat for rate in range(rates)], axis=1
        )
        return found.reshape(len(times), rates, *self.coefficients.shape[1:])


def judging_sizes(spread: np.ndarray, level: np.ndarray, natural: np.ndarray) -> np.ndarray:
    """What a change in each field is measured against, even where the field is constant."""
    return np.maximum.reduce([spread, 1e-3 * natural, 1e-7 * level]) + 1e-300


def refuse_singular(factored: Factored, form: WeakForm, solved: Solved | None = None) -> None:
    condition, mode = factored.weakest_mode()
    if not condition < _SINGULAR:
        sizes = np.linalg.norm(mode.reshape(-1, len(form.sources)), axis=0)
        raise NotUnique(form.stated.fields[np.argmax(sizes[: len(form.stated.fields)])], solved)


def steady(system: Discretisation, start: np.ndarray, continuing: bool = True) -> Solved:
    """Newton's method, and where that fails two slower and surer ways to get near."""
    found = _off_the_kink(system, start) or _newton(system, start, np.zeros(()), _SOLVED)
    if continuing and not system.form.is_linear:
        found = found or _continued(system, start) or _relaxed(system, start)
    if found is None:
        raise Unsolved("Newton's method found no solution")
    return found


def _off_the_kink(system: Discretisation, start: np.ndarray) -> Solved | None:
    """A spring that only pushes, as k * max(w, 0) does, holds nothing at the very start."""
    nodes = walk(*system.form.statements) if not start.any() else ()
    bends = any(getattr(n, "function", "") in ("min", "max") and fields_in(n) for n in nodes)
    for nudge in (1e-12, -1e-12) if bends else ():
        with contextlib.suppress(NotUnique):
            if found := _newton(system, start + nudge, np.zeros(()), _SOLVED):
                return found
    return None


def _affordable(system: Discretisation) -> int:
    """The iterations that one way of getting near may take."""
    return int(MOST_SECONDS / 2 / system.costs.factorisation)


def _continued(system: Discretisation, start: np.ndarray) -> Solved | None:
    """Takes the start's residual away a share at a time."""
    left = residual(system, linearise(system, 0.0, start[None]).stabilisation, 0.0, start[None])
    done, stage = 0.0, 0.25
    for _ in range(min(_MOST_STAGES, _affordable(system) // 8)):
        share = min(1.0, done + stage)
        found = _newton(system, start, (1 - share) * left, _SOLVED if share == 1 else _NEARLY)
        if found is None:
            if (stage := (share - done) / 4) < _LEAST_STAGE:
                break
        elif share == 1:
            return found
        else:
            start, done, stage = found.coefficients[0], share, 2 * stage
    return None


def _relaxed(system: Discretisation, fields: np.ndarray) -> Solved | None:
    """Lets the fields diffuse towards rest in a false time, which passes where continuation folds.

    The steps lengthen while the equations stay nearly linear over them, and so turn into Newton's.
    """
    diffusing, rate, reach = list(system.form.diffusing), _FIRST_RATE, _REACH
    for _ in range(min(_MOST_FALSE_STEPS, _affordable(system)) if diffusing else 0):
        (matrix,), penalties, balance = linearise(system, 0.0, fields[None])
        mass = rate * inertia(system, fields)
        try:
            factored = Factored(matrix + mass, system.layout, balance)
        except np.linalg.LinAlgError:
            break
        step = -factored.solve(residual(system, penalties, 0.0, fields[None]))
        sizes = np.maximum(
            *(system.size_of(f - system.shares @ f) for f in (fields, fields + step))
        )
        sizes = judging_sizes(sizes, system.size_of(fields), natural_sizes(system, matrix, sizes))
        length = np.max((system.size_of(step) / sizes)[diffusing])
        if not np.isfinite(length):
            break
        if length < _NEARLY and rate < 1:
            return _newton(system, fields, np.zeros(()), _SOLVED)
        taken = step * min(1.0, reach / length)
        left = (
            residual(system, penalties, 0.0, (fields + taken)[None]).ravel() + mass @ taken.ravel()
        )
        miss = factored.solve(left).reshape(step.shape) + step - taken
        bend = np.max((system.size_of(miss) / sizes)[diffusing]) / min(length, reach)
        if bend < 0.5:
            fields = fields + taken
        if bend < 0.2:
            rate, reach = rate / (2 if length < reach else 1), min(1.5 * reach, _REACH)
        elif not bend < 0.5:
            rate, reach = rate * 2, min(reach, length) / 2
    return None


def _newton(
    system: Discretisation, fields: np.ndarray, target: np.ndarray, precision: float
) -> Solved | None:
    """Damped by Deuflhard's test, which needs no weights for the equations."""
    factored = None
    for _ in range(min(_MOST_ITERATIONS, 6 + _affordable(system))):
        if fresh := factored is None:
            (matrix,), penalties, balance = linearise(system, 0.0, fields[None])
            try:
                factored = Factored(matrix, system.layout, balance)
            except np.linalg.LinAlgError:
                return None
            if system.form.is_linear:
                refuse_singular(factored, system.form)
            step = factored.solve(target - residual(system, penalties, 0.0, fields[None]))
            ahead = fields + step
            # A field that stands for a number has only its size to be judged by.
            spread = system.size_of(ahead - system.shares @ ahead * ~system.is_number)
            natural = natural_sizes(system, matrix, spread)
            sizes = judging_sizes(spread, system.size_of(ahead), natural)
        assert factored is not None
        length, damping = np.max(system.size_of(step) / sizes), 1.0
        if not np.isfinite(length):
            return None
        if system.form.is_linear or length < precision:
            solved = Solved(np.zeros(0), (fields + step)[None], natural, penalties)
            if precision == _SOLVED and not system.form.is_linear:
                refuse_singular(factored, system.form, solved)
            if system.form.is_linear and matrix.nnz < _ENTRIES_KEPT:
                return solved._replace(linearisation=Linearisation([matrix], penalties, balance))
            return solved
        while True:
            tried = fields + damping * step
            following = factored.solve(target - residual(system, penalties, 0.0, tried[None]))
            moves = system.size_of(following)
            # A field that only the square of another drives, as a current does heat, starts late.
            if not (dormant := fresh & (spread < _DORMANT * moves)).all():
                moves = np.where(dormant & (system.size_of(step) < _DORMANT * moves), 0, moves)
            ratio = np.max(moves / sizes) / length
            if ratio < 1 - damping / 4:
                fields, step = tried, following
                break
            if not fresh:
                break
            if length < 1e3 * precision:  # Only rounding is left.
                solved = Solved(np.zeros(0), fields[None], natural, penalties)
                refuse_singular(factored, system.form, solved)
                return solved
            if (damping := damping / 2) < _LEAST_DAMPING:
                return None
        factored = factored if ratio < _BRISK and not dormant.any() else None
    return None
