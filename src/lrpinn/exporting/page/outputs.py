"""The outputs of the hypernetwork's answer, as functions of μ that a page can evaluate."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Symbol, fields_in
from lrpinn.family.model import Model
from lrpinn.family.reduced import network_of
from lrpinn.geometry.domain import Domain
from lrpinn.geometry.sampling import spread_evenly
from lrpinn.geometry.series import Series, crowded, fitted_series
from lrpinn.reduced.network import ReducedNetwork
from lrpinn.reduced.outputs import reduced
from lrpinn.runtime.progress import say
from lrpinn.tuning.phase2 import Request, solve

# The μ for each parameter, and at most. A reduced network's outputs cost far less to measure.
_SAMPLES, _CHEAP_SAMPLES, _MOST_SAMPLES = 128, 512, 4096
# The relative miss that is sought, and the μ that show whether logarithms suit an output.
_FIT, _TRIAL = 2e-5, 128
# Between the μ that were tried, a series misses by more than at any of them.
_UNSEEN = 2


class Fit(NamedTuple):
    """A series for an output or, with a `sign`, for the logarithm of its size.

    It may miss the output at steps=0 by a `share` of its size plus `floor`.
    """

    series: Series
    sign: float
    floor: float
    share: float = 0.0

    def __call__(self, mu: Any, xp: ModuleType = np) -> Any:
        found = self.series(mu, xp)[..., 0]
        return self.sign * xp.exp(found) if self.sign else found


class Sampled(NamedTuple):
    """An output as the reduced network itself finds it, from its field at fixed points.

    It is dearer than a series, but keeps the kinks of a peak that moves.
    """

    network: ReducedNetwork
    number: int
    floor: float = 0.0
    share: float = 0.0

    def __call__(self, mu: Any, xp: ModuleType = np) -> Any:
        network, mapped = self.network, self.network.mapped
        rule, sample = network.rules[self.number], network._samples[self.number]
        assert rule and sample
        parts, diagonal = mapped.integrands[self.number], network.hypernetwork(mu, xp)
        known = sample.known(parts, mu, mapped.placement(mu, xp), xp)
        for derivative in fields_in(*parts):
            # The page then stores them in float32.
            basis = sample.basis(derivative).T.astype(np.float32, "C").astype(float)
            known[derivative] = xp.matmul(basis, diagonal)
        shape, output = len(rule.places.points), mapped.solved.outputs[self.number]
        values = [xp.broadcast_to(one, shape) for one in sample.evaluate(parts, known, xp)]
        return reduced(output, values, rule.weights)


class Outputs(NamedTuple):
    """An output has no fit if it is a formula of others, or if a taught family has its own."""

    model: Model
    fits: Sequence[Fit | Sampled | None]

    def values(self, mu: Array) -> Array:
        problem, taught = self.model.problem, self.model.formulation.fitted_outputs
        known = dict(zip(map(Symbol, problem.parameter_names), mu, strict=True))
        # Formulas come last, since they use the others.
        for n, output in sorted(enumerate(problem.outputs), key=lambda p: p[1].kind == "formula"):
            if fit := self.fits[n]:
                value = fit(mu, jnp)
            else:
                formula = output.expression if output.kind == "formula" else taught[n]
                (value,) = evaluate_all([formula], known, problem.functions, jnp)
            known[Symbol(output.name)] = jnp.asarray(value, mu.dtype)
        return jnp.stack([known[Symbol(output.name)] for output in problem.outputs])

    def misfits(self, values: Array) -> Array:
        """How far those `values` may lie from the outputs that `phase2` gives at steps=0."""
        shares, floors = np.transpose([(f.share, f.floor) if f else (0, 0) for f in self.fits])
        return shares * (jnp.abs(values) + floors)


def page_outputs(model: Model) -> Outputs:
    """A taught family has formulas. For any other, series are fitted to the network's outputs."""
    problem, domain, size = model.problem, model.problem.domain, len(model.problem.parameters)
    if model.formulation.fitted_outputs or not problem.outputs:
        return Outputs(model, [None] * len(problem.outputs))
    count = min((_CHEAP_SAMPLES if model.reduced else _SAMPLES) * size, _MOST_SAMPLES)
    inside = crowded(spread_evenly(1 << (count - 1).bit_length(), size))
    table = domain.mu_at(np.vstack([domain.landmarks(), inside]))
    say(f"Fitting series to the outputs at {len(table)} μ.")
    measured = solve(model, table, Request(steps=0)).answers.outputs.T
    fits: list[Fit | Sampled | None] = [
        None if output.kind == "formula" else _fitted(domain, table, values)
        for output, values in zip(problem.outputs, measured, strict=True)
    ]
    if model.reduced:
        network = network_of(model)
        for n, (fit, rule) in enumerate(zip(fits, network.rules, strict=True)):
            if fit and rule and fit.share > network.tol:
                fits[n] = Sampled(network, n)
    return Outputs(model, fits)


def _fitted(domain: Domain, table: np.ndarray, values: np.ndarray) -> Fit:
    """The last quarter of the μ only test it. Its worst miss is taken to be made everywhere."""
    known = np.isfinite(values)
    if not values[known].any():
        zero = fitted_series(domain, [], table, np.zeros((len(table), 1)), np.ones(len(table)))[0]
        return Fit(zero, 0.0, 1.0, 0.0 if known.any() else np.inf)
    table, values = table[known], values[known]
    # The floor keeps a relative measure sane where an output passes through zero.
    floor, seen = 0.01 * float(np.abs(values).mean()), len(table) - len(table) // 4
    sizes = np.abs(values) + floor
    allowed = _FIT * np.minimum(sizes, np.ptp(values) + 1e-3 * sizes)

    def fit(sign: float, rows: slice) -> Fit:
        own, near = values[rows], allowed[rows]
        if sign:
            own, near = np.log(sign * own), near / np.abs(own)
        series = fitted_series(domain, range(table.shape[1]), table[rows], own[:, None], near)[0]
        found = Fit(series, sign, floor)
        shares = np.abs(found(table) - values) / (np.abs(found(table)) + floor)
        return found._replace(share=_UNSEEN * float(shares.max()))

    signs = [0.0, *(sign for sign in (1.0, -1.0) if (sign * values > 0).all())]
    trial = slice(0, seen, max(1, seen // _TRIAL))
    return fit(min(signs, key=lambda sign: fit(sign, trial).share), slice(seen))
