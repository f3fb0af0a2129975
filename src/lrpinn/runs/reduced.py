"""A reduced network as named arrays, and the JSON that says how they fit together."""

import json
from typing import Any

import numpy as np

from lrpinn.geometry.mapping import RegionMap, Stretch, Warp, WarpSplines
from lrpinn.geometry.region import Region
from lrpinn.geometry.series import Series
from lrpinn.problem.problem import Problem
from lrpinn.reduced.bases import Bases, Norms
from lrpinn.reduced.equations import Projections
from lrpinn.reduced.equilibrium import Equilibria
from lrpinn.reduced.mapped import Mapped
from lrpinn.reduced.maps import sliced
from lrpinn.reduced.modes import ModalBases, ModalNetwork, ModalNorms
from lrpinn.reduced.network import ReducedNetwork
from lrpinn.reduced.outputs import OutputRule
from lrpinn.reduced.samples import Places
from lrpinn.runs import formulations
from lrpinn.runs.bundles import Arrays
from lrpinn.solver.splines import CutSpline

_LAYOUT = "reduced.layout"
_PARTS = (
    RegionMap,
    Stretch,
    Warp,
    WarpSplines,
    Series,
    Norms,
    ModalNorms,
    Projections,
    Equilibria,
    OutputRule,
    Places,
)
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in _PARTS}
_APART = ("mapped", "bases")


def to_arrays(network: ReducedNetwork) -> Arrays:
    arrays: Arrays = {}
    nodes = formulations.NodeWriter()

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"reduced.{len(arrays)}"] = value
            return {"array": name}
        if isinstance(value, _PARTS):
            return {
                "kind": type(value).__name__,
                "fields": {n: plain(v) for n, v in value._asdict().items()},
            }
        return {"list": list(map(plain, value))} if isinstance(value, list) else nodes.plain(value)

    bases = network.bases
    flat = bases.coefficients.reshape(*bases.coefficients.shape[:2], -1)
    parts = {
        name: getattr(network, name) for name in network.__dataclass_fields__ if name not in _APART
    }
    parts |= {
        "map": network.mapped.map,
        "bases": CutSpline(bases.region, bases.space, bases.steps, flat).pack(),
    }
    layout = {"parts": {name: plain(one) for name, one in parts.items()}, "nodes": nodes.written()}
    return arrays | {_LAYOUT: np.frombuffer(json.dumps(layout).encode(), np.uint8)}


def from_arrays(arrays: Arrays, problem: Problem) -> ReducedNetwork:
    layout = json.loads(arrays[_LAYOUT].tobytes())
    others = formulations.node_reader(layout["nodes"])

    def revived(value: Any) -> Any:
        match value:
            case {"array": name}:
                return arrays[name]
            case {"kind": kind, "fields": fields}:
                return _KINDS[kind](**{name: revived(one) for name, one in fields.items()})
            case {"list": items}:
                return list(map(revived, items))
        return others(value)

    parts = {name: revived(one) for name, one in layout["parts"].items()}
    found = parts.pop("map")
    mapped = Mapped(problem, Region(sliced(problem), found.reference), found)
    flat = CutSpline.unpack(parts.pop("bases"), mapped.region)
    coefficients = flat.coefficients.reshape(
        *flat.coefficients.shape[:2], len(mapped.form.sources), -1
    )
    own = mapped.region, flat.space, flat.steps, coefficients
    if problem.modes:
        return ModalNetwork(mapped, ModalBases(*own, problem.modes), **parts)
    return ReducedNetwork(mapped, Bases(*own), **parts)
