"""A piece of the user's text with its place, and errors that point into it."""

import dataclasses
import difflib
from collections.abc import Iterable

from lrpinn.expressions.errors import LrpinnError

_SHOWN = 44  # characters of a long line shown on either side of a mistake


@dataclasses.dataclass(frozen=True)
class Source:
    """An expression as the user wrote it, and where: "equation 1", "constant 'k'"."""

    place: str
    text: str

    def error(self, cause: str, start: int | None = None, end: int | None = None) -> LrpinnError:
        """Returns an error that quotes the text and underlines `text[start:end]`."""
        line = "".join(c if c.isprintable() else " " for c in self.text)
        first = max(0, (start or 0) - _SHOWN) if len(line) > 2 * _SHOWN else 0
        last = first + 2 * _SHOWN
        lead = "    ..." if first else "    "
        lines = [f"{self.place}: {cause}"]
        if line.strip():
            lines.append(lead + line[first:last] + ("..." if last < len(line) else ""))
            if start is not None:
                width = max(1, min(end or start, last) - start)
                lines.append(" " * (len(lead) + start - first) + "^" * width)
        return LrpinnError("\n".join(lines))


def nearest(name: str, candidates: Iterable[str]) -> str | None:
    """Returns the candidate that `name` is most likely a misspelling of, if any is close."""
    folded = {candidate.casefold(): candidate for candidate in candidates}
    close = difflib.get_close_matches(name[:100].casefold(), folded, n=1, cutoff=0.6)
    return folded[close[0]] if close else None


def suggestion(name: str, candidates: Iterable[str], kind: str) -> str:
    """Returns a sentence that offers the nearest candidate, or else lists them all."""
    candidates = list(candidates)
    if match := nearest(name, candidates):
        return f"Did you mean '{match}'?"
    return f"The {kind} are {', '.join(candidates)}." if candidates else f"There are no {kind}."


def brief(value: object) -> str:
    """Returns a value as a message quotes it: short, however large it is."""
    return shortened(repr(value), 60)


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."
