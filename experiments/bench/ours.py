"""lrpinn's side of each comparison. A process runs one measurement and prints one line of JSON."""

import dataclasses
import functools
import json
import sys
import time
import timeit
import warnings
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

import lrpinn
from experiments.accuracy import cases
from experiments.bench import scoring
from lrpinn.family.family import Family, formulation_for
from lrpinn.geometry.sampling import spread_evenly
from lrpinn.training import blocks

_Result = TypeVar("_Result")


def _timed(work: Callable[[], _Result]) -> tuple[_Result, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def _spread(problem: lrpinn.Problem, count: int) -> dict[str, np.ndarray]:
    unit = spread_evenly(1 << count.bit_length(), len(problem.parameters))[:count]
    return dict(zip(problem.parameter_names, problem.domain.mu_at(unit).T, strict=True))


def _error(name: str, model: lrpinn.Model, mu: scoring.Mu, steps: int | None) -> float:
    solutions = lrpinn.phase2(model, mu, steps=steps)
    return scoring.centred_error(name, mu, lambda **at: lrpinn.evaluate(solutions, at))


def _queries(name: str, model: lrpinn.Model, count: int, steps: int | None) -> dict[str, float]:
    """Each μ's seconds from the parameters to values at the points, and the compiling before."""

    def query(count: int) -> np.ndarray:
        solutions = lrpinn.phase2(model, _spread(model.problem, count), steps=steps)
        return lrpinn.evaluate(solutions, scoring.points_of(name))

    first, second, seconds = (_timed(functools.partial(query, n))[1] for n in (1, 1, count))
    error = _error(name, model, scoring.MIDDLE[name], steps)
    return {"compiling": first - second, "seconds": seconds / count, "error": error}


def family(name: str, runs: str) -> dict:
    """Phase 1 with the defaults, then queries of the hypernetwork alone and with Phase 2."""
    problem = cases.load(name)
    first, second = (_timed(lambda: lrpinn.phase1(problem, steps=1))[1] for _ in range(2))
    model, seconds = _timed(lambda: lrpinn.phase1(problem, directory=f"{runs}/{name}"))
    found = {
        "phase1": {"compiling": first - second, "seconds": seconds},
        "alone": _queries(name, model, 1000, 0),
        "tuned": _queries(name, model, 200, None),
    }
    if name in scoring.FAMILIES:
        found["phase1"]["error"] = max(_error(name, model, mu, 0) for mu in scoring.FAMILIES[name])
    return found


def alone(run: str) -> dict[str, float]:
    """The hypernetwork's own error, at the worst of those of five μ that it was trained for."""
    model = lrpinn.load_model(run)
    name, ranges = model.problem.name, model.problem.parameters
    every = (check.mu for check in scoring.checks(name))
    inside = [mu for mu in every if all(p.low <= mu[p.name] <= p.high for p in ranges)]
    return {"error": max(_error(name, model, mu, 0) for mu in inside)}


def paper_phase2(runs: str) -> dict[str, float]:
    """The paper's Phase 2, from the same trained weights as ours, which favours it."""
    model, paper = lrpinn.load_model(f"{runs}/convection"), lrpinn.Recipe.named("paper")
    taken = ("interior_points", "initial_points", "boundary_points", "derivatives", "moments")
    taken += ("phase2_optimizer", "phase2_steps", "phase2_learning_rate")
    recipe = dataclasses.replace(model.recipe, **{name: getattr(paper, name) for name in taken})
    model, mu = dataclasses.replace(model, recipe=recipe), scoring.MIDDLE["convection"]
    compiling = _timed(lambda: lrpinn.phase2(model, mu, steps=1))[1]
    error, seconds = _timed(lambda: _error("convection", model, mu, None))
    return {"compiling": compiling, "seconds": seconds, "error": error}


def step(derivatives: str, devices: str) -> dict[str, float]:
    jax.config.update("jax_num_cpu_devices", int(devices))
    recipe = dataclasses.replace(lrpinn.Recipe.named("paper"), derivatives=derivatives)
    family = Family.of(formulation_for(cases.load("convection"), recipe), recipe)
    trained = blocks.train(family, blocks.start(family, 0), 0, 4 * blocks.BLOCK)
    first, *later = (_timed(lambda: next(trained))[1] for _ in range(4))
    return {"compiling": first - min(later), "seconds": min(later) / blocks.BLOCK}


def throughput(runs: str) -> dict[str, float]:
    """Operations a second in `evaluate`, counting the network's products, and in one product."""
    model = lrpinn.load_model(f"{runs}/burgers")
    solutions = lrpinn.phase2(model, _spread(model.problem, 1000), steps=0)
    points, width = scoring.points_of(model.problem.name), model.recipe.width
    seconds = min(timeit.repeat(lambda: lrpinn.evaluate(solutions, points), number=1, repeat=6))
    ends = len(model.formulation.inputs) + len(model.problem.fields)
    operations = 2 * (model.recipe.layers * width + ends) * width * len(solutions) * scoring.POINTS
    square = np.ones((2048, 2048), np.float32)
    on_device, product = jnp.asarray(square), jax.jit(jnp.matmul)
    products = (lambda: square @ square, lambda: product(on_device, on_device).block_until_ready())
    fastest = min(min(timeit.repeat(one, number=1, repeat=6)) for one in products)
    return {"seconds": seconds, "rate": operations / seconds, "peak": 2 * 2048**3 / fastest}


if __name__ == "__main__":
    warnings.simplefilter("ignore", lrpinn.LrpinnWarning)
    measures = {one.__name__: one for one in (family, alone, paper_phase2, step, throughput)}
    print(json.dumps(measures[sys.argv[1]](*sys.argv[2:])))
