"""Chooses how a problem is refined."""

import numpy as np

from lrpinn.geometry.region import Region
from lrpinn.geometry.survey import Survey
from lrpinn.problem import limits
from lrpinn.problem.problem import Problem
from lrpinn.problem.samples import resting_at
from lrpinn.problem.stretching import as_stated
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.endless import EndlessPlan
from lrpinn.solver.level import Plan
from lrpinn.solver.localised import NoWeakForm
from lrpinn.solver.modes import ModalPlan
from lrpinn.solver.refinement import SplinePlan, carried_over
from lrpinn.solver.shock_levels import shock_plan
from lrpinn.solver.sizing import Sizing
from lrpinn.solver.weak_form import weak_form

_ROUGHLY = 1e-2


def first_plan(problem: Problem, mu: np.ndarray, aim: float) -> Plan:
    """Raises `NoWeakForm` for a problem that the solver is not made for."""
    if len(problem.domain.space) > limits.SPACE:
        raise NoWeakForm(f"it has more than {limits.SPACE} coordinates in space.")
    if problem.domain.endless:
        return _endless_plan(problem, mu, aim)
    survey = Survey.at(problem.domain, mu)
    return shock_plan(problem, survey) or spline_plan(problem, survey, aim)


def _endless_plan(problem: Problem, mu: np.ndarray, aim: float) -> EndlessPlan:
    return EndlessPlan.first(
        as_stated(problem), lambda own: spline_plan(own, Survey(Region(own.domain, mu)), aim)
    )


def endless_start(system: Discretisation, mu: np.ndarray) -> np.ndarray | None:
    """Where Newton's method should start on a stretched box, for steady equations."""
    plan = _endless_plan(system.form.stated, mu, _ROUGHLY)
    if not (coarser := plan.approached(system.region.domain.reach, _ROUGHLY)):
        return None
    return carried_over(coarser.whole, system)


def spline_plan(problem: Problem, survey: Survey, aim: float) -> SplinePlan:
    sizing = Sizing.of(form := weak_form(problem), survey)
    parts = sizing, resting_at(form.problem, survey.region.mu), sizing.first(aim)
    return ModalPlan(*parts, problem=problem) if problem.modes else SplinePlan(*parts)
