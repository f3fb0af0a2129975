"""The kinds of narrow feature. Each fills in a `Case`."""

from collections.abc import Callable

import numpy as np

from experiments.narrow.case import Case
from experiments.narrow.profiles import computed


def _layer_source(case: Case) -> None:
    (distance, _), (smooth, bend) = case.layer(case.random.random() < 0.4), case.background()
    bump, _, ramp = case.profile(ramp=True).of(f"{distance} / w")
    case.solves(exact := f"{smooth} + 4 * m * w * {ramp}")
    case.equation = f"{case.divergence()} = {bend} + 4 * m * {bump} / w"
    case.conditions["elsewhere"] = f"U = {exact}"
    case.shaped()
    case.probed()


def _ring_source(case: Case) -> None:
    case.wider(3e-3)
    (smooth, bend), radius = case.background(), round(case.random.uniform(0.05, 0.2), 3)
    square = case.ring(radius)
    bump, step, ramp = case.profile(ramp=True).of(f"({square} - {radius**2}) / ({2 * radius} * w)")
    case.solves(exact := f"{smooth} + m * w * {ramp}")
    source = f"m * ({bump} * {square} / ({radius**2} * w) + {2 / radius} * {step})"
    case.equation = f"{case.divergence()} = {bend} + {source}"
    case.conditions["elsewhere"] = f"U = {exact}"
    case.probed()


def _spot_source(case: Case) -> None:
    """Its field is that of rings, or shells, each of which acts outside as a point does."""
    if case.axes == 3:
        case.w = case.w**0.5 / 10
    (smooth, bend), square = case.background(), case.squared_distance(case.w)
    profile = case.profile(without=("Lorentzian",))
    edges = np.linspace(0, 16, 16_001)
    radii = (edges[1:] + edges[:-1]) / 2
    masses = computed(profile.of("s").bump, s=radii) * radii ** (case.axes - 1) * 1e-3
    kernel = "log({}) / 2" if case.axes == 2 else "-0.1 / sqrt({})"
    strength = f"m * {(1 if case.axes == 2 else 0.1) / masses.sum()} / w^{case.axes}"
    within = np.append(0, np.cumsum(masses)) / masses.sum()
    beyond = masses * computed(kernel.format("s"), s=(radii * case.w) ** 2) / masses.sum()
    beyond = np.append(np.cumsum(beyond[::-1])[::-1], 0)

    def exact(points: np.ndarray) -> np.ndarray:
        squares = case.values(square, points) + 1e-300
        inner, outer = (np.interp(squares**0.5 / case.w, edges, one) for one in (within, beyond))
        far = computed(kernel.format("s"), s=squares)
        return case.values(smooth, points) - case.m * (inner * far + outer)

    case.exact, bump = exact, profile.of(f"sqrt({square}) / w").bump
    case.equation = f"{case.divergence()} = {bend} - {strength} * {bump}"
    case.conditions["elsewhere"] = f"U = {smooth} - m * ({kernel.format(square)})"
    case.shaped()
    case.probed()


def _pulse_source(case: Case) -> None:
    case.in_time()
    case.mark("S", case.centre[3], case.w)
    bump, step, _ = case.profile().of(f"(S - {case.centre[3]}) / w")
    wave = " * ".join(f"cos(pi * {name})" for name in case.space) or "0"
    case.solves(f"2 + S^2 + exp(-S) * {wave} + m * {step}")
    case.equation = f"US = {case.divergence()} / {max(case.axes, 1) * np.pi**2} + 2 * S"
    case.equation += f" + m * {bump} / w"
    start = case.values(f"2 + m * {step}", np.zeros((1, case.axes + 1)))[0]
    case.conditions = {"S = 0": f"U = {start} + {wave}"}
    case.conditions |= {"elsewhere": "UN = 0"} if case.axes else {}
    case.probed()


def _moving_source(case: Case) -> None:
    case.in_time()
    case.wider(2e-3)
    speed, start = round(0.2 * case.random.uniform(-1, 1) ** 3, 6), case.centre[0]
    case.marks[0].append(lambda later: (start + speed * later[:, 0], case.w))
    bump, step, ramp = case.profile(ramp=True).of(f"(X - {start} - {speed} * S) / w")
    case.solves(exact := f"2 + X^2 + 2 * S + 4 * m * w * {ramp}")
    case.equation = f"US = {case.divergence()} - 4 * m * ({bump} / w + {speed} * {step})"
    case.conditions = {"S = 0": f"U = {exact}", "elsewhere": f"U = {exact}"}
    case.probed()


