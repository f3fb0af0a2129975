"""Thin gaps near corners, which the survey passes over since every wedge is thin at its tip."""

from collections.abc import Iterator

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.geometry.region import OUTSIDE
from lrpinn.geometry.rules import joined, taken
from lrpinn.problem.outlines import Outline

# As shares of the box: the gap that is refused further than this from every corner.
_THINNEST, _NEAR = 1 / 250, 0.1
# The same: the width that rounding leaves between two shapes, and the least length that counts.
_SEAM, _LEAST_SEAM = 2e-5, 2e-3


def check_seams(outline: Outline) -> None:
    """Refuses a drawing that misses another shape by rounding, which would part their materials."""
    region, rule = outline.region, outline.survey.coarse
    if not region.drawings:
        return
    found = joined([rule.boundary, rule.interfaces])
    step = _SEAM * found.normals / np.linalg.norm(found.normals / region.width, axis=1)[:, None]
    thin = region.material(found.points + step) != found.outer
    thin |= region.material(found.points - step) != found.inner
    # The tip of any wedge is as thin, and so is a wall where a face of the box touches a curve.
    if found.weights[thin].sum() > _LEAST_SEAM * found.weights.sum():
        place = found.points[np.where(thin, found.weights, 0).argmax()]
        raise LrpinnError(
            f"region: two surfaces all but coincide at {outline.place(place)}{outline.when}, and "
            "leave a sliver between them. Let one shape overlap the other amply, or draw both "
            "from the same lines."
        )


def check_cracks(outlines: list[Outline]) -> Iterator[str]:
    """Warns of a gap that is as slender, for its distance from a corner, as one that is refused."""
    for outline in outlines:
        region, survey = outline.region, outline.survey
        found = joined([survey.coarse.boundary, survey.coarse.interfaces])
        # Of a drawing, only where its surface faces itself, and not across a blunt groove.
        facing = survey.gaps[0]
        found = joined(
            [
                taken(found, found.curves >= len(region.drawings)),
                taken(facing, (facing.curves >= 0) & (facing.curves < len(region.drawings))),
            ]
        )
        away = np.minimum(survey.from_corners(found.points), _NEAR)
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
