"""The periodic condition of the authors' code, which joins the value and not the slope."""

from lrpinn.family.family import Family
from lrpinn.network.layers import Layers
from lrpinn.physics.collocation import Collocation
from lrpinn.physics.derivatives import Mu
from lrpinn.physics.residuals import Samples


class ValueOnlyFamily(Family):
    """For one field and one periodic axis. With diffusion, this problem has many solutions."""

    def sample(self, layers: Layers, mu: Mu, points: Collocation) -> Samples:
        samples = super().sample(layers, mu, points)
        (gaps,), (lower,) = samples.seams, points.seams
        by_order = gaps.reshape(-1, lower.shape[1])
        return samples._replace(seams=(by_order[0] / len(by_order) ** 0.5,))
