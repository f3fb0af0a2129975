"""The page, opened from disk in Chromium."""

import dataclasses
import importlib.resources
import json
import re

import jax.numpy as jnp
import numpy as np
import pytest
from playwright.sync_api import expect

import lrpinn
from lrpinn.cli.main import main
from lrpinn.exporting.lowering import lower
from lrpinn.exporting.page import estimates
from lrpinn.exporting.page.document import encoded, write_page
from lrpinn.family.model import Calibration, SpotCheck
from lrpinn.runs import result_kinds
from lrpinn.verification import spot_check
from tests.exporting.browsing import box, cells, enter, saved
from tests.exporting.language import NUMBERS, PLAIN, assert_like_numpy, operations
from tests.running import save_as_run

MARKUP = '</script><b id="bold">$style & co</b>'


@pytest.fixture(scope="module", autouse=True)
def few_estimates():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spot_check, "_MOST_UNSEEN", 8)
        yield


@pytest.fixture(scope="module")
def annulus(browser, annulus_model, tmp_path_factory):
    run = save_as_run(annulus_model, tmp_path_factory.mktemp("annulus"))
    path = tmp_path_factory.mktemp("pages") / "annulus.html"
    assert main(["explore", f"--run={run}", f"--out={path}"]) == 0
    assert result_kinds.PAGE.recognises(path)
    return path


@pytest.fixture(scope="module")
def rod_model(heat_model):
    """Untaught, with outputs, a function of the user's, markup for a name, and a flaw.

    It is sound at a peak of 10, and a tenth too warm at 30.
    """
    outputs = {"left": {"mean": "T - 300", "at": {"t": 1}}, "share": "left / peak"}
    outputs["alarm"] = "where(share > 0.38, 1, 0)"
    definition = heat_model.problem.to_dict() | {"outputs": outputs}
    functions = {"ramp": lambda x: jnp.interp(x, np.array([15, 30]), np.array([0, 0.1]))}
    problem = lrpinn.Problem.from_dict(definition, functions, MARKUP)
    flawed = (heat_model.formulation.outputs[0] - 300) * problem.parse("1 + ramp(peak)") + 300
    formulation = dataclasses.replace(heat_model.formulation, problem=problem, outputs=(flawed,))
    return dataclasses.replace(heat_model, formulation=formulation)


@pytest.fixture(scope="module")
def rod(browser, rod_model, tmp_path_factory):
    path = tmp_path_factory.mktemp("pages") / "rod.html"
    write_page(rod_model, path)
    return path


def test_the_script_computes_every_operation_as_numpy_does(browser):
    graph = lower(lambda mu, point: operations(mu[0], point[0], jnp), PLAIN, ())
    script = importlib.resources.files("lrpinn.exporting.page") / "static" / "graph.js"
    page = browser.new_page()
    page.add_script_tag(content=script.read_text("utf-8"))
    found = page.evaluate(
        """([graph, numbers]) => {
          const program = new Program(JSON.parse(graph));
          return numbers.map((a) => {
            program.setMu([a]);
            return program.at([numbers], numbers.length).map((row) => row.join());
          });
        }""",
        [json.dumps(encoded(graph)), NUMBERS[:, 0].tolist()],
    )
    page.close()
    values = np.array([[row.split(",") for row in rows] for rows in found], float)
    assert_like_numpy(values.swapaxes(0, 1))


def test_a_slider_moves_the_numbers_and_the_address_keeps_them(visit, annulus, annulus_model):
    page = visit(annulus)
    page.get_by_role("slider", name="Bi log").fill("50")
    page.get_by_role("slider", name="a", exact=True).press("ArrowRight")
    enter(page, x=0.6, y=0.5)
    mu = {name: float(box(page, name).input_value()) for name in ("a", "Bi")}
    assert mu == pytest.approx({"a": 0.4515, "Bi": 4**0.25}, rel=1e-3)

    solutions = lrpinn.phase2(annulus_model, mu, steps=0)
    right = lrpinn.evaluate(solutions, {"x": 0.6, "y": 0.5}).item()
    expect(page).to_have_url(re.compile(r"x=0\.6&y=0\.5"))
    for one in (page, visit(annulus, "#" + page.url.partition("#")[2])):
        assert float(cells(one, "values")["T"][0]) == pytest.approx(right, abs=1e-5)
        shown = {name: float(value) for name, (value, _) in cells(one, "outputs").items()}
        assert shown == pytest.approx({n: v.item() for n, v in solutions.outputs.items()}, 1e-4)


def test_errors_at_a_corner_are_near_the_full_estimates(visit, annulus, annulus_model):
    page = visit(annulus, "#a=0.3&Bi=4")
    full = lrpinn.phase2(annulus_model, {"a": 0.3, "Bi": 4}, steps=0, tol=0.01, check="each")
    value, bar = map(float, cells(page, "outputs")["flow"])
    assert 0.95 < bar / full.output_errors["flow"].item() < 20
    assert abs(value - np.pi / 2 / (np.log(1 / 0.3) + 1 / 4)) < 2 * bar
    percent = re.search(r"([\d.]+)%", page.inner_text("#accuracy"))[1]
    assert 0.95 < float(percent) / (100 * full.error_estimate.item()) < 2


