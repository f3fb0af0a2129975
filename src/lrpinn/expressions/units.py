"""Units as people type them, and their sizes in SI."""

import dataclasses
import functools
import math
import re
import unicodedata
from fractions import Fraction
from typing import Any, NamedTuple

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief

# The powers of `_BASES`.
Dimension = tuple[Fraction, ...]
_BASES = {
    "kg": "mass",
    "m": "length",
    "s": "time",
    "K": "temperature",
    "A": "current",
    "mol": "substance",
    "cd": "luminosity",
}


@dataclasses.dataclass(frozen=True)
class Unit:
    """A reading r in this unit is `factor * r + origin` in SI.

    Attributes:
        dimension: None if it is not known, as for what a user's function returns.
        is_difference: Whether it is surely one of temperatures, as delta_degC is.
    """

    factor: float
    dimension: Dimension | None
    origin: float = 0.0
    is_difference: bool = False
    text: str = dataclasses.field(default="", compare=False)

    def __mul__(self, other: "Unit") -> "Unit":
        if self.dimension is None or other.dimension is None:
            return Unit(self.factor * other.factor, None)
        powers = (a + b for a, b in zip(self.dimension, other.dimension, strict=True))
        return Unit(self.factor * other.factor, tuple(powers))

    def __truediv__(self, other: "Unit") -> "Unit":
        return self * other**-1

    def __pow__(self, power: float | Fraction) -> "Unit":
        exact = Fraction(power).limit_denominator(10**6)
        try:
            factor = self.factor ** float(power)
        except ArithmeticError:
            factor = math.inf
        return Unit(factor, self.dimension and tuple(exact * one for one in self.dimension))


def _si(factor: float, *powers: int, **more: Any) -> Unit:
    return Unit(factor, tuple(map(Fraction, powers + (0,) * (len(_BASES) - len(powers)))), **more)


NO_UNIT, KELVIN = _si(1), _si(1, 0, 0, 0, 1)
_PREFIXED = {
    "m": _si(1, 0, 1),
    "g": _si(1e-3, 1),
    "s": _si(1, 0, 0, 1),
    "K": KELVIN,
    "A": _si(1, 0, 0, 0, 0, 1),
    "mol": _si(1, 0, 0, 0, 0, 0, 1),
    "W": _si(1, 1, 2, -3),
    "N": _si(1, 1, 1, -2),
    "Pa": _si(1, 1, -1, -2),
    "J": _si(1, 1, 2, -2),
    "V": _si(1, 1, 2, -3, 0, -1),
    "Hz": _si(1, 0, 0, -1),
}
_PREFIXES = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "c": -2, "": 0, "k": 3, "M": 6, "G": 9}
# pint takes longer to start than a small problem takes to solve, so it is asked only for others.
COMMON = {
    prefix + symbol: Unit(float(f"{unit.factor}e{power}"), unit.dimension)
    for prefix, power in _PREFIXES.items()
    for symbol, unit in _PREFIXED.items()
} | {
    "degC": _si(1, 0, 0, 0, 1, origin=273.15),
    "degF": _si(5 / 9, 0, 0, 0, 1, origin=459.67 * 5 / 9),
    "delta_degC": _si(1, 0, 0, 0, 1, is_difference=True),
    "delta_degF": _si(5 / 9, 0, 0, 0, 1, is_difference=True),
    "in": _si(0.0254, 0, 1),
    "ft": _si(0.3048, 0, 1),
    "L": _si(1e-3, 0, 3),
    "bar": _si(1e5, 1, -1, -2),
    "min": _si(60, 0, 0, 1),
    "h": _si(3600, 0, 0, 1),
    "day": _si(86400, 0, 0, 1),
    "rad": NO_UNIT,
    "deg": _si(math.pi / 180),
    "%": _si(0.01),
}

