"""lrpinn solves a whole family of PDEs: train once, then answer hundreds of parameter values.

The public names load when they are first used, so that importing the package costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

# Notes the state of the source before any more of it is loaded.
from lrpinn.runtime import source as _source  # noqa: F401

if TYPE_CHECKING:
    from lrpinn.api import load_model, load_solutions, phase1, phase2, solve
    from lrpinn.exporting.formats import export
    from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
    from lrpinn.family.model import Model
    from lrpinn.family.recipe import Recipe
    from lrpinn.family.solutions import Solutions
    from lrpinn.problem.loading import load_problem
    from lrpinn.problem.problem import Problem
    from lrpinn.queries.design.optimize import optimize
    from lrpinn.queries.fitting.fit import fit
    from lrpinn.queries.uncertainty import uncertainty
    from lrpinn.queries.values import as_function, evaluate

    __version__: str

__all__ = [
    "LrpinnError",
    "LrpinnWarning",
    "Model",
    "Problem",
    "Recipe",
    "Solutions",
    "__version__",
    "as_function",
    "evaluate",
    "export",
    "fit",
    "load_model",
    "load_problem",
    "load_solutions",
    "optimize",
    "phase1",
    "phase2",
    "solve",
    "uncertainty",
]

_HOMES = {
    "LrpinnError": "expressions.errors",
    "LrpinnWarning": "expressions.errors",
    "Model": "family.model",
    "Problem": "problem.problem",
    "Recipe": "family.recipe",
    "Solutions": "family.solutions",
    "as_function": "queries.values",
    "evaluate": "queries.values",
    "export": "exporting.formats",
    "fit": "queries.fitting.fit",
    "load_model": "api",
    "load_problem": "problem.loading",
    "load_solutions": "api",
    "optimize": "queries.design.optimize",
    "phase1": "api",
    "phase2": "api",
    "solve": "api",
    "uncertainty": "queries.uncertainty",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
