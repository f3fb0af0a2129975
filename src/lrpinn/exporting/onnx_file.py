"""A `Graph` as an ONNX model, for any number of μ and of points."""

import importlib.metadata
import json
import math
from types import ModuleType
from typing import Any

import numpy as np

from lrpinn.exporting.graph import BY_MU, BY_POINT, Graph, Node
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import Number
from lrpinn.expressions.printing import to_text
from lrpinn.problem.drawings.entries import REGION
from lrpinn.problem.problem import Problem

# Old, so that tools which lag behind ONNX can read the file.
_OPSET, _IR_VERSION = 14, 7
_COMPARISONS = {
    "lt": "Less",
    "le": "LessOrEqual",
    "gt": "Greater",
    "ge": "GreaterOrEqual",
    "eq": "Equal",
}


def onnx_library() -> ModuleType:
    try:
        import onnx
    except ImportError:
        raise LrpinnError(
            "writing ONNX needs the library onnx. Install it with: pip install 'lrpinn[onnx]', "
            "or in a copy of the source with: pip install '.[onnx]'"
        ) from None
    return onnx


def serialised(graph: Graph, problem: Problem) -> bytes:
    """Returns a model from `mu` (m, parameters) and `points` (n, coordinates) to `values`."""
    onnx = onnx_library()
    helper, writer = onnx.helper, _Writer(onnx, graph)
    writer.write()
    shapes = {
        "mu": ["m", len(problem.parameters)],
        "points": ["n", len(problem.coordinates)],
        "values": ["m", "n", graph[-1].size],
    }
    *inputs, output = (
        helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape)
        for name, shape in shapes.items()
    )
    model = helper.make_model(
        helper.make_graph(writer.steps, "family", inputs, [output], writer.constants),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="lrpinn",
        producer_version=importlib.metadata.version("lrpinn"),
        doc_string="The hypernetwork's answer. It checks no input, and estimates no error.",
    )
    described = {
        "name": problem.name,
        "parameters": [
            {"name": p.name, "range": [p.low, p.high], "scale": "log" if p.log else "linear"}
            for p in problem.parameters
        ],
        "coordinates": [
            {"name": name, "range": bounds, "periodic": name in problem.periodic}
            for name, bounds in _ranges(problem).items()
        ],
        "fields": problem.fields,
        "problem": problem.to_dict(),
    }
    words = {"title": problem.title, "about": dict(problem.about), "units": dict(problem.units)}
    described |= {key: value for key, value in words.items() if value}
    helper.set_model_props(model, {key: json.dumps(value) for key, value in described.items()})
    return model.SerializeToString()


def _ranges(problem: Problem) -> dict[str, list]:
    """As they were written, but with the region's extent worked out."""
    ranges = problem.to_dict()["domain"]
    for name, ends in zip(problem.coordinates, problem.bounds, strict=True):
        if ranges[name] == REGION:
            ranges[name] = [
                end.value if isinstance(end, Number) else to_text(end, ()) for end in ends
            ]
    return ranges


def _looks_idle(node: Node) -> bool:
    """onnxruntime drops a sum or product with a lone constant that is 0 or 1 in float32."""
    if node.operation != "constant" or node.size > 1 or not abs(node.data[0]) < 2:
        return False
    return node.data[0] not in (0, 1) and np.float32(node.data[0]) in (0, 1)


