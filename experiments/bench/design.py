"""lrpinn's side of the heat sink's design. It trains into the directory, unless that is done."""

import json
import sys
import time
from pathlib import Path

import lrpinn
from experiments.accuracy.cases import ROOT
from experiments.bench import heat_sink


def main(directory: str) -> dict:
    if not (Path(directory) / "model").exists():
        lrpinn.phase1(lrpinn.load_problem(ROOT / "examples" / "heatsink.toml"), directory=directory)
    model, seconds = lrpinn.load_model(directory), []
    for _ in range(2):
        start = time.process_time()
        design = lrpinn.optimize(
            model,
            minimize=heat_sink.METAL,
            subject_to=f"peak <= {heat_sink.LIMIT}",
            fixed={"h": heat_sink.COOLING},
        )
        seconds.append(time.process_time() - start)
    found = {name: design.parameters[name] for name in heat_sink.RANGES}
    return {"design": found, "status": design.status, "first": seconds[0], "seconds": seconds[1]}


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
