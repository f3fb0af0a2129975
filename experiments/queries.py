"""Measures fits and uncertainty studies against independent reference values.

    python -m experiments.queries --runs=runs/accuracy

It uses the trained runs in that directory, trains those that are missing, and writes the page.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from absl import app, flags, logging

import lrpinn
from experiments.pages import markdown_table, verdict
from experiments.references import reference
from lrpinn.runtime.atomic import whole_file

ROOT = Path(__file__).parent.parent
READINGS, NOISE = 50, 0.1

_RUNS = flags.DEFINE_string("runs", "runs/accuracy", "The directory of the trained runs.")
_OUT = flags.DEFINE_string("out", str(ROOT / "docs" / "queries-accuracy.md"), "The page to write.")
_STEPS = flags.DEFINE_integer("steps", None, "Phase 1 steps, in place of the default.")
_TRIALS = flags.DEFINE_integer("trials", 100, "How many sets of the rod's readings to fit.", 1)


class Row(NamedTuple):
    what: str
    measured: str
    target: str = ""
    met: bool | None = None


def trained(name: str) -> lrpinn.Model:
    file = ROOT / "examples" / f"{name}.toml"
    problem = lrpinn.load_problem(file if file.exists() else name)
    return lrpinn.phase1(problem, steps=_STEPS.value, directory=f"{_RUNS.value}/{name}-seed0")


def readings(name: str, model: lrpinn.Model, mu: dict[str, float], seed: int) -> dict:
    """Returns reference values at random places."""
    (low,), (high,) = model.problem.box([list(mu.values())])
    places = np.random.default_rng([seed, 0]).uniform(low, high, (READINGS, len(low)))
    points = dict(zip(model.problem.coordinates, places.T, strict=True))
    return points | reference(name, mu, points)


def rod_rows(model: lrpinn.Model, trials: int) -> Iterator[Row]:
    names = model.problem.parameter_names
    truths, fits = [], []
    for seed in range(trials):
        random = np.random.default_rng([seed, 1])
        truths.append(model.problem.domain.mu_at(random.uniform(0.05, 0.95, (1, 2)))[0])
        data = readings("rod", model, dict(zip(names, truths[-1], strict=True)), seed)
        data["T"] = data["T"] + NOISE * random.standard_normal(READINGS)
        fits.append(lrpinn.fit(model, data))
    for name, truth in zip(names, np.transpose(truths), strict=True):
        misses = np.abs([fit.parameters[name] for fit in fits] - truth)
        median = np.median(misses / truth)
        covered = np.sum(misses <= 1.96 * np.array([fit.standard_errors[name] for fit in fits]))
        yield Row(f"rod: median error of `{name}`", percent(median), "2%", median <= 0.02)
        yield Row(
            f"rod: 95% intervals that cover `{name}`",
            f"{covered} of {trials}",
            "90 to 99 of 100",
            90 <= 100 * covered / trials <= 99,
        )
    yield Row("rod: fits with a warning", f"{sum(bool(fit.warnings) for fit in fits)} of {trials}")


def convection_rows(model: lrpinn.Model) -> Iterator[Row]:
    errors = []
    for seed, beta in enumerate([30.5, 33.0, 35.0, 37.3, 39.5]):
        fit = lrpinn.fit(model, readings("convection", model, {"beta": beta}, seed))
        errors.append(abs(fit.parameters["beta"] / beta - 1))
    yield Row(
        "convection: worst error of `beta`", percent(max(errors)), "0.1%", max(errors) <= 1e-3
    )


def beam_rows(model: lrpinn.Model) -> Iterator[Row]:
    """The midpoint sinks by q L⁴ / (384 EI): a product of independent factors."""
    load, length = model.problem.parameters
    powers = np.array([1, 2])
    # The means of q and q², and of L⁴ and L⁸.
    q = (load.high**powers - load.low**powers) / (powers * np.log(load.high / load.low))
    raised = 4 * powers + 1
    span = (length.high**raised - length.low**raised) / (raised * (length.high - length.low))
    variance = q[1] * span[1] - (q[0] * span[0]) ** 2
    first = {
        "q": (q[1] - q[0] ** 2) * span[0] ** 2 / variance,
        "L": (span[1] - span[0] ** 2) * q[0] ** 2 / variance,
    }
    total = {"q": 1 - first["L"], "L": 1 - first["q"]}
    unit = reference("beam", {"q": 1.0, "L": 1.0}, {"x": 0.5})["w"][0]

    found = lrpinn.uncertainty(model, "w", {"x": "L/2"})
    for what, value, exact in (
        ("mean", found.mean, unit * q[0] * span[0]),
        ("deviation", found.std, abs(unit) * np.sqrt(variance)),
    ):
        error = abs(value / exact - 1)
        yield Row(f"beam: error of the {what}", percent(error), "1%", error <= 0.01)
    for what, values, indices in (
        ("first-order", found.sobol_first, first),
        ("total", found.sobol_total, total),
    ):
        error = max(abs(values[name] - index) for name, index in indices.items())
        yield Row(f"beam: worst error of a {what} index", f"{error:.4f}", "0.02", error <= 0.02)


def percent(share: float) -> str:
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"


def page(rows: list[Row], steps: int) -> str:
    table = [[r.what, r.measured, r.target, "" if r.met is None else verdict(r.met)] for r in rows]
    lines = [
        "# Accuracy of fits and uncertainty studies",
        "",
        f"`python -m experiments.queries` writes this page. Each family has the default recipe, "
        f"seed 0 and {steps:,} steps. The reference values come from `experiments/references`, "
        "which does not use lrpinn.",
        "",
        markdown_table(["what", "measured", "target", "met"], table),
        "",
        f"- **rod.** Each trial draws its parameters from the inner 90% of their ranges, and "
        f"{READINGS} readings at random places with normal noise of {NOISE} K. The fit is not told "
        "the noise. An interval is 1.96 standard errors either way. Errors are relative, and "
        "`hot` is in kelvin.",
        f"- **convection.** Five values of `beta`, each from {READINGS} clean readings at random "
        "places.",
        "- **beam.** The deflection at `x = L/2`, with the default distributions and samples, "
        "against the closed form.",
    ]
    return "\n".join(lines) + "\n"


def main(_: list[str]) -> int:
    logging.set_verbosity(logging.WARNING)
    rod, convection, beam = map(trained, ("rod", "convection", "beam"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lrpinn.LrpinnWarning)
        rows = [*rod_rows(rod, _TRIALS.value), *convection_rows(convection), *beam_rows(beam)]
    text = page(rows, rod.recipe.steps)
    with whole_file(_OUT.value) as draft:
        draft.write_text(text, encoding="utf-8")
    sys.stdout.write(text)
    return int(any(row.met is not None and not row.met for row in rows))


if __name__ == "__main__":
    app.run(main)
