"""The pieces that runs are stored in."""

import csv
import dataclasses
import json

import numpy as np

import lrpinn
from lrpinn.expressions.expression import Symbol, UserCall
from lrpinn.runs import bundles, formulations
from lrpinn.runs.summary import write_summary


def test_a_parameter_named_like_a_column_of_the_summary_gives_way(spring_model, tmp_path):
    solutions = lrpinn.phase2(spring_model, {"omega": 1, "span": 2.5}, steps=0)
    renamed = json.loads(json.dumps(solutions.model.problem.to_dict()).replace("span", "steps"))
    formulation = dataclasses.replace(
        solutions.model.formulation, problem=lrpinn.Problem.from_dict(renamed)
    )
    model = dataclasses.replace(solutions.model, formulation=formulation)
    write_summary(tmp_path / "summary.csv", dataclasses.replace(solutions, model=model), None)
    (row,) = csv.DictReader((tmp_path / "summary.csv").read_text().splitlines())
    assert (row["mu.steps"], row["steps"]) == ("2.5", "0") and "error" not in row


def test_deep_and_shared_expressions_are_stored_node_by_node(spring_model):
    expression = UserCall("k", (Symbol("omega"),), (0,))
    for _ in range(3000):
        expression = expression * expression + 0.1
    formulation = dataclasses.replace(spring_model.formulation, sizes=(expression,))
    stored = json.loads(json.dumps(formulations.to_json(formulation)))
    assert len(stored["nodes"]) < 7000
    assert formulations.from_json(stored, formulation.problem) == formulation


def test_a_bundle_keeps_types_and_empty_arrays(tmp_path):
    arrays = {"a.b": np.array([np.pi]), "step": np.array(3, np.int32), "none": np.zeros((1, 0))}
    bundles.save_bundle(tmp_path / "bundle", arrays)
    for name, array in bundles.load_bundle(tmp_path / "bundle").items():
        np.testing.assert_array_equal(array, arrays.pop(name), strict=True)
    assert not arrays
