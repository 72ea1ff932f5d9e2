"""A table gives the clean file's values however it was saved, or a message that names the deciding setting."""

import codecs
import os
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from assess.errors import InputError
from assess.io.tables import InputTable, TableFile, TableOptions, read_table
from assess.spec import limits
from assess.spec.account import remarks

HEADER = ["year", "area", "age", "number"]
ROWS = [[2005, "Faxaflói", 1, 1234.5], [2005, "south", 10, 0.25], [2006, "south", 2, 15000]]
CLEAN = "year,area,age,number\n2005,Faxaflói,1,1234.5\n2005,south,10,0.25\n2006,south,2,15000\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "löndun 2005.csv"


@pytest.fixture(scope="module")
def read(path):
    def read(content, expect=HEADER, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, TableOptions(**options), expect=expect)

    return read


def rows(table):
    columns = table.integers("year"), table.texts("area"), table.integers("age"), table.numbers("number")
    return [list(row) for row in zip(*columns, strict=True)]


def each_line(pattern, text=CLEAN):
    return "".join(pattern.format(line) + "\n" for line in text.splitlines())


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ó", "o\u0301"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "DOS end mark": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": each_line("  {} ", CLEAN.replace(",", "   ")),
    "decimal commas": SEMICOLONS,
    "decimal commas and tabs": SEMICOLONS.replace(";", "\t"),
    "decimal commas and spaces": SEMICOLONS.replace(";", " "),
    "quoted decimal commas": each_line('"{}"', SEMICOLONS.replace(";", '","')),
    "points between thousands": SEMICOLONS.replace("1234", "1.234").replace("15000", "15.000"),
    "spaces between thousands": SEMICOLONS.replace("1234", "1\u00a0234").replace("15000", "15 000"),
    "commas between thousands": CLEAN.replace("1234.5", '"1,234.5"').replace("15000", '"15,000"'),
    "exponents": CLEAN.replace("15000", "1.5E+04"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "titles": "Cod, Iceland\nCatch in numbers by year and age,,,\n\n" + CLEAN,
    "a title with a column's name": "Year;2005\n" + SEMICOLONS,
    "a quote in a title": 'Mesh of 5"\n"draft\n' + CLEAN,
    "comments": "# from the database\n" + CLEAN + "# end\n",
    "commented header": "# " + CLEAN.replace(",", " "),
    "empty rows": "\n,,,\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "empty columns": each_line(",{},,", CLEAN.replace(",", ",,")),
    "header in capitals, padded": CLEAN.replace("year,area,age,number", " YEAR , Area,Age\u00a0,Number "),
    "columns reversed": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.splitlines()),
    "years with decimals": CLEAN.replace("2005", "2005.0"),
    "years with decimal commas": SEMICOLONS.replace("2005", "2005,00"),
    "plus group": CLEAN.replace(",10,", ",10+,"),
    "row names from write.csv": '"",' + "\n".join(f'"{n}",' * bool(n) + x for n, x in enumerate(CLEAN.splitlines())),
    "row names from write.table": "\n".join(
        f'"{n}" ' * bool(n) + x.replace(",", " ") for n, x in enumerate(CLEAN.split())
    ),
    "files joined end to end": CLEAN.replace("2006", "year,area,age,number\n2006"),
    "units and a footnote": CLEAN.replace("number\n", "number\n,,(years),(thousands)\n") + "Source: the ministry\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_values(read, form):
    assert rows(read(FORMS[form])) == ROWS


@pytest.mark.parametrize("form", ["clean", "decimal commas", "spaces", "titles", "empty columns", "sep line"])
def test_the_header_is_found_without_expected_names(read, form):
    assert rows(read(FORMS[form], expect=())) == ROWS


def test_settings_rename_columns_and_name_an_encoding(read):
    content = CLEAN.replace("year", "Rok połowu").encode("cp1250")
    assert rows(read(content, encoding="cp1250", columns={"year": "Rok połowu"})) == ROWS
    assert "`encoding`" in read(CLEAN.encode("cp1252")).notes[0]
    assert rows(read("year,area,age,number\nold,old,old,old\n" + CLEAN, header=3)) == ROWS
    assert TableFile.model_validate("a.csv").file == "a.csv"


def test_a_data_frame_follows_the_same_rules():
    frame = pd.DataFrame(ROWS, columns=["Year ", "AREA", "age", "number"]).astype({"Year ": float})
    assert rows(InputTable.from_frame(frame.set_index("age"), "catch")) == ROWS
    with pytest.raises(InputError, match="catch, row 2: 'number' is missing"):
        rows(InputTable.from_frame(frame.replace(0.25, np.nan), "catch"))


