"""The settings for single problems, and the table of what they reach."""

import jax
import numpy as np

from experiments.paper import adjusted, results
from experiments.paper.baselines.descent import predict
from experiments.paper.cache import Cache
from experiments.paper.cases import Case, each
from experiments.paper.report import gaps
from experiments.paper.report.findings import Findings
from experiments.paper.sizes import Size
from experiments.paper.trial import Trial
from experiments.references import paper
from lrpinn.problem.loading import load_problem
from lrpinn.problem.problem import Problem


def slow_convection():
    definition = load_problem("convection").to_dict() | {"parameters": {"beta": [1, 2]}}
    return Problem.from_dict(definition)


def test_phase1_alone_solves_both_ends_of_an_easy_family(tmp_path):
    counts = {"interior_points": 128, "initial_points": 32, "boundary_points": 16}
    size = Size(changes={"width": 16, "layers": 1, **counts}, stages=1)
    case = Case(slow_convection, paper.convection, 3, each(1, 2))
    settings = adjusted.Settings((1, 1), adjusted.Schedule(4000, 1e-2, 0.1), drift=1.5)
    with jax.enable_x64(True):
        for mu in case.tested:
            start = adjusted.start(Trial(case, 0, size, Cache(tmp_path)), mu, settings)
            values = predict(start.family, start.layers, np.array(mu), case.test_points)
            assert results.errors(values, case.exact(mu, case.test_points))["relative"] < 0.03


def test_the_two_halves_hold_every_point():
    for count, each_half in ((1000, 512), (100, 50), (7, 4)):
        both = adjusted.halves(np.arange(count)[None])
        assert both.shape == (2, 1, each_half)
        assert set(both.ravel()) == set(range(count))


def test_the_table_judges_the_median_and_counts_the_seeds():
    errors = {"2": [0.01, 0.04, 0.9], "2.5": [0.1]}
    rows = [
        {"problem": "helmholtz", "method": "hyper_lr_adjusted", "mu": mu, "relative": error}
        for mu, of_seeds in errors.items()
        for error in of_seeds
    ]
    table = gaps.parts(Findings.published(), Findings({"errors": rows}))["adjusted_errors"]
    assert "| helmholtz, a = 2 | 0.033 | 0.04 | 0.01 to 0.9 | 3 | yes |" in table
    assert "| helmholtz, a = 2.5 | 0.0611 | 0.1 | – | 1 | **no** |" in table
    assert "| helmholtz, a = 3 | 0.0389 | not run | – | 0 | ? |" in table
