"""What a user is after who writes a word that the language lacks."""

import re
from collections.abc import Sequence

COMPLEX = (
    'For complex numbers, list the complex fields above the first [table], as in complex = ["u"]. '
    "The imaginary unit is then i, as in 2*i."
)
INFINITE = (
    'Only an end of a coordinate of space may be infinite, as in x = [0, "inf"] under [domain]. '
    'Its conditions then go under "x = inf".'
)
INTEGRAL = "Write integral(u, x), over all of x."
DELAY = (
    "A field takes no arguments. Delays, and values at another place, cannot be written; a value "
    'on a face goes under [conditions], as in "x = 0" = ["u = 1"]. A delay can be approximated by '
    'a chain of fields, each like "lag * v_t = u - v".'
)
_CHOICE = "Write a step or a choice as where(x < a, 0, 1)."
_KEYWORDS = {
    "and or not xor": (
        "Only tests are joined or negated, with 'and', 'or' and 'not' in lower case. A test "
        "belongs first in where(a < b and c < d, e, f), or under [shapes]."
    ),
    "if then elif else when otherwise": _CHOICE,
    "in is for while": "Write a test as a < x < b, and a choice as where(a < x < b, c, d).",
}
_WORDS = {
    "i j I 1i imag real conj Re Im": COMPLEX,
    "inf Inf infty infinity Infinity oo": INFINITE,
    "delta dirac Dirac DiracDelta δ": "Write a source at a point as dirac(x - a) * dirac(y - b).",
    "heaviside Heaviside H step piecewise Piecewise ifelse": _CHOICE,
    "grad div curl nabla del dot cross": (
        "There are no vectors. Write each component, as in diff(k * u_x, x) + diff(k * u_y, y)."
    ),
    "lap laplace Laplacian Δ": "Write laplacian(u, x, y).",
    "d D derivative Derivative partial": "Write a derivative as u_x, u_xx or diff(k * u_x, x).",
    "delay lag": DELAY,
    "rand random randn noise": (
        "Nothing may be random. Make the uncertain number a parameter, and see 'lrpinn uq'."
    ),
    "interpolate interp1 interp1d lookup table spline": (
        "Write interp(t, times, values), with the two lists under [constants]."
    ),
    "int integrate Integral quad sum mean average": INTEGRAL,
    "convolve conv convolution": (
        "A convolution cannot be written. If its kernel is a sum of products, as "
        "cos(x - y) is, write each term as f(x) * integral(g(x) * u, x)."
    ),
    "angle arg phase": "Write atan2(imag(A), real(A)).",
}
_ADVICE = {word: advice for words, advice in _WORDS.items() for word in words.split()}
# These are likelier to be a forgotten parameter, unless they are called.
_ONLY_CALLED = {"Re", "Im", "delta", "δ", "H", "step", "d", "D", "lag", "delay", "angle", "phase"}
_ONLY_CALLED |= {"sum", "mean", "average"}


def for_keyword(word: str) -> str | None:
    """For a word that stands between values in other languages, and so is no factor."""
    return next((text for words, text in _KEYWORDS.items() if word.lower() in words.split()), None)


def for_function(name: str) -> str | None:
    return _ADVICE.get(name) or for_keyword(name)


def for_name(name: str, variables: Sequence[str]) -> str | None:
    """`variables` are the fields and coordinates, by which "du/dx" is known."""
    if (found := re.fullmatch(r"d2?(\w+?)2?", name)) and found[1] in variables:
        return _ADVICE["derivative"]
    if name[:1] == "Δ" and name[1:] in variables:
        return _ADVICE["Δ"]
    return None if name in _ONLY_CALLED else for_function(name)
