"""Chooses how a problem is refined."""

import numpy as np

from lrpinn.geometry.region import Region
from lrpinn.geometry.survey import Survey
from lrpinn.problem import limits
from lrpinn.problem.problem import Problem
from lrpinn.problem.samples import resting_at
from lrpinn.problem.stretching import as_stated
from lrpinn.solver.endless import EndlessPlan
from lrpinn.solver.level import Plan
from lrpinn.solver.localised import NoWeakForm
from lrpinn.solver.modes import ModalPlan
from lrpinn.solver.refinement import SplinePlan
from lrpinn.solver.shock_levels import shock_plan
from lrpinn.solver.sizing import Sizing
from lrpinn.solver.weak_form import weak_form


def first_plan(problem: Problem, mu: np.ndarray, aim: float) -> Plan:
    """Raises `NoWeakForm` for a problem that the solver is not made for."""
    if len(problem.domain.space) > limits.SPACE:
        raise NoWeakForm(f"it has more than {limits.SPACE} coordinates in space.")
    if problem.domain.endless:
        return EndlessPlan.first(
            as_stated(problem), lambda own: spline_plan(own, Survey(Region(own.domain, mu)), aim)
        )
    survey = Survey(Region(problem.domain, mu))
    return shock_plan(problem, survey) or spline_plan(problem, survey, aim)


def spline_plan(problem: Problem, survey: Survey, aim: float) -> SplinePlan:
    sizing = Sizing.of(form := weak_form(problem), survey)
    parts = sizing, resting_at(form.problem, survey.region.mu), sizing.first(aim)
    return ModalPlan(*parts, problem=problem) if problem.modes else SplinePlan(*parts)
