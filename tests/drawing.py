"""Drawings for the tests, and small problems on them."""

import ezdxf
import numpy as np
import trimesh

from lrpinn.geometry.region import Region
from lrpinn.geometry.survey import Survey
from lrpinn.problem.problem import Problem

# A plate of 4 by 2 with a round end, a slanting corner and a hole: x, y and the bulge.
PLATE = [(0, 0, 0), (4, 0, 1), (4, 2, 0), (1, 2, 0), (0, 1, 0)]
PLATE_AREA = 7.5 + np.pi / 2 - np.pi / 4
PLATE_LENGTH = 8 + np.sqrt(2) + np.pi + np.pi


def plate(space, **style):
    space.add_lwpolyline(PLATE, "xyb", close=True, dxfattribs=style)
    space.add_circle((3, 1), 0.5, dxfattribs=style)


def dxf(folder, draw=plate, units=0, name="part.dxf"):
    document = ezdxf.new("R2000", units=units)
    draw(document.modelspace())
    document.saveas(folder / name)
    return str(folder / name)


def solid(folder, corners, name="part.stl"):
    """`corners` are (triangles, 3, 3), and are written as they are."""
    faces = np.arange(3 * len(corners)).reshape(-1, 3)
    trimesh.Trimesh(np.reshape(corners, (-1, 3)), faces, process=False).export(folder / name)
    return str(folder / name)


def definition(shape, axes="xy", **changes):
    return {
        "fields": ["u"],
        "equations": [f"laplacian(u, {', '.join(axes)}) = -1"],
        "domain": dict.fromkeys(axes, "region"),
        "region": "part",
        "shapes": {"part": {"file": shape} if isinstance(shape, str) else shape},
        "conditions": {"elsewhere": ["u = 0"]},
    } | changes


def unchecked(shape, axes="xy", **changes):
    return Problem.from_dict(definition(shape, axes, **changes))


def survey(problem, mu=()):
    return Survey(Region(problem.domain, np.array(mu, float)))


def sizes(problem, mu=()):
    """Of the region and of its boundary."""
    rule = survey(problem, mu).rule
    return rule.volume.weights.sum(), rule.boundary.weights.sum()
