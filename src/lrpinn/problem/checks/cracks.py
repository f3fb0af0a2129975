"""Thin gaps near corners, which the survey passes over since every wedge is thin at its tip."""

from collections.abc import Iterator

import numpy as np

from lrpinn.geometry.quadrature import joined, taken
from lrpinn.geometry.region import OUTSIDE
from lrpinn.problem.outlines import Outline

# As shares of the box: the gap that is refused further than this from every corner.
_THINNEST, _NEAR = 1 / 250, 0.1


def check_cracks(outlines: list[Outline]) -> Iterator[str]:
    """Warns of a gap that is as slender, for its distance from a corner, as one that is refused."""
    for outline in outlines:
        region, survey = outline.region, outline.survey
        found = joined([survey.coarse.boundary, survey.coarse.interfaces])
        found = taken(found, found.curves >= 0)
        away = np.full(len(found.points), _NEAR)
        for corner in survey.corners:
            away = np.fmin(
                away, np.linalg.norm((found.points - corner.point) / region.width, axis=1)
            )
        reach = _THINNEST * away / _NEAR / np.linalg.norm(found.normals / region.width, axis=1)
        for sign, own in ((1, found.inner), (-1, found.outer)):
            across = region.material(found.points + sign * reach[:, None] * found.normals)
            thin = (across == own) & (own != OUTSIDE) & (away < _NEAR) & (away > _THINNEST)
            if thin.any():
                yield (
                    f"region: a gap at {outline.place(found.points[np.argmax(thin * away)])} is "
                    f"thinner than the limit, 1/244 of the box{outline.when}. The solver may "
                    "bridge it unnoticed, and answer as if it were closed. Widen it, or narrow "
                    "the box."
                )
                return
