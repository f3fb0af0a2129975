"""Parts linear equations into terms, and names the coefficients that each depends on.

Each term has a blend of its own. One blend for all would need a snapshot for every way in which
any coefficient varies, and that is several times as many.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Expression,
    Number,
    apply,
    fields_in,
    substitute,
)
from lrpinn.geometry.cells import components
from lrpinn.geometry.domain import normal_along
from lrpinn.geometry.mapping import adjugate
from lrpinn.solver.edges import CURVATURE, PENALTY
from lrpinn.solver.slots import PIECE, Slot, slopes_of, slot_of
from lrpinn.solver.weak_form import WeakForm

# What multiplies a test function and a field. With no field, it is a load.
Factors = dict[tuple[Slot, Slot | None], Expression]

# Two parts that agree to this share have cancelled, and what is left is rounding.
_CANCELLED = 1e-9


class Term(NamedTuple):
    """`coefficients` are those inside, on the boundary and at the pins.

    A term with no `factors` is all that the others leave of its equations.
    """

    equations: tuple[int, ...]
    coefficients: tuple[tuple[Expression, ...], ...]
    factors: Factors
    on_boundary: bool = False


@functools.lru_cache(maxsize=8)
def terms_of(form: WeakForm, surface: Expression, apart: bool) -> tuple[Term, ...]:
    """`surface` is how much the map enlarges the boundary. Unless `apart`, there is one term."""
    places, terms = form.slopes(tuple(form.loads.values()))[0], []
    tests = list(form.loads)
    links = [(tests[n].field, one.field) for n, one in places if tests[n].slope and one.slope]
    groups = components(len(form.sources), *np.reshape(links, (-1, 2)).T.astype(int)) * apart
    for group in range(groups.max() + 1):
        equations = tuple(np.flatnonzero(groups == group).tolist())
        kinds: dict[tuple[bool, bool], Factors] = {(True, True): {}}
        for test in (test for test in tests if test.field in equations):
            for slots, factor in _factors(form, test, form.loads[test]).items():
                # A load stays with the values, since it often cancels most of them.
                kind = bool(test.slope), bool(slots[1] and slots[1].slope)
                kinds.setdefault(kind if apart else (True, True), {})[slots] = factor
        stiffness = kinds.pop((True, True)).values()
        own = [_term(equations, one, False) for one in kinds.values()]
        held = list(_on_boundary(form, equations, surface))
        for piece, factors in _given_fluxes(form, equations) if apart else ():
            own.append(_term(equations, factors, True))
            held = [one if one is ZERO else apply("where", is_on(piece), 0, one) for one in held]
        inside = *stiffness, *_of_conditions(form, True)
        rest = Term(equations, _varying(inside, held, _of_conditions(form, False)), {})
        terms += [*(one for one in own if any(one.coefficients)), rest]
    return tuple(terms)


def bound_fields(form: WeakForm) -> np.ndarray:
    """A number for each field, shared by those whose slopes are in each other's linear terms."""
    links = [
        (test.field, trial.field)
        for test, load in form.loads.items()
        for derivative, slope in slopes_of(load).items()
        if (trial := slot_of(form.problem, derivative)).slope and not fields_in(slope)
    ]
    return components(len(form.sources), *np.reshape(links, (-1, 2)).T.astype(int))


def _term(equations: tuple[int, ...], factors: Factors, on_boundary: bool) -> Term:
    places = ((), factors.values(), ()) if on_boundary else (factors.values(), (), ())
    return Term(equations, _varying(*places), factors, on_boundary)


def _factors(form: WeakForm, test: Slot, load: Expression) -> Factors:
    return {(test, trial): factor for trial, factor in _linearised(form, load).items()}


def cancelled(whole: Expression, part: Expression, sizes: Iterable[Expression]) -> Expression:
    """The difference, or zero where that is only the rounding of terms of these sizes."""
    least = _CANCELLED * sum((apply("abs", one) for one in sizes), ZERO)
    return apply("where", apply("lt", apply("abs", whole - part), least), 0, whole - part)


def joint_term(terms: Sequence[Term], inside: Sequence[Expression] = ()) -> Term:
    """One term that depends on all that these do, and on more `inside`."""
    every = [sum(own, ()) for own in zip(*(term.coefficients for term in terms), strict=True)]
    equations = tuple(sorted({n for term in terms for n in term.equations}))
    return Term(equations, _varying([*every[0], *inside], *every[1:]), {})


def _varying(*places: Iterable[Expression]) -> tuple[tuple[Expression, ...], ...]:
    return tuple(
        tuple(one for one in dict.fromkeys(own) if not isinstance(one, Number)) for own in places
    )


