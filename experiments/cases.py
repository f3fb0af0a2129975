"""The problems, and their reference values at five μ."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lrpinn

ROOT = Path(__file__).resolve().parents[1]
SHAPES = (
    *("pipe", "heatsink", "notch", "insert", "kirsch", "blocks", "electrode", "wavy", "wall"),
    *("quench", "cylinder", "manifold", "cantilever"),
)
HARD = (
    "reactor",
    "pulse",
    "weld",
    "soil",
    "sod",
    "cavity",
    "fibre",
    "gauge",
    "well",
    "density",
    "fisher",
    "phases",
    "ringing",
)


class Case(NamedTuple):
    """Arrays have a first axis over the μ, and a last one over names in the file's order."""

    problem: lrpinn.Problem
    table: np.ndarray
    points: np.ndarray
    fields: np.ndarray
    outputs: np.ndarray

    @property
    def tight(self) -> float:
        if self.problem.name == "sod":
            return 3e-2
        return 3e-3 if len(self.problem.domain.space) == 3 else 1e-3

    def centred_errors(self, values: np.ndarray, rows: slice | int = slice(None)) -> np.ndarray:
        right = self.fields[rows]
        return (np.sqrt(((values - right) ** 2).mean(axis=-2)) / right.std(axis=-2)).max(axis=-1)


@functools.cache
def load(name: str) -> Case:
    problem = lrpinn.load_problem(ROOT / "examples" / f"{name}.toml")
    found = [ROOT / "tests" / "data" / f"{name}{kind}.csv" for kind in ("", ".outputs")]
    tables = [np.genfromtxt(path, delimiter=",", names=True) for path in found if path.exists()]

    def columns(table: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
        return np.array([table[one] for one in names]).T.reshape(5, len(table) // 5, len(names))

    names = problem.parameter_names, problem.coordinates, problem.fields
    table, points, fields = (columns(tables[0], some) for some in names)
    outputs = columns(tables[-1], tuple(output.name for output in problem.outputs))
    return Case(problem, table[:, 0], points, fields, outputs[:, 0])
