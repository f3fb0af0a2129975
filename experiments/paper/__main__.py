"""Runs the paper's studies, and writes docs/paper.md and the full tables from their results.

    python -m experiments.paper --quick
    python -m experiments.paper --study=failure_modes --methods='hyper_lr,maml_*' --seeds=0

A run that was stopped goes on from its cache when it is started again.
"""

import os
import tempfile
from pathlib import Path

from absl import app, flags, logging

from experiments.paper import runner
from experiments.paper.cache import Cache
from experiments.paper.report import page
from experiments.paper.sizes import FULL, QUICK
from experiments.paper.studies import STUDIES

ROOT = Path(__file__).parents[2]

_STUDY = flags.DEFINE_list("study", [], f"Any of {', '.join(STUDIES)}. The default is all.")
_PROBLEMS = flags.DEFINE_list("problems", [], "Only these problems. Shell patterns work.")
_METHODS = flags.DEFINE_list("methods", [], "Only these methods. Shell patterns work.")
_SEEDS = flags.DEFINE_list("seeds", [], "Only these seeds.")
_QUICK = flags.DEFINE_bool("quick", False, "Run at toy size, into a scratch folder.")
_SCRATCH = flags.DEFINE_string("scratch", None, "That folder. The default is a new one in runs/.")
_MISSING = flags.DEFINE_bool("missing", False, "Only the jobs that have no results yet.")
_LIST = flags.DEFINE_bool("list", False, "Print the chosen jobs, and run nothing.")
_REPORT = flags.DEFINE_bool("report", False, "Only write the pages, from the results so far.")


def _scratch() -> Path:
    if _SCRATCH.value:
        return Path(_SCRATCH.value)
    # A new folder each time: a toy run that found its models cached would prove nothing.
    (ROOT / "runs").mkdir(exist_ok=True)
    return Path(tempfile.mkdtemp(prefix="paper-quick-", dir=ROOT / "runs"))


def main(arguments: list[str]) -> None:
    if arguments[1:]:
        raise app.UsageError(f"Unexpected '{arguments[1]}'. Name a study with --study=NAME.")
    if _SCRATCH.value and not _QUICK.value:
        raise app.UsageError("--scratch goes with --quick.")
    size = QUICK if _QUICK.value else FULL
    filters = {"problem": _PROBLEMS.value, "method": _METHODS.value, "seed": _SEEDS.value}
    try:
        chosen = runner.choose(size, _STUDY.value or list(STUDIES), filters)
    except ValueError as error:
        raise app.UsageError(str(error)) from None
    if size.toy and _MISSING.value:
        raise app.UsageError("--missing goes with a run at full size.")
    if _MISSING.value:
        chosen = runner.missing(chosen, ROOT / page.MEASURED)
    if _LIST.value:
        for study, job in chosen:
            print(study, job.problem, job.method, job.seed)
        return

    if size.toy:
        # A toy run is nearly all compilation. XLA reads this when it first runs something.
        os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
        root = _scratch()
        cache = Cache(root / "cache")
    else:
        root, cache = ROOT, Cache(ROOT / "runs" / "paper")
    if not _REPORT.value:
        runner.run(chosen, size, cache, root / page.MEASURED)
    page.write(root, size)
    logging.info("Wrote %s", root / page.SHORT_PAGE)


if __name__ == "__main__":
    app.run(main)