@pytest.mark.parametrize("word", ["", " ", "NA", "NaN", "nan", "#N/A", "-9", "-9.0"])
def test_a_missing_value_is_never_zero(read, word):
    table = read(f"number,year\n7,2005\n{word},2006\n", missing=-9)
    np.testing.assert_array_equal(table.numbers("number", missing=True), [7, np.nan])
    assert table.texts("number").tolist() == ["7", ""]
    with pytest.raises(InputError, match=r"line 3: 'number' is missing. A missing value is not zero"):
        table.numbers("number")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("year;number\n2005;1,234\n", [1.234]),
        ("year,number\n2005,1.234\n", [1.234]),
        ("year\tnumber\n2005\t1,234\n2006\t0,5\n", [1.234, 0.5]),
        ("year\tnumber\n2005\t1,234\n2006\t1,234,567\n", [1234, 1234567]),
        ("year\tnumber\n2005\t1,234\n2006\t7.5\n", [1234, 7.5]),
        ("year;number;cv\n2005;1.234;0,2\n", [1234]),
        ("number\n1,5\n2,25\n", [1.5, 2.25]),
    ],
)
def test_semicolons_or_other_rows_settle_a_decimal_mark(read, text, expected):
    assert read(text).numbers("number").tolist() == expected


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [
        ('year,number\n2005,"1,234"\n', 1234, 1.234),
        ("year\tnumber\n2005\t1,234\n", 1234, 1.234),
        ("year;number\n2005;1.234\n", 1.234, 1234),
    ],
)
def test_an_ambiguous_mark_is_decided_by_the_setting(read, text, with_point, with_comma):
    with pytest.raises(InputError, match=r"line 2: '1.234' .* is ambiguous.*decimal ="):
        read(text).numbers("number")
    assert [read(text, decimal=mark).numbers("number")[0] for mark in ".,"] == [with_point, with_comma]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("15000", "15,000"), "line 4: the row has 5 cells.*decimal comma"),
        (SEMICOLONS.replace("0,25", "0.25"), "decimal mark"),
        (CLEAN.replace("15000", "#DIV/0!"), "line 4: '#DIV/0!'.*not a number"),
        (CLEAN.replace("2006", "#REF!"), "line 4: '#REF!'.*not a number"),
        (CLEAN.replace("15000", "15+"), "not a number"),
        (CLEAN.replace("15000", "1e999"), "not a finite number"),
        (CLEAN.replace("2006", "2006.5"), "not a whole number"),
        (CLEAN.replace("Faxa", '"Faxa'), "line 2: a quote opens here"),
        (CLEAN.replace(",", " ").replace(" 10 ", " "), "line 3: .*write NA"),
        (CLEAN.replace("number", "numbers"), "no column 'number'. Did you mean 'numbers'"),
        (CLEAN.replace("number", "age"), "two columns are named 'age'"),
        ("2005,1,1,7\n2006,1,1,8\n", "no line of column names"),
        ("year,area,age,number\n", "no rows below its header"),
        ("", "empty"),
        (b"\x89PNG\r\n", "not a text file"),
    ],
)
def test_faults_are_named_with_their_line(read, text, message):
    with pytest.raises(InputError, match=message):
        rows(read(text))


@pytest.mark.parametrize("total", ["Total,,,16234.75", ",Samtals,,16234.75", "2006,All years,,1", ",,,16234.75"])
def test_a_row_of_totals_is_decided_by_the_setting(read, total):
    with pytest.raises(InputError, match=r'line 5: .*totals = "skip"'):
        read(CLEAN + total)
    assert rows(read(CLEAN + total, totals="skip")) == ROWS
    assert len(read(CLEAN + total, totals="keep")) == 4


@pytest.mark.parametrize(
    "date",
    [
        *("2005-04-23", "2005/4/23", "20050423", "2005-04-23T23:30:00Z", "2005-04-23 06:15", "23.4.2005", "23/04/2005"),
        *("4/23/2005", "4/23/05 6:15 PM", "23-Apr-05", "23APR2005", "April 23rd, 2005", "23. apríl 2005", "38465"),
    ],
)
def test_dates_in_common_spellings(read, date):
    assert str(read(f"year;date\n2005;{date}\n").dates("date")[0]) == "2005-04-23"


