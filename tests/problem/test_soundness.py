"""Sound problems pass, unsound ones are refused, and doubtful ones get a warning."""

import re

import jax.numpy as jnp
import pytest

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.problem.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::lrpinn.expressions.errors.LrpinnWarning")


def build(fields, coordinates, equations, conditions="", **more):
    """Builds a problem on the unit box from "a; b" and "x=0: a; b | x=1: c"."""
    faces = (part.split(":") for part in conditions.split("|") if part)
    return Problem(
        fields=fields.split(),
        equations=equations.split(";"),
        domain={name: [0, 1] for name in coordinates.split()} | more.pop("domain", {}),
        conditions={face: texts.split(";") for face, texts in faces},
        **more,
    )


def case(*arguments, **more):
    return arguments, more


ENDS = "x=0: u=0 | x=1: u=1"
START = "t=0: u=sin(x)"
HEAT = f"{START} | {ENDS}"
SQUARE = f"{ENDS} | y=0: u=x | y=1: u=x"
STEADY = "u*u_x + v*u_y + p_x = u_xx + u_yy; u*v_x + v*v_y + p_y = v_xx + v_yy; u_x + v_y = 0"
FLOW = "u_t + " + STEADY.replace("u*v_x", "v_t + u*v_x")
WALLS = "x=0: u=y*(1-y); v=0 | y=0: u=0; v=0 | y=1: u=0; v=0"
OUTLET = f"{WALLS} | x=1: p=0; v=0"
OPTION = "V_t + S^2*V_SS/50 + S*V_S/20 = V/20"
WIDE = {"x": [-1, 1]}

SOUND = {
    "heat": case("u", "x t", "u_t = u_xx", HEAT),
    "insulated heat": case("u", "x t", "u_t = u_xx", f"{START} | x=0: u_x=0 | x=1: u_x=0"),
    "time by another name": case("u", "x age", "diff(u,age) = u_xx", f"age=0: u=x | {ENDS}"),
    "flux as a field": case("u q", "x t", "u_t + q_x = 0; q = -u_x", HEAT),
    "two materials": case("u q", "x", "q = where(x<0.5,1,10)*u_x; q_x = 0", ENDS),
    "wave": case("u", "x t", "u_tt = u_xx", f"t=0: u=x; u_t=0 | {ENDS}"),
    "wave system": case("u v", "x t", "u_t = v; v_t = u_xx", f"t=0: u=x; v=0 | {ENDS}"),
    "acoustics": case("u p", "x t", "u_t + p_x = 0; p_t + u_x = 0", f"t=0: u=x; p=0 | {ENDS}"),
    "channel": case("u v p", "x y", STEADY, OUTLET),
    "starting flow": case("u v p", "x y t", FLOW, f"{OUTLET} | t=0: u=0; v=0"),
    "darcy": case("a b u", "x y", "a = -u_x; b = -u_y; a_x + b_y = 1", SQUARE),
    "all periodic": case("u", "x y", "u - u_xx - u_yy = sin(2*pi*x)", periodic=["x", "y"]),
    "periodic in time": case("u", "x t", "u_t = u_xx + sin(2*pi*t)", ENDS, periodic="t"),
    "mixed": case("u", "x y", "u_xx + u_xy + u_yy = 1", SQUARE),
    "goursat": case("u", "x y", "u_xy = u", "x=0: u=1 | y=0: u=1"),
    "bbm": case("u", "x t", "u_t + u*u_x = u_xxt", HEAT),
    "kdv": case("u", "x t", "u_t + u*u_x + u_xxx = 0", f"{START} | x=0: u=0 | x=1: u=0; u_x=0"),
    "option": case("V", "S t", OPTION, "t=1: V=max(S-0.5,0) | S=1: V_S=1"),
    "cylinder": case("T", "r t", "T_t = T_rr + T_r/r", "t=0: T=1 | r=1: T=0"),
    "sphere": case("T", "r t", "T_t = diff(r^2*T_r,r)/r^2", "t=0: T=1 | r=0: T_r=0 | r=1: T=0"),
    "disc": case("u", "r a", "u_rr + u_r/r + u_aa/r^2 = 1", "r=1: u=0", periodic="a"),
    "lane-emden": case("u", "r", "u_rr + 2*u_r/r + u^3 = 0", "r=0: u=1; u_r=0"),
    "drift": case("u", "x t", "u_t = diff(x*(1-x)*u_x, x)", START),
    "algebraic field": case("u w", "t", "u_t = -w; w = u^2", "t=0: u=1"),
    "no derivatives": case("u", "x", "u^3 + u = x"),
    "unknown constant": case("u k", "x", "u_x = k*u; k_x = 0", "x=0: u=1 | x=1: u=2"),
    "inflow": case("u", "x t", "u_t + u_x = 0", f"{START} | x=0: u=0"),
    "inflow from the right": case("u", "x t", "u_x = u_t", f"{START} | x=1: u=0"),
    "outflow only": case("u", "x t", "u_t + x*u_x = 0", START, domain=WIDE),
    "closed streamlines": case("u", "x t", "u_t + sin(pi*x)*u_x = 0", START),
    "cantilever": case("w", "x", "w_xxxx = 1", "x=0: w=0; w_x=0 | x=1: w_xx=0; w_xxx=0"),
    "kink": case("u", "x", "diff((1 + abs(x-0.5))*u_x, x) = 0", ENDS),
    "continuous where": case("u", "x", "diff(where(x<0.5, 1, 2*x)*u_x, x) = 0", ENDS),
    "two halves": case("u", "x", "diff((where(x<.5,1,0) + where(x>=.5,2*x,0))*u_x,x) = 0", ENDS),
    "jump beyond the box": case("u", "x", "diff(where(x<2, 1, 9)*u_x, x) = 0", ENDS),
    "jump on a face": case("u", "x", "diff(where(x>0, 1, 9)*u_x, x) = 0", ENDS),
    "jump in time": case("u", "x t", "u_t = diff(where(t<0.5, 1, 9)*u_x, x)", HEAT),
    "jump in a source": case("u", "x", "u_xx = sign(x-0.5)", ENDS),
    "smooth step": case("u", "x", "diff((2 + tanh(50*(x-0.5)))*u_x, x) = 0", ENDS),
    "power law": case("u", "x", "diff(abs(u_x)*u_x, x) = 1", ENDS),
    "shear thinning": case("u", "x", "diff(abs(u_x)^-0.95*u_x, x) = 1", ENDS),
    "clipped field": case("u", "x", "diff(max(u, 0.1)*u_x, x) = 1", ENDS),
    "arrhenius": case("u", "x", "diff(exp(-300/u)*u_x, x) = 1", ENDS),
    "saturating": case("u", "x", "diff(u_x/(1 + u), x) = 1", ENDS),
    "logarithm of a field": case("u", "t", "u_t = log(u - 200)", "t=0: u=300"),
    "guarded root": case("u", "x", "u_xx = where(x>0.5, u*sqrt(x-0.5), 0)", ENDS),
    "sinc": case("u", "x", "u_xx = sin(x-0.4)/(x-0.4) + sin(x-0.6)*u/(x-0.6)", ENDS),
    "thin source": case("u", "x", "u_xx = exp(-x/1e-7) + 1/(1e-12 + x)", ENDS),
    "similarity": case("u", "x t", "u_t = u_xx", "t=0: u=0 | x=0: u=1 | x=1: u=erfc(0.5/sqrt(t))"),
}

