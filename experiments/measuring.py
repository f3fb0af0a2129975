"""The flags and the checks of a script that trains problems by name and writes a page."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from absl import app, flags, logging

import lrpinn


class Flags:
    def __init__(self, names: Sequence[str], runs: str, script: str):
        self._names, measured = names, str(Path(script).with_name("measured"))
        self._pde = flags.DEFINE_list("pde", list(names), "The problems to measure.")
        self.runs = flags.DEFINE_string("runs", runs, "Where trained models are kept and found.")
        self.results = flags.DEFINE_string("results", measured, "Where the results go.")
        self.report = flags.DEFINE_bool("report", True, "Whether to write the page afterwards.")

    def chosen(self, arguments: list[str]) -> list[str]:
        """Also silences the warnings, which poor models are sure to give."""
        if unknown := [name for name in self._pde.value if name not in self._names] + arguments[1:]:
            raise app.UsageError(f"unknown: {unknown}. The problems are {', '.join(self._names)}.")
        logging.set_verbosity(logging.ERROR)
        warnings.simplefilter("ignore", lrpinn.LrpinnWarning)
        return self._pde.value
