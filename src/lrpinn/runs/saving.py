"""When work in progress is written to its directory."""

import time
from collections.abc import Callable
from pathlib import Path

from lrpinn.runtime import hosts

SECONDS_BETWEEN_SAVES = 10.0


class Saver:
    """Calls `save` now and then, and once more on the way out, whatever the reason for leaving."""

    def __init__(self, path: Path | None, save: Callable[[Path], None]) -> None:
        self._path, self._save, self._last = path, save, time.monotonic()

    def offer(self) -> None:
        hosts.from_writer(self._save_if_due)

    def _save_if_due(self) -> None:
        if self._path is not None and time.monotonic() - self._last >= SECONDS_BETWEEN_SAVES:
            self._save(self._path)
            self._last = time.monotonic()

    def __enter__(self) -> "Saver":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if (path := self._path) is None:
            return
        if kind is None:
            hosts.from_writer(lambda: self._save(path))
        elif hosts.is_writer():  # The other processes may be gone.
            self._save(path)
