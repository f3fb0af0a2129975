"""The benchmark's arithmetic, and its pages when results are absent."""

import shutil

import pytest

from experiments.bench import figures, plan, report, scoring, tables
from experiments.bench.figures import Cost
from experiments.bench.results import Results, filled

ORIGIN = {"commit": "abc1234", "machine": "abacus"}


def result(query, error, phase1=None):
    answer = {"error": error, "estimate": 2 * error, "status": "ok", "outputs": {"a": [1, 0.1, 2]}}
    family = {"phase1": {"seconds": phase1}, "single": 0.01, "counts": {"all": 100}}
    return {"query": query, "answers": [answer]} | (family if phase1 else {})


def written(jobs, root):
    for folder in ("docs", "experiments/bench"):
        (root / folder).mkdir(parents=True, exist_ok=True)
    shutil.copy(scoring.ROOT / "README.md", root)
    report.write(Results(ORIGIN, jobs), root)
    return [(root / page).read_text("utf-8") for page in ("README.md", "docs/performance.md")]


def test_the_cheapest_method_changes_where_the_totals_cross():
    known = {"solve": Cost(0, 1.0), "reduced": Cost(18, 0.1), "deep": Cost(918, 0.01)}
    assert figures.cheapest(known) == "`solve` to 20, then reduced to 10,000, then deep"
    assert figures.cheapest(known | {"ngsolve": Cost(0, 0.001)}) == "NGSolve throughout"


def test_the_pages_say_what_is_absent_and_quote_what_is_not(tmp_path):
    readme, page = written(
        {
            "solve-pipe-0.003": result(0.25, 1e-4),
            "reduced-pipe-0.003": result(1e-4, 1.5e-3, phase1=20),
            "deep-pipe-0.003": {"failed": "over 400 s"},
            "ngsolve-pipe-0.003": result(0.0041, 2e-3),
            "reduced-reactor-0.01": {"phase1": {"seconds": 12, "declined": "it ignites."}},
            "deep-reactor-0.01": result(0.002, 5e-3, phase1=300),
        },
        tmp_path,
    )
    assert "| pipe, 3e-3 | 0.25 s | **20 s + 0.1 ms** | over 400 s | NGSolve: 4.1 ms |" in readme
    assert "| not measured | declines in 12 s | **300 s + 2 ms** | – |" in readme
    assert "Of 3 answers" in readme and "worst is 0.50 tolerances off" in readme
    assert "| 81; 5,000 |" in page and "Of 3 outputs, 0 lie within" in page
    assert "reduced on heatsink, blocks," in page and "deep on burgers;" in page


def test_a_page_names_the_jobs_that_are_of_another_commit(tmp_path):
    old = {f"solve-{name}": result(0.5, 1e-4) for name in ("pipe-0.003", "tiles-0.001")}
    new = Results(ORIGIN, {"solve-pipe-0.003": result(0.25, 1e-4)})
    readme, page = written(filled(new, Results({"commit": "0ld0000"}, old)).jobs, tmp_path)
    assert "| pipe, 3e-3 | 0.25 s |" in readme and "| tiles, 1e-3 | 0.5 s |" in readme
    assert "**Measured at commit 0ld0000 instead:** `solve` on tiles." in page


def test_with_no_results_no_figure_is_left_in_the_readme(tmp_path):
    readme, page = written({}, tmp_path)
    assert readme.count(f"| {tables.ABSENT} | {tables.ABSENT} |") >= len(plan.HEADLINE)
    assert "tolerances off" not in readme
    assert "The estimates were not measured" in page and "$" not in page


def test_a_method_that_misses_the_tolerance_wins_nothing():
    found = Results(ORIGIN, {"scipy-burgers-0.001": result(1e-6, 0.1)})
    assert figures.costs(found, plan.Case("burgers", 1e-3)) == {}


@pytest.mark.parametrize(
    "name", sorted({case.problem for case in tables.cases_of(plan.JOBS)}), ids=str
)
def test_each_problem_has_reference_values_within_its_ranges(name):
    checks = scoring.checks(name)
    assert len(checks) >= 3 and all(one.error(one.fields) == 0 for one in checks)
