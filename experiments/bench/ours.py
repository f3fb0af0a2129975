"""lrpinn's own jobs, through its commands and public functions. Prints one line of JSON."""

import collections
import functools
import json
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import lrpinn
from experiments.bench import plan, scoring, traps
from experiments.bench.commands import timed

# Random μ are asked for in growing batches, until there are so many or these seconds are spent.
QUERIES, TRAP_QUERIES, PATIENCE = 4000, 40_000, 12.0
SWEEPS = (200, 20_000)


def _judged(solutions: lrpinn.Solutions, check: scoring.Check) -> dict:
    """The one answer in `solutions`, beside the reference values."""
    fields = {name: lrpinn.evaluate(solutions, check.points, name) for name in check.fields}
    return {
        "error": check.error(fields),
        "estimate": float(solutions.error_estimate[0]),
        "status": str(solutions.status[0]),
        "answered_by": str(solutions.answered_by[0]),
        "outputs": {
            name: [float(solutions.outputs[name][0]), float(solutions.output_errors[name][0]), true]
            for name, true in check.outputs.items()
        },
    }


def solve(name: str, tol: float, scratch: Path) -> dict:
    first = timed(scratch, "solve", f"--pde={scoring.file_of(name)}", f"--tol={tol}")
    # This loads the solver, so that the first μ is not charged for it.
    lrpinn.solve(lrpinn.load_problem("blocks"), tol=0.1)
    problem, seconds, answers = lrpinn.load_problem(scoring.file_of(name)), [], []
    for check in scoring.checks(name):
        started, solutions = time.process_time(), lrpinn.solve(problem, check.mu, tol=tol)
        seconds.append(time.process_time() - started)
        answers.append(_judged(solutions, check))
    return {"command": first, "query": np.mean(seconds), "answers": answers}


def _batches(problem: lrpinn.Problem, most: int, patience: float) -> Iterator[dict]:
    """A μ that the check does not pass may take seconds, so the pace so far sizes each batch."""
    random, started, count, size = np.random.default_rng(0), time.process_time(), 0, 4
    while size > 0:
        table = problem.domain.mu_at(random.random((size, len(problem.parameters))))
        yield dict(zip(problem.parameter_names, table.T, strict=True))
        count, spent = count + size, time.process_time() - started
        size = min(2 * count, most - count, int((patience - spent) * count / spent))


def family(recipe: str, name: str, tol: float, scratch: Path) -> dict:
    words = f"--pde={scoring.file_of(name)}", f"--tol={tol}", f"--recipe={recipe}"
    words += () if recipe == "reduced" else (f"--steps={plan.MOST_STEPS}",)
    phase1 = timed(scratch, "phase1", *words, f"--out={scratch / 'run'}")
    if "declined" in phase1:
        return {"phase1": phase1}
    model, checks = lrpinn.load_model(scratch / "run"), scoring.checks(name)

    def query(mu: dict, **how: str) -> tuple[lrpinn.Solutions, float]:
        started, solutions = time.process_time(), lrpinn.phase2(model, mu, tol=tol, **how)
        for field in () if model.problem.outputs else model.problem.fields:
            lrpinn.evaluate(solutions, checks[0].points, field)
        return solutions, time.process_time() - started

    middle = checks[len(checks) // 2].mu
    warming = query(middle)[1]
    if recipe != "reduced":
        # What a μ that fails the check would compile.
        warming += query(middle, check="each")[1]
    answers = [_judged(query(check.mu)[0], check) for check in checks]
    seconds, counts = 0.0, collections.Counter()
    # Where a solve is dear, one μ that needs it would else end the sample and skew the mean.
    for mu in _batches(model.problem, QUERIES, max(PATIENCE, phase1["seconds"] / 3)):
        solutions, spent = query(mu)
        seconds += spent
        counts.update(map(str, [*solutions.answered_by, *solutions.status]))
        counts.update(all=len(solutions), family=int((solutions.checked_by == "family").sum()))
    return {
        "phase1": phase1,
        "warming": warming,
        "query": seconds / counts["all"],
        "single": min(query(middle)[1] for _ in range(2)),
        "counts": counts,
        "answers": answers,
    }


def commands(name: str, tol: float, scratch: Path) -> dict:
    """From a file to its page. The sweeps show whether memory grows with the number of μ."""
    pde, run, within = f"--pde={scoring.file_of(name)}", f"--run={scratch / 'run'}", f"--tol={tol}"
    found = {
        "check": timed(scratch, "check", pde),
        "solve": timed(scratch, "solve", pde, within),
        "phase1": timed(scratch, "phase1", pde, within, f"--out={scratch / 'run'}"),
        "explore": timed(scratch, "explore", run, f"--out={scratch / 'page.html'}"),
    }
    for count in SWEEPS if name == "heatsink" else SWEEPS[:1]:
        more = f"--count={count}", f"--out={scratch / str(count)}"
        found[f"phase2 --count={count}"] = timed(scratch, "phase2", run, within, *more)
    return {"commands": found, "page": (scratch / "page.html").stat().st_size}


def trap(name: str, tol: float, scratch: Path) -> dict:
    problem, ratios, count = lrpinn.Problem(fields="u", **traps.TRAPS[name]), [], 0
    try:
        model = lrpinn.phase1(problem, recipe="reduced", tol=tol)
    except lrpinn.LrpinnError as error:
        return {"declined": str(error)}
    for mu in _batches(problem, TRAP_QUERIES, PATIENCE):
        solutions = lrpinn.phase2(model, mu, tol=tol)
        count += len(solutions)
        ratios.extend(traps.true_errors(solutions)[solutions.status == "ok"] / tol)
    wrong = int(np.sum(~(np.array(ratios) <= 3)))
    return {"count": count, "ok": len(ratios), "wrong": wrong, "worst": max(ratios, default=0)}


METHODS = {
    "solve": solve,
    "reduced": functools.partial(family, "reduced"),
    "deep": functools.partial(family, "tuned"),
    "commands": commands,
    "trap": trap,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", lrpinn.LrpinnWarning)
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(METHODS[sys.argv[1]](sys.argv[2], float(sys.argv[3]), Path(folder))))
