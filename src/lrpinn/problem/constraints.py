"""Reads the statements about a whole solution, and the numbers that are to be found with it."""

from collections.abc import Iterator

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import fields_in, symbols_in
from lrpinn.expressions.integrals import free_coordinates
from lrpinn.expressions.source import Source
from lrpinn.geometry.domain import Domain
from lrpinn.problem.outlines import when
from lrpinn.problem.reader import Reader
from lrpinn.problem.terms import Constraint, Unknown


def read_constraints(reader: Reader) -> Iterator[Constraint]:
    for number, text in enumerate(reader.definition.get("constraints", ()), start=1):
        source = Source(f"constraint {number}", text)
        relation, residuals = reader.constraint(source.place, text)
        for part, residual in residuals.items():
            reader.without_normal(source, residual, "only a boundary has one")
            if free := free_coordinates(residual, reader.space):
                raise source.error(
                    f"a constraint is about the whole solution, but this varies with {free[0]}. "
                    f"Integrate over it, as in integral(..., {', '.join(reader.space)})"
                    ", or give it under [conditions]."
                )
            if not fields_in(residual) and symbols_in(residual).isdisjoint(reader.unknowns):
                raise source.error("this holds no field and no unknown, so it constrains nothing.")
            yield Constraint(source.place + part, text, residual, relation)


def read_unknowns(reader: Reader, domain: Domain) -> Iterator[Unknown]:
    mu = domain.sample_mu(256)
    for name, ends in reader.definition.get("unknowns", {}).items():
        place, rule = f"unknown '{name}'", "where to seek it may depend on parameters only"
        ends = ends["range"] if isinstance(ends, dict) else ends
        low, high = (reader.fixed(place, end, rule, name) for end in ends)
        lows, highs = domain.at([low, high], mu).T
        if (bad := np.flatnonzero(~(np.isfinite(lows + highs) & (lows < highs)))).size:
            raise LrpinnError(
                f"{place}: the range [{lows[bad[0]]:g}, {highs[bad[0]]:g}] is empty or not finite"
                f"{when(domain, mu[bad[0]])}. Write [low, high] with low below high."
            )
        yield Unknown(name, low, high)
