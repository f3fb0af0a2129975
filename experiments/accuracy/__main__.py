"""`make accuracy`: measures, stores the rows in measured/, and writes the pages from them."""

import csv
from pathlib import Path

from absl import app, flags, logging

from experiments.accuracy import cases
from experiments.accuracy.measure import measure
from experiments.accuracy.report import RESULTS, write_pages

PDE = flags.DEFINE_list("pde", list(cases.NAMES), "The problems to measure.")
SEEDS = flags.DEFINE_list("seeds", None, "Default: 0,1,2 for the paper's problems, else 0.")
PARTS = flags.DEFINE_list(
    "parts", ["trained", "stress", "paper", "full_rank"], "All but `trained` take seed 0 only."
)
RUNS = flags.DEFINE_string("runs", "runs/accuracy", "Where trained models are kept and found.")
REPORT = flags.DEFINE_bool("report", True, "Whether to write the pages afterwards.")


def _parts(name: str, seed: int) -> list[str]:
    takers = {"paper": cases.UNDER_PAPER_RECIPE, "full_rank": cases.PAPER_NAMES}
    wanted = ["trained", "stress", *takers] if seed == 0 else ["trained"]
    return [part for part in wanted if part in PARTS.value and name in takers.get(part, [name])]


def main(arguments: list[str]) -> None:
    unknown = [name for name in PDE.value if name not in cases.NAMES] + arguments[1:]
    if unknown:
        raise app.UsageError(f"unknown: {unknown}. The problems are {', '.join(cases.NAMES)}.")
    logging.set_verbosity(logging.ERROR)
    RESULTS.mkdir(exist_ok=True)
    for name in PDE.value:
        for seed in map(int, SEEDS.value or ("012" if name in cases.PAPER_NAMES else "0")):
            for part in _parts(name, seed):
                rows = measure(name, seed, part, Path(RUNS.value))
                with (RESULTS / f"{name}-{part}-seed{seed}.csv").open("w", newline="") as file:
                    writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
                    writer.writeheader()
                    writer.writerows(rows)
    if REPORT.value:
        write_pages(Path(RUNS.value))


if __name__ == "__main__":
    app.run(main)
