"""The outputs of snapshots by full quadrature, and the rules that will stand for that."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Symbol, fields_in
from lrpinn.geometry.domain import normal_along
from lrpinn.geometry.drawn.pieces import gauss
from lrpinn.geometry.region import Region
from lrpinn.geometry.rules import joined
from lrpinn.problem.terms import Output
from lrpinn.reduced.outputs import OutputRule, fitted_weights
from lrpinn.reduced.pullback import MappedPoints
from lrpinn.reduced.samples import Places, stratified
from lrpinn.reduced.snapshots import ReferenceMesh
from lrpinn.solver.newton import Solved
from lrpinn.solver.splines import at_times

# The points of a rule for an integral; those for an extreme, and how many each snapshot names.
_SUMMED, _SEARCHED, _NAMED, _SENTINELS = 192, 5000, 40, 1200
# A peak may pass between those of the snapshots, so points count within this share of its height.
_NEAR = 0.04
# By the number of axes: the order of the rule whose points are searched for an extreme.
_SEARCH_ORDER = (1, 24, 7, 4)
# A mesh that would have more such points than this is fine enough to need fewer.
_MOST_SEARCHED = 1e6


class Reading(NamedTuple):
    """One output of one snapshot.

    Attributes:
        sums: Of each integrand, and `values` those at the points of the rule to be.
        best: For an extreme, the numbers of the highest points, the highest first.
    """

    value: float
    sums: Any = None
    values: Any = None
    best: Any = None


def _lot(numbers: np.ndarray) -> np.ndarray:
    """An order in which any first few points are evenly spread."""
    return numbers * 0.6180339887498949 % 1


class Meter:
    """One output that is not at a point. `steps` are the reference's, and empty if steady."""

    def __init__(self, mesh: ReferenceMesh, column: int, steps: np.ndarray):
        self._mapped, self._system, self._steps = mesh.mapped, mesh.system, steps
        self.output: Output = mesh.mapped.solved.outputs[column]
        self._parts, self.sums = (
            mesh.mapped.integrands[column],
            self.output.kind in ("integral", "mean"),
        )
        self._numbers: np.ndarray | None = None
        self._points, self._weights, self._normals = self._in_space(mesh)
        region, domain = mesh.mapped.region, mesh.mapped.region.domain
        materials = region.material(self._points)
        self._cells, columns = (
            self._system.space.cells.locate(self._points, materials),
            list(self._points.T),
        )
        self._times, self._spans = np.zeros(1), np.ones(1)
        if domain.time is not None:
            if domain.time not in dict(self.output.at):
                nodes, shares = gauss(3) if self.sums else (np.linspace(0, 1, 5)[:-1], np.ones(4))
                edges = np.sort(steps)
                self._times = np.append(
                    (edges[:-1, None] + np.outer(np.diff(edges), nodes)).ravel(), edges[-1]
                )
                self._spans = np.append(np.outer(np.diff(edges), shares).ravel(), 0)
            else:
                self._times = region.of_mu([dict(self.output.at)[domain.time]])
            columns.insert(domain.time, self._times)
        self._map = MappedPoints(mesh.mapped.map, columns)
        self._matrix = functools.cache(
            functools.partial(self._system.space.matrix, self._cells, self._points)
        )
        weights = np.outer(self._spans, self._weights).ravel()
        self._chosen = (
            stratified(weights, np.tile(materials, len(self._times)), _SUMMED)
            if self.sums
            else np.zeros(0, int)
        )
        self._plain = weights[self._chosen] ** 0.6
        self._plain *= weights.sum() / (self._plain.sum() or 1)

    def _in_space(self, mesh: ReferenceMesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        output, region, sizing = self.output, mesh.mapped.region, mesh.plan.sizing
        low, high, fixed = (
            region.low + 4 * region.tolerance,
            region.high - 4 * region.tolerance,
            dict(output.at),
        )
        at = {
            n: float(np.clip(region.of_mu([fixed[a]])[0], low[n], high[n]))
            for n, a in enumerate(region.domain.space)
            if a in fixed
        }
        rule, axes = mesh.system.rule, len(region.names)
        if at or not self.sums:
            order = _SEARCH_ORDER[axes - len(at)] // (1 + (len(self._steps) > 0 and axes > 1))
            is_fine = not at and order**axes * len(mesh.system.volumes) > _MOST_SEARCHED
            order = 4 if self.sums else min(order, 4) if is_fine else order
            rule = sizing.survey.quadrature(mesh.system.mesh, order, sizing.cuts, at)
        points, weights, normals = (
            rule.volume.points,
            rule.volume.weights,
            np.zeros_like(rule.volume.points),
        )
        kept = np.ones(len(points), bool)
        if output.on is not None:
            points, weights, normals, *_ = rule.boundary
            kept, points = (
                region.selects(output.on, points, normals),
                region.sides(points, normals)[0],
            )
        elif not self.sums and axes:
            sides = joined(rule[1:])
            corners = np.reshape([one.point for one in sizing.survey.corners], (-1, axes))[
                : 0 if at else None
            ]
            edge = np.concatenate(
                [*region.sides(sides.points, sides.normals), region.inward(corners)[0]]
            )
            points = np.concatenate([points, edge[region.contains(edge)]])
            weights, normals, kept = (
                np.ones(len(points)),
                np.zeros_like(points),
                np.ones(len(points), bool),
            )
        kept = kept & region.holds([output.within], points)[0]
        if output.on is not None and rule is mesh.system.rule:
            self._numbers = np.flatnonzero(kept)
        return points[kept], weights[kept], normals[kept]

    def read(
        self, mu: np.ndarray, coefficients: np.ndarray, solved: Solved | None = None
    ) -> Reading:
        """`coefficients` are at the reference's nodes in time. Only a sum needs `solved`."""
        mapped, domain = self._mapped, self._mapped.region.domain
        placement, time, times = mapped.placement(mu), domain.time, self._times
        known: dict = Region(domain, mu).parameters | dict(
            zip(map(Symbol, mapped.region.names), self._points.T, strict=True)
        )
        known |= dict(zip(map(normal_along, mapped.region.names), self._normals.T, strict=True))
        real = np.zeros(1)
        if time is not None:
            real = mapped.map.stretches[time].at(placement.planes[time], times, [0])[0]
            known[Symbol(domain.coordinates[time])] = times[:, None]
        for symbol, one in self._map.symbols(self._parts, placement).items():
            known[symbol] = (
                one[:, None] if getattr(symbol, "name", "").startswith(f"stretch.{time}.") else one
            )
        errors = None
        for d in fields_in(*self._parts):
            field, in_space = (
                mapped.solved.fields.index(d.name),
                tuple(d.orders[a] for a in domain.space),
            )
            states = coefficients[:, : self._system.space.size, field]
            states = (
                states if time is None else at_times(self._steps, times, d.orders[time]) @ states
            )
            known[d] = (self._matrix(in_space) @ states.T).T
            if (
                solved
                and self._numbers is not None
                and solved.stabilisation.boundary
                and sum(in_space) == sum(d.orders) == 1
            ):
                if errors is None:
                    errors = solved.stabilisation.boundary.slope_errors(
                        real, solved.states_at(real, self._system.shape[0])
                    )[:, self._numbers]
                known[("corrected", d)] = known[d] - errors[..., field] * (
                    self._normals @ np.array(in_space)
                )
        shape = len(times), len(self._points)
        values = [
            np.broadcast_to(one, shape)
            for one in evaluate_all(self._parts, known, domain.functions, np)
        ]
        if not self.sums:
            signed = values[0].ravel() * (-1 if self.output.kind == "minimum" else 1)
            top = np.fmax.reduce(signed)
            near = (signed >= top - _NEAR * (top - signed.mean())).sum()
            rank = np.argpartition(-signed, (count := min(max(near, _NAMED), len(signed))) - 1)
            rank = rank[:count][np.argsort(-signed[rank[:count]])]
            rest = rank[_NAMED:near]
            best = np.append(rank[:_NAMED], rest[np.argsort(_lot(rest))[:_SEARCHED]])
            return Reading(values[0].ravel()[rank[0]], best=best)
        chosen = np.array([one.ravel()[self._chosen] for one in values])
        if errors is not None:
            known |= {key[1]: one for key, one in known.items() if isinstance(key, tuple)}
            values = [
                np.broadcast_to(one, shape)
                for one in evaluate_all(self._parts, known, domain.functions, np)
            ]
        sums = np.array([self._spans @ one @ self._weights for one in values])
        return Reading(sums[0] / sums[1] if self.output.kind == "mean" else sums[0], sums, chosen)

    def places(self, numbers: np.ndarray) -> Places:
        moment, rows = np.divmod(numbers, len(self._points))
        points, time = self._points[rows], self._mapped.region.domain.time
        points = points if time is None else np.insert(points, time, self._times[moment], axis=1)
        return Places(points, self._cells[rows], self._normals[rows], np.zeros(len(rows), int))

    def _sentinels(self, readings: Sequence[Reading]) -> np.ndarray:
        """The peaks' places at all other times, and an even share of everything else."""
        count, moments = len(self._points), np.arange(len(self._times))
        peaks = np.unique([one.best[0] % count for one in readings])
        kinds = (moments[:, None] * count + peaks).ravel(), np.arange(count * len(moments))
        near = np.concatenate([one.best for one in readings])
        others = (one[~np.isin(one, near, kind="table")] for one in kinds)
        return np.concatenate([one[np.argsort(_lot(one))[:_SENTINELS]] for one in others])

    def rule(self, readings: Sequence[Reading]) -> OutputRule:
        if not self.sums:
            named = np.stack([one.best[:_NAMED] for one in readings]).T.ravel()
            first = named[np.sort(np.unique(named, return_index=True)[1])[: _SEARCHED // 3]]
            rest = np.setdiff1d(np.concatenate([one.best for one in readings]), first)
            kept = np.append(first, rest[np.argsort(_lot(rest))[: _SEARCHED - len(first)]])
            sentinels = self._sentinels(readings)
            kept = np.append(kept, sentinels)
            return OutputRule(self.places(kept), np.zeros((0, len(kept))), len(sentinels))
        values, sums = (np.stack([one[n] for one in readings], axis=1) for n in (2, 1))
        weights = [
            fitted_weights(one, own, self._plain) for one, own in zip(values, sums, strict=True)
        ]
        return OutputRule(self.places(self._chosen), np.array(weights))
