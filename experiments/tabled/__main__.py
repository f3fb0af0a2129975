"""`make shapes`: measures, stores the results in measured/, and writes the page from them."""

import json
from pathlib import Path

from absl import app, flags

from experiments.accuracy.gallery import write_gallery
from experiments.measuring import Flags
from experiments.tabled import cases
from experiments.tabled.measure import measure
from experiments.tabled.report import write_page

FLAGS = Flags((*cases.SHAPES, *cases.HARD), "runs/shapes", __file__)
PARTS = flags.DEFINE_list("parts", ["trained", "stress"], "Which parts.")


def main(arguments: list[str]) -> None:
    names = FLAGS.chosen(arguments)
    runs, results = Path(FLAGS.runs.value), Path(FLAGS.results.value)
    for name in names:
        path = results / f"{name}.json"
        for part in PARTS.value:
            found = measure(name, part, runs)
            # A model that is found keeps the time that its training took.
            known = json.loads(path.read_text()) if path.exists() else {}
            path.write_text(json.dumps(known | found) + "\n")
    if FLAGS.report.value:
        write_page(results)
        write_gallery({name: runs / name for name in names}, cases.ROOT / "docs")


if __name__ == "__main__":
    app.run(main)