REFUSED = {
    "no initial value": (case("u", "x t", "u_t = u_xx", ENDS), 'initial value.*"t = 0"'),
    "no initial velocity": (case("u", "x t", "u_tt = u_xx", HEAT), 'velocity such as "u_t = '),
    "one side only": (case("u", "x t", "u_t = u_xx", f"{START} | x=0: u=0"), '"x = 1"'),
    "no sides": (case("u", "x t", "u_t = u_xx", START), "make x periodic"),
    "no conditions": (case("u", "t", "u_t = -u"), "too few"),
    "said twice": (case("u", "t", "u_tt = -u", "t=0: u=1; 2*u=2"), "too few"),
    "tangential": (case("u", "x t", "u_tt = u_xx", f"t=0: u=x; u_x=1 | {ENDS}"), "too few"),
    "open side": (case("u", "x y", "u_xx + u_yy = 1", f"{ENDS} | y=0: u=0"), '"y = 1"'),
    "loose beam": (case("u", "x", "u_xxxx = 1", ENDS), "order 4 in x"),
    "one of two species": (case("u v", "t", "u_t = u*v; v_t = -u*v", "t=0: u=1"), '"v = '),
    "driven field": (case("u v", "t", "u_t = -u; v_t = u-v", "t=0: u=1 | t=1: u=2"), '"v = '),
    "wave system": (case("u v", "x t", "u_t = v; v_t = u_xx", HEAT), '"v = '),
    "flow with no start": (case("u v p", "x y t", FLOW, OUTLET), "initial value"),
    "no payoff": (case("V", "S t", OPTION, "S=1: V=1"), "order 1 in t"),
    "no inflow": (case("u", "x t", "u_t + u_x = 0", START), 'through "x = 0"'),
    "outflow given": (case("u", "x t", "u_t + u_x = 0", f"{START} | x=1: u=0"), '"x = 0"'),
    "ring with no start": (case("u", "x t", "u_t + u_x = 0", periodic="x"), '"t = 0"'),
    "idle field": (case("u v", "x", "u_xx = 1; u_x = x", ENDS), "'v' appears in no equation"),
    "too few equations": (case("u v", "x", "u_xx = v", ENDS), "fewer equations"),
    "repeated equation": (case("u v", "x", "u_xx = v; u_xx = v", ENDS), "none is left"),
    "shared equation": (case("u v w", "x", "u_x = 1; u = x; v = w"), "none is left"),
    "empty condition": (case("u", "x", "u_x = 1", "x=0: x=0"), "no field"),
    "root": (case("u", "x", "u_xx = sqrt(x - 0.001)", ENDS), r"sqrt\(x - 0.001\) is not finite"),
    "division by zero": (case("u", "x", "u_xx = u/0", ENDS), "not finite"),
    "pole": (case("u", "x", "u_xx = 1/(x-0.3)", ENDS), "not finite at x = 0.3"),
    "double pole": (case("u", "x", "u_xx = u/(x-0.3)^2", ENDS), "not finite at x = 0.3"),
    "logarithmic pole": (case("u", "x", "u_xx = log(abs(x-0.3))", ENDS), "not finite"),
    "tangent": (case("u", "x", "u_xx = tan(2*x)", ENDS), "not finite at x = 0.785"),
    "on its face": (case("u", "x", "u_x = 1", "x=0: u=log(x)"), "not finite at x = 0"),
    "at an edge": (case("u", "x t", "u_t = u", "t=0: u=1/x"), "not finite at x = 0"),
    "range end": (case("u", "x", "u_xx = 1/a", ENDS, parameters={"a": [0, 1]}), "at a = 0"),
    "in a range": (case("u", "x", "u_xx = 1/a", ENDS, parameters={"a": [-1, 2]}), "not finite"),
    "closed form": (case("u", "x", "u_xx = 0", ENDS, exact={"u": "log(-x)"}), "not finite"),
}

