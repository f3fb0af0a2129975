"""`make tolerance`: measures, stores the results in measured/, and writes the page from them."""

import json
import warnings
from pathlib import Path

from absl import app, flags, logging

import lrpinn
from experiments.tolerance import trained, traps
from experiments.tolerance.report import write_page

NAMES = (*trained.TOLERANCES, "traps")
PDE = flags.DEFINE_list("pde", list(NAMES), "The problems to measure.")
RUNS = flags.DEFINE_string("runs", "runs/tolerance", "Where trained models are kept and found.")
RESULTS = flags.DEFINE_string("results", str(Path(__file__).with_name("measured")), "Their folder.")
REPORT = flags.DEFINE_bool("report", True, "Whether to write the page afterwards.")


def main(arguments: list[str]) -> None:
    if unknown := [name for name in PDE.value if name not in NAMES] + arguments[1:]:
        raise app.UsageError(f"unknown: {unknown}. The problems are {', '.join(NAMES)}.")
    logging.set_verbosity(logging.ERROR)
    warnings.simplefilter("ignore", lrpinn.LrpinnWarning)
    for name in PDE.value:
        if name == "traps":
            found = {title: traps.measure(title) for title in traps.TRAPS}
        else:
            found = trained.measure(name, trained.TOLERANCES[name], Path(RUNS.value))
        (Path(RESULTS.value) / f"{name}.json").write_text(json.dumps(found) + "\n")
    if REPORT.value:
        write_page(Path(RESULTS.value))


if __name__ == "__main__":
    app.run(main)
