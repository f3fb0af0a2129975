"""The family's estimated errors at any μ, interpolated from full estimates at a few dozen."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array

from lrpinn.exporting.page.outputs import Formula
from lrpinn.family.model import Model
from lrpinn.family.solutions import DEFAULT_TOLERANCE, join
from lrpinn.geometry.domain import Domain
from lrpinn.runtime.progress import progress, say
from lrpinn.tuning.phase2 import Request, solve

_MOST_CORNERS, _INSIDE, _AT_ONCE = 32, 32, 8
# Where those with no estimate weigh more than this, there is none.
_DOUBT = 0.25
# The share of the μ, each left out in turn, whose errors the outputs' bars are widened to cover.
_COVERED = 0.9


class Estimates(NamedTuple):
    """`errors` has the fields' centred error, then each output's absolute one: (μ, 1 + outputs).

    It is infinite where no estimate can be trusted. `unit` holds the μ, in the unit cube.
    """

    unit: np.ndarray
    errors: np.ndarray

    def at(self, unit: Array) -> Array:
        """Interpolates the logarithms by distances, which cannot swing far beyond the data."""
        known = np.isfinite(self.errors)
        weights = np.linalg.solve(_system(self.unit), _padded(np.hstack([self._logs(), ~known])))
        distances = jnp.sqrt(jnp.sum((self.unit - unit) ** 2, axis=1))
        logs, doubts = jnp.split(distances @ weights[:-1] + weights[-1], 2)
        # An output's error changes sign, so its size is rough in μ. Its bar allows for that.
        margins = np.maximum(np.quantile(self._misses(), _COVERED, axis=0), 0)
        margins[0] = 0
        return jnp.where(doubts > _DOUBT, jnp.inf, jnp.exp(logs + margins))

    def factor(self) -> float:
        """The worst ratio of the fields' estimate at a μ to its interpolation from the others."""
        return float(np.exp(np.abs(self._misses()[:, 0]).max()))

    def _misses(self) -> np.ndarray:
        """By how much each logarithm exceeds its interpolation from the others (Rippa's rule)."""
        if len(self.unit) < 2:
            return np.zeros_like(self.errors)
        inverse = np.linalg.inv(_system(self.unit))
        misses = (inverse @ _padded(self._logs()))[:-1] / np.diag(inverse)[:-1, None]
        # A corner that is left out lies beyond all the rest, as no μ on the page does.
        return misses[(self.unit % 1 > 0).all(axis=1)]

    def _logs(self) -> np.ndarray:
        known = np.isfinite(self.errors)
        errors = np.where(known, self.errors, self.errors.max(axis=0, where=known, initial=0))
        # One error that happens to vanish must not drag its neighbours down.
        floors = 1e-3 * np.median(errors, axis=0) + 1e-300
        return np.log(np.maximum(errors, floors))


def estimates(model: Model, formulas: Sequence[Formula]) -> Estimates:
    """An output's error includes the gap between its formula and the value that was judged."""
    domain = model.problem.domain
    unit = _places(domain)
    table, parts = domain.mu_at(unit), []
    say(f"Estimating the hypernetwork's error at {len(table)} μ.")
    with progress("Estimating", "μ", 0, len(table)) as report:
        for first in range(0, len(table), _AT_ONCE):
            rows = table[first : first + _AT_ONCE]
            parts.append(solve(model, rows, Request(steps=0, tol=DEFAULT_TOLERANCE)))
            report(first + len(rows))
    answers = join(parts).answers
    gaps = np.zeros_like(answers.outputs)
    for column, formula in enumerate(formulas):
        values, misfits = domain.at(list(formula), table).T
        gaps[:, column] = np.maximum(np.abs(values - answers.outputs[:, column]), misfits)
    errors = np.column_stack([answers.error_estimate, answers.output_errors + gaps])
    # A small estimate that did not earn "ok" is in doubt.
    errors[(answers.status != "ok") & (answers.error_estimate <= DEFAULT_TOLERANCE)] = np.inf
    return Estimates(unit, np.where(np.isnan(errors), np.inf, errors))


def _places(domain: Domain) -> np.ndarray:
    size = len(domain.parameters)
    if not size:
        return np.zeros((1, 0))
    corners = np.random.default_rng(0).permutation(np.unique(domain.landmarks()[1:], axis=0))
    # Scrambled, so as to miss the μ of a taught family's lessons, where it is at its best.
    inside = scipy.stats.qmc.Sobol(size, rng=1).random(_INSIDE)
    return np.vstack([corners[:_MOST_CORNERS], inside])


def _system(unit: np.ndarray) -> np.ndarray:
    """The distances between the μ, bordered by a constant term."""
    system = np.pad(np.linalg.norm(unit[:, None] - unit, axis=-1), (0, 1), constant_values=1)
    system[-1, -1] = 0
    return system


def _padded(columns: np.ndarray) -> np.ndarray:
    return np.pad(columns, ((0, 1), (0, 0)))