MATERIALS = [
    "where(x < 0.5, 1, 10)",
    "k",
    "2 + sign(x - 0.5)",
    "where(0.5 < x < 0.50002, 100, 1)",
    "where(abs(x - 0.3) < 1e-5, 100, 1)",
    "where((x - 0.3)^2 + (y - 0.7)^2 < 1e-5, 100, 1)",
    "where(x < 0.5, 1, 1.001)",
]

JUMPS = [
    "k * (2 + abs(x - 0.7)/(x - 0.7))",
    "2 + abs(x - 0.5)/(x - 0.5)",
    "2 + (x - 0.5)/sqrt((x - 0.5)^2)",
    "2 + diff(abs(x - 0.5), x)",
    "1 + diff(max(x, 0.5), x)",
    "1 + max(0, min(1, 1e15*(x - 0.5)))",
    "where(u < 273.15, 2.2, 0.6)",
    "where(x < 0.5, 1, where(u < 273.15, 2.2, 0.6))",
]

DOUBTFUL = {
    "pure neumann": (case("u", "x", "u_xx = cos(pi*x)", "x=0: u_x=0 | x=1: u_x=0"), "constant"),
    "free pressure": (case("u v p", "x y", STEADY, f"{WALLS} | x=1: u=y*(1-y); v=0"), "'p'"),
    "bare outlet": (case("u v p", "x y", STEADY, f"{WALLS} | x=1: p=0"), "may be too few"),
    "nonlinear inflow": (case("u", "x t", "u_t + u*u_x = 0", START), "may be too few"),
    "option, no far side": (case("V", "S t", OPTION, "t=1: V=S | S=0: V=0"), "may be too few"),
    "no outer wall": (case("T", "r t", "T_t = T_rr + T_r/r", "t=0: T=1"), '"r = 1"'),
    "jumping field": (case("u k", "x", "k = where(x<.5,1,9); diff(k*u_x,x) = 0", ENDS), "jump"),
    "backward heat": (case("u", "x t", "u_t + u_xx = 0", HEAT), "backwards"),
    "sideways heat": (case("u", "x t", "u_t = u_xx", f"{START} | x=0: u=0; u_x=1"), "one face"),
    "wave pinned": (case("u", "x y", "u_xx = u_yy", SQUARE), "wave equation"),
    "too many": (case("u", "x", "u_x = u", ENDS), "too many"),
    "overdetermined": (case("u", "x y", "u_x = y; u_y = x", "x=0: u=0"), "more equations"),
    "eigenproblem": (case("u", "x", "u_xx = -pi^2*u", "x=0: u=0 | x=1: u=0"), "zero everywhere"),
    "idle parameter": (case("u", "x", "u_xx = 0", ENDS, parameters={"a": [0, 1]}), "uses it"),
    "singular source": (case("u", "x", "u_xx = 1/x", ENDS), "not finite at x = 0"),
    "steep": (case("u", "x", "diff((2 + tanh(1e6*(x-0.5)))*u_x, x) = 0", ENDS), "steeply"),
}


