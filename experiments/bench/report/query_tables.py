"""The tables of checked queries beside classical solvers, and of lrpinn beside its release."""

from experiments.bench import results, scoring
from experiments.bench.results import duration, read, with_error
from experiments.pages import markdown_table, verdict

TARGETS = results.AGAINST_CLASSICAL | results.AGAINST_NGSOLVE
_MISSING = "not measured"
# On the shapes whose queries should gain most, Phase 1 should be paid for by so many.
_PAID_BY = {"cylinder": 1000, "manifold": 1000}


def peer_of(name: str) -> dict:
    return read(f"{'ngsolve' if name in results.AGAINST_NGSOLVE else 'classical'}-{name}")


def _filled(head: list[str], rows: list[list[str]]) -> str:
    """A row that stops short lacks a measurement."""
    return markdown_table(
        head, [(row + [_MISSING] + [""] * len(head))[: len(head)] for row in rows]
    )


def checked() -> str:
    rows = []
    for name, target in TARGETS.items():
        ours, peer = read(f"checked-{name}"), peer_of(name)
        rows.append([name, with_error(peer)] if peer else [name])
        if ours and peer:
            ratio = peer["seconds"] / ours["seconds"]
            met = ratio >= target and ours["error"] <= scoring.TOLERANCES[name]
            rows[-1] += [with_error(ours), f"{ratio:,.1f}", str(target), verdict(met)]
    return _filled(["problem", "the solver", "a checked query", "ratio", "target", "met"], rows)


def shares() -> str:
    rows = []
    for name in TARGETS:
        ours, peer = read(f"checked-{name}"), peer_of(name)
        if not (ours and peer):
            continue
        outlay, saved = ours["phase1"] + ours["compiling"], peer["seconds"] - ours["seconds"]
        paid = f"{float(f'{outlay / saved:.2g}'):,.0f}" if saved > 0 else "never"
        if name in _PAID_BY:
            paid += f" (under {_PAID_BY[name]:,}: {verdict(outlay < _PAID_BY[name] * saved)})"
        rows.append(
            [name, f"{ours['passed']:.2%}", duration(ours["quick"])]
            + [duration(ours["slow"]) if ours["slow_timed"] else "none", f"{outlay:,.0f} s", paid]
        )
    head = ["problem", "passed by the family's check", "each of those", "each of the others"]
    return markdown_table([*head, "Phase 1 and compiling", "queries that pay for it"], rows)


def settings() -> str:
    def span(peer: dict, key: str) -> str:
        low, high = (extreme(one[key] for one in peer["each"]) for extreme in (min, max))
        return f"{low:,}" if low == high else f"{low:,} to {high:,}"

    rows = []
    for name in filter(peer_of, TARGETS):
        peer, ours = peer_of(name), read(f"checked-{name}")
        if name in results.AGAINST_CLASSICAL:
            rows.append([name, f"{span(peer, 'cells')} cells an axis", "", ""])
        else:
            setting = f"{span(peer, 'cells')} elements of degree {span(peer, 'degree')}"
            errors = [f"{one['output_error']:.1e}" if one else _MISSING for one in (peer, ours)]
            rows.append([name, setting, *errors])
    head = ["problem", "the solver's settings", "error of its worst output", "of lrpinn's"]
    return markdown_table(head, rows)


def memory() -> str:
    rows = []
    for count in results.MEMORY_COUNTS:
        rows.append([f"{count:,}"])
        if found := read(f"memory-{count}"):
            sizes = found["bytes"], found["results"], found["bytes"] - found["results"]
            rows[-1] += [duration(found["seconds"]), *(f"{size / 1e9:.2f} GB" for size in sizes)]
    return _filled(["μ", "time", "peak memory", "the results", "the rest"], rows)


def beside_the_release() -> str:
    def row(label: str, found: dict, target: int) -> list[str]:
        if not found:
            return [label]
        ours, released = found["ours"], found["released"]
        ratio = released["seconds"] / ours["seconds"]
        figures = [with_error(released), with_error(ours), f"{ratio:.1f}"]
        return [label, *figures, str(target), verdict(ratio >= target)]

    rows = [
        *(
            row(f"`phase1 --tol=1e-3`, {name}", read(f"phase1-{name}"), 3)
            for name in results.PHASE1_AGAINST_RELEASE
        ),
        *(
            row(f"Phase 2 and its full estimate, {name}", read(f"phase2-{name}"), 3)
            for name in results.PHASE2_AGAINST_RELEASE
        ),
        row("a second `predict`, slab", read("predict-default"), 2),
        row("a second `predict --tol=1e-3`, burgers", read("predict-tol"), 2),
    ]
    return _filled(["what", "the release", "now", "ratio", "target", "met"], rows)
