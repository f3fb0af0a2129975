"""Chooses the points of the reference region at which the equations are sampled."""

import numpy as np

from lrpinn.geometry.domain import Domain
from lrpinn.reduced.samples import Places, stratified
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.integrals import Sampled
from lrpinn.solver.weak_form import PIECE

_ON_A_SOURCE = 16


def sampling_places(
    system: Discretisation, steps: np.ndarray, inside: int, outside: int, repeats: int
) -> list[Places]:
    """Those inside, on the boundary, at the pins and the sources, and at the first time.

    In time, each point of space is taken at `repeats` moments, or at more if there are few.
    """
    side, domain = system.boundary, system.region.domain
    volume = _chosen(system, system.volume, inside)
    nowhere = Places(*(one[:0] for one in volume))
    boundary = _chosen(system, side.at, outside, side.normals) if side else nowhere
    own = (*(pin.at for pin in system.pins), *(spot.at for spot in system.spots))
    spots = (_chosen(system, at, _ON_A_SOURCE) for at in own)
    found = [volume, boundary, Places(*map(np.concatenate, zip(nowhere, *spots, strict=True)))]
    if domain.time is None:
        return [*found, nowhere]
    counts = inside, outside, _ON_A_SOURCE
    start = volume._replace(points=np.insert(volume.points, domain.time, steps[0], axis=1))
    pairs = zip(found, counts, strict=True)
    return [*(_in_time(one, domain, steps, count, repeats) for one, count in pairs), start]


def _chosen(
    system: Discretisation, at: Sampled, count: int, normals: np.ndarray | None = None
) -> Places:
    points = at.points.reshape(at.weights.size, len(system.region.names))
    cells = at.cell.repeat(at.weights.shape[1])
    pieces = np.ravel(at.symbols[PIECE]) if normals is not None else np.zeros(len(cells), int)
    materials = np.unique(system.space.cells.materials[cells], return_inverse=True)[1]
    rows = stratified(at.weights.ravel(), materials * (pieces.max() + 1) + pieces, count)
    normals = 0 * points if normals is None else normals.reshape(points.shape)
    return Places(points[rows], cells[rows], normals[rows], pieces[rows])


def _in_time(places: Places, domain: Domain, steps: np.ndarray, least: int, repeats: int) -> Places:
    """Half of the moments are spread evenly, and half as the steps are."""
    assert domain.time is not None
    random, count = np.random.default_rng(0), len(places.points)
    count = max(count, least) * repeats if count and repeats > 1 else count
    points, *others = (one[np.arange(count) % max(len(one), 1)] for one in places)
    shares = (random.permutation(count) + 0.5) / max(count, 1)
    even = np.linspace(0, 1, len(steps))
    times = np.interp(shares, even, steps), np.interp(shares, [0, 1], steps[[0, -1]])
    times = np.where(random.random(count) < 0.5, *times)
    return Places(np.insert(points, domain.time, times, axis=1), *others)
