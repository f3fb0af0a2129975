import numpy as np

from lrpinn.queries.values import as_function, evaluate
from lrpinn.solve.sweep import Request, solve


def test_training_matches_the_closed_form(heat_model):
    table = np.array([[0.05, 10], [0.13, 22], [0.2, 30]])
    x, t = np.random.default_rng(0).random((2, 300))
    exact = 300 + table[:, 1:] * np.sin(np.pi * x) * np.exp(-table[:, :1] * np.pi**2 * t)
    for steps, bound in ((0, 1e-2), (None, 2e-3)):
        found = evaluate(solve(heat_model, table, Request(steps)), {"x": x, "t": t})
        assert (np.sqrt(((found - exact) ** 2).mean(axis=1)) / exact.std(axis=1)).max() < bound
    np.testing.assert_allclose(as_function(heat_model)(table, np.c_[x, t])[..., 0], exact, atol=0.3)