def _resisting_layer(case: Case) -> None:
    distance, normal = case.layer(case.random.random() < 0.25)
    if case.notes:
        case.m /= 10
    bump, step, _ = case.profile().of(f"{distance} / w")
    resistance = f"(1 + {distance} / 2 + m * {bump} / w)"
    case.solves(exact := f"3 + {distance} + {distance}^2 / 4 + m * {step}")
    case.equation = f"{case.divergence(f'1 / {resistance}')} = 0"
    case.conditions["elsewhere"] = f"U = {exact}"
    if normal.max() == 1:
        ends = (f"{case.space[normal.argmax()]} = {end}" for end in (0, 1))
        case.conditions = dict.fromkeys(ends, f"U = {exact}")
        case.conditions |= {"elsewhere": "UN = 0"} if case.axes > 1 else {}
    case.probed(near=False)


def _pulsed_decay(case: Case) -> None:
    case.in_time()
    case.mark("S", case.centre[3], case.w)
    bump, step, _ = case.profile().of(f"(S - {case.centre[3]}) / w")
    wave = "cos(pi * X)" if case.axes else "0"
    case.solves(f"(2 + exp(-S) * {wave}) * exp(-S^2 / 2 - m * {step})")
    case.equation = f"US = {case.divergence()} / pi^2 - (S + m * {bump} / w) * U"
    start = case.values(f"exp(-m * {step})", np.zeros((1, case.axes + 1)))[0]
    case.conditions = {"S = 0": f"U = (2 + {wave}) * {start}"}
    case.conditions |= {"elsewhere": "UN = 0"} if case.axes else {}
    case.probed()


def _spike_in_the_field(case: Case) -> None:
    """A heat capacity or a conductivity, whose integral over `U` rises evenly."""
    if not case.axes:
        case.in_time()
    case.m, without = case.m / 5, ("where window",) if case.axes else ()
    bump, step, _ = case.profile(without=without).of(f"(U - 1 - {case.centre[3]}) / w")
    reach = np.geomspace(1e-3 * case.w, 1, 20_000)
    levels = np.unique((1 + case.centre[3] + np.append(-reach, reach)).clip(1, 2))
    totals = computed(f"U + m * {step}", U=levels, m=case.m, w=case.w)
    shares = (totals - totals[0]) / np.ptp(totals)
    case.exact = lambda points: np.interp(points[:, 0], shares, levels)
    factor = f"(1 + m * {bump} / w)"
    if case.axes:
        case.equation = f"{case.divergence(factor)} = 0"
        case.conditions = {"X = 0": "U = 1", "X = 1": "U = 2"}
    else:
        case.equation, case.conditions = f"{factor} * US = {np.ptp(totals)}", {"S = 0": "U = 1"}
    case.probed()


def _flux_on_a_face(case: Case) -> None:
    """The field of sources along Y = 0. Far away, two of them stand for all."""
    smooth, bend, x = "(3 + X + cos(2 * Y))", "(-4 * cos(2 * Y))", case.centre[0]
    case.mark("X", x, case.w)
    case.mark("Y", 0, case.w)
    profile = case.profile()
    if case.notes[-1] == "Lorentzian":
        case.solves(far := f"{smooth} - m * log((X - {x})^2 + (Y + w)^2) / (2 * pi)")
    else:
        nodes, weights = np.polynomial.legendre.leggauss(4)
        places = (np.arange(-15.5, 16)[:, None] + nodes / 2).ravel() / 2
        masses = np.tile(weights, 32) * computed(profile.of("s").bump, s=places)
        places, masses = places[masses > 1e-9] * case.w, masses[masses > 1e-9] / masses.sum()
        case.exact = lambda p: (
            case.values(smooth, p)
            - case.m * np.log((p[:, :1] - x - places) ** 2 + p[:, 1:] ** 2) @ masses / (2 * np.pi)
        )
        spread = np.sqrt(masses @ places**2)
        both = " * ".join(f"((X - {x + side * spread})^2 + Y^2)" for side in (-1, 1))
        far = f"{smooth} - m * log({both}) / (4 * pi)"
    case.equation = f"{case.divergence()} = {bend}"
    flux = f"UN = m * {profile.of(f'(X - {x}) / w').bump} / w"
    case.conditions = {"Y = 0": flux, "elsewhere": f"U = {far}"}
    case.shaped()
    case.probed()


