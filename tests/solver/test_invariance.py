"""The same problem, written in other ways and other units, has the same answer."""

import functools
import re

import numpy as np
import pytest

import lrpinn
from lrpinn.verification.adaptive import AdaptiveSolver
from lrpinn.verification.status import shortfall

pytestmark = pytest.mark.filterwarnings("ignore::lrpinn.LrpinnWarning")

TOL = 1e-2
STRESSES = {
    "sxx": "E / 0.91 * (u_x + 0.3 * v_y - 1.3 * swell)",
    "syy": "E / 0.91 * (v_y + 0.3 * u_x - 1.3 * swell)",
    "sxy": "E / 2.6 * (u_y + v_x)",
    "tx": "sxx * normal_x + sxy * normal_y",
    "ty": "sxy * normal_x + syy * normal_y",
}
SOLID = {
    "fields": ["u", "v"],
    "equations": ["diff(sxx, x) + diff(sxy, y) = 0", "diff(sxy, x) + diff(syy, y) = 0"],
}
FREE = ["tx = 0", "ty = 0"]
PROBLEMS = {
    "propped": SOLID
    | {
        "domain": {"x": [0, 1], "y": [0, 0.02]},
        "constants": STRESSES | {"E": "1", "swell": "0"},
        "conditions": {
            "x = 0": ["u = 0", "v = 0"],
            "y = 0.02": ["ty = -1e-4", "tx = 0"],
            "x = 1, y = 0": ["v = 0"],
            "elsewhere": FREE,
        },
        "outputs": {"sag": {"value": "-v", "at": {"x": 0.5, "y": 0.01}}},
    },
    "an inclined roller": SOLID
    | {
        "domain": {"x": [0, 1], "y": [0, 0.02]},
        "constants": STRESSES | {"E": "1", "swell": "0"},
        "conditions": {
            "x = 0": ["u = 0", "v = 0"],
            "y = 0.02": ["ty = -1e-4", "tx = 0"],
            "x = 1, y = 0.01": ["0.6 * u + 0.8 * v = 0"],
            "elsewhere": FREE,
        },
        "outputs": {"pull": {"integral": "sxx", "on": "x = 0"}},
    },
    "bimetal": SOLID
    | {
        "domain": {"x": [0, 1], "y": [0, 0.1]},
        "constants": STRESSES
        | {"E": "where(y < 0.06, 1, 1.4)", "swell": "where(y < 0.06, 2, 0.1)"},
        "conditions": {"x = 0": ["u = 0", "sxy = 0"], "x = 0, y = 0": ["v = 0"], "elsewhere": FREE},
        "outputs": {"lift": {"value": "v", "at": {"x": 1, "y": 0}}},
    },
    "a flow with a pinned pressure": {
        "fields": ["u", "v", "p"],
        "equations": [
            "u * u_x + v * u_y + p_x = 0.1 * (u_xx + u_yy)",
            "u * v_x + v * v_y + p_y = 0.1 * (v_xx + v_yy)",
            "u_x + v_y = 0",
        ],
        "domain": {"x": [0, 1], "y": [0, 1]},
        "conditions": {
            "y = 1": ["u = sin(pi * x)^2", "v = 0"],
            "elsewhere": ["u = 0", "v = 0"],
            "x = 0.5, y = 0.25": ["p = 0"],
        },
        "outputs": {"drag": {"mean": "u_y", "on": "y = 1"}},
    },
    "joule heating": {
        "fields": ["V", "T"],
        "equations": ["diff(jx, x) + diff(jy, y) = 0", "T_xx + T_yy + jx * V_x + jy * V_y = 0"],
        "domain": {"x": [0, 2], "y": [0, 1]},
        "region": "(x - 1)^2 + y^2 > 0.25",
        "constants": {"jx": "V_x / (1 + T)", "jy": "V_y / (1 + T)"},
        "conditions": {
            "x = 0": ["V = 0", "T = 0"],
            "x = 2": ["V = 2", "T_n = -T"],
            "elsewhere": ["V_n = 0", "T_n = 0"],
        },
        "outputs": {"peak": {"maximum": "T"}},
    },
    "cross diffusion": {
        "fields": ["a", "b"],
        "equations": ["a_xx + 0.5 * b_xx = a * b", "b_xx - 0.3 * a_xx = -a"],
        "domain": {"x": [0, 1]},
        "conditions": {"x = 0": ["a + b = 1", "a_x = b_x"], "x = 1": ["a = 2", "b_n = -b"]},
        "outputs": {"level": {"mean": "a"}},
    },
    "a plate as two fields": {
        "fields": ["w", "M"],
        "equations": ["M = w_xx + w_yy", "M_xx + M_yy = 100"],
        "domain": {"x": [0, 1], "y": [0, 1.5]},
        "conditions": {"elsewhere": ["w = 0", "M = 0"]},
        "outputs": {"sag": {"maximum": "w"}},
    },
    "a complex wave": {
        "fields": ["A"],
        "complex": ["A"],
        "equations": ["A_xx + A_yy + (20 + 5 * i) * A = 0"],
        "domain": {"x": [0, 1], "y": [0, 0.5]},
        "conditions": {
            "x = 0": ["A = 1 + cos(2 * pi * y)"],
            "x = 1": ["A_n = 4 * i * A"],
            "elsewhere": ["A_n = 0"],
        },
        "outputs": {"power": {"mean": "abs(A)^2"}},
    },
    "an eigenvalue": {
        "fields": ["f"],
        "equations": ["-f_xx - f_yy + 10 * x * f = E * f"],
        "constraints": ["integral(square, x, y) = 1", "integral(own, x, y) > 0"],
        "constants": {"square": "f^2", "own": "f"},
        "unknowns": {"E": [5, 28]},
        "domain": {"x": [0, 1], "y": [0, 1.5]},
        "conditions": {"elsewhere": ["f = 0"]},
    },
    "a beam": {
        "fields": ["w"],
        "equations": ["w_xxxx + 50 * w = 100"],
        "domain": {"x": [0, 1]},
        "conditions": {"x = 0": ["w = 0", "w_x = 0"], "x = 1": ["w_xx = 0", "w_xxx = 0"]},
        "outputs": {"tip": {"value": "w", "at": {"x": 1}}},
    },
    "a reaction in time": {
        "fields": ["a", "b", "c"],
        "equations": ["a_t = diff(flux, x) - 3 * a * b", "b_t = 0.1 * b_xx - a * b", "c_t = a * b"],
        "domain": {"x": [0, 1], "t": [0, 1]},
        "constants": {"flux": "where(x < 0.4, 1, 0.2) * a_x"},
        "conditions": {
            "t = 0": ["a = 0", "b = 1", "c = 0"],
            "x = 0": ["a = sin(2 * t)", "b_n = 0"],
            "x = 1": ["a_n = 0", "b_n = 0"],
        },
        "outputs": {"made": {"mean": "c", "at": {"t": 1}}},
    },
    "a wave as two fields": {
        "fields": ["p", "u"],
        "equations": ["p_t + u_x = 0", "u_t + p_x = -0.2 * u"],
        "domain": {"x": [0, 1], "t": [0, 1]},
        "conditions": {
            "t = 0": ["p = cos(pi * x)", "u = 0"],
            "x = 0": ["u = 0"],
            "x = 1": ["u = 0"],
        },
        "outputs": {"energy": {"mean": "p^2 + u^2"}},
    },
    "a pendulum": {
        "fields": ["a", "b"],
        "equations": ["a_tt = -20 * sin(a) + b", "b_t = a_t - b"],
        "domain": {"t": [0, 1]},
        "conditions": {"t = 0": ["a = 2", "a_t = 0", "b = 0"]},
        "outputs": {"lowest": {"minimum": "a"}},
    },
}
CHANGES = ("order", "factors", "units", "offsets", "region")


