"""Show a problem as it is understood, or what is wrong with it.

Examples:
    lrpinn check --pde=examples/rod.toml
    lrpinn check --pde=examples/pipe.toml --out=pipe.png

The picture shows the region at a few values of the parameters, with each piece of its boundary in
the colour of its key. If the region or a key is at fault, it shows the values at which that is so.
If a drawing is at fault, it shows the place.
"""

from collections.abc import Sequence

import numpy as np
from absl import flags

from lrpinn.cli import options
from lrpinn.expressions.errors import LrpinnError
from lrpinn.geometry.domain import Domain, Piece
from lrpinn.problem import limits
from lrpinn.problem.describe import describe
from lrpinn.problem.drawings.parts import DrawingError
from lrpinn.problem.loading import load_problem
from lrpinn.problem.outlines import RegionError, telling_mu
from lrpinn.problem.terms import pieces_of
from lrpinn.runs import result_kinds
from lrpinn.runs.overwriting import check_result


def define_flags(flag_values: flags.FlagValues) -> None:
    options.define_pde_flag(flag_values)
    text = "A picture of the region and its keys to write: .png, .pdf or .svg."
    flags.DEFINE_string("out", None, text, flag_values=flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    source, out = options.required(flag_values, "pde"), flag_values.out
    if out is not None:
        check_result(out, result_kinds.picture("check"), [source])
    try:
        problem = load_problem(source)
    except DrawingError as error:
        if out is None:
            raise LrpinnError(f"{error}\nAdd --out=FILE.png to see it.") from None
        from lrpinn.plots.canvas import save
        from lrpinn.plots.faults import fault_figure

        save(fault_figure(error.lines, error.places), out, "check")
        raise LrpinnError(f"{error}\n{out} shows the place.") from None
    except RegionError as error:
        if not error.domain.space:
            raise
        if out is None:
            raise LrpinnError(f"{error}\nAdd --out=FILE.png to see it.") from None
        _draw(error.domain, error.pieces, error.mu[None], out)
        raise LrpinnError(f"{error}\n{out} shows the region there.") from None
    domain = problem.domain
    if out is not None:
        table = telling_mu(domain, corners=2, between=0)
        table[:2] = table[1::-1].copy()  # from low through the middle to high
        _draw(domain, pieces_of(problem.conditions), table, out)
    print(describe(problem) + ("" if out is None else f"\n\nWrote {out}"))
    return 0


def _draw(domain: Domain, pieces: Sequence[Piece], table: np.ndarray, out: str) -> None:
    if not 0 < len(domain.space) <= limits.SPACE:
        raise LrpinnError(
            f"--out: a picture needs 1 to {limits.SPACE} coordinates in space, and this problem "
            f"has {len(domain.space)}. Leave the flag out."
        )
    from lrpinn.plots.canvas import save
    from lrpinn.plots.region import region_figure

    save(region_figure(domain, pieces, table), out, "check")