def test_the_field_is_drawn_read_and_saved_on_its_true_shape(visit, annulus, annulus_model):
    assert annulus.stat().st_size < 2e6
    page = visit(annulus, "#a=0.6&Bi=2")
    table = saved(page, "Save the values as CSV")
    radii = np.hypot(table["x"], table["y"])
    assert (radii.min(), radii.max()) == pytest.approx((0.6, 1), abs=1e-5)
    solutions = lrpinn.phase2(annulus_model, {"a": 0.6, "Bi": 2}, steps=0)
    right = lrpinn.evaluate(solutions, {"x": table["x"], "y": table["y"]})[0]
    np.testing.assert_allclose(table["T"], right, atol=1e-4 * right.std())

    page.wait_for_selector("#figure[aria-busy=false]")
    frame, seen = page.locator("#figure").bounding_box(), []
    pixel = "(canvas, [x, y]) => [...canvas.getContext('2d').getImageData(x, y, 1, 1).data]"
    for share in np.linspace(0.25, 0.75, 21):
        x, y = round(frame["width"] * share), round(frame["height"] * 0.8)
        page.mouse.move(frame["x"] + x, frame["y"] + y)
        colour = page.locator("#figure").evaluate(pixel, [x, y])
        if page.is_visible("#hover"):
            seen.append(
                [*map(float, re.findall(r"= ([-\d.e]+)", page.inner_text("#hover"))), *colour]
            )
        elif 0.3 < share < 0.45:
            assert not colour[3], "the bore is painted"
    x, y, hovered, _, green, _, opacity = np.array(seen).T
    np.testing.assert_allclose(hovered, lrpinn.evaluate(solutions, {"x": x, "y": y})[0], atol=1e-5)
    # In viridis, green rises with the value.
    assert len(x) > 4 and np.median(opacity) == 255 and np.corrcoef(green, hovered)[0, 1] > 0.9


def test_bad_numbers_are_named_and_never_shown_as_answers(visit, annulus):
    page = visit(annulus, "#a=9&Bi=warm&c=1&x=0&y=0")
    for words in ("a runs from 0.3 to 0.6", "“warm” is not a number", "names “c”"):
        expect(page.locator("#notice")).to_contain_text(words)
    assert [box(page, name).input_value() for name in ("a", "Bi")] == ["0.6", "2"]
    assert cells(page, "values") == {"T": ["outside the region"]}


def test_time_plays_at_a_phones_width_and_names_stay_text(visit, rod, rod_model):
    page = visit(rod, "#alpha=0.1&peak=25&x=0.3&t=0", width=340)
    assert page.inner_text("h1") == page.title() == MARKUP and not page.locator("#bold").count()
    assert "T_t = alpha * T_xx" in page.inner_text("#statement")
    assert page.evaluate("document.documentElement.scrollWidth") <= 340

    page.get_by_role("button", name="Play").press("Enter")
    expect(box(page, "t")).not_to_have_value("0")
    page.get_by_role("button", name="Pause").press("Enter")
    shown = float(cells(page, "values")["T"][0])
    solutions = lrpinn.phase2(rod_model, {"alpha": 0.1, "peak": 25}, steps=0)
    right = lrpinn.evaluate(solutions, {"x": 0.3, "t": float(box(page, "t").input_value())})
    assert shown == pytest.approx(right.item(), abs=2e-4)


def test_an_untaught_family_has_outputs_and_warns_where_it_is_poor(visit, rod, rod_model):
    page = visit(rod, "#alpha=0.05&peak=10")
    expect(page.locator("#accuracy")).to_contain_text("Estimated error")
    table = saved(page, "Save the outputs as CSV")
    solutions = lrpinn.phase2(rod_model, {"alpha": table["alpha"], "peak": 10}, steps=0)
    # No smooth formula follows the flaw's kink, and the bars must say so.
    misses = np.abs(table["share"] - solutions.outputs["share"])
    assert np.all(misses < table["share_error"]) and np.all(misses < 0.02 * table["share"])

    enter(page, peak=30)
    expect(page.locator("#accuracy")).to_contain_text("Warning")
    value, bar = map(float, cells(page, "outputs")["share"])
    assert not table["warning"][0]
    np.testing.assert_array_equal(table["warning"] != "", table["error_estimate"] > 0.01)
    for label in ("Save the values as CSV", "Save the outputs as CSV"):
        table = saved(page, label)
        assert all("do not rely" in words for words in table["warning"])
        assert table["error_estimate"].min() > 0.01
    error = abs(value - 2 / np.pi * np.exp(-0.05 * np.pi**2))
    assert 0.5 * error < bar < 20 * error


def test_a_formula_that_may_switch_has_a_bar_that_covers_both_outcomes(visit, rod):
    edge = np.log(2 / np.pi / 0.38) / np.pi**2
    for alpha, bar in ((edge, 1), (0.2, 0)):
        assert float(cells(visit(rod, f"#alpha={alpha}&peak=12"), "outputs")["alarm"][1]) == bar


def test_no_estimate_is_made_up_near_a_mu_that_has_none(heat_model):
    unit = np.random.default_rng(0).random((30, 2))
    unit[0], none, ones = 0, np.zeros((30, 0)), np.ones(30)
    known = Calibration(unit, ones > 0, np.append(np.inf, ones[1:] / 100), none, none, *[ones] * 3)
    model = dataclasses.replace(heat_model, spot_check=SpotCheck(unit, ones, (), known))
    found = estimates.estimates(model, [])
    at = [found.at(jnp.asarray(mu)).item() for mu in model.problem.domain.mu_along([0.05, 0.9])]
    assert at == pytest.approx([np.inf, 1e-2], rel=1e-3)


def test_a_wrong_name_is_refused_before_any_work(tmp_path, capsys):
    assert main(["explore", f"--run={tmp_path}", f"--out={tmp_path}/page.txt"]) == 1
    assert "must end in .html" in capsys.readouterr().err and not list(tmp_path.iterdir())
