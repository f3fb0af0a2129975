"""The page's tables of errors, with the published figure beside each of ours."""

from collections.abc import Iterator, Sequence

import numpy as np

from experiments.pages import markdown_table
from experiments.paper.cases import CASES, FAILURE_MODES, GENERAL
from experiments.paper.methods import INGREDIENTS, OF_PHASE2, WIDTHS
from experiments.paper.report.findings import NOT_RUN, Findings, NotRun, number
from experiments.paper.results import MEASURES, joined
from experiments.paper.sizes import FULL
from experiments.paper.studies import accuracy
from experiments.paper.studies.jobs import OURS
from lrpinn.family.recipe import Recipe

_TITLES = {
    "absolute": "Mean absolute error",
    "relative": "Relative error",
    "maximum": "Maximum error",
    "explained": "Explained variance",
    "trainable": "Numbers trained for each μ",
}
# A column's heading, problem and μ. No μ means the mean over all that are tested.
Column = tuple[str, str, Sequence[str]]


def _ours(found: Findings, problem: str, method: str, mu: Sequence[str], measure: str) -> str:
    try:
        values = found.by_seed(problem, method, mu, measure)
    except NotRun:
        return NOT_RUN
    spread = f" ± {number(values.std(ddof=1))}" if len(values) > 1 else ""
    return number(values.mean()) + spread


def _theirs(published: Findings, problem: str, method: str, mu: Sequence[str], measure: str) -> str:
    mean = _ours(published, problem, method, mu, measure)
    deviation = _ours(published, problem, method, mu, f"{measure}_deviation")
    if mean == NOT_RUN:
        return ""
    return f" ({mean})" if deviation == NOT_RUN else f" ({mean} ± {deviation})"


def _at_each_mu(problem: str) -> list[Column]:
    case = CASES[problem]
    name = case.problem.parameter_names[0]
    return [(f"{name} = {joined(mu)}", problem, [joined(mu)]) for mu in case.tested]


def _compared(
    both: tuple[Findings, Findings],
    methods: Sequence[str],
    columns: Sequence[Column],
    measures: Sequence[str],
) -> Iterator[str]:
    """One table for each measure. All but the first are folded, and left out until run."""
    published, found = both
    for measure in measures:
        cells = {
            method: [
                _ours(found, problem, method, mu, measure)
                + _theirs(published, problem, method, mu, measure)
                for _, problem, mu in columns
            ]
            for method in methods
        }
        head = [_TITLES[measure].lower(), *(heading for heading, _, _ in columns)]
        text = markdown_table(head, ([f"`{method}`", *row] for method, row in cells.items()))
        if measure == measures[0]:
            yield text
        elif any(not cell.startswith(NOT_RUN) for row in cells.values() for cell in row):
            yield f"<details><summary>{_TITLES[measure]}</summary>\n\n{text}\n\n</details>"


def failure_modes(both: tuple[Findings, Findings]) -> Iterator[str]:
    methods = [*OURS, "hyper_lr_full", *accuracy.FULL_RANK, *accuracy.low_rank(FULL)]
    measures = ["relative", *(measure for measure in MEASURES if measure != "relative")]
    for problem in FAILURE_MODES:
        yield f"### {problem}"
        extra = ["hyper_pinn"] if problem == "convection" else []
        yield from _compared(both, methods + extra, _at_each_mu(problem), [*measures, "trainable"])


def general(both: tuple[Findings, Findings]) -> Iterator[str]:
    columns: list[Column] = [(name.removeprefix("general_"), name, ()) for name in GENERAL]
    measures = ["relative", "absolute"]
    yield from _compared(
        both,
        ["tuned", "hyper_lr", "hyper_lr_brief", *accuracy.GENERAL_BASELINES],
        columns,
        measures,
    )
    yield "### helmholtz"
    yield from _compared(both, [*OURS, "pinn"], _at_each_mu("helmholtz"), measures)


def many_queries(both: tuple[Findings, Findings]) -> Iterator[str]:
    columns = [(f"beta = {beta}", "convection", [str(beta)]) for beta in accuracy.OUTSIDE]
    both = (both[0], both[1].within("many_queries"))
    yield from _compared(both, [*OURS, "hyper_lr_query"], columns, ["relative", "absolute"])


