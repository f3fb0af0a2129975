import dataclasses
import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import lrpinn
from lrpinn.family import fields
from lrpinn.family.family import Family
from lrpinn.network.growth import Size
from lrpinn.runtime import caches, source, traces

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
    monkeypatch.setattr(source, "fingerprint", lambda: "another release")
    as_in_a_new_process(heat_model)
    assert len(list(folder.iterdir())) == 2 * before > 0


def test_a_damaged_or_unwritable_cache_costs_only_time(heat_model, folder, monkeypatch):
    expected = as_in_a_new_process(heat_model)
    for path in folder.iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    np.testing.assert_array_equal(as_in_a_new_process(heat_model), expected)
    monkeypatch.setenv("LRPINN_TRACE_CACHE_DIR", str(path / "under a file"))
    np.testing.assert_array_equal(as_in_a_new_process(heat_model), expected)


def test_stored_shapes_spare_tracing_and_never_answer_for_another_network(
    heat_model, folder, monkeypatch
):
    def shapes(width):
        family = Family.of(heat_model.formulation, heat_model.recipe, Size(width, 4))
        key = jax.ShapeDtypeStruct((2,), np.uint32)
        return traces.shapes_of(Family.initial_params, (family,), key)

    first = [shapes(8), shapes(9)]
    monkeypatch.setattr(jax, "jit", None)
    assert [shapes(8), shapes(9)] == first
    assert [one["params"]["left_0"].shape for one in first] == [(8, 4), (9, 4)]


@functools.partial(jax.jit, static_argnums=0)
def applied(how, x):
    return how[0](x) if callable(how[0]) else how[0] * x


def test_a_trace_that_rests_on_a_users_function_is_never_stored(folder):
    assert [traces.call(applied, ((f,),), 3.0) for f in (lambda x: x, lambda x: -x)] == [3, -3]
    assert not folder.exists()


@pytest.mark.parametrize("cached", [True, False])
def test_an_option_that_xla_does_not_know_is_left_out(folder, monkeypatch, cached):
    if not cached:
        monkeypatch.delenv("LRPINN_TRACE_CACHE_DIR")
    assert traces.call(applied, ((2,),), 3.0, xla_of_another_version=1) == 6


def test_the_traces_stay_within_their_limit_and_other_files_are_left(folder, monkeypatch):
    traces.call(applied, ((2,),), 3.0)
    (first,) = folder.iterdir()
    os.utime(first, (0, 0))
    (folder / "notes.txt").write_bytes(bytes(10**5))
    monkeypatch.setattr(caches, "MOST_TRACED_BYTES", 1.5 * first.stat().st_size)
    traces.call(applied, ((4,),), 3.0)
    assert not first.exists() and len(list(folder.iterdir())) == 2
    assert (folder / "notes.txt").exists()


EDITED_WHILE_RUNNING = """
import pathlib, sys
import lrpinn.factor
pathlib.Path(lrpinn.factor.__file__).write_text("FACTOR = 30") if sys.argv[1:] else None
import jax
from lrpinn.family.family import Family
from lrpinn.network.growth import Size
from lrpinn.runtime import traces

def scaled(x):
    return lrpinn.factor.FACTOR * x

print(traces.call(jax.jit(scaled), (), 1))
"""


def test_old_code_is_never_stored_under_the_key_of_an_edit(folder, tmp_path):
    shutil.copytree(Path(lrpinn.__file__).parent, tmp_path / "lrpinn")
    (tmp_path / "lrpinn" / "factor.py").write_text("FACTOR = 2")

    def answer(*edit):
        command = [sys.executable, "-c", EDITED_WHILE_RUNNING, *edit]
        return int(subprocess.check_output(command, cwd=tmp_path))

    assert [answer("edit"), answer()] == [2, 30]
    assert len(list(folder.iterdir())) == 1
