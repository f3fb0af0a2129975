"""The residual at the stages of a step in time, with all that does not change worked out once.

A long history takes thousands of steps. Terms that are linear then cost a product with a matrix,
and data that are a few patterns in space, each with its own history, cost a sum of a few vectors.
"""

import dataclasses
import functools
import itertools

import numpy as np

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import ONE, Apply, Expression, Field, Symbol, apply, walk
from lrpinn.solver.assembly import Linearisation, applied, factors_at, residual
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.integrals import assembled
from lrpinn.solver.weak_form import WeakForm

_MOST_HISTORIES = 24
# A load is blended from known ones if that meets its histories to rounding, with modest weights.
_ROUNDING, _MOST_WEIGHT = 1e-12, 30.0


@functools.lru_cache(maxsize=32)
def _histories(form: WeakForm) -> tuple[Expression, ...] | None:
    """The functions of time that multiply the patterns of the data. None if a pattern moves."""
    problem = form.problem
    assert problem.domain.time is not None
    time, fixed = Symbol(problem.coordinates[problem.domain.time]), set(problem.parameter_names)
    found: dict[Expression, tuple[Expression, ...] | None] = {}
    placed: set[Expression] = set()
    linear = [one for one in form.statements if one not in (form.reactions or {}).values()]
    for node in walk(*linear):
        parts = [found[child] for child in node.children]
        is_leaf = isinstance(node, Field | Symbol) and node is not time and node.name not in fixed
        if is_leaf or not placed.isdisjoint(node.children):
            placed.add(node)
        if node is not time and all(part == (ONE,) for part in parts):
            found[node] = (ONE,)
        elif node not in placed:
            found[node] = (node,)
        else:
            found[node] = None if None in parts else _combined(node, parts, placed)
    wholes = [found[one] for one in linear]
    return None if None in wholes else _few([ONE, *itertools.chain(*wholes)])  # type: ignore[arg-type]


def _combined(node: Expression, parts: list, placed: set[Expression]) -> tuple | None:
    match node:
        case Apply("add" | "sub" | "neg"):
            return _few(sum(parts, ()))
        case Apply("mul"):
            return _few([a * b for a, b in itertools.product(*parts)])
        case Apply("div") if len(parts[1]) == 1:
            return _few([a / parts[1][0] for a in parts[0]])
        case Apply("where") if parts[0] == (ONE,):
            return _few(parts[1] + parts[2])
        case Apply("where", (test, *_)) if test not in placed:
            chosen = [apply("where", test, one, 0) for one in parts[1]]
            return _few(chosen + [apply("where", test, 0, one) for one in parts[2]])
    return None


def _few(histories: list | tuple) -> tuple[Expression, ...] | None:
    distinct = tuple(dict.fromkeys(histories))
    return distinct if len(distinct) <= _MOST_HISTORIES else None


class StageResiduals:
    """Holds for one linearisation, whose penalties it takes."""

    def __init__(self, system: Discretisation, about: Linearisation, now: float, state: np.ndarray):
        self._system, self._stabilisation = system, about.stabilisation
        self._matrices, self._reactions = about.matrices, system.form.reactions
        self._known: list[tuple[np.ndarray, np.ndarray]] = []
        if self._reactions:
            self._values = dataclasses.replace(system.volume, order=0)
            factors = factors_at(system, self._values, self._reactions, now, state)
            own = assembled(self._values.blocks(factors), system.shape)
            self._matrices = [whole - part for whole, part in zip(about.matrices, own, strict=True)]

    def __call__(self, times: np.ndarray, states: np.ndarray) -> np.ndarray:
        if self._reactions is None:
            return residual(self._system, self._stabilisation, times, states)
        return self._loads(times) + applied(self._matrices, states) + self._reacted(times, states)

    def _reacted(self, times: np.ndarray, states: np.ndarray | None) -> np.ndarray | float:
        if not self._reactions:
            return 0.0
        values = self._values.evaluate(list(self._reactions.values()), times, states)
        loads = dict(zip(self._reactions, values, strict=True))
        return self._values.vector(loads, self._system.shape[2], times.shape)

    def _worked_out(self, times: np.ndarray) -> np.ndarray:
        return residual(self._system, self._stabilisation, times, None) - self._reacted(times, None)

    def _loads(self, times: np.ndarray) -> np.ndarray:
        system, histories = self._system, _histories(self._system.form)
        if histories is None:
            return self._worked_out(times)
        if self._known and histories == (ONE,):
            return self._known[0][1]
        domain, wanted = system.region.domain, np.empty((len(times), len(histories)))
        known = system.region.parameters | {Symbol(domain.coordinates[domain.time or 0]): times}
        for column, one in enumerate(evaluate_all(histories, known, domain.functions, np)):
            wanted[:, column] = one
        if self._known:
            weights = wanted @ self._inverse
            misses = np.abs(weights @ self._rows - wanted) / self._sizes
            if misses.max() < _ROUNDING and np.abs(weights).max() < _MOST_WEIGHT:
                return (weights @ self._vectors).reshape(len(times), *system.shape[1:])
        loads = self._worked_out(times)
        if np.isfinite(wanted).all() and np.isfinite(loads).all():
            self._keep(wanted, loads)
        return loads

    def _keep(self, rows: np.ndarray, loads: np.ndarray) -> None:
        """Of the loads so far, those whose histories differ most."""
        from scipy import linalg

        known = [*self._known, *zip(rows, loads, strict=True)]
        rows = np.array([row for row, _ in known])
        self._sizes = np.abs(rows).max(axis=0) + 1e-300
        order = linalg.qr((rows / self._sizes).T, mode="r", pivoting=True)[1][: rows.shape[1]]
        self._known, self._rows = [known[n] for n in order], rows[order]
        self._vectors = np.array([load.ravel() for _, load in self._known])
        self._inverse = np.linalg.pinv(self._rows / self._sizes, 1e-13) / self._sizes[:, None]
