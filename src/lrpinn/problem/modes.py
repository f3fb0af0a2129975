"""Problems that ask for several modes: what makes them eigenproblems, and the modes' names.

The user states one mode, in `u` and the unknown `f`. The rest of the package sees a problem in
`u_1`, `u_2`, ... with the unknowns `f_1`, `f_2`, ..., and only the solvers go back to the one.
"""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.complex import SUFFIXES
from lrpinn.expressions.diracs import with_strengths
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Expression,
    Field,
    Symbol,
    apply,
    derivatives_in,
    fields_in,
    substitute,
    symbols_in,
    walk,
)
from lrpinn.expressions.integrals import has_integral, is_integral
from lrpinn.expressions.scope import Scope
from lrpinn.geometry.domain import Domain
from lrpinn.problem.terms import Constraint, Term, Unknown

_POWERS = (1.0, 2.0, 4.0, 3.0, 0.5)
_TRIALS = 64


@dataclasses.dataclass(frozen=True, eq=False)
class Modes:
    """One mode as it was stated. Its equations are linear in the unknown to some `power`.

    Attributes:
        norm: A weight for each pair of fields. The products of a mode's integrate to one.
        signs: A weight for each field, against which a mode integrates to more than zero. The
            second row decides where the first gives zero.
    """

    count: int
    unknown: Unknown
    power: float
    fields: tuple[str, ...]
    complex_fields: tuple[str, ...]
    equations: tuple[Term, ...]
    conditions: tuple[Term, ...]
    norm: tuple[tuple[Expression, ...], ...] = dataclasses.field(repr=False)
    signs: tuple[tuple[Expression, ...], ...] = dataclasses.field(repr=False)

    @property
    def ends(self) -> tuple[Expression, Expression]:
        """Of the range. A frequency and its negative are one eigenvalue."""
        low, high = self.unknown.low, self.unknown.high
        return low if self.power == 1 else apply("max", low, 0), high

    def named(self, name: str) -> list[str]:
        return [_named(name, n, self.complex_fields) for n in range(1, self.count + 1)]

    def parts(self) -> dict[str, Any]:
        """Those of the problem that has every mode."""
        unknowns = [
            dataclasses.replace(self.unknown, name=n) for n in self.named(self.unknown.name)
        ]
        return {
            "fields": _each(self.fields, self.count, self.complex_fields),
            "complex_fields": _each(self.complex_fields, self.count, ()),
            "equations": self._copies(self.equations),
            "conditions": self._copies(self.conditions),
            "constraints": (),
            "unknowns": tuple(unknowns),
        }

    def _copies(self, terms: tuple[Term, ...]) -> tuple[Term, ...]:
        stated = [one for term in terms for one in (term.residual, term.unexpanded or ZERO)]
        copies = []
        for n, unknown in enumerate(self.named(self.unknown.name)):
            new: dict = {d: Field(self.named(d.name)[n], d.orders) for d in fields_in(*stated)}
            new[Symbol(self.unknown.name)] = Symbol(unknown)
            copies += [
                dataclasses.replace(term.substituted(new), label=f"{term.label}, mode {n + 1}")
                for term in terms
            ]
        return tuple(copies)


def _named(name: str, number: int, complex_fields: tuple[str, ...]) -> str:
    for stem, suffix in itertools.product(complex_fields, SUFFIXES):
        if name == stem + suffix:
            return f"{stem}_{number}{suffix}"
    return f"{name}_{number}"


