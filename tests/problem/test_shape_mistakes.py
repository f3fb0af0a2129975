"""Mistakes in shapes, keys and outputs are refused with their place, and sound ones pass."""

import numpy as np
import pytest

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.problem.parameters import parameter_table
from lrpinn.problem.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::lrpinn.expressions.errors.LrpinnWarning")

HOLE = "(x - 0.5)^2 + (y - 0.5)^2 < R^2"
PLATE = {
    "fields": "u",
    "equations": "u_xx + u_yy = 1",
    "domain": {"x": [0, 1], "y": [0, 1]},
    "constants": {"R": 0.2},
    "shapes": {"hole": HOLE},
    "region": "not hole",
    "conditions": {"hole": "u = 0", "elsewhere": "u_n = 0"},
}
ALL = {"elsewhere": "u = 0"}
TIMED = {"equations": "u_t = u_xx + u_yy", "domain": {"x": [0, 1], "y": [0, 1], "t": [0, 1]}}
STARTED = TIMED | {"conditions": {"t = 0": "u = 1"} | ALL}
WHOLE = {"shapes": None, "region": None}
PAIR = {"fields": ["u", "v"], "equations": ["u_xx + u_yy = v", "v_xx + v_yy = 1"]}
SQUARE = [[0.1, 0.1], [0.9, 0.1], [0.9, 0.9], [0.1, 0.9]]


def ranging(low, high):
    return {"constants": None, "parameters": {"R": [low, high]}}


def cut(test):
    return {"shapes": None, "region": test, "conditions": ALL}


def keys(**more):
    return {"conditions": PLATE["conditions"] | more}


def output(**entry):
    return {"outputs": {"q": entry}}


def polygon(vertices):
    return {"shapes": {"hole": {"polygon": vertices}}}