def test_an_ambiguous_date_is_decided_by_other_rows_or_the_setting(read):
    text = "year,date\n2005,03/04/2005\n"
    with pytest.raises(InputError, match=r'line 2: .*could be day-first or month-first.*dates = "day-first"'):
        read(text).dates("date")
    assert str(read(text, dates="month-first").dates("date")[0]) == "2005-03-04"
    assert str(read(text + "2005,23/04/2005\n").dates("date")[0]) == "2005-04-03"
    for others in ("2005,23/04/2005\n2005,04/23/2005\n", "2005,31/02/2005\n"):
        with pytest.raises(InputError, match="not a date like the others"):
            read(text + others).dates("date")


@pytest.mark.parametrize("headers", ["1,2,10+", "age1,Age 2,age_10+", "X1,X2,X10.", "1.0,2.0,10 plus", "1-2,2-10,10+"])
@pytest.mark.parametrize("title", ["", "Catch at age,,,\n"])
def test_a_wide_table_becomes_long(read, headers, title):
    table = read(f"{title}year,{headers}\n2005,5,0,1.5\n2006,7,,2\n").melt("age", "number")
    ends = table.split_ranges("age", "age")
    assert ends is None or ends[:2].tolist() == [2, 10]
    long = np.column_stack([table.numbers(name) for name in ("year", "age", "number")])
    assert long.tolist() == [[2005, 1, 5], [2005, 2, 0], [2005, 10, 1.5], [2006, 1, 7], [2006, 10, 2]]
    assert "empty, so no observation" in remarks(table._accounts)[0][0]


@pytest.mark.parametrize(("headers", "message"), [("<2,2,3", "'<2' cannot be read"), ("1,2,2.0", "the same age")])
def test_no_wide_column_is_dropped_in_silence(read, headers, message):
    with pytest.raises(InputError, match=message):
        read(f"year,{headers}\n2005,5,0,1\n").melt("age", "number")


def workbook(path, **sheets):
    """The least that a spreadsheet program accepts as .xlsx. A sheet is a list of rows, or a dictionary of cells."""
    base = "http://schemas.openxmlformats.org"
    main, relation = f"{base}/spreadsheetml/2006/main", f"{base}/officeDocument/2006/relationships"
    entries = links = ""
    with zipfile.ZipFile(path, "w") as archive:
        for number, (name, cells) in enumerate(sheets.items(), 1):
            if not isinstance(cells, dict):
                cells = {
                    f"{x}{y}": cell for y, row in enumerate(cells, 1) for x, cell in zip("ABCDEF", row, strict=False)
                }
            data = "".join(
                f'<row><c r="{at}" t="inlineStr"><is><t>{escape(cell)}</t></is></c></row>'
                if isinstance(cell, str)
                else f'<row><c r="{at}"><v>{cell}</v></c></row>'
                for at, cell in cells.items()
            )
            sheet = f'<worksheet xmlns="{main}"><sheetData>{data}</sheetData></worksheet>'
            archive.writestr(f"xl/worksheets/sheet{number}.xml", sheet)
            entries += f'<sheet name="{name}" sheetId="{number}" r:id="r{number}"/>'
            links += f'<Relationship Id="r{number}" Type="{relation}/worksheet" Target="worksheets/sheet{number}.xml"/>'
        book = f'<workbook xmlns="{main}" xmlns:r="{relation}"><sheets>{entries}</sheets></workbook>'
        archive.writestr("xl/workbook.xml", book)
        start = f'<Relationships xmlns="{base}/package/2006/relationships">'
        archive.writestr("xl/_rels/workbook.xml.rels", f"{start}{links}</Relationships>")
        root = f'<Relationship Id="r" Type="{relation}/officeDocument" Target="xl/workbook.xml"/>'
        archive.writestr("_rels/.rels", f"{start}{root}</Relationships>")
    return path.read_bytes()


def test_a_workbook_gives_the_clean_values(read, path):
    table = read(workbook(path, notes=[["Read me"]], catch=[["Cod"], [], HEADER, *ROWS]))
    assert rows(table) == ROWS
    assert table.where(0).endswith("sheet 'catch', line 4")
    assert read(workbook(path, catch=[["year", "number"], [2005, 1.234]])).numbers("number").tolist() == [1.234]
    wide = read(workbook(path, catch=[["year", 1, "2+"], [2005, 3, 4]])).melt("age", "number")
    assert (wide.integers("age").tolist(), wide.numbers("number").tolist()) == ([1, 2], [3, 4])


