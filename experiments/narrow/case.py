"""One problem. It is drawn for `U` on the unit box of `X`, `Y`, `Z` and the time `S`.

It is then posed in other units, with offsets. A feature has the area `m` and the width `w`.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from experiments.narrow.profiles import PROFILES, ROWS, Profile, computed
from experiments.narrow.quadrature import Mark, rule

Solution = Callable[[np.ndarray], np.ndarray]


class Case:
    """`exact` maps points of the unit box to `U`, and `marks` say where it changes fast."""

    exact: Solution

    def __init__(self, seed: int, kinds: Sequence[tuple[Callable, tuple[int, ...]]]):
        self.random = random = np.random.default_rng([20, seed])
        kind, counts = kinds[seed % len(kinds)]
        self.kind, self.notes = kind.__name__.strip("_").replace("_", " "), list[str]()
        self.tol, self.axes = float(random.choice([1e-2, 1e-3])), int(random.choice(counts))
        self.tol = max(self.tol, 1e-2 * (self.axes == 3))
        self.space = self.names = "XYZ"[: self.axes]
        self.centre = random.uniform(0.25, 0.7, 4).round(6).tolist()
        self.m, self.w = float(10 ** random.uniform(-2, 0.3)), float(10 ** random.uniform(-5, -2))
        self.marks: list[list[Mark]] = [[] for _ in self.names]
        self.region, self.equation, self.conditions = "", "", dict[str, str]()
        self.outputs: dict[str, dict[str, Any]] = {}
        plain = random.random() < 0.4
        powers = random.uniform([-6, -6, -6], [6, 6, 9]) * (not plain)
        self.length, self.duration, self.size = (float(f"{10**power:.2g}") for power in powers)
        self.origin = self.length * float(random.choice([0, 0, -0.5, 30]))
        self.offset = self.size * float(random.choice([0, 0, 300, -1e4]))
        kind(self)
        self.notes = [f"{self.names} w={self.w:.1e} m={self.m:.1e} tol={self.tol:g}", *self.notes]

    def values(self, text: str, points: np.ndarray) -> np.ndarray:
        known = dict(zip(self.names, points.T, strict=True))
        if "U" in text:
            known["U"] = self.exact(points)
        return computed(text, m=self.m, w=self.w, **known) + np.zeros(len(points))

    def rule(self, fixed: dict[str, float], fine: bool = False) -> tuple[np.ndarray, np.ndarray]:
        points, weights = rule(self.marks, {self.names.index(k): v for k, v in fixed.items()}, fine)
        inside = self.values(self.region or "1", points) > 0
        return points[inside], weights[inside]

    def reference(self, name: str) -> float:
        """An output's value, on the unit box."""
        (kind, text), *_ = self.outputs[name].items()
        at = self.outputs[name].get("at", {})
        if kind == "value":
            return float(self.values(text, np.array([[at[name] for name in self.names]]))[0])
        points, weights = self.rule(at, fine=kind == "maximum" or name == "weighted")
        if kind == "mean":
            return float(weights @ self.values(text, points) / weights.sum())
        for _ in range(3):
            top = self.values(text, points).argmax()
            points = np.linspace(
                points[max(top - 1, 0)], points[min(top + 1, len(points) - 1)], 201
            )
        return float(self.values(text, points).max())

    def placed(self, name: str, unit: Any) -> Any:
        return self.duration * unit if name == "S" else self.origin + self.length * unit

    def definition(self) -> dict[str, Any]:
        """The arguments of `Problem`."""
        own = dict(zip("XYZS", "xyzt", strict=True))
        constants: dict[str, Any] = {"m": self.m, "w": self.w, "L": self.length, **ROWS}
        constants |= {name: f"({own[name]} - {self.origin}) / L" for name in self.space}
        constants["U"] = f"(u - {self.offset}) / {self.size}"
        constants |= {f"U{name}": f"L * u_{own[name]} / {self.size}" for name in self.space}
        if self.space:
            constants["UN"] = f"L * u_n / {self.size}"
        if "S" in self.names:
            constants |= {"S": f"t / {self.duration}", "US": f"u_t * {self.duration / self.size}"}

        def key(text: str) -> str:
            name, _, end = text.partition(" = ")
            return f"{own[name]} = {self.placed(name, int(end))!r}" if end else text

        outputs = {
            name: one | {"at": {own[k]: self.placed(k, v) for k, v in one["at"].items()}}
            if one.get("at")
            else {k: v for k, v in one.items() if k != "at"}
            for name, one in self.outputs.items()
        }
        return {
            "fields": ["u"],
            "equations": [self.equation],
            "domain": {own[n]: [self.placed(n, 0), self.placed(n, 1)] for n in self.names},
            "constants": constants,
            "conditions": {key(text): [one] for text, one in self.conditions.items()},
            "outputs": outputs,
        } | ({"region": self.region} if self.region else {})

    def solves(self, text: str) -> None:
        self.exact = lambda points: self.values(text, points)

    def in_time(self) -> None:
        self.names += "S"
        self.marks.append([])

    def profile(self, ramp: bool = False, without: tuple[str, ...] = ()) -> Profile:
        names = [k for k, one in PROFILES.items() if (one.ramp or not ramp) and k not in without]
        self.notes.append(name := str(self.random.choice(names)))
        return PROFILES[name]

    def mark(self, name: str, centre: float, width: float) -> None:
        self.marks[self.names.index(name)].append(lambda _: (centre, width))

    def wider(self, narrowest: float) -> None:
        """For a feature that is dear to follow. One in twelve stays as it is, to be refused."""
        if self.random.random() > 1 / 12:
            self.w = float(10 ** self.random.uniform(np.log10(narrowest), -2))

    def layer(self, slanted: bool) -> tuple[str, np.ndarray]:
        """The distance from a plane in space, and the plane's normal."""
        normal = np.eye(self.axes)[self.random.integers(self.axes)]
        if slanted := slanted and self.axes == 2:
            self.wider(3e-3)
            normal = np.array([np.cos(angle := self.random.uniform(-0.7, 0.7)), np.sin(angle)])
            self.notes.append("slanted")
        level, axis = float(normal @ self.centre[: self.axes]), int(normal.argmax())
        self.marks[axis].append(
            lambda later: (
                (level - later[:, : self.axes - axis - 1] @ normal[axis + 1 :]) / normal[axis],
                self.w / normal[axis],
            )
        )
        terms = (f"{part} * {n}" for part, n in zip(normal, self.space, strict=True) if part)
        return f"({' + '.join(terms)} - {level})", normal

    def squared_distance(self, width: float) -> str:
        """From the centre."""
        for name, place in zip(self.space, self.centre, strict=False):
            self.mark(name, place, width)
        return f"({' + '.join(map('({} - {})^2'.format, self.space, self.centre))})"

    def ring(self, radius: float) -> str:
        """As `squared_distance`, for a feature along a circle."""
        x, y, *_ = self.centre

        def crossing(side: int, later: np.ndarray) -> tuple[np.ndarray, float]:
            return x + side * np.sqrt(np.maximum(radius**2 - (later[:, 0] - y) ** 2, 0)), self.w

        for side in (-1, 1):
            self.marks[0].append(functools.partial(crossing, side))
            self.mark("Y", y + side * radius, self.w / 64)
        return f"((X - {x})^2 + (Y - {y})^2)"

    def shaped(self) -> None:
        """Half of the time, a wavy wall stands for the face X = 1."""
        if self.axes and self.random.random() < 0.5:
            wall = "0.9 + 0.07 * sin(5 * Y)" if self.axes > 1 else "0.9"
            self.region = f"X < {wall}"
            self.marks[0].append(lambda later: (computed(wall, Y=later.T[:1].ravel()), 1.0))
            self.notes.append("shape")

    def background(self) -> tuple[str, str]:
        """A smooth field and its Laplacian."""
        waves = self.random.uniform(0.5, 3, self.axes).round(3)
        wave = f"sin({' + '.join(map('{} * {}'.format, waves, self.space))} + 1)"
        return f"(3 + X + {wave})", f"(-{waves @ waves} * {wave})"

    def divergence(self, conductivity: str = "1") -> str:
        parts = (f"diff({conductivity} * U{name}, {name.lower()})" for name in self.space)
        return f"L * ({' + '.join(parts) or 0})"

    def probed(self, near: bool = True) -> None:
        """Adds the usual outputs: a mean, and a value that is at the feature half of the time."""
        end = {"S": 1.0} if "S" in self.names else {}
        at = self.centre if near and self.random.random() < 0.5 else [0.15, 0.8, 0.4]
        self.outputs["probe"] = {"value": "U", "at": dict(zip(self.space, at, strict=False)) | end}
        self.outputs["average"] = {"mean": "U"}
