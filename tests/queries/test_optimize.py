"""The best design, against closed forms."""

import dataclasses

import numpy as np
import pytest
from scipy import optimize

import lrpinn
from lrpinn.expressions.expression import Symbol, apply
from lrpinn.queries.design import front, landscape, settling
from lrpinn.queries.design.goals import goals_of
from lrpinn.queries.outputs import number_errors, parse_number
from lrpinn.tuning import corrected, phase2
from tests.support import with_outputs


def flow(a, Bi):
    return np.pi / 2 / (np.log(1 / a) + 1 / Bi)


def area(a):
    return np.pi / 4 * (1 - a**2)


def bore_for(most_flow, Bi):
    return np.exp(1 / Bi - np.pi / 2 / most_flow)


@pytest.fixture(scope="module")
def flattering(annulus_model):
    """A family whose flow is up to 3% too low, in waves that an optimiser would dive into."""
    first, *others = annulus_model.formulation.fitted_outputs
    wrong = first * (0.98 + 0.01 * apply("sin", 25 * Symbol("a")))
    formulation = dataclasses.replace(annulus_model.formulation, fitted_outputs=(wrong, *others))
    return dataclasses.replace(annulus_model, formulation=formulation)


@pytest.fixture
def spring(spring_model, monkeypatch):
    # The correction does all of the work, which spares compiling the tuning.
    monkeypatch.setattr(corrected, "tune", lambda model, weights, *_: (weights, 0))
    at_end = {"at": {"t": "span"}}
    return with_outputs(
        spring_model, {"place": {"value": "y"} | at_end, "speed": {"value": "v"} | at_end}
    )


@pytest.mark.parametrize("family", ["annulus_model", "flattering"])
def test_the_least_lagging_truly_meets_its_limit(request, family):
    model = request.getfixturevalue(family)
    design = lrpinn.optimize(model, minimize="area", subject_to=["flow <= 0.85", "skin < 0.9"])
    assert (design.status, design.binding, design.at_edge) == ("ok", ("flow <= 0.85",), ("Bi",))
    assert flow(**design.parameters) <= 0.85
    assert design.outputs["flow"] + design.output_errors["flow"] <= 0.85
    assert area(design.parameters["a"]) == pytest.approx(area(bore_for(0.85, 1)), rel=2e-3)


def test_a_limit_binds_although_the_search_stops_just_short_of_it(annulus_model, monkeypatch):
    monkeypatch.setattr(landscape, "_CLEARANCE", 3e-4)
    limits = ["flow <= 0.85", "skin < 0.9"]
    design = lrpinn.optimize(annulus_model, minimize="area", subject_to=limits, tol=1e-3)
    assert design.binding == ("flow <= 0.85",)


def test_an_optimum_inside_the_range_is_not_moved_by_the_familys_error(flattering):
    def cost(a):
        return flow(a, 2) + 0.42 / a

    best = optimize.minimize_scalar(cost, bounds=(0.3, 0.6))
    assert 0.35 < best.x < 0.55
    design = lrpinn.optimize(flattering, minimize="flow + 0.42 / a", fixed={"Bi": 2})
    assert design.parameters["Bi"] == 2 and design.status == "ok"
    assert cost(design.parameters["a"]) - best.fun < 0.02 * (cost(0.6) - best.fun)


def test_the_best_of_several_local_optima_is_found(spring):
    def gain(omega, span):
        return -np.sin(2 * omega * span) / 2 + 1 - (span - 2.6) ** 2 - (omega - 1.52) ** 2

    dense = gain(*np.meshgrid(np.linspace(1, 2, 1001), np.linspace(2, 3, 1001)))
    text = "place * speed / omega + 1 - (span - 2.6)^2 - (omega - 1.52)^2"
    design = lrpinn.optimize(spring, maximize=text)
    assert design.status == "ok"
    assert gain(**design.parameters) == pytest.approx(dense.max(), rel=2e-3)
    assert design.objectives[text] == pytest.approx(dense.max(), rel=2e-3)


def test_designs_that_are_equally_good_are_named(spring):
    with pytest.warns(lrpinn.LrpinnWarning, match="cannot tell this design from another"):
        design = lrpinn.optimize(spring, minimize="(place^2 - 0.5)^2", fixed={"span": 3})
    assert np.cos(3 * design.parameters["omega"]) ** 2 == pytest.approx(0.5, abs=0.01)