_RESPELT = {
    r"(?:°|deg(?:rees?)?[ _]?|\bo) ?([CFR])(?![a-z])": r" deg\1",
    r"(?i)\b(deg(rees?)?[ _])?celsius\b": "degC",
    r"(?i)\b(deg(rees?)?[ _])?fahrenheit\b": "degF",
    r"(?:Δ|delta_?) *deg": "delta_deg",
    r"(?:°|deg ?)K": " K",
    "°": "deg",
    r"\*\*": "^",
    r"\bper\b": "/",
    r"(?<=[^\W\d])\.(?=[^\W\d])|(?<=\w)-(?=[^\W\d])|(?<=\d)\.(?=[^\W\d])|[·⋅∙×]": " ",
}
# pint gives these no meaning, or one that an engineer does not.
_MEANT = {"mil": "thou", "mils": "thou", "lbm": "lb", "psia": "psi", "Ohm": "ohm", "Kelvin": "K"}
_MEANT |= {"lbs": "lb", "kgs": "kg", "RPM": "rpm"}
_REFUSED = {
    **dict.fromkeys(("ton", "tons"), "Write tonne, short_ton or long_ton."),
    **dict.fromkeys(("barg", "psig"), "Write bar or psi, and add the air's pressure if it counts."),
    **dict.fromkeys(("cfm", "CFM"), "Write ft^3/min."),
    **dict.fromkeys(("gpm", "GPM"), "Write gal/min or imperial_gallon/min."),
    "pa": "Write Pa.",
}
_RUN_TOGETHER = re.compile(
    r"([umkMGμ]?(?:N|Pa|W|J|V|A|Ω|ohm|mol)|k?g|lbf|lb|ft|[cm]?m(?=K))(mm|cm|m|s|K|ft|in)"
)
_PART = re.compile(
    r"\s*(?:(?P<symbol>[^\W\d]+(?:2O)?|%|‰|1(?![\d.]))|(?P<sign>[*/()]))"
    r"(?:\s*\^\s*\(\s*(?P<ratio>-?\d+(?:\.\d+)?(?:/[1-9]\d*)?)\s*\)"
    r"|(?<![*/(])(?:\s*\^\s*)?(?P<power>-?\d+(?:\.\d+)?))?"
)


@functools.lru_cache(maxsize=1024)
def read_unit(text: str) -> Unit:
    """Reads "W/(m^2*K)", and also "W/m2K" or "W m⁻² K⁻¹". All that follows a slash divides."""
    plain = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°"))
    plain = plain.replace("−", "-").replace("∆", "Δ")
    for pattern, spelling in _RESPELT.items():
        plain = re.sub(pattern, spelling, plain)
    plain = plain.strip()
    if plain in ("", "-", "1"):
        return NO_UNIT
    parts = list(_PART.finditer(plain))
    try:
        if len(text) > 100 or "".join(part[0] for part in parts) != plain:
            raise LrpinnError("Write it like mm, kg/m^3 or W/(m^2*K).")
        parts.reverse()
        factors = _factors(parts, is_below=False)
        if parts:
            raise LrpinnError("A bracket closes nothing.")
        unit = functools.reduce(Unit.__mul__, (one**power for one, power in factors))
        if not 0 < unit.factor < math.inf:
            raise LrpinnError("Its powers are too high.")
    except LrpinnError as error:
        raise LrpinnError(f"cannot read the unit {brief(text)}. {error}") from None
    # Only alone is degC a place on a scale. In W/degC it is a step along it.
    is_alone = len(factors) == 1 and factors[0][1] == 1
    return dataclasses.replace(factors[0][0] if is_alone else unit, text=text)


def _factors(parts: list[re.Match[str]], is_below: bool) -> list[tuple[Unit, Fraction]]:
    """Takes parts from the end of the list, up to a closing bracket."""
    factors: list[tuple[Unit, Fraction]] = []
    direction, is_due = 1, True
    while parts and parts[-1]["sign"] != ")":
        part = parts.pop()
        if part["sign"] in ("*", "/"):
            if part["sign"] == "*" and direction < 0:
                raise LrpinnError(
                    "A '*' after a '/' can be read in two ways. Write brackets, as in W/(m*K), "
                    "or put the '/' last."
                )
            direction, is_due = -1 if part["sign"] == "/" else 1, True
            continue
        if part["sign"] == "(":
            found = _factors(parts, is_below or direction < 0)
            if not parts:
                raise LrpinnError("A bracket is never closed.")
            part, raised = parts.pop(), len(found)
        else:
            symbols = _symbols(part["symbol"], is_below or direction < 0)
            found, raised = [(_symbol(symbol), Fraction(1)) for symbol in symbols], 1
        written = part["ratio"] or part["power"] or "1"
        power = math.prod(Fraction(n) ** (1 - 2 * i) for i, n in enumerate(written.split("/")))
        for n, (unit, own) in enumerate(found, start=1 + raised - len(found)):
            factors.append((unit, direction * own * (power if n > 0 else 1)))
        is_due = False
    if is_due:
        raise LrpinnError("A unit is missing. Write it like mm, kg/m^3 or W/(m^2*K).")
    return factors


def _symbols(word: str, is_below: bool) -> tuple[str, ...]:
    """Parts "kgK" and "Nm". Nobody divides by a millikelvin, so "W/mK" is parted too."""
    found = _RUN_TOGETHER.fullmatch(word)
    is_whole = (word in COMMON or word in _MEANT) and not (word == "mK" and is_below)
    return found.groups() if found and not is_whole else (word,)


