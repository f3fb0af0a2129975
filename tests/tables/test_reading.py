import datetime
import io
import random
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.worksheet.formula import ArrayFormula

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.expressions.units import Wanted
from lrpinn.tables.reading import read_table

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["x", "t", "T"]
PLAIN = "x,t,T\n0.5,10,1234.5\n1.25,20,-3\n"
VALUES = {"x": [0.5, 1.25], "t": [10, 20], "T": [1234.5, -3]}
ROWS = [NAMES, [0.5, 10, 1234.5], [1.25, 20, -3]]


@pytest.fixture
def read(tmp_path):
    def read(content, required=NAMES, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return {name: list(v) for name, v in read_table(path, required, **options).items()}

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(*sheets):
        book = openpyxl.Workbook()
        for rows in sheets:
            sheet = book.create_sheet()
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return (tmp_path / "book.xlsx").read_bytes()

    return workbook


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace(".", ","),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", "|"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",\r\n"),
        PLAIN.replace("\n", "\n\n,,\n  \n"),
        PLAIN.replace("-", "−").replace("x", "X"),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        f"```csv\n{PLAIN}```\n",
        ("Température\n" + PLAIN).encode("cp1252"),
        'Readings of T at x and t\n# x, t, T\nRod,12" long\n"unclosed\n\n' + PLAIN,
        "T at x and t\n" + PLAIN.replace(",", " "),
        "# " + PLAIN,
        "# " + PLAIN.replace(",", " "),
        'note,T,t,x\n#1,1234.5,10,0.5\n"b, and\nc",-3,20,1.25',
        '"x","t","T"\n"0.5","1e1","1,234.5"\n"1.25","2D1","-3"',
        'x,t,T\n"0,5",10,"1.234,5"\n"1,25",20,-3',
        "x;t;T\n0,5;10;1\u00a0234,5\n1,25;20;-3",
    ],
)
def test_every_way_of_saving_gives_the_same_numbers(read, content):
    assert read(content) == VALUES


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (PLAIN.replace("T", "T (°C)"), "column 'T'.*'°C' is not converted"),
        (PLAIN.replace(",", " ").replace("x", "x [mm]"), "'mm' is not converted"),
        (PLAIN.replace("T", '"T\n(K)"'), "'K' is not converted"),
        (PLAIN.replace("T", "T\nmm,s,°C"), "row 2: taken as units"),
        (PLAIN + "# 2,30,4\n", "row 4: skipped as a comment"),
        (PLAIN.replace("1.25", '"1,25"'), "some a decimal comma"),
        ("1,2,3\n" + PLAIN, "row 1: numbers above the header"),
        ("n,x,t,T\na,0.5,10,1234.5\nmean,1.25,20,-3", "row 3: read as data"),
    ],
)
def test_what_is_skipped_or_assumed_is_reported(read, content, note):
    with pytest.warns(LrpinnWarning, match=note):
        assert read(content) == VALUES


@pytest.mark.parametrize(
    "cell", ["", "NaN", "inf", "1e999", "1_000", "10²", "3 K", "(3)", "3-", "1.2.3", "1 2", "#REF!"]
)
def test_a_bad_cell_is_named_by_row_and_column(read, cell):
    with pytest.raises(LrpinnError, match=r"table.csv, row 5, column 'x'"):
        read(f"{PLAIN}\n{cell},1,2\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("1,2,3\n", "no header"),
        ("x,t,T\n", "no data"),
        ("x,time,T\n1,2,3", "no column for 't'.*'time'"),
        ("x,t,T,x\n1,2,3,4", "columns 1 and 4"),
        ("x,t,T\nabc,def,ghi\n1,2,3", "row 2, column 'x'"),
        (PLAIN + "1,2\n", "row 4: 2 cells"),
        (PLAIN + "1,5,2,3\n", "row 4: 4 cells"),
        ("x,t,T,note\n1,2,3,\n1,5,2,3,\n", "row 3: 5 cells"),
        ("x t T\n1 2 3\n1 3\n", "row 3: 2 cells"),
        (PLAIN + "End of data\n", "row 4: 1 cell,"),
        (PLAIN + PLAIN, "row 4, column 'x'"),
        ("n,x,t,T\na,1,2,3\nTotal,1,2,3", "row 3: 'Total'"),
        ('x,t,T,n\n1,2,3,"\n4,5,6,"\n', "row 2: a quote"),
        (PLAIN + "1,12:30:00,2\n", "a date or a time"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls"),
    ],
)
def test_a_doubtful_table_is_refused(read, content, message):
    with pytest.raises(LrpinnError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("a,b\n1.234,1", 1.234),
        ("a;b\n1,234;1", 1.234),
        ("a;b\n1.234;0.5", 1.234),
        ("a\tb\n1,234\t0,5", 1.234),
        ("a;b\n1.234;5.678,9", 1234),
        ("a;b\n1.234;5.678.900", 1234),
        ('a,b\n"1,234","5,678.9"', 1234),
        ("a;b\n1.234;1", None),
        ("a;b\n1.234;0,5", None),
        ("a;b\n1,234;0.5", None),
        ("a\tb\n1,234\t1", None),
        ('a,b\n"1,234",1', None),
    ],
)
def test_three_digits_after_a_mark_are_settled_by_the_table_or_refused(read, rows, expected):
    if expected is None:
        with pytest.raises(LrpinnError, match="row 2, column 'a'.*could mean 1234 or 1.234"):
            read(rows, ["a", "b"])
    else:
        assert read(rows, ["a", "b"])["a"] == [expected]


