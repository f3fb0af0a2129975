"""The Jacobian of a member's residuals by its trainable numbers."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lrpinn.family.family import Family
from lrpinn.network.jets import Blend, Jet, blended
from lrpinn.network.layers import Layers, propagate
from lrpinn.physics import residuals
from lrpinn.physics.collocation import Collocation
from lrpinn.physics.derivatives import Mu, blend_at, input_jet, units_of


def residual_jacobian(
    family: Family,
    layers: Layers,
    mu: Mu,
    points: Collocation,
    weights: residuals.ByTerm,
    mask: Any,
) -> tuple[Float[Array, " residuals"], Any]:
    """Returns the weighted residuals, and a tree of their derivatives with None where masked out.

    A residual depends on the network at its own point alone. So one backward pass for each
    equation gives all rows, where forward mode would take one pass for each column.
    """
    formulation = family.formulation
    free = jax.tree.map(lambda keep, leaf: leaf if keep else None, mask, layers)

    def whole(free: Any) -> Layers:
        return jax.tree.map(lambda leaf, new: leaf if new is None else new, layers, free)

    if formulation.seams:
        # A seam's residual has two points.

        def flat(free: Any) -> Array:
            return jnp.concatenate(family.weighted_residuals(whole(free), mu, points, weights))

        return flat(free), jax.jacfwd(flat)(free)

    samples = family.sample(layers, mu, points)

    def weighted(samples: residuals.Samples) -> residuals.ByTerm:
        values = residuals.residuals(formulation, mu, points, samples)
        return jax.tree.map(jnp.multiply, values, weights)

    def slopes(terms: slice) -> residuals.Samples:
        return jax.grad(lambda s: sum(values.sum() for values in weighted(s)[terms]))(samples)

    def rows(at: residuals.Sample, by_raw: list[Jet], blend: Blend) -> Any:
        """`by_raw` holds, for each residual at a point, its derivatives by the raw outputs."""
        inputs = input_jet(formulation, mu, at.points, tuple(at.raw))
        cotangents = {
            o: jnp.stack([one[o] / units_of(formulation, mu, o) for one in by_raw]).astype(
                "float32"
            )
            for o in at.raw
        }

        def at_point(inputs: Jet, cotangents: Jet, blend: Blend) -> Any:
            _, pull_back = jax.vjp(
                lambda free: propagate(whole(free), family.recipe.activation, inputs, blend), free
            )
            return jax.vmap(pull_back)(cotangents)[0]

        together = (blended(inputs, blend), blended(cotangents, blend), blend)
        singly = jax.tree.map(lambda a: jnp.moveaxis(a, -1, 0)[..., None], together)
        found = jax.vmap(at_point, out_axes=1)(*singly)
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), found)

    count = len(formulation.equations)
    inside = [slopes(slice(n, n + 1)).interior.raw for n in range(count)]
    blocks = [rows(samples.interior, inside, blend_at(formulation, mu, samples.interior.points))]
    on_faces = slopes(slice(count, None)).boundary if samples.boundary else None
    if samples.boundary and on_faces:
        blocks.append(rows(samples.boundary, [on_faces.raw], {}))
    jacobian = jax.tree.map(lambda *parts: jnp.concatenate(parts), *blocks)
    return jnp.concatenate(weighted(samples)), jacobian
