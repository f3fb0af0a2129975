"""How well a fit pins its parameters down, and the reasons to doubt it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from lrpinn.queries.fitting.misfit import Misfit
from lrpinn.queries.fitting.readings import measurable
from lrpinn.queries.points import spell_point

# As shares of a parameter's range: a standard error that says little, and what counts as the edge.
_LOOSE, _EDGE = 0.25, 1e-3
_TANGLED = 0.99
_FALSE_ALARMS = 1e-3
_PATTERN_SCORE = 3.5
# The error estimate is trusted to this factor.
_ESTIMATE_FACTOR = 3.0


class Precision(NamedTuple):
    """Standard errors in the unit cube, infinite where the readings do not settle an unknown."""

    errors: np.ndarray
    correlations: np.ndarray


def precision(jacobian: np.ndarray, slope_error: float) -> Precision:
    """A direction whose slope is within `slope_error` of zero is taken to have no effect."""
    _, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    resolved = strengths > slope_error
    lost = (np.abs(directions[~resolved]) > 0.05).any(axis=0)
    scaled = directions / np.maximum(strengths, 1e-8 * strengths[0] + 1e-100)[:, None]
    covariance = scaled.T @ scaled
    sizes = np.sqrt(np.diag(covariance))
    errors = np.where(lost, np.inf, np.linalg.norm(scaled[resolved], axis=0))
    # A sound unknown's slight share in a lost direction is the surrogate's error.
    sound = scaled[resolved].T @ scaled[resolved]
    with np.errstate(all="ignore"):
        correlations = np.where(
            np.outer(lost, lost),
            covariance / np.outer(sizes, sizes),
            sound / np.outer(errors, errors),
        )
    return Precision(errors, np.clip(correlations, -1, 1))


def loose_parameters(names: list[str], found: Precision) -> Iterator[str]:
    errors, correlations = found
    tangled = (np.abs(correlations) > _TANGLED) & (np.maximum.outer(errors, errors) > _LOOSE / 10)
    np.fill_diagonal(tangled, False)
    for one, other in np.argwhere(np.triu(tangled)):
        yield (
            f"the data cannot tell '{names[one]}' and '{names[other]}' apart (correlation "
            f"{correlations[one, other]:.3f}): a change in one makes up for a change in the "
            "other. Give one as known, or add readings at other places."
        )
    if loose := [names[n] for n in np.flatnonzero((errors > _LOOSE) & ~tangled.any(axis=1))]:
        listed = ", ".join(f"'{name}'" for name in loose)
        yield (
            f"the data do not determine {listed}: other values in the range change the readings "
            "by little more than the noise or the trained family's own error. Give known values, "
            "add readings at other places, or train longer."
        )


def edges(misfit: Misfit, unit: np.ndarray, errors: np.ndarray) -> Iterator[str]:
    problem = misfit.problem
    for p in problem.parameters:
        if p.name in misfit.known:
            values = np.unique(misfit.known[p.name])
            if len(beyond := values[(values < p.low) | (values > p.high)]):
                others = f", like {len(beyond) - 1:,} more of its settings," * (len(beyond) > 1)
                yield (
                    f"the known {p.name} = {beyond[0]:g}{others} is outside the trained range "
                    f"[{p.low:g}, {p.high:g}]{misfit.problem.domain.unit_after(p.name)}, where "
                    "the standard errors are less sure."
                )
            continue
        number = misfit.unknown.index(p.name)
        if min(unit[number], 1 - unit[number]) < _EDGE and np.isfinite(errors[number]):
            yield (
                f"the best '{p.name}' lies at the edge of its trained range [{p.low:g}, "
                f"{p.high:g}]. The true value may lie beyond it, whatever the standard error "
                "says. Widen the range and train again."
            )
    nearby = np.clip(unit + _EDGE * np.concatenate([np.eye(len(unit)), -np.eye(len(unit))]), 0, 1)
    settled = np.tile(np.isfinite(errors), 2)
    for axis in np.flatnonzero((misfit.overshoot(nearby)[settled] > 1e-5).any(axis=(0, 1, 2))):
        yield (
            f"at the best fit a reading lies at the edge of the domain of "
            f"'{problem.coordinates[axis]}', which limits the parameters. Check its place."
        )
    if len(held := np.flatnonzero((misfit.gaps(nearby)[settled] > 1e-5).any(axis=0))):
        place = spell_point(problem, misfit.sensors.points[held[0]])
        yield (
            f"at the best fit the reading at {place} lies at the edge of the region, which limits "
            "the parameters. Check its place."
        )


def chi_square_is_too_large(chi_square: float, freedom: float, solver_error: float) -> bool:
    """`solver_error` is the norm of the solution's estimated error, in units of the noise."""
    if freedom < 0.5:
        return bool(np.sqrt(chi_square) > 3 + solver_error)
    return bool(
        np.sqrt(chi_square) > np.sqrt(stats.chi2.isf(_FALSE_ALARMS, freedom)) + solver_error
    )


def patterns(misfit: Misfit, residuals: np.ndarray, estimate: float) -> Iterator[str]:
    """Judges the fields without uncertainties, whose noise the fit cannot tell from its misfit."""
    readings = misfit.readings
    for number in np.unique(readings.fields[np.isnan(readings.sigmas)]):
        own, name = readings.fields == number, measurable(misfit.problem)[number]
        size, spread = np.sqrt(np.mean(residuals[own] ** 2)), misfit.usual_spread[own][0]
        # With clean readings the residuals are the solver's error, which is smooth too.
        if size <= max(_ESTIMATE_FACTOR * estimate, 1e-5) * spread:
            continue
        # A setting is an axis too, and the only kind that an output has.
        places = np.column_stack([readings.points[own], misfit.settings[readings.experiments[own]]])
        places = places[:, np.ptp(places, axis=0) > 0]
        if _neighbour_score(places, residuals[own] / size) > _PATTERN_SCORE:
            yield (
                f"the model does not fit the data: the residuals of '{name}' (root mean square "
                f"{size:.3g}) form a pattern, where noise would scatter. The standard errors are "
                "then too small. Check the equations, the conditions and the units."
            )
        elif size > max(0.7 * readings.values[own].std(), 0.3 * spread):
            yield (
                f"the model does not fit the data, or they are mostly noise: the residuals of "
                f"'{name}' (root mean square {size:.3g}) are as large as the readings' own "
                "variation. Check the ranges, the equations and the units."
            )


def _neighbour_score(points: np.ndarray, residuals: np.ndarray) -> float:
    """Moran's statistic over nearest neighbours, which is standard normal for pure noise."""
    count = len(points)
    if count < 5 or not points.size:
        return 0.0
    places = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    # A faint jitter shares out the neighbours among repeated readings of one place.
    places += 1e-9 * np.random.default_rng(0).random(places.shape)
    _, near = KDTree(places).query(places, 4)
    pairs = np.stack([np.repeat(np.arange(count), 3), near[:, 1:].ravel()], axis=1)
    one, other = np.unique(np.sort(pairs, axis=1), axis=0).T
    return float(np.sum(residuals[one] * residuals[other]) / np.sqrt(len(one)))
