"""The modes of one μ on one mesh: their matrices, their size and sign, and their distance."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lrpinn.expressions.expression import ZERO, Expression
from lrpinn.problem.modes import Modes
from lrpinn.solver.assembly import Stabilisation, linearise
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.integrals import Sampled, assembled
from lrpinn.solver.newton import Solved
from lrpinn.solver.spectrum import Pencil, Spectrum, lowest, parted
from lrpinn.solver.weak_form import Slot

# The first row of signs decides unless it gives less than this share of the second.
_CLEARLY = 1e-3


class Measures(NamedTuple):
    """As `Modes.norm` and `Modes.signs`, for coefficients."""

    norm: sparse.csr_array | np.ndarray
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
    symmetric: bool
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


def _are_apart(values: np.ndarray, share: float) -> np.ndarray:
    """Whether each eigenvalue differs from the next by more than a share."""
    return np.diff(values) > share * np.maximum(np.abs(values[1:]), np.abs(values[:-1]))


def unknowns_of(modes: Modes, low: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
    """From eigenvalues that are counted from the `low` end of the range."""
    whole = low**modes.power + eigenvalues
    return whole if modes.power == 1 else np.maximum(whole, 0) ** (1 / modes.power)


def _signed(vectors: np.ndarray, signs: np.ndarray, turned: np.ndarray | None) -> np.ndarray:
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
        lambda values: _are_apart(unknowns_of(modes, low, values), repeated),
    )
    turn = functools.partial(times_i, fields=system.form.problem.fields, modes=modes)
    balanced = sparse.diags_array(np.resize(balance, mass.shape[0])) @ mass
    values, shapes = arranged(found, balanced, measures, turn if twice else None)
    return Vibrations(
        unknowns_of(modes, low, values),
        shapes.T.reshape(-1, *system.shape[1:]),
        pencil,
        found.symmetric,
        measures,
        stabilisation,
    )


def arranged(
    found: Spectrum, mass: Any, measures: Measures, turn: Callable[[np.ndarray], np.ndarray] | None
) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and their modes, orthogonal where repeated, with their sizes and signs.

    For complex fields, `turn` multiplies columns by i.
    """
    vectors = found.vectors
    product, inertia = (vectors.T @ (one @ vectors) for one in (measures.norm, mass))
    inertia *= np.sign(inertia[0, 0])
    definite = found.symmetric and (np.diag(inertia) > 0).all()
    turned = turn and np.linalg.lstsq(vectors, turn(vectors))[0]
    values, mixes = parted(found.values, inertia if definite else product, turned)
    shapes = vectors @ (mixes / np.sqrt(((product @ mixes) * mixes).sum(axis=0)))
    return values, _signed(shapes, measures.signs, turn and turn(shapes))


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
