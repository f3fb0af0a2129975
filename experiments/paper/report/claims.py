"""The paper's claims, each as a number that can be worked out for `paper` and for `tuned`."""

import contextlib
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from experiments.pages import markdown_table, verdict
from experiments.paper.cases import CASES, FAILURE_MODES, GENERAL
from experiments.paper.methods import WIDTHS
from experiments.paper.report.findings import NOT_RUN, Findings, NotRun, number
from experiments.paper.results import joined
from experiments.paper.sizes import FULL
from experiments.paper.studies.accuracy import FULL_RANK, GENERAL_BASELINES, low_rank

# Takes findings, and "hyper_lr" or "tuned".
Measure = Callable[[Findings, str], float]
_TESTS = {"≤": operator.le, "≥": operator.ge, ">": operator.gt}
_PLOT = "a plot"


class Claim(NamedTuple):
    """`published` is needed only where the paper's tables do not give the measure."""

    text: str
    measure: Measure
    test: str
    bound: float
    published: str | None = None
    for_tuned: bool = True


def _error(problem: str, mu: Sequence[str] = ()) -> Measure:
    return lambda found, ours: found.mean(problem, ours, mu)


def _lead(problem: str, others: Sequence[str]) -> Measure:
    """The error of the best of the others over ours. `{}` in a name stands for ours."""

    def ratio(found: Findings, other: str, ours: str) -> float:
        both = found.paired(problem, other, ours)
        return both.mean(problem, other) / both.mean(problem, ours)

    def measure(found: Findings, ours: str) -> float:
        return np.fmin.reduce([ratio(found, other.format(ours), ours) for other in others])

    return measure


def _accuracy(published: Findings) -> Iterator[Claim]:
    places = [
        (problem, joined(mu))
        for problem in (*FAILURE_MODES, "helmholtz")
        for mu in CASES[problem].tested
    ]
    places[3:3] = [("convection", "27"), ("convection", "43")]
    named = [
        (f"{problem}, {CASES[problem].problem.parameter_names[0]} = {mu}", _error(problem, [mu]))
        for problem, mu in places
    ]
    for text, measure in [*named, *((f"{name}, mean", _error(name)) for name in GENERAL)]:
        yield Claim(text, measure, "≤", 2 * measure(published, "hyper_lr"))


def _at_equal_epochs(found: Findings, ours: str) -> str:
    """Our `hyper_lr` has more epochs than our baselines. The published one is taken as it is."""
    return "hyper_lr_brief" if ours == "hyper_lr" and "general" in found.by_study else ours


def _wins(found: Findings, ours: str) -> float:
    own = _at_equal_epochs(found, ours)
    return sum(_lead(problem, GENERAL_BASELINES)(found, own) > 1 for problem in GENERAL)


def _bases(found: Findings, ours: str) -> float:
    # The paper sets learnable bases against a run of its own with fixed ones.
    fixed = "fixed_bases" if found.rows("errors", method="fixed_bases") else ours
    return _lead("convection", ["learnable_bases"])(found, fixed)


def _at_once(found: Findings, ours: str) -> float:
    return np.mean(found.column("epochs", "epochs", method=_at_equal_epochs(found, ours)) <= 1)


def _speed_up(found: Findings, ours: str) -> float:
    pinn, own = (found.column("speed", "milliseconds", method=m)[0] for m in ("pinn", ours))
    return pinn / own


def _rank_growth(found: Findings, ours: str) -> float:
    wanted = {"problem": "convection_1_20", "method": ours}
    low, high = (found.column("ranks", "rank", mu=mu, **wanted).mean() for mu in (1, 20))
    return high - low


def _orthogonality(found: Findings, ours: str) -> float:
    lead = _lead("convection_1_20", ["no_orthogonality_phase1"])
    return lead(found, f"{ours}_phase1")


def _narrow(found: Findings, ours: str) -> float:
    return min(found.mean("convection", f"pinn_width_{width}") for width in WIDTHS)


def _pretraining(found: Findings, ours: str) -> float:
    wanted = {"problem": "convection", "phase": 1, "progress": 1}
    own, *others = (
        found.column("curves", "relative", method=method, **wanted)[0]
        for method in (ours, "maml_50", "reptile_50")
    )
    return min(others) / own


def _burgers(method: str, rank: int) -> Measure:
    def measure(found: Findings, _: str) -> float:
        whole = found.column("preliminary", "relative", method="truncated", rank=40)[0]
        return found.column("preliminary", "relative", method=method, rank=rank)[0] / whole

    return measure


def _basis_lead(best: str, others: Sequence[str], slowest: int) -> Measure:
    def measure(found: Findings, _: str) -> float:
        def mean(method: str) -> float:
            speeds = range(slowest, 41)
            return np.mean(
                [found.column("preliminary", "relative", method=method, mu=b) for b in speeds]
            )

        return min(map(mean, others)) / mean(best)

    return measure


