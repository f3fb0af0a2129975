"""The fields of a family as a `Graph`, which both ONNX and the page are written from."""

from lrpinn.exporting.graph import Graph
from lrpinn.exporting.lowering import lower
from lrpinn.family.function import family_function
from lrpinn.family.model import Model


def fields_graph(model: Model) -> Graph:
    function, formulation = family_function(model, exported=True), model.formulation
    bounds = (bound for pair in model.problem.bounds for bound in pair)
    used = (*formulation.parameters, *formulation.inputs, *formulation.outputs, *bounds)
    return lower(lambda mu, point: function(mu[None], point[None]), model.problem, used)
