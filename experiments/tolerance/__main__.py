"""`make tolerance`: measures, stores the results in measured/, and writes the page from them."""

import json
import warnings
from pathlib import Path

from absl import app, flags, logging

import lrpinn
from experiments.tolerance import trained

PDE = flags.DEFINE_list("pde", list(trained.TOLERANCES), "The problems to measure.")
RUNS = flags.DEFINE_string("runs", "runs/tolerance", "Where trained models are kept and found.")
RESULTS = flags.DEFINE_string("results", str(Path(__file__).with_name("measured")), "Their folder.")


def main(arguments: list[str]) -> None:
    logging.set_verbosity(logging.ERROR)
    warnings.simplefilter("ignore", lrpinn.LrpinnWarning)
    for name in PDE.value:
        found = trained.measure(name, trained.TOLERANCES[name], Path(RUNS.value))
        (Path(RESULTS.value) / f"{name}.json").write_text(json.dumps(found) + "\n")


if __name__ == "__main__":
    app.run(main)
