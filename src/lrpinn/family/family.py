"""A formulation, a recipe and a network together: all that is fixed while weights change."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import Expression
from lrpinn.family.recipe import Recipe
from lrpinn.network.growth import Size
from lrpinn.network.hypernetwork import HyperLowRank, Member
from lrpinn.network.layers import Layers, multiplied_out, propagate
from lrpinn.physics import residuals
from lrpinn.physics.collocation import Collocation, Counts
from lrpinn.physics.derivatives import DIFFERENTIATORS, Mu, Network, Points, by_jets, evaluate
from lrpinn.physics.formulate import awaiting_snapshots, formulate
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.problem import Problem
from lrpinn.solver.localised import localised

Params = Any
# Snapshots are fitted faster by bases that are held less strictly orthogonal.
_SLACK = 0.03


def formulation_for(problem: Problem, recipe: Recipe) -> Formulation:
    if recipe.teaching and not problem.is_box:
        return awaiting_snapshots(problem)
    if localised(problem).problem is not problem:
        raise LrpinnError(
            f"{problem.name}: only the spline solver can teach integrals, constraints and "
            "unknowns. Use a recipe with teaching=True."
        )
    return formulate(
        problem,
        scaling=recipe.scaling,
        exact_periodicity=recipe.exact_periodicity,
        shaping=recipe.shaping,
    )


@dataclasses.dataclass(frozen=True)
class Family:
    """The static argument of every compiled function.

    Attributes:
        module: Maps the hypernetwork's inputs to a `Member`.
        sized: Whether a tolerance chose the width and the rank, in place of the recipe.
    """

    formulation: Formulation
    recipe: Recipe
    module: nn.Module
    sized: bool = False

    @classmethod
    def of(cls, formulation: Formulation, recipe: Recipe, size: Size | None = None) -> "Family":
        """Returns the Hyper-LR-PINN for a formulation."""
        first_bound = 1.0
        if size:
            recipe = dataclasses.replace(recipe, width=size.width, rank_share=1.0)
        if size and formulation.snapshots:
            recipe = dataclasses.replace(recipe, orthogonality=_SLACK * recipe.orthogonality)
            # A shape's many inputs together start no rougher than the coordinates alone would.
            first_bound = (len(formulation.problem.coordinates) / len(formulation.inputs)) ** 0.5
        module = HyperLowRank(
            inputs=len(formulation.inputs),
            outputs=len(formulation.outputs),
            width=recipe.width,
            layers=recipe.layers,
            sine=recipe.activation == "sine",
            orthogonal_start=recipe.orthogonal_start,
            shift_outer_layers=recipe.shift_outer_layers,
            hidden_biases=recipe.hidden_biases,
            rank_share=recipe.rank_share,
            rank=size.rank if size else 0,
            first_bound=first_bound,
        )
        # Counts of steps reach compiled code as numbers, so that changing them compiles nothing.
        recipe = dataclasses.replace(recipe, steps=0, phase2_steps=0)
        return cls(formulation, recipe, module, bool(size))

    @property
    def counts(self) -> Counts:
        recipe = self.recipe
        return Counts(recipe.interior_points, recipe.initial_points, recipe.boundary_points)

    def initial_params(self, key: Array) -> Params:
        return self.module.init(key, jnp.zeros(len(self.formulation.parameters), jnp.float32))

    def member(self, params: Params, mu: Mu) -> Member:
        inputs = evaluate(self.formulation, self.formulation.parameters, mu)
        member: Any = self.module.apply(params, inputs.astype(jnp.float32))
        return member

    def network(self, layers: Layers, factored: bool = False) -> Network:
        """At a single point it is cheaper to leave the kernels `factored`."""
        layers = layers if factored else multiplied_out(layers)
        return functools.partial(propagate, layers, self.recipe.activation)

    def values(
        self,
        layers: Layers,
        mu: Mu,
        points: Points,
        expressions: Sequence[Expression],
        factored: bool = False,
    ) -> Array:
        """Evaluates expressions of the raw outputs at points in the user's units, one to a row."""
        orders = self.formulation.orders_for(expressions)
        raw = by_jets(self.formulation, self.network(layers, factored), mu, points, orders)
        return evaluate(self.formulation, expressions, mu, points, raw)

    def sample(self, layers: Layers, mu: Mu, points: Collocation) -> residuals.Samples:
        differentiator = DIFFERENTIATORS[self.recipe.derivatives]
        return residuals.sample(self.formulation, self.network(layers), mu, points, differentiator)

    def weighted_residuals(
        self, layers: Layers, mu: Mu, points: Collocation, weights: residuals.ByTerm | None = None
    ) -> residuals.ByTerm:
        """Returns the residuals whose mean squares are the loss terms."""
        samples = self.sample(layers, mu, points)
        weights = weights or residuals.weights(self.formulation, mu, points, samples)
        values = residuals.residuals(self.formulation, mu, points, samples)
        return jax.tree.map(jnp.multiply, values, weights)

    def with_moments(self, points: Collocation, rows: Array) -> Array:
        """Appends the equations' smooth moments to rows that are already divided by √points."""
        if not self.recipe.moments:
            return rows
        equations, count = len(self.formulation.equations), len(points.volume)
        matrix = (residuals.smooth_moments(points) * count**0.5).astype(rows.dtype)
        inside = rows[: equations * count].reshape(equations, count, *rows.shape[1:])
        moments = jnp.einsum("mp,ep...->em...", matrix, inside, precision="highest")
        return jnp.concatenate([rows, moments.reshape(-1, *rows.shape[1:])])
