"""Two cheap looks at each μ itself, for what lies between the μ that were fully estimated."""

import dataclasses
import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lrpinn.expressions.expression import (
    Apply,
    Expression,
    Number,
    Symbol,
    Table,
    UserCall,
    is_comparison,
    walk,
)
from lrpinn.family.family import Family
from lrpinn.family.fields import CPU_OPTIONS, padded, shared_layers
from lrpinn.family.model import Model
from lrpinn.family.solutions import OwnWeights
from lrpinn.geometry import box
from lrpinn.geometry.region import Region
from lrpinn.network.layers import Layers
from lrpinn.physics import collocation, residuals
from lrpinn.problem.problem import Problem
from lrpinn.runtime import traces
from lrpinn.runtime.threads import in_parallel

_MU_AT_ONCE, _SIDE_BY_SIDE = 128, 8
_COUNTS = collocation.Counts(interior=48, initial=8, boundary=4)
# A point may fall beside a corner: so many of a taught network's residuals are cut to the next.
_WILDEST = 2
# A quantity may pass the range in which it was seen by this share of that range.
_SLACK = 0.5
_NEAR, _NEIGHBOURS = 0.01, 9


def residual_norms(
    model: Model, weights: OwnWeights, table: np.ndarray, seed: int = 0
) -> np.ndarray:
    """The size of each μ's residual, free of units, at a few dozen points that `seed` draws."""
    domain, shared = model.problem.domain, shared_layers(model)
    points = _points(model.family, seed)

    def norms(first: int) -> np.ndarray:
        rows = np.arange(first, min(first + _MU_AT_ONCE, len(table)))
        every = padded(rows, _MU_AT_ONCE)
        inside = np.ones((_MU_AT_ONCE, _COUNTS.interior), bool)
        if not box.fills_box(domain):
            placed = box.from_unit(domain, table[every], np.asarray(points.interior).T)
            inside = Region(domain, table[every, None]).contains(placed[..., list(domain.space)])
        arguments = shared, points, (weights.take(every), table[every], inside), len(rows)
        with jax.enable_x64(True):
            found = traces.call(_norms, (model.family,), *arguments, **CPU_OPTIONS)
        return np.asarray(found)[: len(rows)]

    return np.concatenate([[], *in_parallel(norms, range(0, len(table), _MU_AT_ONCE))])


@functools.lru_cache(maxsize=32)
def _points(family: Family, seed: int) -> collocation.Collocation:
    problem = family.formulation.problem
    axes, random = len(problem.coordinates), np.random.default_rng(seed)

    def spread(count: int) -> np.ndarray:
        """One point in each slice of each axis."""
        return (random.permuted(np.tile(np.arange(count), (axes, 1)), axis=1) + 0.5) / count

    faces = [term.face for term in family.formulation.conditions if problem.is_box and term.face]
    conditions = [
        spread(_COUNTS.initial if face.axis == problem.domain.time else _COUNTS.boundary)
        for face in faces
    ]
    for face, block in zip(faces, conditions, strict=True):
        block[face.axis] = face.upper
    seams = [spread(_COUNTS.boundary) for _ in family.formulation.seams]
    for axis, block in zip(family.formulation.seams, seams, strict=True):
        block[axis] = 0
    inside = spread(_COUNTS.interior), np.ones(_COUNTS.interior)
    return collocation.Collocation._make([*inside, tuple(conditions), tuple(seams)])


@functools.partial(jax.jit, static_argnums=0)
def _norms(
    family: Family, shared: Layers, points: collocation.Collocation, members: tuple, count: Array
) -> Array:
    formulation = family.formulation

    def norm(own: OwnWeights, mu: Array, inside: Array) -> Array:
        layers = own.placed_in(shared)
        if not formulation.weak:
            terms = family.weighted_residuals(layers, mu, points)
            return jnp.sqrt(sum(jnp.mean(term**2) for term in terms))
        # A network that was not trained on its residual has a wild one at corners and interfaces.
        found = residuals.inside_only(formulation, family.network(layers), mu, points)
        roots = jnp.where(inside, jnp.sqrt(jnp.abs(found)), 0)
        roots = jnp.minimum(roots, jax.lax.top_k(roots, _WILDEST + 1)[0][:, -1:])
        return (roots.sum() / jnp.maximum(inside.sum(), 1)) ** 2

    shape = _MU_AT_ONCE // _SIDE_BY_SIDE, _SIDE_BY_SIDE
    groups = jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), members)

    def fill(row: Array, norms: Array) -> Array:
        return norms.at[row].set(jax.vmap(norm)(*jax.tree.map(lambda leaf: leaf[row], groups)))

    return jax.lax.fori_loop(0, -(-count // _SIDE_BY_SIDE), fill, jnp.zeros(shape)).ravel()


class Familiarity:
    """Whether a μ gives the problem data like those of some known μ.

    Every part of the problem's expressions that depends on the parameters alone must be near the
    range that it had there, and the comparisons among them must come out as they did at one. That
    finds a switch or a spike in a sliver of the ranges, wherever in the problem it acts.
    """

    def __init__(self, problem: Problem, known: np.ndarray):
        self._domain, self._parts = problem.domain, _parts_of_mu(problem)
        self._tests = np.array([is_comparison(part) for part in self._parts], bool)
        # A known μ that happens to lie in a sliver must not speak for all of it.
        shifts = np.random.default_rng(0).uniform(-_NEAR, _NEAR, (_NEIGHBOURS, 1, known.shape[1]))
        around = (self._domain.unit_of(known) + shifts).clip(0, 1)
        seen = np.median([self._values(self._domain.mu_at(unit)) for unit in around], axis=0)
        low, high = np.fmin.reduce(seen), np.fmax.reduce(seen)
        with np.errstate(invalid="ignore"):
            slack = _SLACK * (high - low) + 1e-12 * np.abs(high)
            self._low, self._high = low - slack, high + slack
        self._outcomes = np.unique(seen[:, self._tests], axis=0)

    def _values(self, table: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._domain.at([Number(0), *self._parts], table)[:, 1:].astype(float)

    def __call__(self, table: np.ndarray) -> np.ndarray:
        values = self._values(table)
        outcomes = (values[:, None, self._tests] == self._outcomes).all(axis=2).any(axis=1)
        return outcomes & ~((values < self._low) | (values > self._high)).any(axis=1)


@functools.lru_cache(maxsize=8)
def _parts_of_mu(problem: Problem) -> list[Expression]:
    names = set(map(Symbol, problem.parameter_names))
    # Whether each node that holds only numbers and parameters holds a parameter.
    varies: dict[Expression, bool] = {}
    for node in walk(*_expressions_in(problem)):
        if node in names or isinstance(node, Number | Table):
            varies[node] = node in names
        elif isinstance(node, Apply | UserCall) and all(one in varies for one in node.arguments):
            varies[node] = any(varies[one] for one in node.arguments)
    return [node for node, varying in varies.items() if varying and node not in names]


def _expressions_in(part: object) -> Iterator[Expression]:
    """Of the equations, conditions, shapes and outputs. The exact solutions are in a mapping."""
    if isinstance(part, Expression):
        yield part
    elif isinstance(part, tuple):
        for item in part:
            yield from _expressions_in(item)
    elif dataclasses.is_dataclass(part):
        public = (f.name for f in dataclasses.fields(part) if not f.name.startswith("_"))
        yield from _expressions_in(tuple(getattr(part, name) for name in public))