def _symbol(symbol: str) -> Unit:
    symbol = _MEANT.get(symbol, symbol)
    if symbol in _REFUSED:
        raise LrpinnError(_REFUSED[symbol])
    return NO_UNIT if symbol == "1" else COMMON.get(symbol) or from_pint(symbol)


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def from_pint(symbol: str) -> Unit:
    import pint

    try:
        name = _registry().get_name(symbol)
        zero, one, two = (_registry().Quantity(n, name).to_base_units() for n in (0.0, 1.0, 2.0))
    except (pint.PintError, ValueError):
        alike = [known for known in COMMON if known.casefold() == symbol.casefold()]
        mend = f"Did you mean {' or '.join(alike)}?" if alike else "Join units by * and /."
        raise LrpinnError(f"There is no unit '{symbol}'. {mend}") from None
    factor, powers = one.magnitude - zero.magnitude, dict(one.dimensionality)
    dimension = tuple(Fraction(powers.pop(f"[{base}]", 0)) for base in _BASES.values())
    if powers or not math.isclose(two.magnitude - one.magnitude, factor):
        raise LrpinnError(f"'{symbol}' is no multiple of an SI unit.")
    return Unit(factor, dimension, zero.magnitude, name.startswith("delta_"))


def ratio(size: float, other: float) -> float:
    """Divides two sizes of units, so that rounding leaves no factor where there is none."""
    return float(f"{size / other:.14g}") if other else math.nan


def spelt(dimension: Dimension) -> str:
    """Returns the SI unit of a dimension in few symbols, or "" if it has none."""

    def spelling(symbol: str, power: float = 1) -> tuple[float, str]:
        rest = Unit(1, dimension) / (_PREFIXED[symbol] if symbol else NO_UNIT) ** power
        powers = [(symbol, power)] * bool(symbol)
        powers += zip(_BASES, map(float, rest.dimension or ()), strict=True)
        above, below = (
            [s + f"^{abs(p):g}" * (abs(p) != 1) for s, p in powers if p * sign > 0]
            for sign in (1, -1)
        )
        divisor = f"({'*'.join(below)})" if len(below) > 1 else "".join(below)
        text = "*".join(above) if not below else f"{'*'.join(above) or 1}/{divisor}"
        return sum(1 + abs(p) / 10 for _, p in powers if p), text

    if named := [text for text in _KINDS if read_unit(text).dimension == dimension]:
        return named[0]
    spellings = [*map(spelling, ("", "W", "N", "Pa", "J", "V")), spelling("W", -1)]
    return min(spellings, key=lambda pair: pair[0])[1]


_KINDS = {
    "m": "a length",
    "m^2": "an area",
    "m^3": "a volume",
    "s": "a time",
    "kg": "a mass",
    "K": "a temperature",
    "W": "a power",
    "N": "a force",
    "Pa": "a pressure",
    "J": "an energy",
    "m/s": "a velocity",
    "m/s^2": "an acceleration",
    "W/m^2": "a power per area",
    "W/m^3": "a power per volume",
    "A": "a current",
    "V": "a voltage",
    "s*A": "a charge",
}


def described(dimension: Dimension) -> str:
    """Completes "x ...", as in "is a length (m)"."""
    if not (text := spelt(dimension)):
        return "has no dimension"
    if text in _KINDS:
        return f"is {_KINDS[text]} ({text})"
    bases = zip(_BASES.values(), dimension, strict=True)
    return f"is in {text} ({' '.join(b + f'^{float(p):g}' * (p != 1) for b, p in bases if p)})"


def degrees_hint(one: Dimension, other: Dimension) -> str:
    """For two dimensions that differ as they do where C was typed for degC."""
    differing = {base for base, a, b in zip(_BASES, one, other, strict=True) if a != b}
    hint = " C and F are the coulomb and the farad: for degrees, write degC or degF."
    return hint * (differing >= {"K", "A"})


class Wanted(NamedTuple):
    """The unit that some numbers are wanted in. An error of a temperature is a difference."""

    text: str
    is_difference: bool = False


def conversion(text: str, wanted: str, is_difference: bool = False) -> tuple[float, float]:
    """Returns the factor, and then the shift, that take readings in one unit to another."""
    target = read_unit(wanted)
    if target.dimension == KELVIN.dimension and text.strip() in ("C", "F"):
        text = f"deg{text.strip()}"
    unit = read_unit(text)
    if unit.dimension != target.dimension:
        assert unit.dimension and target.dimension
        raise LrpinnError(
            f"'{text}' {described(unit.dimension)}, but the problem's own unit"
            f"{f', {wanted},' * bool(wanted)} {described(target.dimension)}."
            + degrees_hint(unit.dimension, target.dimension)
        )
    is_step = is_difference or unit.is_difference or target.is_difference
    shift = 0 if is_step else ratio(unit.origin - target.origin, target.factor)
    return ratio(unit.factor, target.factor), shift
