"""Fills the templates of the short page and the full one with tables and figures."""

import string
from collections.abc import Iterator
from pathlib import Path

from experiments.pages import markdown_table
from experiments.paper import results
from experiments.paper.baselines.meta import INNER_STEPS
from experiments.paper.report import claims, figures, gaps, tables
from experiments.paper.report.findings import NOT_RUN, Findings, number
from experiments.paper.sizes import Size
from experiments.paper.studies import STUDIES
from lrpinn.runtime.atomic import whole_file

# From the root of the project, or of a toy run. The full page lies with the rows and the figures.
SHORT_PAGE, MEASURED = Path("docs/paper.md"), Path("experiments/paper/measured")
_TABLES = (
    tables.failure_modes,
    tables.general,
    tables.many_queries,
    tables.ablations,
    tables.seam,
    tables.first_bases,
    tables.reduced_order,
    tables.ingredients,
)
_FIGURES = (
    figures.many_queries,
    figures.epochs,
    figures.ranks,
    figures.curves,
    figures.pictures,
    figures.preliminary,
)


def _status(found: Findings, size: Size) -> dict[str, str]:
    rows, by_state = [], {"Run in full": [], "Run in part": [], "Not run": []}
    for name, study in STUDIES.items():
        done = results.owners(found.rows(name))
        wanted = {job[:3] for job in study.jobs(size)}
        count = len(done & wanted)
        state = "Run in full" if count == len(wanted) else "Run in part" if count else "Not run"
        by_state[state].append(f"`{name}`")
        progress = f"{count} of {len(wanted)}" if count else f"{NOT_RUN} (0 of {len(wanted)})"
        rows.append([f"`{name}`", study.subject, progress])
    said = " ".join(
        f"**{state}:** {', '.join(names)}." for state, names in by_state.items() if names
    )
    toy = "**A toy run: none of our figures on this page means anything.** " if size.toy else ""
    return {
        "summary": toy + said,
        "status": markdown_table(["study", "subject", "jobs run"], rows),
    }


def _saved(drawn: figures.Figures, folder: Path) -> Iterator[str]:
    for name, caption, figure in drawn:
        with whole_file(folder / f"{name}.png") as draft:
            figure.savefig(draft, dpi=80)
        yield f"![{caption}]({name}.png)\n\n{caption}"


def _counts(size: Size) -> dict[str, str]:
    paper = size.recipe("paper")
    counts = {
        "phase1_updates": paper.steps,
        "fewer_updates": min(paper.steps, size.updates),
        "probe_updates": size.probe_updates,
        "query_epochs": size.query_epochs,
        "phase1_rate": paper.learning_rate,
        "phase2_epochs": paper.phase2_steps,
        "scratch_epochs": size.epochs,
        "pretraining": size.pretraining,
        "ingredient_steps": size.ingredient_steps,
        "inner_steps": INNER_STEPS,
        "curriculum_epochs": size.curriculum_epochs,
        "lbfgs_iterations": size.lbfgs_iterations,
        "slices": size.slices,
    }
    return {name: number(value) for name, value in counts.items()}


def write(root: Path, size: Size) -> None:
    folder = root / MEASURED
    published, found = Findings.published(), Findings.ours(folder)
    parts = _status(found, size) | _counts(size)
    parts |= claims.parts(published, found)
    parts |= gaps.parts(published, found)
    for make in _TABLES:
        parts[f"{make.__name__}_tables"] = "\n\n".join(make((published, found)))
    for draw in _FIGURES:
        shown = "\n\n".join(_saved(draw(found), folder))
        parts[f"{draw.__name__}_figures"] = shown or f"Figures: {NOT_RUN}."
    for name, path in (("short.md", root / SHORT_PAGE), ("full.md", folder / "README.md")):
        template = string.Template(Path(__file__).with_name(name).read_text(encoding="utf-8"))
        with whole_file(path) as draft:
            draft.write_text(template.substitute(parts), encoding="utf-8")
