"""Integrals, constraints and unknown numbers."""

import pytest

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import Apply, Symbol
from lrpinn.problem.describe import describe
from lrpinn.problem.problem import Problem

WELL = {
    "fields": "u",
    "equations": "-u_xx = E * u",
    "constraints": ["integral(u^2, x) = 1", "0 < integral(u, x)"],
    "domain": {"x": [0, 1]},
    "parameters": {"top": [10, 20]},
    "unknowns": {"E": [0, "top"]},
    "conditions": {"x = 0": "u = 0", "x = 1": "u = 0"},
}
PLAIN = {"constraints": None, "unknowns": None, "parameters": None}
HEAT = {
    "domain": {"x": [0, 1], "t": [0, 1]},
    "conditions": {"t = 0": "u = x", "elsewhere": "u = 0"},
}
X = Symbol("x")


def test_constraints_and_unknowns_are_read():
    well = Problem(**WELL)
    u = well.parse("u")
    assert [(c.relation, c.residual) for c in well.constraints] == [
        ("=", Apply("integral", (u**2, X)) - 1),
        (">", Apply("integral", (u, X))),
    ]
    (unknown,) = well.unknowns
    assert (unknown.name, unknown.high, well.parse("E")) == ("E", Symbol("top"), Symbol("E"))
    assert (well.is_box, well.needs_format_2, well.warnings) == (False, True, ())
    assert Problem.from_dict(well.to_dict()).constraints == well.constraints
    assert "read as  integral(u, x) > 0" in describe(well)


def test_an_integral_varies_only_along_the_other_coordinates():
    equation = "u_t + diff(integral(u, x), t) = diff(integral(u^2, x) * u_x, x)"
    problem = Problem(**WELL | PLAIN | HEAT | {"equations": equation})
    u, u_t, u_xx = map(problem.parse, ("u", "u_t", "u_xx"))
    left, right = u_t + Apply("integral", (u_t, X)), Apply("integral", (u**2, X)) * u_xx
    assert problem.equations[0].residual is left - right
    assert (problem.is_box, problem.domain.time, problem.warnings) == (False, 1, ())
    with pytest.raises(LrpinnError, match="equations, conditions and constraints"):
        problem.parse("integral(u, x)")


@pytest.mark.parametrize(
    "changes",
    [
        {"constraints": None, "conditions": {"x = 0": ["u = 0", "u_x = 1"], "x = 1": "u = 0"}},
        {"equations": "u_x = sqrt(E - 5) * u", "constraints": None}
        | {"conditions": {"x = 0": "u = 1", "x = 1": "u = 2"}},
        {"equations": "-u_xx - u_x / x = E * u", "conditions": {"x = 1": "u = 0"}},
        PLAIN
        | {"equations": "u_xx = u_x", "constraints": "integral(u, x) = 1"}
        | {"conditions": {"elsewhere": "u_x = u"}},
        PLAIN
        | {
            "equations": "u_xx = 1",
            "conditions": {"x = 0": "u = 0", "x = 1": "u = integral(u, x)"},
        },
        {"domain": {"x": [0, 1], "y": [0, 1]}, "equations": "laplacian(u, x, y) = -E * u"}
        | {"region": "x + y < 1", "conditions": {"elsewhere": "u = 0"}}
        | {
            "constraints": "integral(u^2, x, y) = 1",
            "outputs": {"f": "sqrt(E)", "m": {"mean": "E * u"}},
        },
        PLAIN | {"equations": "u_xx = integral", "constants": {"integral": 2}},
    ],
)
def test_a_determined_problem_passes_in_silence(changes):
    assert Problem(**WELL | changes).warnings == ()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constraints": None}, "'E': nothing determines it"),
        ({"constraints": "integral(u, x) > 0"}, "'E': nothing determines it"),
        ({"unknowns": {"E": [0, 1], "F": [0, 1]}}, "'F': nothing determines it"),
        ({"constraints": [f"integral(u^{n}, x) = 1" for n in (1, 2, 3)]}, "too many"),
        (HEAT | {"equations": "u_t = E * u_xx"}, "use 'lrpinn fit'"),
        (HEAT | PLAIN | {"equations": "u_t = u_xx + integral(u, t)"}, "add a field Q"),
        ({"equations": "u_xx = ∫u dx"}, r"Write integral\(u, x\)"),
        ({"equations": "Δu = E * u"}, "Write laplacian"),
        ({"equations": "u_xx = sqrt(-1) * E * u"}, "list the complex fields"),
        ({"constraints": "u = 1"}, "varies with x"),
        ({"constraints": "integral(x, x) = 1"}, "constrains nothing"),
        ({"constraints": "integral(u^2, x, 0, 1) = 1"}, "takes no limits"),
        ({"constraints": "integral(u^2) = 1"}, "each coordinate once"),
        ({"constraints": "0 < integral(u, x) < 1"}, "one relation"),
        ({"unknowns": {"E": [15, "top"]}}, "empty or not finite when top = 1"),
        ({"unknowns": {"E": [0, "x"]}}, "depends on the coordinate"),
        ({"unknowns": ["u"]}, "under fields"),
        ({"unknowns": {"status": [0, 1]}, "constants": {"E": "status"}}, "summary.csv"),
        ({"domain": {"x": [0, "E"]}}, "depends on the unknown 'E'"),
        ({"region": "x < E"}, "depends on the unknown 'E'"),
        ({"outputs": {"q": {"mean": "integral(u, x)"}}}, "equations, conditions and constraints"),
    ],
)
def test_a_mistake_is_refused(changes, message):
    with pytest.raises(LrpinnError, match=message):
        Problem(**WELL | changes)
