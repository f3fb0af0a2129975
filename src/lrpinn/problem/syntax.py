"""Reads TOML as people type it, and says what is wrong where it cannot."""

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lrpinn.expressions import limits
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import Source
from lrpinn.expressions.tokens import MINUS_SIGNS, NAME
from lrpinn.problem.limits import FILE_BYTES
from lrpinn.tables.text import decode

_PLAIN = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff", "")
)
_STRING_OR_COMMENT = r'''"""(?s:.*?)"""|"[^"\n]*"|'[^'\n]*'|#[^\n]*'''
_KEY = re.compile(rf"{_STRING_OR_COMMENT}|(?<!\w)(?P<key>{NAME.pattern})(?=[ \t]*=)")
_POSITION = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)$")


def read_text(path: Path, missing: Callable[[Path], str] = lambda path: "") -> str:
    """`missing` advises on a file that is not there."""
    try:
        with open(path, "rb") as stream:
            data = stream.read(FILE_BYTES + 1)
    except FileNotFoundError:
        raise LrpinnError(f"{path}: no such file or built-in problem. {missing(path)}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise LrpinnError(f"{path}: cannot be read ({cause}). Name a problem file.") from None
    if len(data) > FILE_BYTES:
        raise LrpinnError(
            f"{path}: the file is larger than the limit of {FILE_BYTES:,} bytes. "
            "Is it a problem file? A long list can be read with { file = ..., column = ... }."
        )
    text = decode(data)
    if "\x00" in text:
        raise LrpinnError(f"{path}: this is not a text file. Save the problem as plain text.")
    return text


def read_toml(text: str, file: str) -> dict[str, Any]:
    """Parses TOML, forgiving typographic signs and Greek keys without quotes."""
    text = _KEY.sub(_quoted, text.translate(_PLAIN))
    # The standard parser takes quadratic time over a key with very many dots.
    pieces = re.split(r"[=,\n]", re.sub(_STRING_OR_COMMENT, "", text))
    if any(piece.count(".") > limits.NESTING for piece in pieces):
        raise LrpinnError(f"{file}: a key is nested past the limit of {limits.NESTING}.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _explained(str(error), text, file) from None
    except RecursionError:
        raise LrpinnError(f"{file}: brackets nest past the limit of {limits.NESTING}.") from None
    except ValueError:
        raise LrpinnError(f"{file}: a number has too many digits to read.") from None


def _quoted(found: re.Match[str]) -> str:
    key = found["key"]
    return f'"{key}"' if key and not key.isascii() else found.group()


def _explained(message: str, text: str, file: str) -> LrpinnError:
    lines = text.rstrip().split("\n")
    position = _POSITION.search(message)
    number, column = len(lines), len(lines[-1]) + 1
    if position and position[1] and int(position[1]) <= len(lines):
        number, column = int(position[1]), int(position[2])
    cause, line = _POSITION.sub("", message)[:200], lines[number - 1]
    return Source(f"{file}, line {number}", line).error(
        f"this is not valid TOML: {cause[:1].lower()}{cause[1:]}. {_mend(cause, line, column)}",
        min(column - 1, len(line)),
    )


def _mend(cause: str, line: str, column: int) -> str:
    bare = re.sub(_STRING_OR_COMMENT, "", line)
    if "overwrite" in cause or "twice" in cause:
        return "Give each key and [table] once; the conditions of one face share one list."
    if '"' in bare or "'" in bare:
        return "Close the quotes on this line."
    if bare.count("=") > 1 and "{" not in bare:
        return 'Put faces and equations in quotes, as in "x = 0" = ["u = 0"].'
    if "array" in cause and not line[: column - 1].strip():
        return "A ',' or a ']' is missing at the end of the line before."
    if bare.count("[") != bare.count("]"):
        return "Each '[' needs its ']'."
    if "=" not in bare and "key" in cause:
        return "Write each entry as name = value."
    return (
        'Put expressions in quotes, as in [0, "2*pi"], write numbers like 0.5 or 1e-3, '
        "and part the items of a list with commas."
    )
