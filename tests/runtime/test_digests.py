import dataclasses
import functools

import numpy as np

from lrpinn.expressions.expression import Apply, Symbol
from lrpinn.runtime.digests import digest


def test_values_that_differ_anywhere_have_different_digests():
    long = np.zeros(5000)
    values = [1, 1.0, True, "1", (1,), [1], ((1,),), {1: 2}, {2: 1}, long, np.eye(1, 5000, 2500)[0]]
    assert len({None, *map(digest, values)}) == len(values) + 1
    assert digest((long, "a")) == digest((long.copy(), "a"))


def test_a_deep_tree_with_shared_branches_is_no_trouble():
    def tower(name):
        return functools.reduce(lambda e, _: Apply("add", (e, e)), range(3000), Symbol(name))

    assert digest(tower("x")) != digest(tower("y"))


def test_code_has_no_digest():
    users = dataclasses.make_dataclass("Users", ["size"])(1)
    assert digest({"f": (np.sin,)}) is digest(lambda: 0) is digest(users) is None
