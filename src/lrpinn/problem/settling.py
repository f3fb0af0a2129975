"""Settles what only numbers can tell of a problem: its free faces, and whether it is a box."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lrpinn.expressions.diracs import has_dirac
from lrpinn.expressions.expression import ONE
from lrpinn.expressions.integrals import has_integral
from lrpinn.problem.assembly import Assembly
from lrpinn.problem.checks.counting import free_faces
from lrpinn.problem.checks.jumps import jumps_between_materials
from lrpinn.problem.checks.probe import Probe, TooLarge
from lrpinn.problem.windows import windows


def assemble(definition: dict[str, Any], functions: Mapping[str, Callable]) -> Assembly:
    """Returns a definition parsed and settled, but not checked."""
    problem = Assembly(definition, functions)
    with np.errstate(all="ignore"):
        if problem.domain.endless and "window" not in definition:
            problem = Assembly(definition | {"window": windows(problem)}, functions)
        with contextlib.suppress(TooLarge):
            free = free_faces(Probe(problem))
            problem.domain = dataclasses.replace(problem.domain, free_faces=free)
        keys = problem.keys.values()
        stated = [t.unexpanded or t.residual for t in (*problem.equations, *problem.conditions)]
        if (
            problem.domain.region is ONE
            and not (problem.constraints or problem.unknowns or problem.domain.endless)
            and not (has_integral(*stated) or has_dirac(*stated))
            and all(key.is_whole_face or (key.is_elsewhere and key.test is ONE) for key in keys)
            and not jumps_between_materials(Probe(problem))
        ):
            problem.settle_as_box()
    return problem
