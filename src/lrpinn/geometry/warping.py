"""Finds the warp that takes the reference region's curves to those of every other μ.

At a few dozen μ it is the warp that bends least, reached in short steps. Points slide along their
surfaces as they like. A short series through those is then projected onto the true surfaces at many
more μ, and a long series is fitted to the results.
"""

import itertools

import numpy as np

from lrpinn.geometry.bending import Bending, NoMap
from lrpinn.geometry.mapping import RegionMap, Warp
from lrpinn.geometry.rules import joined
from lrpinn.geometry.sampling import family_points
from lrpinn.geometry.series import crowded, fitted_series
from lrpinn.geometry.survey import Survey

_SEEDS, _FIRMER = 160, 30
# The short series' degree. It is doubled if to project its warps would fold any.
_SHORT = 3
# A warp with more coefficients than this takes too long to make finer.
_MOST_REFINED = 700
# Finer splines are dear, but all else can be made this much closer for little. A stress feels how
# the miss varies, and a nearly uniform body feels a change in area by its level, not its spread.
_SPARE = 100


def fitted_warp(
    survey: Survey, stretched: RegionMap, fixed: list[np.ndarray], columns: list[int], tol: float
) -> Warp | None:
    """None if stretching alone puts every curve in its place. `columns` are the μ that move any.

    `tol` is how far a surface may be missed, as a share of its radius. `fixed` points do not move.
    """
    region, domain = survey.region, survey.region.domain
    found = joined(survey.coarse[1:])
    curves = [region.curves[number] for number in np.unique(found.curves[found.curves >= 0])]
    if not curves or not columns:
        return None
    axes = sorted({axis for curve in curves for axis in curve.axes})

    def table_of(unit: np.ndarray) -> np.ndarray:
        whole = np.tile(domain.unit_of(region.mu[None]), (len(unit), 1))
        whole[:, columns] = unit
        return domain.mu_at(whole)

    count, missed = 4 + 2 * (len(columns) + 1) ** 2, np.inf
    table = table_of(crowded(family_points(40 * (len(columns) + 1) ** 2, len(columns), 1)))
    for fineness in (1, 1.6, 2.6)[: 5 - max(len(axes), 2)]:
        fitting = Bending(survey, stretched, fixed, axes, fineness)
        anchors = table_of(family_points(count, len(columns), 0))
        if (
            np.abs(fitting.misses(np.zeros((len(anchors), *fitting.shape)), anchors)[0]).max()
            < 1e-3 * tol
        ):
            return None
        exact = _through(fitting, columns, anchors, table, _SHORT)
        if fitting.folds(exact).any():
            anchors = table_of(crowded(family_points(3 * count, len(columns), 0)))
            exact = _through(fitting, columns, anchors, table, 2 * _SHORT)
            if len(folded := table[fitting.folds(exact)]):
                raise NoMap(f"a map of the region would fold near {domain.spell(folded[0])}")
        before, missed = missed, _missed(fitting, exact, table)
        if missed > tol / _SPARE:
            # Where the splines cannot follow, to hold the nodes more firmly only folds them.
            firmer = fitting.projected(exact, table, _FIRMER)
            closer = _missed(fitting, firmer, table)
            if closer < missed / 3 and not fitting.folds(firmer).any():
                exact, missed = firmer, closer
        if missed < tol / 2 or missed > before / 2 or np.prod(fitting.shape) > _MOST_REFINED:
            break
    allowed = max(tol / _SPARE, missed / 10) * fitting.nodes.sizes.min()
    # In units of the nodes' mean motion, which is what must be right.
    flat = exact.reshape(len(table), -1)
    scale = np.sqrt(
        np.tile(np.square(fitting.matrix).sum(axis=0) + 1e-3, len(axes)) / len(fitting.matrix)
    )
    values, sizes, modes = np.linalg.svd(flat * scale, full_matrices=False)
    rank = max(
        1,
        int((np.sqrt(np.cumsum(sizes[::-1] ** 2))[::-1] / len(table) ** 0.5 > allowed / 30).sum()),
    )
    weights = values[:, :rank] * sizes[:rank]
    series, _ = fitted_series(domain, columns, table, weights, np.full(len(table), allowed / 2))
    modes = (modes[:rank] / scale).T.reshape(*fitting.shape, rank)
    middles = [(edges[1:] + edges[:-1]) / 2 for edges in fitting.splines.edges]
    each = round(_SEEDS ** (1 / len(axes)))
    middles = [
        np.interp(np.linspace(0, 1, each), np.linspace(0, 1, len(one)), one) for one in middles
    ]
    return Warp(fitting.splines, modes, series, np.array(list(itertools.product(*middles))))


def _through(
    fitting: Bending, columns: list[int], anchors: np.ndarray, table: np.ndarray, degree: int
) -> np.ndarray:
    """The warps at a table of μ, from a series through the least bent ones at the anchors."""
    bent = fitting.at_each(anchors).reshape(len(anchors), -1)
    allowed = np.full(len(anchors), 1e-6 * fitting.length)
    rough, _ = fitted_series(fitting.region.domain, columns, anchors, bent, allowed, degree)
    return fitting.projected(rough(table).reshape(len(table), *fitting.shape), table)


def _missed(fitting: Bending, warps: np.ndarray, table: np.ndarray) -> float:
    return float(np.abs(fitting.misses(warps, table)[0]).mean(axis=1).max())
