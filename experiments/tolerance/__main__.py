"""`make tolerance`: measures, stores the results in measured/, and writes the page from them."""

import json
from pathlib import Path

from absl import app

from experiments.measuring import Flags
from experiments.tolerance import trained, traps
from experiments.tolerance.report import write_page

FLAGS = Flags((*trained.TOLERANCES, "traps"), "runs/tolerance", __file__)


def main(arguments: list[str]) -> None:
    for name in FLAGS.chosen(arguments):
        if name == "traps":
            found = {title: traps.measure(title) for title in traps.TRAPS}
        else:
            found = trained.measure(name, trained.TOLERANCES[name], Path(FLAGS.runs.value))
        (Path(FLAGS.results.value) / f"{name}.json").write_text(json.dumps(found) + "\n")
    if FLAGS.report.value:
        write_page(Path(FLAGS.results.value))


if __name__ == "__main__":
    app.run(main)
