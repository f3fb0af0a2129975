"""Small trained families that many tests share."""

import dataclasses
import os
import warnings
from pathlib import Path

import filelock
import numpy as np
import pytest

import lrpinn
from lrpinn.problem.problem import Problem
from tests import economy
from tests.running import save_as_run
from tests.support import SMALL, trained

economy.set_up()
DEEP_MODELS = {"heat_model", "spring_model", "annulus_model"}
# What `make test-slow` runs: trainings to convergence, several processes, and long validations.
SLOW = {
    *("cli/test_processes.py", "cli/test_queries.py", "cli/test_shapes.py", "cli/test_tutorial.py"),
    *("training/test_kinds.py", "training/test_teaching.py", "training/test_tolerance.py"),
    *("solver/test_narrow_features.py", "solver/test_shocks.py", "solver/test_weak_form.py"),
    *("queries/test_fit.py", "exporting/test_page_in_use.py", "experiments/test_baselines.py"),
    *("test_accelerators.py", "test_default_recipe.py", "test_limits.py", "runtime/test_traces.py"),
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes all the files that use these models, so each function is traced once."""
    deep = {item.path for item in items if DEEP_MODELS.intersection(item.fixturenames)}
    for item in items:
        group = "deep" if item.path in deep else f"{item.path.parent.name}-{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group(group))
        if item.path.relative_to(Path(__file__).parent).as_posix() in SLOW:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="module", autouse=True)
def room_for_compiled_code():
    economy.make_room()


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """Trains a model in whichever worker first needs it. The other loads it."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder

    def once(name, train):
        run = folder / f"{name}-model"
        with filelock.FileLock(f"{run}.lock"):
            if not run.exists():
                save_as_run(train(), tmp_path_factory.mktemp(name)).rename(run)
        return lrpinn.load_model(run)

    return once


@pytest.fixture(scope="session")
def heat_problem() -> Problem:
    return Problem(
        fields=["T"],
        equations=["T_t = alpha * T_xx"],
        domain={"x": [0, 1], "t": [0, 1]},
        parameters={"alpha": [0.05, 0.2], "peak": [10, 30]},
        conditions={
            "t = 0": ["T = 300 + peak * sin(pi*x)"],
            "x = 0": ["T = 300"],
            "x = 1": ["T = 300"],
        },
        exact={"T": "300 + peak * sin(pi*x) * exp(-alpha * pi^2 * t)"},
    )


@pytest.fixture(scope="session")
def heat_model(heat_problem, once):
    return once("heat", lambda: trained(heat_problem))


@pytest.fixture(scope="session")
def spring_problem() -> Problem:
    """Two fields of one coordinate, on a domain that depends on a parameter."""
    return Problem(
        fields=["y", "v"],
        equations=["y_t = v", "v_t = -omega^2 * y"],
        domain={"t": [0, "span"]},
        parameters={"omega": [1, 2], "span": [2, 3]},
        conditions={"t = 0": ["y = 1", "v = 0"]},
        exact={"y": "cos(omega*t)", "v": "-omega * sin(omega*t)"},
    )


@pytest.fixture(scope="session")
def spring_model(spring_problem, once):
    return once("spring", lambda: trained(spring_problem))


@pytest.fixture(scope="session")
def ring_model(once):
    """A periodic wave whose phase mixes two parameters. a² and b² lie beyond float32's range."""
    problem = Problem(
        fields=["u"],
        equations=["1e-18 * u_xx - u = -2e-20 * sin(1e9 * x - a^2 * b^2)"],
        domain={"x": [0, 2e-9 * np.pi]},
        periodic=["x"],
        parameters={"a": [1e-25, 1.5e-25], "b": {"range": [1e25, 2e25], "scale": "log"}},
    )
    return once("ring", lambda: trained(problem))


@pytest.fixture(scope="session")
def annulus_problem() -> Problem:
    """A quarter of a pipe's lagging, held at 1 inside and cooled outside, with a closed form.

    The flow is (π/2) / (log(1/a) + 1/Bi), and the skin is at flow / (Bi π/2).
    """
    return Problem(
        fields=["T"],
        equations=["T_xx + T_yy = 0"],
        region="rim and not bore",
        domain={"x": [0, 1], "y": [0, 1]},
        parameters={"a": [0.3, 0.6], "Bi": {"range": [1, 4], "scale": "log"}},
        shapes={"bore": "x^2 + y^2 < a^2", "rim": "x^2 + y^2 < 1"},
        conditions={"bore": ["T = 1"], "rim": ["-T_n = Bi * T"], "elsewhere": ["T_n = 0"]},
        outputs={
            "flow": {"integral": "T_n", "on": "bore"},
            "skin": {"mean": "T", "on": "rim"},
            "area": {"integral": "1"},
            "resistance": "1 / flow",
        },
        exact={"T": "1 - log(sqrt(x^2 + y^2) / a) / (log(1 / a) + 1 / Bi)"},
    )


@pytest.fixture(scope="session")
def annulus_model(annulus_problem, once):
    """Taught by the spline solver, with few snapshots."""
    recipe = dataclasses.replace(SMALL, steps=800)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lrpinn.LrpinnWarning)
        return once("annulus", lambda: lrpinn.phase1(annulus_problem, recipe=recipe))


@pytest.fixture(scope="session")
def reduced_annulus(annulus_problem, once):
    """At the defaults, which choose the reduced network for a shape."""
    return once("reduced-annulus", lambda: lrpinn.phase1(annulus_problem))


@pytest.fixture(scope="session")
def cable_model(once):
    """A reduced family: a quarter of a hot core in its sheath, whose radii both move."""
    problem = Problem(
        fields=["T"],
        equations=["diff(k * T_x, x) + diff(k * T_y, y) = -where(core, 10, 0)"],
        region="core or sheath",
        domain={"x": [0, 1], "y": [0, 1]},
        parameters={"a": [0.3, 0.4], "b": [0.8, 0.9]},
        constants={"k": "where(sheath, 0.2, 3)"},
        shapes={"core": "x^2 + y^2 < a^2", "sheath": "rim and not core", "rim": "x^2 + y^2 < b^2"},
        conditions={"rim": ["T = 300"], "elsewhere": ["T_n = 0"]},
    )
    return once("cable", lambda: lrpinn.phase1(problem, recipe="reduced", tol=0.01))


@pytest.fixture(scope="session")
def hoop_model(once):
    """A reduced family in time, on a periodic box that grows, with a closed form."""
    problem = Problem(
        fields=["u", "v"],
        equations=["u_t = 0.05 * u_xx", "v_t = u"],
        domain={"x": [0, "length"], "t": [0, "span"]},
        periodic=["x"],
        parameters={"length": [1, 2], "span": [0.5, 1]},
        conditions={"t = 0": ["u = sin(2*pi*x / length)", "v = 0"]},
        outputs={"left": {"mean": "u^2", "at": {"t": "span"}}, "size": "sqrt(2 * left)"},
    )
    return once("hoop", lambda: lrpinn.phase1(problem, recipe="reduced", tol=0.01))
