"""ONNX files, run by onnxruntime."""

import dataclasses
import json
import sys

import jax
import jax.numpy as jnp
import numpy as np
import onnx
import onnxruntime
import pytest
from jax import lax
from jax.scipy import special

import lrpinn
from lrpinn.exporting.lowering import lower
from lrpinn.exporting.onnx_file import serialised
from lrpinn.geometry.box import scattered_points
from tests.exporting.language import NUMBERS, PLAIN, assert_like_numpy, operations


def run(model, mu, points):
    session = onnxruntime.InferenceSession(model)
    return session.run(None, {"mu": np.float32(mu), "points": np.float32(points)})[0]


def in_two_parts(function):
    """Runs function(a, t) on all pairs of `NUMBERS`, and gets more digits out than float32 has."""

    def parts(mu, point):
        values = jnp.asarray(function(mu[0], point[0]), float)
        # Each result is written as a head of a few digits and the rest, in units of its size.
        decade = jnp.floor(jnp.log10(jnp.clip(abs(values), 1e-300, 1e300)))
        scaled = values / 10**decade
        head = jnp.floor(scaled * 4096) / 4096
        return jnp.stack([decade, head, jnp.where(jnp.isfinite(head), scaled - head, 0)])

    found = run(serialised(lower(parts, PLAIN, ()), PLAIN), NUMBERS, NUMBERS).astype(float)
    decade, head, rest = np.split(found, 3, axis=-1)
    return np.moveaxis((head + rest) * 10**decade, -1, 0)


def assert_like_jax(functions):
    def every(a, t):
        return jnp.stack([function(a, t) for function in functions])

    with jax.enable_x64(True):
        numbers = NUMBERS[:, 0].astype(float)
        right = jax.jit(jax.vmap(jax.vmap(every, (None, 0), 1), (0, None), 1))(numbers, numbers)
    # A user's function is always called under `vmap`, which rewrites its loops.
    found = in_two_parts(lambda a, t: jax.vmap(every)(a[None], t[None])[0])
    np.testing.assert_allclose(found, right, rtol=1e-9, atol=1e-12)


def test_every_operation_of_the_language_keeps_float64s_digits():
    assert_like_numpy(in_two_parts(lambda a, t: operations(a, t, jnp)))


def test_what_users_functions_commonly_call_is_lowered():
    knots, levels = np.linspace(-3, 8, 21), np.cos(np.arange(21))
    functions = [
        lambda a, t: jnp.interp(t, knots, levels),
        lambda a, t: jnp.interp(t, knots[:3], jnp.array([a, 1, a * t])),
        lambda a, t: jnp.polyval(jnp.array([a, 2, 3]), t),
        lambda a, t: jnp.sum(jnp.sin(jnp.arange(4) * t)) + jnp.max(jnp.array([a, t, 1])),
        lambda a, t: lax.cond(t > a, jnp.sin, jnp.cos, t),
        lambda a, t: lax.fori_loop(0, 3, lambda n, x: jnp.cos(x) + n, t),
        lambda a, t: jax.nn.sigmoid(t) + jax.nn.softplus(a) + jnp.clip(t, -1, 2) + jnp.hypot(a, t),
        lambda a, t: jnp.round(t) + jnp.ceil(a) + t % 0.75 + t.astype(int) // 2,
        lambda a, t: jnp.array([t, 1]) @ jnp.array([[a, t], [2, 3]]) @ jnp.array([1, t]),
        lambda a, t: jnp.sinc(t / 2) + jnp.log2(abs(t)) + special.ndtr(a),
        lambda a, t: jnp.piecewise(t, [t < 0, t > 2], [jnp.sin, jnp.cos, 2.0]),
        lambda a, t: jnp.select([t < a, t < 1], [a, t], 3.0),
        lambda a, t: jnp.argmin(jnp.array([a, t, jnp.log(t)])) + jnp.cumprod(jnp.array([a, t]))[1],
        lambda a, t: jnp.take(jnp.array([a, t]), jnp.array([1, 5]), fill_value=2.0).sum(),
        lambda a, t: jnp.ones(3).at[jnp.array([0, 0, 7])].add(jnp.array([a, t, t])) @ levels[:3],
        lambda a, t: jax.random.normal(jax.random.key(0), (2,)) @ jnp.array([a, t]),
    ]
    assert_like_jax(functions)


@jax.custom_jvp
def with_own_slope(x):
    return jnp.sin(x)


with_own_slope.defjvp(lambda x, dx: (with_own_slope(x[0]), 3 * dx[0]))


def recurrence(a, t):
    return lax.fori_loop(1, 4, lambda n, x: x.at[n].set(x[n - 1] * t + a), jnp.ones(4)).sum()


def test_the_slopes_of_users_functions_are_lowered():
    plain = [jnp.tanh, jnp.log2, special.erf, special.ndtr, with_own_slope]
    functions = [recurrence, *(lambda a, t, one=one: one(t) for one in plain)]
    assert_like_jax([jax.grad(function, 1) for function in functions])


