"""The grammar of calls to functions."""

import abc
import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from lrpinn.expressions import advice, limits
from lrpinn.expressions.complex import Parts, joined
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import ZERO, Expression, Number, Symbol, Table, UserCall, apply
from lrpinn.expressions.lists import entries_of, interpolated, is_list
from lrpinn.expressions.logic import LogicParser
from lrpinn.expressions.operations import ARITY
from lrpinn.expressions.scope import Scope
from lrpinn.expressions.source import Source, shortened, suggestion
from lrpinn.expressions.tokens import Token, canonical

_SYNONYMS = {"ln": "log", "minimum": "min", "maximum": "max"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")
}
_SHORTHANDS: dict[str, Callable[[Expression], Expression]] = {
    "sec": lambda a: 1 / apply("cos", a),
    "csc": lambda a: 1 / apply("sin", a),
    "cot": lambda a: 1 / apply("tan", a),
    "sech": lambda a: 1 / apply("cosh", a),
    "csch": lambda a: 1 / apply("sinh", a),
    "coth": lambda a: 1 / apply("tanh", a),
}
_OF_COMPLEX: dict[str, Callable[[Expression, Expression], Expression]] = {
    "real": lambda real, imag: real,
    "imag": lambda real, imag: imag,
    "conj": lambda real, imag: joined(real, -imag),
}


def _floor(value: Expression) -> Expression:
    """The second argument adds nothing to the value. It switches wherever the value jumps, so
    whatever looks for switches, to part cells or steps at them, finds these too.
    """
    return apply("floor", value, apply("sign", apply("sin", np.pi * value)))


@dataclasses.dataclass(frozen=True)
class Diff:
    """One use of diff(), kept because expanding it hides any jump in its operand."""

    operand: Expression
    unexpanded: Expression  # the whole use, as `Apply("diff", ...)`
    repeated: bool  # part of diff(u, x, x), so `span` covers more than this one derivative
    coordinate: str
    operand_text: str
    source: Source
    span: tuple[int, int]


