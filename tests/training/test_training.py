import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lrpinn
from lrpinn.family.fields import shared_layers
from lrpinn.network.layers import orthogonality_defect
from lrpinn.physics import collocation
from lrpinn.training import blocks, update
from tests.support import SMALL, centred_errors, trained

MU = {"alpha": [0.05, 0.13, 0.2], "peak": [10, 22, 30]}


def test_training_matches_the_closed_form(heat_model):
    assert centred_errors(lrpinn.phase2(heat_model, MU, steps=0)).max() < 1e-2
    assert centred_errors(lrpinn.phase2(heat_model, MU)).max() < 2e-3


def test_a_system_on_a_domain_that_depends_on_mu_matches_its_closed_form(spring_model):
    solutions = lrpinn.phase2(spring_model, {"omega": [1, 1.6, 2], "span": [2, 2.2, 3]})
    assert centred_errors(solutions).max() < 1e-3


def test_the_rank_falls_and_the_bases_stay_near_orthogonal(heat_model):
    assert lrpinn.phase2(heat_model, MU, steps=0).ranks.mean() <= 0.8 * SMALL.width
    assert orthogonality_defect(shared_layers(heat_model)) < 0.02 * 2 * SMALL.layers * SMALL.width


def test_nothing_compiles_again_between_steps_seeds_or_lengths(heat_model):
    trained(heat_model.problem, dataclasses.replace(SMALL, steps=1))
    before = update.advance._cache_size()
    trained(heat_model.problem, dataclasses.replace(SMALL, steps=250), seed=5)
    assert update.advance._cache_size() == before > 0


def test_the_gradient_agrees_with_finite_differences(heat_model):
    family, mu = heat_model.family, np.array([0.1, 20.0])
    start = blocks.start(family, seed=0).params
    with jax.enable_x64(True):
        points = collocation.draw(
            family.formulation, family.counts, jax.random.key(0), collocation.uniform_density(2)
        )
        weights = tuple(jnp.ones(1) for _ in family.formulation.labels)

        @jax.jit
        @jax.value_and_grad
        def loss(params):
            layers = family.member(params, mu).layers
            return sum(
                jnp.mean(r**2) for r in family.weighted_residuals(layers, mu, points, weights)
            )

        rng = np.random.default_rng(0)
        way = jax.tree.map(lambda leaf: rng.normal(size=leaf.shape).astype("float32") * 1e-4, start)
        ahead, behind = (loss(jax.tree.map(move, start, way))[0] for move in (np.add, np.subtract))
        slope = sum(map(np.vdot, jax.tree.leaves(loss(start)[1]), jax.tree.leaves(way)))
    assert (ahead - behind) / 2 == pytest.approx(slope, rel=5e-3)


def test_the_paper_recipe_learns_an_easy_periodic_problem():
    problem = lrpinn.Problem(
        fields=["u"],
        equations=["u_t + c * u_x = 0"],
        periodic=["x"],
        domain={"x": [0, "2*pi"], "t": [0, 1]},
        parameters={"c": [0.5, 1]},
        conditions={"t = 0": ["u = sin(x)"]},
        exact={"u": "sin(x - c*t)"},
    )
    recipe = dataclasses.replace(
        lrpinn.Recipe.named("paper"),
        width=16,
        layers=1,
        members=3,
        fixed_members=3,
        steps=3000,
        interior_points=96,
        initial_points=32,
        boundary_points=16,
        learning_rate=5e-3,
    )
    model = trained(problem, recipe)
    before, after = (lrpinn.phase2(model, {"c": 0.6}, steps=steps) for steps in (0, 500))
    assert "periodic in x" in model.history
    assert centred_errors(after)[0] < min(0.05, centred_errors(before)[0])


@pytest.mark.parametrize(
    "mistake", [{"steps": -1}, {"width": 2.5}, {"optimizer": "sgd"}, {"rank_share": 0}]
)
def test_a_bad_recipe_is_refused_by_the_name_of_its_field(mistake):
    with pytest.raises(lrpinn.LrpinnError, match=next(iter(mistake))):
        lrpinn.Recipe(**mistake)
