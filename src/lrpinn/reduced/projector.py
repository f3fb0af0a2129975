"""Assembles the terms that the blends ask for, keeps them between rounds, and projects them."""

import numpy as np

from lrpinn.reduced.equations import Projections, SampledEquations
from lrpinn.reduced.projection import (
    Linearised,
    linearised,
    of_term,
    projections_in_time,
    steady_projection,
    steady_tests,
)
from lrpinn.reduced.snapshots import ReferenceMesh
from lrpinn.runtime.threads import in_parallel

# Stands for the whole equations among the numbers of the terms.
_WHOLE = -1


class Projector:
    """`steps` are empty if the problem is steady, and `spans` are each node's share of the time."""

    def __init__(self, mesh: ReferenceMesh, steps: np.ndarray, spans: np.ndarray):
        self._mesh, self._steps, self._spans = mesh, steps, spans
        self._kept: dict[tuple[bytes, int], Linearised] = {}
        self._columns: dict[tuple[int, int], np.ndarray] = {}

    def keep(self, mu: np.ndarray, own: Linearised, term: int = _WHOLE) -> None:
        """The matrices of different μ mostly have their entries in the same places."""
        for matrix in own.matrices:
            shared = self._columns.setdefault((term, matrix.nnz), matrix.indices.copy())
            same = np.array_equal(shared, matrix.indices)
            matrix.data, matrix.indices = matrix.data.copy(), shared if same else matrix.indices
        self._kept[mu.tobytes(), term] = own

    def _assembled(
        self, table: np.ndarray, states: np.ndarray, wanted: set[tuple[int, int]]
    ) -> dict[tuple[int, int], Linearised]:
        """`wanted` are pairs of a snapshot and a term. All others are let go."""
        keys = {(row, term): (table[row].tobytes(), term) for row, term in wanted}
        self._kept = {key: self._kept[key] for key in keys.values() if key in self._kept}
        missing = [pair for pair, key in keys.items() if key not in self._kept]

        def assemble(row: int) -> None:
            system, state = self._mesh.system_at(table[row]), states[..., row]
            for term in (term for own, term in missing if own == row):
                if term == _WHOLE:
                    found = linearised(system, state, self._steps)
                else:
                    found = of_term(system, self._mesh.mapped.terms[term], state)
                self.keep(table[row], found, term)

        in_parallel(assemble, sorted({row for row, _ in missing}))
        return {pair: self._kept[key] for pair, key in keys.items()}

    def projected(
        self,
        equations: SampledEquations,
        states: np.ndarray,
        bases: np.ndarray,
        units: np.ndarray,
        importance: np.ndarray,
    ) -> Projections:
        """The last axis of `states` runs over the snapshots. The first gives the test functions."""
        terms, known, system = equations.terms, equations.known, self._mesh.system
        rows = list(map(equations.telling, range(len(terms))))
        wanted = [
            [(row, number if term.factors else _WHOLE) for row in own.tolist()]
            for number, (term, own) in enumerate(zip(terms, rows, strict=True))
        ]
        found = self._assembled(known.table, states, {pair for own in wanted for pair in own})
        every = [[found[pair] for pair in own] for own in wanted]
        if len(self._steps):
            times = self._steps, self._spans
            whole = projections_in_time(system, every[0], bases, units, *times, importance)
            return known._replace(rows=rows, matrices=[whole])
        tests = steady_tests(system, found[0, _WHOLE], bases[0], units)
        trials = bases.reshape(tests.shape)
        matrices: list[np.ndarray] = []
        for term, own, snapshots in zip(terms, every, rows, strict=True):
            chosen = np.isin(np.arange(len(tests)) % system.shape[2], term.equations)
            parts = np.stack([steady_projection(one, tests, trials, chosen) for one in own])
            for n, other in enumerate(() if term.factors else terms):
                if other.factors and other.equations == term.equations:
                    taken = equations.blend(n, rows[n], matrices[n])(equations.values[n][snapshots])
                    parts[..., -taken.shape[-1] :] -= taken
            matrices.append(parts if any(one.matrices for one in own) else parts[..., -1:].copy())
        return known._replace(rows=rows, matrices=matrices)
