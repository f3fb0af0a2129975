"""`make narrow`: prints each problem that is not simply right, and then the totals."""

import numpy as np
from absl import app, flags

from experiments.narrow.measure import measured
from lrpinn.solver.costs import MOST_SECONDS

FIRST = flags.DEFINE_integer("first", 0, "The first seed.")
COUNT = flags.DEFINE_integer("count", 500, "How many problems.")
BUDGET = flags.DEFINE_float("budget", MOST_SECONDS, "The nominal seconds that a level may take.")


def main(arguments: list[str]) -> int:
    if arguments[1:]:
        raise app.UsageError(f"unknown: {arguments[1:]}")
    results = []
    for seed in range(FIRST.value, FIRST.value + COUNT.value):
        results.append(result := measured(seed, BUDGET.value))
        if result.cause or result.is_wrong or max(result.bars) > 3:
            errors = f"{np.round(result.off, 2)} tolerances, {np.round(result.bars, 1)} bars"
            verdict = result.cause or ("WRONG" if result.is_wrong else "ok")
            print(f"{result.label}, {result.seconds:.0f} s: {errors}. {verdict}", flush=True)
    solved = [result for result in results if not result.cause]
    wrong = sum(result.is_wrong for result in solved)
    bars = np.array([bar for result in solved for bar in result.bars])
    worst = max((max(result.off) for result in solved), default=0)
    print(f"{len(solved)} of {len(results)} are ok, {wrong} of them wrongly.")
    print(f"The worst that is ok is {worst:.2g} tolerances off.")
    print(f"{(bars <= 3).sum()} of their {len(bars)} outputs are within three bars.")
    print(f"The median took {np.median([result.seconds for result in results]):.2g} s.")
    return int(wrong > 0)


if __name__ == "__main__":
    app.run(main)
