"""Snapshots of several modes on the reference mesh, and the network that they give."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lrpinn.expressions.expression import Expression
from lrpinn.geometry.series import fitted_series
from lrpinn.problem.modes import Modes
from lrpinn.reduced.bases import decomposed
from lrpinn.reduced.building import MOST_BYTES, Builder, Snapshot
from lrpinn.reduced.equations import Projections
from lrpinn.reduced.measuring import Meter, Reading
from lrpinn.reduced.modes import (
    SPARE,
    ModalBases,
    ModalNetwork,
    ModalNorms,
    low_end,
    pulled_measures,
)
from lrpinn.reduced.snapshots import ReferenceMesh
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.linear import Factored
from lrpinn.solver.vibrations import (
    Vibrations,
    is_complex,
    measures_of,
    nearest_modes,
    times_i,
    vibrations,
)
from lrpinn.solver.weak_form import weak_form

# As a share of the last eigenvalue: the shift that keeps a free body's stiffness regular.
_SHIFT = 0.1


@dataclasses.dataclass(frozen=True, eq=False)
class ModalMesh(ReferenceMesh):
    """Modes whose unknowns lie within `repeated` of each other are kept together."""

    repeated: float

    @property
    def modes(self) -> Modes:
        assert self.mapped.problem.modes
        return self.mapped.problem.modes

    @functools.cached_property
    def _low(self) -> ReferenceMesh:
        mapped = low_end(self.mapped)
        sizing = dataclasses.replace(self.plan.sizing, form=weak_form(mapped.problem))
        plan = dataclasses.replace(self.plan, sizing=sizing)
        vars(plan)["mesh"] = self.plan.mesh
        return ReferenceMesh(mapped, plan)

    @functools.cached_property
    def _expressions(self) -> tuple[Expression, ...]:
        measures = (one for own in pulled_measures(self.mapped) for row in own for one in row)
        return (*super()._expressions, *measures)

    def _vibrations(self, mu: np.ndarray) -> tuple[Discretisation, Vibrations]:
        low, high = self._low.system_at(mu), self.system_at(mu)
        measures = measures_of(high.volume, high.shape, *pulled_measures(self.mapped))
        return low, vibrations(self.modes, (low, high), measures, self.repeated)

    @functools.cached_property
    def still(self) -> int:
        """The modes at the very end of the range. A map's error would move them off it."""
        system, found = self._vibrations(self.mapped.region.mu)
        return int(np.sum(found.values == system.region.of_mu(self.modes.ends)[0]))

    def solve(self, mu: np.ndarray, start: np.ndarray | None = None) -> tuple[Discretisation, Any]:
        system, found = self._vibrations(mu)
        found.values[: self.still] = system.region.of_mu(self.modes.ends)[0]
        return system, found


