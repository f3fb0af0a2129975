"""Checks the shape of what the user gave, and brings it to one JSON-safe form."""

import math
import numbers
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lrpinn.expressions.advice import INFINITE
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief, suggestion
from lrpinn.problem import limits
from lrpinn.problem.drawings import entries
from lrpinn.problem.including import BUILT_IN, with_included
from lrpinn.problem.lists import expand_counts, read_columns
from lrpinn.problem.units import has_units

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
    "complex": 'complex = ["u"]',
    "constraints": 'constraints = ["integral(u^2, x) = 1"]',
    "unknowns": "[unknowns] and under it E = [0, 10]. Unknown functions go under fields",
    "region": 'region = "not hole"',
    "shapes": '[shapes] and under it hole = "x^2 + y^2 < 1"',
    "outputs": '[outputs] and under it peak = { maximum = "u" }',
    "include": 'include = ["plane_stress", "materials.toml"]',
    "title": 'title = "A cooling fin"',
    "about": '[about] and under it h = "Air cooling"',
    "units": '[units] and under it x = "mm"',
}
# These are left out of a definition that has no use for them, which then reads as in format 1.
FORMAT_2_KEYS = ("complex", "region", "shapes", "outputs", "constraints", "unknowns")
OUTPUT_KINDS = ("integral", "mean", "maximum", "minimum", "value")
_LISTS = ("fields", "equations", "periodic")
_OTHER_WORDS = {
    **dict.fromkeys(("boundary", "boundary_conditions", "initial", "bc", "bcs"), "conditions"),
    **dict.fromkeys(("initial_conditions", "ic"), "conditions"),
    "max": "maximum",
    "min": "minimum",
    "average": "mean",
    "geometry": "shapes",
    "tables": "constants",
    "data": "constants",
    "pde": "equations",
    "params": "parameters",
    "solution": "exact",
    "eigenvalues": "unknowns",
    **dict.fromkeys(("description", "descriptions", "labels"), "about"),
    "name": "title",
    "import": "include",
}
_PROSE = re.compile(r"[^(\[]*[^\W\d] +\w.*")  # two words in a row make no expression
_SCALES = {"linear": "linear", "lin": "linear", "log": "log", "logarithmic": "log"}


