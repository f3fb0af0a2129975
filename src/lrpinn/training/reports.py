"""What Phase 1 says of its rounds, and of the model that it ends with."""

import warnings
from collections.abc import Sequence

import numpy as np

from lrpinn.expressions.errors import LrpinnWarning
from lrpinn.family.model import Model
from lrpinn.family.solutions import DEFAULT_TOLERANCE
from lrpinn.network.growth import size_of
from lrpinn.runtime import devices
from lrpinn.runtime.progress import say
from lrpinn.training import plans
from lrpinn.training.plans import Plan, Round


def announce(plan: Plan, rounds: Sequence[Round]) -> None:
    if plan.taught and not plan.start:
        cause = "residuals alone cannot be trusted with shapes, materials or constraints"
        cause = rounds[-1].trouble if rounds else cause
        say(f"Phase 1: {cause}. The spline solver teaches the hypernetwork instead.")
    elif plan.start and plan.size and plan.size != size_of(plan.start.params):
        say(f"Phase 1: the network grows to width {plan.size.width} and rank {plan.size.rank}")


def after_round(done: Round, tol: float | None) -> None:
    if tol is not None and done.model.spot_check:
        kind = "estimated error" if plans.is_calibrated(done.model) else "error at the snapshots"
        say(f"Phase 1: after {done.model.steps:,} steps, {kind} {_errors(done.model)}")


def falls_short(model: Model, tol: float | None) -> bool:
    return tol is not None and not plans.worst_error(model) <= tol


def at_the_end(model: Model, tol: float | None) -> None:
    check, name = model.spot_check, model.problem.name
    if check is None or not devices.is_writer():
        return
    if count := model.formulation.snapshots:
        say(f"The spline solver taught the hypernetwork, with its solutions at {count} μ.")
    if network := model.reduced:
        tol, answer = tol or network.tol, "Phase 2 tunes" if network.tunes else "A series gives"
        parts = f"{len(model.parts)} parts of up to " * (len(model.parts) > 1)
        say(
            f"The reduced network has {parts}{network.rank} bases, from the solutions at "
            f"{len(network.table)} μ. {answer} the diagonal of any other."
        )
    when = "" if network and network.tunes else ", before Phase 2"
    say(f"Estimated error over the family{when}: {_errors(model)}")
    errors = np.where(np.isnan(check.error_estimate), np.inf, check.error_estimate)
    doubts = [row for row in np.argsort(-errors) if check.messages[row]]
    if tol is not None and falls_short(model, tol):
        _warn(_missed(model, tol))
    elif tol is not None:
        size = "" if model.reduced else " at width {}, rank {}".format(*size_of(model.params))
        say(f"That is within {tol:g}, after {_work(model)}{size}.")
        if loose := _loose_outputs(model, tol):
            _warn(f"{name}: {loose} not within {tol:g} everywhere. There Phase 2 will take longer.")
    elif doubts or errors.max() > DEFAULT_TOLERANCE:
        row = doubts[0] if doubts else int(np.argmax(errors))
        advice = "Train for more steps, narrow a range, or check the conditions."
        _warn(
            f"{name} did not train well: the estimated error is {errors[row]:.1e}"
            f"{_at(model, row)}. {check.messages[row] or advice}"
        )


def _work(model: Model) -> str:
    return f"{model.steps:,} {'snapshots' if model.reduced else 'steps'}"


def _errors(model: Model) -> str:
    assert model.spot_check
    errors = np.nan_to_num(model.spot_check.error_estimate, nan=np.inf, posinf=np.inf)
    if len(errors) == 1:
        return f"{errors[0]:.1e}"
    worst = int(np.argmax(errors))
    return f"median {np.median(errors):.1e}, worst {errors[worst]:.1e}{_at(model, worst)}"


def _missed(model: Model, tol: float) -> str:
    check = model.spot_check
    assert check
    errors = plans.errors_at_worst(model)
    worst, bad = int(np.argmax(errors)), check.table[errors > tol]
    missed = (
        f"{model.problem.name} did not reach {tol:g} in {_work(model)}: the error may be "
        f"{errors[worst]:.1e}{_at(model, worst)}."
    )
    if not model.problem.parameters:
        return f"{missed} Phase 2 with a tolerance corrects it. Or go on from here with --start."
    spans = ", ".join(
        f"{name} from {low:.3g} to {high:.3g}"
        for name, low, high in zip(
            model.problem.parameter_names, bad.min(0), bad.max(0), strict=True
        )
    )
    where = f" They lie within {spans}." if len(bad) > 1 else ""
    return (
        f"{missed} {len(bad)} of the {len(errors)} μ that were estimated miss it.{where} Phase 2 "
        "with a tolerance corrects such μ one by one. Or narrow the ranges, or go on from this "
        "model with --start."
    )


def _loose_outputs(model: Model, tol: float) -> str:
    known = model.spot_check and (model.spot_check.tuned or model.spot_check.calibration)
    assert known
    loose = (np.isfinite(known.output_shares) & (known.output_shares > tol)).any(axis=0)
    names = [f"'{one.name}'" for one, bad in zip(model.problem.outputs, loose, strict=True) if bad]
    return f"{', '.join(names)} {'is' if len(names) == 1 else 'are'}" if names else ""


def _at(model: Model, row: int) -> str:
    assert model.spot_check
    spelt = model.problem.domain.spell(model.spot_check.table[row])
    return f" at {spelt}" if spelt else ""


def _warn(message: str) -> None:
    warnings.warn(message, LrpinnWarning, stacklevel=4)
