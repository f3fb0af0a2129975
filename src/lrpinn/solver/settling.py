"""Puts the kinks' lines into the discretised equations, and moves them as the fields change."""

import functools

import numpy as np

from lrpinn.expressions.expression import Field
from lrpinn.problem.structure import given_value
from lrpinn.solver.curves import Contact, Difference, Melting
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.enthalpy import given_range, tabulated
from lrpinn.solver.failures import Unsolved
from lrpinn.solver.integrals import Sampled, rebound
from lrpinn.solver.kinks import RATE, WAVENUMBER, Kink
from lrpinn.solver.localised import NoWeakForm
from lrpinn.solver.newton import Solved, judging_sizes, steady
from lrpinn.solver.slots import PIECE

# A soft obstacle is found in few steps, so it starts at this share of its firmness, and hardens.
_SOFTEST, _HARDENING = 4.0**-4, 4.0
_MOST_ITERATIONS, _UPDATES = 80, 3
# As a share of a field's spread: a change so small that the places of contact count as found.
_STILL = 1e-6


def places_of(system: Discretisation, kink: Kink) -> tuple[Sampled, np.ndarray]:
    """Its points, with weights that are zero where it does not act."""
    if not (kink.piece and system.boundary):
        return system.volume, system.volume.weights
    at = system.boundary.at
    return at, at.weights * (at.symbols[PIECE] == system.form.boundary.pieces.index(kink.piece))


class Settling:
    """The curves of all kinks, at the points of one discretisation."""

    def __init__(self, system: Discretisation, time: float, state: np.ndarray):
        system.layout, system.shares, system.filled  # noqa: B018  (so that copies share them)
        self.system, self.kinks = system, system.form.kinks
        self._places, self._weights = zip(*(places_of(system, k) for k in self.kinks), strict=True)
        self.curves = [
            self._melting(kink, time, argument) if kink.capacity else Contact(argument)
            for kink, argument in zip(self.kinks, self._arguments(time, state), strict=True)
        ]

    def _melting(self, kink: Kink, time: float, temperatures: np.ndarray) -> Melting:
        system, problem, field = self.system, self.system.form.problem, kink.argument
        assert kink.capacity and isinstance(field, Field)
        # Splines overshoot at a jump, which could melt what should be solid.
        for term in problem.conditions:
            if not term.piece and (given := given_value(problem, term, field.name)):
                temperatures = system.volume.evaluate([given], time, None)[0] + 0 * temperatures
        middle, span = given_range(system.form.stated, field, system.region.mu)
        tabulate = functools.partial(tabulated, problem, kink.capacity, system.region.parameters)
        return Melting(temperatures, middle + span * np.array([-0.5, 0.5]), tabulate)

    def _arguments(self, time: float, state: np.ndarray) -> list[np.ndarray]:
        both = zip(self.kinks, self._places, strict=True)
        return [at.evaluate([k.argument], time, state)[0] + 0 * at.weights for k, at in both]

    def start(
        self,
        time: float,
        state: np.ndarray,
        difference: Difference,
        past: np.ndarray | None = None,
        bold: bool = False,
        firmness: float = 1.0,
    ) -> None:
        """From a guess at the state. `past` is the old states' part of the rates."""
        arguments = self._arguments(time, state)
        olds = arguments if past is None else self._arguments(time, past)
        for n, (kink, at) in enumerate(zip(self.kinks, self._places, strict=True)):
            widths = self.system.space.widths[at.cell].min(axis=1, initial=np.inf)[:, None]
            at = rebound(at, symbols={**at.symbols, WAVENUMBER: 3 / widths, RATE: difference.now})
            (found,) = at.evaluate([kink.stiffness], time, state)
            found = np.where(np.isfinite(found) & (self._weights[n] > 0), found, 0)
            if not kink.capacity and (found < 0).any() and not (found > 0).any():
                raise NoWeakForm(
                    f"{kink.label}: in min(residual, gap) = 0 the residual is the force that holds "
                    "the gap open, but this one pulls. Change the residual's sign."
                )
            stiffness = np.maximum(np.abs(found), 1e-9 * np.abs(found).max() or 1.0)
            self.curves[n].start(arguments[n], firmness * stiffness, difference, olds[n], bold)

    def straight(self, time: float, state: np.ndarray) -> Discretisation:
        """The equations with the lines as they stand, which have no kinks."""
        system, form = self.system, self.system.form

        def with_lines(at: Sampled) -> Sampled:
            symbols = dict(at.symbols)
            for kink, own, curve in zip(self.kinks, self._places, self.curves, strict=True):
                if own is at:
                    symbols |= zip((kink.slope, kink.offset, kink.lagged), curve.line, strict=True)
                elif kink.capacity and form.straight.fluxes != form.fluxes:
                    (symbols[kink.lagged],) = at.evaluate([kink.argument], time, state)
            return rebound(at, symbols=symbols)

        boundary, *interfaces = (
            side and rebound(side, form=form.straight, at=with_lines(side.at))
            for side in (system.boundary, *system.interfaces)
        )
        changes = {"boundary": boundary, "interfaces": tuple(interfaces)}
        return rebound(system, form=form.straight, volume=with_lines(system.volume), **changes)

    def follow(self, time: float, state: np.ndarray, sizes: np.ndarray) -> float:
        """Moves the lines. Returns how far off the curves the state is, as a share of `sizes`."""
        worst, fields = 0.0, self.system.form.values
        for n, argument in enumerate(self._arguments(time, state)):
            weights, own = self._weights[n], self.kinks[n].argument
            gaps = self.curves[n].follow(argument)[weights > 0]
            if not len(gaps):
                continue
            size = sizes[fields.index(own)] if own in fields else 1.0
            worst = max(worst, np.sqrt(gaps**2 @ weights[weights > 0] / weights.sum()) / size)
        return worst

    def keep(self, time: float, state: np.ndarray) -> None:
        for kink, at, curve in zip(self.kinks, self._places, self.curves, strict=True):
            curve.keep(at.evaluate([kink.force], time, state)[0] if kink.force else None)


def at_rest(system: Discretisation, fields: np.ndarray, continuing: bool = True) -> Solved:
    """As `steady`, for equations that may have contact."""
    if not system.form.kinks:
        return steady(system, fields, continuing)
    # Without `continuing` the start is a fair guess, which a soft obstacle would only spoil.
    firmness = _SOFTEST if continuing else 1 / _HARDENING
    settling, updates = Settling(system, 0.0, fields[None]), 0
    for _ in range(_MOST_ITERATIONS):
        settling.start(0.0, fields[None], Difference(), firmness=firmness)
        solved = steady(settling.straight(0.0, fields[None]), fields, continuing)
        step, fields = solved.coefficients[0] - fields, solved.coefficients[0]
        spread = system.size_of(fields - system.shares @ fields * ~system.is_number)
        sizes = judging_sizes(spread, system.size_of(fields), solved.natural_sizes)
        misfit = settling.follow(0.0, fields[None], sizes)
        if firmness == 1 and (not misfit or np.max(system.size_of(step) / sizes) < _STILL):
            if (updates := updates + 1) == _UPDATES:
                return solved
            settling.keep(0.0, fields[None])
        firmness = min(firmness * _HARDENING, 1.0)
    raise Unsolved("the places of contact did not settle")
