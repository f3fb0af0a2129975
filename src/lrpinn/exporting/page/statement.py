"""The problem as it was written, for the page to show."""

import textwrap
from typing import Any

from lrpinn.problem.problem import Problem
from lrpinn.problem.reader import written

_LONGEST_ENTRY = 600
_FIRST = ("equations", "conditions", "region", "shapes")
_SHOWN_ELSEWHERE = ("fields", "parameters", "exact", "title", "about", "units")


def statement(problem: Problem) -> list[tuple[str, list[tuple[str, str, str]]]]:
    """Sections of lines, each with its key, its text and its description."""
    definition, sections = problem.to_dict(), []
    definition["domain"] = {
        name: "as far as the region" if "region" in ends else " to ".join(map(_text, ends))
        for name, ends in definition["domain"].items()
    }

    def line(key: str, value: Any) -> tuple[str, str, str]:
        unit = problem.units.get(key)
        text = textwrap.shorten(_text(value), _LONGEST_ENTRY)
        return f"{key} ({unit})" if unit else key, text, problem.about.get(key, "")

    for key in dict.fromkeys([*_FIRST, *definition]):
        if (value := definition.get(key)) and key not in _SHOWN_ELSEWHERE:
            entries = value if isinstance(value, list) else [value]
            pairs = value.items() if isinstance(value, dict) else (("", one) for one in entries)
            sections.append((key.capitalize(), [line(*pair) for pair in pairs]))
    return sections


def _text(value: Any) -> str:
    if isinstance(value, dict):
        # A drawing is named by its file.
        return ", ".join(f"{k}: {_bracketed(one)}" for k, one in value.items() if k != "geometry")
    return ", ".join(map(_bracketed, value)) if isinstance(value, list) else written(value)


def _bracketed(value: Any) -> str:
    return f"({_text(value)})" if isinstance(value, dict | list) else _text(value)
