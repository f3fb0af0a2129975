"""Where on one mesh the sources at points, on lines and on surfaces act."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.geometry.quadrature import quadrature
from lrpinn.geometry.region import Region
from lrpinn.solver.integrals import Sampled
from lrpinn.solver.joints import JointTerms
from lrpinn.solver.nitsche import InterfaceTerms, Side
from lrpinn.solver.sources import Source, poles_of, steepness
from lrpinn.solver.weak_form import WeakForm

# As a share of the box: how near a surface's point must be to a source to lie on it.
_ON = 1e-7


class Spot(NamedTuple):
    """Points of one of the form's `concentrated` sources, and which `side` of an interface."""

    number: int
    at: Sampled
    side: int | None = None

    def shares(
        self, form: WeakForm, interfaces: InterfaceTerms | None, joints: JointTerms | None
    ) -> list:
        """Of each equation's load. The side that gives less of the flux takes more of its jump."""
        if self.side is None or interfaces is None:
            return [1.0] * len(form.sources)
        found = list(1 - np.moveaxis(interfaces.shares[self.side][..., 0], -1, 0))
        for n, field in enumerate(form.bending.fields if joints else ()):
            assert joints
            found[field] = 1 - joints.shares[self.side][:, :, 0, 0, n * len(form.bending.joints[0])]
        return found


def spots_of(
    form: WeakForm,
    region: Region,
    volume: Sampled,
    boundary: Side | None,
    interfaces: Sequence[Side],
) -> Iterator[Spot]:
    for number, source in enumerate(form.concentrated):
        if source.planes:
            if at := _across_planes(source, region, volume):
                yield Spot(number, at)
            continue
        (level,) = source.levels
        distance = level / steepness(form.problem, level)
        for sides in filter(None, ([boundary] if boundary else [], interfaces)):
            # Where a coordinate wraps round, only one side has the source's own place.
            gaps = [np.abs(side.at.evaluate([distance], 0.0, None)[0]) for side in sides]
            if (on := np.fmin.reduce(gaps) < _ON * region.width.max()).any():
                for n, side in enumerate(sides):
                    at = dataclasses.replace(side.at, weights=side.at.weights * on)
                    yield Spot(number, at, n if len(sides) > 1 else None)


def _across_planes(source: Source, region: Region, volume: Sampled) -> Sampled | None:
    space, ((place, across, _),) = volume.space, poles_of([source], region)
    if across.all():
        points, inside = region.inward(place[None])
        points, weights = points[inside], np.ones(1)[inside]
    else:
        inner = place.clip(region.low + 4 * region.tolerance, region.high - 4 * region.tolerance)
        planes = {axis: inner[axis] for axis in source.planes}
        rule = quadrature(region, space.cells.mesh, space.degree + 1, at=planes)
        points, weights = rule.volume.points, rule.volume.weights
    if not len(points):
        return None
    return dataclasses.replace(
        volume,
        cell=space.cells.locate(points, region.material(points)),
        points=points[:, None],
        weights=weights[:, None],
        symbols={**volume.symbols, **region.symbols_at(points[:, None])},
    )
