"""Propagate uncertain parameters to a quantity.

Example:
    lrpinn uq --run=runs/rod --quantity=T --at=x=0.05,t=60 --out=uq.json \\
        --distribution=hot=normal:353:3
    lrpinn uq --run=runs/heatsink --quantity=peak --out=peak.json

It gives the mean, deviation, quantiles and Sobol indices, and a picture beside the report.
The exit status is 3 if the hypernetwork is inaccurate where the samples lie.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from absl import flags

from lrpinn.cli import options, query_options
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief
from lrpinn.plots import reports
from lrpinn.problem.headings import headed, unit_after
from lrpinn.tables.numbers import is_number

if TYPE_CHECKING:
    from lrpinn.queries.uncertainty import Uncertainty

_FORMS = "uniform:low:high, loguniform:low:high, normal:mean:sd or lognormal:median:sigma"
_BINS = 50


def define_flags(flag_values: flags.FlagValues) -> None:
    query_options.define_run_and_out(flag_values, "The report to write, a .json file.")
    flags.DEFINE_string(
        "quantity",
        None,
        "Any expression, such as T or '-k * T_x', or an output. It may be left out if there is "
        "one field.",
        flag_values=flag_values,
    )
    flags.DEFINE_multi_string(
        "at",
        None,
        "The point, as x=0.5,t=1. A value may be an expression of the parameters, such as L/2. "
        "An output needs none.",
        flag_values=flag_values,
    )
    flags.DEFINE_multi_string(
        "distribution",
        None,
        f"name={_FORMS}, where sigma is the deviation of the natural logarithm. Repeat it for "
        "several parameters. The others are uniform over their ranges, on their scales.",
        flag_values=flag_values,
    )
    query_options.define_known_flag(flag_values)
    text = "The size of each sample matrix, rounded up to a power of two."
    options.define_whole_number(flag_values, "samples", 4096, text, 16, 2**20)
    options.define_seed_flag(flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    source, out = options.required(flag_values, "run"), options.required(flag_values, "out")
    at = query_options.assignments("at", flag_values.at, "x=0.5,t=1")
    known = query_options.known_from_flags(flag_values)
    texts = query_options.assignments("distribution", flag_values.distribution, "name=normal:1:0.1")
    distributions = {name: _distribution(name, text) for name, text in texts.items()}
    if both := [name for name in known if name in texts]:
        raise LrpinnError(f"'{both[0]}' is in both --known and --distribution. Give it in one.")
    reports.check_report(out, "uq", [source])

    from lrpinn.api import load_model
    from lrpinn.plots.studies import uncertainty_figure
    from lrpinn.queries.fitting.readings import known_values
    from lrpinn.queries.uncertainty import uncertainty

    model = load_model(source)
    problem = model.problem
    result = uncertainty(
        model,
        flag_values.quantity,
        at,
        distributions=distributions | known_values(problem, known),
        samples=flag_values.samples,
        seed=flag_values.seed,
    )
    quantity = flag_values.quantity or problem.fields[0]
    ranges = {p.name: f"{'log' * p.log}uniform:{p.low}:{p.high}" for p in problem.parameters}
    content = {"problem": problem.name, "quantity": quantity, "at": at}
    content |= {"distributions": ranges | texts | known} | vars(result)
    content |= {"samples": flag_values.samples, "seed": flag_values.seed}
    del content["values"]
    content["histogram"] = _histogram(result)
    content |= reports.units_in(problem, [quantity, *at, *problem.parameter_names])
    place = ", ".join(
        f"{name} = {text}" + unit_after(problem, name) * is_number(text)
        for name, text in at.items()
    )
    label = headed(problem, quantity) + (place and f" at {place}")
    reports.write_report(out, "uq", content, uncertainty_figure(result, label))
    print(label, *_summary(result), f"Wrote {out} and {reports.picture_beside(out)}", sep="\n")
    return 3 if result.status in query_options.FAILED else 0


def _distribution(name: str, text: str) -> Any:
    place = f"--distribution={name}"
    kind, *words = (word.strip() for word in text.lower().split(":"))
    kind = kind.replace("-", "").replace("_", "")
    if kind not in ("uniform", "loguniform", "normal", "lognormal") or len(words) != 2:
        raise LrpinnError(f"{place}: cannot read {brief(text)}. Write {_FORMS}.")
    first, second = (options.finite_number(place, word) for word in words)
    if kind.startswith("log") and first <= 0:
        raise LrpinnError(f"{place}: the first number of {kind} must be positive, not {first:g}.")
    if kind.endswith("uniform") and not (first < second and math.isfinite(second - first)):
        raise LrpinnError(f"{place}: low must lie below high. To fix a value, use --known.")
    if kind.endswith("normal") and second <= 0:
        raise LrpinnError(f"{place}: the deviation must be positive. To fix a value, use --known.")

    from scipy import stats

    if kind == "uniform":
        return stats.uniform(first, second - first)
    if kind == "loguniform":
        return stats.loguniform(first, second)
    return stats.norm(first, second) if kind == "normal" else stats.lognorm(second, scale=first)


def _histogram(result: Uncertainty) -> dict[str, Any]:
    if result.std <= 1e-12 * abs(result.mean):
        return {"edges": [result.mean, result.mean], "counts": [len(result.values)]}
    counts, edges = np.histogram(result.values, _BINS)
    return {"edges": edges, "counts": counts}


def _summary(result: Uncertainty) -> list[str]:
    low, median, high = (result.quantiles[level] for level in (0.025, 0.5, 0.975))
    lines = [
        f"Mean {result.mean:.6g}, deviation {result.std:.4g}",
        f"Median {median:.6g}, 95% between {low:.6g} and {high:.6g}",
    ]
    for name, first in result.sobol_first.items():
        ends = (*result.sobol_first_interval[name], *result.sobol_total_interval[name])
        lines.append(
            f"Sobol index of {name}: first order {first:.3f} ({ends[0]:.3f} to {ends[1]:.3f}), "
            f"total {result.sobol_total[name]:.3f} ({ends[2]:.3f} to {ends[3]:.3f})"
        )
    lines.append(
        f"Surrogate: {result.status}, estimated error {result.error_estimate:.1e} over the domain, "
        f"and about {result.quantity_error:.1e} in the quantity"
    )
    return lines
