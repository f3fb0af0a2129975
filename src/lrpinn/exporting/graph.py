"""A function of one μ and one point, as a list of simple operations on flat vectors.

Whatever runs it adds the axes for many μ and many points.
"""

import bisect
import dataclasses
from collections.abc import Sequence

import numpy as np

# Bits that say what a node's value depends on.
BY_MU, BY_POINT = 1, 2


@dataclasses.dataclass(frozen=True, eq=False)
class Node:
    """One vector. Whole numbers and truth values are held as float64.

    Attributes:
        operation: One of
            "mu", "point": the arguments;
            "constant": `data`;
            "join": its inputs, end to end;
            "take": the entries `data` of its input;
            "lookup": the entries of its first input, which no point changes, that its second
                numbers;
            "matmul": A Bᵀ, where `data` is the rows of A, their length, and the rows of B;
            or an operation on each entry, whose inputs are as long as it is or of length one.
        inputs: The numbers of earlier nodes.
    """

    operation: str
    inputs: tuple[int, ...]
    size: int
    dtype: np.dtype
    varies: int
    data: np.ndarray


# The last node is the result.
Graph = tuple[Node, ...]
_NO_DATA = np.zeros(0, np.int64)


class Builder:
    """Numbers every entry of every node, so that an array is a table of such addresses.

    Slicing, stacking and transposing then move addresses, and cost the finished graph nothing.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._starts = [0]
        self._known: dict[tuple, int] = {}

    def add(
        self,
        operation: str,
        inputs: Sequence[int],
        size: int,
        dtype: np.dtype,
        data: np.ndarray = _NO_DATA,
    ) -> int:
        """Returns the number of this node, which is an old one if it has been computed before."""
        key = operation, tuple(inputs), dtype, data.tobytes()
        if key not in self._known:
            varies = {"mu": BY_MU, "point": BY_POINT}.get(operation, 0)
            for number in inputs:
                varies |= self.nodes[number].varies
            self._known[key] = len(self.nodes)
            self.nodes.append(Node(operation, tuple(inputs), size, dtype, varies, data))
            self._starts.append(self._starts[-1] + size)
        return self._known[key]

    def constant(self, values: np.ndarray) -> int:
        return self.add("constant", (), values.size, values.dtype, values.ravel())

    def addresses(self, number: int) -> np.ndarray:
        return np.arange(self._starts[number], self._starts[number + 1])

    def vector(self, addresses: np.ndarray) -> int:
        """Returns a node that holds the entries at these addresses, in order."""
        flat = addresses.ravel()
        first = bisect.bisect_right(self._starts, flat[0]) - 1
        owners = [first]
        if flat.min() < self._starts[first] or flat.max() >= self._starts[first + 1]:
            found = np.searchsorted(self._starts, flat, "right") - 1
            owners = list(dict.fromkeys(found.tolist()))
        held = np.concatenate([self.addresses(owner) for owner in owners])
        order = np.argsort(held)
        places = order[np.searchsorted(held, flat, sorter=order)]
        dtype = self.nodes[first].dtype
        if all(self.nodes[owner].operation == "constant" for owner in owners):
            return self.constant(np.concatenate([self.nodes[n].data for n in owners])[places])
        joined = first if len(owners) == 1 else self.add("join", owners, len(held), dtype)
        if np.array_equal(held, flat):
            return joined
        return self.add("take", [joined], len(flat), dtype, places)

    def each(self, operation: str, operands: Sequence[np.ndarray], dtype: np.dtype) -> np.ndarray:
        """Applies an operation to each entry of tables of addresses, which broadcast."""
        tables = np.broadcast_arrays(*operands)
        inputs = [self.vector(one if np.ptp(one) else one.ravel()[:1]) for one in tables]
        size = max(self.nodes[number].size for number in inputs)
        return np.resize(self.addresses(self.add(operation, inputs, size, dtype)), tables[0].shape)

    def matmul(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Returns left rightᵀ. In the graph, a factor that varies by point comes second."""
        a, b = self.vector(left), self.vector(right)
        if self.nodes[a].varies > self.nodes[b].varies:
            return self.matmul(right, left).T
        sizes = np.array([*left.shape, len(right)])
        number = self.add("matmul", (a, b), len(left) * len(right), self.nodes[a].dtype, sizes)
        return self.addresses(number).reshape(len(left), len(right))

    def finish(self, result: np.ndarray) -> Graph:
        """Drops all that the result does not need."""
        last = self.vector(result)
        needed = {last}
        for number in range(last, -1, -1):
            if number in needed:
                needed.update(self.nodes[number].inputs)
        renumbered = {old: new for new, old in enumerate(sorted(needed))}
        kept = (self.nodes[old] for old in renumbered)
        return tuple(
            dataclasses.replace(node, inputs=tuple(renumbered[n] for n in node.inputs))
            for node in kept
        )