def normalize(data: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """Returns the definition in plain lists, strings and floats.

    Tables that it names are read, from `folder` if their paths are relative.
    """
    tables = _tidied(data)
    tables = with_included(tables, folder, _tidied) if tables["include"] else tables
    units = {k: _words(v, f"unit of '{k}'", "units") for k, v in tables["units"].items()}
    columns = read_columns(tables["constants"], folder, units if has_units(tables) else None)
    definition: dict[str, Any] = {
        **{key: tables[key] for key in _LISTS},
        "domain": {k: _bounds(v, k, tables) for k, v in tables["domain"].items()},
        "parameters": {k: _parameter(v, k) for k, v in tables["parameters"].items()},
        "constants": {k: _constant(v, f"constant '{k}'") for k, v in columns.items()},
        "conditions": {
            face: _strings(texts, f'conditions on "{face}"', '"x = 0" = ["u = 0"]')
            for face, texts in tables["conditions"].items()
        },
        "exact": {k: _scalar(v, f"exact '{k}'") for k, v in tables["exact"].items()},
    }
    expand_counts(definition)
    further = {
        "complex": tables["complex"],
        "region": None if data.get("region") is None else _test(data["region"], "region"),
        "shapes": {k: _shape(v, k) for k, v in tables["shapes"].items()},
        "outputs": {k: _output(v, k) for k, v in tables["outputs"].items()},
        "constraints": tables["constraints"],
        "unknowns": {k: _unknown(v, k) for k, v in tables["unknowns"].items()},
        "title": None if data.get("title") is None else _words(data["title"], "title", "title"),
        "about": {k: _words(v, f"about '{k}'", "about") for k, v in tables["about"].items()},
        "units": units,
    }
    definition |= {key: value for key, value in further.items() if value}
    for key in ("fields", "equations", "domain"):
        if not definition[key]:
            raise LrpinnError(f"{key}: missing or empty. Write, for example, {KEYS[key]}.")
    _check_sizes(definition)
    entries.read_files(definition, folder)
    return definition


def _tidied(data: Mapping[str, Any]) -> dict[str, Any]:
    """Returns every key, as a table or a list of strings if it should be one."""
    _check_keys(data)
    lists = (*_LISTS, "complex", "constraints", "include")
    return {
        key: _strings(value, key, KEYS[key]) if key in lists else _table(value, key)
        for key in KEYS
        if key not in ("region", "title")
        for value in [data.get(key)]
    } | {"region": data.get("region")}


def _check_keys(data: Mapping[str, Any]) -> None:
    for key, value in data.items():
        if key not in KEYS:
            advice = suggestion(_OTHER_WORDS.get(key, str(key)), KEYS, "keys")
            raise LrpinnError(f"top level: unknown key {brief(key)}. {advice}")
        # TOML gives a key to the last [table] above it, which surprises most people once.
        for inner, entry in value.items() if isinstance(value, Mapping) else ():
            listed = isinstance(entry, list | str) and not data.get(inner)
            # A constant or a parameter has always been free to take the name "region".
            strayed = inner == "region" and key != "constants" and isinstance(entry, str)
            if inner == "complex" and key != "parameters" and isinstance(entry, list):
                strayed = key == "constants" or len(entry) == 1 and "=" not in str(entry[0])
            strayed |= inner == "constraints" and "integral(" in str(entry)
            if inner == "title" and key not in ("shapes", "conditions") and isinstance(entry, str):
                strayed = bool(_PROSE.fullmatch(entry))
            strayed |= inner == "include" and any(w in str(entry) for w in (*BUILT_IN, ".toml"))
            if listed and (inner in _LISTS or strayed):
                raise LrpinnError(
                    f"[{key}]: '{inner}' has landed inside this table. "
                    "Move it to the top of the file, above the first [table]."
                )


def _check_sizes(definition: dict[str, Any]) -> None:
    terms = len(definition["equations"]) + sum(
        max(1, len(texts)) for texts in definition["conditions"].values()
    )
    shapes = definition.get("shapes", {}).values()
    for what, count, limit in (
        ("unknowns", len(definition.get("unknowns", ())), limits.UNKNOWNS),
        ("constraints", len(definition.get("constraints", ())), limits.CONSTRAINTS),
        ("shapes", len(shapes), limits.SHAPES),
        ("outputs", len(definition.get("outputs", {})), limits.OUTPUTS),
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


def _words(value: Any, place: str, key: str) -> str:
    if not isinstance(value, str):
        raise LrpinnError(f"{place}: expected text, not {brief(value)}. Write {KEYS[key]}.")
    return " ".join("".join(c if c.isprintable() else " " for c in _text(value)).split())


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
        raise LrpinnError(
            f"{place}: expected a number or an expression in quotes, not {brief(value)}."
        )
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        mend = INFINITE if place.startswith("domain") else "Give a finite number."
        raise LrpinnError(f"{place}: {number} is not finite. {mend}")
    return number


def _constant(value: Any, place: str) -> float | str | list[float | str]:
    items = _listed(value)
    if items is None:
        return _scalar(value, place)
    if not 2 <= len(items) <= limits.LIST:
        raise LrpinnError(
            f"{place}: a list holds from 2 numbers to the limit of {limits.LIST:,}, "
            f"not {len(items):,}."
        )
    for number, item in enumerate(items, start=1):
        if _listed(item) is not None:
            raise LrpinnError(
                f"{place}: a list holds single numbers, but its entry {number} is {brief(item)}. "
                "Give each column of a table a list of its own."
            )
    return [_scalar(item, place) for item in items]


def _pair(value: Any, place: str, advice: str = "") -> list[float | str]:
    items = _listed(value)
    if items is None or len(items) != 2:
        raise LrpinnError(f"{place}: expected a range [low, high], not {brief(value)}.{advice}")
    return [_scalar(item, place) for item in items]


def _bounds(value: Any, name: str, tables: Mapping[str, Any]) -> list[float | str]:
    if (ends := _listed(value)) and "inf" not in (*tables["constants"], *tables["parameters"]):
        value = [str(end) if isinstance(end, float) and math.isinf(end) else end for end in ends]
    is_region = isinstance(value, str) and value.strip() == "region"
    return list(entries.REGION) if is_region else _pair(value, f"domain of '{name}'")


def _test(value: Any, place: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise LrpinnError(
            f'{place}: expected a test in quotes, such as "x < 1", not {brief(value)}.'
        )
    return _text(value)


def _known_keys(entry: Mapping[str, Any], known: tuple[str, ...], place: str) -> None:
    for key in entry:
        if key not in known:
            advice = suggestion(_OTHER_WORDS.get(key, str(key)), known, "keys")
            raise LrpinnError(f"{place}: unknown key {brief(key)}. {advice}")


def _shape(value: Any, name: str) -> str | dict[str, Any]:
    place = f"shape '{name}'"
    if isinstance(value, str):
        return _test(value, place)
    entry: dict[str, Any] = {}
    if isinstance(value, Mapping):
        _known_keys({key: 0 for key in value if key != "geometry"}, entries.KEYS, place)
        entry = entries.checked_entry(value, place, _scalar)
        if entries.file_of(entry):
            return entry
    rows = value.get("polygon") if isinstance(value, Mapping) else None
    rows = list(np.asarray(rows)) if getattr(rows, "ndim", 0) == 2 else _listed(rows)
    vertices = [_listed(row) or [] for row in rows or ()]
    if len(vertices) < 3 or any(len(vertex) != 2 for vertex in vertices):
        raise LrpinnError(
            f"{place}: expected a test in quotes, or three vertices or more as in "
            f"{{ polygon = [[0, 0], [1, 0], [0, 1]] }}, not {brief(value)}."
        )
    return {"polygon": [[_scalar(item, place) for item in vertex] for vertex in vertices]} | entry


def _output(value: Any, name: str) -> str | dict[str, Any]:
    place = f"output '{name}'"
    if isinstance(value, str):
        return _text(value)
    entry = value if isinstance(value, Mapping) else {}
    _known_keys(entry, (*OUTPUT_KINDS, "on", "in", "at"), place)
    kinds = [kind for kind in OUTPUT_KINDS if kind in entry]
    if len(kinds) != 1:
        raise LrpinnError(
            f"{place}: expected a formula in quotes, or one of {', '.join(OUTPUT_KINDS)} as in "
            f'{{ maximum = "u" }}, not {brief(value)}.'
        )
    output: dict[str, Any] = {kinds[0]: _scalar(entry[kinds[0]], place)}
    if "on" in entry:
        if not isinstance(entry["on"], str):
            raise LrpinnError(f"{place}: 'on' takes one key in quotes, as in on = \"x = 0\".")
        output["on"] = _text(entry["on"])
    if "in" in entry:
        output["in"] = _test(entry["in"], f"{place}, in")
    if "at" in entry:
        if not isinstance(entry["at"], Mapping):
            raise LrpinnError(f"{place}: 'at' takes coordinates by name, as in at = {{ x = 0 }}.")
        output["at"] = {_text(k): _scalar(v, f"{place}, at") for k, v in entry["at"].items()}
    return output


def _unknown(value: Any, name: str) -> list[float | str] | dict[str, Any]:
    place = f"unknown '{name}'"
    entry = value if isinstance(value, Mapping) else {"range": value}
    _known_keys(entry, ("range", "modes"), place)
    if "range" not in entry:
        raise LrpinnError(f"{place}: no range. Write {{ range = [0, 500], modes = 6 }}.")
    if "modes" not in entry:
        return _pair(entry["range"], place)
    count = entry["modes"]
    if isinstance(count, bool) or count not in range(1, limits.MODES + 1):
        raise LrpinnError(
            f"{place}: modes takes a whole number from 1 to {limits.MODES}, not {brief(count)}."
        )
    return {"range": _pair(entry["range"], place), "modes": int(count)}


def _parameter(value: Any, name: str) -> dict[str, Any]:
    place = f"parameter '{name}'"
    entry = value if isinstance(value, Mapping) else {"range": value}
    _known_keys(entry, ("range", "scale", "count"), place)
    if "range" not in entry:
        raise LrpinnError(f'{place}: no range. Write {{ range = [1, 10], scale = "log" }}.')
    scale = entry.get("scale", "linear")
    if not isinstance(scale, str) or scale.lower() not in _SCALES:
        raise LrpinnError(f'{place}: unknown scale {brief(scale)}. Write "linear" or "log".')
    return {
        "range": _pair(entry["range"], place, " A fixed value belongs under [constants]."),
        "scale": _SCALES[scale.lower()],
    } | {key: entry[key] for key in entry if key == "count"}
