"""Restates expressions and the weak form on the reference region, where μ enters by its map."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any

import numpy as np
import scipy

from lrpinn.expressions.calculus import differentiate, partial
from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Expression,
    Field,
    Number,
    Symbol,
    apply,
    fields_in,
    substitute,
    symbols_in,
    walk,
)
from lrpinn.geometry.domain import VOLUME, Domain, normal_along
from lrpinn.geometry.mapping import Placement, RegionMap, adjugate
from lrpinn.problem.problem import Problem, restated
from lrpinn.solver.edges import CURVATURE, PENALTY, Bending, Joint
from lrpinn.solver.sources import Source, gradient
from lrpinn.solver.weak_form import WeakForm

# A stretch is a cubic.
_STRETCH_ORDERS = 4
# Up to this many points, the warp's modes are held at each.
_FEW_POINTS = 4096


class Pullback:
    """Afterwards, coordinates and derivatives are the reference's.

    The map appears as symbols: "stretch.a.k" is the k-th derivative of the stretch along axis a,
    and "warp.a.i,j" a derivative of the warp's component along it. Only `axes` are mapped.
    """

    def __init__(self, domain: Domain, mapped: RegionMap, axes: Sequence[int]):
        self.domain, self._names, count = domain, domain.coordinates, len(domain.coordinates)
        self._stretches = {
            axis: [Symbol(f"stretch.{axis}.{k}") for k in range(_STRETCH_ORDERS)] + [ZERO]
            for axis in axes
            if symbols_in(*mapped.stretches[axis].positions)
        }
        self._warped = mapped.warped
        self._inner = [
            Symbol(name) + (Field(f"warp.{axis}", (0,) * count) if axis in self._warped else ZERO)
            for axis, name in enumerate(self._names)
        ]
        self._places = [
            self._stretches[a][0] if a in self._stretches else one
            for a, one in enumerate(self._inner)
        ]
        jacobian = [[self._along(place, b) for b in range(count)] for place in self._places]
        self._inverse = _inverse(jacobian)[0]
        self._in_space = _inverse([[jacobian[a][b] for b in domain.space] for a in domain.space])
        self._rates = [jacobian[a][a] for a in range(count)]
        # Which material a point has is the reference's to say, so that the map's error cannot.
        self._reference: dict = {
            Symbol(p.name): Number(v)
            for p, v in zip(domain.parameters, mapped.reference, strict=True)
        }
        tests = [*domain.materials, *domain.marks]
        tests += [apply("sign", one.children[0]) for one in tests if one.children[1:] == (ZERO,)]
        self._frozen = {test: substitute(test, self._reference) for test in tests}

    def _along(self, expression: Expression, axis: int) -> Expression:
        """The derivative along a reference coordinate."""
        total = differentiate(expression, self._names[axis], self._names)
        if axis not in self._warped:
            total = substitute(
                total,
                {
                    d: ZERO
                    for d in fields_in(total)
                    if d.name.startswith("warp.") and d.orders[axis]
                },
            )
        for own, chain in self._stretches.items():
            if own == axis or (own in self._warped and axis in self._warped):
                rate = differentiate(self._inner[own], self._names[axis], self._names)
                for symbol, following in zip(chain, chain[1:], strict=False):
                    total += partial(expression, symbol) * following * rate  # type: ignore[arg-type]
        return total

    def _derivative(self, derivative: Field) -> Expression:
        found: Expression = Field(derivative.name, (0,) * len(self._names))
        for axis, order in enumerate(derivative.orders):
            for _ in range(order):
                rows = (
                    (b, row[axis]) for b, row in enumerate(self._inverse) if row[axis] is not ZERO
                )
                found = sum((factor * self._along(found, b) for b, factor in rows), ZERO)
        return found

    @functools.cached_property
    def _stretched_normal(self) -> list[Expression]:
        normal = [normal_along(self._names[axis]) for axis in self.domain.space]
        columns = zip(*self._in_space[0], strict=True)
        return [sum(map(Expression.__mul__, column, normal), ZERO) for column in columns]

    @functools.cached_property
    def _normal_length(self) -> Expression:
        if self.determinant is ONE and not self._warped:
            return ONE
        return apply("sqrt", sum((part**2 for part in self._stretched_normal), ZERO))

    @functools.cached_property
    def _curvature(self) -> Expression:
        """Of a boundary in a plane, from the reference's."""
        space = self.domain.space
        x, y = (normal_along(self._names[axis]) for axis in space)

        def along(one: Expression, direction: Sequence[Expression]) -> Expression:
            return sum(
                (d * self._along(one, a) for d, a in zip(direction, space, strict=True)), ZERO
            )

        places = [self._places[axis] for axis in space]
        u, v = (along(one, (-y, x)) for one in places)
        a, b = (
            along(rate, (-y, x)) - CURVATURE * along(one, (x, y))
            for rate, one in zip((u, v), places, strict=True)
        )
        return (u * b - v * a) / (u**2 + v**2) ** 1.5

    @functools.cached_property
    def determinant(self) -> Expression:
        """How much larger a volume of space is."""
        return _as_symbols(self._in_space[1])

    def measure(self, fixed: Iterable[int], on_boundary: bool) -> Expression:
        """How much larger a piece of the region or its boundary is, along the axes not `fixed`."""
        free = [axis for axis in self.domain.space if axis not in set(fixed)]
        inverse, size = _inverse([[self._along(self._places[a], b) for b in free] for a in free])
        if on_boundary and free:
            normal = [normal_along(self._names[axis]) for axis in free]
            parts = (
                sum(map(Expression.__mul__, column, normal), ZERO)
                for column in zip(*inverse, strict=True)
            )
            size *= apply(
                "sqrt", sum((one**2 for one in parts), ZERO) / sum((one**2 for one in normal), ZERO)
            )
        if (time := self.domain.time) is not None and time not in set(fixed):
            size *= self._rates[time]
        return _as_symbols(size)

    def __call__(self, expression: Expression, frozen: bool = True) -> Expression:
        """Without `frozen`, tests of position are made where the map puts the point."""
        new: dict = dict(zip(map(Symbol, self._names), self._places, strict=True))
        new |= {derivative: self._derivative(derivative) for derivative in fields_in(expression)}
        for axis, part in zip(self.domain.space, self._stretched_normal, strict=True):
            new[normal_along(self._names[axis])] = part / self._normal_length
        if CURVATURE in walk(expression):
            new[CURVATURE] = self._curvature
        new[PENALTY] = PENALTY * self._normal_length
        return _as_symbols(substitute(expression, new | (self._frozen if frozen else {})))

    def form(self, form: WeakForm) -> WeakForm:
        """For a pullback of space alone."""
        inverse, size = self._in_space[0], self.determinant

        def source(one: Expression) -> Expression:
            # Such an equation sets a number to an integral, whatever the volume is.
            if VOLUME in walk(one):
                return substitute(self(one), {VOLUME: VOLUME * size})
            return self(one) * size

        def flux(parts: tuple[Expression, ...]) -> tuple[Expression, ...]:
            own = list(map(self, parts))
            return tuple(
                sum((_as_symbols(a) * size * b for a, b in zip(row, own, strict=True)), ZERO)
                for row in inverse
            )

        terms = {
            t: dataclasses.replace(t, residual=self(t.residual)) for t in form.problem.conditions
        }
        problem = restated(form.problem, conditions=tuple(terms.values()))
        local = form.local._replace(
            problem=problem,
            integrals=tuple((field, self(one) * size) for field, one in form.local.integrals),
            positive=tuple((text, self(one)) for text, one in form.local.positive),
        )
        return dataclasses.replace(
            form,
            local=local,
            fluxes=tuple(map(flux, form.fluxes)),
            sources=tuple(map(source, form.sources)),
            surplus={terms[term]: row for term, row in form.surplus.items()},
            concentrated=tuple(self._source(form.problem, one) for one in form.concentrated),
            kinks=tuple(kink.mapped(self) for kink in form.kinks),
            bending=self._bending(form.bending)._replace(
                terms=tuple(terms[term] for term in form.bending.terms)
            ),
        )

    def _source(self, problem: Problem, source: Source) -> Source:
        """It stays where the reference has it, and its own length or area changes."""
        space = self.domain.space
        size = self.measure((space[n] for n in source.planes), not source.planes)
        if not source.planes:
            slopes = gradient(problem, substitute(source.levels[0], self._reference))
            normal = (normal_along(self._names[axis]) for axis in space)
            size = substitute(size, dict(zip(normal, slopes, strict=True)))
        return source._replace(
            planes={n: substitute(at, self._reference) for n, at in source.planes.items()},
            loads={slot: self(load) * size for slot, load in source.loads.items()},
        )

    def _bending(self, bending: Bending) -> Bending:
        surface = self.measure((), True)
        joints = (
            (
                Joint(self(motion), self(force) * surface, self(held) * surface)
                for motion, force, held in own
            )
            for own in bending.joints
        )
        return bending._replace(
            inside=self(bending.inside) * self.determinant,
            edge=self(bending.edge) * surface,
            joints=tuple(map(tuple, joints)),
        )


