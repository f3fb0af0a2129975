"""Makes a model of a reduced network or of several, and finds the one that answers a μ."""

from collections.abc import Callable, Iterator, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from lrpinn.family.model import Calibration, Model, SpotCheck
from lrpinn.family.recipe import Recipe
from lrpinn.physics.formulate import awaiting_snapshots
from lrpinn.problem.problem import Problem
from lrpinn.problem.stretching import as_stated, stretched
from lrpinn.reduced.network import ReducedNetwork
from lrpinn.reduced.split import SplitNetwork


def reduced_model(
    network: ReducedNetwork | SplitNetwork,
    seed: int,
    history: np.ndarray,
    check: SpotCheck | None,
    parts: Sequence[Model] = (),
) -> Model:
    """`history` has the number of snapshots and the worst error, for each round."""
    # The network holds a coordinate without end stretched, which its users never see.
    formulation = awaiting_snapshots(problem := as_stated(network.problem))
    if isinstance(network, SplitNetwork):
        own = {f"part{n}": part.params["params"] for n, part in enumerate(parts)}
    else:
        own = {"bases": network.bases.coefficients, "series": network.series.coefficients}
    terms = {"step": history[:, 0].astype(int), "error at new μ": history[:, 1]}
    profile, recipe = np.ones((len(problem.coordinates), 1)), Recipe.named("reduced")
    return Model(
        formulation, recipe, seed, {"params": own}, profile, terms, check, network, (*parts,)
    )


def of_parts(problem: Problem, parts: Sequence[Model]) -> Model:
    """The whole's check only reports. Each part's own is what judges a μ."""
    if parts[0].problem == problem:
        return parts[0]
    checks = [part.spot_check for part in parts if part.spot_check]
    table = np.vstack([one.table for one in checks])

    def together(each: list[Any]) -> Calibration:
        found = Calibration._make(map(np.concatenate, zip(*each, strict=True)))
        return found._replace(unit=problem.domain.unit_of(table))

    is_tuned = any(one.tuned for one in checks)
    check = SpotCheck(
        table,
        np.concatenate([one.error_estimate for one in checks]),
        sum((one.messages for one in checks), ()),
        together([one.calibration for one in checks]),
        together([one.tuned or one.calibration for one in checks]) if is_tuned else None,
    )
    before = np.cumsum([0, *(part.steps for part in parts)])
    histories = (np.column_stack(list(part.history.values())) for part in parts)
    history = np.vstack([one + [steps, 0] for one, steps in zip(histories, before, strict=False)])
    network = SplitNetwork(stretched(problem), tuple(map(network_of, parts)))
    return reduced_model(network, parts[0].seed, history, check, parts)


def network_of(part: Model) -> ReducedNetwork:
    assert isinstance(part.reduced, ReducedNetwork)
    return part.reduced


def by_part(model: Model, table: np.ndarray) -> Iterator[tuple[Model, np.ndarray, np.ndarray]]:
    """As `SplitNetwork.by_part`. A model that was not split is its own one part."""
    if isinstance(model.reduced, SplitNetwork):
        yield from ((model.parts[n], *own) for n, *own in model.reduced.by_part(table))  # type: ignore[misc]
    else:
        yield model, np.arange(len(table)), table


def joined(
    model: Model, functions: Sequence[Callable], xp: ModuleType, seam: Any = None
) -> Callable:
    """As `SplitNetwork.joined`."""
    is_split = isinstance(network := model.reduced, SplitNetwork)
    return network.joined(functions, xp, seam) if is_split else functions[0]  # type: ignore[union-attr]
