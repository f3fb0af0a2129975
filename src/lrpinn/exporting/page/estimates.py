"""The family's check as a function that a page can evaluate at any μ."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lrpinn.exporting.page.outputs import Outputs
from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Apply, Expression, Symbol, is_comparison, symbols_in, walk
from lrpinn.family.model import Calibration, Model
from lrpinn.family.solutions import DEFAULT_TOLERANCE
from lrpinn.geometry.regression import position
from lrpinn.physics.derivatives import evaluate
from lrpinn.problem.problem import Problem
from lrpinn.runtime.progress import say
from lrpinn.verification.family_check import FamilyCheck, family_check
from lrpinn.verification.reduced_check import reduced_checks
from lrpinn.verification.spot_check import spot_check

# The truth lies within this many error bars.
_BARS = 3
# A formula of more parts is tried at this many corners of their bars, drawn at random.
_MOST_CORNERS = 64


class Estimates(NamedTuple):
    """`known` is what `check` was calibrated with."""

    model: Model
    check: FamilyCheck
    known: Calibration
    outputs: Outputs

    def at(self, mu: Array) -> Array:
        """The fields' error, and then each output's. Infinite where none can be trusted."""
        formulation, problem = self.model.formulation, self.model.problem
        unit = evaluate(formulation, [(position(p, p.log) + 1) / 2 for p in problem.parameters], mu)
        found = [self.check.errors(unit, jnp)]
        if problem.outputs:
            values = self.outputs.values(mu)
            bars = self.check.output_errors(unit, values, jnp) + self.outputs.misfits(values)
            found += [
                _formula_bar(problem, one.expression, mu, values, bars)
                if one.kind == "formula"
                else bars[n]
                for n, one in enumerate(problem.outputs)
            ]
        row = jnp.stack(found)
        return jnp.where(self.check.is_near_trouble(unit, jnp) | ~(row >= 0), jnp.inf, row)


def estimates(model: Model, outputs: Outputs) -> Estimates:
    """Calibrates the check first, if Phase 1 has not."""
    if not model.reduced and not family_check(model):
        say("Estimating the hypernetwork's error over the family.")
        found, weak = spot_check(model, DEFAULT_TOLERANCE)
        formulation = dataclasses.replace(model.formulation, weak=weak)
        model = dataclasses.replace(model, formulation=formulation, spot_check=found)
    check = reduced_checks(model)[0] if model.reduced else family_check(model)
    assert check and model.spot_check and model.spot_check.calibration
    return Estimates(model, check, model.spot_check.calibration, outputs)


def _formula_bar(
    problem: Problem, formula: Expression, mu: Array, values: Array, bars: Array
) -> Array:
    """As `with_formulas`, whose intervals cannot be traced: it is tried within its parts' bars."""
    parts = [n for n, one in enumerate(problem.outputs) if one.name in symbols_in(formula)]
    corners = np.random.default_rng(0).choice([-1.0, 1.0], (len(parts), _MOST_CORNERS))
    if 2 ** len(parts) <= _MOST_CORNERS:
        corners = 2.0 * (np.arange(2 ** len(parts)) >> np.arange(len(parts))[:, None] & 1) - 1
    shifts = np.hstack([corners[:, :1] * 0, *(corners * n for n in range(1, _BARS + 1))])
    known: dict[Expression, Array] = dict(
        zip(map(Symbol, problem.parameter_names), mu, strict=True)
    )
    for n, shift in zip(parts, shifts, strict=True):
        known[Symbol(problem.outputs[n].name)] = values[n] + shift * bars[n]
    switches = [
        node
        for node in walk(formula)
        if is_comparison(node) or (isinstance(node, Apply) and node.function == "sign")
    ]
    tried = jnp.stack(
        [
            jnp.broadcast_to(jnp.asarray(row, values.dtype), shifts.shape[1])
            for row in evaluate_all([formula, *switches], known, problem.functions, jnp)
        ]
    )
    # Beyond a formula's domain, as below the zero of a root, there is no value to cover.
    changes = jnp.abs(tried - tried[:, :1])
    changes = jnp.where(changes >= 0, changes, 0).max(axis=1)
    jumps = changes[1:].sum() > 0 if switches else False
    unbounded = sum((bars[n] for n in parts), jnp.zeros(())) == jnp.inf
    return jnp.where(unbounded, jnp.inf, changes[0] / jnp.where(jumps, 1.0, _BARS))
