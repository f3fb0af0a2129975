"""The fields of a family as a `Graph`, which both ONNX and the page are written from."""

from lrpinn.exporting.graph import Graph
from lrpinn.exporting.lowering import lower
from lrpinn.family.model import Model
from lrpinn.queries.values import as_function


def fields_graph(model: Model) -> Graph:
    function, formulation = as_function(model), model.formulation
    bounds = (bound for pair in model.problem.bounds for bound in pair)
    used = (*formulation.parameters, *formulation.inputs, *formulation.outputs, *bounds)
    return lower(lambda mu, point: function(mu[None], point[None]), model.problem, used)
