"""Write one web page on which anyone can explore the family.

Example:
    lrpinn explore --run=runs/heatsink --out=heatsink.html

The page opens from disk, with no server, network or Python. It has a slider for each parameter,
and shows the hypernetwork's fields and outputs with their estimated errors. Making those
estimates, at a few dozen μ, takes most of this command's time.
"""

import warnings

from absl import flags

from lrpinn.cli import options, query_options
from lrpinn.expressions.errors import LrpinnWarning
from lrpinn.runs import result_kinds
from lrpinn.runs.overwriting import check_result
from lrpinn.runtime.paths import local_path


def define_flags(flag_values: flags.FlagValues) -> None:
    query_options.define_run_and_out(flag_values, "The .html file to write.")


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    source, out = options.required(flag_values, "run"), options.required(flag_values, "out")
    check_result(out, result_kinds.PAGE, [source])

    from lrpinn.api import load_model
    from lrpinn.exporting.page.document import write_page
    from lrpinn.family.solutions import DEFAULT_TOLERANCE
    from lrpinn.runtime.progress import activity

    with activity("Explore") as tell:
        tell("estimating the errors")
        errors = write_page(load_model(source), out)
    print(f"Wrote {out} ({local_path(out).stat().st_size / 1e6:.1f} MB). Open it in a browser.")
    if poor := (errors > DEFAULT_TOLERANCE).sum():
        warnings.warn(
            f"at {poor} of {len(errors)} μ the hypernetwork is not known to be within "
            f"{DEFAULT_TOLERANCE:g}, and the page says so near them. Train for longer, or on "
            "narrower ranges.",
            LrpinnWarning,
            stacklevel=1,
        )
    return 0
