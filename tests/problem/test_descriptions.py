"""Titles and descriptions."""

import pytest

import lrpinn
from lrpinn.expressions.errors import LrpinnError


def decay(**more):
    return lrpinn.Problem(
        fields="u",
        equations="u_t = -(k_1 + k_2) * u",
        domain={"t": [0, 1]},
        parameters={"k": {"range": [1, 2], "count": 2}},
        conditions={"t = 0": "u = 1"},
        **more,
    )


def test_words_are_kept_and_make_no_run_differ(tmp_path):
    worded = decay(title="Two\nways <out>", about={"k": "Rate", "k_2": "Leak"})
    assert worded.title == "Two ways <out>"
    assert worded.about == {"k": "Rate", "k_1": "Rate", "k_2": "Leak"}
    assert worded == decay() and hash(worded) == hash(decay())
    lrpinn.solve(decay(), directory=tmp_path)
    lrpinn.solve(worded, directory=tmp_path)
    stored = lrpinn.load_solutions(tmp_path).problem
    assert (stored.title, stored.about) == (worded.title, worded.about)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"about": {"kk": "Rate"}}, r"\[about\]: .* no name 'kk'. Did you mean 'k'"),
        ({"title": 3}, "title: expected text"),
        ({"constants": {"title": "A leaking tank"}}, "above the first"),
    ],
)
def test_misplaced_words_are_refused(more, message):
    with pytest.raises(LrpinnError, match=message):
        decay(**more)
