"""The outputs of the hypernetwork's answer, as formulas in μ that a page can evaluate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.expression import ZERO, Expression, Symbol, apply, substitute
from lrpinn.family.model import Model
from lrpinn.geometry.domain import Domain
from lrpinn.geometry.regression import regression
from lrpinn.geometry.sampling import spread_evenly
from lrpinn.runtime.progress import say
from lrpinn.tuning.phase2 import Request, solve

_SAMPLES, _FIT = 128, 2e-5
# Between the μ that were tried, a formula misses by more than at any of them.
_UNSEEN = 2


class Formula(NamedTuple):
    """`misfit` is how far `value` may lie from the output that `phase2` gives at steps=0."""

    value: Expression
    misfit: Expression = ZERO


def output_formulas(model: Model) -> list[Formula]:
    """A taught family has them. For any other they are fitted to the network's own outputs."""
    problem, domain = model.problem, model.problem.domain
    if model.formulation.fitted_outputs or not problem.outputs:
        return list(map(Formula, _joined(model, model.formulation.fitted_outputs)))
    size = len(problem.parameters)
    # Crowded towards the faces like Chebyshev's nodes, or a long series would swing there.
    inside = np.sin(np.pi / 2 * spread_evenly(_SAMPLES << (size - 1).bit_length(), size)) ** 2
    table = domain.mu_at(np.vstack([domain.landmarks(), inside]))
    # The last half only tests the formulas.
    seen = len(table) - len(inside) // 2
    say(f"Fitting formulas to the outputs at {len(table)} μ.")
    measured = solve(model, table, Request(steps=0)).answers.outputs.T
    fitted = [
        ZERO if output.kind == "formula" else _fitted(domain, table[:seen], values[:seen])
        for output, values in zip(problem.outputs, measured, strict=True)
    ]
    pairs = zip(_joined(model, fitted), measured, strict=True)
    return [Formula(one, _misfit(domain, table, values, one)) for one, values in pairs]


def _joined(model: Model, fitted: Sequence[Expression]) -> list[Expression]:
    """Fills in the outputs that are formulas of the others."""
    pairs = list(zip(model.problem.outputs, fitted, strict=True))
    by_name: dict[Expression, Expression] = {Symbol(one.name): formula for one, formula in pairs}
    return [
        substitute(one.expression, by_name) if one.kind == "formula" else formula
        for one, formula in pairs
    ]


def _fitted(domain: Domain, table: np.ndarray, values: np.ndarray) -> Expression:
    table, values = table[np.isfinite(values)], values[np.isfinite(values)]
    if not values.any():
        return ZERO
    sizes = np.abs(values) + _floor(values)
    tolerances = _FIT * np.minimum(sizes, np.ptp(values) + 1e-3 * sizes)
    return regression(domain, table, values, tolerances).formula


def _misfit(domain: Domain, table: np.ndarray, values: np.ndarray, fit: Expression) -> Expression:
    """Twice the worst relative miss, as if it were made everywhere."""
    found = domain.at([fit], table)[:, 0]
    known = np.isfinite(values - found)
    if not values[known].any():
        return ZERO
    floor = _floor(values[known])
    shares = np.abs(found - values)[known] / (np.abs(found[known]) + floor)
    return _UNSEEN * float(shares.max()) * (apply("abs", fit) + floor)


def _floor(values: np.ndarray) -> float:
    """Keeps a relative measure sane where an output passes through zero."""
    return 0.01 * float(np.abs(values).mean())
