"""Tells the user how the work is going, on standard error and from one process only."""

import contextlib
import datetime
import sys
import threading
from collections.abc import Callable, Iterator
from time import monotonic
from typing import TYPE_CHECKING, Protocol

from lrpinn.runtime.hosts import is_writer

if TYPE_CHECKING:
    from rich.console import Console

_SECONDS_BETWEEN_LINES, _SECONDS_WORTH_A_FORECAST = 15, 20
# Work that is over this soon need not wait for a display to load.
_SECONDS_UNSHOWN = 0.5

Tell = Callable[[str], None]


class Report(Protocol):
    def __call__(self, done: int, note: str = "") -> None: ...


def say(message: str) -> None:
    if is_writer():
        # A reader that has gone away is no reason to lose the training.
        with contextlib.suppress(OSError):
            print(message, file=sys.stderr, flush=True)


def forecast(work: str, seconds: float) -> None:
    """Says about how long the work will take, if that is long."""
    if seconds < _SECONDS_WORTH_A_FORECAST:
        return
    if seconds < 90:
        say(f"{work} will take about {round(seconds, -1):.0f} seconds")
    elif seconds < 90 * 60:
        say(f"{work} will take about {seconds / 60:.0f} minutes")
    else:
        say(f"{work} will take about {seconds / 3600:.1f} hours")


@contextlib.contextmanager
def progress(title: str, unit: str, done: int, total: int) -> Iterator[Report]:
    """Yields a function to call with the amount done: a bar on a terminal, else rare lines."""
    if not (console := _terminal()):
        yield _Lines(title, unit, total)
        return
    from rich import progress as bars

    columns = (
        bars.TextColumn(title),
        bars.BarColumn(),
        bars.TextColumn(f"{{task.completed:,}}/{total:,} {unit}"),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left  {task.description}"),
    )
    with bars.Progress(
        *columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=2
    ) as bar:
        task = bar.add_task("starting", total=total, completed=done)
        yield lambda done, note="": bar.update(task, completed=done, description=note)


class _Lines:
    def __init__(self, title: str, unit: str, total: int) -> None:
        self._title, self._unit, self._total = title, unit, total
        self._last_line = monotonic()
        # The rate is measured from the first report on, since compiling comes before it.
        self._first: tuple[float, int] | None = None

    def __call__(self, done: int, note: str = "") -> None:
        now = monotonic()
        since, then = self._first = self._first or (now, done)
        if now - self._last_line < _SECONDS_BETWEEN_LINES or done == then:
            return
        self._last_line = now
        left = datetime.timedelta(
            seconds=round((now - since) * (self._total - done) / (done - then))
        )
        parts = (f"{done:,}/{self._total:,} {self._unit}", note, f"{left} left")
        say(f"{self._title}: " + ", ".join(filter(None, parts)))


@contextlib.contextmanager
def activity(title: str) -> Iterator[Tell]:
    """For work of unknown length. Yields a function to call with what is being done.

    A thread keeps showing that, since one step of the work may take minutes.
    """
    note, start, over = "starting", monotonic(), threading.Event()

    def tell(doing: str) -> None:
        nonlocal note
        note = doing

    def line() -> str:
        return f"{title}: {note}, {datetime.timedelta(seconds=round(monotonic() - start))} so far"

    def repeat() -> None:
        while not over.wait(_SECONDS_BETWEEN_LINES):
            say(line())

    def show() -> None:
        if not _is_terminal() or over.wait(_SECONDS_UNSHOWN) or not (console := _terminal()):
            repeat()
            return
        from rich.live import Live
        from rich.text import Text

        with Live(
            get_renderable=lambda: Text(line()),
            console=console,
            transient=True,
            redirect_stdout=False,
            refresh_per_second=2,
        ):
            over.wait()

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield tell
    finally:
        over.set()
        thread.join()


def _is_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def _terminal() -> "Console | None":
    if not (_is_terminal() and is_writer()):
        return None
    from rich.console import Console

    console = Console(stderr=True)
    return console if console.is_interactive else None
