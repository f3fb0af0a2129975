"""The μ, the points and the measure of error that every contestant is judged by.

The peers import this, so it must not import lrpinn.
"""

import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).resolve().parents[2]


class Check(NamedTuple):
    """Reference values at one μ."""

    mu: dict[str, float]
    points: dict[str, np.ndarray]
    fields: dict[str, np.ndarray]
    outputs: dict[str, float]

    def error(self, fields: dict[str, np.ndarray]) -> float:
        """The centred error of the worst field."""
        errors = [
            np.sqrt(np.mean((np.ravel(fields[name]) - right) ** 2)) / right.std()
            for name, right in self.fields.items()
        ]
        return float(np.max(errors))


def file_of(name: str) -> Path:
    folders = "examples", "src/lrpinn/problem/builtin", "experiments/bench"
    return next(path for folder in folders if (path := ROOT / folder / f"{name}.toml").exists())


def checks(name: str) -> list[Check]:
    """The five tabulated μ, less those of the paper's problems that lie outside the ranges."""
    problem = tomllib.loads(file_of(name).read_text("utf-8"))
    paths = [ROOT / "tests" / "data" / f"{name}{kind}.csv" for kind in ("", ".outputs")]
    tables = [np.genfromtxt(path, delimiter=",", names=True) for path in paths if path.exists()]
    coordinates, fields = list(problem["domain"]), problem["fields"]
    parameters = [one for one in tables[0].dtype.names if one not in (*coordinates, *fields)]
    found = [
        Check(
            {one: float(part[one][0]) for one in parameters},
            {one: part[one].copy() for one in coordinates},
            {one: part[one].copy() for one in fields},
            {one: float(tables[1][one][row]) for one in problem.get("outputs", ())},
        )
        for row, part in enumerate(np.split(tables[0], 5))
    ]
    ranges = {n: one for n, one in problem["parameters"].items() if isinstance(one, list)}
    return [one for one in found if all(a <= one.mu[n] <= b for n, (a, b) in ranges.items())]
