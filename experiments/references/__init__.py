"""Reference values for the built-in problems and the examples.

They use NumPy and SciPy only and never import lrpinn, so that they cannot share its mistakes.
"""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from experiments.references import classical, closed_forms, histories, paper, transforms
from experiments.references.arrays import Fields
from experiments.references.check_mu import CHECK_MU

__all__ = ["CHECK_MU", "reference"]

_SOLUTIONS: dict[str, Callable[..., Fields]] = {
    "cdr": paper.cdr,
    "convection": paper.convection,
    "helmholtz": paper.helmholtz,
    "reaction": paper.reaction,
    "reaction_diffusion": paper.reaction_diffusion,
    "beam": closed_forms.beam,
    "burgers": transforms.burgers,
    "channel": transforms.channel,
    "driven": histories.driven,
    "flame": histories.flame,
    "graded": classical.graded,
    "kovasznay": closed_forms.kovasznay,
    "option": closed_forms.option,
    "plate": closed_forms.plate,
    "predators": classical.predators,
    "rod": transforms.rod,
    "slab": transforms.slab,
    "spots": histories.spots,
    "string": closed_forms.string,
}


def reference(name: str, mu: Mapping[str, float], points: Mapping[str, ArrayLike]) -> Fields:
    """Returns each field of a problem at one μ. `points` maps each coordinate to a 1-D array."""
    if name not in _SOLUTIONS:
        raise ValueError(f"No reference for '{name}'. There are: {', '.join(_SOLUTIONS)}.")
    columns = np.broadcast_arrays(*(np.array(c, float, ndmin=1) for c in points.values()))
    parameters = {parameter: float(value) for parameter, value in mu.items()}
    return _SOLUTIONS[name](**dict(zip(points, columns, strict=True)), **parameters)
