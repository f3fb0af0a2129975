"""The family's estimated errors at any μ, interpolated from full estimates at a few dozen."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lrpinn.exporting.page.outputs import Formula
from lrpinn.family.model import Model
from lrpinn.family.solutions import DEFAULT_TOLERANCE, join
from lrpinn.geometry.domain import Domain
from lrpinn.geometry.sampling import spread_anew
from lrpinn.runtime.progress import progress, say
from lrpinn.tuning.phase2 import Request, solve
from lrpinn.verification.interpolation import Interpolant, logarithms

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
        doubts = Interpolant(self.unit, 1.0 * ~np.isfinite(self.errors))(unit, jnp)
        # An output's error changes sign, so its size is rough in μ. Its bar allows for that.
        margins = np.maximum(np.quantile(self._misses(), _COVERED, axis=0), 0)
        margins[0] = 0
        return jnp.where(doubts > _DOUBT, jnp.inf, jnp.exp(self._logs(unit, jnp) + margins))

    def factor(self) -> float:
        """The worst ratio of the fields' estimate at a μ to its interpolation from the others."""
        return float(np.exp(np.abs(self._misses()[:, 0]).max()))

    def _misses(self) -> np.ndarray:
        # A corner that is left out lies beyond all the rest, as no μ on the page does.
        return self._logs.misses[(self.unit % 1 > 0).all(axis=1)]

    @property
    def _logs(self) -> Interpolant:
        return Interpolant(self.unit, logarithms(self.errors, 1e-3))


def estimates(model: Model, formulas: Sequence[Formula]) -> Estimates:
    """An output's error includes the gap between its formula and the value that was judged."""
    domain = model.problem.domain
    unit = _places(domain)
    table, parts = domain.mu_at(unit), []
    say(f"Estimating the hypernetwork's error at {len(table)} μ.")
    with progress("Estimating", "μ", 0, len(table)) as report:
        for first in range(0, len(table), _AT_ONCE):
            rows = table[first : first + _AT_ONCE]
            parts.append(solve(model, rows, Request(0, DEFAULT_TOLERANCE, check="each")))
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
    # Anew, so as to miss the μ of a taught family's snapshots, where it is at its best.
    inside = spread_anew(_INSIDE, size, 1)
    return np.vstack([corners[:_MOST_CORNERS], inside])
