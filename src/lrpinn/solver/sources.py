"""Sources at a point, on a line or on a surface, as the weak form has them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.calculus import differentiate
from lrpinn.expressions.diracs import Levels, NotAFactor, concentrated, planes_of
from lrpinn.expressions.expression import ONE, ZERO, Expression, apply, fields_in
from lrpinn.geometry.mesh import Demands
from lrpinn.geometry.region import Region
from lrpinn.problem.problem import Problem
from lrpinn.solver.localised import NoWeakForm
from lrpinn.solver.slots import Slot, order_in_space

# As a share of the box: the smallest cell round a source, which halving can still reach.
SMALLEST = 2e-8


class Source(NamedTuple):
    """It acts where all `levels` are zero.

    Attributes:
        planes: Where it lies along each axis of space. Empty for a surface, which has one level.
        loads: What it adds to each equation, for each unit of its own length or area.
        infinite: For each field that it makes singular, the lowest derivative that is infinite.
    """

    levels: Levels
    planes: dict[int, Expression]
    loads: dict[Slot, Expression]
    infinite: dict[str, int]


def sources_in(
    problem: Problem, sources: Sequence[Expression], fluxes: Sequence[Sequence[Expression]]
) -> tuple[Source, ...]:
    """`sources` and `fluxes` are those of each field's own equation."""
    names = [problem.coordinates[axis] for axis in problem.domain.space]
    strengths: dict[Levels, dict[int, Expression]] = {}
    for row, source in enumerate(sources):
        try:
            terms = concentrated(source)
        except NotAFactor:
            raise NoWeakForm("a dirac() may stand under min() or max() only for contact.") from None
        for levels, strength in terms.items():
            strengths.setdefault(levels, {})[row] = strength
    found = []
    for levels, own in strengths.items():
        size = math.prod((steepness(problem, level) for level in levels), start=ONE)
        loads = {Slot(row, 0): strength / size for row, strength in own.items()}
        planes, infinite = planes_of(levels, names) if len(levels) > 1 else {}, dict[str, int]()
        for row in own if planes else ():
            # In a solid, a force along one axis strains along the others too.
            coupled = (d.name for d in fields_in(*fluxes[row]) if order_in_space(problem, d))
            infinite = dict.fromkeys(coupled, 3 - len(levels)) | infinite
            infinite[problem.fields[row]] = _order(problem, problem.fields[row]) - len(levels)
        found.append(Source(levels, planes, loads, infinite))
    return tuple(found)


def _order(problem: Problem, name: str) -> int:
    present = fields_in(*(term.residual for term in problem.equations))
    return max(2, order_in_space(problem, *(d for d in present if d.name == name)))


def gradient(problem: Problem, level: Expression) -> list[Expression]:
    names = problem.coordinates
    return [differentiate(level, names[axis], names) for axis in problem.domain.space]


def steepness(problem: Problem, level: Expression) -> Expression:
    return apply("sqrt", sum((part**2 for part in gradient(problem, level)), ZERO))


class Pole(NamedTuple):
    """A point or a line at which some field or derivative is infinite.

    Attributes:
        across: The axes that place it. Along any other, `point` is in the middle of the box.
    """

    point: np.ndarray
    across: np.ndarray
    infinite: dict[str, int]

    @property
    def power(self) -> float:
        """The error goes as its cell's size to this power: in a plate, that under the load."""
        return min(min(self.infinite.values()) + self.across.sum() / 2, 1.5)

    def demand(self, region: Region, share: float) -> Demands:
        """For cells of a share of the box's least width."""
        size = max(share, SMALLEST) * region.width[self.across].min()
        point = self.point[None]
        return Demands(point, point, np.where(self.across, size, np.inf)[None])

    def is_near(self, low: np.ndarray, widths: np.ndarray, cells: float) -> np.ndarray:
        """Which boxes have their middle within so many of their own widths."""
        gaps = np.abs(low + widths / 2 - self.point) <= cells * widths
        return gaps[:, self.across].all(axis=1)

    def share(self, region: Region, low: np.ndarray, widths: np.ndarray) -> float:
        """As `demand` takes it, of the smallest of some boxes that holds it."""
        own = widths[self.is_near(low, widths, 0.6)][:, self.across].max(axis=1)
        return float(own.min(initial=np.inf) / region.width[self.across].min())


def poles_of(sources: Sequence[Source], region: Region) -> list[Pole]:
    poles = []
    for source in (one for one in sources if one.planes):
        point, axes = region.low + region.width / 2, list(source.planes)
        point[axes] = region.of_mu(list(source.planes.values()))
        poles.append(Pole(point, np.isin(range(len(point)), axes), source.infinite))
    return poles
