"""A study is a list of jobs, each of which gives the rows of one problem, method and seed."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from absl import logging

from experiments.paper import methods
from experiments.paper.cases import Mu
from experiments.paper.results import MEASURES, Row, errors, joined
from experiments.paper.trial import Trial
from lrpinn.expressions.errors import LrpinnError

OURS = ("hyper_lr", "tuned")


class Job(NamedTuple):
    problem: str
    method: str
    seed: int
    rows: Callable[[Trial], Iterable[Row]]


def jobs(
    rows: Callable[..., Iterable[Row]],
    problems: Iterable[str],
    names: Sequence[str],
    seeds: Sequence[int] = (0,),
    **options: Any,
) -> list[Job]:
    """Every combination. `rows` takes a trial, the method's name and the options."""
    return [
        Job(problem, name, seed, functools.partial(rows, method=name, **options))
        for problem in problems
        for seed in seeds
        for name in names
    ]


def error_rows(trial: Trial, method: str, tested: Sequence[Mu] | None = None) -> Iterator[Row]:
    case = trial.case
    for mu in tested or case.tested:
        try:
            answer = methods.answer(trial, method, mu)
        except LrpinnError as error:
            # That a method diverges is a result, and no reason to lose the other jobs.
            logging.warning("%s", error)
            yield {"mu": joined(mu), **dict.fromkeys(MEASURES, math.nan)}
            continue
        measured = errors(answer.at(case.test_points), case.exact(mu, case.test_points))
        yield {"mu": joined(mu), **measured, "trainable": answer.trainable}
