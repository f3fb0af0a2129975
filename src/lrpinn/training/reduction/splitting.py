"""Where one map or one set of bases cannot serve the ranges, cuts them into boxes."""

import itertools
from typing import NamedTuple

import numpy as np

from lrpinn.geometry.bending import NoMap
from lrpinn.geometry.domain import Domain
from lrpinn.geometry.region import Region
from lrpinn.geometry.sampling import family_points, spread_randomly
from lrpinn.geometry.survey import Survey
from lrpinn.problem.problem import Problem, narrowed
from lrpinn.problem.stretching import stretched
from lrpinn.reduced.bases import MOST_RANK
from lrpinn.reduced.mapped import Mapped
from lrpinn.reduced.maps import EdgesMeet, sliced
from lrpinn.training.reduction.meshing import mapped_to

MOST_PARTS = 8
# The share of a range that is left to each side of where two edges meet.
_SEAM = 1e-4
# A travelling feature needs so many bases for each radian that the solutions turn through, and
# so many snapshots for each of those. All parts together may take these nominal seconds.
_BASES_A_RADIAN, _SNAPSHOTS_A_BASIS, _MOST_SECONDS = 2.3, 2, 120
_COMPARED, _SWEPT_POINTS, _SWEPT_STEPS = 24, 4096, 17


class TooWide(Exception):
    """The ranges would do if each were cut into as many as `cuts` says."""

    def __init__(self, cuts: np.ndarray):
        super().__init__()
        self.cuts = cuts


class Travel(NamedTuple):
    """The `angles` that the solutions turn through over each range, and what snapshots cost."""

    angles: np.ndarray
    seconds: float
    most_snapshots: float

    def _snapshots(self, cuts: np.ndarray) -> float:
        """That one part would need. A few more bases go to each end of a range."""
        along = (_BASES_A_RADIAN * self.angles / cuts)[self.angles > 1]
        return _SNAPSHOTS_A_BASIS * np.prod(along + np.minimum(along / 2, 4))

    @property
    def is_far(self) -> bool:
        """Otherwise the solutions differ in many small ways, which splitting does not mend."""
        return bool(self.angles.max() > np.pi)

    @property
    def cuts(self) -> np.ndarray | None:
        """Into how many each range must be cut. None if that would not help in time."""
        if not self.is_far:
            return None
        cuts = np.ones(len(self.angles), int)
        most = min(self.most_snapshots, _SNAPSHOTS_A_BASIS * 0.85 * MOST_RANK)
        while self._snapshots(cuts) > most and cuts.prod() <= MOST_PARTS:
            cuts[np.argmax(self.angles / cuts)] += 1
        return None if cuts.prod() * self._snapshots(cuts) * self.seconds > _MOST_SECONDS else cuts

    def holds(self, made: int) -> bool:
        """Whether one part will do, and should have more snapshots than were `made`."""
        return (cuts := self.cuts) is not None and cuts.prod() == 1 and made < self._snapshots(cuts)


def mapped_parts(
    problem: Problem, boxes: list[np.ndarray], tol: float, most: int
) -> list[tuple[Mapped, Survey]]:
    """Covers boxes of (parameters, ends) with at `most` so many parts. Raises `NoMap`."""
    found, left, first = [], list(boxes), None
    while left:
        own = stretched(narrowed(problem, left.pop(0)))
        domain = sliced(own)
        # Just off the middle, where surfaces may meet by a symmetry and nowhere else.
        middle = 0.5 + 0.02 * np.cos(1 + 2.4 * np.arange(len(domain.parameters)))
        survey = Survey(Region(domain, domain.mu_at(middle[None])[0]))
        try:
            found.append((mapped_to(own, survey, tol), survey))
        except NoMap as error:
            first, parts = first or error, _parts(survey, error)
            if not parts or len(found) + len(left) + len(parts) > most:
                raise first from None
            left[:0] = parts
    return found


def _parts(survey: Survey, error: NoMap) -> list[np.ndarray]:
    """Empty if no cut would help."""
    domain = survey.region.domain
    if isinstance(error, EdgesMeet):
        return [] if error.place is None else _beside(domain, *error.place)
    table = domain.mu_at(family_points(_COMPARED, len(domain.parameters), 2))
    if any(len(Survey(Region(domain, mu)).junctions) != len(survey.junctions) for mu in table):
        # Parts join or leave. However narrow the box round that μ, it has no map.
        return []
    return boxes_of(domain, 1 + (np.arange(table.shape[1]) == _widest_mover(survey.region)))


def boxes_of(domain: Domain, cuts: np.ndarray) -> list[np.ndarray]:
    """Cuts each range evenly into so many."""
    edges = [domain.mu_along(np.linspace(0, 1, count + 1))[:, n] for n, count in enumerate(cuts)]
    return [np.array(box) for box in itertools.product(*map(itertools.pairwise, edges))]


def _beside(domain: Domain, column: int, share: float) -> list[np.ndarray]:
    """The boxes to either side of a `share` of one range, with a seam between."""
    boxes = []
    for end, place in ((1, share - _SEAM), (0, share + _SEAM)):
        if abs(1 - end - share) > 2 * _SEAM:
            boxes.append(domain.ranges)
            boxes[-1][column, end] = domain.mu_along([place])[0, column]
    return boxes


def _widest_mover(reference: Region) -> int:
    """The parameter whose surfaces sweep through the most space."""
    domain, swept = reference.domain, []
    points = reference.low + reference.width * spread_randomly(_SWEPT_POINTS, len(domain.space))
    for column, values in enumerate(domain.mu_along(np.linspace(0, 1, _SWEPT_STEPS)).T):
        table = np.tile(reference.mu, (_SWEPT_STEPS, 1))
        table[:, column] = values
        labels = Region(domain, table[:, None]).label(np.tile(points, (_SWEPT_STEPS, 1, 1)))
        swept.append(np.count_nonzero(labels[1:] != labels[:-1]))
    return int(np.argmax(swept))
