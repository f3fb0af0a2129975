"""A problem's expressions at sample points, and the values that it pulls its fields towards."""

from collections.abc import Mapping

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import (
    Expression,
    Field,
    Symbol,
    derivatives_in,
    fields_in,
    symbols_in,
)
from lrpinn.geometry.domain import VOLUME, Face, normal_along
from lrpinn.geometry.sampling import spread_randomly
from lrpinn.problem.problem import Problem
from lrpinn.problem.structure import value_of
from lrpinn.problem.terms import Term

# Values of fields and their derivatives, each a number for every μ. What is left out is zero.
State = Mapping[Field, np.ndarray]
_POINTS = 128
# Starts the names of the symbols that only a solve gives values to. Until then they are zero.
AT_REST = "kink."


class Samples:
    """Evaluates expressions at each row of `mu`, at the same points `unit` of each box."""

    def __init__(self, problem: Problem, mu: np.ndarray, unit: np.ndarray):
        self.problem, self.mu, self.unit = problem, mu, unit
        self.low, self.high = problem.box(self.mu)
        self.half_width = (self.high - self.low) / 2

    def evaluate(
        self,
        expression: Expression,
        face: Face | None = None,
        state: State | None = None,
        unit: np.ndarray | None = None,
    ) -> np.ndarray:
        """Returns values of shape (μ, points), inside the box or on a face."""
        unit = np.array(self.unit if unit is None else unit)
        if face is not None:
            unit[:, face.axis] = face.upper
        values: dict[Expression, np.ndarray] = {}
        for column, name in enumerate(self.problem.parameter_names):
            values[Symbol(name)] = self.mu[:, column, None]
        values[VOLUME] = (2 * self.half_width[:, list(self.problem.domain.space)]).prod(axis=1)[
            :, None
        ]
        for axis, name in enumerate(self.problem.coordinates):
            width = 2 * self.half_width[:, axis, None]
            # Any direction serves for sizes.
            values[normal_along(name)] = np.array(len(self.problem.coordinates) ** -0.5)
            values[Symbol(name)] = self.low[:, axis, None] + width * unit[:, axis]
        for name in symbols_in(expression):
            if name.startswith(AT_REST):
                values[Symbol(name)] = np.zeros(())
        for field in fields_in(expression):
            value = np.asarray((state or {}).get(field, np.zeros(1)))
            values[field] = value if value.ndim == 2 else value[:, None]
        result = evaluate_expression(expression, values, self.problem.functions, np)
        return np.broadcast_to(result, (len(self.mu), len(unit)))

    def of_mu(self, expression: Expression) -> np.ndarray:
        """Returns the value, for each μ, of an expression of the parameters alone."""
        return self.evaluate(expression, unit=self.unit[:1])[:, 0]

    def coefficient(self, term: Term, field: Field, state: State) -> np.ndarray:
        return self.evaluate(partial(term.residual, field), term.face, state)


def resting_values(samples: Samples) -> dict[str, np.ndarray]:
    """For each field, a (μ, samples) table of the values that the problem pulls it towards."""
    problem = samples.problem
    values = {}
    for name in problem.fields:
        value = value_of(name, problem)

        def own(terms: tuple[Term, ...], value: Field = value) -> list[Term]:
            found = [(term, derivatives_in(term.residual)) for term in terms]
            return [t for t, ds in found if value in ds and {d.name for d in ds} == {value.name}]

        given = [
            term for term in own(problem.conditions) if len(derivatives_in(term.residual)) == 1
        ]
        values[name] = np.zeros((len(samples.mu), 1))
        # Given values say most. Failing those, a Robin condition or an equation with its
        # derivatives at zero names a state of rest.
        for terms in (given, own(problem.conditions), own(problem.equations)):
            roots = [root for term in terms if (root := _root(samples, term, value)) is not None]
            if roots:
                values[name] = np.concatenate(roots, axis=1)
                break
    return values


def samples_at(problem: Problem, mu: np.ndarray) -> Samples:
    return Samples(problem, mu[None], spread_randomly(_POINTS, len(problem.coordinates)))


def resting_at(problem: Problem, mu: np.ndarray) -> np.ndarray:
    """For one μ, a number for each field from which to start."""
    return np.array([one.mean() for one in resting_values(samples_at(problem, mu)).values()])


def _root(samples: Samples, term: Term, value: Field) -> np.ndarray | None:
    """Solves a term for the field by Newton's method, with all derivatives at zero."""
    slope = partial(term.residual, value)
    for start in (0.0, 1.0):
        root = np.full((len(samples.mu), len(samples.unit)), start)
        for _ in range(200):
            residual = samples.evaluate(term.residual, term.face, {value: root})
            with np.errstate(all="ignore"):
                step = residual / samples.evaluate(slope, term.face, {value: root})
            root = root - step
            if not np.isfinite(root).all():
                break
            if np.abs(step).max() <= 1e-13 * np.abs(root).max():
                return root
    return None
