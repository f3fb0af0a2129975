"""Fields in time and one coordinate of space, on nodes that travel with their shocks."""

import dataclasses

import numpy as np

from lrpinn.expressions.expression import Orders

# Starts a packed `MovingMesh`, where a packed `Spline` has its degree.
_MARK = -2.0


@dataclasses.dataclass(frozen=True, eq=False)
class MovingMesh:
    """One μ's fields, linear from node to node and along each node's path.

    Attributes:
        time: Which of the two coordinates it is.
        nodes: Of shape (steps, nodes, 1 + fields): each one's place, and then the fields there.
    """

    time: int
    steps: np.ndarray
    nodes: np.ndarray

    @classmethod
    def following(
        cls, time: int, steps: np.ndarray, curves: np.ndarray, sizes: np.ndarray, count: int
    ) -> "MovingMesh":
        """Spaces nodes evenly along each step's curve, so that each keeps its place in a wave."""
        nodes = np.empty((len(steps), count, curves.shape[2]))
        for row, curve in zip(nodes, curves, strict=True):
            along = np.append(0, np.abs(np.diff(curve, axis=0) / sizes).sum(axis=1).cumsum())
            even = np.linspace(0, along[-1], count)
            row[:] = np.transpose([np.interp(even, along, column) for column in curve.T])
        return cls(time, steps, nodes)

    def _step_of(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        step = np.searchsorted(self.steps[1:-1], times)
        return step, (times - self.steps[step]) / np.diff(self.steps)[step]

    def places(self, times: np.ndarray) -> np.ndarray:
        """Of shape (times, nodes)."""
        step, share = self._step_of(times)
        before, after = self.nodes[step, :, 0], self.nodes[step + 1, :, 0]
        return before + share[:, None] * (after - before)

    def at(self, points: np.ndarray, orders: Orders) -> np.ndarray:
        """Every field or a first derivative, as (points, fields). Higher ones are NaN."""
        places, (step, share) = points[:, 1 - self.time], self._step_of(points[:, self.time])
        low, high = np.zeros(len(points), int), np.full(len(points), self.nodes.shape[1] - 1)
        for _ in range(self.nodes.shape[1].bit_length()):
            middle = (low + high) // 2
            before, after = self.nodes[step, middle, 0], self.nodes[step + 1, middle, 0]
            beyond = (before + share * (after - before) <= places) | (middle == low)
            low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
        before, after = self.nodes[step, [low, high]], self.nodes[step + 1, [low, high]]
        left, right = before + share[:, None] * (after - before)
        across = ((places - left[:, 0]) / (right - left)[:, 0])[:, None]
        if not any(orders):
            return (left + across * (right - left))[:, 1:]
        slopes = (right - left)[:, 1:] / (right - left)[:, :1]
        if sum(orders) > 1 or not orders[self.time]:
            return slopes * (1 if sum(orders) == 1 else np.nan)
        left, right = (after - before) / np.diff(self.steps)[step, None]
        rates = left + across * (right - left)
        return rates[:, 1:] - rates[:, :1] * slopes

    def pack(self) -> np.ndarray:
        return np.concatenate(
            [[_MARK, self.time], self.nodes.shape, self.steps, self.nodes.ravel()]
        )

    @staticmethod
    def is_packed(packed: np.ndarray) -> bool:
        return len(packed) > 0 and packed[0] == _MARK

    @classmethod
    def unpack(cls, packed: np.ndarray) -> "MovingMesh":
        time, *shape = packed[1:5].astype(int).tolist()
        steps, nodes = np.split(packed[5:], shape[:1])
        return cls(time, steps, nodes.reshape(shape))