class _Writer:
    """Every node becomes a tensor (m or 1, n or 1, size)."""

    def __init__(self, onnx: ModuleType, graph: Graph):
        self.onnx, self.graph = onnx, graph
        self.steps: list[Any] = []
        self.constants: list[Any] = []
        self.names: list[str] = []

    def write(self) -> None:
        self.counts = {
            bit: self.step("Gather", self.step("Shape", name), self.whole(0))
            for bit, name in ((BY_MU, "mu"), (BY_POINT, "points"))
        }
        for node in self.graph:
            self.names.append(self.node(node))
        result = self.expanded(self.cast(self.names[-1], np.float32), BY_MU | BY_POINT)
        self.steps.append(self.onnx.helper.make_node("Identity", [result], ["values"]))

    def step(self, operator: str, *inputs: str, **attributes: Any) -> str:
        name = f"{operator.lower()}_{len(self.steps)}"
        self.steps.append(self.onnx.helper.make_node(operator, inputs, [name], name, **attributes))
        return name

    def constant(self, values: np.ndarray) -> str:
        name = f"constant_{len(self.constants)}"
        self.constants.append(self.onnx.numpy_helper.from_array(values, name))
        return name

    def whole(self, *numbers: int) -> str:
        return self.constant(np.array(numbers, np.int64))

    def cast(self, name: str, dtype: Any) -> str:
        return self.step(
            "Cast", name, to=self.onnx.helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        )

    def expanded(self, name: str, varies: int) -> str:
        sizes = [count if varies & bit else self.whole(1) for bit, count in self.counts.items()]
        return self.step("Expand", name, self.step("Concat", *sizes, self.whole(1), axis=0))

    def node(self, node: Node) -> str:
        inputs = [
            self.expanded(self.names[n], node.varies)
            if _looks_idle(self.graph[n])
            else self.names[n]
            for n in node.inputs
        ]
        match node.operation:
            case "mu":
                return self.step("Unsqueeze", self.cast("mu", node.dtype), self.whole(1))
            case "point":
                return self.step("Unsqueeze", self.cast("points", node.dtype), self.whole(0))
            case "constant":
                return self.constant(node.data.reshape(1, 1, -1))
            case "join":
                parts = (
                    name
                    if self.graph[n].varies == node.varies
                    else self.expanded(name, node.varies)
                    for n, name in zip(node.inputs, inputs, strict=True)
                )
                return self.step("Concat", *parts, axis=2)
            case "take":
                return self.step("Gather", *inputs, self.whole(*node.data), axis=2)
            case "lookup":
                return self.lookup(self.graph[node.inputs[0]], *inputs)
            case "matmul":
                return self.matmul(node, *inputs)
            case "cast":
                return self.cast(inputs[0], node.dtype)
            case "where":
                return self.step("Where", self.cast(inputs[0], bool), *inputs[1:])
            case "not":
                return self.step("Sub", self.constant(np.ones(1)), *inputs)
            case "cos" if node.dtype == np.float64:
                # onnxruntime has long had a sine in float64, but not a cosine.
                return self.step(
                    "Sin", self.step("Add", *inputs, self.constant(np.array(math.pi / 2)))
                )
            case name if name in _COMPARISONS:
                return self.cast(self.step(_COMPARISONS[name], *inputs), node.dtype)
            case name:
                return self.step(name.capitalize(), *inputs)

    def lookup(self, source: Node, table: str, places: str) -> str:
        places = self.cast(places, np.int64)
        if source.varies:
            # The tables of all μ lie end to end.
            count = self.step("Squeeze", self.counts[BY_MU])
            rows = self.step(
                "Range",
                self.constant(np.array(0, np.int64)),
                count,
                self.constant(np.array(1, np.int64)),
            )
            starts = self.step("Mul", rows, self.whole(source.size))
            places = self.step("Add", places, self.step("Unsqueeze", starts, self.whole(1, 2)))
        return self.step("Gather", self.step("Reshape", table, self.whole(-1)), places)

    def matmul(self, node: Node, left: str, right: str) -> str:
        rows, length, columns = node.data
        if columns == 1 and not self.graph[node.inputs[0]].varies & BY_POINT:
            # All points share the matrix, so one large product serves them.
            return self.step("MatMul", right, self.transposed(left, node.dtype, 0, rows, length))
        left = self.step("Reshape", left, self.whole(0, 0, rows, length))
        right = self.transposed(right, node.dtype, 0, 0, columns, length)
        return self.step("Reshape", self.step("MatMul", left, right), self.whole(0, 0, node.size))

    def transposed(self, name: str, dtype: np.dtype, *shape: int) -> str:
        """Gives a tensor a shape, where 0 keeps an axis, and swaps the last two axes."""
        *kept, rows, columns = shape
        if dtype == np.float32:
            order = [*range(len(kept)), len(kept) + 1, len(kept)]
            return self.step(
                "Transpose", self.step("Reshape", name, self.whole(*shape)), perm=order
            )
        # Up to 1.25, onnxruntime fuses Transpose and MatMul into an operator that has no float64.
        places = np.arange(rows * columns).reshape(rows, columns).T
        moved = self.step("Gather", name, self.whole(*places.flat), axis=2)
        return self.step("Reshape", moved, self.whole(*kept, columns, rows))
