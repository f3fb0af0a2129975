"""Works out a problem's formulation from the problem alone."""

import math

import numpy as np

from lrpinn.expressions.calculus import differentiate
from lrpinn.expressions.expression import (
    Expression,
    Number,
    Symbol,
    apply,
    derivatives_in,
    substitute,
    symbols_in,
)
from lrpinn.geometry.domain import Face
from lrpinn.geometry.regression import position
from lrpinn.physics.features import Features, singular_features
from lrpinn.physics.formulation import Formulation
from lrpinn.physics.scales import Scale, field_scales
from lrpinn.physics.shape_features import shape_features
from lrpinn.physics.survey import FamilySurvey, root_mean_square
from lrpinn.physics.waves import SLOWEST, data_rates, frequencies
from lrpinn.problem.problem import Problem
from lrpinn.problem.samples import State, resting_values
from lrpinn.problem.structure import (
    bound_at,
    given_value,
    pure_derivative,
    starting_faces,
    value_of,
)

# A field that can grow or decay by more e-folds than this is too stiff for an exponential output.
_MOST_E_FOLDS = 60.0


def formulate(
    problem: Problem, *, scaling: bool, exact_periodicity: bool, shaping: bool
) -> Formulation:
    """With all three switches off, the network takes and gives the user's own numbers.

    Args:
        scaling: Bring coordinates, parameters, fields and residuals to a size of about one.
        exact_periodicity: Give the network the sine and cosine of a periodic coordinate.
        shaping: Add inputs for singularities, and exponential outputs for growing fields.
    """
    survey = FamilySurvey(problem)
    resting = resting_values(survey)
    at_rest = {value_of(name, problem): values.mean(axis=1) for name, values in resting.items()}
    rates = data_rates(survey, at_rest)
    expected = frequencies(survey, at_rest, rates)
    scales = field_scales(survey, resting, expected / survey.half_width)
    typical = [float(np.round(rate, 3)) for rate in np.quantile(expected, 0.75, axis=0)]

    wrapped = problem.periodic if exact_periodicity or not problem.is_box else ()
    inputs = coordinate_inputs(problem, typical, wrapped, scaling)
    singular = singular_features(survey, scales, at_rest, rates) if shaping else Features([], [])
    following = shape_features(problem) if shaping and not problem.is_box else ()
    # Nothing else would keep the network periodic.
    following = tuple(one for one in following if symbols_in(one).isdisjoint(problem.periodic))

    used = scales if scaling else dict.fromkeys(scales, Scale(Number(0.0), Number(1.0)))
    outputs = {f: s.offset + s.size * value_of(f, problem) for f, s in used.items()}
    divisors: list[Expression] = [Number(1.0)] * len(problem.equations)
    built_in = []
    for condition in problem.conditions if shaping else ():
        for field in problem.fields:
            start, face = given_value(problem, condition, field), condition.face
            if start is None or face is None or face not in starting_faces(problem):
                continue
            equation = _proportional_equation(survey, at_rest, field, face.axis)
            start = substitute(
                start, {Symbol(problem.coordinates[face.axis]): bound_at(problem, face)}
            )
            if equation is None or not survey.evaluate(start).any():
                continue
            growth = apply("exp", _ramp(problem, face, typical) * value_of(field, problem))
            outputs[field] = start * growth
            divisors[equation] = growth * (apply("abs", start) + 1e-30 * scales[field].size)
            built_in.append(condition.label)

    return Formulation(
        problem=problem,
        parameters=tuple(
            position(p, p.log) if scaling else Symbol(p.name) for p in problem.parameters
        ),
        inputs=(*inputs, *singular.layers, *singular.breaks, *following),
        outputs=tuple(outputs.values()),
        sizes=tuple(scale.size for scale in scales.values()),
        divisors=tuple(divisors),
        built_in=tuple(built_in),
        frequencies=tuple(typical),
        squared_wavenumbers=tuple(
            _squared_wavenumber(problem, axis, rate, singular) for axis, rate in enumerate(typical)
        ),
        balanced=scaling,
        seams=tuple(problem.coordinates.index(n) for n in problem.periodic if n not in wrapped),
        weak=not problem.is_box,
    )


