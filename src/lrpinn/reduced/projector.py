"""Assembles the terms that the blends ask for, keeps them between rounds, and projects them."""

import numpy as np

from lrpinn.reduced.equations import Projections, SampledEquations
from lrpinn.reduced.projection import (
    Linearised,
    halved,
    less,
    linearised,
    of_term,
    projections_in_time,
    steady_projection,
    steady_tests,
)
from lrpinn.reduced.snapshots import ReferenceMesh
from lrpinn.runtime.threads import in_parallel

# Among the numbers of the terms: the whole equations, and what the terms leave of them.
_WHOLE, _REST = -1, -2


class Projector:
    """`steps` are empty if the problem is steady, and `spans` are each node's share of the time."""

    def __init__(self, mesh: ReferenceMesh, steps: np.ndarray, spans: np.ndarray):
        self._mesh, self._steps, self._spans = mesh, steps, spans
        self._kept: dict[tuple[bytes, int], Linearised] = {}
        self._columns: dict[tuple[int, int], np.ndarray] = {}
        self._balance = np.ones(1)

    def keep(self, mu: np.ndarray, own: Linearised, term: int = _WHOLE) -> None:
        """The matrices of different μ mostly have their entries in the same places."""
        for matrix in own.matrices:
            # Or SciPy would later sort one in place, and so scramble the rest.
            matrix.sum_duplicates()
            shared = self._columns.setdefault((term, matrix.nnz), matrix.indices.copy())
            same = np.array_equal(shared, matrix.indices)
            matrix.data, matrix.indices = matrix.data.copy(), shared if same else matrix.indices
        self._kept[mu.tobytes(), term] = own

    def _assemble(self, mu: np.ndarray, state: np.ndarray, wanted: set[int]) -> None:
        system, terms = self._mesh.system_at(mu), self._mesh.mapped.terms
        found = {
            n: of_term(system, term, state)
            for n, term in enumerate(terms)
            if term.factors and wanted & {n, _REST}
        }
        if wanted & {_WHOLE, _REST}:
            whole = self._kept.pop((mu.tobytes(), _WHOLE), None)
            whole = whole or linearised(system, state, self._steps)
            found |= {_WHOLE: whole, _REST: less(whole, list(found.values())) if found else whole}
            self._balance = whole.balance
        # Half a matrix cannot be parted by equations.
        is_one = not len(self._steps) and sum(not term.factors for term in terms) == 1
        for term in wanted:
            halves = is_one and term != _WHOLE
            self.keep(mu, halved(found[term], self._balance) if halves else found[term], term)

    def _assembled(
        self, table: np.ndarray, states: list[np.ndarray], wanted: set[tuple[int, int]]
    ) -> dict[tuple[int, int], Linearised]:
        """`wanted` are pairs of a snapshot and a term. All others are let go."""
        keys = {(row, term): (table[row].tobytes(), term) for row, term in wanted}
        missing: dict[int, set[int]] = {}
        for (row, term), key in sorted(keys.items()):
            if key not in self._kept:
                missing.setdefault(row, {_WHOLE} if (row, _WHOLE) in keys else set()).add(term)
        in_parallel(lambda row: self._assemble(table[row], states[row], missing[row]), missing)
        self._kept = {key: self._kept[key] for key in keys.values()}
        return {pair: self._kept[key] for pair, key in keys.items()}

    def projected(
        self,
        equations: SampledEquations,
        states: list[np.ndarray],
        bases: np.ndarray,
        units: np.ndarray,
        importance: np.ndarray,
    ) -> Projections:
        """`states` are the snapshots' coefficients. The first gives the test functions."""
        terms, known, system = equations.terms, equations.known, self._mesh.system
        rows = list(map(equations.telling, range(len(terms))))
        wanted = [
            [(row, number if term.factors else _REST) for row in own.tolist()]
            for number, (term, own) in enumerate(zip(terms, rows, strict=True))
        ]
        found = self._assembled(known.table, states, {(0, _WHOLE)}.union(*wanted))
        if len(self._steps):
            every, times = [found[pair] for pair in wanted[0]], (self._steps, self._spans)
            whole = projections_in_time(system, every, bases, units, *times, importance)
            return known._replace(rows=rows, matrices=[whole])
        tests, is_galerkin = steady_tests(system, found[0, _WHOLE], bases[0], units)
        trials = bases.reshape(tests.shape)

        def projected(number: int) -> np.ndarray:
            chosen = np.isin(np.arange(len(tests)) % system.shape[2], terms[number].equations)
            own = [found[pair] for pair in wanted[number]]
            each = (tests, trials, chosen, is_galerkin)
            parts = np.stack(in_parallel(lambda one: steady_projection(one, *each), own))
            return parts if any(one.matrices for one in own) else parts[..., -1:].copy()

        return known._replace(rows=rows, matrices=list(map(projected, range(len(terms)))))