def test_a_single_column_may_have_decimal_commas(read):
    assert read("rho sweep\nrho\n1,5\n2\n", ["rho"]) == {"rho": [1.5, 2]}
    with pytest.raises(LrpinnError, match="could mean"):
        read("rho\n1,500\n", ["rho"])


def test_gaps_are_nan_only_where_allowed(read):
    table = read("x,T\n1,\n2,NA\n3,#N/A\n4,nan\n5,7", ["x"], optional=["T", "u"], gaps=["T"])
    np.testing.assert_equal(table, {"x": [1, 2, 3, 4, 5], "T": [np.nan] * 4 + [7]})
    with pytest.raises(LrpinnError, match="row 2, column 'T'"):
        read("x,T\n1,broken\n", ["x", "T"], gaps=["T"])


def test_one_optional_column_is_enough(read):
    assert read("m,n\n1,2", [], optional=["m", "K"]) == {"m": [1]}
    with pytest.raises(LrpinnError, match="at least one of 'a', 'b'"):
        read("m,n\n1,2", [], optional=["a", "b"])


def test_letter_case_is_forgiven_only_when_it_is_unambiguous(read):
    assert read("t,T\n1,2", ["T"]) == {"T": [2]}
    with pytest.raises(LrpinnError, match="no column for 't'"):
        read("X,T\n1,2", ["x", "t"], optional=["T"])
    with pytest.raises(LrpinnError, match="could be any of 'Re', 'RE'"):
        read("re\n1", ["Re"], optional=["RE"])


def test_a_missing_file_is_an_lrpinn_error(tmp_path):
    with pytest.raises(LrpinnError, match="cannot read"):
        read_table(tmp_path / "none.csv", NAMES)


def test_a_workbook_reads_like_text(read, workbook):
    rows = [["Rod"], [], NAMES, [0.5, "10", "1234.5", "a side note"], [], [1.25, 20, -3]]
    assert read(workbook([["About"]], rows)) == VALUES
    assert read(workbook([["a"], [1.234], [0.1], [-1e-30]]), ["a"]) == {"a": [1.234, 0.1, -1e-30]}


def test_a_second_sheet_of_data_is_reported(read, workbook):
    with pytest.warns(LrpinnWarning, match="also a table"):
        assert read(workbook(ROWS, [NAMES, [1, 2, 3]])) == VALUES


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        (datetime.date(2024, 2, 1), "a date"),
        (datetime.time(0, 1, 30), "a time"),
        (True, "not a finite number"),
        ("=A2*2", "formula with no saved value"),
    ],
)
def test_a_workbook_cell_that_only_looks_numeric_is_refused(read, workbook, cell, cause):
    with pytest.raises(LrpinnError, match=f"row 4, column 't'.*{cause}"):
        read(workbook([*ROWS, [1, cell, 2]]), gaps=["t"])


