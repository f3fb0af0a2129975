"""What follows from the results, and how a figure is spelt."""

import math
from typing import NamedTuple

import numpy as np

from experiments.bench import plan
from experiments.bench.plan import Case
from experiments.bench.results import Results

NAMES = {"solve": "`solve`", "reduced": "reduced", "deep": "deep"}
NAMES |= {method: name for method, (_, name) in plan.PEERS.items()}
MOST_QUERIES = 1e6


class Cost(NamedTuple):
    """In seconds: before the first query, and for each."""

    setup: float
    query: float

    def pays_after(self, other: "Cost") -> float:
        """The number of queries from which this is the cheaper."""
        if self.query >= other.query:
            return math.inf
        return max(1, (self.setup - other.setup) / (other.query - self.query))


def worst_error(found: dict) -> float:
    return float(np.max([one["error"] for one in found["answers"]]))


def costs(found: Results, case: Case) -> dict[str, Cost]:
    """Of each method that came within twice the tolerance."""
    return {
        method: Cost(one.get("phase1", {}).get("seconds", 0) + one.get("warming", 0), one["query"])
        for method in NAMES
        if "query" in (one := found.of(method, case)) and worst_error(one) <= 2 * case.tol
    }


def best_peer(known: dict[str, Cost]) -> str | None:
    peers = (method for method in known if method in plan.PEERS)
    return min(peers, key=lambda method: known[method].query, default=None)


def cheapest(known: dict[str, Cost]) -> str:
    """Which method takes the least time in all, as the queries grow."""
    if len(known) < 2:
        return ""
    method, parts = min(known, key=lambda one: sum(known[one])), []
    while True:
        turns = {name: cost.pays_after(known[method]) for name, cost in known.items()}
        if turns[following := min(turns, key=turns.get)] > MOST_QUERIES:
            return ", then ".join([*parts, NAMES[method]]) + ("" if parts else " throughout")
        parts.append(f"{NAMES[method]} to {count(turns[following])}")
        method = following


def _rounded(value: float) -> str:
    value = float(f"{value:.2g}")
    return f"{value:,.0f}" if value >= 10 else f"{value:g}"


def count(queries: float) -> str:
    return "never" if math.isinf(queries) else _rounded(math.ceil(queries))


def duration(seconds: float) -> str:
    return f"{_rounded(1e3 * seconds)} ms" if seconds < 0.0995 else f"{_rounded(seconds)} s"


def memory(size: float) -> str:
    return f"{size / 1e9:.2f} GB"


def error(value: float, digits: int = 1) -> str:
    return f"{value:.{digits}e}".replace("e-0", "e-")
