"""What a GPU would run, as far as a CPU can try it."""

import dataclasses
import importlib
import re
from pathlib import Path

import jax
import numpy as np
import pytest

import lrpinn
from lrpinn.family import fields
from lrpinn.family.family import Family, formulation_for
from lrpinn.family.model import Model
from lrpinn.queries.truth import centred_error, true_errors
from lrpinn.runtime import devices, traces
from lrpinn.training import blocks, pools
from lrpinn.training.snapshots import Snapshot, solve_snapshot
from lrpinn.tuning import batches, matched, reduced
from lrpinn.verification import probes
from lrpinn.verification.adaptive import AdaptiveSolver

PACKAGE = Path(lrpinn.__file__).parent
# No other test has this recipe, so none meets what is traced here.
TINY = lrpinn.Recipe(width=5, layers=1, members=2, interior_points=8)
ON_THE_HOST = re.compile(r"callback|lapack_|stablehlo\.(?:infeed|outfeed|send|recv)")


@pytest.fixture
def large_batches(monkeypatch):
    """As on a device with memory to spare."""
    monkeypatch.setattr(devices, "members_at_once", lambda _, most: most)


def for_cuda(jitted, *arguments):
    """Lowers a call, which must never leave the device, and returns zeros for its results."""
    traced = jitted.trace(*arguments)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert not ON_THE_HOST.findall(text), f"{jitted.__name__} calls the host"
    return jax.tree.map(lambda one: np.zeros(one.shape, one.dtype), traced.out_info)


@pytest.fixture
def unlowered(monkeypatch, large_batches):
    """Has each jitted function of the package lowered in place of run. Names those not yet met."""
    names, kind = set(), type(jax.jit(abs))

    def stand_in(name, jitted):
        def call(*arguments):
            names.discard(name)
            nested = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments))
            return jitted(*arguments) if nested else for_cuda(jitted, *arguments)

        names.add(name)
        return call

    for path in PACKAGE.rglob("*.py"):
        if "jax.jit" in path.read_text("utf-8"):
            parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
            module = importlib.import_module(".".join(parts))
            for name, value in list(vars(module).items()):
                if isinstance(value, kind) and value.__module__ == module.__name__:
                    monkeypatch.setattr(module, name, stand_in(f"{path.stem}.{name}", value))
    monkeypatch.setattr(traces, "call", lambda call, static, *rest, **_: call(*static, *rest))
    return names


def untrained(problem, pool_for=lambda _: None, recipe=TINY):
    """Goes through a block of Phase 1."""
    family = Family.of(formulation_for(problem, recipe), recipe)
    state, _ = next(blocks.train(family, blocks.start(family, 0), 0, 1, pool_for(family)))
    return Model(family.formulation, recipe, 0, state.params, state.profile, {})


def test_every_compiled_function_of_the_deep_network_lowers_for_cuda(unlowered, heat_problem):
    assert "update.advance" in unlowered
    model = untrained(heat_problem, lambda _: pools.of_corrections(heat_problem, None))
    table, points = heat_problem.domain.mu_along([0.5]), np.zeros((1, 3, 2))
    weights, wanted = fields.hypernetwork_weights(model, table), (heat_problem.parse("T_x"),)
    batches.tune(model, weights, table, 0, 1)
    fields.network_fields(model, weights, table, points, wanted)
    fields.hypernetwork_fields(model, table, points, wanted)
    probes.residual_norms(model, weights, table)
    solver = AdaptiveSolver(heat_problem, table[0], 0.1)
    solver.answer(0.1, False)
    matched._tuned(model, weights.take(0), solver, 1, 0)
    for_cuda(jax.jit(lrpinn.as_function(model)), table, points[0])
    assert not unlowered


def test_training_on_a_shape_lowers_for_cuda(unlowered, annulus_problem):
    table = annulus_problem.domain.mu_along([0.5])
    plain = dataclasses.replace(TINY, teaching=False, optimizer="adam")
    untrained(annulus_problem, lambda family: pools.of_regions(family, table), plain)
    snapshots = Snapshot(*(np.stack([one]) for one in solve_snapshot(annulus_problem, table[0])))
    untrained(annulus_problem, lambda family: pools.of_snapshots(family.formulation, snapshots))
    assert "update.advance" not in unlowered


def test_the_reduced_network_lowers_for_cuda(cable_model, hoop_model, monkeypatch):
    for model in (cable_model, hoop_model):
        table = model.problem.domain.mu_along([0.5])
        assert for_cuda(jax.jit(lrpinn.as_function(model)), table, np.zeros((3, 2))).shape[1] == 3
    jit, network = jax.jit, cable_model.reduced
    monkeypatch.setattr(jax, "jit", lambda function: lambda *given: for_cuda(jit(function), *given))
    reduced.tuned_on_device.__wrapped__(network)(table, np.zeros((1, network.rank)))


def test_a_call_to_the_host_would_be_noticed():
    # Without its CUDA plugin, JAX itself refuses.
    with pytest.raises((AssertionError, ValueError), match="calls the host|lowering platform cuda"):
        for_cuda(jax.jit(lambda x: jax.pure_callback(np.sin, x, x)), np.ones(1, np.float32))


def test_the_deep_network_tunes_200_mu_under_vmap(spring_model, request):
    table = spring_model.problem.domain.sample_mu(200)[-200:]
    times = table[:, None, 1:] * np.linspace(0, 1, 16)[:, None]
    wanted = spring_model.problem.parse("y")
    start = fields.hypernetwork_weights(spring_model, table)

    def values(weights, rows=slice(None)):
        return fields.network_fields(spring_model, weights, table[rows], times[rows], (wanted,))[0]

    # From the first batch, and from the last, which is not full.
    rows = [0, 31, 199]
    before, singly = values(start), batches.tune(spring_model, start.take(rows), table[rows], 0, 3)
    singly = values(singly[0], rows)
    request.getfixturevalue("large_batches")
    assert batches.Tuner(spring_model, 0, 3).batch > 1
    after = values(batches.tune(spring_model, start, table, 0, 3)[0])
    assert np.abs(after[rows] - singly).max() < 0.1 * np.abs(before[rows] - singly).max()
    errors = [centred_error(one, np.cos(table[:, :1] * times[..., 0])) for one in (before, after)]
    assert errors[1].max() < errors[0].max() / 2 and np.median(errors[1] / errors[0]) < 0.5


def test_the_reduced_network_tunes_200_mu_under_vmap(reduced_annulus, monkeypatch):
    table = reduced_annulus.problem.domain.sample_mu(200)[-200:]
    mu = dict(zip(reduced_annulus.problem.parameter_names, table.T, strict=True))
    on_host = lrpinn.phase2(reduced_annulus, mu)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(type(reduced_annulus.reduced), "tuned", None)
    together = lrpinn.phase2(reduced_annulus, mu)
    assert set(together.answered_by) == {"tuning"} and set(together.status) == {"ok"}
    np.testing.assert_allclose(together.outputs["flow"], on_host.outputs["flow"], rtol=1e-6)
    assert true_errors(together[::40]).max() < 1e-3
