"""Checks the shape of what the user gave, and brings it to one JSON-safe form."""

import math
import numbers
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief, suggestion
from lrpinn.problem import limits

# Each key of a problem, with an example for messages.
KEYS = {
    "fields": 'fields = ["u"]',
    "equations": 'equations = ["u_t = u_xx"]',
    "periodic": 'periodic = ["x"]',
    "domain": "[domain] and under it x = [0, 1]",
    "parameters": "[parameters] and under it a = [1, 5]",
    "constants": "[constants] and under it k = 0.5",
    "conditions": '[conditions] and under it "x = 0" = ["u = 0"]',
    "exact": '[exact] and under it u = "sin(x)"',
}
_LISTS = ("fields", "equations", "periodic")
_OTHER_WORDS = {
    **dict.fromkeys(("boundary", "boundary_conditions", "initial", "bc", "bcs"), "conditions"),
    **dict.fromkeys(("initial_conditions", "ic"), "conditions"),
    "pde": "equations",
    "params": "parameters",
    "solution": "exact",
    "unknowns": "fields",
}
_SCALES = {"linear": "linear", "lin": "linear", "log": "log", "logarithmic": "log"}


def normalize(data: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the definition with every key present, in plain lists, strings and floats."""
    _check_keys(data)
    tables = {key: _table(data.get(key), key) for key in KEYS if key not in _LISTS}
    definition: dict[str, Any] = {
        **{key: _strings(data.get(key), key, KEYS[key]) for key in _LISTS},
        "domain": {k: _pair(v, f"domain of '{k}'") for k, v in tables["domain"].items()},
        "parameters": {k: _parameter(v, k) for k, v in tables["parameters"].items()},
        "constants": {k: _scalar(v, f"constant '{k}'") for k, v in tables["constants"].items()},
        "conditions": {
            face: _strings(texts, f'conditions on "{face}"', '"x = 0" = ["u = 0"]')
            for face, texts in tables["conditions"].items()
        },
        "exact": {k: _scalar(v, f"exact '{k}'") for k, v in tables["exact"].items()},
    }
    for key in ("fields", "equations", "domain"):
        if not definition[key]:
            raise LrpinnError(f"{key}: missing or empty. Write, for example, {KEYS[key]}.")
    _check_sizes(definition)
    return definition


def _check_keys(data: Mapping[str, Any]) -> None:
    for key, value in data.items():
        if key not in KEYS:
            advice = suggestion(_OTHER_WORDS.get(key, str(key)), KEYS, "keys")
            raise LrpinnError(f"top level: unknown key {brief(key)}. {advice}")
        # TOML gives a key to the last [table] above it, which surprises most people once.
        for inner, entry in value.items() if isinstance(value, Mapping) else ():
            listed = isinstance(entry, list | str) and not data.get(inner)
            if listed and inner in _LISTS:
                raise LrpinnError(
                    f"[{key}]: '{inner}' has landed inside this table. "
                    "Move it to the top of the file, above the first [table]."
                )


def _check_sizes(definition: dict[str, Any]) -> None:
    terms = len(definition["equations"]) + sum(
        max(1, len(texts)) for texts in definition["conditions"].values()
    )
    for what, count, limit in (
        ("fields", len(definition["fields"]), limits.FIELDS),
        ("coordinates", len(definition["domain"]), limits.COORDINATES),
        ("parameters", len(definition["parameters"]), limits.PARAMETERS),
        ("constants", len(definition["constants"]), limits.CONSTANTS),
        ("equations and conditions", terms, limits.TERMS),
    ):
        if count > limit:
            raise LrpinnError(f"{what}: there are {count:,} and the limit is {limit:,}.")


def _text(value: str) -> str:
    return unicodedata.normalize("NFC", str(value)).strip()


def _listed(value: Any) -> list | None:
    if isinstance(value, list | tuple):
        return list(value)
    return list(np.asarray(value)) if getattr(value, "ndim", 0) == 1 else None


def _table(value: Any, key: str) -> dict[str, Any]:
    if value is None or _listed(value) == []:
        return {}
    if not isinstance(value, Mapping) or not all(isinstance(name, str) for name in value):
        raise LrpinnError(
            f"{key}: expected a table of names, not {brief(value)}. Write {KEYS[key]}."
        )
    table = {_text(name): entry for name, entry in value.items()}
    if len(table) < len(value):
        raise LrpinnError(f"{key}: two keys differ only in spaces or accents. Merge them.")
    return table


def _strings(value: Any, place: str, example: str) -> list[str]:
    items = [] if value is None else [value] if isinstance(value, str) else _listed(value)
    if items is None or not all(isinstance(item, str) for item in items):
        raise LrpinnError(
            f"{place}: expected a list of strings, not {brief(value)}. Write it like {example}."
        )
    return [_text(item) for item in items]


def _scalar(value: Any, place: str) -> float | str:
    if isinstance(value, str):
        return _text(value)
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        advice = " A range belongs under [parameters]." if place.startswith("constant") else ""
        raise LrpinnError(
            f"{place}: expected a number or an expression in quotes, not {brief(value)}."
            + (advice if _listed(value) else "")
        )
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise LrpinnError(f"{place}: {number} is not finite. Give a finite number.")
    return number


def _pair(value: Any, place: str, advice: str = "") -> list[float | str]:
    items = _listed(value)
    if items is None or len(items) != 2:
        raise LrpinnError(f"{place}: expected a range [low, high], not {brief(value)}.{advice}")
    return [_scalar(item, place) for item in items]


def _parameter(value: Any, name: str) -> dict[str, Any]:
    place = f"parameter '{name}'"
    entry = value if isinstance(value, Mapping) else {"range": value}
    for key in entry:
        if key not in ("range", "scale"):
            advice = suggestion(str(key), ("range", "scale"), "keys")
            raise LrpinnError(f"{place}: unknown key {brief(key)}. {advice}")
    if "range" not in entry:
        raise LrpinnError(f'{place}: no range. Write {{ range = [1, 10], scale = "log" }}.')
    scale = entry.get("scale", "linear")
    if not isinstance(scale, str) or scale.lower() not in _SCALES:
        raise LrpinnError(f'{place}: unknown scale {brief(scale)}. Write "linear" or "log".')
    return {
        "range": _pair(entry["range"], place, " A fixed value belongs under [constants]."),
        "scale": _SCALES[scale.lower()],
    }
