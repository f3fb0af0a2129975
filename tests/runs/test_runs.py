"""Run directories: resuming, refusing, and noticing damage."""

import csv
import pathlib
import shutil
import weakref

import numpy as np
import pytest

import lrpinn
from lrpinn import LrpinnError, LrpinnWarning
from lrpinn.runs import bundles, phase1_run, phase2_run, saving
from lrpinn.runs import directory as runs
from lrpinn.training import blocks, update
from lrpinn.tuning import phase2
from lrpinn.verification import spot_check
from tests import running
from tests.running import STEPS, assert_same_model, assert_same_solutions, contents

MU = {"omega": np.linspace(1, 2, 5), "span": 2.5}


@pytest.fixture(scope="module", autouse=True)
def small():
    with pytest.MonkeyPatch.context() as patch:
        running.shrink(patch)
        yield


def moments_of(work, directory):
    """Does the work, and returns copies of its directory as a kill at each rename would leave it.

    Only a rename changes what a run holds, so these are all the states that there are.
    """
    copies = []

    def snapshot():
        copies.append(shutil.copytree(directory, directory.with_name(f"moment-{len(copies)}")))

    def watched(rename):
        def watching(source, target):
            # Orbax renames things too, inside drafts of ours.
            if type(source) is type(directory) and source.name.startswith(runs.DRAFT):
                snapshot()
            return rename(source, target)

        return watching

    with pytest.MonkeyPatch.context() as patch:
        for name in ("rename", "replace"):
            patch.setattr(pathlib.Path, name, watched(getattr(pathlib.Path, name)))
        return work(directory), copies


@pytest.fixture(scope="module")
def train(spring_problem):
    return lambda directory, **changes: lrpinn.phase1(
        spring_problem, **{"steps": STEPS, "directory": directory} | changes
    )


@pytest.fixture(scope="module")
def first(train, tmp_path_factory):
    """A finished Phase 1 run: its directory, its model, and each state that it went through."""
    directory = tmp_path_factory.mktemp("phase1") / "run"
    return directory, *moments_of(train, directory)


@pytest.fixture(scope="module")
def solve(first):
    return lambda directory, **changes: lrpinn.phase2(
        **{"model": first[1], "mu": MU, "steps": 0, "directory": directory} | changes
    )


@pytest.fixture(scope="module")
def second(solve, tmp_path_factory):
    directory = tmp_path_factory.mktemp("phase2") / "run"
    return directory, *moments_of(solve, directory)


@pytest.fixture
def copy(tmp_path):
    return lambda directory: shutil.copytree(directory, tmp_path / "copy")


