"""A word that was free in a released format still means what the file says."""

import json

import pytest

from lrpinn import Problem

ROD = {
    "fields": ["u"],
    "equations": ["u_xx = -q"],
    "domain": {"x": [0, 1]},
    "parameters": {"q": [1, 2]},
    "conditions": {"x = 0": "u = 0", "x = 1": "u = 0"},
}
WIDE = {"domain": {"x": ["-W", "W"]}, "conditions": {"x = -W": "u = 0", "x = W": "u = W"}}
ROLES = {
    "parameter": WIDE | {"parameters": {"q": [1, 2], "W": [2, 3]}},
    "constant": WIDE | {"constants": {"W": 2}},
    "field": {"fields": "W", "equations": "W_x = q * W", "conditions": {"x = 0": "W = 1"}},
    "shape": {"shapes": {"W": "x < 0.7"}, "region": "W", "conditions": {"elsewhere": "u = 0"}},
    "output": {"outputs": {"W": {"mean": "u"}, "twice": "2 * W"}},
    "function": {"equations": "u_xx = -q * W(x)"},
}


def meaning(role, word):
    """All that was read, with the word taken out."""
    keys = json.loads(json.dumps(ROD | ROLES[role]).replace("W", word))
    problem = Problem(**keys, functions={word: lambda x: x + 1} if role == "function" else None)
    residuals = [term.residual for term in problem.equations + problem.conditions]
    outputs = [output.expression for output in problem.outputs]
    read = residuals, outputs, problem.bounds, problem.is_box, problem.needs_format_2
    return repr(read).replace(f"name='{word}'", "name=W")


@pytest.mark.parametrize("role", ROLES)
def test_a_newer_word_of_the_language_is_a_name_like_any_other(role):
    plain = meaning(role, "plain")
    for word in ("dirac", "inf", "mod", "floor", "q_1", "title", "region", "include"):
        assert meaning(role, word) == plain, word