REFUSED = {
    "empty": (cut("x < 0.2 and x > 0.4"), "region: no part"),
    "empty at a corner": (ranging(0.1, 0.8), "no part .* when R = 0.8"),
    "empty between": (cut("x < abs(R - 0.3) - 0.02") | ranging(0, 1), "no part .* R = 0.[23]"),
    "region forgotten": ({"region": None}, '"hole": this selects nothing.*region = "not hole"'),
    "hole leaves": (
        {"shapes": {"hole": "(x - R)^2 + (y - 0.5)^2 < 0.01"}} | ranging(0.2, 1.3),
        '"hole": this selects nothing when R = 1.3',
    ),
    "face not reached": (
        cut("x < 0.5") | {"conditions": {"x = 1": "u = 1"} | ALL},
        "does not reach",
    ),
    "test holds nowhere": (keys(**{"x = 0 and y > 2": "u = 1"}), "holds nowhere"),
    "nothing left": (
        cut("x < 2") | {"conditions": {"elsewhere and x < 2": "u = 0"} | ALL},
        "cover",
    ),
    "nothing left on a box": (
        WHOLE | {"conditions": {f"{c} = {n}": "u = 0" for c in "xy" for n in (0, 1)} | ALL},
        "selects nothing",
    ),
    "overlap": (
        keys(**{"y = 0 and x < R": "u = 1", "y = 0 and x > 0.39": "u = 2"}) | ranging(0.1, 0.4),
        'x > 0.39": this overlaps "y = 0 and x < R" at x = 0.39.*, y = 0 when R = 0.4',
    ),
    "flush with a face": (
        polygon([[0, 0], [1, 0], [0, 1]])
        | {"region": "hole"}
        | {"conditions": {"hole": "u = 0", "x = 0": "u = 1"}},
        'overlaps "hole" at x = 0,',
    ),
    "bare hole": (
        {"conditions": {f"{c} = {n}": "u = 0" for c in "xy" for n in (0, 1)}},
        "has none at .* on the shape 'hole'",
    ),
    "bare sliver": (
        {"conditions": {"elsewhere and x < 0.5": "u = 0", "elsewhere and x > 0.5001": "u = 1"}},
        "has none at x = 0.5",
    ),
    "one of two": (PAIR | {"conditions": {"elsewhere": ["u = 0", "2*u = 0"]}}, "has 1 and needs 2"),
    "no initial value": (TIMED, 'initial value.*"t = 0"'),
    "no inflow": (
        STARTED | {"equations": "u_t + u_x = 0", "conditions": {"t = 0": "u=0", "x = 0": "u=1"}},
        "carries u into the region at x = 0.[67]",
    ),
    "misspelt in the region": ({"region": "not hoel"}, "unknown shape 'hoel'. Did you mean 'hole'"),
    "misspelt key": ({"conditions": {"hoel": "u = 0"}}, "Did you mean 'hole'"),
    "two shapes as a key": ({"conditions": {"hole or hole": "u = 0"}}, "one shape"),
    "shape as a number": ({"equations": "u_xx + u_yy = hole"}, r"where\(hole, 1, 0\)"),
    "subtracted": ({"region": "hole - hole"}, "and not"),
    "circle": ({"shapes": {"hole": "not rim", "rim": "hole"}}, "shapes refer .* circle"),
    "region in a table": ({"region": None, "shapes": {"region": "x < 1"}}, "Move it to the top"),
    "moving": (STARTED | {"shapes": {"hole": "x < t / 2"}}, "'hole': this depends on the time"),
    "key in time": (TIMED | keys(**{"t = 0": "u=0", "x = 0 and t < 1": "u=1"}), "on the time"),
    "part of the start": (TIMED | keys(**{"t = 0 and x < 0.5": "u = 0"}), "whole"),
    "of a field": ({"shapes": {"hole": "u < 0"}}, "depends on the field 'u'"),
    "crossed": (
        polygon([[0.1, 0.1], [0.5, 0.1], [0.5, 0.5], ["R", 0.3]]) | ranging(0.2, 0.7),
        "crosses itself at x = 0.5, y = 0.2.* when R = 0.7",
    ),
    "two vertices": (polygon(SQUARE[:2]), "three vertices"),
    "many vertices": (polygon([*SQUARE, ["R", 0]] * 90) | ranging(0.2, 0.3), "limit"),
    "thin wall": (ranging(0.2, 0.4999), "wall at .* too thin to resolve when R = 0.4999"),
    "thin slit": (cut("abs(x + y - 1) > 1e-4"), "gap at .* too thin"),
    "tiny hole": ({"constants": {"R": 1e-5}}, "too thin"),
    "pin outside": (keys(**{"x = 0.5, y = 0.5": "u = 0"}), "x = 0.5, y = 0.5 lies outside"),
    "pin in time": (TIMED | keys(**{"t = 0": "u=0", "x = 0, t = 1": "u = 0"}), "in space"),
    "normal inside": ({"equations": "u_xx + u_yy = u_n"}, "outward normal"),
    "normal at the start": (TIMED | keys(**{"t = 0": "u_n = 0"}), "outward normal"),
    "normal at a pin": (keys(**{"x = 0, y = 0": "u_n = 0"}), "outward normal"),
    "slope of the normal": (keys(hole="diff(u_n, x) = 0"), "no diff"),
    "fourth order": ({"equations": "u_xxxx + u_yyyy = 1"}, "too few.*two for one with a fourth"),
    "four in space": ({"domain": {c: [0, 1] for c in "xyzw"}}, "limit is 3"),
    "not finite inside": ({"equations": "u_xx + u_yy = sqrt(x - 0.1)"}, "not finite"),
    "pole inside": ({"equations": "u_xx + u_yy = 1 / (x - 0.5)"}, "not finite at x = 0.5"),
    "not finite on a shape": (keys(hole="u = log(x - 0.4)"), '"hole": this is not finite at x'),
    "spike": (cut(None) | {"equations": "diff(sign(x - 0.5), x) * u_x + u_xx + u_yy = 1"}, "jumps"),
    "jump twice over": (
        cut(None) | {"equations": "diff(where(x < 0.5, 1, 2) * u, x, x) + u_yy = 1"},
        "jumps",
    ),
    "output on nothing": (output(mean="u", on="x = 0 and y > 1"), "'q': on = .* selects nothing"),
    "output in nothing": (output(mean="u", **{"in": "hole"}), "'in' selects nothing"),
    "output in a time": (STARTED | output(mean="u", **{"in": "t > 0.5"}), "test in space"),
    "slice misses": (output(mean="u", on="hole", at={"x": 0.1}), "'at' selects nothing"),
    "value left free": (STARTED | output(value="u", at={"x": 0, "y": 0}), "leaves t free"),
    "value in the hole": (
        output(value="u", at={"x": 0.2, "y": 0.5}) | ranging(0.1, 0.4),
        "outside the region when R = 0.4",
    ),
    "value too late": (STARTED | output(mean="u", at={"t": 2}), r"outside the range \[0, 1\]"),
    "output's normal": (output(mean="u_n"), "outward normal"),
    "output not finite": (output(mean="u * log(x - 0.5)"), "not finite"),
    "two kinds": (output(mean="u", maximum="u"), "one of integral"),
    "short kind": (output(max="u"), "Did you mean 'maximum'"),
    "formula of a field": ({"outputs": {"q": "2 * u"}}, "Reduce a field"),
    "outputs in a circle": ({"outputs": {"a": "b", "b": "a"}}, "outputs refer .* circle"),
    "named as a constant": ({"outputs": {"R": {"mean": "u"}}}, "already a constant"),
    "named as a column": ({"outputs": {"status": {"mean": "u"}}}, "summary.csv"),
    "named as an error": ({"outputs": {"a": {"mean": "u"}, "a_error": "a"}}, "'a_error'"),
}

