"""jinns' HyperPINN for a whole family, trained for a given number of seconds.

The networks have the sizes in jinns' own HyperPINN examples, which also build conditions in.
"""

import contextlib
import io
import json
import re
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import jinns
import numpy as np
import optax

from experiments.bench import scoring

_BATCH, _POOL, _TRIAL_STEPS = 128, 12_800, 300


def _stack(sizes: list[int], activation) -> tuple:
    pairs = zip(sizes[:-1], sizes[1:], strict=True)
    return tuple(part for pair in pairs for part in ((eqx.nn.Linear, *pair), (activation,)))[:-1]


def _parameter(name: str, position: jax.Array) -> jax.Array:
    """The hypernetwork sees μ on [-1, 1], as lrpinn's does."""
    (low,), (high,) = (scoring.FAMILIES[name][end].values() for end in (0, -1))
    share = (position + 1) / 2
    return low * (high / low) ** share if name == "burgers" else low + (high - low) * share


class _Equation(jinns.loss.PDENonStatio):
    name: str = eqx.field(static=True, kw_only=True)

    def equation(self, t_x, u, params):
        def value(point):
            return u(point, params)[0]

        mu, (u_t, u_x) = _parameter(self.name, params.eq_params.position), jax.grad(value)(t_x)
        if self.name == "convection":
            return u_t + mu * u_x
        u_xx = jax.jvp(jax.grad(value), (t_x,), (jnp.array([0.0, 1.0]),))[1][1]
        return u_t + value(t_x) * u_x - mu * u_xx


def _network(name: str) -> tuple:
    def inputs(t_x, _):
        t, x = t_x
        return jnp.array([t, jnp.sin(x), jnp.cos(x)]) if name == "convection" else t_x

    def output(t_x, raw, _):
        t, x = t_x
        if name == "convection":
            return 1 + jnp.sin(x) + t * raw
        return -jnp.sin(jnp.pi * x) + t * (1 - x**2) * raw

    return jinns.nn.HyperPINN.create(
        key=jax.random.PRNGKey(0),
        eq_type="PDENonStatio",
        eqx_list=_stack([3 if name == "convection" else 2, *[16] * 6, 1], jax.nn.swish),
        eqx_list_hyper=_stack([1, *[32] * 4, 1], jax.nn.tanh),
        hyperparams=["position"],
        hypernet_input_size=1,
        input_transform=inputs,
        output_transform=output,
    )


def _train(name: str, network, weights, steps: int) -> tuple:
    """Returns the weights, and the seconds of compiling and of training."""
    unset = {"position": jnp.zeros((_BATCH, 1))}
    params = jinns.parameters.Params(nn_params=weights, eq_params=unset)
    low, high = scoring.BOXES[name]["x"]
    points = jinns.data.CubicMeshPDENonStatio(
        key=jax.random.PRNGKey(1), n=_POOL, nb=None, ni=None, domain_batch_size=_BATCH, dim=1,
        min_pts=(low,), max_pts=(high,), tmin=0, tmax=1, method="uniform",
    )  # fmt: skip
    positions = jinns.data.DataGeneratorParameter(
        key=jax.random.PRNGKey(2), n=_POOL, param_batch_size=_BATCH,
        param_ranges={"position": (-1, 1)},
    )  # fmt: skip
    loss = jinns.loss.LossPDENonStatio(
        u=network,
        dynamic_loss=_Equation(Tmax=1, name=name),
        loss_weights=jinns.loss.LossWeightsPDENonStatio(dyn_loss=1.0),
        params=params,
    )
    optimizer = optax.adam(optax.cosine_decay_schedule(1e-3, steps))
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        found, *_ = jinns.solve(
            n_iter=steps, init_params=params, data=points, param_data=positions, loss=loss,
            optimizer=optimizer,
        )  # fmt: skip
    seconds = [float(number) for number in re.findall(r"took\s+(\S+)", printed.getvalue())]
    return found.nn_params, *seconds


def measure(name: str, seconds: float) -> dict[str, float]:
    network, start = _network(name)
    trial = _train(name, network, start, _TRIAL_STEPS)[-1]
    steps = round(_TRIAL_STEPS * seconds / trial)
    weights, compiling, training = _train(name, network, start, steps)

    def error(position: float, mu: scoring.Mu) -> float:
        params = jinns.parameters.Params(
            nn_params=weights, eq_params={"position": jnp.full(1, position)}
        )
        batched = jax.vmap(lambda point: network(point, params))
        return scoring.centred_error(name, mu, lambda x, t: batched(np.stack([t, x], axis=1)))

    family = scoring.FAMILIES[name]
    worst = max(map(error, np.linspace(-1, 1, len(family)), family))
    return {"compiling": compiling, "seconds": training, "steps": steps, "error": worst}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], float(sys.argv[2]))))
