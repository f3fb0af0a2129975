"""What tuning a diagonal gives, whichever equations it is tuned on."""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lrpinn.geometry.domain import Domain

# A step in the unit cube of μ that shows how fast the fields change.
NUDGE = 2e-5


class Tuned(NamedTuple):
    """Each may have leading axes for μ.

    Attributes:
        gaps: The centred error that the reduction may leave.
        coarser: The diagonals from fewer bases and snapshots.
        changes: How far the fields move when μ is `nudged`.
    """

    diagonals: Any
    gaps: Any
    coarser: Any
    changes: Any

    @classmethod
    def untuned(cls, start: np.ndarray, gap: float) -> "Tuned":
        return cls(start.copy(), np.full(len(start), gap), start.copy(), np.full(len(start), gap))

    @property
    def sensitivity(self) -> np.ndarray:
        """How fast the fields change with μ, which has no bound at a resonance. At least one."""
        return np.nan_to_num(1 + self.changes / NUDGE / 3, nan=np.inf, posinf=np.inf)

    def put(self, rows: Any, other: "Tuned") -> None:
        for whole, part in zip(self, other, strict=True):
            whole[rows] = part

    def or_else(self, start: np.ndarray) -> "Tuned":
        """Where tuning failed, the diagonal is the start's, and its error infinite."""
        self.put(failed := ~np.isfinite(self.gaps), Tuned.untuned(start[failed], np.inf))
        return self


def nudged(domain: Domain, mu: Any, xp: ModuleType = np) -> Any:
    logs = np.array([one.log for one in domain.parameters], bool)
    spans = np.array(
        [np.log(p.high / p.low) if p.log else p.high - p.low for p in domain.parameters]
    )
    return mu + NUDGE * np.cos(2.4 * np.arange(len(spans))) * spans * xp.where(logs, mu, 1)