def _inverse(matrix: list[list[Expression]]) -> tuple[list[list[Expression]], Expression]:
    """Also returns the determinant."""
    size = len(matrix)
    if all(matrix[a][b] is ZERO for a in range(size) for b in range(size) if a != b):
        inverse = [[1 / matrix[a][a] if a == b else ZERO for b in range(size)] for a in range(size)]
        return inverse, math.prod((matrix[a][a] for a in range(size)), start=ONE)
    cofactors, determinant = adjugate(matrix)
    return [[one / determinant for one in row] for row in cofactors], determinant


def _as_symbols(expression: Expression) -> Expression:
    warps = (d for d in fields_in(expression) if d.name.startswith("warp."))
    return substitute(
        expression, {d: Symbol(f"{d.name}.{','.join(map(str, d.orders))}") for d in warps}
    )


@functools.lru_cache(maxsize=256)
def _map_symbols(
    expressions: tuple[Expression, ...],
) -> list[tuple[Symbol, str, int, tuple[int, ...]]]:
    names = (name.split(".") for name in sorted(symbols_in(*expressions)))
    return [
        (Symbol(".".join(name)), name[0], int(name[1]), tuple(map(int, name[2].split(","))))
        for name in names
        if name[0] in ("stretch", "warp") and len(name) == 3
    ]


