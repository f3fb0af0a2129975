import math

import numpy as np
import pytest

import lrpinn
from lrpinn.geometry import box, meshes

NO_MU = np.zeros(0)


def meshed(names, region, count):
    domain = lrpinn.Problem(
        fields=["u"],
        equations=[" + ".join(f"u_{name}{name}" for name in names) + " = 1"],
        domain={name: [0, 1] for name in names},
        region=region,
        conditions={"elsewhere": ["u = 0"]},
    ).domain
    lines = meshes.with_edges(domain, NO_MU, [np.linspace(0, 1, count)] * len(names))
    mesh = meshes.region_mesh(domain, NO_MU, lines)
    assert box.inside(domain, NO_MU[None], mesh.points).all()
    return mesh


def signed_size(mesh):
    boxes, *cut = (mesh.points[cells] for cells in mesh.cells)
    simplices = [np.linalg.det(one[:, 1:] - one[:, :1]).sum() for one in cut]
    return np.ptp(boxes, axis=1).prod(axis=1).sum() + sum(simplices) / math.factorial(
        boxes.shape[2]
    )


@pytest.mark.parametrize(
    ("names", "region", "size"),
    [
        ("x", "x < 0.333 or x > 0.71", 0.623),
        ("xy", "x^2 + y^2 > 0.49", 1 - np.pi * 0.49 / 4),
        ("xyz", "x^2 + y^2 + z^2 > 0.49", 1 - np.pi * 0.343 / 6),
    ],
)
def test_the_cells_fill_the_region(names, region, size):
    assert signed_size(meshed(names, region, 21)) == pytest.approx(size, rel=1e-3)


def test_a_fin_and_a_slit_thinner_than_the_grid_keep_their_outlines():
    mesh = meshed("xy", "(y < 0.33 or abs(x - 0.55) < 0.01) and (abs(x - 0.27) > 0.005)", 6)
    assert signed_size(mesh) == pytest.approx(0.33 * 0.99 + 0.02 * 0.67)
    length = np.linalg.norm(np.diff(meshes.outline(mesh), axis=1), axis=-1).sum()
    assert length == pytest.approx(2 * 0.99 + 4 * 0.33 + 2 * 0.67)