def _comparisons() -> Iterator[Claim]:
    for problem in FAILURE_MODES:
        for kind, others in (("low", low_rank(FULL)), ("full", FULL_RANK)):
            text = f"{problem}: beats the {kind}-rank baselines (best of them ÷ ours)"
            yield Claim(text, _lead(problem, others), ">", 1)
    yield Claim("convection: beats HyperPINN (÷ ours)", _lead("convection", ["hyper_pinn"]), ">", 1)
    yield Claim("helmholtz: beats the PINN (÷ ours)", _lead("helmholtz", ["pinn"]), ">", 1)
    yield Claim("General cases in which it beats every baseline", _wins, "≥", 3)
    yield Claim(
        "Numbers trained in Phase 2 on convection; the PINN has 10,401",
        lambda found, ours: found.mean("convection", ours, measure="trainable"),
        "≤",
        351,
    )
    text = "Phase 2 improves on Phase 1 (error before ÷ after)"
    yield Claim(text, _lead("convection", ["{}_phase1"]), "≥", 2)
    text = "Pre-training ends lower than that of MAML and Reptile (better of them ÷ ours)"
    yield Claim(text, _pretraining, ">", 1, _PLOT)
    text = "Share of β from 1 to 20 that need at most one epoch"
    yield Claim(text, _at_once, ">", 0.5, "most")
    text = "Ranks grow with β (mean at 20 − mean at 1)"
    yield Claim(text, _rank_growth, ">", 0, "ranks 20 to 34")


def _of_the_paper_alone() -> Iterator[Claim]:
    full_rank = _lead("convection", ["hyper_lr_full"])
    yield Claim("An adaptive rank costs little (full ÷ adaptive)", full_rank, "≥", 0.8)
    yield Claim("Fixed bases beat learnable ones (learnable ÷ fixed)", _bases, ">", 1)
    text = "The orthogonality penalty helps Phase 1 (without ÷ with)"
    yield Claim(text, _orthogonality, ">", 1, _PLOT)
    yield Claim("A narrower PINN fails too (best error of five widths)", _narrow, "≥", 0.2)
    yield Claim("An epoch is faster than the PINN's (PINN ÷ ours)", _speed_up, "≥", 2, "over 4")
    text = "Burgers: dropping 4 of 40 singular values hurts (÷ untruncated)"
    yield Claim(text, _burgers("truncated", 36), "≥", 5, "about 10")
    text = "Burgers: retrained diagonals of rank 20 recover (÷ untruncated)"
    yield Claim(text, _burgers("retrained", 20), "≤", 2, "about 1")
    measure = _basis_lead("orthogonal_5", ["he_uniform_5", "he_normal_5"], 2)
    yield Claim("Orthogonal bases beat He's (better of those ÷ orthogonal)", measure, ">", 1, _PLOT)
    measure = _basis_lead("orthogonal_50", ["orthogonal_15"], 20)
    yield Claim("From β = 20 a higher rank helps (rank 15 ÷ rank 50)", measure, ">", 1, _PLOT)


def _row(claim: Claim, published: Findings, found: Findings) -> list[str]:
    cells, verdicts = [], []
    for ours in ("hyper_lr", "tuned") if claim.for_tuned else ("hyper_lr",):
        try:
            value = claim.measure(found, ours)
        except NotRun:
            cells.append(NOT_RUN)
            verdicts.append("?")
        else:
            cells.append(number(value))
            verdicts.append(verdict(_TESTS[claim.test](value, claim.bound)))
    stated = claim.published or number(claim.measure(published, "hyper_lr"))
    held = NOT_RUN if set(verdicts) == {"?"} else " / ".join(verdicts)
    test = f"{claim.test} {number(claim.bound)}"
    return [claim.text, stated, *[*cells, "–"][:2], test, held]


def _held(claims: Sequence[Claim], found: Findings, ours: str) -> str:
    """How many hold, of those that have been run."""
    held = []
    for claim in claims:
        with contextlib.suppress(NotRun):
            held.append(_TESTS[claim.test](claim.measure(found, ours), claim.bound))
    return f"{sum(held)} of {len(held)}" if held else NOT_RUN


def parts(published: Findings, found: Findings) -> dict[str, str]:
    """The tables of the claims about errors, of all the others, and of how many held."""
    head = ["published", "`paper`", "`tuned`", "holds if", "held (`paper` / `tuned`)"]
    errors, shared = list(_accuracy(published)), list(_comparisons())
    others = shared + [claim._replace(for_tuned=False) for claim in _of_the_paper_alone()]
    tally = [
        [label, _held(of_paper, found, "hyper_lr"), _held(of_tuned, found, "tuned")]
        for label, of_paper, of_tuned in (
            ("[published errors](#errors), within a factor of two", errors, errors),
            ("[other claims](#the-other-claims)", others, shared),
        )
    ]
    return {
        "tally": markdown_table(["what held", "`paper`", "`tuned`"], tally),
        "accuracy": markdown_table(
            ["relative error", *head], (_row(c, published, found) for c in errors)
        ),
        "claims": markdown_table(["claim", *head], (_row(c, published, found) for c in others)),
    }