def test_damaged_text_gives_a_table_or_an_lrpinn_error(read):
    chance = random.Random(0)
    for _ in range(500):
        text = list(PLAIN)
        for _ in range(chance.randint(1, 5)):
            text[chance.randrange(len(text))] = chance.choice(',;\t \n"#.()[-e1x\0é')
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LrpinnWarning)
            try:
                assert np.isfinite(list(read("".join(text)).values())).all()
            except LrpinnError as error:
                assert "table.csv" in str(error)


def as_saved(book, value, settings):
    """Gives each formula a saved value, and the workbook other settings for calculation."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            text = re.sub(r"<v ?/>|<v></v>", f"<v>{value}</v>", old.read(name).decode())
            new.writestr(name, re.sub("<calcPr[^>]*>", f"<calcPr {settings}/>", text))
    return result.getvalue()


@pytest.mark.parametrize("settings", ['fullCalcOnLoad="1"', 'calcMode="manual" calcOnSave="0"'])
def test_the_zero_that_stands_for_a_formula_never_computed_is_refused(read, workbook, settings):
    book = as_saved(workbook([*ROWS, [1, "=A2*2", 2]]), 0, settings)
    with pytest.raises(LrpinnError, match=r"cell B4.*'=A2\*2'.*never computed"):
        read(book, gaps=["t"])
    assert read(book, ["x"]) == {"x": [0.5, 1.25, 1]}


def test_so_are_the_further_cells_of_an_array_formula(read, workbook):
    rows = [["a", "b"], [ArrayFormula("A2:B2", "=C2:D2*2"), 0]]
    with pytest.raises(LrpinnError, match="cell B2.*never computed"):
        read(as_saved(workbook(rows), 0, 'fullCalcOnLoad="1"'), ["b"])


def test_a_computed_formula_gives_its_value_with_a_warning_if_that_may_be_old(read, workbook):
    book = workbook([["a"], ["=1-1"]])
    assert read(as_saved(book, 0, 'calcId="191029"'), ["a"]) == {"a": [0]}
    with pytest.warns(LrpinnWarning, match="out of date"):
        assert read(as_saved(book, 7, 'fullCalcOnLoad="1"'), ["a"]) == {"a": [7]}


@pytest.mark.parametrize("cell", ["sigma T", "sigma-T", "sigmaT", "Sigma  t", "sigma _ T"])
@pytest.mark.parametrize("separator", ",;\t")
def test_spaces_hyphens_and_underscores_in_a_name_are_alike(read, cell, separator):
    content = f"x,T,{cell}\n1,2,3".replace(",", separator)
    assert read(content, ["x"], optional=["T", "sigma_T", "sigma"])["sigma_T"] == [3]


def test_a_loose_match_never_takes_a_column_from_an_exact_one_or_drops_a_sign(read):
    assert read("k 1,k1,k_1\n1,2,3", ["k_1", "k1"]) == {"k_1": [3], "k1": [2]}
    assert read("sigma t,sigma T\n1,2", ["sigma_T", "sigma_t"]) == {"sigma_T": [2], "sigma_t": [1]}
    with pytest.raises(LrpinnError, match="no column for 'T'"):
        read("x,-T\n1,2", ["x", "T"])


@pytest.mark.parametrize("cell", ["simga_T", "T_sigma", "σ_T", "sigma.T", "T err (K)", "std T"])
def test_a_near_miss_is_reported(read, cell):
    with pytest.warns(LrpinnWarning, match="not read. If it is 'sigma_T'"):
        table = read(f"x,T,{cell}\n1,2,3", ["x"], optional=["T", "sigma_T", "sigma"])
    assert table == {"x": [1], "T": [2]}


def test_other_columns_pass_in_silence(read):
    content = "sensor,x,T,signal,notes,T raw\na,1,2,3,b,4"
    assert read(content, ["x"], optional=["T", "sigma_T", "sigma"]) == {"x": [1], "T": [2]}


@pytest.mark.parametrize("separator", [",", ";", "\t", " ", ", "])
@pytest.mark.parametrize("headings", [("t (min)", "h (W/(m2 K))"), ("t [min]", "h [W/m2K]")])
def test_the_first_column_is_read_alone_where_every_heading_has_a_unit(read, separator, headings):
    text = "\n".join(map(separator.join, [headings, ("0", "10"), ("1", "25")]))
    assert read(text, ["t"], units={"t": Wanted("s")}) == {"t": [0, 60]}
