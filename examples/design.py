"""A small design study: the lightest pin fin whose base stays at about 350 K or below.

Run it with `python examples/design.py`. It trains a family of fins once, and then differentiates
through that family with JAX, inside an optimiser of its own.
"""

import jax
import jax.numpy as jnp
import optax

import lrpinn

LIMIT = 350.0  # K

# An aluminium pin of length L and diameter D (m) takes 1 W at its base and sheds it to the air.
FIN = lrpinn.Problem(
    fields=["T"],
    equations=["k * T_xx = 4 * h / D * (T - air)"],
    domain={"x": [0, "L"]},
    parameters={"L": [0.03, 0.12], "D": [0.001, 0.004]},
    constants={"k": 200, "h": 50, "air": 293.15, "power": 1},
    conditions={"x = 0": ["-k * pi * D^2 / 4 * T_x = power"], "x = L": ["T_x = 0"]},
)


def lightest_fin(model: lrpinn.Model, steps: int = 500) -> dict[str, float]:
    """Minimises the volume, with a penalty on a base that is too hot."""
    family = lrpinn.as_function(model)
    low, high = jnp.array([[p.low, p.high] for p in model.problem.parameters]).T
    base = jnp.zeros((1, 1))

    def design(free: jax.Array) -> jax.Array:
        # The family is known only over its trained ranges, so the search stays inside them.
        return low + (high - low) * jax.nn.sigmoid(free)

    def cost(free: jax.Array) -> jax.Array:
        length, diameter = mu = design(free)
        temperature = family(mu[None], base)[0, 0, 0]
        return jnp.log(length * diameter**2) + 0.2 * jax.nn.relu(temperature - LIMIT) ** 2

    optimizer = optax.adam(optax.cosine_decay_schedule(0.1, steps))

    @jax.jit
    def step(free: jax.Array, state: optax.OptState) -> tuple[optax.Params, optax.OptState]:
        updates, state = optimizer.update(jax.grad(cost)(free), state)
        return optax.apply_updates(free, updates), state

    free = jnp.zeros(2)
    state = optimizer.init(free)
    for _ in range(steps):
        free, state = step(free, state)
    return dict(zip(model.problem.parameter_names, design(free).tolist(), strict=True))


def main(steps: int = 3000) -> tuple[dict[str, float], float]:
    model = lrpinn.phase1(FIN, steps=steps)
    best = lightest_fin(model)
    # The optimiser saw the hypernetwork alone, so its answer is solved again and checked.
    solution = lrpinn.phase2(model, best, tol=1e-4)
    temperature = float(lrpinn.evaluate(solution, {"x": 0.0})[0, 0])
    print(f"L = {1000 * best['L']:.1f} mm, D = {1000 * best['D']:.2f} mm")
    print(f"Base: {temperature:.2f} K ({solution.status[0]}), against a limit of {LIMIT:g} K")
    return best, temperature


if __name__ == "__main__":
    main()
