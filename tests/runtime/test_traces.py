import dataclasses

import jax
import numpy as np
import pytest

import lrpinn
from lrpinn.family import fields
from lrpinn.runtime import traces

MU, POINTS = {"alpha": [0.07, 0.15], "peak": 20}, {"x": [0.2, 0.6], "t": 0.5}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("LRPINN_TRACE_CACHE_DIR", str(tmp_path / "traces"))
    return tmp_path / "traces"


def as_in_a_new_process(model, quantity="T", steps=0):
    traces._traced.cache_clear()
    fields.shared_layers.cache_clear()
    return lrpinn.evaluate(lrpinn.phase2(model, MU, steps=steps), POINTS, quantity)


def test_stored_traces_give_the_same_values_and_spare_all_tracing(heat_model, folder, monkeypatch):
    first = as_in_a_new_process(heat_model, steps=2)
    monkeypatch.setattr(traces, "_trace", None)
    second = as_in_a_new_process(heat_model, steps=2)
    monkeypatch.delenv("LRPINN_TRACE_CACHE_DIR")
    np.testing.assert_array_equal(first, second)
    np.testing.assert_allclose(first, as_in_a_new_process(heat_model, steps=2), rtol=1e-7)


def test_a_trace_never_answers_for_another_quantity_formulation_or_weights(
    heat_model, folder, monkeypatch
):
    formulation = heat_model.formulation
    warmer = dataclasses.replace(formulation, outputs=(formulation.outputs[0] + 1,))
    halved = jax.tree.map(lambda leaf: leaf / 2, heat_model.params)
    asked = [
        (heat_model, "T"),
        (heat_model, "T_x"),
        (dataclasses.replace(heat_model, formulation=warmer), "T"),
        (dataclasses.replace(heat_model, params=halved), "T"),
    ]
    found = [as_in_a_new_process(*one) for one in asked]
    monkeypatch.delenv("LRPINN_TRACE_CACHE_DIR")
    np.testing.assert_allclose(found, [as_in_a_new_process(*one) for one in asked], rtol=1e-6)


def test_other_software_traces_anew(heat_model, folder, monkeypatch):
    as_in_a_new_process(heat_model)
    before = len(list(folder.iterdir()))
    monkeypatch.setattr(traces, "_software", lambda: "another release")
    as_in_a_new_process(heat_model)
    assert len(list(folder.iterdir())) == 2 * before > 0


def test_a_damaged_or_unwritable_cache_costs_only_time(heat_model, folder, monkeypatch):
    expected = as_in_a_new_process(heat_model)
    for path in folder.iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    np.testing.assert_array_equal(as_in_a_new_process(heat_model), expected)
    monkeypatch.setenv("LRPINN_TRACE_CACHE_DIR", str(path / "under a file"))
    np.testing.assert_array_equal(as_in_a_new_process(heat_model), expected)