class _Kept(NamedTuple):
    """What the network needs of a snapshot beside its fields. `sizes` judge each shape's."""

    matrices: list[sparse.csr_array]
    found: Vibrations
    sizes: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class ModalBuilder(Builder):
    mesh: ModalMesh

    may_resonate = False

    def most_snapshots(self, first: Snapshot) -> float:
        size = sum(one.data.nbytes for one in _kept(first).matrices) * 3 // 2
        return MOST_BYTES / (size + 4 * first.coefficients.nbytes)

    @functools.cached_property
    def meters(self) -> list[Meter | None]:
        count = self.mesh.modes.count
        return [*super().meters[:-count], *[None] * count]

    def snapshot(self, mu: np.ndarray, system: Discretisation, solved: Any) -> Snapshot:
        modes, count = self.mesh.modes, self.mesh.modes.count
        each = [solved.solved(n, system) for n in range(len(solved.values))]
        sizes = np.array([self.sizes(one.coefficients, one.natural_sizes) for one in each])
        coefficients, values = solved.side_by_side(modes), solved.values[:count]
        readings = [*self.readings(mu, coefficients, None, -count), *map(Reading, values)]
        rough = self.roughness(system, solved)
        matrices = [solved.pencil.stiffness, solved.pencil.mass, solved.measures.norm]
        kept: Any = _Kept(matrices, solved._replace(stabilisation=None), sizes)
        judged = np.append(sizes[:count, : len(modes.fields)], np.zeros(count))
        return Snapshot(mu, coefficients, judged, readings, rough, np.nan, kept)

    def roughness(self, system: Discretisation, solved: Any) -> np.ndarray:
        each = (solved.solved(n, system) for n in range(self.mesh.modes.count))
        return np.max([Builder.roughness(self, system, one) for one in each], axis=0)

    def distance(self, coefficients: np.ndarray, right: Snapshot) -> float:
        modes, found = self.mesh.modes, _kept(right).found
        own, shapes = coefficients[0, :, : -modes.count], found.shapes[..., : len(modes.fields)]
        nearest = nearest_modes(modes, shapes, found.values, self.shares, self.tol, own)
        return float(
            np.max(np.sqrt(self.shares @ (own - nearest) ** 2) / right.sizes[: -modes.count])
        )

    def network(self, snapshots: Sequence[Snapshot]) -> tuple[ModalNetwork, Any]:
        mapped, modes, system = self.mesh.mapped, self.mesh.modes, self.mesh.system
        every, table = list(map(_kept, snapshots)), np.array([one.mu for one in snapshots])
        shapes = [one.found.shapes[: modes.count + SPARE] for one in every]
        sizes = np.vstack([one.sizes[: modes.count + SPARE] for one in every])
        firsts, flat = np.cumsum([0, *map(len, shapes)])[:-1], np.vstack(shapes)
        if is_complex(modes):
            # With i times each mode, the bases come in pairs too.
            turn = functools.partial(times_i, fields=system.form.problem.fields, modes=modes)
            flat = np.vstack([flat, turn(flat.reshape(len(flat), -1).T).T.reshape(flat.shape)])
            sizes = np.tile(np.maximum(sizes, np.abs(turn(sizes.T)).T), (2, 1))
        whole, diagonals, each = decomposed(list(flat), self.shares, sizes, self.held * self.tol)
        rank = whole.shape[2] - (is_complex(modes) and (whole.shape[2] - whole.shape[1]) % 2)
        whole, norms = whole[None, ..., :rank], ModalNorms(each.first(rank), modes.count, self.tol)
        diagonals = diagonals[firsts[:, None] + np.arange(modes.count), :rank].reshape(
            len(table), -1
        )
        diagonals = np.hstack([diagonals, [one.found.values[: modes.count] for one in every]])
        allowed = self.allowed(norms, diagonals)  # type: ignore[arg-type]
        series = fitted_series(
            mapped.problem.domain, range(table.shape[1]), table, diagonals, allowed
        )[0]
        matrices, symmetric = self._pencils(every, whole[0], each.units)
        own = mapped.region, system.space, self.steps
        network = ModalNetwork(
            mapped=mapped,
            bases=ModalBases(*own, whole[:, : system.space.size], modes),
            norms=norms,
            series=series,
            places=self.places(rank),
            projections=Projections(table, [np.arange(len(table))], [matrices]),
            rules=self.rules(snapshots),
            volume=float(system.volumes.sum()),
            tunes=True,
            tol=self.tol,
            table=table,
            amplification=np.full(len(table), np.nan),
            misfits=np.zeros((2, 1 + len(self.meters))),
            symmetric=symmetric,
            still=self.mesh.still,
        )
        return network, ModalBases(*own, whole, modes)

    def _pencils(
        self, every: Sequence[_Kept], bases: np.ndarray, units: np.ndarray
    ) -> tuple[np.ndarray, bool]:
        """Each snapshot's projected matrices, and whether they are symmetric."""
        trials, first = bases.reshape(-1, bases.shape[2]), every[0].found
        stiffness, mass, layout, balance = first.pencil
        tests = (bases * balance[:, None]).reshape(trials.shape)
        if not first.symmetric:
            # These give the best that the bases allow at the reference μ.
            last = first.shapes[-1].ravel()
            shift = (
                _SHIFT
                * np.linalg.norm(layout.gathering @ (stiffness @ last))
                / np.linalg.norm(layout.gathering @ (mass @ last))
            )
            adjoint = Factored((stiffness + shift * mass).T.tocsr(), layout, reused=True)
            weights = np.outer(self.shares, units**-2.0).ravel()
            tests = np.stack([adjoint.solve(weights * one) for one in trials.T], axis=1)
        found = []
        for (stiffness, mass, norm), own, _ in every:
            blocks = [tests.T @ (stiffness @ trials), tests.T @ (mass @ trials)]
            found.append(
                np.hstack([*blocks, trials.T @ (norm @ trials), (own.measures.signs @ trials).T])
            )
        return np.array(found), first.symmetric


def _kept(snapshot: Snapshot) -> _Kept:
    assert isinstance(snapshot.kept, _Kept)
    return snapshot.kept
