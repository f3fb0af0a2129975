import numpy as np
import pytest

from lrpinn.physics.formulate import formulate
from lrpinn.physics.survey import FamilySurvey
from lrpinn.problem.loading import load_problem
from lrpinn.problem.problem import Problem


def tuned(problem):
    return formulate(problem, scaling=True, exact_periodicity=True, shaping=True)


def sizes(problem):
    survey = FamilySurvey(problem)
    return survey.mu, [survey.of_mu(size) for size in tuned(problem).sizes]


def heat(start, left="u = 0", right="u = 0"):
    return Problem(
        fields=["u"],
        equations=["u_t = k * u_xx"],
        domain={"x": [0, 1], "t": [0, 1]},
        parameters={"k": [0.1, 0.2], "at": [0.3, 0.6]},
        conditions={"t = 0": [f"u = {start}"], "x = 0": [left], "x = 1": [right]},
    )


def test_a_size_follows_the_parameters_over_four_decades():
    mu, (size,) = sizes(load_problem("examples/beam.toml"))
    ratio = size / (mu[:, 0] * mu[:, 1] ** 4 / (384 * 8e4))
    assert ratio.max() / ratio.min() < 1.01 and 0.3 < ratio.mean() < 10


def test_a_field_without_data_takes_its_size_from_the_field_that_drives_it():
    problem = Problem(
        fields=["T", "q"],
        equations=["q = -4e6 * T_x", "q_x = 0"],
        domain={"x": [0, 0.01]},
        conditions={"x = 0": ["T = 300"], "x = 0.01": ["T = 320"]},
    )
    _, (temperature, flux) = sizes(problem)
    assert 5 < temperature[0] < 40 and 0.2 < flux[0] / 8e9 < 5


def test_the_frequency_in_time_follows_from_the_equation():
    assert tuned(load_problem("convection")).frequencies[1] == pytest.approx(37.5 / 2, rel=0.05)


@pytest.mark.parametrize(
    ("problem", "count"),
    [
        (heat("sin(pi*x)"), 0),
        (heat("x"), 1),
        (heat("1"), 2),
        (heat("1", "u_x = 0", "u_x = -u"), 1),
        (heat("where(abs(x - at) < 0.1, 1, 0)"), 2),
        (heat("min(x / at, (1 - x) / (1 - at))"), 1),
    ],
)
def test_each_jump_or_kink_in_the_data_gets_one_input(problem, count):
    assert len(tuned(problem).inputs) == 2 + count


def test_a_thin_layer_gets_an_input_of_its_own_thickness():
    problem = Problem(
        fields=["u"],
        equations=["u_x = eps * u_xx + 1"],
        domain={"x": [0, 1]},
        parameters={"eps": {"range": [1e-3, 1e-1], "scale": "log"}},
        conditions={"x = 0": ["u = 0"], "x = 1": ["u = 0"]},
    )
    survey, (_, layer) = FamilySurvey(problem), tuned(problem).inputs
    found = survey.evaluate(layer, unit=np.array([[0.999]]))
    np.testing.assert_allclose(found, np.exp(-0.001 / survey.mu), rtol=1e-6)


def test_only_a_field_that_grows_in_proportion_to_itself_has_its_start_built_in():
    assert len(tuned(load_problem("examples/predators.toml")).built_in) == 2
    assert not tuned(load_problem("reaction_diffusion")).built_in
