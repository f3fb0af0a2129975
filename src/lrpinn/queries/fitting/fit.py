"""Parameters from measurements: a search on the hypernetwork, then Phase 2 at the optimum."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import NamedTuple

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
from lrpinn.queries.fitting.misfit import Misfit
from lrpinn.queries.fitting.readings import data_columns, known_values, measurable, readings_of
from lrpinn.queries.fitting.rivals import best_of
from lrpinn.queries.points import spell_point
from lrpinn.queries.surrogate import require_model

_SEARCH_READINGS = 256
# A reading this far outside the region, as a share of the box, is on its boundary.
_ROUNDING = 1e-5


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` returns.

    Attributes:
        parameters: The best value of each parameter, the known ones included.
        standard_errors: Zero for a known parameter, and infinite for one that the data leave open.
        correlations: By name and name, for the parameters that were fitted.
        residuals: For each measured field or output, readings less the model, with NaN in the gaps.
        noise: For each of those, the root mean square uncertainty, given or estimated.
        reduced_chi_square: Of the readings that have uncertainties; NaN if none has.
        error_estimate: The estimated centred error of the solution that was fitted, or the
            relative error of a measured output if that is larger.
        status: That solution's status, at the default tolerance.
        warnings: The reasons to doubt the fit.
        data: The columns that were fitted.
    """

    parameters: dict[str, float]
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
            An output may be a column too, and needs no coordinates.
        known: Parameters to hold fixed.

    Each of the result's warnings is also issued as an `LrpinnWarning`.
    """
    require_model(model, "fit")
    fixed = known_values(model.problem, known)
    columns = data_columns(model.problem, data)
    readings = readings_of(model.problem, columns)
    ones = np.ones(len(readings.values))
    misfit = Misfit(model, fixed, readings, ones, ones, np.zeros_like(ones))
    _check_counts(misfit)
    roomy = _room_for_readings(misfit)

    spread = misfit.spreads(roomy[0])
    # Until there are residuals to judge by, the noise is a guess in proportion to the field.
    noise = np.where(np.isnan(readings.sigmas), 0.01 * spread, readings.sigmas)
    misfit = dataclasses.replace(misfit, noise=noise, spread=spread)
    result = _report(best_of(misfit, _search(misfit, roomy)), columns)
    for doubt in result.warnings:
        warnings.warn(doubt, LrpinnWarning, stacklevel=2)
    return result


def _check_counts(misfit: Misfit) -> None:
    unknowns, sigmas = len(misfit.unknown), misfit.readings.sigmas
    if not unknowns:
        cause = "every parameter is known" if misfit.known else "the problem has no parameters"
        raise LrpinnError(f"there is nothing to fit: {cause}. Leave at least one unknown.")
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
    past, gaps, readings = misfit.overshoot(unit)[0], misfit.gaps(unit)[0], misfit.of_fields
    if past.max() <= _ROUNDING:
        if gaps.max(initial=0.0) <= _ROUNDING:
            return unit
        worst, problem = np.argmax(gaps), misfit.problem
        raise LrpinnError(
            f"data, row {misfit.sensors.rows[worst] + 1} of the readings: "
            f"{spell_point(problem, misfit.sensors.points[worst])} is outside the region, even "
            f"at {problem.domain.spell(misfit.table(unit)[0])}, which suits the readings' places "
            "best. Check the units, or drop the reading."
        )
    upper, axis = np.unravel_index(np.argmax(past), past.shape)
    places = readings.points[:, axis]
    worst = np.argmax(places) if upper else np.argmin(places)
    room = box.spell_range(misfit.problem.domain, misfit.table(unit)[0], int(axis))
    raise LrpinnError(
        f"data, row {readings.rows[worst] + 1} of the readings: "
        f"{misfit.problem.coordinates[axis]} = {places[worst]:g} is outside the domain, which at "
        f"best is {room}. Check the units, or drop the reading."
    )


def _search(misfit: Misfit, roomy: np.ndarray) -> np.ndarray:
    """Returns the local minima that were found, best first."""
    count = len(misfit.noise)
    few = misfit
    if count > _SEARCH_READINGS:
        # Every field keeps its say, and the outermost readings still bound the domain.
        order, points = np.random.default_rng(0).permutation(count), misfit.readings.points
        outermost = [np.nan_to_num(sign * points, nan=np.inf).argmin(axis=0) for sign in (1, -1)]
        fields = misfit.readings.fields[order]
        share = _SEARCH_READINGS // len(set(fields))
        kept = [order[fields == field][:share] for field in set(fields)]
        few = misfit.take(np.concatenate([*kept, *outermost]))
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

    values = dict(zip(problem.parameter_names, misfit.table(unit[None])[0].tolist(), strict=True))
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
