"""A level of a problem that asks for several modes."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from lrpinn.expressions.expression import Field
from lrpinn.geometry.rules import joined
from lrpinn.geometry.scatter import Scatter
from lrpinn.problem.modes import Modes
from lrpinn.problem.problem import Problem, one_mode
from lrpinn.solver.blind_spots import blind_spots
from lrpinn.solver.discretisation import Discretisation, discretised
from lrpinn.solver.failures import TooFewModes
from lrpinn.solver.level import Level, level_of
from lrpinn.solver.localised import localised
from lrpinn.solver.newton import judging_sizes
from lrpinn.solver.outputs import Gauge, Measured
from lrpinn.solver.refinement import Coarser, SplinePlan, round_outputs, scatter_beyond, scatter_of
from lrpinn.solver.roughness import roughness
from lrpinn.solver.splines import CutSpline
from lrpinn.solver.vibrations import Vibrations, measures_of, nearest_modes, vibrations
from lrpinn.solver.weak_form import weak_form

# A level with modes costs this many times one with a load.
_DEARER = 4.0


@dataclasses.dataclass(frozen=True, eq=False)
class ModalPlan(SplinePlan):
    """`sizing` has the equations of one mode, at the high end of the range."""

    problem: Problem = dataclasses.field(kw_only=True)

    @functools.cached_property
    def seconds(self) -> float:
        return _DEARER * super().seconds

    def solve(self, aim: float) -> tuple[Level, "ModalPlan"]:
        modes, system, last = (
            self.problem.modes,
            self.discretised(),
            self.coarser and self.coarser.level,
        )
        assert modes
        form = weak_form(one_mode(self.problem, False))
        low = discretised(form, system.region, system.mesh, system.rule, self.degree)
        measures = measures_of(system.volume, system.shape, modes.norm, modes.signs)
        found = vibrations(modes, (low, system), measures, aim)
        solved = [found.solved(number, low) for number in range(modes.count)]
        count, none = len(modes.fields), np.zeros(0)
        whole = CutSpline(
            system.region, system.space, none, found.side_by_side(modes)[:, : system.space.size]
        )
        spline = dataclasses.replace(whole, coefficients=whole.coefficients[..., : -modes.count])
        natural = np.concatenate([one.natural_sizes[:count] for one in solved])
        measure = functools.partial(self._measured, system, whole, found.values)
        level = level_of(spline, scatter_of(system, none), natural, measure, None)
        level = level._replace(nearest=_matching(modes, system, found, level.scatter, aim))
        if last:
            changes = []
            for scatter in filter(None, (level.scatter, scatter_beyond(system, none))):
                before = last.spline.at(scatter.points, (0,) * len(system.region.names))
                nearest = _matching(modes, system, found, scatter, aim)(before)
                changes.append(scatter.size_of(before - nearest))
            level = level._replace(change=np.max(changes, axis=0))
            self._refuse_too_few(system, found.values, last.outputs.values)
        sizes = judging_sizes(level.spread, np.abs(level.mean), natural)
        padded = np.full((modes.count, system.shape[2]), np.inf)
        padded[:, :count] = sizes.reshape(modes.count, count)
        each = list(zip(solved, padded, strict=True))
        errors = np.max([roughness(low, one, own) for one, own in each], axis=0)
        unseen = max(blind_spots(self.sizing, low, one, own, [])[0] for one, own in each)
        level = level._replace(unseen=unseen, roughness=errors.sum())
        more = joined(
            [round_outputs(system, self.problem, level.outputs, last and last.outputs, aim)]
        )
        following = self.sizing.following(
            self.sizes, system, errors, self._fall(level, sizes, aim), more
        )
        return level, dataclasses.replace(
            self, sizes=following, number=self.number + 1, coarser=Coarser(level, whole)
        )

    def _measured(
        self, system: Discretisation, whole: CutSpline, values: np.ndarray, typical: np.ndarray
    ) -> Measured:
        problem, sizing = localised(self.problem).problem, self.sizing

        def read(
            points: np.ndarray, times: np.ndarray, wanted: Sequence[Field]
        ) -> list[np.ndarray]:
            return whole.on(
                points, times, [(problem.fields.index(d.name), d.orders) for d in wanted]
            )

        where = sizing.survey, system.mesh, sizing.cuts, system.rule, np.zeros(0)
        found, count = Gauge(problem, *where, read, typical).measure(), len(self.problem.unknowns)
        # An eigenvalue that is nearly zero is judged by the gaps between them.
        found.values[-count:] = values[:count]
        found.sizes[-count:] += np.ptp(values) / len(values)
        return found

    def _refuse_too_few(
        self, system: Discretisation, values: np.ndarray, before: np.ndarray
    ) -> None:
        """A coarse mesh is too stiff, so a mode is only out of range by more than it has moved."""
        unknown, count = self.problem.modes.unknown, len(self.problem.unknowns)  # type: ignore[union-attr]
        low, high = system.region.of_mu([unknown.low, unknown.high])
        moved = np.abs(values[:count] - before[-count:])
        if values[count - 1] - moved[-1] > high + 1e-6 * (high - low):
            raise TooFewModes(
                f"Only {np.sum(values[:count] - moved <= high)} of the {count} modes have "
                f"{unknown.name} in [{low:.4g}, {high:.4g}]: the last is at about "
                f"{values[count - 1]:.4g}. Widen the range, or ask for fewer modes."
            )


def _matching(
    modes: Modes, system: Discretisation, found: Vibrations, scatter: Scatter, repeated: float
) -> functools.partial:
    shapes = found.shapes[:, : system.space.size, : len(modes.fields)]
    every = CutSpline(system.region, system.space, np.zeros(0), np.hstack(list(shapes))[None])
    values = every.at(scatter.points, (0,) * len(system.region.names))
    values = np.stack(np.split(values, len(shapes), axis=1))
    return functools.partial(nearest_modes, modes, values, found.values, scatter.weights, repeated)
