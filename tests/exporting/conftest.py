"""Chromium, for the tests of the page."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium")
    if not program and not os.environ.get("CI"):
        pytest.skip("there is no chromium on the PATH")
    assert program, "CI must test the page: install chromium"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """Opens a page. At the end, it must have fetched nothing and raised nothing."""
    contexts, faults = [], []

    def opened(path, address="", width=1200, touch=False):
        size = {"width": width, "height": 560 if touch else 800}
        contexts.append(browser.new_context(viewport=size, has_touch=touch, is_mobile=touch))
        page = contexts[-1].new_page()
        own = (path.as_uri(), "data:", "blob:")
        page.on("request", lambda one: one.url.startswith(own) or faults.append(one.url))
        page.on("pageerror", faults.append)
        page.on("console", lambda one: one.type != "error" or faults.append(one.text))
        page.goto(path.as_uri() + address)
        page.wait_for_selector("#figure[aria-busy]")
        return page

    yield opened
    for context in contexts:
        context.close()
    assert not faults