def _each(names: tuple[str, ...], count: int, complex_fields: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(_named(one, n, complex_fields) for n in range(1, count + 1) for one in names)


class ModalScope(Scope):
    """The names for outputs and quantities: each mode's own, in place of those of any one."""

    def __init__(self, scope: Scope, unknown: str, count: int):
        fields = _each(scope.fields, count, scope.complex_fields)
        complex_fields = _each(scope.complex_fields, count, ())
        vars(self).update(vars(scope.with_names("unknown", _each((unknown,), count, ()))))
        self._of_any = {unknown, *scope.fields}
        self.fields = (*fields, *scope.fields)
        self.complex_fields = (*complex_fields, *scope.complex_fields)
        for name in (*complex_fields, *fields):
            self._declare(name, "field")

    def _is_of_any(self, value: Expression | None) -> bool:
        leaves = (node for node in walk(value or ZERO) if isinstance(node, Field | Symbol))
        return any(leaf.name in self._of_any for leaf in leaves)

    def value(self, name: str) -> Expression | None:
        return None if self._is_of_any(found := super().value(name)) else found

    def normal(self, name: str) -> Expression | None:
        return None if self._is_of_any(found := super().normal(name)) else found

    def advice(self, name: str) -> str:
        if not self._is_of_any(super().value(name) or super().normal(name)):
            return super().advice(name)
        first = self.fields[0]
        if self.kind(name) == "constant":
            return f"Each mode has its own: write it out in the fields of one, such as {first}."
        example = f"{name}_1" if self.kind(name) else f"{first}_{name.rpartition('_')[2]}"
        return f"Each mode has its own: name one, as in {example}."


def asked_modes(definition: Mapping[str, Any]) -> tuple[str, int] | None:
    """The unknown that has several, and their count."""
    entries = definition.get("unknowns", {})
    for name, entry in entries.items():
        if isinstance(entry, dict):
            if len(entries) > 1:
                raise LrpinnError(
                    f"unknown '{name}': with modes, it must be the only unknown. Make the others "
                    "parameters, or leave modes out and narrow the range to one."
                )
            return name, entry["modes"]
    return None


def read_modes(
    count: int,
    unknown: Unknown,
    scope: Scope,
    domain: Domain,
    statements: tuple[tuple[Term, ...], tuple[Term, ...]],
    constraints: tuple[Constraint, ...],
) -> Modes:
    """`statements` are the equations and the conditions. Refuses what is no eigenproblem."""
    one = "Or leave modes out, and find one solution by a constraint and a narrow range."
    coefficients = []
    for term in itertools.chain(*statements):
        term = dataclasses.replace(term, residual=with_strengths(term.residual))
        slopes = [partial(term.residual, d) for d in derivatives_in(term.residual)]
        tests = (
            n.children[0] for n in walk(term.residual) if getattr(n, "function", "") == "where"
        )
        if has_integral(term.residual) or fields_in(*slopes, *tests):
            raise LrpinnError(
                f"{term.label}: modes need statements that are linear in the fields, with no "
                f"integral(). Linearise it. {one}"
            )
        rest = substitute(term.residual, dict.fromkeys(fields_in(term.residual), ZERO))
        if np.any(_tried(domain, unknown, [rest], 0.6)):
            raise LrpinnError(
                f"{term.label}: modes need statements that hold where every field is zero. "
                f"Take out its load or its given value. {one}"
            )
        coefficients += [slope for slope in slopes if unknown.name in symbols_in(slope)]
    values = tuple(Field(name, (0,) * len(domain.coordinates)) for name in scope.fields)
    lopsided = sum(
        (
            (1.3 + n) * (Symbol(domain.coordinates[axis]) - low) / (high - low)
            for n, axis in enumerate(domain.space)
            for low, high in [domain.bounds[axis]]
        ),
        ZERO,
    )
    fallback = tuple(apply("exp", lopsided - 0.4 * n) for n in range(len(values)))
    return Modes(
        count,
        unknown,
        _power(domain, unknown, coefficients),
        scope.fields,
        scope.complex_fields,
        *statements,
        _norm([c for c in constraints if c.relation == "="], values, domain, unknown),
        (_sign([c for c in constraints if c.relation != "="], values, domain, unknown), fallback),
    )


def _tried(domain: Domain, unknown: Unknown, parts: list[Expression], share: float) -> np.ndarray:
    """At random μ and points, with the unknown at a share of the larger end of its range."""
    random = np.random.default_rng(0)
    mu = domain.mu_at(random.random((_TRIALS, len(domain.parameters))))
    low, high = domain.box(mu)
    known: dict = {Symbol(name): random.random(_TRIALS) for name in sorted(symbols_in(*parts))}
    known |= zip((Symbol(p.name) for p in domain.parameters), mu.T, strict=True)
    known |= zip(map(Symbol, domain.coordinates), random.uniform(low, high).T, strict=True)
    ends = domain.at([unknown.low, unknown.high], mu)
    known[Symbol(unknown.name)] = share * np.abs(ends).max(axis=1)
    found = evaluate_all(parts, known, domain.functions, np)
    return np.nan_to_num([one + np.zeros(_TRIALS) for one in found], posinf=0, neginf=0)


def _power(domain: Domain, unknown: Unknown, coefficients: list[Expression]) -> float:
    shares = np.array([0.013, 0.19, 0.43, 0.71, 1.0])
    values = np.array([_tried(domain, unknown, coefficients, share) for share in shares])
    for power in _POWERS:
        steps = (shares**power - shares[0] ** power) / (1 - shares[0] ** power)
        misses = values - values[0] - np.multiply.outer(steps, values[-1] - values[0])
        if (np.abs(misses) <= 1e-11 * np.abs(values).max(axis=0)).all():
            return power
    name = unknown.name
    raise LrpinnError(
        f"unknown '{name}': with modes, it must enter by one power throughout, as {name} or "
        f"{name}^2 does. Make what multiplies the fields the unknown, and work {name} out from it "
        "under [outputs]. Or leave modes out, and narrow the range to one."
    )


def _integrand(constraint: Constraint, domain: Domain, unknown: Unknown) -> tuple[Expression, ...]:
    """Takes a · integral(b) + c to a · b and c. Empty if the constraint has another form."""
    nodes, total = list(filter(is_integral, walk(constraint.residual))), Symbol("the.integral")
    if len(nodes) != 1 or len(nodes[0].children) != 1 + len(domain.space):
        return ()
    outer, inner = substitute(constraint.residual, {nodes[0]: total}), nodes[0].children[0]
    factor = partial(outer, total)
    if symbols_in(factor, inner, outer) & {unknown.name} or total.name in symbols_in(factor):
        return ()
    return factor * inner, substitute(outer, {total: ZERO})


def _is_plain(integrand: Expression, values: tuple[Field, ...], *slopes: Expression) -> bool:
    """Whether it holds values only, and is zero at rest with any `slopes`."""
    rest = (substitute(one, dict.fromkeys(values, ZERO)) for one in (integrand, *slopes))
    return fields_in(integrand) <= set(values) and all(one is ZERO for one in rest)


def _norm(
    given: list[Constraint], values: tuple[Field, ...], domain: Domain, unknown: Unknown
) -> tuple[tuple[Expression, ...], ...]:
    if not given:
        return tuple(tuple(ONE if a is b else ZERO for b in values) for a in values)
    if (
        len(given) == 1
        and (parts := _integrand(given[0], domain, unknown))
        and parts[1] is not ZERO
    ):
        slopes = [partial(parts[0], value) for value in values]
        weights = tuple(tuple(partial(one, b) / (-2 * parts[1]) for b in values) for one in slopes)
        if _is_plain(parts[0], values, *slopes) and not fields_in(*sum(weights, ())):
            return weights
    over = ", ".join(domain.coordinates)
    raise LrpinnError(
        f"{given[-1].label}: with modes, one constraint with '=' may set their size, by squares "
        f"of the fields as in integral({values[0].name}^2, {over}) = 1. Write it so, or remove it."
    )


def _sign(
    given: list[Constraint], values: tuple[Field, ...], domain: Domain, unknown: Unknown
) -> tuple[Expression, ...]:
    if not given:
        return (ZERO,) * len(values)
    if len(given) == 1 and (parts := _integrand(given[0], domain, unknown)) and parts[1] is ZERO:
        weights = tuple(partial(parts[0], value) for value in values)
        if _is_plain(parts[0], values) and not fields_in(*weights):
            return weights
    over = ", ".join(domain.coordinates)
    raise LrpinnError(
        f"{given[-1].label}: with modes, one inequality may set their sign, as in "
        f"integral({values[0].name}, {over}) > 0. Write it so, or remove it."
    )
