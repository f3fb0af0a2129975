"""The snapshots of one part of the ranges, and the μ at which none could be had."""

from collections.abc import Sequence

import numpy as np

from lrpinn.geometry.sampling import family_points
from lrpinn.geometry.series import crowded
from lrpinn.reduced.building import Builder, Snapshot
from lrpinn.runtime.threads import in_parallel
from lrpinn.solver.failures import Unsolved
from lrpinn.verification.interpolation import distances

# How far in the unit cube, and from how many of the roughest snapshots, turning is measured.
_STEP, _TURNED = 3e-3, 3


class Collection:
    def __init__(self, builder: Builder, seed: int):
        self.builder, self.seed, self.domain = builder, seed, builder.mesh.mapped.problem.domain
        self.snapshots: list[Snapshot] = []
        self.failed: list[np.ndarray] = []

    def __len__(self) -> int:
        return len(self.snapshots)

    def new_mu(self, size: int, number: int) -> np.ndarray:
        unit = family_points(size, len(self.domain.parameters), self.seed + number)
        table = self.domain.mu_at(crowded(unit))
        known = np.array([*(one.mu for one in self.snapshots), *self.failed])
        return table[~(table[:, None] == known).all(axis=2).any(axis=1)]

    def nearest(self, mu: np.ndarray) -> np.ndarray:
        """A start for Newton's method."""
        known = self.domain.unit_of(np.array([mu, *(one.mu for one in self.snapshots)]))
        return self.snapshots[distances(known[:1], known[1:]).argmin()].coefficients[0]

    def _solved(self, mu: np.ndarray, start: np.ndarray | None) -> Snapshot | None:
        try:
            with np.errstate(all="ignore"):
                found = self.builder.snapshot(mu, *self.builder.mesh.solve(mu, start))
        except (Unsolved, np.linalg.LinAlgError):
            return None
        return found if np.isfinite(found.coefficients).all() else None

    def add(self, table: np.ndarray, starts: Sequence[np.ndarray | None]) -> np.ndarray:
        """Returns which rows gave one."""
        found = in_parallel(lambda row: self._solved(table[row], starts[row]), range(len(table)))
        kept = np.array([one is not None for one in found], bool)
        self.snapshots += filter(None, found)
        self.failed += list(table[~kept])
        return kept

    def turning(self) -> np.ndarray:
        """The angle through which the solutions turn over each range, as when a feature travels."""
        shares, found = self.builder.shares, []

        def direction(one: Snapshot, sizes: np.ndarray) -> np.ndarray:
            flat = one.coefficients.reshape(len(shares), -1) / np.where(sizes > 0, sizes, np.inf)
            flat = (flat - shares @ flat) * np.sqrt(shares)[:, None]
            return flat / (np.linalg.norm(flat) + 1e-300)

        for one in sorted(self.snapshots, key=lambda one: -one.roughness.sum())[:_TURNED]:
            unit = self.domain.unit_of(one.mu)
            table = self.domain.mu_at(unit + np.diag(np.where(unit > 0.5, -_STEP, _STEP)))
            near = in_parallel(lambda mu, one=one: self._solved(mu, one.coefficients[0]), table)
            own = direction(one, one.sizes)
            found.append([np.linalg.norm(direction(n or one, one.sizes) - own) for n in near])
        return np.median(found, axis=0) / _STEP