def halfway(first):
    return next(m for m in first[2] if len(bundles.numbered(m / "checkpoints")) == 2)


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def spoil(bundle):
    largest = max((bundle / "arrays").rglob("d/*"), key=lambda file: file.stat().st_size)
    data = bytearray(largest.read_bytes())
    data[len(data) // 2] ^= 1
    largest.write_bytes(data)


def test_saving_does_not_change_the_training(first, train):
    assert_same_model(first[1], train(None))


def test_a_moved_run_opens_as_the_model_that_was_trained(first, copy):
    assert_same_model(lrpinn.load_model(copy(first[0])), first[1])


def test_a_finished_run_holds_weights_by_name_and_a_history_but_no_optimiser(first):
    directory, model, _ = first
    assert {path.name for path in directory.glob("[!.]*")} == {"run.json", "history.csv", "model"}
    names = bundles.load_bundle(directory / "model")
    assert {n.split(".")[0] for n in names} == {"weights", "profile", "history", "spot_check"}
    rows = rows_of(directory / "history.csv")
    assert list(rows[0]) == ["step", *model.formulation.labels]
    assert rows[-1]["step"] == str(STEPS)


def test_phase1_killed_at_any_moment_ends_with_the_same_weights(first, train):
    directory, model, moments = first
    assert not (moments[0] / "run.json").exists() and len(moments) > 8
    for moment in moments:
        resumed = shutil.copytree(moment, moment.with_suffix(".resumed"))
        assert_same_model(train(resumed), model)
        assert (resumed / "history.csv").read_bytes() == (directory / "history.csv").read_bytes()
        assert not list(resumed.rglob(f"{runs.DRAFT}*"))


def test_phase2_killed_at_any_moment_ends_with_the_same_solutions(second, solve):
    directory, solutions, moments = second
    assert len(moments) > 8
    for moment in moments:
        resumed = shutil.copytree(moment, moment.with_suffix(".resumed"))
        assert_same_solutions(solve(resumed), solutions)
        assert (resumed / "summary.csv").read_bytes() == (directory / "summary.csv").read_bytes()


def test_ctrl_c_saves_the_work_since_the_last_checkpoint(first, train, tmp_path, monkeypatch):
    def interrupted(*arguments, train=blocks.train):
        yield next(train(*arguments))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(saving, "SECONDS_BETWEEN_SAVES", np.inf)
        patch.setattr(blocks, "train", interrupted)
        train(tmp_path)
    assert list(bundles.numbered(tmp_path / "checkpoints")) == [blocks.BLOCK]
    assert_same_model(train(tmp_path), first[1])


def test_ctrl_c_in_the_spot_check_loses_no_training(first, train, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(spot_check, "spot_check", interrupt)
        train(tmp_path)
    monkeypatch.delattr(update, "advance")
    assert_same_model(train(tmp_path), first[1])


def test_a_resumed_sweep_solves_only_what_is_left(second, solve, copy, monkeypatch):
    moment = next(m for m in second[2] if len(bundles.numbered(m / "chunks")) == 2)
    solved, real = [], phase2.solve
    monkeypatch.setattr(phase2, "solve", lambda m, t, r: solved.extend(t[:, 0]) or real(m, t, r))
    solve(copy(moment))
    assert solved == [2.0]


def test_a_large_sweep_is_saved_and_read_in_little_more_memory_than_its_results(
    solve, tmp_path, monkeypatch
):
    monkeypatch.setattr(saving, "SECONDS_BETWEEN_SAVES", np.inf)
    monkeypatch.setattr(phase2_run, "HYPERNETWORK_CHUNK", 2048)
    monkeypatch.setattr(phase2_run, "true_errors", lambda _: None)
    monkeypatch.setattr("lrpinn.runs.solved.CHUNK_BYTES", 2**20)
    solutions = solve(tmp_path, mu=MU | {"omega": np.linspace(1, 2, 10_000)})
    chunks = map(bundles.load_bundle, bundles.numbered(tmp_path / "chunks").values())
    sizes = [sum(array.nbytes for array in chunk.values()) for chunk in chunks]
    assert max(sizes) < 1.1 * 2**20 < sum(sizes) / 3

    real, earlier = bundles.load_bundle, []

    def load(bundle):
        # Only the chunk before this one may still be held.
        assert not any(table() is not None for table in earlier[:-1])
        arrays = real(bundle)
        earlier.extend([weakref.ref(arrays["table"])] if "table" in arrays else [])
        return arrays

    monkeypatch.setattr(bundles, "load_bundle", load)
    assert_same_solutions(lrpinn.load_solutions(tmp_path), solutions)
    assert len(earlier) == len(sizes)


def test_a_run_resumes_with_its_stored_formulation(first, train, copy, monkeypatch):
    monkeypatch.delattr(phase1_run, "formulation_for")
    assert_same_model(train(copy(halfway(first))), first[1])


def test_a_run_from_before_a_recipe_field_existed_still_resumes(first, train, copy):
    directory = copy(halfway(first))
    manifest = runs.read_manifest(directory)
    del manifest["recipe"]["decay"]
    runs.write_manifest(directory, manifest)
    assert_same_model(train(directory), first[1])


def test_a_loss_that_turns_nan_keeps_the_last_good_checkpoint(train, tmp_path, monkeypatch):
    def poisoned(*arguments, advance=update.advance):
        state, terms = advance(*arguments)
        return state, terms * (np.nan if state.step > blocks.BLOCK else 1)

    monkeypatch.setattr(saving, "SECONDS_BETWEEN_SAVES", np.inf)
    monkeypatch.setattr(update, "advance", poisoned)
    with pytest.raises(LrpinnError, match="not finite"):
        train(tmp_path)
    ((step, checkpoint),) = bundles.numbered(tmp_path / "checkpoints").items()
    assert step == blocks.BLOCK
    assert all(np.isfinite(array).all() for array in bundles.load_bundle(checkpoint).values())


def test_finished_runs_say_so_and_do_nothing(first, second, train, solve, capsys, monkeypatch):
    monkeypatch.delattr(spot_check, "spot_check")
    monkeypatch.delattr(phase2, "solve")
    monkeypatch.delattr(runs, "sole_writer")
    before = contents(first[0]), contents(second[0])
    assert_same_model(train(first[0]), first[1])
    assert_same_solutions(solve(second[0]), second[1])
    assert capsys.readouterr().err.count("already finished") == 2
    assert (contents(first[0]), contents(second[0])) == before


def refused(work, directory, message, **changes):
    before = contents(directory)
    with pytest.raises(LrpinnError, match=message):
        work(directory, **changes)
    assert contents(directory) == before


def test_a_different_run_is_refused_by_naming_the_difference(first, second, train, solve):
    refused(train, halfway(first), "its seed is 0, not 1", seed=1)
    refused(train, first[0], f"its recipe.steps is {STEPS}, not 7", steps=7)
    refused(train, second[0], "holds a phase2 run")
    refused(solve, first[0], "holds a phase1 run")
    refused(solve, second[0], "its tol is None, not 0.1", tol=0.1)
    refused(solve, second[0], "other parameter values", mu=MU | {"span": 2})
    refused(solve, second[0], "other trained weights", model=train(None, seed=1))


def test_a_problem_whose_parameters_are_in_another_order_is_another_run(first):
    definition = first[1].problem.to_dict()
    definition["parameters"] = dict(reversed(definition["parameters"].items()))
    swapped = lrpinn.Problem.from_dict(definition)
    refused(lambda d: lrpinn.phase1(swapped, steps=STEPS, directory=d), first[0], "another order")


@pytest.mark.parametrize("name", ["notes.txt", "run.json"])
def test_a_directory_of_other_files_is_refused(train, solve, tmp_path, name):
    (tmp_path / name).write_text("{}")
    for work in (train, solve):
        refused(work, tmp_path, name)
        refused(lambda directory, work=work: work(directory / name), tmp_path, "this is a file")
        refused(lambda directory, work=work: work(directory / name / "a"), tmp_path, "cannot write")


def test_a_directory_with_a_live_writer_is_refused(first, second, train, solve):
    for work, directory in ((train, halfway(first)), (solve, second[2][-1])):
        with runs.sole_writer(directory):
            refused(work, directory, "another process is writing")


def test_runs_that_cannot_be_opened_say_why(first, second, tmp_path):
    refused(lrpinn.load_model, halfway(first), "Phase 1 has not finished")
    refused(lrpinn.load_solutions, first[0], "this is a Phase 1 run")
    partial = next(m for m in second[2] if bundles.numbered(m / "chunks"))
    refused(lrpinn.load_solutions, partial, r"not finished here \(2 of 5 solved\)")
    refused(lrpinn.load_model, tmp_path, "not a run directory")
    refused(lrpinn.load_model, tmp_path / "absent", "no such directory")


def test_a_newer_format_asks_for_an_upgrade(first, train, copy):
    directory = copy(first[0])
    (directory / "run.json").write_text('{"format": 4}')
    for work in (lrpinn.load_model, train):
        refused(work, directory, "format 4.*Upgrade")


@pytest.mark.parametrize(
    "damage",
    [
        lambda run: spoil(run / "phase1" / "model"),
        lambda run: spoil(run / "chunks" / "0000000004"),
        lambda run: shutil.rmtree(run / "chunks" / "0000000002"),
        lambda run: shutil.rmtree(run / "chunks" / "0000000005"),
        lambda run: shutil.rmtree(run / "phase1"),
        lambda run: (run / "phase1" / "model" / "arrays" / "_METADATA").unlink(),
        lambda run: (run / "phase1" / "model" / "contents.json").unlink(),
        lambda run: (run / "run.json").write_text((run / "run.json").read_text()[:50]),
        lambda run: (run / "phase1" / "run.json").write_text(
            (run / "phase1" / "run.json").read_text().replace("omega^2", "omega^3")
        ),
    ],
)
def test_damage_is_noticed(second, copy, damage):
    damage(directory := copy(second[0]))
    refused(lrpinn.load_solutions, directory, "the run is damaged")


def test_a_damaged_checkpoint_gives_way_to_the_one_before(first, train, copy):
    directory = copy(halfway(first))
    spoil(max((directory / "checkpoints").glob("0*")))
    with pytest.warns(LrpinnWarning, match="resumes from an older one"):
        assert_same_model(train(directory), first[1])


def test_a_run_with_no_sound_checkpoint_is_refused(first, train, copy):
    directory = copy(halfway(first))
    for checkpoint in (directory / "checkpoints").glob("0*"):
        spoil(checkpoint)
    refused(train, directory, "the run is damaged")


def test_a_moved_phase2_run_holds_its_solutions_and_its_model(first, second, copy):
    directory = copy(second[0])
    assert (runs.run_kind(first[0]), runs.run_kind(directory)) == ("phase1", "phase2")
    assert_same_solutions(lrpinn.load_solutions(directory), second[1])
    assert_same_model(lrpinn.load_model(directory), first[1])


def test_a_deleted_summary_is_written_again(second, solve, copy):
    directory = copy(second[0])
    (directory / "summary.csv").unlink()
    solve(directory)
    assert rows_of(directory / "summary.csv") == rows_of(second[0] / "summary.csv")


def test_the_summary_has_a_row_for_each_mu(second):
    rows = rows_of(second[0] / "summary.csv")
    assert ",".join(rows[0]) == (
        "omega,span,status,error_estimate,outside,rank_1,rank_2,error,means,steps,message,checked_by"
    )
    assert [float(row["omega"]) for row in rows] == list(MU["omega"])