def scaled(example, factor):
    """Builds an example with both sides of each equation multiplied by a factor."""
    (fields, coordinates, equations, *conditions), more = example
    if factor != 1:
        equations = re.sub(r"([^;]+) = ([^;]+)", rf"{factor}*(\1) = {factor}*(\2)", equations)
    return build(fields, coordinates, equations, *conditions, **more)


FACTORS = (1, 1e-20, -1e20)


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_problem_passes_in_silence_in_any_units(name):
    for factor in FACTORS:
        problem = scaled(SOUND[name], factor)
        assert (problem.warnings, problem.is_box, problem.needs_format_2) == ((), True, False)


@pytest.mark.parametrize("name", REFUSED)
def test_an_unsound_problem_is_refused_in_any_units(name):
    example, message = REFUSED[name]
    for factor in FACTORS:
        with pytest.raises(LrpinnError, match=message):
            scaled(example, factor)


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubtful_problem_gets_one_warning_in_any_units(name):
    example, message = DOUBTFUL[name]
    for factor in FACTORS:
        with pytest.warns(LrpinnWarning, match=message) as caught:
            problem = scaled(example, factor)
        assert len(problem.warnings) == len(caught) == 1


@pytest.mark.parametrize("coefficient", JUMPS)
def test_a_jump_under_a_derivative_is_refused(coefficient):
    for factor in FACTORS:
        equation = f"diff({factor}*({coefficient})*u_x + u, x) + u_yy = 0"
        with pytest.raises(LrpinnError, match="jumps at (.|\n)*second field"):
            build("u", "x y", equation, SQUARE, constants={"k": "where(x < 0.5, 1, 10)"})


@pytest.mark.parametrize("coefficient", MATERIALS)
def test_a_jump_between_materials_is_accepted_but_is_no_box(coefficient):
    for factor in FACTORS:
        equation = f"diff({factor}*({coefficient})*u_x + u, x) + u_yy = 0"
        problem = build("u", "x y", equation, SQUARE, constants={"k": "where(x < 0.5, 1, 10)"})
        assert problem.domain.materials
        assert not problem.is_box
        assert not Problem.from_dict(problem.to_dict()).is_box


@pytest.mark.parametrize("length", [1e-9, 1e9])
def test_a_jump_is_found_in_a_domain_of_any_size(length):
    equation = f"diff(where(x < {length / 3}, 1, 10)*u_x, x) = 0"
    assert not build(
        "u", "x", equation, f"x=0: u=0 | x={length}: u=1", domain={"x": [0, length]}
    ).is_box


def test_the_form_offered_for_a_moving_jump_is_accepted():
    with pytest.raises(LrpinnError, match="jumps at x = ") as refusal:
        build("u", "x t", "u_t = diff(where(x < t, 1, 10) * u_x, x)", HEAT)
    offered = re.findall(r'"(.*?)"', str(refusal.value).splitlines()[-1])
    assert build("u q", "x t", ";".join(offered), HEAT).warnings == ()


@pytest.mark.parametrize(("argument", "threshold"), [("x", 0.37), ("u", 273.15)])
def test_a_jump_inside_a_users_function_is_refused(argument, threshold):
    functions = {"k": lambda a: jnp.where(a < threshold, 1.0, 1.5) + a / threshold}
    with pytest.raises(LrpinnError, match=f"jumps at {argument} = {threshold}"):
        build("u", "x", f"diff(k({argument})*u_x, x) = 0", ENDS, functions=functions)


def test_an_interpolated_table_may_be_differentiated_once_but_not_twice():
    functions = {"k": lambda a: jnp.interp(a, jnp.array([0, 0.4, 1]), jnp.array([1.0, 3, 2]))}
    assert build("u", "x", "diff(k(x)*k(u)*u_x, x) = 0", ENDS, functions=functions).warnings == ()
    with pytest.raises(LrpinnError, match="jumps at x = 0.4"):
        build("u", "x", "diff(k(x)*u, x, x) = 0", ENDS, functions=functions)


def test_a_pressure_without_a_condition_is_not_refused_even_in_one_dimension():
    assert build("u p", "x t", "u_x = 0; u_t + p_x = 0", "x=0: u=t").warnings


def test_a_stored_problem_reopens_without_the_checks():
    stored = build("u", "x t", "u_t = u_xx", HEAT).to_dict()
    stored["conditions"] = {}
    assert Problem.from_dict(stored).warnings == ()
