"""One solution: curves for one coordinate, maps for two, and slices for more."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import Symbol
from lrpinn.family.corrected import unanswered
from lrpinn.family.solutions import Solutions
from lrpinn.geometry import box
from lrpinn.geometry.meshes import with_edges
from lrpinn.plots.canvas import spelt
from lrpinn.plots.sections import Section, draw_section, section_of
from lrpinn.problem.headings import headed, unit_of
from lrpinn.problem.problem import Problem
from lrpinn.problem.structure import starting_faces
from lrpinn.queries.values import evaluate

# The fields of a shape that is this many times as long as it is high go one below another.
_SLENDER = 3
_CURVE_POINTS, _MAP_POINTS = 512, 160
# Where the slices lie, as shares of the box: from start to end of a time, or across a body.
_TIMES, _CUTS = (0.0, 0.5, 1.0), (0.25, 0.5, 0.75)


class _Picture(NamedTuple):
    """A field or its error. `values` has those at the points of each slice."""

    label: str
    values: list[np.ndarray]
    is_error: bool


def panel_grid(problem: Problem, errors: bool = True) -> tuple[int, int]:
    """Returns the rows and columns of the panels that `draw_solution` makes."""
    fields, known = len(problem.fields), len(problem.exact) * errors
    if len(problem.coordinates) > 2:
        return fields + known, len(_TIMES)
    if fields == 1:
        return 1, 1 + known
    columns = min(fields, 3) if fields != 4 else 2
    if len(problem.domain.space) == 2 and not problem.is_box:
        length, height = box.widths(problem.domain, problem.domain.sample_mu(0)[:1])[0]
        columns = 1 if length > _SLENDER * height else columns
    return -(-fields // columns) * (2 if known else 1), columns


def draw_solution(
    figure: FigureBase, solutions: Solutions, row: int = 0, *, errors: bool = True
) -> None:
    """Fills a figure or subfigure with one μ's fields, and their errors where those are known.

    The figure should have a constrained layout, and may take its size from `panel_grid`.
    """
    one, problem = solutions[row], solutions.problem
    figure.suptitle(_title(one), parse_math=False, wrap=True)
    lines, slices = _sampling(one)
    grids = [[lines.get(n, np.array([at.get(n)])) for n in problem.coordinates] for at in slices]
    sections = [section_of(problem, one.answers.table[0], grid) for grid in grids]
    pictures = _pictures(one, sections, errors)
    rows, columns = panel_grid(problem, errors)
    grid = figure.add_gridspec(rows, columns)
    for number, picture in enumerate(pictures):
        if len(slices) > 1:
            cells = [grid[number, column] for column in range(columns)]
        elif len(problem.fields) == 1:
            cells = [grid[number]]
        else:
            # An error lies below its field.
            band, column = divmod(problem.fields.index(picture.label), columns)
            stacked = 2 if errors and problem.exact else 1
            cells = [grid[band * stacked + picture.is_error, column]]
        axes = [figure.add_subplot(cell) for cell in cells]
        label = f"{picture.label} − exact" if picture.is_error else picture.label
        unit = unit_of(problem, picture.label)
        label += f" ({unit})" * bool(unit)
        if len(lines) == 1:
            ((name, line),) = lines.items()
            axes[0].plot(line, picture.values[0], color="C3" if picture.is_error else "C0")
            axes[0].set(xlabel=headed(problem, name), ylabel=label, xlim=line[[0, -1]])
            axes[0].grid(alpha=0.3)
        else:
            _draw_maps(figure, axes, sections, slices, picture._replace(label=label))


def _title(one: Solutions) -> str:
    mu = spelt(((name, column[0]) for name, column in one.mu.items()), one.problem.domain)
    estimate = one.error_estimate[0]
    verdict = one.status[0] + ("" if np.isnan(estimate) else f", estimated error {estimate:.1e}")
    if unanswered(one)[0]:
        verdict = f"no answer. {one.messages[0]}"
    return f"{one.problem.title or one.problem.name}{mu and ': ' + mu} ({verdict})"


def _sampling(one: Solutions) -> tuple[dict[str, np.ndarray], list[dict[str, float]]]:
    """Returns the coordinates that are drawn, and the values of the others in each slice."""
    problem = one.problem
    names = problem.coordinates

    def along(axis: int, shares: ArrayLike) -> np.ndarray:
        unit = np.reshape(shares, (-1, 1))
        return box.from_unit(problem.domain, one.answers.table, unit)[0, :, axis]

    drawn = list(range(len(names)))
    slices: list[dict[str, float]] = [{}]
    if len(names) > 2:
        times = [face.axis for face in starting_faces(problem)]
        across = times[-1] if times else drawn[-1]
        drawn = [axis for axis in drawn if axis != across][:2]
        middle = {names[n]: along(n, 0.5)[0] for n in range(len(names)) if n not in drawn}
        slices = [
            middle | {names[across]: place} for place in along(across, _TIMES if times else _CUTS)
        ]
    count = _CURVE_POINTS if len(drawn) == 1 else _MAP_POINTS
    lines = [along(n, np.linspace(0, 1, count)) for n in range(len(names))]
    if not problem.is_box:
        lines = with_edges(problem.domain, one.answers.table[0], lines)
    return {names[n]: lines[n] for n in drawn}, slices


def _pictures(one: Solutions, sections: list[Section], errors: bool) -> list[_Picture]:
    problem, ends = one.problem, np.cumsum([len(section.points) for section in sections])
    columns = np.concatenate([section.points for section in sections]).T
    points = dict(zip(problem.coordinates, columns, strict=True))
    symbols = {Symbol(name): values for name, values in (points | one.mu).items()}
    pictures = []
    for field in problem.fields:
        values = evaluate(one, points, field, outside="nan")[0]
        pictures.append(_Picture(field, np.split(values, ends[:-1]), False))
        if errors and field in problem.exact:
            with np.errstate(all="ignore"):
                exact = evaluate_expression(problem.exact[field], symbols, problem.functions, np)
                pictures.append(_Picture(field, np.split(values - exact, ends[:-1]), True))
    return pictures


def _draw_maps(
    figure: FigureBase,
    axes: list[Axes],
    sections: list[Section],
    slices: list[dict[str, float]],
    picture: _Picture,
) -> None:
    every = np.concatenate(picture.values)
    finite = every[np.isfinite(every)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    if picture.is_error and finite.size:
        # A jump at a corner would otherwise take the whole scale.
        high = np.quantile(np.abs(finite), 0.999)
        low = -high
    columns = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    colours = ScalarMappable(Normalize(low, high), "RdBu_r" if picture.is_error else "viridis")
    for panel, section, fixed, values in zip(axes, sections, slices, picture.values, strict=True):
        draw_section(panel, section, values, colours)
        place = spelt(fixed.items(), section.problem.domain)
        panel.set_title(picture.label + (place and f" at {place}"))
        panel.xaxis.set_major_locator(MaxNLocator(5 if columns == 1 else 3))
    extend = "both" if picture.is_error else "neither"
    bar = figure.colorbar(colours, ax=axes, extend=extend, panchor=False)
    bar.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
