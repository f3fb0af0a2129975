"""Parameters from measurements: a search on the hypernetwork, then Phase 2 at the optimum."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.family.model import Model
from lrpinn.geometry import box
from lrpinn.queries.fitting import search
from lrpinn.queries.fitting.defect_correction import Refined
from lrpinn.queries.fitting.doubts import (
    Precision,
    chi_square_is_too_large,
    edges,
    loose_parameters,
    patterns,
    precision,
)
from lrpinn.queries.fitting.experiments import experiments_of
from lrpinn.queries.fitting.misfit import Misfit
from lrpinn.queries.fitting.readings import data_columns, known_values, measurable, readings_of
from lrpinn.queries.fitting.rivals import best_of
from lrpinn.queries.points import spell_point
from lrpinn.queries.surrogate import NO_PARAMETERS, require_model
from lrpinn.runtime.progress import activity

_SEARCH_READINGS, _SEARCH_EXPERIMENTS = 256, 32
# A reading this far outside the region, as a share of the box, is on its boundary.
_ROUNDING = 1e-5


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` returns.

    Attributes:
        parameters: The best value of each parameter, the known ones included. One whose column
            has several settings is an array, with an entry for each experiment.
        standard_errors: Zero for a known parameter, and infinite for one that the data leave open.
        correlations: By name and name, for the parameters that were fitted.
        residuals: For each measured field or output, readings less the model, with NaN in the gaps.
        noise: For each of those, the root mean square uncertainty, given or estimated.
        reduced_chi_square: Of the readings that have uncertainties; NaN if none has.
        error_estimate: The estimated centred error of the solution that was fitted, or the
            relative error of a measured output if that is larger.
        status: That solution's status, at the default tolerance. Both are the worst experiment's.
        warnings: The reasons to doubt the fit.
        data: The columns that were fitted.
    """

    parameters: dict[str, Any]
    standard_errors: dict[str, float]
    correlations: dict[str, dict[str, float]]
    residuals: dict[str, np.ndarray] = dataclasses.field(repr=False)
    noise: dict[str, float]
    reduced_chi_square: float
    error_estimate: float
    status: str
    warnings: tuple[str, ...]
    data: dict[str, np.ndarray] = dataclasses.field(repr=False)


def fit(
    model: Model, data: Mapping[str, ArrayLike], *, known: Mapping[str, float] | None = None
) -> Fit:
    """Finds the parameters, within their trained ranges, that best explain readings.

    Args:
        model: What `phase1` or `load_model` returned.
        data: A column for each coordinate and each measured field, with NaN in the gaps. A column
            `sigma_T` holds the standard deviations of the readings of `T`; plain `sigma` serves
            where one field is measured. Without them the noise is estimated from the residuals.
            An output may be a column too, and needs no coordinates. A column that is named after
            a parameter is each row's known setting, so that one fit can span several experiments.
        known: Parameters to hold fixed.

    Each of the result's warnings is also issued as an `LrpinnWarning`.
    """
    require_model(model, "fit")
    fixed = known_values(model.problem, known)
    columns = data_columns(model.problem, data)
    readings = readings_of(model.problem, columns)
    settings, readings = experiments_of(model.problem, columns, fixed, readings)
    ones = np.ones(len(readings.values))
    misfit = Misfit(model, settings, readings, ones, ones, np.zeros_like(ones))
    _check_counts(misfit, fixed)
    with activity("Fit") as tell:
        tell("searching the ranges")
        roomy = _room_for_readings(misfit)
        misfit = dataclasses.replace(misfit, spread=misfit.spreads(roomy[0]))
        # Until there are residuals to judge by, the noise is a guess in proportion to the field.
        noise = np.where(np.isnan(readings.sigmas), 0.01 * misfit.usual_spread, readings.sigmas)
        misfit = dataclasses.replace(misfit, noise=noise)
        result = _report(best_of(misfit, _search(misfit, roomy), tell), columns)
    for doubt in result.warnings:
        warnings.warn(doubt, LrpinnWarning, stacklevel=2)
    return result


def _check_counts(misfit: Misfit, fixed: Mapping[str, float]) -> None:
    unknowns, sigmas = len(misfit.unknown), misfit.readings.sigmas
    if not unknowns:
        cause, mend = "every parameter is known", "Leave at least one unknown."
        if not misfit.known:
            cause, mend = NO_PARAMETERS
        if by_column := [name for name in misfit.known if name not in fixed]:
            mend = (
                f"A column is each row's known setting, and the data have {', '.join(by_column)}. "
                "Remove the columns of those that are to be fitted."
            )
        raise LrpinnError(f"there is nothing to fit: {cause}. {mend}")
    needed = unknowns + bool(np.isnan(sigmas).any())
    if len(sigmas) < needed:
        also = " and the noise" if needed > unknowns else ""
        raise LrpinnError(
            f"data: {len(sigmas)} reading(s) cannot determine {', '.join(misfit.unknown)}{also}. "
            f"Give at least {needed}, or give some parameters as known."
        )


