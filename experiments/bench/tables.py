"""The tables and the sentences that hold figures. Each comes out right with any results absent."""

from collections.abc import Iterator, Sequence

import numpy as np

from experiments.bench import figures, plan
from experiments.bench.figures import NAMES, duration
from experiments.bench.plan import Case, Job
from experiments.bench.results import Results
from experiments.pages import markdown_table

ABSENT = "not measured"
# The reference values of outputs are good to about this share of themselves.
_REFERENCE = 1e-5
_OTHER_JOBS = {"commands": "the commands", "trap": "the attempts to fool the check"}
_OTHER_JOBS |= {"past_solve": "the release's solver", "past_phase1": "the release's Phase 1"}


def cases_of(jobs: Sequence[Job], problems: Sequence[str] | None = None) -> list[Case]:
    """Those that have a job of a method that answers queries, in the order of `problems`."""
    cases = list(dict.fromkeys(job.case for job in jobs if job.method in NAMES))
    return [c for name in problems for c in cases if c.problem == name] if problems else cases


def label(case: Case) -> str:
    return f"{case.problem}, {figures.error(case.tol, 0)}"


def _why_not(one: dict) -> str:
    if "declined" in one.get("phase1", {}):
        return f"declines in {duration(one['phase1']['seconds'])}"
    return one.get("failed", ABSENT)


def headline(found: Results) -> str:
    rows = []
    for case in cases_of(plan.MAIN, plan.HEADLINE):
        known, solved = figures.costs(found, case), found.of("solve", case)
        row = [label(case), duration(solved["query"]) if "query" in solved else _why_not(solved)]
        planned = {job.method for job in plan.MAIN if job.case == case}
        both = all(found.of(method, case) for method in plan.NETWORKS)
        able = (method for method in plan.NETWORKS if both and method in known)
        winner = min(able, key=lambda m: known[m].setup + 1000 * known[m].query, default=None)
        for method in plan.NETWORKS:
            if "query" not in (one := found.of(method, case)):
                row.append(_why_not(one) if method in planned else "–")
                continue
            text = f"{duration(one['phase1']['seconds'])} + {duration(one['query'])}"
            text += "" if method in known else f", error {figures.error(figures.worst_error(one))}"
            row.append(f"**{text}**" if method == winner else text)
        peer = figures.best_peer(known)
        times = " + ".join(duration(one) for one in known.get(peer, ()) if one)
        none = ABSENT if planned & set(plan.PEERS) else "–"
        rows.append([*row, f"{NAMES[peer]}: {times}" if peer else none])
    head = ["problem, tolerance", "`solve`", "reduced network", "deep network", "fastest peer"]
    return markdown_table(head, rows)


def choices(found: Results) -> str:
    rows = []
    for case in cases_of(plan.MAIN):
        known = figures.costs(found, case)
        ours = {method: cost for method, cost in known.items() if method not in plan.PEERS}
        with_peer = figures.cheapest(known) if known != ours else ""
        if any(row := [figures.cheapest(ours), with_peer]):
            rows.append([case.problem, *row])
    return _table(["problem", "of lrpinn's three", "with the peers"], rows)


def _row(method: str, one: dict, known: dict[str, figures.Cost]) -> list[str]:
    if "query" not in one:
        return [_why_not(one), *[""] * 6]
    start, counts = one.get("phase1") or one.get("command", {}), one.get("counts")
    failing = sum(answer.get("status", "ok") != "ok" for answer in one["answers"])
    rivals = ("solve", figures.best_peer(known)) if counts and method in known else ()
    pays = [
        figures.count(known[method].pays_after(known[r])) if r in known else "–" for r in rivals
    ]
    return [
        (duration(start["seconds"]) if start else "")
        + ", short" * (not start.get("reached", True)),
        figures.memory(start["bytes"]) if "bytes" in start else "",
        duration(one["query"]),
        duration(one["single"]) if counts else "",
        figures.error(figures.worst_error(one)) + f", {failing} not `ok`" * bool(failing),
        f"{counts.get('splines', 0):,}/{counts['all']:,}" if counts else "",
        "; ".join(pays) if set(pays) - {"–"} else "",
    ]


def _measured_rows(found: Results, jobs: Sequence[Job]) -> Iterator[list[str]]:
    for case in cases_of(jobs):
        known, name = figures.costs(found, case), label(case)
        for method in NAMES:
            if one := found.of(method, case):
                yield [name, NAMES[method], *_row(method, one, known)]
                name = ""


def measured(found: Results, jobs: Sequence[Job]) -> str:
    head = ["problem, tolerance", "method", "to start", "memory", "a query", "alone", "true error"]
    return _table([*head, "by splines", "pays after"], list(_measured_rows(found, jobs)))


def commands(found: Results) -> str:
    runs = {job.case.problem: found.jobs.get(job.name, {}) for job in _jobs_of("commands")}
    runs = {name: one["commands"] for name, one in runs.items() if "commands" in one}
    rows = [
        [f"`{command}`"]
        + [
            f"{duration(one['seconds'])}, {figures.memory(one['bytes'])}" if one else ""
            for one in (run.get(command) for run in runs.values())
        ]
        for command in dict.fromkeys(command for run in runs.values() for command in run)
    ]
    return _table(["command", *runs], rows)


