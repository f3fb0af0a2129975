"""A `Model` as plain data, and as the files of a finished Phase 1 run."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.family import Family
from lrpinn.family.model import Calibration, Model, SpotCheck, history_by_name
from lrpinn.family.recipe import Recipe, stored_recipe, teaching_implied
from lrpinn.family.reduced import network_of, of_parts, reduced_model
from lrpinn.network.growth import Size
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.problem import Problem, narrowed
from lrpinn.problem.stretching import stretched
from lrpinn.runs import bundles, formulations
from lrpinn.runs import directory as runs
from lrpinn.runs.bundles import Arrays
from lrpinn.runs.directory import Manifest
from lrpinn.runtime import traces
from lrpinn.tables.writers import write_csv

MODEL, HISTORY = "model", "history.csv"


def identity(problem: Problem, recipe: Recipe, seed: int) -> dict[str, Any]:
    """Returns what makes two Phase 1 runs the same run."""
    return {"problem": problem.to_dict(), "recipe": dataclasses.asdict(recipe), "seed": seed}


def format_for(formulation: Formulation, recipe: Recipe) -> int:
    """The oldest format that can hold a run, so that older versions open what they can."""
    implied = recipe.teaching == teaching_implied(dataclasses.asdict(recipe))
    return 2 if formulation.problem.needs_format_2 or formulation.weak or not implied else 1


def manifest_for(formulation: Formulation, recipe: Recipe, seed: int) -> Manifest:
    return {
        "format": format_for(formulation, recipe),
        "kind": "phase1",
        "name": formulation.problem.name,
        **identity(formulation.problem, recipe, seed),
        "formulation": formulations.to_json(formulation),
    }


def manifest_of(model: Model) -> Manifest:
    manifest = manifest_for(model.formulation, model.recipe, model.seed)
    if model.reduced:
        return manifest | {"format": 3, "network": "reduced"}
    return manifest | ({"format": 2} if model.size else {})


def setting(manifest: Manifest, problem: Problem, place: object) -> tuple[Formulation, Recipe]:
    try:
        formulation = formulations.from_json(manifest["formulation"], problem)
        return formulation, stored_recipe(manifest["recipe"])
    except (TypeError, KeyError) as error:
        raise LrpinnError(
            f"{place}: this version of lrpinn does not know the run's settings ({error}). "
            "Open it with the version that wrote it, or train again."
        ) from error


def write_history(path: Path, history: Mapping[str, np.ndarray]) -> None:
    write_csv(path / HISTORY, list(history), [list(history.values())])


def weights_of(model: Model) -> Arrays:
    return bundles.by_name({"weights": model.params, "profile": model.profile})


def to_arrays(model: Model) -> Arrays:
    if model.parts:
        each = enumerate(map(part_to_arrays, model.parts))
        return {f"part{n}.{name}": array for n, own in each for name, array in own.items()}
    if model.reduced:
        from lrpinn.runs import reduced  # It loads the solver, which a deep network may not need.
    own = reduced.to_arrays(network_of(model)) if model.reduced else weights_of(model)
    arrays = own | {"history": np.column_stack(list(model.history.values()))}
    if check := model.spot_check:
        messages = np.frombuffer(json.dumps(list(check.messages)).encode(), np.uint8)
        named = bundles.by_name({"spot_check": check._replace(messages=messages)})  # type: ignore[arg-type]
        arrays |= {_stored_as(name): array for name, array in named.items()}
    return arrays


def part_to_arrays(part: Model) -> Arrays:
    return to_arrays(part) | {"ranges": part.problem.domain.ranges}


def part_from_arrays(arrays: Arrays, problem: Problem, seed: int) -> Model:
    """`problem` has the whole ranges."""
    from lrpinn.runs import reduced

    own = stretched(narrowed(problem, arrays.get("ranges", problem.domain.ranges)))
    network = reduced.from_arrays(arrays, own)
    return reduced_model(network, seed, arrays["history"], _spot_check(arrays))


def _stored_as(name: str) -> str:
    return name.replace("calibration.amplification", "calibration.softness")


def from_arrays(manifest: Manifest, arrays: Arrays, problem: Problem, place: object) -> Model:
    if starts := [name for name in arrays if name.endswith("reduced.layout")]:
        each = (
            {
                name.removeprefix(start): one
                for name, one in arrays.items()
                if name.startswith(start)
            }
            for start in sorted(name.removesuffix("reduced.layout") for name in starts)
        )
        return of_parts(problem, [part_from_arrays(own, problem, manifest["seed"]) for own in each])
    formulation, recipe = setting(manifest, problem, place)
    with jax.enable_x64(True):
        key = jax.ShapeDtypeStruct((2,), np.uint32)
        bases = arrays.get("weights.params.left_0")
        size = Size(*bases.shape) if bases is not None and manifest["format"] > 1 else None
        family = Family.of(formulation, recipe, size)
        template = traces.shapes_of(Family.initial_params, (family,), key)
    return Model(
        formulation=formulation,
        recipe=recipe,
        seed=manifest["seed"],
        params=bundles.shaped_like({"weights": template}, arrays, place)["weights"],
        profile=arrays["profile"],
        history=history_by_name(formulation, arrays["history"]),
        spot_check=_spot_check(arrays),
    )


def _spot_check(arrays: Arrays) -> SpotCheck | None:
    def calibration(kind: str) -> Calibration | None:
        known = [arrays.get(_stored_as(f"spot_check.{kind}.{n}")) for n in Calibration._fields]
        return None if known[0] is None else Calibration._make(known)

    if "spot_check.messages" not in arrays:
        return None
    return SpotCheck(
        arrays["spot_check.table"],
        arrays["spot_check.error_estimate"],
        tuple(json.loads(arrays["spot_check.messages"].tobytes())),
        calibration("calibration"),
        calibration("tuned"),
    )


def is_finished(path: Path) -> bool:
    return (path / MODEL).exists()


def save_model(path: Path, model: Model) -> None:
    """Completes a run whose manifest is written. The weights come last: they mark it finished."""
    write_history(path, model.history)
    bundles.save_bundle(path / MODEL, to_arrays(model), plain=bool(model.reduced))


def read_model(path: Path, functions: Mapping[str, Callable] | None) -> Model:
    manifest = runs.read_manifest(path)
    if not is_finished(path):
        raise LrpinnError(
            f"{path}: Phase 1 has not finished here. Wait for it, or run the same phase1 command "
            "again to resume it."
        )
    problem = Problem.from_dict(manifest["problem"], functions, manifest["name"])
    return from_arrays(manifest, bundles.load_bundle(path / MODEL), problem, path)
