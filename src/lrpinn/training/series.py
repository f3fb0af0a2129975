"""Series in μ that are fitted to snapshots: each field's offset and size, and the outputs."""

import dataclasses

import numpy as np

from lrpinn.expressions.expression import ZERO, Expression, Number, Symbol, apply, substitute
from lrpinn.family.model import Model
from lrpinn.geometry.domain import Domain
from lrpinn.geometry.regression import is_wide, position, regression
from lrpinn.physics.formulate import coordinate_inputs
from lrpinn.physics.formulation import Formulation
from lrpinn.physics.shape_features import shape_features
from lrpinn.physics.waves import SLOWEST
from lrpinn.problem.problem import Problem
from lrpinn.problem.samples import resting_at
from lrpinn.problem.structure import marches_back, value_of
from lrpinn.solver.weak_form import weak_form
from lrpinn.training.snapshots import Snapshot

# As shares of the spread: how well the fields' means, their spreads and the outputs are fitted.
_MEAN_FIT, _SPREAD_FIT, _OUTPUT_FIT = 3e-4, 0.05, 1e-5
_NEARLY_AS_GOOD, _SHORT, _SLIGHT_SHIFT = 1.5, 4, 3e-3


def refitted(formulation: Formulation, snapshots: Snapshot) -> Formulation:
    """Sets the fields' scales by the snapshots, in place of guesses, and fits the outputs."""
    problem, domain = formulation.problem, formulation.problem.domain
    rest = resting_at(weak_form(problem).problem, snapshots.mu[0])
    # Of several modes, the weak form has only one.
    rest = np.resize(rest, len(problem.fields))
    sizes, outputs = [], []
    for name, mean, spread, base in zip(
        problem.fields, snapshots.mean.T, snapshots.spread.T, rest, strict=True
    ):
        # A field that vanishes for some μ takes its neighbours' size there.
        spread = np.maximum(spread, 0.03 * np.quantile(spread, 0.1))
        size = regression(
            domain, snapshots.mu, np.log(spread), np.full(len(spread), _SPREAD_FIT), 3
        )
        sizes.append(apply("exp", size.formula))
        offset = _offset(domain, snapshots.mu, mean, spread, base)
        outputs.append(offset + sizes[-1] * value_of(name, problem))
    return dataclasses.replace(
        formulation,
        parameters=tuple(position(p, p.log or is_wide(p)) for p in problem.parameters),
        outputs=tuple(outputs),
        sizes=tuple(sizes),
        snapshots=len(snapshots.mu),
        fitted_outputs=tuple(_fitted(problem, snapshots, n) for n in range(len(problem.outputs))),
    )


def continued(formulation: Formulation, snapshots: Snapshot) -> Formulation:
    """Refits the outputs to further snapshots, and each field's offset if that barely moves it.

    The network has learnt what its scales leave, so new ones would undo its training.
    """
    problem, domain = formulation.problem, formulation.problem.domain
    new, outputs = refitted(formulation, snapshots), []
    for n, name in enumerate(problem.fields):
        field, size = value_of(name, problem), formulation.sizes[n]
        offsets = [substitute(one.outputs[n], {field: ZERO}) for one in (formulation, new)]
        shifts = (
            np.diff(domain.at(offsets, snapshots.mu))[:, 0] / domain.at([size], snapshots.mu)[:, 0]
        )
        slight = np.sqrt(np.mean(shifts**2)) < _SLIGHT_SHIFT
        outputs.append(offsets[1] + size * field if slight else formulation.outputs[n])
    return dataclasses.replace(new, outputs=tuple(outputs), sizes=formulation.sizes)


def _offset(
    domain: Domain, table: np.ndarray, mean: np.ndarray, spread: np.ndarray, base: float
) -> Expression:
    """The network would have to unlearn the wiggles of a long series that does not fit."""
    longest = regression(domain, table, mean, _MEAN_FIT * spread, base=base)
    miss = longest.error * _MEAN_FIT
    if miss > 3e-3 and (plain := regression(domain, table, mean, 0.1 * spread, 2, base)).error < 10:
        return plain.formula
    if not 1 < longest.error < np.inf:
        return longest.formula
    # The means come from samples. If a short series is nearly as good, the rest was their noise.
    short = regression(domain, table, mean, _NEARLY_AS_GOOD * miss * spread, _SHORT, base)
    return (short if short.error < 1 else longest).formula


def taught_formulation(formulation: Formulation, snapshots: Snapshot) -> Formulation:
    """Also gives the network the inputs that the snapshots and the region call for."""
    problem, domain = formulation.problem, formulation.problem.domain
    rates = np.maximum(np.quantile(snapshots.wavenumbers, 0.75, axis=0), SLOWEST).round(3).tolist()
    own = coordinate_inputs(problem, list(formulation.frequencies), problem.periodic)
    known = formulation.inputs[len(own) :] if problem.is_box and not formulation.seams else ()
    inputs = [
        *coordinate_inputs(problem, rates, problem.periodic),
        *known,
        *shape_features(problem),
    ]
    if domain.time is not None:
        low, high = domain.bounds[domain.time]
        elapsed = Symbol(problem.coordinates[domain.time]) - (
            high if marches_back(problem) else low
        )
        # Diffusion starts as the root of the time.
        inputs.append(2 * apply("sqrt", apply("abs", elapsed / (high - low)) + 1e-4) - 1)
    return dataclasses.replace(
        refitted(formulation, snapshots),
        inputs=tuple(inputs),
        divisors=(Number(1),) * len(problem.equations),
        built_in=(),
        seams=(),
        weak=True,
    )


def _fitted(problem: Problem, snapshots: Snapshot, column: int) -> Expression:
    values = snapshots.outputs[:, column]
    known = np.isfinite(values)
    if not known.any() or not values[known].any():
        return ZERO
    values = values[known]
    # Relative to each value, but an offset such as a temperature's counts for nothing.
    scales = np.clip(np.abs(values), 0.05 * np.abs(values).mean(), None)
    scales = np.minimum(scales, np.ptp(values) + 1e-6 * scales)
    return regression(problem.domain, snapshots.mu[known], values, _OUTPUT_FIT * scales).formula


def worst_fitted(model: Model, snapshots: Snapshot) -> np.ndarray:
    """The μ, in the unit cube, at which the series are furthest from outputs that may kink."""
    problem = model.problem
    columns = np.flatnonzero([output.may_kink for output in problem.outputs])
    fitted = problem.domain.at([Number(0), *model.formulation.fitted_outputs], snapshots.mu)[:, 1:]
    sizes = np.abs(snapshots.outputs) + 0.05 * np.abs(snapshots.outputs).mean(axis=0) + 1e-300
    misses = np.nan_to_num(np.abs(fitted - snapshots.outputs) / sizes)[:, columns]
    rows = np.unique(np.argsort(-misses, axis=0)[: 1 + 3 // max(len(columns), 1)])
    return problem.domain.unit_of(snapshots.mu[rows]).clip(0, 1)
