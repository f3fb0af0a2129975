"""The offset and size of each field for each μ, from the balance of terms in the problem."""

from typing import NamedTuple

import numpy as np

from lrpinn.expressions.expression import Expression, Field
from lrpinn.physics.survey import FamilySurvey, State, derivatives_in, root_mean_square, value_of
from lrpinn.problem.problem import Problem
from lrpinn.problem.terms import Term

# A difference this much smaller than a field's offset is rounding.
_ROUNDING = 1e-12


class Scale(NamedTuple):
    """A field is about `offset` ± `size`. Both are expressions of the parameters."""

    offset: Expression
    size: Expression


def resting_values(survey: FamilySurvey) -> dict[str, np.ndarray]:
    """For each field, a (μ, samples) table of the values that the problem pulls it towards."""
    problem = survey.problem
    values = {}
    for name in problem.fields:
        value = value_of(name, problem)

        def own(terms: tuple[Term, ...], value: Field = value) -> list[Term]:
            found = [(term, derivatives_in(term.residual)) for term in terms]
            return [t for t, ds in found if value in ds and {d.name for d in ds} == {value.name}]

        given = [
            term for term in own(problem.conditions) if len(derivatives_in(term.residual)) == 1
        ]
        values[name] = np.zeros((len(survey.mu), 1))
        # Given values say most. Failing those, a Robin condition or an equation with its
        # derivatives at zero names a state of rest.
        for terms in (given, own(problem.conditions), own(problem.equations)):
            roots = [root for term in terms if (root := _root(survey, term, value)) is not None]
            if roots:
                values[name] = np.concatenate(roots, axis=1)
                break
    return values


def resting_at(problem: Problem, mu: np.ndarray) -> np.ndarray:
    """For one μ, a number for each field from which to start."""
    return np.array(
        [one.mean() for one in resting_values(FamilySurvey(problem, mu[None])).values()]
    )


def _root(survey: FamilySurvey, term: Term, value: Field) -> np.ndarray | None:
    """Solves a term for the field by Newton's method, with all derivatives at zero."""
    for start in (0.0, 1.0):
        root = np.full((len(survey.mu), len(survey.unit)), start)
        for _ in range(200):
            residual = survey.evaluate(term.residual, term.face, {value: root})
            with np.errstate(all="ignore"):
                step = residual / survey.coefficient(term, value, {value: root})
            root = root - step
            if not np.isfinite(root).all():
                break
            if np.abs(step).max() <= 1e-13 * np.abs(root).max():
                return root
    return None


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