class MappedPoints:
    """Reference points, with an array for each coordinate. They may have the leading axes of μ."""

    def __init__(self, mapped: RegionMap, points: Sequence[np.ndarray]):
        self.mapped, self.points = mapped, points
        self._modes: dict[tuple[int, ...], Any] = {}

    def symbols(
        self, expressions: tuple[Expression, ...], placement: Placement, xp: ModuleType = np
    ) -> dict[Expression, Any]:
        """The values of the map's symbols in the expressions, as (..., points)."""
        mapped = self.mapped
        found: dict[Symbol, Any] = {}
        warp = functools.cache(lambda axis, orders: self._warp(axis, orders, placement, xp))
        wanted = _map_symbols(expressions)
        for axis, stretch in enumerate(mapped.stretches):
            if own := [
                (one, orders[0])
                for one, kind, along, orders in wanted
                if (kind, along) == ("stretch", axis)
            ]:
                places = self.points[axis]
                if axis in mapped.warped:
                    places = places + warp(axis, (0,) * len(mapped.stretches))
                symbols, orders = zip(*own, strict=True)
                found |= dict(
                    zip(
                        symbols, stretch.at(placement.planes[axis], places, orders, xp), strict=True
                    )
                )
        return found | {
            one: warp(axis, orders) for one, kind, axis, orders in wanted if kind == "warp"
        }

    def _warp(
        self, axis: int, orders: tuple[int, ...], placement: Placement, xp: ModuleType
    ) -> Any:
        warp, warped = self.mapped.warp, self.mapped.warped
        assert warp is not None
        points, own = [self.points[one] for one in warped], tuple(orders[one] for one in warped)
        if points[0].ndim > 1:
            return warp.at(placement.weights, points, [own], xp)[0][warped.index(axis)]
        if own not in self._modes:
            numbers, (values,) = warp.splines.at(points, [own])
            layout = numbers.ravel(), np.arange(len(numbers) + 1) * numbers.shape[1]
            rows = scipy.sparse.csr_array(
                (values.ravel(), *layout), (len(numbers), warp.modes.shape[1])
            )
            self._modes[own] = (
                [(rows @ one).T for one in warp.modes] if len(numbers) <= _FEW_POINTS else rows
            )
        if isinstance(modes := self._modes[own], list):
            return placement.weights @ modes[warped.index(axis)]
        return (modes @ (warp.modes[warped.index(axis)] @ placement.weights.T)).T
