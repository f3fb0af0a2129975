"""The units of the names of one problem."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from lrpinn.expressions.expression import ZERO, Expression, apply, derivatives_in
from lrpinn.expressions.quantities import Quantity, Temperatures, measured
from lrpinn.expressions.tokens import canonical
from lrpinn.expressions.units import NO_UNIT, Unit, ratio

if TYPE_CHECKING:
    from lrpinn.expressions.scope import Scope


@dataclasses.dataclass
class Measures:
    """Both tables go by canonical names.

    Attributes:
        declared: What [units] says.
        quantities: Constants and outputs, as they are read.
    """

    declared: Mapping[str, Unit]
    quantities: dict[str, Quantity] = dataclasses.field(default_factory=dict)

    def unit(self, name: str) -> Unit:
        return self.declared.get(canonical(name), NO_UNIT)

    def like(self, name: str) -> Quantity:
        """Stands for a name, beside the text that gives it a value."""
        text = f"'{name}'" if name else "what belongs here"
        return dataclasses.replace(measured(ZERO, self.unit(name)), text=text)

    def of_name(self, scope: "Scope", name: str, value: Expression, face: str | None) -> Quantity:
        if scope.kind(name) and (known := self.quantities.get(canonical(name))):
            return dataclasses.replace(known, reading=value)
        if scope.kind(name):
            return measured(value, self.unit(name))
        if scope.has_normal(value):
            return self._along_normal(scope, name, value, face)
        for field in derivatives_in(value)[:1]:
            unit = self.unit(field.name)
            kind = Temperatures(likely=measured(ZERO, unit).temperatures.likely and 0)
            for coordinate, order in zip(scope.coordinates, field.orders, strict=True):
                unit /= self.unit(coordinate) ** order
            return Quantity(value, unit, kind)
        return Quantity(value, is_bare=True, is_angle=canonical(name) in ("pi", "π"))

    def are_alike(self, coordinates: Sequence[str]) -> bool:
        """Whether a step is as long along each."""
        factors = [self.unit(coordinate).factor for coordinate in coordinates]
        return all(ratio(factor, factors[0]) == 1 for factor in factors)

    def stretch(self, normals: Mapping[str, Expression]) -> Expression:
        """The length in SI of a normal of length one, as the gradient of a distance."""
        squares = ((normal / self.unit(name).factor) ** 2 for name, normal in normals.items())
        return apply("sqrt", sum(squares, ZERO))

    def product(self, coordinates: Sequence[str]) -> Unit:
        return functools.reduce(Unit.__mul__, map(self.unit, coordinates), NO_UNIT)

    def _along_normal(
        self, scope: "Scope", name: str, value: Expression, face: str | None
    ) -> Quantity:
        """The solver's normal is that of the region as drawn, each coordinate in its own unit."""
        normals, (stem, _, suffix) = scope.normals, canonical(name).rpartition("_")
        across = [face] if face and face in normals else list(normals)
        is_plain = self.are_alike(across)
        if not (suffix == "n" and scope.kind(stem) == "field"):
            along = next(c for c, normal in normals.items() if normal is value)
            factor = self.unit(along).factor
            return Quantity(value if is_plain else value / factor / self.stretch(normals))
        lengths = {self.unit(coordinate).dimension for coordinate in across}
        step = Unit(self.unit(across[0]).factor, lengths.pop() if len(lengths) == 1 else None)
        if not is_plain:
            slopes = ((c, scope.value(f"{stem}_{c}") or ZERO) for c in normals)
            value = sum((normals[c] * s / self.unit(c).factor ** 2 for c, s in slopes), ZERO)
            value, step = value / self.stretch(normals), Unit(1, step.dimension)
        kind = Temperatures(likely=measured(ZERO, self.unit(stem)).temperatures.likely and 0)
        return Quantity(value, self.unit(stem) / step, kind)
