"""Tells a region's materials apart, and gives each the name that the problem has for it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.expression import ONE, Apply, Expression, apply
from lrpinn.expressions.printing import to_text
from lrpinn.geometry.box import scattered_points
from lrpinn.geometry.region import Region, material_weights
from lrpinn.problem.problem import Problem

_POINTS, _LONGEST_LABEL = 2048, 32


class Materials(NamedTuple):
    """`code` is 0 outside the region, and changes at each interface. `label` numbers `names`."""

    code: Expression
    label: Expression
    names: list[str]


def materials(problem: Problem) -> Materials:
    """Where tests overlap, as a core's and its sheath's do, the smaller one gives the label."""
    domain, named = problem.domain, {test: name for name, test in problem._shapes.items()}
    if not domain.materials:
        return Materials(apply("where", domain.region, 1, 0), ONE, [])
    weights = zip(domain.materials, material_weights(domain).tolist(), strict=True)
    code = sum(apply("where", test, weight, 0) for test, weight in weights) + 1

    tests = list(dict.fromkeys(part for test in domain.materials for part in _parts(test, named)))
    table = domain.mu_along([0.5, 0.1, 0.9])
    points = scattered_points(domain, table, _POINTS)[..., list(domain.space)]
    found = Region(domain, table[:, None]).holds([*tests, *named], points)
    holds = dict(zip([*tests, *named], found, strict=True))
    tests.sort(key=lambda test: holds[test].sum())
    rest = ~np.any([holds[test] for test in tests], axis=0)
    fitting = (name for test, name in named.items() if rest.any() and (holds[test] == rest).all())
    rest_name = next(fitting, "the rest")

    label: Expression = ONE * len(tests)
    names = []
    for number, test in enumerate(tests):
        text = to_text(test, problem.coordinates, digits=4, names=named)
        is_clear = test in named or len(text) <= _LONGEST_LABEL
        names.append(text if is_clear else f"material {number + 1}")
    for number, test in reversed(list(enumerate(tests))):
        label = apply("where", test, number, label)
    return Materials(apply("where", domain.region, code, 0), label, [*names, rest_name])


def _parts(test: Expression, named: Mapping[Expression, str]) -> Iterator[Expression]:
    """Splits "a or b" into the shapes that it joins."""
    if test not in named and isinstance(test, Apply) and test.function == "or":
        for child in test.children:
            yield from _parts(child, named)
    else:
        yield test
