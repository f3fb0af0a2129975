"""Runs the checks in order, the plainest mistakes first."""

from collections.abc import Iterator

import numpy as np

from lrpinn.problem.assembly import Assembly
from lrpinn.problem.checks.counting import check_counts
from lrpinn.problem.checks.endless import check_endless
from lrpinn.problem.checks.finiteness import check_finiteness
from lrpinn.problem.checks.jumps import check_jumps
from lrpinn.problem.checks.placement import check_inflow, check_second_order, is_transport
from lrpinn.problem.checks.probe import Probe, TooLarge
from lrpinn.problem.checks.regions import check_region
from lrpinn.problem.checks.sources import check_sources
from lrpinn.problem.checks.structure import check_structure, check_usage
from lrpinn.problem.checks.tables import check_tables
from lrpinn.problem.checks.unknowns import check_integrals, check_unknowns


def check(problem: Assembly) -> list[str]:
    """Raises `LrpinnError` for what is surely wrong, and returns warnings for what may be."""
    doubts = [*problem.reader.doubts, *check_structure(problem)]
    check_integrals(problem)
    check_sources(problem)
    check_unknowns(problem)
    with np.errstate(all="ignore"):
        check_endless(problem)
        doubts += check_region(problem)
    for subject, numerical in (
        ("values that are not finite", check_finiteness),
        ("jumps under diff()", check_jumps),
        ("tables used beyond their ends", check_tables),
        ("missing conditions", _check_conditions),
    ):
        try:
            with np.errstate(all="ignore"):
                doubts += numerical(Probe(problem))
        except TooLarge:
            doubts.append(f"size: the problem is too large to be searched in full for {subject}.")
    return list(dict.fromkeys([*doubts, *check_usage(problem)]))


def _check_conditions(probe: Probe) -> Iterator[str]:
    if len(probe.problem.equations) > len(probe.problem.fields):
        return
    if is_transport(probe):
        yield from check_inflow(probe)
    else:
        yield from check_counts(probe)
        yield from check_second_order(probe)
