"""The ranges of the parameters, and the domain that each μ has."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import ONE, ZERO, Expression, Symbol


@dataclasses.dataclass(frozen=True)
class Parameter:
    """One axis of the family, with the range that is trained."""

    name: str
    low: float
    high: float
    log: bool = False
    unit: str = dataclasses.field(default="", repr=False)


@dataclasses.dataclass(frozen=True)
class Face:
    """The side of the box where coordinate `axis` is at its lower or its upper bound."""

    axis: int
    upper: bool


@dataclasses.dataclass(frozen=True)
class Piece:
    """A part of the region's boundary in space, as a key names it. One of the first four is set.

    Attributes:
        face: The part of this face of the box that bounds the region.
        shape: The part on the surface of the shape that has this test.
        besides: All that these pieces leave, but for the faces in `Domain.free_faces`.
        point: One point, as a position along each axis of space.
        test: What must hold there as well.
    """

    key: str
    face: Face | None = None
    shape: Expression | None = dataclasses.field(default=None, repr=False)
    besides: tuple["Piece", ...] | None = None
    point: tuple[Expression, ...] | None = dataclasses.field(default=None, repr=False)
    test: Expression = dataclasses.field(default=ONE, repr=False)


# The size of the region in space.
VOLUME = Symbol("region.volume")


def normal_along(coordinate: str) -> Symbol:
    """The outward normal's component. No name of a user's has a dot."""
    return Symbol(f"normal.{coordinate}")


@dataclasses.dataclass(frozen=True)
class Domain:
    """A box for each μ, and the region within it.

    Attributes:
        periodic: The axes that wrap round.
        time: The axis along which the solution marches, if there is one. The others are space.
        region: The test that holds where the equations do.
        materials: The tests in space by which the equations' coefficients and sources switch.
        pieces: Every piece in space that a condition or an output names.
        marks: Further tests in space whose surfaces matter, such as an output's `in`.
        free_faces: Faces in space that need no condition, such as the axis r = 0.
        endless: Faces that stand for infinity. The box is then the window on which things happen.
        window: For a box that is stretched `reach` beyond those faces, the domain as stated.
        units: That of each coordinate, as the user wrote it. Empty if the problem has none.
        rising: The lists of expressions that interp() looks up in, each with its name.
    """

    coordinates: tuple[str, ...]
    bounds: tuple[tuple[Expression, Expression], ...] = dataclasses.field(repr=False)
    parameters: tuple[Parameter, ...]
    functions: Mapping[str, Callable]
    periodic: tuple[int, ...] = ()
    time: int | None = None
    region: Expression = dataclasses.field(default=ONE, repr=False)
    materials: tuple[Expression, ...] = dataclasses.field(default=(), repr=False)
    pieces: tuple[Piece, ...] = ()
    marks: tuple[Expression, ...] = dataclasses.field(default=(), repr=False)
    free_faces: tuple[Face, ...] = ()
    endless: tuple[Face, ...] = ()
    window: "Domain | None" = dataclasses.field(default=None, repr=False)
    reach: float = 0.0
    units: tuple[str, ...] = ()
    rising: tuple[tuple[str, tuple[Expression, ...]], ...] = ()

    @property
    def is_interval(self) -> bool:
        """Whether this is one stretch of one material, with two ends and no time."""
        plain = self.region is ONE and not (self.periodic or self.materials)
        return plain and len(self.coordinates) == 1 and self.time is None

    @property
    def space(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.coordinates)) if axis != self.time)

    @property
    def ranges(self) -> np.ndarray:
        """As (parameters, ends)."""
        return np.reshape([(p.low, p.high) for p in self.parameters], (-1, 2)).astype(float)

    def end(self, face: Face) -> Expression:
        return self.bounds[face.axis][face.upper]

    def origin(self, axis: int) -> Expression:
        """An end that the coordinate has, or else zero."""
        faces = Face(axis, False), Face(axis, True)
        return next((self.end(face) for face in faces if face not in self.endless), ZERO)

    def at(self, expressions: list[Expression], mu: np.ndarray) -> np.ndarray:
        """Evaluates expressions of the parameters; the result has shape (μ, expressions)."""
        values = {Symbol(p.name): mu[:, i] for i, p in enumerate(self.parameters)}
        columns = evaluate_all(expressions, values, self.functions, np)
        return np.stack([np.broadcast_to(column, len(mu)) for column in columns], axis=1)

    def box(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        both = self.at([bound for pair in self.bounds for bound in pair], mu)
        return both[:, 0::2].copy(), both[:, 1::2].copy()

    def mu_at(self, unit: Any, xp: ModuleType = np) -> Any:
        """Maps points of the unit cube to μ, each parameter on its own scale."""
        columns = [
            p.low ** (1 - u) * p.high**u if p.log else p.low * (1 - u) + p.high * u
            for p, u in zip(self.parameters, unit.T, strict=True)
        ]
        return xp.stack(columns, axis=1) if columns else xp.zeros(unit.shape)

    def unit_of(self, table: Any, xp: ModuleType = np) -> Any:
        """Undoes `mu_at`. NaN where a logarithm has no value."""
        logs = np.array([p.log for p in self.parameters], bool)

        def scaled(values: Any) -> Any:
            return xp.where(logs, xp.log(xp.where(logs, values, 1.0)), values)

        with np.errstate(invalid="ignore", divide="ignore"):
            low, high = scaled(self.ranges.T)
            return (scaled(table) - low) / (high - low)

    def mu_with(self, held: Mapping[str, float], unit: np.ndarray) -> np.ndarray:
        """As `mu_at`, where the cube spans only the parameters that are not held."""
        free = np.array([p.name not in held for p in self.parameters])
        whole = np.zeros((len(unit), len(free)))
        whole[:, free] = unit
        return np.where(free, self.mu_at(whole), [held.get(p.name, 0.0) for p in self.parameters])

    def mu_along(self, shares: ArrayLike) -> np.ndarray:
        """Returns μ whose parameters are all at the same share of their ranges."""
        return self.mu_at(np.outer(np.asarray(shares), np.ones(len(self.parameters))))

    def landmarks(self) -> np.ndarray:
        """Returns the middle and the corners of the unit cube of parameters."""
        size, random = len(self.parameters), np.random.default_rng(0)
        if size > 32:
            corners = random.integers(2, size=(256, size))
        else:
            codes = np.arange(2**size) if size <= 8 else random.integers(2**size, size=256)
            corners = (codes[:, None] >> np.arange(size)) & 1
        return np.concatenate([np.full((1, size), 0.5), corners])

    def sample_mu(self, count: int) -> np.ndarray:
        """Returns μ at the landmarks and at `count` other places, the same every time."""
        inside = np.random.default_rng(0).random((count, len(self.parameters)))
        return self.mu_at(np.concatenate([self.landmarks(), inside]))

    def spell(self, row: np.ndarray) -> str:
        """Returns one μ as "a = 1 mm, b = 2"."""
        return self.spell_values(zip((p.name for p in self.parameters), row, strict=True))

    def spell_values(self, values: Iterable[tuple[str, float]], digits: int = 6) -> str:
        """As `spell`, for any coordinates and parameters."""
        return ", ".join(f"{name} = {v:.{digits}g}{self.unit_after(name)}" for name, v in values)

    def unit_after(self, name: str) -> str:
        """Returns " mm", or nothing, to follow a value of a coordinate or a parameter."""
        units = dict(zip(self.coordinates, self.units, strict=False))
        units |= {p.name: p.unit for p in self.parameters}
        return f" {units.get(name, '')}".rstrip()

    def unit_along(self, axis: int) -> str:
        return self.unit_after(self.coordinates[axis])

    def disorder(self, mu: np.ndarray) -> str | None:
        """Says where a list that must rise does not, if it is so for some row of `mu`."""
        for name, entries in self.rising:
            values = self.at(list(entries), mu)
            for row, n in np.argwhere(~(np.diff(values) > 0))[:1]:
                return (
                    f"constant '{name}': this list must rise all the way, but its entry {n + 2}, "
                    f"{values[row, n + 1]:g}, follows {values[row, n]:g} when "
                    f"{self.spell(mu[row])}. Keep the parameters to values at which it rises."
                )
        return None

    def emptiness(self, mu: np.ndarray) -> str | None:
        """Says where the box is empty or not finite, if it is so for some row of `mu`."""
        low, high = self.box(mu)
        with np.errstate(all="ignore"):
            bad = ~(np.isfinite(high - low) & (low < high))
        if not bad.any():
            return None
        row, axis = np.argwhere(bad)[0]
        a, b = low[row, axis], high[row, axis]
        fault = "reversed" if a > b else "empty" if a == b else "not finite"
        when = "" if bad[:, axis].all() and len(mu) > 1 else f" when {self.spell(mu[row])}"
        return f"domain of '{self.coordinates[axis]}': the range [{a:g}, {b:g}] is {fault}{when}."
