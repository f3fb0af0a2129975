"""A level of a problem that asks for several modes."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lrpinn.expressions.expression import ZERO, Expression, Field
from lrpinn.geometry.quadrature import joined
from lrpinn.geometry.scatter import Scatter
from lrpinn.problem.modes import Modes
from lrpinn.problem.problem import Problem, one_mode
from lrpinn.solver.assembly import Stabilisation, linearise
from lrpinn.solver.blind_spots import blind_spots
from lrpinn.solver.discretisation import Discretisation, discretised
from lrpinn.solver.failures import TooFewModes
from lrpinn.solver.integrals import Sampled, assembled
from lrpinn.solver.level import Level, level_of
from lrpinn.solver.localised import localised
from lrpinn.solver.newton import Solved, judging_sizes
from lrpinn.solver.outputs import Gauge, Measured
from lrpinn.solver.refinement import Coarser, SplinePlan, round_outputs, scatter_of
from lrpinn.solver.roughness import roughness
from lrpinn.solver.spectrum import Pencil, lowest, parted
from lrpinn.solver.splines import CutSpline
from lrpinn.solver.weak_form import Slot, weak_form

# The first row of signs decides unless it gives less than this share of the second.
_CLEARLY = 1e-3
# A level with modes costs this many times one with a load.
_DEARER = 4.0


class Measures(NamedTuple):
    """As `Modes.norm` and `Modes.signs`, for coefficients."""

    norm: sparse.csr_array
    signs: np.ndarray


class Vibrations(NamedTuple):
    """The modes of one μ on one mesh: those that were asked for, and then a few more.

    Attributes:
        values: The unknown of each.
        shapes: Of shape (modes, splines, fields).
    """

    values: np.ndarray
    shapes: np.ndarray
    pencil: Pencil
    measures: Measures
    stabilisation: Stabilisation

    def solved(self, number: int, system: Discretisation) -> Solved:
        """A field that a mode leaves at rest is judged by the mode's largest."""
        shape, count = self.shapes[number], len(system.form.stated.fields)
        natural = np.full(shape.shape[1], system.size_of(shape)[:count].max())
        return Solved(np.zeros(0), shape[None], natural, self.stabilisation)

    def side_by_side(self, modes: Modes) -> np.ndarray:
        """As (1, splines, fields): those of every mode, and then each unknown as a constant."""
        shapes = np.hstack(list(self.shapes[: modes.count, :, : len(modes.fields)]))
        return np.hstack([shapes, np.tile(self.values[: modes.count], (len(shapes), 1))])[None]


def measures_of(
    volume: Sampled,
    shape: tuple[int, int, int],
    norm: Sequence[Sequence[Expression]],
    signs: Sequence[Sequence[Expression]],
) -> Measures:
    pairs = [(i, j) for i, j in np.ndindex(len(norm), len(norm)) if norm[i][j] is not ZERO]
    found = volume.evaluate([norm[i][j] for i, j in pairs], 0.0, None)
    factors = {(Slot(i, 0), Slot(j, 0)): one for (i, j), one in zip(pairs, found, strict=True)}
    loads = (
        {Slot(n, 0): one for n, one in enumerate(volume.evaluate(row, 0.0, None))} for row in signs
    )
    vectors = [volume.vector(one, shape[2]).ravel() for one in loads]
    return Measures(assembled(volume.blocks(factors), shape)[0], np.array(vectors))


def are_apart(values: np.ndarray, share: float) -> np.ndarray:
    """Whether each eigenvalue differs from the next by more than a share."""
    return np.diff(values) > share * np.maximum(np.abs(values[1:]), np.abs(values[:-1]))


