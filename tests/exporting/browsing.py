"""What a person does on the page, and reads from it."""

import csv

import numpy as np


def box(page, name):
    return page.get_by_label(f"{name}, as a number", exact=True)


def enter(page, **values):
    for name, value in values.items():
        box(page, name).fill(str(value))
        box(page, name).press("Enter")


def cells(page, table):
    page.evaluate("new Promise(requestAnimationFrame)")
    rows = page.locator(f"#{table} tr").all_inner_texts()
    return {name: rest for name, *rest in (row.replace("± ", "").split("\t") for row in rows)}


def saved(page, label, how="click"):
    """The columns of the file that a button saves, by their headings."""
    with page.expect_download() as download:
        getattr(page.get_by_label(label), how)()
    with open(download.value.path(), encoding="utf-8-sig", newline="") as stream:
        columns = zip(*csv.reader(stream), strict=True)
    *numbers, (last, *words) = columns
    return {name: np.array(rest, float) for name, *rest in numbers} | {last: np.array(words)}
