"""The warp that takes the reference's surfaces to one μ's, and bends least in doing so."""

from typing import NamedTuple

import numpy as np
import scipy

from lrpinn.expressions.calculus import partials
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Expression, Symbol
from lrpinn.geometry.drawn.pieces import gauss
from lrpinn.geometry.grading import graded
from lrpinn.geometry.mapping import RegionMap, WarpSplines, adjugate
from lrpinn.geometry.mesh import Mesh
from lrpinn.geometry.rules import joined, lattice
from lrpinn.geometry.splines import knot_windows, spline_polynomials
from lrpinn.geometry.survey import Survey

# By the number of axes: the cells across the box, and the most along one axis.
_CELLS, _MOST_CELLS = (0, 8, 7, 4), (0, 40, 26, 9)
# Against bending, the weight of a miss of one cell's size, and that of straining at all.
_HOLD, _STRAIN = 3e3, 0.3
_MOST_ITERATIONS, _SHORTEST_STEP = 12, 1 / 40
_RIGID = 1e12


class NoMap(LrpinnError):
    """No one smooth map takes the reference region to all the others. The message says why."""


class _Nodes(NamedTuple):
    """Reference points that must stay on surfaces, and the size of what is there."""

    points: np.ndarray
    surfaces: np.ndarray
    sizes: np.ndarray


