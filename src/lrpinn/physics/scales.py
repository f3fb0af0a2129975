"""The offset and size of each field for each μ, from the balance of terms in the problem."""

from typing import NamedTuple

import numpy as np

from lrpinn.expressions.expression import Expression, derivatives_in
from lrpinn.physics.survey import FamilySurvey, root_mean_square
from lrpinn.problem.samples import State
from lrpinn.problem.structure import value_of
from lrpinn.problem.terms import Term

# A difference this much smaller than a field's offset is rounding.
_ROUNDING = 1e-12


class Scale(NamedTuple):
    """A field is about `offset` ± `size`. Both are expressions of the parameters."""

    offset: Expression
    size: Expression


def field_scales(
    survey: FamilySurvey, resting: dict[str, np.ndarray], wavenumbers: np.ndarray
) -> dict[str, Scale]:
    """Works out each field's scale. `wavenumbers` has the user's units and shape (μ, axes)."""
    problem = survey.problem
    offsets = {name: values.mean(axis=1) for name, values in resting.items()}
    sizes = _balanced_sizes(survey, resting, offsets, wavenumbers)
    scales = {}
    for name in problem.fields:
        # Where the data vanish for some μ, the neighbours' size serves.
        size = np.maximum(sizes[name], 0.03 * np.quantile(sizes[name][sizes[name] > 0], 0.02))
        offset = survey.fit(offsets[name], tolerance=size / 2)
        misfit = survey.of_mu(offset) - offsets[name]
        scales[name] = Scale(offset, survey.fit_positive(np.hypot(size, misfit)))
    return scales


def _balanced_sizes(
    survey: FamilySurvey,
    resting: dict[str, np.ndarray],
    offsets: dict[str, np.ndarray],
    wavenumbers: np.ndarray,
) -> dict[str, np.ndarray]:
    problem = survey.problem
    at_rest = {value_of(name, problem): offset for name, offset in offsets.items()}
    spreads = {name: values.std(axis=1) for name, values in resting.items()}
    sizes = dict(spreads)

    def significant(name: str, size: np.ndarray) -> bool:
        return bool((size > _ROUNDING * np.abs(offsets[name])).any())

    def balance(term: Term, name: str, coupled: bool) -> np.ndarray:
        """The size at which the field's part of a term would equal the rest of it."""
        response = _responses(survey, term, at_rest, sizes, wavenumbers)
        load = root_mean_square(survey.evaluate(term.residual, term.face, at_rest))
        if coupled:
            load = load + sum(response[other] * sizes[other] for other in response if other != name)
        return np.divide(load, response[name], out=np.zeros_like(load), where=response[name] > 0)

    def holding(terms: tuple[Term, ...], name: str) -> list[Term]:
        return [t for t in terms if any(d.name == name for d in derivatives_in(t.residual))]

    for _ in range(len(problem.fields) + 1):
        for name in problem.fields:
            equations, conditions = (
                holding(problem.equations, name),
                holding(problem.conditions, name),
            )
            forced = np.min([balance(term, name, False) for term in equations], axis=0)
            pushed = [balance(term, name, False) for term in conditions]
            size = np.max([spreads[name], forced, *pushed], axis=0)
            if not significant(name, size):
                driven = [balance(term, name, True) for term in equations + conditions]
                driven = [candidate for candidate in driven if significant(name, candidate)]
                size = np.min(driven, axis=0) if driven else np.zeros_like(size)
            sizes[name] = size
    for name, size in sizes.items():
        if not significant(name, size):
            sizes[name] = np.abs(offsets[name]) if offsets[name].any() else np.ones_like(size)
    return sizes


def _responses(
    survey: FamilySurvey,
    term: Term,
    at_rest: State,
    sizes: dict[str, np.ndarray],
    wavenumbers: np.ndarray,
) -> dict[str, np.ndarray]:
    """How much a term changes when each of its fields changes by one."""
    derivatives = derivatives_in(term.residual)
    growth = {d: np.prod(wavenumbers ** np.array(d.orders), axis=1) for d in derivatives}
    # A nonlinear term can be flat at rest, so the fields are stirred a little as well.
    signs = np.random.default_rng(0).uniform(-1, 1, (len(derivatives), len(survey.unit)))
    stirred = {
        d: np.reshape(at_rest.get(d, 0.0), (-1, 1)) + np.outer(sizes[d.name] * growth[d], sign)
        for d, sign in zip(derivatives, signs, strict=True)
    }
    responses: dict[str, np.ndarray] = {}
    for d in derivatives:
        slope = root_mean_square(survey.coefficient(term, d, at_rest))
        slope = np.where(slope > 0, slope, root_mean_square(survey.coefficient(term, d, stirred)))
        responses[d.name] = responses.get(d.name, 0.0) + slope * growth[d]
    return responses
