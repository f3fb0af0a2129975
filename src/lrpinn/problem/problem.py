"""A family of PDEs, as the rest of the package sees it."""

from __future__ import annotations

import copy
import dataclasses
import functools
import json
import types
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.expressions.expression import Expression, Symbol
from lrpinn.expressions.scope import Scope
from lrpinn.expressions.source import brief
from lrpinn.geometry.domain import Domain, Parameter
from lrpinn.problem.asking import quantity_parts, real_quantity
from lrpinn.problem.assembly import Assembly
from lrpinn.problem.checks.soundness import check
from lrpinn.problem.definition import FORMAT_2_KEYS, normalize
from lrpinn.problem.labels import labels, without_words
from lrpinn.problem.modes import Modes
from lrpinn.problem.settling import assemble
from lrpinn.problem.terms import Constraint, Output, Term, Unknown
from lrpinn.problem.units import units_by_name


@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class Problem:
    """A family of PDEs. The arguments are the keys of a problem file.

    Example:
        >>> problem = Problem(
        ...     fields=["u"],
        ...     equations=["u_t = -k * u"],
        ...     domain={"t": [0, 1]},
        ...     parameters={"k": [1, 5]},
        ...     conditions={"t = 0": ["u = 1"]},
        ... )

    Args:
        fields: The names of the unknowns.
        equations: What holds inside the domain.
        domain: `[low, high]` or `"region"` for each coordinate. A bound may depend on parameters.
        parameters: `[low, high]` or `{"range": [low, high], "scale": "log"}` for each.
            `"count": 12` beside the range makes a list of twelve.
        conditions: For a piece of boundary, such as `"x = 0"`, the equations that hold on it.
        constants: Named numbers, expressions, and lists for `interp`.
        periodic: The coordinates that wrap round.
        exact: Closed forms by field, used only to report true errors.
        complex: The fields that are complex. `Problem.fields` then holds `A_real` and `A_imag`.
        region: The test that holds in the part of the box where the equations do.
        shapes: Named tests, `{"polygon": [[x, y], ...]}`, or drawings, as `{"file": "part.dxf"}`.
        outputs: The numbers wanted of each solution, such as `{"peak": {"maximum": "u"}}`.
        constraints: Statements about the whole solution, such as `"integral(u, x) = 1"`.
        unknowns: `[low, high]` for each number that is to be found, such as an eigenvalue.
            `{"range": [low, high], "modes": 6}` asks for the lowest six, and their modes.
        functions: The user's own JAX functions by name. Each takes numbers and returns one.
        units: The unit in which each name is given and reported, such as `{"x": "mm"}`.
        about: A description of each name, for people.
        title: A heading, for people.
        include: Built-in names or files, to take constants, units and descriptions from.

    Raises:
        LrpinnError: If the problem is malformed or surely unsound. Doubts are `LrpinnWarning`s.
    """

    name: str
    title: str  # empty if there is none
    about: Mapping[str, str]
    units: Mapping[str, str]
    fields: tuple[str, ...]
    complex_fields: tuple[str, ...]
    coordinates: tuple[str, ...]
    periodic: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    parameter_names: tuple[str, ...]
    bounds: tuple[tuple[Expression, Expression], ...]
    equations: tuple[Term, ...]
    conditions: tuple[Term, ...]
    exact: Mapping[str, Expression]
    functions: Mapping[str, Callable]
    warnings: tuple[str, ...]
    domain: Domain
    outputs: tuple[Output, ...]  # the file's, and then each unknown
    constraints: tuple[Constraint, ...]
    unknowns: tuple[Unknown, ...]
    modes: Modes | None  # with them, the fields, statements and unknowns are those of every mode
    is_box: bool  # whole faces of a whole box; no jump under diff(), integral or unknown
    needs_format_2: bool
    _shapes: Mapping[str, Expression]
    _scope: Scope
    _definition: dict[str, Any]
    _key: Hashable

    def __init__(
        self,
        *,
        fields: Sequence[str] | str = (),
        equations: Sequence[str] | str = (),
        domain: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        conditions: Mapping[str, Sequence[str] | str] | None = None,
        constants: Mapping[str, Any] | None = None,
        periodic: Sequence[str] | str = (),
        exact: Mapping[str, float | str] | None = None,
        complex: Sequence[str] | str = (),
        region: str | None = None,
        shapes: Mapping[str, Any] | None = None,
        outputs: Mapping[str, Any] | None = None,
        constraints: Sequence[str] | str = (),
        unknowns: Mapping[str, Any] | None = None,
        functions: Mapping[str, Callable] | None = None,
        units: Mapping[str, str] | None = None,
        about: Mapping[str, str] | None = None,
        title: str | None = None,
        include: Sequence[str] | str = (),
    ):
        data = {
            "fields": fields,
            "equations": equations,
            "periodic": periodic,
            "domain": domain,
            "parameters": parameters,
            "constants": constants,
            "conditions": conditions,
            "exact": exact,
            "complex": complex,
            "region": region,
            "shapes": shapes,
            "outputs": outputs,
            "constraints": constraints,
            "unknowns": unknowns,
            "units": units,
            "about": about,
            "title": title,
            "include": include,
        }
        assembly = assemble(normalize(data), _callables(functions))
        self._adopt(assembly, "problem", check(assembly))
        _emit(self.warnings, stacklevel=3)

    def _adopt(self, assembly: Assembly, name: str, doubts: Sequence[str]) -> Problem:
        definition = assembly.definition | {"functions": sorted(assembly.reader.called)}
        vars(self).update(
            name=name,
            title=definition.get("title", ""),
            about=types.MappingProxyType(labels(definition, "about")),
            units=types.MappingProxyType(units_by_name(definition, assembly.scope.measures)),
            fields=assembly.fields,
            complex_fields=assembly.scope.complex_fields,
            coordinates=assembly.coordinates,
            periodic=assembly.periodic,
            parameters=assembly.domain.parameters,
            parameter_names=tuple(definition["parameters"]),
            bounds=assembly.domain.bounds,
            equations=assembly.equations,
            conditions=assembly.conditions,
            exact=types.MappingProxyType(assembly.exact),
            functions=types.MappingProxyType(assembly.functions),
            warnings=tuple(doubts),
            domain=assembly.domain,
            modes=assembly.modes,
            constraints=assembly.constraints,
            unknowns=assembly.unknowns,
            is_box=assembly.is_box,
            needs_format_2=not assembly.is_box
            or assembly.reader.needs_format_2
            or assembly.scope.measures is not None
            or any(key in definition for key in FORMAT_2_KEYS)
            or any(key.is_elsewhere for key in assembly.keys.values()),
            _shapes=assembly.reader.shapes,
            _scope=assembly.results,
            _definition=definition,
            _key=json.dumps(without_words(definition)),
        )
        vars(self).update(assembly.modes.parts() if assembly.modes else {})
        found = (Output(one.name, "mean", Symbol(one.name)) for one in self.unknowns)
        vars(self).update(outputs=(*assembly.outputs, *found))
        return self

    def parse(self, text: str, place: str = "quantity") -> Expression:
        """Reads a real expression of this problem's names. Errors name `place`."""
        return real_quantity(self._scope, text, place)

    def parse_complex(self, text: str, place: str = "quantity") -> tuple[Expression, Expression]:
        """Reads the real and the imaginary part. That of a real expression is `ZERO`."""
        return quantity_parts(self._scope, text, place)

    def box(self, mu: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Returns the lower and upper bounds, (m, coordinates), for μ of shape (m, parameters)."""
        return self.domain.box(np.asarray(mu, np.float64))

    def to_dict(self) -> dict[str, Any]:
        """Returns the definition for JSON. The order of keys matters; functions go by name."""
        return copy.deepcopy(self._definition)

    @classmethod
    def from_dict(
        cls,
        data: Mapping[str, Any],
        functions: Mapping[str, Callable] | None = None,
        name: str = "problem",
    ) -> Problem:
        """Reopens what `to_dict` gave, unchecked, so that stricter checks spare stored runs."""
        if not isinstance(data, Mapping) or not isinstance(data.get("functions", []), list):
            raise LrpinnError(f"{name}: the stored problem is damaged: {brief(data)}.")
        supplied = _callables(functions)
        if missing := [str(f) for f in data.get("functions", []) if str(f) not in supplied]:
            example = ", ".join(f'"{function}": ...' for function in missing)
            raise LrpinnError(
                f"{name}: the problem calls your own Python function(s) {', '.join(missing)}, "
                f"which cannot be stored. Open it from Python with functions={{{example}}}."
            )
        definition = normalize(
            {key: data[key] for key in data if key not in ("functions", "window")}
        )
        # A network belongs to its window, however a later release would choose that.
        definition |= {key: data[key] for key in data if key == "window"}
        return cls.__new__(cls)._adopt(assemble(definition, supplied), name, ())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        return self._key == other._key and self.functions == other.functions

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple:
        if call := vars(self).get("_made_by"):
            return call
        arguments = self._definition, dict(self.functions), self.name
        return Problem.from_dict, arguments, {"warnings": self.warnings}

    def __repr__(self) -> str:
        given = (
            f"{key}={value!r}"
            for key, value in self._definition.items()
            if value and key != "window"
        )
        return f"Problem({', '.join(given)})"


def parse_with_outputs(problem: Problem, text: str, place: str) -> Expression:
    """As `Problem.parse`, but outputs are names too. A formula stands for its own expression."""
    return real_quantity(scope_with_outputs(problem), text, place)


def scope_with_outputs(problem: Problem) -> Scope:
    stated = problem.outputs[: len(problem.outputs) - len(problem.unknowns)]
    scope = problem._scope.with_names("output", (output.name for output in stated))
    for output in stated:
        is_formula = output.kind == "formula"
        scope.define(output.name, output.expression if is_formula else Symbol(output.name))
    return scope


def restated(problem: Problem, **changes: Any) -> Problem:
    """A copy with other parts, for a solver's own use. It cannot be stored."""
    other = Problem.__new__(Problem)
    vars(other).update(vars(problem), _made_by=None, _key=f"restated {id(other)} {problem._key}")
    vars(other).update(changes)
    return other


def narrowed(problem: Problem, ranges: np.ndarray) -> Problem:
    """A copy over a box of (parameters, ends). It cannot be stored."""
    if np.array_equal(ranges, problem.domain.ranges):
        return problem
    parameters = tuple(
        dataclasses.replace(one, low=low, high=high)
        for one, (low, high) in zip(problem.parameters, ranges.tolist(), strict=True)
    )
    domain = dataclasses.replace(problem.domain, parameters=parameters)
    return restated(
        problem, parameters=parameters, domain=domain, _made_by=(narrowed, (problem, ranges))
    )


@functools.lru_cache(maxsize=32)
def one_mode(problem: Problem, upper: bool) -> Problem:
    """The statements of one of a problem's modes, with the unknown at an end of its range."""
    modes = problem.modes
    assert modes
    end: dict = {Symbol(modes.unknown.name): modes.ends[upper]}
    return restated(
        problem,
        fields=modes.fields,
        complex_fields=modes.complex_fields,
        equations=tuple(term.substituted(end) for term in modes.equations),
        conditions=tuple(term.substituted(end) for term in modes.conditions),
        outputs=(),
        unknowns=(),
        modes=None,
    )


def with_numbers(problem: Problem, expressions: Sequence[Expression]) -> Problem:
    """A copy whose last outputs are these, from `parse_with_outputs`. It cannot be stored."""
    more = (Output(f"number {n}", "formula", one) for n, one in enumerate(expressions))
    other = restated(problem, outputs=(*problem.outputs, *more))
    vars(other).update(_key=(problem._key, *expressions))
    return other


def from_file(
    data: Mapping[str, Any],
    functions: Mapping[str, Callable] | None,
    name: str,
    file: str,
    folder: Path,
) -> Problem:
    """Builds and checks the problem that a file holds. Every message starts with `file`."""
    try:
        assembly = assemble(normalize(data, folder), _callables(functions))
        doubts = [f"{file}, {doubt}" for doubt in check(assembly)]
        problem = Problem.__new__(Problem)._adopt(assembly, name, doubts)
    except LrpinnError as error:
        error.args = (f"{file}, {error}",)
        raise
    _emit(doubts, stacklevel=4)
    return problem


def _emit(doubts: Sequence[str], stacklevel: int) -> None:
    for doubt in doubts:
        warnings.warn(doubt, LrpinnWarning, stacklevel=stacklevel)


def _callables(functions: Mapping[str, Callable] | None) -> dict[str, Callable]:
    if functions is None:
        return {}
    if not isinstance(functions, Mapping) or not all(
        isinstance(name, str) and callable(function) for name, function in functions.items()
    ):
        raise LrpinnError(
            f"functions: expected names mapped to JAX functions, not {brief(functions)}. "
            'Write it like {"k": lambda T: 1 + T**2}.'
        )
    return dict(functions)
