"""The region at a few telling μ, for the checks and for `lrpinn check` to show."""

import functools
from collections.abc import Sequence

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import Expression, Symbol, symbols_in
from lrpinn.geometry.domain import Domain, Piece
from lrpinn.geometry.region import Region
from lrpinn.geometry.survey import Survey

_MOST_SURVEYS, _WITNESSES = 64, 48


class RegionError(LrpinnError):
    """A mistake that a picture can show. `pieces` are those of the conditions."""

    domain: Domain
    pieces: tuple[Piece, ...]
    mu: np.ndarray


class Outline:
    """One μ's region, with points on its boundary."""

    def __init__(self, domain: Domain, mu: np.ndarray):
        self.domain, self.mu = domain, mu
        self.region = Region(domain, mu)
        self.survey = Survey(self.region)
        self.boundary = self.survey.coarse.boundary
        # Less of the boundary than this is rounding, as where a circle touches a face.
        self.negligible = 1e-9 * self.boundary.weights.sum()

    def selected(self, piece: Piece) -> np.ndarray:
        return self.region.selects(piece, self.boundary.points, self.boundary.normals)

    def amounts_to_something(self, chosen: np.ndarray) -> bool:
        return bool(self.boundary.weights[chosen].sum() > self.negligible)

    def place(self, point: np.ndarray) -> str:
        tidy = np.where(np.abs(point) < 1e-8 * self.region.width, 0, point)
        return self.domain.spell_values(zip(self.region.names, tidy, strict=True), 4)

    def near(self, chosen: np.ndarray) -> str:
        """Returns a place in the midst of some of the boundary's points, and the μ."""
        points = self.boundary.points[chosen]
        offsets = (points - points.mean(axis=0)) / self.region.width
        return f"at {self.place(points[np.linalg.norm(offsets, axis=1).argmin()])}{self.when}"

    @functools.cached_property
    def when(self) -> str:
        return when(self.domain, self.mu)

    def values(self, points: np.ndarray, count: int) -> dict[Expression, np.ndarray]:
        """The symbols at points in space, along a last axis, and at `count` times."""
        values, time = self.region.symbols_at(points), self.domain.time
        if time is not None:
            start, end = self.region.of_mu(self.domain.bounds[time])
            shares = (np.arange(count)[:, None] + 0.5) / count
            values[Symbol(self.domain.coordinates[time])] = start + (end - start) * shares
        return values


def when(domain: Domain, mu: np.ndarray) -> str:
    return f" when {domain.spell(mu)}" if domain.parameters else ""


def shaping(domain: Domain, also: Sequence[Expression] = ()) -> list[int]:
    """Returns the parameters that move a surface, or that `also` holds."""
    parts = [domain.region, *domain.materials, *domain.marks, *also]
    parts += [bound for axis in domain.space for bound in domain.bounds[axis]]
    for piece in domain.pieces:
        parts += [piece.test, piece.shape or piece.test, *(piece.point or ())]
    used = symbols_in(*parts)
    return [number for number, p in enumerate(domain.parameters) if p.name in used]


def telling_mu(
    domain: Domain, corners: int, between: int, also: Sequence[Expression] = ()
) -> np.ndarray:
    """Returns the middle of the ranges, up to so many corners, and then μ between them.

    Only the parameters that shape the region vary. The two extreme corners come first.
    """
    axes, random = shaping(domain, also), np.random.default_rng(0)
    size = len(axes)
    codes = [0, 2**size - 1, *random.choice(2**size, min(2**size, corners), replace=False)]
    chosen = np.array(list(dict.fromkeys(map(int, codes)))[:corners])
    strata = random.permuted(np.tile(np.arange(between), (size, 1)), axis=1).T
    inner = (strata + random.uniform(0.2, 0.8, strata.shape)) / between
    rows = np.concatenate([np.full((1, size), 0.5), chosen[:, None] >> np.arange(size) & 1, inner])
    unit = np.full((len(rows), len(domain.parameters)), 0.5)
    unit[:, axes] = rows
    return np.asarray(domain.mu_at(unit if axes else unit[:1]))


def first_empty(domain: Domain, mu: np.ndarray) -> np.ndarray | None:
    """Returns a row of `mu` whose region is empty, if one is found.

    A point inside one region lies inside most others, so few of them need a survey.
    """
    for _ in range(_MOST_SURVEYS):
        if not len(mu):
            break
        region = Region(domain, mu[0])
        points = region.low + region.width * np.random.default_rng(0).random((400, len(region.low)))
        if len(points := points[region.contains(points)]) < _WITNESSES:
            points = Survey(region).coarse.volume.points
        if not len(points):
            return np.asarray(mu[0])
        mu = mu[1:]
        for point in np.random.default_rng(0).permutation(points)[:_WITNESSES]:
            rest = Region(domain, mu)
            mu = mu[~rest.contains(rest.low + rest.width * (point - region.low) / region.width)]
            if not len(mu):
                break
    return None
