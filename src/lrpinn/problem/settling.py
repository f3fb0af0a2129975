"""Settles what only numbers can tell of a problem: its free faces, and whether it is a box."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lrpinn.expressions.expression import ONE
from lrpinn.expressions.integrals import has_integral
from lrpinn.problem.assembly import Assembly
from lrpinn.problem.checks.counting import free_faces
from lrpinn.problem.checks.jumps import jumps_between_materials
from lrpinn.problem.checks.probe import Probe, TooLarge


def assemble(definition: dict[str, Any], functions: Mapping[str, Callable]) -> Assembly:
    """Returns a definition parsed and settled, but not checked."""
    problem = Assembly(definition, functions)
    with np.errstate(all="ignore"):
        with contextlib.suppress(TooLarge):
            free = free_faces(Probe(problem))
            problem.domain = dataclasses.replace(problem.domain, free_faces=free)
        keys = problem.keys.values()
        if (
            problem.domain.region is ONE
            and not (problem.constraints or problem.unknowns)
            and not has_integral(*(t.residual for t in (*problem.equations, *problem.conditions)))
            and all(key.is_whole_face or (key.is_elsewhere and key.test is ONE) for key in keys)
            and not jumps_between_materials(Probe(problem))
        ):
            problem.settle_as_box()
    return problem