SOUND = {
    "disc that touches its box": {"region": "hole", "constants": {"R": 0.5}}
    | {"conditions": {"hole": "u = 0"}},
    "singular in the hole": {
        "constants": {"R": 0.2, "r": "sqrt((x - 0.5)^2 + (y - 0.5)^2)"},
        "equations": "diff(u_x / r, x) + u_yy = sqrt(r - 0.1) + 1 / (r - 0.15)",
        "exact": {"u": "log(r - 0.19)"},
    },
    "root on part of a face": keys(**{"y = 0 and x > 0.5": "u = sqrt(x - 0.5)"}),
    "axis": {"equations": "u_xx + u_x / x + u_yy = 1"}
    | {"conditions": dict.fromkeys(["hole", "x = 1", "y = 0", "y = 1"], "u = 0")},
    "outflow with no diffusion across it": cut("y < 0.5")
    | {"equations": "u_x = u_yy + 1", "shapes": {"top": "y > 0.5"}}
    | {"conditions": dict.fromkeys(["x = 0", "y = 0", "top"], "u = 0")},
    "inflow only": STARTED
    | {"equations": "u_t + u_x = 0"}
    | {"conditions": dict.fromkeys(["t = 0", "x = 0", "hole and x > 0.5"], "u = 1")},
    "pin on the boundary": {"conditions": {"elsewhere": "u_n = 0", "x = 0.5 + R, y = 0.5": "u=0"}},
    "closed polygon": polygon([*SQUARE, SQUARE[0]]),
    "slices": {"outputs": {"a": {"mean": "u", "at": {"x": 1}}}}
    | output(maximum="u", on="hole", at={"x": 0.5}),
    "outputs of an ODE": WHOLE
    | {"equations": "u_t = -u", "domain": {"t": [0, 1]}, "conditions": {"t = 0": "u = 1"}}
    | {"outputs": {"a": {"mean": "u"}, "b": {"value": "u", "on": "t = 1"}}},
}

DOUBTFUL = {
    "parts join": (cut("x < R or x > 0.5 or y < R - 0.3") | ranging(0.1, 0.4), "join or separate"),
    "idle shape": ({"shapes": {"hole": HOLE, "spare": "x < y"}}, "'spare': nothing uses it"),
    "too many": (keys(hole=["u = 0", "u_n = 1"]), "too many"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_mistake_is_refused_with_its_place(name):
    changes, message = REFUSED[name]
    with pytest.raises(LrpinnError, match=message):
        Problem(**PLATE | changes)


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_problem_passes_in_silence(name):
    assert Problem(**PLATE | SOUND[name]).warnings == ()


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubtful_problem_gets_one_warning(name):
    changes, message = DOUBTFUL[name]
    (warning,) = Problem(**PLATE | changes).warnings
    assert message in warning


def test_one_empty_region_is_found_among_many_beyond_the_ranges():
    problem = Problem.from_dict(PLATE | ranging(0.1, 0.2))
    radii = np.linspace(0.2, 0.7, 100_000)
    assert len(parameter_table(problem, {"R": radii})) == len(radii)
    radii[77_777] = 0.71
    with pytest.raises(LrpinnError, match="no part of the box is in it when R = 0.71"):
        parameter_table(problem, {"R": radii})


def band(thickness, angle, length=2):
    """A strip through the middle of the box."""
    cos, sin = f"cos({angle})", f"sin({angle})"
    across, along = f"{cos}*(x - 0.5) + {sin}*(y - 0.5)", f"{cos}*(y - 0.5) - {sin}*(x - 0.5)"
    test = f"-{thickness}/2 < {across} < {thickness}/2 and -{length}/2 < {along} < {length}/2"
    return PLATE | {"constants": {}, "shapes": {"hole": test}, "conditions": ALL}


@pytest.mark.parametrize("angle", [0.02, 0.785, 2])
@pytest.mark.parametrize(
    ("kind", "region", "limit"), [("gap", "not hole", 1 / 244), ("wall", "hole", 1 / 933)]
)
def test_walls_and_gaps_are_refused_at_the_stated_limits(kind, region, limit, angle):
    assert not Problem(**band(1.002 * limit, angle) | {"region": region}).is_box
    with pytest.raises(LrpinnError, match=f"a {kind} at .* too thin"):
        Problem(**band(0.998 * limit, angle) | {"region": region})


@pytest.mark.parametrize("angle", [0.4, 2])
def test_a_short_crack_is_warned_of_and_a_slot_is_not(angle, recwarn):
    Problem(**band(0.005, angle, 0.15))
    assert not recwarn
    with pytest.warns(LrpinnWarning, match="a gap at .* thinner than the limit"):
        Problem(**band(1e-4, angle, 0.15))


def test_the_limit_on_tests_of_position_spares_a_plain_box():
    def rod(count, **more):
        source = " + ".join(f"where(x > {n + 1}/100, 1, 0)" for n in range(count))
        return Problem(
            fields="u", equations=f"u_xx = {source}", domain={"x": [0, 1]}, conditions=ALL, **more
        )

    assert rod(61).is_box and rod(60, **output(mean="u")).outputs
    with pytest.raises(LrpinnError, match="61 different tests of position, and the limit is 60"):
        rod(61, **output(mean="u"))
