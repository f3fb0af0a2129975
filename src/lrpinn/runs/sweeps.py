"""A sweep over μ, by the solver or by Phase 2: chunks of solutions as it goes, then a summary."""

import functools
import operator
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.solutions import Solutions
from lrpinn.runs import bundles
from lrpinn.runs import directory as runs
from lrpinn.runs.bundles import Arrays
from lrpinn.runs.directory import DamagedRun, Manifest
from lrpinn.runs.saving import Saver
from lrpinn.runs.solved import Part, Solved
from lrpinn.runs.summary import SUMMARY, write_summary
from lrpinn.runtime import hosts
from lrpinn.runtime.progress import activity, progress, say

CHUNKS = "chunks"
_TITLES = {"phase2": "Phase 2", "solve": "solve"}


class Sweep(NamedTuple):
    """What differs between the kinds of sweep.

    Attributes:
        identity: What makes two runs the same run.
        manifest: Called for a new run alone, before anything is written. It may refuse.
        save_chunk: Takes the run's directory, the chunk's, and its arrays.
        prepare: Writes whatever else the directory holds.
    """

    kind: runs.Kind
    identity: dict[str, Any]
    manifest: Callable[[], Manifest]
    save_chunk: Callable[[Path, Path, Arrays], None]
    prepare: Callable[[Path], None] = lambda path: None


@contextmanager
def opened(sweep: Sweep, solved: Solved, path: Path | None) -> Iterator[bool]:
    """Starts a run or finds it, and adds what it holds to `solved`. Yields whether it is finished.

    If it is not, other writers are kept out for the length of the block.
    """
    hosts.require_agreement(runs.digest([sweep.identity, path is None]))
    if path is None:
        yield False
        return
    with ExitStack() as held:
        finished = hosts.from_writer(lambda: _begin(sweep, path, held))
        solved.add_stored(_read_chunks(path, hosts.from_writer))
        if not finished:
            # Only now, so that a run which is refused as damaged stays as it was.
            hosts.from_writer(lambda: runs.clear_drafts(path))
            hosts.from_writer(lambda: sweep.prepare(path))
        yield finished
    if finished:
        say(f"{path}: {_TITLES[sweep.kind]} has already finished here; there is nothing to do.")


def _begin(sweep: Sweep, path: Path, held: ExitStack) -> bool:
    found = runs.existing_run(path, sweep.kind, sweep.identity)
    if found:
        runs.reword(path, sweep.identity["problem"])
    if found and (path / SUMMARY).exists() and _saved(path) == found["count"]:
        return True
    manifest = found or sweep.manifest()
    held.enter_context(runs.sole_writer(path))
    # Another writer may have come and gone before the lock was ours.
    if runs.existing_run(path, sweep.kind, sweep.identity) is None:
        runs.write_manifest(path, manifest)
    return False


def carry_on(
    sweep: Sweep, solved: Solved, path: Path | None, work: Generator[list[Part], None, None]
) -> None:
    """Takes the rows that are left from `work`, with a chance to report and save at each yield."""
    title = _TITLES[sweep.kind]
    if solved.done:
        say(f"{path}: resuming {title} with {solved.done:,} of {solved.count:,} solved")

    def save(path: Path) -> None:
        # The disk says how far it has come, so an interrupted save can simply be repeated.
        for last, chunk in solved.chunks(_saved(path)):
            sweep.save_chunk(path, path / CHUNKS / f"{last:010d}", chunk)
        solved.release()

    with (
        Saver(path, save) as saver,
        _shown(title, solved) as report,
        closing(work),
    ):
        for parts in work:
            for part in parts:
                solved.add(part)
            saver.offer()
            if path is None:
                solved.release()
            report(solved.done)
    if path is not None:
        hosts.from_writer(lambda: write_summary(path / SUMMARY, *solved.rows()))


@contextmanager
def _shown(title: str, solved: Solved) -> Iterator[Callable[[int], None]]:
    if solved.count > 1:
        with progress(title, "solved", solved.done, solved.count) as report:
            yield report
    else:  # A count would stand at 0 until the end.
        with activity(title) as tell:
            tell("refining")
            yield lambda done: None


def finished_manifest(path: Path) -> Manifest:
    """Refuses a run that does not hold all of its solutions."""
    manifest = runs.read_manifest(path)
    if (done := _saved(path)) < manifest["count"]:
        if (path / SUMMARY).exists():
            raise DamagedRun(path / CHUNKS, f"the solutions from row {done + 1} on are missing")
        raise unfinished(path, manifest)
    return manifest


def unfinished(path: Path, manifest: Manifest) -> LrpinnError:
    kind, count = manifest["kind"], manifest["count"]
    return LrpinnError(
        f"{path}: {_TITLES[kind]} has not finished here ({_saved(path):,} of {count:,} solved). "
        f"Wait for it, or run the same {kind} command again to resume it."
    )


def read(path: Path, solved: Solved) -> Solutions:
    solved.add_stored(_read_chunks(path))
    return solved.rows()[0]


def _saved(path: Path) -> int:
    """A chunk is named by its last row, counting from 1."""
    return max(bundles.numbered(path / CHUNKS), default=0)


def _read_chunks(path: Path, reader: Callable = operator.call) -> Iterator[Arrays]:
    """One at a time, so that they are never all in memory. `reader` runs what touches the disk."""
    done = 0
    for last, bundle in reader(lambda: bundles.numbered(path / CHUNKS)).items():
        chunk = reader(functools.partial(bundles.load_bundle, bundle))
        if done + len(chunk["table"]) != last:
            raise DamagedRun(path / CHUNKS, f"the chunk that starts at row {done + 1} is missing")
        yield chunk
        done = last