def _room_for_readings(misfit: Misfit) -> np.ndarray:
    """Returns a row of the unit cube whose region holds every reading."""
    unit = search.candidates(len(misfit.unknown))
    unit = unit[np.argsort(search.costs(misfit.trespass(unit)), kind="stable")[:4]]
    unit = search.descend(misfit.trespass, unit)[0][:1]
    past, gaps, readings = misfit.overshoot(unit)[0], misfit.gaps(unit)[0], misfit.outermost
    table = misfit.table(unit)[0]
    if past.max() <= _ROUNDING:
        if gaps.max(initial=0.0) <= _ROUNDING:
            return unit
        worst, problem = np.argmax(gaps), misfit.problem
        mu = problem.domain.spell(table[misfit.sensors.experiments[worst]])
        raise LrpinnError(
            f"data, row {misfit.sensors.rows[worst] + 1} of the readings: "
            f"{spell_point(problem, misfit.sensors.points[worst])} is outside the region, even "
            f"at {mu}, which suits the readings' places "
            "best. Check the units, or drop the reading."
        )
    worst, _, axis = np.unravel_index(np.argmax(past), past.shape)
    places = readings.points[:, axis]
    room = box.spell_range(misfit.problem.domain, table[readings.experiments[worst]], int(axis))
    raise LrpinnError(
        f"data, row {readings.rows[worst] + 1} of the readings: "
        f"{misfit.problem.coordinates[axis]} = {places[worst]:g} is outside the domain, which at "
        f"best is {room}. Check the units, or drop the reading."
    )


def _search(misfit: Misfit, roomy: np.ndarray) -> np.ndarray:
    """Returns the local minima that were found, best first."""
    is_small = len(misfit.noise) <= _SEARCH_READINGS and len(misfit.settings) <= _SEARCH_EXPERIMENTS
    few = misfit if is_small else misfit.take(_representatives(misfit))
    unit = np.concatenate([roomy, search.candidates(len(misfit.unknown))])
    starts = search.promising(unit, search.costs(few.walled_residuals(unit)))
    ends, _ = search.descend(few.walled_residuals, starts)
    cost = search.costs(misfit.walled_residuals(ends))
    if not np.isfinite(cost).any():
        raise LrpinnError(
            "the trained family has no finite distance from these readings. Check their units, "
            "their uncertainties and the known parameters."
        )
    return ends[np.argsort(cost, kind="stable")]


def _representatives(misfit: Misfit) -> np.ndarray:
    """A few readings, shared evenly among the fields, and among some experiments of each."""
    readings, random = misfit.readings, np.random.default_rng(0)
    order, fields = random.permutation(len(misfit.noise)), np.unique(readings.fields)
    # The outermost readings still bound the domain.
    kept = [np.nan_to_num(sign * readings.points, nan=np.inf).argmin(axis=0) for sign in (1, -1)]
    for own in (order[readings.fields[order] == field] for field in fields):
        groups = readings.take(own).by_experiment()
        drawn = random.permutation(len(groups))[:_SEARCH_EXPERIMENTS]
        share = max(1, _SEARCH_READINGS // (len(fields) * len(drawn)))
        kept += [own[groups[number][:share]] for number in drawn]
    return np.concatenate(kept)


class _ChiSquare(NamedTuple):
    reduced: float
    too_large: bool


def _chi_square(refined: Refined, scaled: np.ndarray) -> _ChiSquare:
    given = ~np.isnan(refined.misfit.readings.sigmas)
    if not given.any():
        return _ChiSquare(np.nan, False)
    total, freedom = float(np.sum(scaled[given] ** 2)), float(refined.freedom[given].sum())
    too_large = chi_square_is_too_large(total, freedom, refined.solver_error)
    return _ChiSquare(total / freedom if freedom >= 0.5 else np.nan, too_large)


def _report(refined: Refined, columns: dict[str, np.ndarray]) -> Fit:
    misfit, unit = refined.misfit, refined.unit
    problem, readings, names = misfit.problem, misfit.readings, misfit.unknown
    scaled = misfit.residuals(unit[None])[0]
    chi_square = _chi_square(refined, scaled)
    errors, correlations = precision(refined.jacobian, refined.slope_error)
    # The solver's error does not average out as noise does. At worst it moves a parameter by
    # `solver_error` standard errors, and that worst case is counted as two.
    inflation = np.fmax(chi_square.reduced, 1.0) if chi_square.too_large else 1.0
    errors = errors * np.sqrt(inflation + (refined.solver_error / 2) ** 2)

    doubts = [
        *edges(misfit, unit, errors),
        *loose_parameters(names, Precision(errors, correlations)),
        *patterns(misfit, scaled * misfit.noise, refined.usable_estimate),
        *refined.doubts,
    ]
    if chi_square.too_large:
        doubts.append(
            f"the model does not fit the data within their uncertainties (reduced chi-square "
            f"{chi_square.reduced:.3g}). The standard errors are widened to match. Check the "
            "uncertainties, the equations, the conditions and the units."
        )

    values: dict[str, Any] = {
        name: each if np.ptp(each) else float(each[0])
        for name, each in zip(problem.parameter_names, misfit.table(unit[None])[0].T, strict=True)
    }
    standard_errors = dict.fromkeys(values, 0.0)
    for p in problem.parameters:
        if p.name in names:
            slope = values[p.name] * np.log(p.high / p.low) if p.log else p.high - p.low
            standard_errors[p.name] = float(slope * errors[names.index(p.name)])
    residuals, noise = {}, {}
    for number in np.unique(readings.fields):
        field, own = measurable(problem)[number], readings.fields == number
        residuals[field] = np.full(len(columns[field]), np.nan)
        residuals[field][readings.rows[own]] = (scaled * misfit.noise)[own]
        noise[field] = float(np.sqrt(np.mean(misfit.noise[own] ** 2)))
    return Fit(
        parameters=values,
        standard_errors=standard_errors,
        correlations={
            name: dict(zip(names, row.tolist(), strict=True))
            for name, row in zip(names, correlations, strict=True)
        },
        residuals=residuals,
        noise=noise,
        reduced_chi_square=chi_square.reduced,
        error_estimate=refined.error_estimate,
        status=refined.status,
        warnings=tuple(doubts),
        data=columns,
    )