def awaiting_snapshots(problem: Problem) -> Formulation:
    """Guesses no scales, for a family whose snapshots will show them."""
    ones, slowest = (Number(1),) * len(problem.fields), [SLOWEST] * len(problem.coordinates)
    return Formulation(
        problem=problem,
        parameters=tuple(position(p, p.log) for p in problem.parameters),
        inputs=tuple(coordinate_inputs(problem, slowest, problem.periodic)),
        outputs=tuple(value_of(field, problem) for field in problem.fields),
        sizes=ones,
        divisors=ones,
        built_in=(),
        frequencies=tuple(slowest),
        squared_wavenumbers=(Number(1),) * len(slowest),
        balanced=True,
        seams=(),
        weak=True,
    )


def coordinate_inputs(
    problem: Problem, typical: list[float], wrapped: tuple[str, ...], scaling: bool = True
) -> list[Expression]:
    """The coordinates as the network takes them, each times its typical wavenumber."""
    inputs: list[Expression] = []
    for name, (low, high), rate in zip(problem.coordinates, problem.bounds, typical, strict=True):
        place = (Symbol(name) - (low + high) / 2) * (2 / (high - low))
        if name in wrapped:
            harmonics = max(1.0, rate / math.pi)
            inputs += [harmonics * apply(wave, math.pi * place) for wave in ("sin", "cos")]
        else:
            inputs.append(rate * place if scaling else Symbol(name))
    return inputs


def _squared_wavenumber(
    problem: Problem, axis: int, frequency: float, singular: Features
) -> Expression:
    """An error is slower than the solution, so its rate lies between that and the slowest."""
    low, high = problem.bounds[axis]
    smooth = 2 * (SLOWEST * frequency) ** 0.5 / (high - low)

    def slope(feature: Expression) -> Expression:
        return differentiate(feature, problem.coordinates[axis], problem.coordinates)

    # At a layer's full rate, a field such as a pressure could jump across it at almost no cost.
    parts = [smooth * apply("abs", slope(layer)) for layer in singular.layers]
    return sum([*parts, *(slope(one) ** 2 for one in singular.breaks)], smooth**2)


def _ramp(problem: Problem, start: Face, frequencies: list[float]) -> Expression:
    """Rises from 0 at the start to 2, over about one radian of the expected oscillation."""
    low, high = problem.bounds[start.axis]
    elapsed = Symbol(problem.coordinates[start.axis]) - bound_at(problem, start)
    rate = (-1 if start.upper else 1) * frequencies[start.axis] / (high - low)
    return 2 * (1 - apply("exp", -rate * elapsed))


def _proportional_equation(
    survey: FamilySurvey, at_rest: State, field: str, axis: int
) -> int | None:
    """Returns the number of the equation that says u_t = u·(…), if that is all that moves u.

    Such a field keeps its sign, and an error in it matters in proportion to its local size.
    """
    problem = survey.problem
    value, rate = value_of(field, problem), pure_derivative(problem, field, axis, 1)
    found = [derivatives_in(term.residual) for term in problem.equations]
    moving = [number for number, derivatives in enumerate(found) if rate in derivatives]
    own = {d for derivatives in found for d in derivatives if d.name == field}
    if len(moving) != 1 or own != {value, rate}:
        return None
    term, generator = problem.equations[moving[0]], np.random.default_rng(0)
    others = {d: generator.uniform(0.5, 2, 1) for d in found[moving[0]] if d.name != field}
    if survey.evaluate(term.residual, state=others).any():
        return None
    with np.errstate(all="ignore"):
        speed = survey.coefficient(term, value, at_rest) / survey.coefficient(term, rate, at_rest)
    e_folds = root_mean_square(speed) * 2 * survey.half_width[:, axis]
    return moving[0] if e_folds.max() < _MOST_E_FOLDS else None
