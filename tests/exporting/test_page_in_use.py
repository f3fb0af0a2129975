"""Pages of reduced families in a person's hands, with a mouse and with a finger."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

import lrpinn
from lrpinn.exporting.page import outputs
from lrpinn.exporting.page.document import write_page
from lrpinn.exporting.page.materials import materials
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.geometry.region import Region
from tests.exporting.browsing import box, enter, saved

PHONE = {"width": 360, "touch": True}
VALUES, OUTPUTS = "Save the values as CSV", "Save the outputs as CSV"
# The colour of what lies above a held scale.
RED = [214, 39, 40]


def written(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("pages") / "page.html"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outputs, "_CHEAP_SAMPLES", 64)
        write_page(model, path)
    return path


@pytest.fixture(scope="module")
def hoop(browser, hoop_model, tmp_path_factory):
    return written(hoop_model, tmp_path_factory)


@pytest.fixture(scope="module")
def cable(browser, cable_model, tmp_path_factory):
    return written(cable_model, tmp_path_factory)


def on_figure(page, across, down):
    frame = page.locator("#figure").bounding_box()
    return frame["x"] + across * frame["width"], frame["y"] + down * frame["height"]


def numbers(text):
    return {name: float(value) for name, value in re.findall(r"(\w+) = ([-\d.e]+)", text)}


def pixels_of(page, colour):
    page.evaluate("new Promise(requestAnimationFrame)")
    count = """(canvas, colour) => {
      const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
      let count = 0;
      for (let n = 0; n < data.length; n += 4) count += colour.every((c, k) => data[n + k] === c);
      return count;
    }"""
    return page.locator("#figure").evaluate(count, colour)


def words_on_figure(page):
    """Has the picture drawn again, and returns where each text first went."""
    return page.evaluate(
        """async () => {
          const pen = document.getElementById("figure").getContext("2d"), found = {};
          pen.fillText = (text, x, y) => { found[text] ??= [x, y]; };
          dispatchEvent(new Event("resize"));
          await new Promise(requestAnimationFrame);
          delete pen.fillText;
          return found;
        }"""
    )


def test_a_reduced_family_shows_its_series_answer_within_its_bars(visit, hoop, hoop_model):
    page = visit(hoop, "#length=1.3&span=0.7&t=0.4")
    table = saved(page, "Save the values as CSV")
    solutions = lrpinn.phase2(hoop_model, {"length": 1.3, "span": 0.7}, steps=0)
    for field in ("u", "v"):
        right = lrpinn.evaluate(solutions, {"x": table["x"], "t": table["t"]}, field)[0]
        np.testing.assert_allclose(table[field], right, atol=1e-5)

    table = saved(page, "Save the outputs as CSV")
    solutions = lrpinn.phase2(hoop_model, {"length": table["length"], "span": 0.7}, steps=0)
    size = np.exp(-0.05 * (2 * np.pi / table["length"]) ** 2 * 0.7)
    for name, exact in (("left", size**2 / 2), ("size", size)):
        np.testing.assert_allclose(table[name], solutions.outputs[name], rtol=1e-3)
        bars = table[f"{name}_error"]
        assert np.all(np.abs(table[name] - exact) < 3 * bars) and np.all(bars < 0.02 * exact)


@pytest.mark.parametrize("how", ["click", "tap"])
def test_a_file_holds_what_was_just_typed(visit, hoop, hoop_model, how):
    page = visit(hoop, **PHONE) if how == "tap" else visit(hoop)
    box(page, "span").fill("0.625")
    assert set(saved(page, OUTPUTS, how)["span"]) == {0.625}
    box(page, "length").fill("1.875")
    table = saved(page, VALUES, how)
    assert set(table["length"]) == {1.875} and table["x"].max() == 1.875
    solutions = lrpinn.phase2(hoop_model, {"length": 1.875, "span": 0.625}, steps=0)
    right = lrpinn.evaluate(solutions, {"x": table["x"], "t": table["t"]}, "u")[0]
    np.testing.assert_allclose(table["u"], right, atol=1e-5)

    downloads = []
    page.on("download", lambda one: downloads.append(one))
    box(page, "length").fill("1,5")
    getattr(page.get_by_label(VALUES), how)()
    expect(page.locator("#notice")).to_contain_text("Nothing was saved")
    assert len(saved(page, VALUES, how)["x"]) and len(downloads) == 1


def test_on_a_phone_a_tapped_value_and_a_message_are_on_the_screen(visit, cable, cable_model):
    page = visit(cable, "#a=0.35&b=0.85", **PHONE)
    page.touchscreen.tap(*on_figure(page, 0.45, 0.6))
    expect(page.locator("#hover")).to_be_in_viewport(ratio=1)
    shown = numbers(page.inner_text("#hover"))
    assert shown == numbers(page.inner_text("#reading"))
    solutions = lrpinn.phase2(cable_model, {"a": 0.35, "b": 0.85}, steps=0)
    right = lrpinn.evaluate(solutions, {"x": shown["x"], "y": shown["y"]}).item()
    assert shown["T"] == pytest.approx(right, abs=1e-4)

    for name, text, words in (("y", "high", "not a number"), ("a", "7", "runs from 0.3 to 0.4")):
        box(page, name).tap()
        enter(page, **{name: text})
        expect(page.locator("#notice")).to_contain_text(words)
        expect(page.locator("#notice")).to_be_in_viewport(ratio=0.99)
    assert page.is_hidden("#hover") and page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_hover_label_follows_play(visit, hoop, hoop_model):
    page = visit(hoop, "#length=1.3&span=0.7&t=0")
    page.mouse.move(*on_figure(page, 0.25, 0.7))
    page.get_by_role("button", name="Play").press("Enter")
    expect(box(page, "t")).not_to_have_value("0")
    page.get_by_role("button", name="Pause").press("Enter")
    page.evaluate("new Promise(requestAnimationFrame)")
    shown = numbers(page.inner_text("#hover"))
    assert shown["t"] == float(box(page, "t").input_value()) > 0
    solutions = lrpinn.phase2(hoop_model, {"length": 1.3, "span": 0.7}, steps=0)
    right = lrpinn.evaluate(solutions, {"x": shown["x"], "t": shown["t"]}, "v").item()
    assert shown["v"] == pytest.approx(right, abs=1e-5)


def test_what_passes_a_held_scale_is_marked(visit, cable):
    page = visit(cable, "#a=0.33")
    page.get_by_label("Hold scale").check()
    page.wait_for_selector("#figure[aria-busy=false]")
    assert not pixels_of(page, RED) and not page.inner_text("#beyond")
    enter(page, a=0.4)
    expect(page).to_have_url(re.compile(r"a=0\.4.*show\.held"))
    for one in (page, visit(cable, "#" + page.url.partition("#")[2])):
        expect(one.locator("#beyond")).to_contain_text("beyond the held scale")
        assert pixels_of(one, RED) > 1000
    page.get_by_label("Hold scale").uncheck()
    assert not pixels_of(page, RED) and not page.inner_text("#beyond")


def test_a_slice_can_be_scaled_to_itself(visit, hoop):
    def highest_tick():
        words = words_on_figure(page)
        ticks = (text for text, (x, y) in words.items() if x < 60 and y < words["v"][1])
        return max(float(text) for text in ticks if text != "u")

    # By this time u has fallen from 1 to 0.14.
    page = visit(hoop, "#length=1&span=1&t=1")
    assert highest_tick() == 1
    page.get_by_label("Scale to this view").check()
    assert 0.1 <= highest_tick() <= 0.15


def test_the_marked_point_says_when_it_moves_and_comes_back(visit, hoop):
    page = visit(hoop, "#length=2&x=1.7")
    enter(page, length=1.2)
    expect(page.locator("#moved")).to_contain_text("from 1.7 to 1.2")
    enter(page, length=2)
    expect(box(page, "x")).to_have_value("1.7")
    assert not page.inner_text("#moved")


def test_an_address_pasted_into_an_open_tab_gives_what_a_new_tab_does(visit, hoop):
    def view(page):
        page.evaluate("new Promise(requestAnimationFrame)")
        state = "all => all.map((one) => [one.value, one.checked])"
        return page.locator("input, select").evaluate_all(state), page.inner_text("main")

    page = visit(hoop, "#length=2&span=0.6&x=1.9&show.output=size&show.axes=along+t")
    page.get_by_label("Scale to this view").check()
    page.get_by_label("Hold scale").check()
    page.get_by_role("button", name="Play").click()
    page.evaluate("location.hash = 'span=0.9'")
    expect(box(page, "span")).to_have_value("0.9")
    assert view(page) == view(visit(hoop, "#span=0.9"))


def test_words_and_units_are_shown_as_text_and_saved(visit, tmp_path_factory):
    title, markup = "A pin fin <i>& its tip", '<img src="x"> Air cooling'
    problem = lrpinn.Problem(
        title=title,
        fields=["T"],
        equations=["170[W/(m*K)] * 1[mm] * T_xx = h * (T - 20)"],
        domain={"x": [0, 50]},
        parameters={"h": [20, 80]},
        conditions={"x = 0": ["T = 90"], "x = 50": ["T_x = 0"]},
        outputs={"warning": {"value": "T", "at": {"x": 50}}},
        units={"x": "mm", "T": "degC", "h": "W/(m^2*K)", "warning": "degF"},
        about={
            "h": markup,
            "T": "Metal temperature",
            "x": "From the root",
            "warning": "At the tip",
        },
    )
    path = written(lrpinn.phase1(problem, recipe="reduced"), tmp_path_factory)
    page = visit(path, "#h=68&x=50", **PHONE)
    assert page.inner_text("h1") == page.title() == title and not page.locator("img, i").count()
    for place, texts in {
        "#parameters": [markup, "20 to 80 W/(m²·K)"],
        "#point": ["From the root", "0 to 50 mm", "Metal temperature", "°C"],
        "#outputs": ["At the tip", "°F"],
        "#about": ["± is an output's estimated error", "estimates, not guarantees"],
    }.items():
        assert all(text in page.inner_text(place) for text in texts), place
    assert {"x (mm)", "T (°C)"} <= set(words_on_figure(page))
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    # At this h the fin's length is that of its decay.
    tip, table = 20 + 70 / np.cosh(1), saved(page, VALUES, "tap")
    assert list(table) == ["h (W/(m^2*K))", "x (mm)", "T (degC)", "error_estimate", "warning_"]
    assert table["T (degC)"][-1] == pytest.approx(tip, abs=0.01)
    table = saved(page, OUTPUTS, "tap")
    assert list(table)[1:3] == ["warning (degF)", "warning_error (degF)"]
    assert table["warning (degF)"][48] == pytest.approx(32 + 1.8 * tip, abs=0.02)


def test_a_peak_that_no_series_follows_is_computed_from_the_field(visit, tmp_path_factory):
    problem = lrpinn.Problem(
        fields=["u"],
        equations=["u_xx = 0"],
        domain={"x": [0, 1]},
        parameters={"a": [1, 2], "b": [1, 2]},
        conditions={"x = 0": ["u = a"], "x = 1": ["u = b"]},
        outputs={"peak": {"maximum": "u"}},
    )
    path = written(lrpinn.phase1(problem, recipe="reduced"), tmp_path_factory)
    table = saved(visit(path, "#b=1.4"), OUTPUTS)
    np.testing.assert_allclose(table["peak"], np.maximum(table["a"], 1.4), rtol=1e-4)
    assert table["peak_error"].max() < 1e-3


def test_each_material_has_its_name_written_on_it(visit, cable):
    page = visit(cable)
    words, frame = words_on_figure(page), page.locator("#figure").bounding_box()
    for name, (low, high) in {"core": (0, 0.35), "sheath": (0.35, 0.85)}.items():
        page.mouse.move(frame["x"] + words[name][0], frame["y"] + words[name][1])
        expect(page.locator("#hover")).to_contain_text(f"({name})")
        shown = numbers(page.inner_text("#hover"))
        assert low < np.hypot(shown["x"], shown["y"]) < high


@pytest.mark.filterwarnings("ignore:.*nothing uses it")
@pytest.mark.parametrize(
    ("k", "names"),
    [
        ("where(pin, 1, where(plug, 2, 3))", ["pin", "plug", "the rest", "the rest"]),
        ("where(pin or cap, 1, 2)", ["pin", "the rest", "the rest", "cap"]),
        ("where(x > 0.5, 1, 2)", ["plug", "plug", "x > 0.5", "x > 0.5"]),
    ],
)
def test_materials_are_named_after_the_problems_shapes(k, names):
    problem = lrpinn.Problem(
        fields=["u"],
        equations=[f"diff({k} * u_x, x) = 1"],
        domain={"x": [0, 1]},
        shapes={"pin": "x < 0.2", "plug": "x < 0.5", "cap": "x > 0.8"},
        conditions={"elsewhere": ["u = 0"]},
    )
    found = materials(problem)
    known = Region(problem.domain, []).symbols_at(np.array([[0.1], [0.3], [0.6], [0.9]]))
    labels = evaluate_expression(found.label, known, {}, np)
    assert [found.names[int(label)] for label in labels] == names
