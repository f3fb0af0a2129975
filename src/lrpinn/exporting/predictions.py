"""Values of solutions as a CSV, NPZ or VTK file, evaluated a block at a time."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from lrpinn.expressions.complex import SUFFIXES
from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.expressions.expression import ZERO
from lrpinn.family.corrected import unanswered
from lrpinn.family.solutions import Solutions
from lrpinn.geometry import box
from lrpinn.problem.headings import headed, units_of
from lrpinn.problem.problem import Problem
from lrpinn.queries import outputs
from lrpinn.queries.grids import Places
from lrpinn.queries.values import MOST_VALUES, evaluate, parse_parts
from lrpinn.runtime.atomic import PathLike
from lrpinn.tables.writers import Blocks, write_csv, write_npz, write_vtk

MOST_VTK_VALUES, MOST_VTK_ARRAYS = 2 * 10**7, 1000
_ROWS_AT_ONCE = 2**17


def is_vtk(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".vtu", ".vtk")


def real_quantities(problem: Problem, quantities: Iterable[str]) -> list[str]:
    """Returns the quantities, with two columns in place of each complex one."""
    columns = []
    for text in quantities:
        if text in problem.complex_fields:
            columns += [text + suffix for suffix in SUFFIXES]
        elif parse_parts(problem, text)[1] is not ZERO:
            columns += [f"real({text})", f"imag({text})"]
        else:
            columns.append(text)
    return columns


def check_request(path: PathLike, problem: Problem, quantities: Sequence[str], rows: int) -> None:
    """Refuses what the format cannot hold."""
    names = [*problem.parameter_names, *problem.coordinates]
    for quantity in quantities:
        if quantity in names:
            raise LrpinnError(f"--quantity: '{quantity}' is a column already. Leave it out.")
        names.append(quantity)
    if is_vtk(path) and len(problem.coordinates) > 3:
        raise LrpinnError(f"{path}: VTK holds three coordinates at most. Write .csv or .npz.")
    limit, mend = (MOST_VTK_VALUES, "Write .npz") if is_vtk(path) else (MOST_VALUES, "Ask in parts")
    if rows * len(quantities) > limit:
        raise LrpinnError(
            f"{path}: {rows * len(quantities):,} values pass the limit of {limit:,} for this "
            f"format. {mend}, or ask for fewer points or solutions."
        )


def check_vtk_family(path: PathLike, table: np.ndarray, places: Places, quantities: int) -> None:
    if not places.are_shared(table):
        raise LrpinnError(
            f"{path}: a VTK file has one grid, but these solutions have different domains or "
            "shapes. Write a file for each with --mu, or write .csv or .npz."
        )
    if len(table) * quantities > MOST_VTK_ARRAYS:
        raise LrpinnError(
            f"{path}: {len(table) * quantities:,} arrays, one for each solution and quantity, "
            f"pass the limit of {MOST_VTK_ARRAYS:,} for VTK. Write .npz, or ask for fewer."
        )


def write_everywhere(
    path: PathLike, batches: Iterable[Solutions], places: Places, quantities: Sequence[str]
) -> int:
    """Writes every μ at every point, and returns the number of rows.

    Outside the region an array has NaN, so that it still reshapes, and a CSV file has no row.
    """
    if is_vtk(path):
        return _write_mesh(path, batches, places, quantities)
    counts = []

    def blocks() -> Iterator[list[np.ndarray]]:
        for batch in batches:
            for block, inside in _blocks(batch, places, quantities):
                if inside.all() or Path(path).suffix.lower() == ".npz":
                    counts.append(inside.size)
                    yield block
                elif inside.any():
                    counts.append(int(inside.sum()))
                    yield [np.broadcast_to(column, inside.shape)[inside] for column in block]

    _write_table(path, places.problem, quantities, blocks())
    return sum(counts)


def _write_mesh(
    path: PathLike, batches: Iterable[Solutions], places: Places, quantities: Sequence[str]
) -> int:
    problem, arrays, mesh, count = places.problem, {}, None, 0
    for batch in batches:
        mesh, count = mesh or places.meshed(batch.answers.table[0]), count + len(batch)
        for row in range(len(batch)):
            parts = zip(*(block for block, _ in _blocks(batch[row], mesh, quantities)), strict=True)
            columns = [np.hstack(part)[0] for part in list(parts)[len(problem.parameters) :]]
            mu = zip(problem.parameter_names, batch.answers.table[row].tolist(), strict=True)
            label = ", ".join(f"{name}={value:.12g}" for name, value in mu)
            for quantity, values in zip(quantities, columns[-len(quantities) :], strict=True):
                arrays[headed(problem, quantity), label] = values
    several = len(arrays) > len(quantities)
    data = {f"{q} ({label})" if several else q: values for (q, label), values in arrays.items()}
    points = np.stack(columns[: -len(quantities)], axis=1)
    write_vtk(path, points, data, mesh.cells if mesh else ())
    return count * len(points)


def write_row_by_row(
    path: PathLike,
    problem: Problem,
    batches: Iterable[Solutions],
    owners: np.ndarray,
    columns: Mapping[str, np.ndarray],
    quantities: Sequence[str],
) -> None:
    """Writes a table in which row n has its own μ, that of solution `owners[n]`, in its order."""
    values = np.empty((len(quantities), len(owners)))
    order = np.argsort(owners, kind="stable")
    groups = iter(np.split(order, np.cumsum(np.bincount(owners))[:-1]))
    for batch in batches:
        for number in range(len(batch)):
            one, group = batch[number], next(groups)
            for rows in np.split(group, range(_ROWS_AT_ONCE, len(group), _ROWS_AT_ONCE)):
                points = {name: columns[name][rows] for name in problem.coordinates}
                values[:, rows] = [_values(one, points, quantity)[0] for quantity in quantities]
    mu, place = ([columns[n] for n in ns] for ns in (problem.parameter_names, problem.coordinates))
    if is_vtk(path):
        names = (headed(problem, name) for name in (*problem.parameter_names, *quantities))
        data = dict(zip(names, [*mu, *values], strict=True))
        write_vtk(path, np.stack(place, axis=1), data)
    else:
        _write_table(path, problem, quantities, [[*mu, *place, *values]])


def write_outputs(
    path: PathLike, problem: Problem, batches: Iterable[Solutions], quantities: Sequence[str]
) -> None:
    """Writes a row for each μ, with quantities that need no point and their errors."""
    expressions = [parse_parts(problem, quantity)[0] for quantity in quantities]

    def block(batch: Solutions) -> list[np.ndarray]:
        answers = batch.answers
        given = problem, expressions, answers.table, answers.outputs
        pairs = outputs.numbers(*given), outputs.number_errors(*given, answers.output_errors)
        pairs[0][unanswered(batch)], pairs[1][unanswered(batch)] = np.nan, np.inf
        for quantity in quantities:
            _warn_if_unbounded(batch, quantity)
        return [*answers.table.T, batch.error_estimate, *np.dstack(pairs).reshape(len(batch), -1).T]

    names = [name for quantity in quantities for name in (quantity, f"{quantity}_error")]
    _write(path, problem, [*problem.parameter_names, "error_estimate", *names], map(block, batches))


def _warn_if_unbounded(solutions: Solutions, quantity: str) -> None:
    if not np.isinf(solutions.answers.output_errors).any():
        return
    problem = solutions.problem
    for name in outputs.outputs_in(problem, parse_parts(problem, quantity)):
        if np.isinf(solutions.output_errors[name]).any():
            message = f"'{name}' has no error bound for some solutions, so do not rely on it."
            warnings.warn(message, LrpinnWarning, stacklevel=1)


def _blocks(
    solutions: Solutions, places: Places, quantities: Sequence[str]
) -> Iterator[tuple[list[np.ndarray], np.ndarray]]:
    """Yields columns, and which of their (μ, points) are in the region."""
    domain, together = places.problem.domain, max(1, _ROWS_AT_ONCE // places.count)
    for first in range(0, len(solutions), together):
        some = solutions[first : first + together]
        table = some.answers.table
        for start in range(0, places.count, _ROWS_AT_ONCE):
            points = places.part(table, start, min(start + _ROWS_AT_ONCE, places.count))
            inside = np.ones((len(some), next(iter(points.values())).shape[1]), bool)
            if not box.fills_box(domain):
                inside = box.inside(domain, table, np.stack(list(points.values()), axis=-1))
            values = [_values(some, points, quantity, inside) for quantity in quantities]
            yield [*table.T[:, :, None], *points.values(), *values], inside


def _values(
    solutions: Solutions,
    points: Mapping[str, np.ndarray],
    quantity: str,
    inside: np.ndarray | bool = True,
) -> np.ndarray:
    values = evaluate(solutions, points, quantity, outside="nan")
    _warn_if_unbounded(solutions, quantity)
    answered = (solutions.status != "diverged") & ~unanswered(solutions)
    if (inside & ~np.isfinite(values))[answered].any():
        warnings.warn(f"'{quantity}' is not finite at some points.", LrpinnWarning, stacklevel=1)
    return values


def _write_table(
    path: PathLike, problem: Problem, quantities: Sequence[str], blocks: Blocks
) -> None:
    _write(path, problem, [*problem.parameter_names, *problem.coordinates, *quantities], blocks)


def _write(path: PathLike, problem: Problem, names: Sequence[str], blocks: Blocks) -> None:
    if Path(path).suffix.lower() == ".npz":
        write_npz(path, names, blocks, units_of(problem, names))
    else:
        write_csv(path, [headed(problem, name) for name in names], blocks)