def _pulse_on_a_face(case: Case) -> None:
    """Heat is let go just outside, at one moment."""
    case.in_time()
    case.mark("S", case.centre[3], case.w)
    case.mark("X", 0, case.w**0.5)
    age = f"max(S - {case.centre[3]}, 1e-12)"
    kernel = f"m * exp(-(X + sqrt(w))^2 / (4 * {age})) / sqrt(pi * {age})"
    case.solves(exact := f"2 + (X - 1)^2 + 2 * S + {kernel}")
    flux = f"2 + {kernel} * sqrt(w) / (2 * {age})"
    cooled = f"UN + U = {flux} + {exact}" if case.random.random() < 0.5 else f"UN = {flux}"
    case.equation = f"US = {case.divergence()}"
    case.conditions = {"S = 0": "U = 2 + (X - 1)^2", "X = 0": cooled, "X = 1": f"U = {exact}"}
    case.probed()


def _initial_spot(case: Case) -> None:
    case.in_time()
    case.mark("S", 0, case.w**2)
    square, area = case.squared_distance(case.w), "(w^2 + 0.04 * S)"
    case.solves(exact := f"2 + X + m * exp(-{square} / {area}) / sqrt(pi * {area}) / 5")
    case.equation = f"US = {case.divergence()} / 100"
    case.conditions = {"S = 0": f"U = {exact}", "elsewhere": f"U = {exact}"}
    case.probed()


def _weight_in_an_output(case: Case) -> None:
    smooth, bend = case.background()
    case.equation, exact = f"{case.divergence()} = {bend}", smooth
    case.conditions["elsewhere"] = f"U = {exact}"
    if in_time := case.axes == 1 and case.random.random() < 0.5:
        case.in_time()
        exact = f"{smooth} + sin(3 * S)"
        case.equation = f"US = {case.divergence()} - {bend} + 3 * cos(3 * S)"
        case.conditions = {"S = 0": f"U = {smooth}", "elsewhere": f"U = {exact}"}
    case.solves(exact)
    at, draw = {}, case.random.random()
    if in_time:
        case.mark("S", case.centre[3], case.w)
        distance, area, at = f"(S - {case.centre[3]})", "w", {"X": 0.3} if draw < 0.5 else {}
    elif case.axes == 2 and draw < 0.4:
        distance, area = f"sqrt({case.ring(case.w)})", "w^2"
    else:
        (distance, normal), area = case.layer(draw > 0.8), "w"
        if case.axes > 1 and normal.max() == 1 and draw < 0.65:
            at = {case.space[normal.argmin()]: 0.3}
    bump = case.profile().of(f"{distance} / w").bump
    floor = case.random.choice(["0", "X", "1"])
    case.outputs["weighted"] = {"mean": f"U * ({floor} + m * {bump} / {area})", "at": at}
    if len(case.names) - len(at) == 1:
        case.outputs["highest"] = {"maximum": f"U + 5 * {bump}", "at": at}
    case.shaped()


# Each with the numbers of coordinates of space from which it draws.
KINDS: list[tuple[Callable[[Case], None], tuple[int, ...]]] = [
    (_layer_source, (1, 1, 2, 2, 2, 3)),
    (_spot_source, (2, 2, 2, 2, 2, 3)),
    (_pulse_source, (0, 1, 1, 1, 2)),
    (_resisting_layer, (1, 1, 2, 2, 3)),
    (_weight_in_an_output, (1, 1, 2, 2, 3)),
    (_flux_on_a_face, (2,)),
    (_pulsed_decay, (0, 1)),
    (_spike_in_the_field, (0, 1)),
    (_moving_source, (1,)),
    (_pulse_on_a_face, (1,)),
    (_initial_spot, (1,)),
    (_ring_source, (2,)),
    (_weight_in_an_output, (1, 2)),
]
