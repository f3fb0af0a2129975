"""Where the bases will not do, the deep network learns from the snapshots made for them."""

from collections.abc import Sequence

import numpy as np

from lrpinn.expressions.expression import Field
from lrpinn.geometry import box
from lrpinn.geometry.scatter import Scatter, scattered
from lrpinn.reduced import building
from lrpinn.reduced.mapped import fields_at
from lrpinn.reduced.network import Unfit
from lrpinn.reduced.tuned import NUDGE
from lrpinn.training.snapshots import POINTS, Snapshot

_FOR_SLOPES = 512


class SharesTooLittle(Unfit):
    """The mesh served every μ, so its snapshots are sound."""

    def __init__(self, cause: str, builder: building.Builder, made: Sequence[building.Snapshot]):
        super().__init__(cause)
        self._builder, self._made = builder, made

    def snapshots(self) -> Snapshot | None:
        """None where the deep network would need other fields, or other coordinates."""
        system, problem = self._builder.mesh.system, self._builder.mesh.mapped.problem
        if problem.modes or problem.domain.reach:
            return None
        reference = scattered(problem.domain, system.window, self._builder.steps, POINTS)
        # A coarse rule has too few points, so each is taken several times.
        rows = np.resize(np.random.default_rng(0).permutation(len(reference.points)), POINTS)
        shared = Scatter(
            reference.points[rows], (reference.weights[rows] / np.bincount(rows)[rows])
        )
        found = (_on_its_region(self._builder, one, shared) for one in self._made)
        return Snapshot(*map(np.stack, zip(*found, strict=True)))


def _on_its_region(builder: building.Builder, own: building.Snapshot, shared: Scatter) -> Snapshot:
    mapped, table = builder.mesh.mapped, own.mu[None]
    domain, placement = mapped.problem.domain, mapped.placement(own.mu)

    def moved(points: np.ndarray) -> np.ndarray:
        return np.transpose(mapped.map.forward(placement, list(points.T)))

    points, widths = moved(shared.points), box.widths(domain, table)[0]
    slopes = [moved(shared.points + nudge) - points for nudge in NUDGE * np.diag(widths)]
    weights = shared.weights * np.abs(np.linalg.det(np.stack(slopes, axis=1) / widths / NUDGE))
    weights /= weights.sum()
    alone = mapped, builder.bases(own.coefficients[..., None]), np.ones((1, 1)), table
    values = fields_at(*alone, points[None], mapped.values)[:, 0].T
    mean, count = weights @ values, len(mapped.values)
    spread = np.sqrt(weights @ (values - mean) ** 2)
    spread = np.where(spread > 0.1 * own.sizes[:count], spread, own.sizes[:count] + 1e-30)
    some = Scatter(points[:_FOR_SLOPES], weights[:_FOR_SLOPES] / weights[:_FOR_SLOPES].sum())
    rises = [
        fields_at(*alone, some.points[None], tuple(Field(f.name, (*o,)) for f in mapped.values))
        for o in np.eye(len(widths), dtype=int).tolist()
    ]
    wavenumbers = np.max([some.size_of(one[:, 0].T) / spread for one in rises], axis=1) * widths / 2
    found = values, mean, spread, wavenumbers, own.outputs, np.array(builder.tol)
    return Snapshot(own.mu, points, weights * POINTS, *found)