def _linearised(form: WeakForm, expression: Expression) -> dict[Slot | None, Expression]:
    slopes = slopes_of(expression)
    rest = substitute(expression, dict.fromkeys(fields_in(expression), ZERO))
    return {**{slot_of(form.problem, d): slope for d, slope in slopes.items()}, None: rest}


def responses(form: WeakForm, expression: Expression) -> list[list[Expression]]:
    """To each field's value, and to its outward slope."""
    problem = form.problem
    normal = [normal_along(problem.coordinates[axis]) for axis in problem.domain.space]
    found: list[list[Expression]] = [[ZERO] * len(form.sources) for _ in range(2)]
    for derivative, slope in slopes_of(expression).items():
        field, axis, _ = slot_of(problem, derivative)
        if axis <= len(normal):
            found[bool(axis)][field] += slope * (normal[axis - 1] if axis else ONE)
    return found


def is_on(piece: int) -> Expression:
    return apply("lt", apply("abs", PIECE - piece), 0.5)


def _given_fluxes(form: WeakForm, equations: Sequence[int]) -> Iterator[tuple[int, Factors]]:
    """The pieces whose conditions give all these equations' fluxes, and those fluxes."""
    stated = form.boundary
    stiffness = [responses(form, stated.fluxes[n])[1] for n in equations]
    plain = set(equations) <= set(form.diffusing) - set(form.bending.fields)
    for piece, terms in enumerate(stated.terms if plain else ()):
        every = {term.residual: responses(form, term.residual)[1] for term in terms}
        gaps = {g: row for g, row in every.items() if any(row[n] is not ZERO for n in equations)}
        if len(gaps) != len(equations):
            continue
        inverse, size = adjugate([[row[n] for n in equations] for row in gaps.values()])
        found: Factors = {}
        for equation, row in zip(equations, stiffness, strict=True):
            test, own = Slot(equation, 0), [row[n] for n in equations]
            shares = [
                sum(map(Expression.__mul__, own, one), ZERO) / size
                for one in zip(*inverse, strict=True)
            ]
            flux, *given = (_factors(form, test, one) for one in (stated.fluxes[equation], *gaps))
            for slots in dict.fromkeys(key for one in (flux, *given) for key in one):
                parts = [a * one.get(slots, ZERO) for a, one in zip(shares, given, strict=True)]
                sizes = own if slots[1] and slots[1].slope else parts
                left = cancelled(flux.get(slots, ZERO), sum(parts, ZERO), sizes)
                found[slots] = apply("where", is_on(piece), left, 0)
        yield piece, found


def _on_boundary(
    form: WeakForm, equations: Sequence[int], surface: Expression
) -> Iterator[Expression]:
    """Nitsche's terms are the conditions, each scaled to a unit response, times the stiffness."""
    stiffness = [responses(form, form.normal_fluxes[n])[1][n] for n in equations]
    lifted = [one for n in equations for part in form.fluxes[n] for one in responses(form, part)[1]]
    lifted += [one for n in equations for one in responses(form, form.sources[n])[1]]
    for n in equations:
        yield from _linearised(form, form.boundary.fluxes[n]).values()
    for gap in form.boundary.gaps:
        by_value, by_slope = (sum((one**2 for one in row), ZERO) for row in responses(form, gap))
        is_flux = apply("gt", by_slope, 0)
        unit = apply("sqrt", apply("where", is_flux, by_slope, by_value) + 1e-300)
        *slopes, rest = _linearised(form, gap).values()
        factors = [*stiffness, *[surface] * (len(form.sources) > 1)]
        yield from (one * part / unit for one in factors for part in (*slopes, rest))
        yield from (apply("where", is_flux, 0, one * rest / unit) for one in lifted)
    # An edge's terms are nearly all its penalties', which go as the stiffness inside.
    for slot, load in form.edge_loads.items():
        if slot.field in equations and slot.slope <= len(form.problem.domain.space):
            penalised = substitute(partial(load, PENALTY), {PENALTY: ONE, CURVATURE: ZERO})
            yield from _linearised(form, penalised).values()
            yield _linearised(form, substitute(load, {PENALTY: ZERO, CURVATURE: ZERO}))[None]


def _of_conditions(form: WeakForm, initial: bool) -> Iterator[Expression]:
    """The coefficients of the initial conditions, or else of the pins and the sources."""
    for source in () if initial else form.concentrated:
        for load in source.loads.values():
            yield from _linearised(form, load).values()
    for term in form.problem.conditions:
        if (not term.piece) if initial else (term.piece and term.piece.point):
            yield from _linearised(form, term.residual).values()