class Bending:
    """Coefficients of a warp have the shape (axes, splines). `axes` count those of space."""

    def __init__(
        self,
        survey: Survey,
        stretched: RegionMap,
        fixed: list[np.ndarray],
        axes: list[int],
        fineness: float,
    ):
        self.survey, self.region, self.stretched, self.axes = survey, survey.region, stretched, axes
        self.length = float(self.region.width[axes].min())
        self.splines = self._splines(fineness)
        self.shape = len(axes), int(self.splines.counts.prod())
        self.nodes, self.levels = self._nodes(fixed)
        numbers, (values,) = self.splines.at(list(self.nodes.points.T[axes]), [(0,) * len(axes)])
        self.matrix = np.zeros((len(numbers), self.shape[1]))
        np.add.at(self.matrix, (np.arange(len(numbers))[:, None], numbers), values)
        self._held = self._on_faces()
        nodes, weights = gauss(3 if len(axes) < 3 else 2)
        edges, spots = self.splines.edges, lattice(len(axes), len(nodes))
        cells = np.indices([len(one) - 1 for one in edges]).reshape(len(axes), -1, 1)
        widths = [np.diff(one)[index] for one, index in zip(edges, cells, strict=True)]
        points = [
            one[index] + width * nodes[spot]
            for one, index, width, spot in zip(edges, cells, widths, spots.T, strict=True)
        ]
        unit = np.eye(len(axes), dtype=int)
        wanted = [*unit, *(unit[a] + unit[b] for a in range(len(axes)) for b in range(a + 1))]
        numbers, found = self.splines.at(points, [tuple(one.tolist()) for one in wanted])
        self._numbers, self._slopes = numbers[:, 0], np.stack(found[: len(axes)], axis=2)
        self._bends = np.stack(found[len(axes) :], axis=2) * self.length
        self._roots = np.sqrt(
            np.prod(widths, axis=0) * weights[spots].prod(axis=1) / self.length ** len(axes)
        )
        own = (np.arange(len(axes))[:, None] * self.shape[1] + self._numbers[:, None]).reshape(
            len(numbers), -1
        )
        self._own, self._pairs = own, (own[:, :, None] * np.prod(self.shape) + own[:, None]).ravel()

    def _on_faces(self) -> np.ndarray:
        """The coefficients that would bend a face of the box on which the region has boundary."""
        region, held = self.region, np.zeros((len(self.axes), *self.splines.counts), bool)
        for n, axis in enumerate(self.axes):
            own = self.nodes.points[
                np.array([one == n for one in self.levels])[self.nodes.surfaces]
            ]
            for end, place in ((0, region.low[axis]), (-1, region.high[axis])):
                touched = (np.abs(own[:, axis] - place) < 1e-7 * region.width[axis]).any()
                np.moveaxis(held[n], n, 0)[end] = touched and not region.periodic[axis]
        return held.reshape(self.shape)

    def _radii(self, points: np.ndarray, curves: np.ndarray) -> np.ndarray:
        radii = np.full(len(points), self.length / 3)
        for number in np.unique(curves[curves >= 0]):
            own = curves == number
            radii[own] = np.fmin(
                radii[own], 1 / (self.region.curves[number].curvature(points[own]) + 1e-300)
            )
        return radii

    def _splines(self, fineness: float) -> WarpSplines:
        region, found, count = self.region, joined(self.survey.coarse[1:]), len(self.axes)
        radii, edges = self._radii(found.points, found.curves), []
        even = np.prod(region.width[self.axes]) ** (1 / count) / _CELLS[count]
        for axis in self.axes:
            ends = np.array([region.low[axis], region.high[axis]])
            places = np.append(np.linspace(ends[0], ends[1], 33), found.points[:, axis])
            sizes = (
                np.minimum(
                    np.append(np.full(33, np.inf), 0.7 * radii), min(even, region.width[axis] / 4)
                )
                / fineness
            )
            while len(own := graded(ends, places, sizes, 0.4)) > _MOST_CELLS[count] * fineness:
                sizes = np.maximum(sizes, 1.2 * sizes.min())
            edges.append(own)
        wraps = region.periodic[self.axes]
        tables = [
            spline_polynomials(knot_windows(one, 3, own), 3)
            for one, own in zip(edges, wraps, strict=True)
        ]
        counts = np.array([len(table) for table in tables]) + 3 * ~wraps
        return WarpSplines(np.array(region.domain.space)[self.axes], edges, tables, counts)

    def _nodes(self, fixed: list[np.ndarray]) -> tuple[_Nodes, list[Expression | int]]:
        """Also returns the surfaces: a curve's function, or the axis that a plane lies across."""
        region, survey = self.region, self.survey
        grid = [np.array([low, high]) for low, high in zip(region.low, region.high, strict=True)]
        for axis, edges in zip(self.axes, self.splines.edges, strict=True):
            grid[axis] = edges
        found = joined(survey.quadrature(Mesh.of(grid), 4 if len(self.axes) < 3 else 3)[1:])
        points, curves = [found.points], [found.curves]
        planar = [one for one in map(region.surface, region.levels) if len(one.axes) == 1]
        others = [*region.curves, *(one for one in planar if one.axes[0] in self.axes)]
        # A corner stays on all that makes it, such as the plane at which a key changes. So does
        # the end of a fillet, or it would slide along the edge that it touches.
        for point in [*(corner.point for corner in survey.corners), *survey.junctions]:
            on = [
                -1 - n
                for n, cuts in enumerate(survey.cuts)
                if np.abs(cuts - point[n]).min() < 1e-7 * region.width[n]
            ]
            for number, other in enumerate(others):
                reach = 1e-7 * np.abs(other.gradient(point[None])[0]) @ region.width
                is_new = number < len(region.curves) or -1 - other.axes[0] not in on
                if is_new and abs(other(point[None])[0]) < reach:
                    on.append(number)
            points.append(np.tile(point, (len(on), 1)))
            curves.append(np.array(on, int))
        points += [np.tile(point, (len(point), 1)) for point in fixed]
        curves += [-1 - np.arange(len(point)) for point in fixed]
        every, surfaces = np.concatenate(points), np.concatenate(curves)
        keys = np.column_stack([(every[:, self.axes] / region.width[self.axes]).round(7), surfaces])
        kept = np.unique(keys, axis=0, return_index=True)[1]
        kept = kept[(surfaces[kept] >= 0) | np.isin(-1 - surfaces[kept], self.axes)]
        every, surfaces = every[kept], surfaces[kept]
        kinds, kind = np.unique(surfaces, return_inverse=True)
        levels = [others[n].source if n >= 0 else self.axes.index(-1 - n) for n in kinds]
        curved = np.where(surfaces < len(region.curves), surfaces, -1)
        return _Nodes(every, kind, self._radii(every, curved)), levels

    def misses(self, warps: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each node is off its surface, over its size; and the normals (μ, axes, nodes)."""
        domain, nodes = self.region.domain, self.nodes
        shifts, planes = warps @ self.matrix.T, self.stretched.placement(domain, table).planes
        misses, normals = np.zeros(shifts[:, 0].shape), np.zeros(shifts.shape)
        symbols = list(map(Symbol, self.region.names))
        for number, level in enumerate(self.levels):
            own = nodes.surfaces == number
            if isinstance(level, int):
                misses[:, own], normals[:, level, own] = shifts[:, level, own], 1
                continue
            known: dict = {
                Symbol(p.name): table[:, n, None] for n, p in enumerate(domain.parameters)
            }
            rates = []
            for n, axis in enumerate(self.axes):
                stretch, places = (
                    self.stretched.stretches[domain.space[axis]],
                    planes[domain.space[axis]],
                )
                known[symbols[axis]], rate = stretch.at(
                    places, nodes.points[own, axis] + shifts[:, n, own], [0, 1]
                )
                rates.append(rate)
            known = dict(zip(symbols, nodes.points[own].T, strict=True)) | known
            slopes = [partials([level], symbols[axis])[0] for axis in self.axes]
            value, *rises = evaluate_all([level, *slopes], known, domain.functions, np)
            gradient = np.stack(
                [rise * rate for rise, rate in zip(rises, rates, strict=True)], axis=1
            )
            steepness = np.linalg.norm(gradient, axis=1)
            misses[:, own], normals[:, :, own] = value / steepness, gradient / steepness[:, None]
        return misses / nodes.sizes, normals

    def _bending(
        self, warp: np.ndarray, with_slopes: bool = True
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Each cell's residuals, J⁻¹∇J and a little strain, and their slopes. None at a fold."""
        count, own = len(self.axes), warp.T[self._numbers][:, None]
        strain, bends = (self._slopes @ own).swapaxes(2, 3), (self._bends @ own).swapaxes(2, 3)
        rows, determinant = adjugate((strain + np.eye(count)).transpose(2, 3, 0, 1))
        if not (determinant > 0.01).all():
            return None
        inverse = (
            np.stack(
                [np.stack(np.broadcast_arrays(*row, determinant)[:-1], -1) for row in rows], -2
            )
            / determinant[..., None, None]
        )
        relative = inverse @ np.concatenate([bends, _STRAIN * strain], axis=3)
        residuals = (relative * self._roots[..., None, None]).reshape(len(own), -1)
        if not with_slopes:
            return residuals, residuals
        moved = (
            np.concatenate([self._bends, _STRAIN * self._slopes], axis=2)
            - relative.swapaxes(2, 3) @ self._slopes
        )
        slopes = np.einsum("cqab,cqkn->cqakbn", inverse * self._roots[..., None, None], moved)
        return residuals, slopes.reshape(*residuals.shape, -1)

    def folds(self, warps: np.ndarray) -> np.ndarray:
        strains = (self._slopes @ warp.T[self._numbers][:, None] for warp in warps)
        slopes = ((one + np.eye(len(self.axes))).transpose(2, 3, 0, 1) for one in strains)
        return np.array([not (adjugate(one)[1] > 0).all() for one in slopes])

    def _stiffness(self, slopes: np.ndarray) -> np.ndarray:
        size = int(np.prod(self.shape))
        return np.bincount(self._pairs, (slopes.swapaxes(1, 2) @ slopes).ravel(), size**2).reshape(
            size, size
        )

    def _least_bent(self, warp: np.ndarray, mu: np.ndarray) -> np.ndarray | None:
        """By Gauss and Newton, from a warp that is near."""
        hold = _HOLD / len(self.matrix) ** 0.5
        for _ in range(_MOST_ITERATIONS):
            (misses,), (normals,) = self.misses(warp[None], mu[None])
            if (bending := self._bending(warp)) is None or not np.isfinite(misses).all():
                return None
            residuals, slopes = bending
            rows = np.hstack(
                [self.matrix * (hold * one / self.nodes.sizes)[:, None] for one in normals]
            )
            loads = np.bincount(
                self._own.ravel(), np.einsum("cr,crn->cn", residuals, slopes).ravel()
            )
            matrix = self._stiffness(slopes) + rows.T @ rows
            matrix.flat[:: len(matrix) + 1] *= np.where(self._held.ravel(), _RIGID, 1 + 1e-11)
            factors = scipy.linalg.cho_factor(matrix, check_finite=False, overwrite_a=True)
            step = scipy.linalg.cho_solve(factors, loads + rows.T @ (hold * misses)).reshape(
                self.shape
            )
            share = next((s for s in (1, 0.5, 0.25) if self._bending(warp - s * step, False)), None)
            if share is None:
                return None
            warp = warp - share * step
            if share == 1 and np.abs(step @ self.matrix.T / self.nodes.sizes).max() < 0.1:
                return warp
        return None

    def at_each(self, table: np.ndarray) -> np.ndarray:
        """Goes to each μ from the nearest that is known, the nearest first."""
        domain = self.region.domain
        goals, known, warps = (
            domain.unit_of(table),
            [domain.unit_of(self.region.mu[None])[0]],
            [np.zeros(self.shape)],
        )
        found = np.zeros((len(table), *self.shape))
        for row in np.argsort(np.linalg.norm(goals - known[0], axis=1)):
            nearest = np.argmin(np.linalg.norm(np.array(known) - goals[row], axis=1))
            start, warp, done, stride = known[nearest], warps[nearest], 0.0, 1.0
            if len(known) > 2 * goals.shape[1]:
                # Far fewer steps are needed from a warp that those known foretell.
                guess = _foretold(np.array(known), np.array(warps), goals[row])
                if (reached := self._least_bent(guess, table[row])) is not None:
                    warp, done = reached, 1.0
            while done < 1:
                share = min(done + stride, 1.0)
                mu = domain.mu_at((start + share * (goals[row] - start))[None])[0]
                if (reached := self._least_bent(warp, mu)) is not None:
                    warp, done = reached, share
                elif (stride := stride / 2) < _SHORTEST_STEP:
                    raise NoMap(f"a map of the region would fold near {domain.spell(mu)}")
            known.append(goals[row])
            warps.append(warp)
            found[row] = warp
        return found

    def projected(self, warps: np.ndarray, table: np.ndarray, firmness: float = 3) -> np.ndarray:
        """Moves the nodes onto their surfaces, and the rest as little and as smoothly as it can."""
        bending = self._bending(np.zeros(self.shape))
        assert bending is not None
        stiffness, size = self._stiffness(bending[1]), self.shape[1]
        # A plane holds only the component across it.
        across = np.array([-1 if isinstance(one, Expression) else one for one in self.levels])[
            self.nodes.surfaces
        ]
        spreads = []
        for axis in range(len(self.axes)):
            weights = (
                np.isin(across, (-1, axis))
                * (firmness * _HOLD) ** 2
                / len(self.matrix)
                / self.nodes.sizes**2
            )
            own = stiffness[axis * size : (axis + 1) * size, axis * size : (axis + 1) * size]
            loads = self.matrix.T * weights
            whole = own + loads @ self.matrix
            whole.flat[:: size + 1] *= np.where(self._held[axis], _RIGID, 1)
            spreads.append(np.linalg.solve(whole, loads).T)
        for _ in range(4):
            misses, normals = self.misses(warps, table)
            moves = np.nan_to_num(misses * self.nodes.sizes)[:, None] * np.nan_to_num(normals)
            warps = warps - np.stack([moves[:, n] @ one for n, one in enumerate(spreads)], axis=1)
        return warps


def _foretold(known: np.ndarray, warps: np.ndarray, goal: np.ndarray) -> np.ndarray:
    """By cubes of distances and a plane."""
    every = np.vstack([known, goal])
    rows = np.hstack(
        [np.linalg.norm(every[:, None] - known, axis=2) ** 3, np.insert(every, 0, 1, 1)]
    )
    system = np.vstack([rows[:-1], np.pad(rows[:-1, len(known) :].T, [(0, 0), (0, len(goal) + 1)])])
    return np.tensordot(np.linalg.lstsq(system, rows[-1])[0][: len(known)], warps, 1)
