"""A family whose ranges were split, as a function, a file and a page."""

import re

import jax
import numpy as np
import onnxruntime
import pytest

import lrpinn
from lrpinn.exporting.page.document import write_page
from tests.exporting.browsing import cells
from tests.reduced.test_splitting import CROSSING, MU, RIGHT, X, right


@pytest.fixture(scope="module")
def model():
    return lrpinn.phase1(CROSSING, tol=1e-3)


def test_the_exported_function_and_its_slope_by_mu_are_those_of_the_right_part(model):
    function, table = lrpinn.as_function(model), np.column_stack(list(MU.values()))
    along_s = np.tile([1.0, 0.0], (len(table), 1))
    both = jax.jit(lambda mu: jax.jvp(lambda one: function(one, X[:, None]), (mu,), (along_s,)))
    values, slopes = (one[..., 0] for one in both(table))
    np.testing.assert_allclose(values, RIGHT, atol=2e-4)
    expected = (right(MU["s"] + 1e-6, MU["k"], 0) - RIGHT[:, 0]) / 1e-6
    np.testing.assert_allclose(slopes[:, 0], expected, atol=5e-3)


def test_onnx_takes_each_mu_to_its_part(model, tmp_path):
    lrpinn.export(model, tmp_path / "crossing.onnx")
    given = {"mu": np.float32(np.column_stack(list(MU.values()))), "points": np.float32(X[:, None])}
    (found,) = onnxruntime.InferenceSession(tmp_path / "crossing.onnx").run(None, given)
    np.testing.assert_allclose(found[..., 0], RIGHT, atol=2e-4)


def test_the_page_has_each_parts_outputs_and_no_bar_in_the_seam(visit, model, tmp_path):
    write_page(model, page := tmp_path / "crossing.html")
    for s in (0.3, 0.8):
        value, bar = map(float, cells(visit(page, f"#s={s}&k=5"), "outputs")["peak"])
        assert abs(value - right(s, 5, 0)) < 3 * bar < 1e-3
    assert not re.search(r"\d", cells(visit(page, "#s=0.5&k=5"), "outputs")["peak"][1])