def unknowns_of(modes: Modes, low: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
    """From eigenvalues that are counted from the `low` end of the range."""
    whole = low**modes.power + eigenvalues
    return whole if modes.power == 1 else np.maximum(whole, 0) ** (1 / modes.power)


def signed(vectors: np.ndarray, signs: np.ndarray, turned: np.ndarray | None) -> np.ndarray:
    """Gives each column its sign, or with i times them its phase."""
    lengths = np.linalg.norm(signs, axis=1) + 1e-300
    weights = [1, _CLEARLY] / lengths @ signs
    if turned is None:
        return vectors * np.where(weights @ vectors < 0, -1, 1)
    angles = np.arctan2(weights @ turned, weights @ vectors)
    return vectors * np.cos(angles) + turned * np.sin(angles)


def is_complex(modes: Modes) -> bool:
    return 2 * len(modes.complex_fields) == len(modes.fields)


def times_i(vectors: np.ndarray, fields: Sequence[str], modes: Modes) -> np.ndarray:
    """Of columns of coefficients. A field that stands for a slope is named after its own."""
    turn = np.zeros((len(fields), len(fields)))
    for stem, (real, name) in itertools.product(modes.complex_fields, enumerate(fields)):
        if name.partition(".")[0] == f"{stem}_real":
            imag = fields.index(name.replace(f"{stem}_real", f"{stem}_imag", 1))
            turn[imag, real], turn[real, imag] = 1, -1
    return (turn @ vectors.reshape(-1, len(fields), vectors.shape[1])).reshape(vectors.shape)


def vibrations(
    modes: Modes, ends: Sequence[Discretisation], measures: Measures, repeated: float
) -> Vibrations:
    """`ends` have the equations at both ends of the range. Modes within `repeated` stay whole."""
    system, (low, high) = ends[0], ends[0].region.of_mu(modes.ends)
    ((stiffness,), stabilisation, balance), unpinned = linearise(system, 0.0, _rest(system)), []
    # Penalties and pins are springs, so they must add no mass.
    for end in ends:
        (matrix,), own = [stiffness], stabilisation
        if end is not system or system.pins:
            (matrix,), own, _ = linearise(dataclasses.replace(end, pins=()), 0.0, _rest(end))
        unpinned.append(matrix - own.penalties[0] if own.penalties else matrix)
    mass = unpinned[0] - unpinned[1]
    rounding = 1e-13 * abs(unpinned[0]).max(axis=1).toarray().ravel().repeat(np.diff(mass.indptr))
    mass.data[np.abs(mass.data) < rounding] = 0
    mass = mass / (high**modes.power - low**modes.power)
    pencil, twice = Pencil(stiffness, mass, system.layout, balance), is_complex(modes)
    found = lowest(
        pencil,
        modes.count * (1 + twice),
        lambda values: are_apart(unknowns_of(modes, low, values), repeated),
    )
    vectors, fields = found.vectors, system.form.problem.fields
    product = vectors.T @ (measures.norm @ vectors)
    turned = times_i(vectors, fields, modes) if twice else None
    turn = None if turned is None else np.linalg.lstsq(vectors, turned)[0]
    inertia = (vectors.T * np.resize(balance, len(vectors))) @ (mass @ vectors)
    inertia *= np.sign(inertia[0, 0])
    mixes = parted(
        found, inertia if found.symmetric and (np.diag(inertia) > 0).all() else product, turn
    )
    shapes = vectors @ (mixes / np.sqrt(np.einsum("im,ij,jm->m", mixes, product, mixes)))
    shapes = signed(shapes, measures.signs, times_i(shapes, fields, modes) if twice else None)
    values = found.values[np.abs(mixes * np.sqrt(np.diag(product))[:, None]).argmax(axis=0)]
    shapes = shapes.T.reshape(-1, *system.shape[1:])
    return Vibrations(
        unknowns_of(modes, low, np.sort(values)), shapes, pencil, measures, stabilisation
    )


def _rest(system: Discretisation) -> np.ndarray:
    return np.zeros(system.shape)


def nearest_modes(
    modes: Modes,
    shapes: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    repeated: float,
    others: np.ndarray,
) -> np.ndarray:
    """The true modes that some others come nearest to: each has two signs, and repeated ones mix.

    `shapes` are (modes, points, fields), and `others` (points, the fields of every mode).
    """
    roots, found = np.sqrt(weights).repeat(shapes.shape[2]), []
    for value, shape, other in zip(values, shapes, np.split(others, modes.count, 1), strict=False):
        own = shapes[np.abs(values - value) <= repeated * abs(value)].reshape(-1, len(roots)).T
        if is_complex(modes):
            own = np.hstack([own, times_i(own, modes.fields, modes)])
        mixed = own @ np.linalg.lstsq(own * roots[:, None], np.nan_to_num(other.ravel()) * roots)[0]
        size = np.linalg.norm(shape.ravel() * roots) / (np.linalg.norm(mixed * roots) + 1e-300)
        found.append(size * mixed.reshape(shape.shape) if mixed.any() else shape)
    return np.hstack(found)


@dataclasses.dataclass(frozen=True, eq=False)
class ModalPlan(SplinePlan):
    """`sizing` has the equations of one mode, at the high end of the range."""

    problem: Problem = dataclasses.field(kw_only=True)

    @functools.cached_property
    def seconds(self) -> float:
        return _DEARER * super().seconds

    def solve(self, aim: float) -> tuple[Level, "ModalPlan"]:
        modes, system, last = (
            self.problem.modes,
            self.discretised(),
            self.coarser and self.coarser.level,
        )
        assert modes
        form = weak_form(one_mode(self.problem, False))
        low = discretised(form, system.region, system.mesh, system.rule, self.degree)
        measures = measures_of(system.volume, system.shape, modes.norm, modes.signs)
        found = vibrations(modes, (low, system), measures, aim)
        solved = [found.solved(number, low) for number in range(modes.count)]
        count, none = len(modes.fields), np.zeros(0)
        whole = CutSpline(
            system.region, system.space, none, found.side_by_side(modes)[:, : system.space.size]
        )
        spline = dataclasses.replace(whole, coefficients=whole.coefficients[..., : -modes.count])
        natural = np.concatenate([one.natural_sizes[:count] for one in solved])
        measure = functools.partial(self._measured, system, whole, found.values)
        level = level_of(spline, scatter_of(system, none), natural, measure, None)
        level = level._replace(nearest=_matching(modes, system, found, level.scatter, aim))
        if last:
            before = last.spline.at(level.scatter.points, (0,) * len(system.region.names))
            level = level._replace(change=level.distance(before))
            self._refuse_too_few(system, found.values, last.outputs.values)
        sizes = judging_sizes(level.spread, np.abs(level.mean), natural)
        padded = np.full((modes.count, system.shape[2]), np.inf)
        padded[:, :count] = sizes.reshape(modes.count, count)
        each = list(zip(solved, padded, strict=True))
        errors = np.max([roughness(low, one, own) for one, own in each], axis=0)
        unseen = max(blind_spots(self.sizing, low, one, own, [])[0] for one, own in each)
        level = level._replace(unseen=unseen, roughness=errors.sum())
        more = joined(
            [round_outputs(system, self.problem, level.outputs, last and last.outputs, aim)]
        )
        following = self.sizing.following(
            self.sizes, system, errors, self._fall(level, sizes, aim), more
        )
        return level, dataclasses.replace(
            self, sizes=following, number=self.number + 1, coarser=Coarser(level, whole)
        )

    def _measured(
        self, system: Discretisation, whole: CutSpline, values: np.ndarray, typical: np.ndarray
    ) -> Measured:
        problem, sizing = localised(self.problem).problem, self.sizing

        def read(
            points: np.ndarray, times: np.ndarray, wanted: Sequence[Field]
        ) -> list[np.ndarray]:
            return whole.on(
                points, times, [(problem.fields.index(d.name), d.orders) for d in wanted]
            )

        where = sizing.survey, system.mesh, sizing.cuts, system.rule, np.zeros(0)
        found, count = Gauge(problem, *where, read, typical).measure(), len(self.problem.unknowns)
        # An eigenvalue that is nearly zero is judged by the gaps between them.
        found.values[-count:] = values[:count]
        found.sizes[-count:] += np.ptp(values) / len(values)
        return found

    def _refuse_too_few(
        self, system: Discretisation, values: np.ndarray, before: np.ndarray
    ) -> None:
        """A coarse mesh is too stiff, so a mode is only out of range by more than it has moved."""
        unknown, count = self.problem.modes.unknown, len(self.problem.unknowns)  # type: ignore[union-attr]
        low, high = system.region.of_mu([unknown.low, unknown.high])
        moved = np.abs(values[:count] - before[-count:])
        if values[count - 1] - moved[-1] > high + 1e-6 * (high - low):
            raise TooFewModes(
                f"Only {np.sum(values[:count] - moved <= high)} of the {count} modes have "
                f"{unknown.name} in [{low:.4g}, {high:.4g}]: the last is at about "
                f"{values[count - 1]:.4g}. Widen the range, or ask for fewer modes."
            )


def _matching(
    modes: Modes, system: Discretisation, found: Vibrations, scatter: Scatter, repeated: float
) -> functools.partial:
    shapes = found.shapes[:, : system.space.size, : len(modes.fields)]
    every = CutSpline(system.region, system.space, np.zeros(0), np.hstack(list(shapes))[None])
    values = every.at(scatter.points, (0,) * len(system.region.names))
    values = np.stack(np.split(values, len(shapes), axis=1))
    return functools.partial(nearest_modes, modes, values, found.values, scatter.weights, repeated)
