"""Results for the page to look things up in. What has not been run raises `NotRun`."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from experiments.paper import results
from experiments.paper.cases import CASES
from experiments.paper.results import Row, joined
from experiments.paper.studies import STUDIES

NOT_RUN = "not run"
# These share their models, so a method's errors are the same in each.
_ERROR_STUDIES = (
    "failure_modes",
    "general",
    "adjusted",
    "many_queries",
    "ablations",
    "ingredients",
)


class NotRun(LookupError):
    pass


@dataclasses.dataclass(frozen=True)
class Findings:
    by_study: dict[str, list[Row]]

    @classmethod
    def ours(cls, folder: Path) -> "Findings":
        found = {name: results.read(folder / f"{name}.csv") for name in STUDIES}
        once = {
            (row["problem"], row["method"], row["seed"], row["mu"]): row
            for name in _ERROR_STUDIES
            for row in found[name]
        }
        return cls(found | {"errors": list(once.values())})

    @classmethod
    def published(cls) -> "Findings":
        return cls({"errors": results.read(results.PUBLISHED)})

    def within(self, study: str) -> "Findings":
        """The errors of one study alone, and so of its seeds."""
        return Findings({"errors": self.rows(study)})

    def paired(self, problem: str, *methods: str) -> "Findings":
        """The errors of the seeds that all of these methods have."""
        rows = [self.rows("errors", problem=problem, method=method) for method in methods]
        seeds = set.intersection(*({row.get("seed") for row in own} for own in rows))
        return Findings({"errors": [r for own in rows for r in own if r.get("seed") in seeds]})

    def rows(self, study: str, **wanted: object) -> list[Row]:
        """The rows that match, which may be none."""
        return [
            row
            for row in self.by_study.get(study, [])
            if all(row.get(name) == str(value) for name, value in wanted.items())
        ]

    def column(self, study: str, name: str, **wanted: object) -> np.ndarray:
        values = [row.get(name) for row in self.rows(study, **wanted)]
        if not values or not all(values):
            raise NotRun(study, name, wanted)
        return np.array(values, float)

    def by_seed(
        self, problem: str, method: str, mu: Iterable[str] = (), measure: str = "relative"
    ) -> np.ndarray:
        """For each seed, the mean over the given μ, or over all that the case is tested at."""
        wanted = {"problem": problem, "method": method}
        if not mu:
            averaged = self.rows("errors", mu="mean", **wanted)
            mu = ["mean"] if averaged else map(joined, CASES[problem].tested)
        columns = [self.column("errors", measure, mu=one, **wanted) for one in mu]
        seeds = min(map(len, columns))
        return np.mean([column[:seeds] for column in columns], axis=0)

    def mean(
        self, problem: str, method: str, mu: Iterable[str] = (), measure: str = "relative"
    ) -> float:
        return float(self.by_seed(problem, method, mu, measure).mean())


def number(value: float) -> str:
    if not np.isfinite(value):
        return "diverged"
    if abs(value) >= 100 or value == round(value):
        return f"{value:,.0f}"
    return f"{value:.3g}" if abs(value) >= 1e-3 else f"{value:.1e}"