def file_to_page(found: Results) -> str:
    if not (run := found.jobs.get(_jobs_of("commands")[0].name, {}).get("commands")):
        return ""
    first, whole = run["solve"]["seconds"], run["phase1"]["seconds"] + run["explore"]["seconds"]
    return (
        f"The heat sink takes {duration(first)} to its first answer, and {duration(whole)} from "
        "its file to its page. "
    )


def _our_answers(found: Results) -> list[tuple[float, dict]]:
    ours = (job for job in plan.JOBS if job.method in ("solve", *plan.NETWORKS))
    return [
        (job.case.tol, one)
        for job in ours
        for one in found.jobs.get(job.name, {}).get("answers", ())
    ]


def verdict(found: Results) -> str:
    passed = [one["error"] / tol for tol, one in _our_answers(found) if one["status"] == "ok"]
    if not passed:
        return ""
    return (
        f"Of {len(passed)} answers that were called `ok` and have reference values, the worst is "
        f"{np.max(passed):.2f} tolerances off."
    )


def record(found: Results) -> str:
    if not (answers := [one for _, one in _our_answers(found)]):
        return "The estimates were not measured."
    ratios = np.array([one["estimate"] / one["error"] for one in answers])
    outputs = np.reshape([row for one in answers for row in one["outputs"].values()], (-1, 3))
    (value, bar, true), failing = outputs.T, sum(one["status"] != "ok" for one in answers)
    within = np.abs(value - true) <= 3 * bar + _REFERENCE * np.abs(true)
    return (
        f"{verdict(found)} {f'Another {failing} were not `ok`. ' if failing else ''}"
        f"The true error is under three times the estimate for {np.sum(ratios > 1 / 3)} of "
        f"{len(ratios)}, and the median estimate is {np.nanmedian(ratios):.1f} times the true "
        f"error. Of {len(outputs)} outputs, {within.sum()} lie within three error bars of the "
        f"reference value, whose own relative error is taken to be {figures.error(_REFERENCE, 0)}."
    ).strip()


def traps(found: Results) -> str:
    tried = [found.jobs.get(job.name, {}) for job in plan.TRAPS]
    if not (held := [one for one in tried if "count" in one]):
        return "None was measured."
    total = {name: sum(one[name] for one in held) for name in ("count", "ok", "wrong")}
    declined = sum("declined" in one for one in tried)
    return (
        f"On {len(held)} of them, the reduced network was asked at {total['count']:,} random μ, "
        f"with a tolerance of {figures.error(plan.TRAPS[0].case.tol, 0)}. Phase 2 called "
        f"{total['ok']:,} `ok`, of which {total['wrong']:,} were more than three tolerances off; "
        f"the worst was {max(one['worst'] for one in held):.2f}."
        + f" It declined {declined}."
        * bool(declined)
    )


def past(found: Results) -> str:
    rows = []
    for job in (*plan.PAST_SOLVES, *plan.PAST_FAMILIES):
        if not (then := found.jobs.get(job.name)):
            continue
        is_solve, method = (
            job in plan.PAST_SOLVES,
            "solve" if job in plan.PAST_SOLVES else "reduced",
        )
        (case,) = cases_of(plan.MAIN, [job.case.problem])
        pair = then, found.of(method, case)
        times = [
            one.get("query") if is_solve else one.get("phase1", {}).get("seconds") for one in pair
        ]
        cells = [
            f"{duration(time)} at {figures.error(tol, 0)}" if time else _why_not(one)
            for time, tol, one in zip(times, (job.case.tol, case.tol), pair, strict=True)
        ]
        ratio = f"{times[0] / times[1]:.1f}" if all(times) else ""
        rows.append([case.problem, "one μ" if is_solve else "Phase 1", *cells, ratio])
    return _table(["problem", "what", plan.RELEASE, "now", "ratio"], rows)


def absent(found: Results, jobs: Sequence[Job]) -> str:
    missing: dict[str, dict] = {}
    for job in jobs:
        state = found.jobs.get(job.name, {"failed": ""}).get("failed")
        # The tables show the failures of the others.
        if state == "" or (state and job.method in ("commands", "trap")):
            name = (NAMES | _OTHER_JOBS)[job.method]
            missing.setdefault(name, {})[job.case.problem] = None
    parts = [f"{method} on {', '.join(names)}" for method, names in missing.items()]
    said = [f"**Absent from this run:** {'; '.join(parts)}."] if parts else []
    return " ".join([*said, *_carried(found, jobs)]) or "Every job was run."


def _carried(found: Results, jobs: Sequence[Job]) -> Iterator[str]:
    """A method is named alone if all of its jobs are of the other commit."""
    commits = {job: found.jobs.get(job.name, {}).get("commit") for job in jobs}
    for commit in filter(None, dict.fromkeys(commits.values())):
        parts = []
        for method in dict.fromkeys(job.method for job in jobs if commits[job] == commit):
            own = [job for job in jobs if job.method == method]
            names = [job.case.problem for job in own if commits[job] == commit]
            where = f" on {', '.join(names)}" * (len(names) < len(own))
            parts.append((NAMES | _OTHER_JOBS)[method] + where)
        yield f"**Measured at commit {commit} instead:** {'; '.join(dict.fromkeys(parts))}."


def _jobs_of(method: str) -> list[Job]:
    return [job for job in plan.JOBS if job.method == method]


def _table(head: list[str], rows: list[list[str]]) -> str:
    return markdown_table(head, rows) if rows else "This was not measured."
