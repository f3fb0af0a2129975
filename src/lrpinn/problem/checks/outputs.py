"""Checks that each output has a name of its own, and somewhere to be measured."""

import re

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import ONE, symbols_in
from lrpinn.geometry.quadrature import quadrature
from lrpinn.geometry.rules import Quadrature
from lrpinn.problem.assembly import Assembly
from lrpinn.problem.checks.coverage import why_nothing
from lrpinn.problem.outlines import Outline
from lrpinn.problem.terms import Output

# The columns that a summary has besides the parameters and the outputs.
_COLUMNS = re.compile(
    r"status|error|error_estimate|outside|rank_\d+|means|steps|message|checked_by"
)
_ROUNDING = 3e-6  # as a share of a range


def check_outputs(problem: Assembly) -> None:
    """Refuses what is wrong for every μ."""
    places = {output.name: f"output '{output.name}'" for output in problem.outputs}
    places |= {name: f"unknown '{name}'" for name in problem.results.names("unknown")}
    for name, place in places.items():
        if _COLUMNS.fullmatch(name):
            raise LrpinnError(f"{place}: summary.csv already has a column of this name. Rename it.")
        if f"{name}_error" in (*places, *problem.definition["parameters"]):
            raise LrpinnError(
                f"{place}: its error takes the column '{name}_error' in summary.csv, and that name "
                "is in use. Rename one of them."
            )
    for output in problem.outputs:
        place, time = places[output.name], problem.domain.time
        free = [
            name for axis, name in enumerate(problem.coordinates) if axis not in dict(output.at)
        ]
        if output.kind == "value" and (free or output.on):
            example = ", ".join(f"{name} = ..." for name in problem.coordinates)
            cause = f"leaves {', '.join(free)} free" if free else "needs no 'on'"
            raise LrpinnError(
                f"{place}: a value is taken at one point, and this one {cause}. "
                f"Write at = {{ {example} }}, or ask for a mean or a maximum."
            )
        if time is not None and problem.coordinates[time] in symbols_in(output.within):
            raise LrpinnError(
                f"{place}: 'in' takes a test in space, but this one depends on the time "
                f"'{problem.coordinates[time]}'. Fix the time with 'at', or use where() in the "
                "expression."
            )


def check_output_places(problem: Assembly, outline: Outline) -> None:
    """Refuses an output that selects nothing at this μ."""
    domain, region = problem.domain, outline.region
    for output in problem.outputs:
        place = f"output '{output.name}'"
        for axis, position in output.at:
            given, low, high = region.of_mu([position, *domain.bounds[axis]])
            if not low - _ROUNDING * (high - low) <= given <= high + _ROUNDING * (high - low):
                raise LrpinnError(
                    f"{place}: {domain.coordinates[axis]} = {given:.6g} lies outside the range "
                    f"[{low:.6g}, {high:.6g}]{domain.unit_along(axis)}{outline.when}. "
                    "Move it inside."
                )
        if output.kind != "formula" and (fault := _fault(problem, outline, output)):
            raise LrpinnError(f"{place}: {fault}")


def _fault(problem: Assembly, outline: Outline, output: Output) -> str | None:
    region, piece = outline.region, output.on
    nothing = f"selects nothing{outline.when}."
    if piece and not outline.amounts_to_something(outline.selected(piece)):
        return f'on = "{piece.key}" {nothing} {why_nothing(problem, outline, piece)}'
    fixed = {
        problem.domain.space.index(axis): region.of_mu([position])
        for axis, position in output.at
        if axis != problem.domain.time
    }
    if fixed and len(fixed) == len(region.names) and not piece:
        point = np.concatenate([fixed[axis] for axis in sorted(fixed)])
        points, inside = region.inward(point[None])
        if not inside[0]:
            return (
                f"the point {outline.place(point)} lies outside the region{outline.when}. "
                "Its coordinates may be expressions of the parameters, in quotes."
            )
    else:
        rule = slice_of(outline, fixed) if fixed else outline.survey.coarse
        points = rule.volume.points
        if piece:
            edge, normals = rule.boundary.points, rule.boundary.normals
            points = region.sides(edge, normals)[0][region.selects(piece, edge, normals)]
        if not len(points):
            return f"'at' {nothing} It must cut across the {'piece' if piece else 'region'}."
    if output.within is not ONE and not region.holds([output.within], points)[0].any():
        return f"'in' {nothing} Change its test, or narrow the ranges."
    return None


def slice_of(outline: Outline, fixed: dict[int, np.ndarray]) -> Quadrature:
    region = outline.region
    grid = outline.survey.coarse_grid.copy()
    for axis, position in fixed.items():
        inset = 4 * region.tolerance[axis]
        grid[axis] = position.clip(region.low[axis] + inset, region.high[axis] - inset)
    return quadrature(region, grid, 2)
