"""Puts the traced functions, the problem's text and the scripts into one HTML file."""

import base64
import gzip
import importlib.resources
import json
import string
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import matplotlib
import numpy as np
from jaxtyping import Array

from lrpinn.exporting.family_graph import fields_graph
from lrpinn.exporting.graph import Graph
from lrpinn.exporting.lowering import lower
from lrpinn.exporting.page.estimates import estimates
from lrpinn.exporting.page.materials import materials
from lrpinn.exporting.page.outputs import page_outputs
from lrpinn.exporting.page.statement import statement
from lrpinn.expressions.expression import Expression
from lrpinn.family.model import Model
from lrpinn.family.reduced import joined
from lrpinn.family.solutions import DEFAULT_TOLERANCE
from lrpinn.physics.derivatives import evaluate
from lrpinn.problem.problem import Problem
from lrpinn.runtime.atomic import PathLike, check_output, whole_file

_SCRIPTS = (
    *("graph", "family", "axes", "labels", "map", "curves", "figure"),
    *("controls", "reports", "saving", "address", "main"),
)


def write_page(model: Model, path: PathLike) -> np.ndarray:
    """Writes the page, and returns the fields' error at each μ that was estimated."""
    check_output(path, [".html", ".htm"])
    problem, found_materials = model.problem, materials(model.problem)
    # These come first, since they may be refused and the estimates take long.
    graphs = {
        "fields": fields_graph(model),
        "material": _graph_of(model, [found_materials.code, found_materials.label]),
        "bounds": _graph_of(model, [bound for pair in problem.bounds for bound in pair]),
    }
    parts = model.parts or (model,)
    outputs = list(map(page_outputs, parts))
    if problem.outputs:
        formulas = [output.expression for output in problem.outputs if output.kind == "formula"]
        values = joined(model, [one.values for one in outputs], jnp)
        graphs["outputs"] = lower(lambda mu, _: values(mu), problem, formulas)
    found = list(map(estimates, parts, outputs))
    bars = joined(model, [one.at for one in found], jnp, seam=np.inf)
    graphs["errors"] = lower(lambda mu, _: bars(mu), problem, ())
    errors = np.concatenate([one.known.errors for one in found])
    factor = max(one.check.worst_miss for one in found)
    data = _described(problem, errors, factor, found_materials.names)
    data["graphs"] = {name: encoded(graph) for name, graph in graphs.items()}
    with whole_file(path) as draft:
        draft.write_text(_html(data), encoding="utf-8")
    return errors


def _graph_of(model: Model, expressions: Sequence[Expression]) -> Graph:
    def values(mu: Array, point: Array) -> Array:
        return evaluate(model.formulation, expressions, mu, jnp.expand_dims(point, 1))

    return lower(values, model.problem, expressions)


def encoded(graph: Graph) -> list[list]:
    """The order of each node's entries is that which graph.js reads."""

    def data(array: np.ndarray) -> tuple[int, str]:
        with np.errstate(over="ignore"):
            short = array.astype("<f4")
        stored = short if np.array_equal(short, array, equal_nan=True) else array.astype("<f8")
        return stored.itemsize, base64.b64encode(stored.tobytes()).decode()

    return [[n.operation, n.inputs, n.size, n.varies, *data(n.data)] for n in graph]


def _described(
    problem: Problem, errors: np.ndarray, factor: float, material_names: list[str]
) -> dict[str, Any]:
    low, high = problem.box(problem.domain.sample_mu(64))
    outputs = [output.name for output in problem.outputs]
    names = [*problem.parameter_names, *problem.coordinates, *problem.fields, *outputs]
    known = errors[np.isfinite(errors)]
    return {
        "name": problem.name,
        "title": problem.title or problem.name,
        "names": [
            (name, {"unit": problem.units.get(name, ""), "about": problem.about.get(name, "")})
            for name in (*names, *material_names)
        ],
        "materialNames": material_names,
        "parameters": [vars(parameter) for parameter in problem.parameters],
        "coordinates": [
            {"name": name, "low": a.min(), "high": b.max(), "narrowest": (b - a).min()}
            for name, a, b in zip(problem.coordinates, low.T, high.T, strict=True)
        ],
        "time": problem.domain.time,
        "fields": problem.fields,
        "outputs": outputs,
        "tolerance": DEFAULT_TOLERANCE,
        "estimates": {
            "count": len(errors),
            "unknown": len(errors) - len(known),
            "usual": float(np.median(known)) if len(known) else None,
            "worst": float(known.max(initial=0)),
            "factor": factor,
        },
        "statement": statement(problem),
        "colours": matplotlib.colormaps["viridis"](np.arange(256), bytes=True).ravel().tolist(),
    }


def _html(data: dict[str, Any]) -> str:
    def read(name: str) -> str:
        return (importlib.resources.files(__package__) / "static" / name).read_text("utf-8")

    # Packed, nothing that the problem says can be taken for markup.
    packed = gzip.compress(json.dumps(data, allow_nan=False).encode(), mtime=0)
    return string.Template(read("page.html")).substitute(
        style=read("page.css"),
        script="\n".join(read(f"{name}.js") for name in _SCRIPTS),
        data=base64.b64encode(packed).decode(),
    )