def test_two_likely_sheets_are_decided_by_the_setting(read, path):
    content = workbook(path, old=[HEADER, ROWS[0]], new=[HEADER, *ROWS])
    with pytest.raises(InputError, match=r"several sheets.*sheet ="):
        read(content)
    assert rows(read(content, sheet="New")) == rows(read(content, sheet=2)) == ROWS
    with pytest.raises(InputError, match="Did you mean 'new'"):
        read(content, sheet="neww")


def test_a_stray_cell_in_a_far_corner_is_refused_before_loading(read, path):
    with pytest.raises(InputError, match="more cells than the limit"):
        read(workbook(path, catch={"A1": "year", "A2": 2005, "XFD1048576": 1}))


@pytest.mark.parametrize(
    ("limit", "value"),
    [("MAX_TABLE_BYTES", 50), ("MAX_LINE_LENGTH", 15), ("MAX_ROWS", 2), ("MAX_COLUMNS", 3), ("MAX_TABLE_CELLS", 10)],
)
def test_a_table_past_a_limit_is_refused(read, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=rf"limit.* {value}\b"):
        read(CLEAN)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_what_is_not_a_file_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe.csv")
    for name, message in (("pipe.csv", "not an ordinary file"), (".", "a folder"), ("pip.csv", "Did you mean")):
        with pytest.raises(InputError, match=message):
            read_table(tmp_path / name)


def test_a_long_column_is_read_like_a_short_one(read):
    values = (np.arange(210_000) * 0.37).round(2).tolist()
    text = "year,number\n" + "".join(f"2005,{value}\n" for value in values) + "2006,NA\n"
    np.testing.assert_array_equal(read(text).numbers("number", missing=True), [*values, np.nan])


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.integers(0, 10**9), st.integers(0, 4)), min_size=1, max_size=5),
    st.sampled_from(",;\t |"),
    st.sampled_from([(".", ""), (",", ""), (".", ","), (",", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_numbers_in_any_convention_are_read_right_or_refused(read, numbers, separator, marks, encoding, end):
    values = [round(digits / 10**decimals, decimals) for digits, decimals in numbers]
    spelling = str.maketrans({".": marks[0], ",": marks[1]})
    cells = [f"{value:,.{decimals}f}".translate(spelling) for value, (_, decimals) in zip(values, numbers, strict=True)]
    lines = [f"year{separator}number", *(f'2005{separator}"{cell}"' for cell in cells)]
    content = end.join(lines).encode(encoding)
    assert read(content, decimal=marks[0]).numbers("number").tolist() == values
    try:
        found = read(content).numbers("number").tolist()
    except InputError as error:
        assert "decimal" in str(error)
    else:
        # With nothing but numbers like 1.234 to go by, a mark that is usual with the separator is taken as decimal.
        usual = "," if separator == ";" else "."
        assert found == values or (marks[1] == usual and all(cell.count(usual) < 2 for cell in cells))


PIECES = [
    *',;\t "\n\r#+-.|\0\x1a\ufeff²٣',
    "year",
    "number",
    "age1",
    "2005",
    "1,234",
    "1e9",
    "NA",
    "Total",
    "sep=",
    "1/2/03",
]


def use(read, content, expect):
    """Convert every column in every way. Only an InputError may come of it."""
    try:
        table = read(content, expect)
    except InputError as error:
        assert error.where
        return
    for name in table.columns:
        for convert in (
            table.numbers,
            table.integers,
            table.texts,
            table.dates,
            lambda _: table.melt("age", "n").lines,
        ):
            try:
                assert len(convert(name)) == len(table) or table.wide_columns("age")
            except InputError as error:
                assert str(table.label) in str(error)


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.binary(max_size=40), st.sampled_from([(), HEADER])
)
def test_any_content_gives_a_table_or_a_message(read, content, expect):
    use(read, content, expect)


@settings(max_examples=200)
@given(
    st.sampled_from([CLEAN, SEMICOLONS]), st.lists(st.tuples(st.integers(0, 80), st.sampled_from(PIECES)), max_size=4)
)
def test_any_damage_to_a_table_gives_a_table_or_a_message(read, text, edits):
    for at, piece in edits:
        text = text[:at] + piece + text[at + 1 :]
    use(read, text, HEADER)


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.integers(0, 255), st.booleans())
def test_any_damage_to_a_workbook_gives_a_table_or_a_message(read, path, at, byte, cut):
    content = bytearray(workbook(path, catch=[HEADER, *ROWS]))
    at %= len(content)
    content[at] = byte
    use(read, bytes(content[:at] if cut else content), HEADER)