def test_with_no_feasible_design_the_nearest_is_shown(annulus_model):
    with pytest.warns(lrpinn.LrpinnWarning, match="misses 'flow <= 0.5' by 0.213"):
        design = lrpinn.optimize(annulus_model, minimize="area", subject_to="flow <= 0.5")
    assert design.status == "infeasible"
    assert design.parameters == pytest.approx({"a": 0.3, "Bi": 1})


def test_an_objective_with_no_bound_is_inaccurate(annulus_model, monkeypatch):
    def unbounded(*arguments):
        solutions = phase2.solve(*arguments)
        solutions.answers.output_errors[:, 0] = np.inf
        return solutions

    monkeypatch.setattr(settling, "solve", unbounded)
    with pytest.warns(lrpinn.LrpinnWarning, match="'flow' has no error bound"):
        design = lrpinn.optimize(annulus_model, minimize="flow", fixed={"Bi": 2}, tol=1e-2)
    assert design.status == "inaccurate"


def test_two_objectives_give_the_front_from_end_to_end(annulus_model, monkeypatch):
    monkeypatch.setattr(front, "POINTS", 5)
    design = lrpinn.optimize(annulus_model, minimize=["area", "flow"], subject_to="flow <= 1")
    a, Bi = design.parameters.values()
    assert design.status == "ok" and len(a) == 5 and (np.diff(a) < -0.02).all()
    np.testing.assert_allclose(Bi, 1, rtol=1e-3)
    np.testing.assert_allclose(a[[0, -1]], [bore_for(1, 1), 0.3], rtol=0.01)
    np.testing.assert_allclose(design.outputs["flow"], flow(a, Bi), rtol=3e-3)
    assert flow(a, Bi).max() <= 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "give one objective"),
        ({"minimize": ["flow", "area"], "maximize": "skin"}, "not 3"),
        ({"minimize": "flow", "maximize": "flow"}, "given twice"),
        ({"minimize": 3}, "expected a string"),
        ({"minimize": "flwo"}, "Did you mean the output 'flow'"),
        ({"minimize": "T"}, "one number is needed"),
        ({"minimize": "Bi", "fixed": {"Bi": 2}}, "the same for every design"),
        ({"minimize": "log(-flow)"}, "not finite for any design"),
        ({"minimize": "flow", "subject_to": "area = 0.6"}, "Write an inequality"),
        ({"minimize": "flow", "subject_to": "area <="}, "subject_to"),
        ({"minimize": "flow", "subject_to": "area < 1 and"}, "subject_to"),
        ({"minimize": "flow", "subject_to": "area < 1 or a > 0.5"}, "there is no 'or'"),
        ({"minimize": "flow AND area"}, "Only tests are joined"),
        ({"minimize": "flow if a else area"}, "choice as where"),
        ({"minimize": "flow", "fixed": {"b": 2}}, "fixed: unknown parameter"),
        ({"minimize": "flow", "fixed": {"a": 0.4, "Bi": 2}}, "nothing to choose"),
        ({"minimize": "flow", "tol": 0}, "tol must be"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(annulus_model, arguments, words):
    with pytest.raises(lrpinn.LrpinnError, match=words):
        lrpinn.optimize(annulus_model, **arguments)


@pytest.mark.parametrize(
    "text",
    [
        "0.4 < a < 0.5 and (flow) > (1)",
        "(0.4 < a) and (a < 0.5 AND (flow) > (1))",
        "((0.4 < a < 0.5)and((flow) > (1)))",
    ],
)
def test_limits_that_are_joined_or_chained_are_several(annulus_problem, text):
    apart = goals_of(annulus_problem, "area", None, ["0.4 < a", "a < 0.5", "(flow) > (1)"], None)
    assert goals_of(annulus_problem, "area", None, text, None) == apart


def test_an_expression_that_may_switch_has_a_bar_that_covers_both_outcomes(annulus_problem):
    texts = "where(flow > 1, 1, 0)", "2 * resistance", "a"
    expressions = [parse_number(annulus_problem, text, "") for text in texts]
    table, outputs = np.ones((2, 2)), np.array([[1.001, 1, 1, 1], [2, 1, 1, 0.5]])
    bars = number_errors(annulus_problem, expressions, table, outputs, np.full((2, 4), 1e-3))
    np.testing.assert_allclose(bars, [[1, 2e-3, 0], [0, 5e-4, 0]], rtol=0.01)