class CallParser(LogicParser):
    """Reads calls, and leaves the arithmetic in them to a subclass."""

    def __init__(self, source: Source, scope: Scope):
        super().__init__(source, scope)
        self.diffs: list[Diff] = []
        self.tables: list[tuple[str, str]] = []  # the two lists of each interp()

    @abc.abstractmethod
    def _expand(self, value: Expression) -> Expression: ...

    @abc.abstractmethod
    def parts(self, value: Expression) -> Parts: ...

    def _call(self, token: Token) -> Expression:
        name, opening = _SYNONYMS.get(token.text, token.text), self._take()
        if name == "diff":
            return self._diff(token, opening)
        if name == "where":
            return self._where(token, opening)
        own = self._scope.functions.get(canonical(token.text))
        # A function of the user's own goes before these, which came later.
        later = {"laplacian": self._laplacian, "interp": self._interp, "integral": self._integral}
        later |= {"floor": self._stepped, "mod": self._stepped, "dirac": self._dirac}
        if self._scope.complex_fields:
            later |= dict.fromkeys(_OF_COMPLEX, self._of_complex)
        if not own and name in later:
            self.needs_format_2 = True
            return later[name](token, opening)
        if not own and name not in ARITY and name not in _SHORTHANDS:
            raise self._unknown_function(token)
        arguments = self._arguments(opening)
        if own:
            return UserCall(own, tuple(arguments), ())
        if name in ("min", "max") and len(arguments) > 2:
            return functools.reduce(functools.partial(apply, name), arguments)
        if len(arguments) != (wanted := ARITY.get(name, 1)):
            count = "1 argument" if wanted == 1 else f"{wanted} arguments"
            raise self._error(f"{token.text}() takes {count}, not {len(arguments)}.", token)
        return _SHORTHANDS[name](*arguments) if name in _SHORTHANDS else apply(name, *arguments)

    def _arguments(self, opening: Token) -> list[Expression]:
        arguments = [self._sum()]
        while self._next.kind == ",":
            self._take()
            arguments.append(self._sum())
        self._expect(")", opening)
        return arguments

    def _unknown_function(self, token: Token) -> LrpinnError:
        name = shortened(token.text, 60)
        if self._scope.kind(name) == "field":
            return self._error(
                f"'{name}' is not a function. Write '{name}' alone for its value, or "
                f"'{name}*(...)' to multiply. {advice.DELAY}",
                token,
            )
        if is_list(self._scope.value(name)):
            return self._error(f"'{name}' is a list. Write interp(t, times, {name}).", token)
        if self._scope.value(name):
            return self._error(
                f"'{name}' is not a function. Write '{name}' alone for its value, "
                f"or '{name}*(...)' to multiply.",
                token,
            )
        if wanted := advice.for_function(name):
            return self._error(f"unknown function '{name}'. {wanted}", token)
        known = [
            "diff",
            "where",
            "laplacian",
            "interp",
            "integral",
            "floor",
            "mod",
            "dirac",
            *ARITY,
            *_SHORTHANDS,
            *self._scope.functions,
        ]
        return self._error(
            f"unknown function '{name}'. {suggestion(name, known, 'functions')} "
            "From Python, functions= adds your own.",
            token,
        )

    def _where(self, token: Token, opening: Token) -> Expression:
        alternatives = self._alternatives()
        self._expect(",", opening)
        branches = self._arguments(opening)
        if len(branches) != 2:
            raise self._error("where() takes 3 arguments, as in where(x < 1, a, b).", token)
        chosen, value = branches
        for tests in reversed(alternatives):
            otherwise, value = value, chosen
            for test in reversed(tests):
                value = apply("where", test, value, otherwise)
        return value

    def _diff(self, token: Token, opening: Token) -> Expression:
        value = self._sum()
        text = self._source.text[opening.end : self._next.start].strip()
        along = self._coordinates_of_diff()
        span = token.start, self._expect(")", opening).end
        if not 0 < len(along) <= limits.DERIVATIVE_ORDER:
            raise self._error(
                "diff() takes an expression and a coordinate, as in diff(k * u_x, x), "
                f"up to the limit of order {limits.DERIVATIVE_ORDER}.",
                token,
            )
        for coordinate in along:
            use = functools.partial(Diff, repeated=len(along) > 1, operand_text=text, span=span)
            value, text = self._derivative(value, coordinate, use), f"diff({text}, {coordinate})"
        return value

    def _derivative(
        self, value: Expression, coordinate: str, use: Callable[..., Diff]
    ) -> Expression:
        if self._scope.has_normal(value):
            raise self._source.error("the normal exists on the boundary only, and has no diff().")
        parts = self.parts(value)
        real, imag = (apply("diff", part, Symbol(coordinate)) for part in parts)
        self.diffs += [
            use(self._expand(part), whole, coordinate=coordinate, source=self._source)
            for part, whole in zip(parts, (real, imag), strict=True)
            if part is not ZERO
        ]
        return joined(real, imag)

    def _laplacian(self, token: Token, opening: Token) -> Expression:
        value = self._sum()
        text = self._source.text[opening.end : self._next.start].strip()
        along = self._coordinates_of_diff()
        span = token.start, self._expect(")", opening).end
        if not along or len(set(along)) < len(along):
            raise self._error(
                "laplacian() takes an expression and each coordinate once, as in "
                "laplacian(u, x, y).",
                token,
            )
        total: Expression = ZERO
        for coordinate in along:
            term = value
            for operand_text in (text, f"diff({text}, {coordinate})"):
                use = functools.partial(Diff, repeated=True, operand_text=operand_text, span=span)
                term = self._derivative(term, coordinate, use)
            total += term
        return total

    def _integral(self, token: Token, opening: Token) -> Expression:
        integrand, *over = self._arguments(opening)
        coordinates = set(map(Symbol, self._scope.coordinates))
        if not over or len(coordinates.intersection(over)) < len(over):
            raise self._error(
                "integral() takes an expression and each coordinate once, as in integral(u, x, y). "
                "It takes no limits: narrow it with where(), or make a running total a field.",
                token,
            )
        if self._scope.has_normal(integrand):
            raise self._error("the normal exists on the boundary only, not along a range.", token)
        return apply("integral", integrand, *over)

    def _stepped(self, token: Token, opening: Token) -> Expression:
        match token.text, self._arguments(opening):
            case "floor", [value]:
                return _floor(value)
            case "mod", [value, period]:
                return value - period * _floor(value / period)
        raise self._error("write floor(x), or mod(t, period).", token)

    def _dirac(self, token: Token, opening: Token) -> Expression:
        match self._arguments(opening):
            case [level] if not isinstance(level, Number):
                return apply("dirac", level)
        raise self._error("write dirac(x - a), or at a point dirac(x - a) * dirac(y - b).", token)

    def _of_complex(self, token: Token, opening: Token) -> Expression:
        first, *others = self._arguments(opening)
        if others:
            raise self._error(f"{token.text}() takes 1 argument, not {len(others) + 1}.", token)
        return _OF_COMPLEX[token.text](*self.parts(first))

    def _interp(self, token: Token, opening: Token) -> Expression:
        argument = self._sum()
        (first, knots), (second, values) = self._list(), self._list()
        self._expect(")", opening)
        count, other = len(entries_of(knots)), len(entries_of(values))
        if count != other:
            raise self._error(
                f"the lists differ in length: '{first.text}' has {count} numbers and "
                f"'{second.text}' has {other}. Give one value for each.",
                second,
            )
        if isinstance(knots, Table) and (wrong := np.flatnonzero(np.diff(knots.values) <= 0)).size:
            row = wrong[0] + 1
            raise self._error(
                f"'{first.text}' must rise all the way, but its entry {row + 1}, "
                f"{knots.values[row]:g}, follows {knots.values[row - 1]:g}. Sort the table by it, "
                "and give each number once.",
                first,
            )
        self.tables.append((canonical(first.text), canonical(second.text)))
        return interpolated(argument, knots, values)

    def _list(self) -> tuple[Token, Expression]:
        """Reads ", name"."""
        if self._next.kind == ",":
            self._take()
            if (table := self._scope.value(self._next.text)) and is_list(table):
                return self._take(), table
        lists = [n for n in self._scope.names("constant") if is_list(self._scope.value(n))]
        raise self._error(
            "interp() takes an expression and the names of two lists under [constants], as in "
            f"interp(t, times, values). {suggestion(self._next.text, lists, 'lists')}"
        )

    def _coordinates_of_diff(self) -> list[str]:
        """Reads ", x", ", x, t" or ", x, 2"."""
        along: list[str] = []
        while self._next.kind == ",":
            self._take()
            token = self._take()
            if (axis := self._scope.axis(token.text)) is not None:
                along.append(self._scope.coordinates[axis])
            elif along and token.text.isdecimal() and float(token.text) >= 1:
                along += along[-1:] * int(min(float(token.text) - 1, limits.DERIVATIVE_ORDER))
            else:
                hint = suggestion(token.text, self._scope.coordinates, "coordinates")
                raise self._error(f"the call needs a coordinate here. {hint}", token)
        return along
