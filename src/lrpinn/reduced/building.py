"""Snapshots on the reference mesh, and the network that they give."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lrpinn.expressions.expression import fields_in, symbols_in
from lrpinn.geometry.grading import graded
from lrpinn.geometry.series import fitted_series
from lrpinn.reduced.bases import Bases, Norms, decomposed
from lrpinn.reduced.equations import Projections, SampledEquations
from lrpinn.reduced.equilibrium import Equilibria, equilibria
from lrpinn.reduced.loads import START
from lrpinn.reduced.mapped import at_a_point
from lrpinn.reduced.measuring import Meter, Reading
from lrpinn.reduced.network import ReducedNetwork
from lrpinn.reduced.outputs import OutputRule, is_at_a_point
from lrpinn.reduced.placing import sampling_places
from lrpinn.reduced.projection import linearised
from lrpinn.reduced.projector import Projector
from lrpinn.reduced.samples import Places
from lrpinn.reduced.snapshots import ReferenceMesh
from lrpinn.reduced.terms import bound_fields, joint_term
from lrpinn.solver.amplification import amplification, may_resonate
from lrpinn.solver.costs import level_seconds
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.integrals import rebound
from lrpinn.solver.newton import Solved
from lrpinn.solver.roughness import roughness
from lrpinn.solver.splines import STEP_NODES
from lrpinn.solver.weak_form import weak_form

# Where the equations are sampled: inside at least, inside for each basis, and on the boundary.
_INSIDE, _FOR_A_BASIS, _OUTSIDE = (160, 320), 3, 128
# The most steps in time for equations that are projected whole.
_MOST_STEPS = 600
# Snapshots are copied so many at once.
_AT_ONCE = 16
MOST_BYTES, _BYTES_AN_ENTRY = 3e9, 7
# As shares of the tolerance: how near the bases hold each snapshot, and the series each diagonal.
HELD, _FITTED = 0.02, 0.1
# The ways from μ to its diagonal, in the order in which they are tried.
BLEND, EQUILIBRIUM, SERIES = range(3)
# Radau's weights, of which a step's start has none.
_NODE_WEIGHTS = np.array([16 - 6**0.5, 16 + 6**0.5, 4]) / 36


class Snapshot(NamedTuple):
    """`coefficients` are (nodes in time, splines, fields). `sizes` judge each field.

    `kept` is whatever else its own kind of builder needs of it.
    """

    mu: np.ndarray
    coefficients: np.ndarray
    sizes: np.ndarray
    readings: list[Reading]
    roughness: np.ndarray
    amplification: float
    kept: Any = None

    @property
    def outputs(self) -> np.ndarray:
        return np.array([one.value for one in self.readings])


def shared_steps(
    mesh: ReferenceMesh, marched: Sequence[tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """Steps of the reference's time, nowhere longer than those that any of some μ took."""
    own = [mesh.reference_times(mu, steps) for mu, steps in marched]
    places = np.unique(np.concatenate(own))
    lengths = [
        np.abs(np.diff(np.sort(one)))[np.searchsorted(np.sort(one)[1:-1], places)] for one in own
    ]
    landings = np.union1d(places[[0, -1]], mesh.plan.sizing.landings)
    return graded(landings, places, np.min(lengths, axis=0), 1.0)[
        :: 1 if own[0][0] < own[0][-1] else -1
    ]


