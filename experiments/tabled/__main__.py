"""`make shapes`: measures, stores the results in measured/, and writes the page from them."""

import json
from pathlib import Path

from absl import app, flags, logging

from experiments.accuracy.gallery import write_gallery
from experiments.tabled import cases
from experiments.tabled.measure import measure
from experiments.tabled.report import write_page

NAMES = (*cases.SHAPES, *cases.HARD)
PDE = flags.DEFINE_list("pde", list(NAMES), "The problems to measure.")
PARTS = flags.DEFINE_list("parts", ["trained", "stress"], "Which parts.")
RUNS = flags.DEFINE_string("runs", "runs/shapes", "Where trained models are kept and found.")
RESULTS = flags.DEFINE_string("results", str(Path(__file__).with_name("measured")), "Their folder.")
REPORT = flags.DEFINE_bool("report", True, "Whether to write the page afterwards.")


def main(arguments: list[str]) -> None:
    if unknown := [name for name in PDE.value if name not in NAMES] + arguments[1:]:
        raise app.UsageError(f"unknown: {unknown}. The problems are {', '.join(NAMES)}.")
    logging.set_verbosity(logging.ERROR)
    for name in PDE.value:
        path = Path(RESULTS.value) / f"{name}.json"
        for part in PARTS.value:
            found = measure(name, part, Path(RUNS.value))
            # A model that is found keeps the time that its training took.
            known = json.loads(path.read_text()) if path.exists() else {}
            path.write_text(json.dumps(known | found) + "\n")
    if REPORT.value:
        write_page(Path(RESULTS.value))
        write_gallery({name: Path(RUNS.value) / name for name in PDE.value}, cases.ROOT / "docs")


if __name__ == "__main__":
    app.run(main)