def ablations(both: tuple[Findings, Findings]) -> Iterator[str]:
    both = (both[0], both[1].within("ablations"))
    methods = ["hyper_lr_phase1", "hyper_lr_brief", "hyper_lr", "hyper_lr_full", "learnable_bases"]
    methods += ["tuned_phase1", "tuned", "pinn", *(f"pinn_width_{width}" for width in WIDTHS[::-1])]
    measures = ["relative", "absolute", "trainable"]
    yield from _compared(both, methods, _at_each_mu("convection"), measures)
    columns: list[Column] = [(f"beta from 1 to {n}", f"convection_1_{n}", ()) for n in (20, 40)]
    yield from _compared(
        both, ["hyper_lr_phase1", "no_orthogonality_phase1"], columns, measures[:1]
    )


def seam(both: tuple[Findings, Findings]) -> Iterator[str]:
    methods = [name for one in accuracy.VALUE_ONLY for name in (one.split("_value")[0], one)]
    yield from _compared(both, methods, _at_each_mu("reaction_diffusion"), ["relative"])


def first_bases(both: tuple[Findings, Findings]) -> Iterator[str]:
    methods = ["hyper_lr", "hyper_lr_orthogonal"]
    for problem in accuracy.STALLING:
        yield from _compared(both, methods, _at_each_mu(problem), ["relative"])


def reduced_order(both: tuple[Findings, Findings]) -> Iterator[str]:
    found = both[1]
    for problem in ("convection", "reaction_diffusion"):
        columns, wanted = _at_each_mu(problem), {"study": "reduced_order", "problem": problem}
        rows = [
            [
                f"{modes} modes",
                *(
                    number(found.column(name="relative", modes=modes, mu=mu, **wanted)[0])
                    for _, _, (mu,) in columns
                ),
            ]
            for modes in np.unique([int(row["modes"]) for row in found.rows(**wanted)])
        ] or [["POD-Galerkin", *[NOT_RUN] * len(columns)]]
        rows += [
            [
                f"`{method}`",
                *(
                    _ours(found, problem, method, mu, "relative")
                    + _theirs(both[0], problem, method, mu, "relative")
                    for _, _, mu in columns
                ),
            ]
            for method in OURS
        ]
        yield markdown_table(
            [f"{problem}, relative error", *(column[0] for column in columns)], rows
        )


def ingredients(both: tuple[Findings, Findings]) -> Iterator[str]:
    """Tables with every error also as a multiple of the first row's."""
    paper = Recipe.named("paper")

    def cell(problem: str, method: str, base: str) -> str:
        try:
            error, whole = (both[1].mean(problem, name) for name in (method, base))
        except NotRun:
            return NOT_RUN
        return number(error) + (
            "" if method == base else f" (× {number(float(f'{error / whole:.2g}'))})"
        )

    of_phase1 = [name for name in INGREDIENTS if name not in OF_PHASE2]
    pinn_p = {"short_pinn_p": "PINN-P for the low-rank hypernetwork"}
    first, further = accuracy.INGREDIENT_PROBLEMS, accuracy.FURTHER_PROBLEMS
    short, long = ("short_tuned", "without"), ("long_tuned", "long_without")
    for title, (whole, without), end, problems, others, fields in (
        ("Phase 1", short, "_phase1", first, pinn_p, of_phase1),
        ("Phase 2", short, "", first, pinn_p, OF_PHASE2),
        ("Phase 1", short, "_phase1", further, {}, accuracy.DOUBTFUL),
        ("a full Phase 1", long, "_phase1", first, {}, accuracy.STILL_DOUBTFUL),
    ):
        labels = {whole: "nothing"} | others
        labels |= {f"{without}_{name}": f"`{name}={getattr(paper, name)!r}`" for name in fields}
        rows = (
            [label, *(cell(p, method + end, whole + end) for p in problems)]
            for method, label in labels.items()
        )
        yield markdown_table([f"error after {title}; changed in `tuned`", *problems], rows)