@dataclasses.dataclass(frozen=True, eq=False)
class Builder:
    """`steps` are the reference's, and empty if the problem is steady."""

    mesh: ReferenceMesh
    steps: np.ndarray
    tol: float
    least_way: int = BLEND
    held: float = HELD

    @functools.cached_property
    def meters(self) -> list[Meter | None]:
        space = self.mesh.mapped.problem.domain.space
        return [
            None
            if one.kind == "formula" or is_at_a_point(one, space)
            else Meter(self.mesh, n, self.steps)
            for n, one in enumerate(self.mesh.mapped.solved.outputs)
        ]

    @functools.cached_property
    def spans(self) -> np.ndarray:
        """Each node's share of the time."""
        if not len(steps := self.steps):
            return np.ones(1)
        return np.append(0, np.outer(np.diff(steps) / (steps[-1] - steps[0]), _NODE_WEIGHTS))

    @functools.cached_property
    def shares(self) -> np.ndarray:
        return np.outer(self.spans, self.mesh.system.shares).ravel()

    @functools.cached_property
    def way(self) -> int:
        """A kink's equations are not those of its weak form, so it has only the series."""
        if self.mesh.mapped.form.kinks:
            return SERIES
        return max(self.least_way, BLEND if self._is_linear else EQUILIBRIUM)

    @property
    def _is_linear(self) -> bool:
        """In time, all μ also need the same steps."""
        mapped, time = self.mesh.mapped, self.mesh.mapped.problem.domain.time
        if time is None or not mapped.form.is_linear:
            return mapped.form.is_linear
        moves = symbols_in(*mapped.map.stretches[time].positions)
        plain = all(mapped.form.marching) and not moves and len(self.steps) <= _MOST_STEPS
        # An initial condition may still be nonlinear.
        return plain and not fields_in(*joint_term(mapped.terms).coefficients[0])

    @property
    def blends(self) -> bool:
        return self.way == BLEND

    def other_ways(self) -> list["Builder"]:
        return [rebound(self, way=way, _projector=None) for way in range(self.way + 1, SERIES + 1)]

    def bases(self, coefficients: np.ndarray) -> Bases:
        space = self.mesh.system.space
        return Bases(self.mesh.mapped.region, space, self.steps, coefficients[:, : space.size])

    def snapshot(self, mu: np.ndarray, system: Discretisation, solved: Solved) -> Snapshot:
        coefficients = solved.coefficients
        if len(steps := self.steps):
            nodes = np.append(steps[0], steps[:-1, None] + np.outer(np.diff(steps), STEP_NODES[1:]))
            coefficients = solved.states_at(self.mesh.reference_times(mu, nodes, back=True), 1)[
                :, 0
            ]
        sizes = self.sizes(coefficients, solved.natural_sizes)
        readings, rough = self.readings(mu, coefficients, solved), self.roughness(system, solved)
        gain = amplification(system, solved.coefficients) if self.may_resonate else np.nan
        if solved.linearisation and self.blends:
            self._projector.keep(mu, linearised(system, coefficients, steps, solved.linearisation))
        return Snapshot(mu, coefficients, sizes, readings, rough, gain)

    @functools.cached_property
    def _projector(self) -> Projector:
        return Projector(self.mesh, self.steps, self.spans)

    @property
    def seconds(self) -> float:
        """What a snapshot costs, nominally."""
        system = self.mesh.system
        return level_seconds(system.form, system.costs, len(self.steps))

    def most_snapshots(self, first: Snapshot) -> float:
        """That fit in memory. Finding the bases takes a few copies of each."""
        entries = self.mesh.system.costs.entries * self.blends
        return MOST_BYTES / (4 * first.coefficients.nbytes + _BYTES_AN_ENTRY * entries)

    def roughness(self, system: Discretisation, solved: Any) -> np.ndarray:
        sizes = self.sizes(solved.coefficients, solved.natural_sizes)
        return roughness(system, solved, np.where(sizes > 0, sizes, 1))

    def sizes(self, coefficients: np.ndarray, natural: np.ndarray) -> np.ndarray:
        """At other nodes in time than the reference's, it takes those as evenly spread."""
        flat, shares = coefficients.reshape(-1, coefficients.shape[-1]), self.shares
        if len(flat) != len(shares):
            shares = np.tile(self.mesh.system.shares, len(coefficients)) / len(coefficients)
        mean = shares @ flat
        spread = np.sqrt(shares @ (flat - mean) ** 2)
        level = np.where(np.abs(mean) > 1e-3 * natural, np.abs(mean), natural)
        return np.where(spread > np.maximum(1e-6 * np.abs(mean), 1e-6 * natural), spread, level)

    def readings(
        self,
        mu: np.ndarray,
        coefficients: np.ndarray,
        solved: Solved | None,
        end: int | None = None,
    ) -> list[Reading]:
        """Of the outputs up to `end`."""
        mapped, readings = self.mesh.mapped, []
        for output, meter in zip(mapped.solved.outputs[:end], self.meters[:end], strict=True):
            if meter:
                readings.append(meter.read(mu, coefficients, solved))
            elif output.kind == "formula":
                readings.append(Reading(np.nan))
            else:
                alone = self.bases(coefficients[..., None])
                readings.append(
                    Reading(at_a_point(mapped, alone, output, np.ones((1, 1)), mu[None])[0])
                )
        return readings

    def rules(self, snapshots: Sequence[Snapshot]) -> list[OutputRule | None]:
        return [
            meter.rule([one.readings[n] for one in snapshots]) if meter else None
            for n, meter in enumerate(self.meters)
        ]

    @functools.cached_property
    def may_resonate(self) -> bool:
        return may_resonate(weak_form(self.mesh.mapped.problem))

    def distance(self, coefficients: np.ndarray, right: Snapshot) -> float:
        """The centred error. The coefficients' own is a bound, but overstates ripples."""
        gaps, values = coefficients - right.coefficients, self.mesh.values
        bound = self.shares @ gaps.reshape(len(self.shares), -1) ** 2
        squares = self.spans @ [
            ((values @ one[: values.shape[1]]) ** 2).sum(axis=0) for one in gaps
        ]
        sizes = np.where(right.sizes > 0, right.sizes, np.inf)
        return float(np.max(np.sqrt(np.minimum(squares, bound)) / sizes))

    def places(self, rank: int) -> list[Places]:
        mapped, inside = self.mesh.mapped, max(_INSIDE[self.way], _FOR_A_BASIS * rank)
        if not self.blends:
            return sampling_places(self.mesh.system, self.steps, inside, _OUTSIDE, 3)
        repeats = 1 if mapped.form.has_steady_data else max(4, len(mapped.problem.parameters) // 6)
        return sampling_places(self.mesh.system, self.steps, inside, _OUTSIDE, repeats)[:START]

    def network(self, snapshots: Sequence[Snapshot]) -> tuple[ReducedNetwork, np.ndarray]:
        """Its series goes through the snapshots. Also returns the bases on all the coefficients."""
        mapped, shape = self.mesh.mapped, snapshots[0].coefficients.shape
        table, sizes = (
            np.array([one.mu for one in snapshots]),
            np.array([one.sizes for one in snapshots]),
        )
        sizes = np.where(sizes > 0, sizes, np.where(sizes.any(axis=0), sizes.max(axis=0), 1))
        flat = [one.coefficients.reshape(-1, shape[2]) for one in snapshots]
        whole, diagonals, norms = decomposed(
            flat, self.shares, sizes, self.held * self.tol, self._groups
        )
        whole = whole.reshape(*shape, -1)
        series = fitted_series(
            mapped.problem.domain,
            range(table.shape[1]),
            table,
            diagonals,
            self.allowed(norms, diagonals),
        )[0]
        rules, volume = self.rules(snapshots), float(self.mesh.system.volumes.sum())
        network = ReducedNetwork(
            mapped,
            self.bases(whole),
            norms,
            series,
            [],
            None,
            rules,
            volume,
            False,
            self.tol,
            table,
            np.array([one.amplification for one in snapshots]),
            np.zeros((2, 1 + len(rules))),
        )
        return self.with_equations(network, snapshots, whole), whole

    @functools.cached_property
    def _groups(self) -> np.ndarray | None:
        """Fields that are coupled only loosely, as a current and its heat, have their own bases."""
        form = self.mesh.mapped.form
        return None if form.is_linear or self.way == SERIES else bound_fields(form)

    def nearest(
        self, network: ReducedNetwork, whole: np.ndarray, snapshots: Sequence[Snapshot]
    ) -> np.ndarray:
        """The best diagonals that the bases have for some snapshots. The bases are orthonormal."""
        weights, flat = (
            np.outer(self.shares, network.norms.units**-2).ravel(),
            whole.reshape(-1, network.rank),
        )
        some = (snapshots[first : first + _AT_ONCE] for first in range(0, len(snapshots), _AT_ONCE))
        return np.vstack(
            [np.array([weights * one.coefficients.ravel() for one in own]) @ flat for own in some]
        )

    def with_equations(
        self, network: ReducedNetwork, snapshots: Sequence[Snapshot], whole: np.ndarray
    ) -> ReducedNetwork:
        """Those of its own way, for a network of these snapshots."""
        if self.way == SERIES:
            return dataclasses.replace(network, places=[], projections=None, tunes=False)
        network = dataclasses.replace(network, places=self.places(network.rank), tunes=True)
        states = [one.coefficients for one in snapshots]
        diagonals = self.nearest(network, whole, snapshots)
        known = (self._projected if self.blends else self._balanced)(
            network, states, whole, diagonals
        )
        return dataclasses.replace(network, projections=known)

    def with_more_peaks(
        self,
        network: ReducedNetwork,
        whole: np.ndarray,
        snapshots: Sequence[Snapshot],
        table: np.ndarray,
    ) -> ReducedNetwork:
        """Also searches where the network itself puts the extremes of these μ."""
        rules = list(network.rules)
        extremes = [(n, meter) for n, meter in enumerate(self.meters) if meter and not meter.sums]
        diagonals = network.diagonals(table) if extremes else table[:0]
        for n, meter in extremes:
            more = [meter.read(mu, whole @ one) for mu, one in zip(table, diagonals, strict=True)]
            rules[n] = meter.rule([*(one.readings[n] for one in snapshots), *more])
        return dataclasses.replace(network, rules=rules)

    def allowed(self, norms: Norms, diagonals: np.ndarray) -> np.ndarray:
        """How far the series may be from each of some diagonals."""
        return _FITTED * self.tol * norms.least_spread(diagonals)

    def _projected(
        self,
        network: ReducedNetwork,
        states: list[np.ndarray],
        bases: np.ndarray,
        diagonals: np.ndarray,
    ) -> Projections:
        bare = dataclasses.replace(network, projections=Projections(network.table, [], []))
        assert isinstance(equations := bare.equations, SampledEquations)
        shares = diagonals / self.allowed(network.norms, diagonals)[:, None]
        importance = np.sqrt(np.mean(shares**2, axis=0)) * _FITTED / self.held
        return self._projector.projected(equations, states, bases, network.norms.units, importance)

    def _balanced(
        self,
        network: ReducedNetwork,
        states: list[np.ndarray],
        _: np.ndarray,
        diagonals: np.ndarray,
    ) -> Equilibria:
        alone, table = self.bases(np.stack(states, axis=-1)), network.table
        own = dataclasses.replace(network, bases=alone).loads
        loads = own.values(own.fixed(table), np.eye(len(table)))
        return equilibria(network.loads, loads, table, diagonals, network.norms, self.tol)