class Rewriting:
    """Each coordinate and field is `offset + size` times the original. Outputs keep their units."""

    def __init__(self, data, changes, seed):
        self.data, self.changes, self.random = data, changes, np.random.default_rng(seed)
        self.axes, self.fields = list(data["domain"]), data["fields"]
        self.space = [name for name in self.axes if name != "t"]
        self.size = {name: self._decades("units") for name in ("space", "t", *self.fields)}
        self.size |= dict.fromkeys(self.space, self.size["space"])
        self.offset = {
            name: size * float(self.random.choice([-7.3, 0.5, 100])) * ("offsets" in changes)
            for name, size in self.size.items()
        }
        # An eigenfunction is sought among fields that vanish at rest.
        self.offset |= dict.fromkeys(self.fields if "unknowns" in data else (), 0.0)

    def _decades(self, change):
        return float(f"{10 ** self.random.uniform(-9, 9):.2g}") if change in self.changes else 1.0

    def _shuffled(self, items):
        items = list(items)
        order = self.random.permutation(len(items)) if "order" in self.changes else None
        return items if order is None else [items[n] for n in order]

    def placed(self, name, value):
        return self.offset[name] + self.size[name] * value

    def _text(self, text):
        def replaced(match):
            call, operand, axes, name, along = match.groups()
            if call:
                scale = np.prod([self.size[axis] for axis in axes.split(", ")])
                return f"({call}({operand}, {axes}) {'*' if call == 'diff' else '/'} {scale})"
            if name not in self.axes + self.fields:
                return match[0]
            if not along:
                return f"(({name} - {self.offset[name]}) / {self.size[name]})"
            scale = np.prod([self.size["space" if axis == "n" else axis] for axis in along])
            return f"({match[0]} * {scale / self.size[name]})"

        return re.sub(
            r"(diff|integral)\((\w+), ([\w, ]+)\)|\b([A-Za-z]+)(?:_(\w+))?\b", replaced, text
        )

    def _statement(self, text):
        sides, factor = self._text(text).split(" = "), self._decades("factors")
        if "factors" not in self.changes or len(sides) == 1:
            return " = ".join(sides)
        factor *= float(self.random.choice([-1, 1]))
        return " = ".join(f"{factor} * ({side})" for side in self.random.permutation(sides))

    def _statements(self, texts):
        return self._shuffled(map(self._statement, texts))

    def _key(self, key):
        return re.sub(
            r"(\w) = ([\d.]+)", lambda m: f"{m[1]} = {self.placed(m[1], float(m[2]))!r}", key
        )

    def _output(self, output):
        (kind, text), *_ = output.items()
        size = self.size["space"] if kind == "integral" else 1
        at = {name: self.placed(name, place) for name, place in output.get("at", {}).items()}
        on = {"on": self._key(output["on"])} if "on" in output else {}
        return {kind: f"({self._text(text)}) / {size}"} | on | ({"at": at} if at else {})

    def problem(self):
        data, tests = self.data, [self.data["region"]] if "region" in self.data else []
        if "region" in self.changes and self.space and "w_xxxx" not in str(data):
            tests.append(" + ".join(f"{name}^2" for name in self.space) + " < 100")
        conditions = self._shuffled(data["conditions"].items())
        new = {
            "fields": self._shuffled(self.fields),
            "equations": self._statements(data["equations"]),
            "constraints": self._statements(data.get("constraints", [])),
            "domain": {
                name: [self.placed(name, end) for end in ends]
                for name, ends in self._shuffled(data["domain"].items())
            },
            "constants": {k: self._text(v) for k, v in data.get("constants", {}).items()},
            "conditions": {self._key(key): self._statements(texts) for key, texts in conditions},
            "outputs": {k: self._output(v) for k, v in data.get("outputs", {}).items()},
            "region": self._text(" and ".join(tests)) or None,
        }
        return lrpinn.Problem(**data | new)

    def answer(self):
        """Why it is not ok, and else the original fields at some points, and the outputs."""
        problem = self.problem()
        judged = AdaptiveSolver(problem, np.zeros(0), TOL).answer(TOL, budget=5)
        if cause := shortfall(problem, judged, TOL):
            return cause, None, None
        random, spline = np.random.default_rng(0), judged.estimate.correction
        places = {name: random.uniform(*ends, 500) for name, ends in self.data["domain"].items()}
        points = np.transpose([self.placed(name, places[name]) for name in problem.coordinates])
        points = points[spline.region.contains(points[:, list(problem.domain.space)])]
        found = dict(zip(problem.fields, spline.at(points, (0,) * len(places)).T, strict=True))
        for name in problem.complex_fields:
            found[name] = found[f"{name}_real"] + 1j * found[f"{name}_imag"]
        fields = [(found[name] - self.offset[name]) / self.size[name] for name in self.fields]
        return "", np.array(fields), judged.outputs


@functools.cache
def original(name):
    return Rewriting(PROBLEMS[name], (), 0).answer()


def assert_alike(name, changes, seed):
    cause, fields, outputs = Rewriting(PROBLEMS[name], changes, seed).answer()
    assert not cause and not original(name)[0]
    _, right, right_outputs = original(name)
    assert ((fields - right).std(axis=1) < TOL * right.std(axis=1)).all()
    assert (np.abs((fields - right).mean(axis=1)) < TOL * right.std(axis=1)).all()
    np.testing.assert_allclose(outputs, right_outputs, rtol=TOL)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", PROBLEMS)
def test_no_rewriting_changes_the_answer_or_the_status(name, seed):
    assert_alike(name, CHANGES, seed)
