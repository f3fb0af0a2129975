"""The tables of the problems that get settings of their own: what they get, and what they reach."""

from collections.abc import Callable, Iterator

import numpy as np

from experiments.pages import markdown_table, verdict
from experiments.paper.adjusted import SETTINGS, Settings
from experiments.paper.cases import CASES
from experiments.paper.report.findings import NOT_RUN, Findings, NotRun, number
from experiments.paper.results import joined
from experiments.paper.studies.accuracy import ADJUSTED

_FACTOR = 1.5
_SHOWN: dict[str, Callable[[Settings], str]] = {
    "Phase 1 updates": lambda own: number(own.schedule.updates),
    "peak rate": lambda own: number(own.schedule.rate),
    "first weight of the equation": lambda own: number(own.schedule.first_weight),
    "first layer's weights, within ±": lambda own: ", ".join(map(number, own.slopes)),
    "drift": lambda own: number(own.drift),
    "Phase 2 epochs": lambda own: number(own.phase2_epochs),
    "Phase 2 rate": lambda own: number(own.phase2_rate),
}


def _reached(found: Findings, problem: str, mu: str, target: float) -> list[str]:
    try:
        errors = found.by_seed(problem, ADJUSTED, [mu])
    except NotRun:
        return [NOT_RUN, "–", "0", "?"]
    median = float(np.median(errors))
    spread = f"{number(errors.min())} to {number(errors.max())}" if len(errors) > 1 else "–"
    return [number(median), spread, str(len(errors)), verdict(median <= _FACTOR * target)]


def _rows(published: Findings, found: Findings) -> Iterator[list[str]]:
    for problem in SETTINGS:
        case = CASES[problem]
        for mu in map(joined, case.tested):
            target = published.mean(problem, "hyper_lr", [mu])
            place = f"{problem}, {case.problem.parameter_names[0]} = {mu}"
            yield [place, number(target), *_reached(found, problem, mu, target)]


def parts(published: Findings, found: Findings) -> dict[str, str]:
    head = ["relative error", "published", "median", "spread", "seeds", f"≤ {_FACTOR} × published"]
    settings = ([label, *map(show, SETTINGS.values())] for label, show in _SHOWN.items())
    return {
        "adjusted_errors": markdown_table(head, _rows(published, found)),
        "adjusted_settings": markdown_table(["setting", *SETTINGS], settings),
    }
