"""Blunt corners between simply supported edges, which are far more singular than they look.

Smooth splines clamp such a corner, and the blunter it is, the more slowly finer cells set it free.
"""

import numpy as np

from lrpinn.geometry.corners import Corner
from lrpinn.geometry.mesh import Mesh
from lrpinn.geometry.survey import Survey
from lrpinn.solver.data import Unseen
from lrpinn.solver.weak_form import WeakForm

# No cells that can be afforded resolve a corner with a lower exponent.
RESOLVABLE = 0.3
# In radians: corners are measured no more finely than this.
_STRAIGHT = 0.03
# The centred error of a corner that turns by a radian, on one cell.
_CLAMPING = 0.12


def hinged_corners(form: WeakForm, survey: Survey) -> list[Corner]:
    """Each with the exponent of the deflection's slope there."""
    if not form.bending.hinges:
        return []
    points, _, normals, *_ = survey.rule.boundary
    selects = survey.region.selector(points, normals)
    hinged = np.any(list(map(selects, form.bending.hinges)), axis=0)
    found = []
    for corner in survey.corners:
        near, opening = (
            np.argsort(np.linalg.norm(points - corner.point, axis=1))[:4],
            corner.opening,
        )
        blunt = abs(opening - np.pi) > _STRAIGHT and 0.52 * np.pi < opening < 2 * np.pi - _STRAIGHT
        if blunt and hinged[near].any() and corner.across.any():
            exponent = min(abs(np.pi / opening - 1), 2 * np.pi / opening - 1)
            found.append(corner._replace(exponent=exponent))
    return found


def left_clamped(corners: list[Corner], survey: Survey, mesh: Mesh) -> Unseen:
    """The error that such corners may leave on a mesh."""
    if not corners:
        return Unseen()
    points = np.array([one.point for one in corners])
    sizes = (mesh.high - mesh.low)[mesh.locate(survey.region.inward(points)[0])].max(axis=1)
    turns, exponents = np.transpose([(abs(one.opening - np.pi), one.exponent) for one in corners])
    errors = _CLAMPING * turns * (sizes / survey.volume ** (1 / points.shape[1])) ** (2 * exponents)
    errors[exponents <= RESOLVABLE] = np.inf
    worst = zip(survey.region.names, points[errors.argmax()], strict=True)
    return Unseen(
        float(errors.sum()),
        f"The simply supported corner at {survey.region.domain.spell_values(worst, 4)} is too "
        "singular for the cells. Write a curved edge as a curve, and a convex polygon with two "
        'fields: "M = w_xx + w_yy" and "M_xx + M_yy = load", with "w = 0" and "M = 0".',
    )