def test_branches_and_loops_that_a_counter_ends_are_lowered():
    def halved(going, t):
        steps, x = lax.while_loop(lambda s: going(*s), lambda s: (s[0] + 1, s[1] / 2), (0, t))
        return steps + x.sum()

    def by_turns(n, x):
        return lax.cond(n % 2 == 0, jnp.sin, jnp.cos, x)

    def scanned(a, t, items):
        last, each = lax.scan(lambda x, item: (x * item + a, x), t, items, reverse=True)
        return last + each @ items

    functions = [
        recurrence,
        lambda a, t: lax.fori_loop(0, 3, by_turns, t),
        lambda a, t: lax.switch(t.astype(int), [jnp.sin, jnp.cos, with_own_slope], a),
        lambda a, t: scanned(a, t, np.array([0.5, 2, 3])) + scanned(a, t, np.zeros(0)),
        lambda a, t: halved(lambda n, x: n < 3, t),
        lambda a, t: halved(lambda n, x: (n < 6) & (x > a), t),
        lambda a, t: halved(lambda n, x: ~((n == 6) | (x.sum() < 1)), jnp.array([a, t])),
    ]
    assert_like_jax(functions)


def test_clearing_the_last_bits_of_a_number_is_exact():
    def cleared(x):
        bits = lax.bitcast_convert_type(x, jnp.int64)
        return (x - lax.bitcast_convert_type(bits & -(2**27), jnp.float64)) * 2**26

    assert_like_jax([lambda a, t: cleared(a * t), lambda a, t: cleared(t * (1 - 2.0**-40))])


def test_no_float64_is_transposed_since_onnxruntime_up_to_1_25_cannot_open_that():
    def products(a, t):
        matrix = jnp.array([[a, 1, 2], [3, a * a, 4]])
        return jnp.sum(matrix @ jnp.array([t, 1, a]) + (matrix * t) @ matrix.T @ jnp.array([1, t]))

    assert_like_jax([products])
    graph = lower(lambda mu, point: products(mu[0], point[0]), PLAIN, ())
    operators = {
        node.op_type for node in onnx.load_from_string(serialised(graph, PLAIN)).graph.node
    }
    assert "MatMul" in operators and "Transpose" not in operators


@pytest.mark.parametrize("name", ["spring_model", "ring_model"])
def test_a_file_agrees_with_evaluate_for_any_number_of_mu_and_points(name, request, tmp_path):
    model, path = request.getfixturevalue(name), tmp_path / "family.ONNX"
    problem = model.problem
    lrpinn.export(model, path)
    onnx.checker.check_model(onnx.load_from_string(path.read_bytes()), full_check=True)
    table = np.float32(problem.domain.sample_mu(2))
    points = np.float32(scattered_points(problem.domain, table[1:2], 128)[0])
    # Past the end of a periodic axis, too.
    points *= 3 if problem.periodic else 1

    mu = dict(zip(problem.parameter_names, table.T, strict=True))
    solutions = lrpinn.phase2(model, mu, steps=0)
    at = dict(zip(problem.coordinates, points.T, strict=True))
    right = np.stack([lrpinn.evaluate(solutions, at, field) for field in problem.fields], axis=-1)
    for m, n in [(7, 128), (1, 1), (1, 5), (3, 1)]:
        found = run(path.read_bytes(), table[:m], points[:n])
        assert found.dtype == np.float32 and found.shape == right[:m, :n].shape
        assert np.all(np.abs(found - right[:m, :n]) < 1e-4 * right.std(axis=(0, 1)))


def test_a_file_carries_names_and_ranges(spring_model, tmp_path):
    lrpinn.export(spring_model, tmp_path / "spring.onnx")
    stored = onnxruntime.InferenceSession(tmp_path / "spring.onnx").get_modelmeta()
    found = {key: json.loads(text) for key, text in stored.custom_metadata_map.items()}
    assert found["parameters"][1] == {"name": "span", "range": [2, 3], "scale": "linear"}
    assert found["coordinates"] == [{"name": "t", "range": [0, "span"], "periodic": False}]
    assert found["fields"] == ["y", "v"]


def test_a_function_that_cannot_be_lowered_is_refused_by_name(spring_model, tmp_path):
    functions = {"fine": jnp.cos, "gamma": special.gammaln}
    problem = lrpinn.Problem(
        **spring_model.problem.to_dict()
        | {"conditions": {"t = 0": ["y = fine(omega)", "v = gamma(span)"]}, "functions": functions}
    )
    scale = problem.parse("fine(omega) + gamma(span)")
    outputs = tuple(scale * output for output in spring_model.formulation.outputs)
    formulation = dataclasses.replace(spring_model.formulation, problem=problem, outputs=outputs)
    model = dataclasses.replace(spring_model, formulation=formulation)
    with pytest.raises(lrpinn.LrpinnError, match="your function 'gamma' uses .* 'lgamma'"):
        lrpinn.export(model, tmp_path / "spring.onnx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: lax.while_loop(lambda x: x > 1, lambda x: x / 2, x), "no counter ends"),
        (lambda x: lax.fori_loop(0, x.astype(int), lambda n, x: -x, x), "within 1000 steps"),
        (lambda x: jax.random.normal(jax.random.key(x.astype(int))), "random numbers"),
        (lambda x: jnp.zeros(3).at[x.astype(int)].set(1)[0], "'scatter'"),
        (lambda x: jnp.copysign(2, x), "bits of a number"),
    ],
)
def test_what_a_graph_cannot_hold_gets_one_error(function, cause):
    functions = {"own": function}
    problem = lrpinn.Problem(**PLAIN.to_dict() | {"functions": functions})
    with pytest.raises(lrpinn.LrpinnError, match=f"your function 'own' uses .*{cause}"):
        lower(lambda mu, point: jax.vmap(function)(mu), problem, [problem.parse("own(a)")])


def test_without_the_library_the_message_says_how_to_get_it(spring_model, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(lrpinn.LrpinnError, match=r"pip install 'lrpinn\[onnx\]'"):
        lrpinn.export(spring_model, tmp_path / "spring.onnx")
