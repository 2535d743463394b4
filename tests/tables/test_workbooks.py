"""The cells that are read from workbooks of three kinds."""

import datetime
import io
import struct

import openpyxl
import pandas as pd
import pytest
import xlwt
from spreadsheets import (
    ERROR,
    FORMULA,
    Page,
    Styled,
    edited,
    formulas,
    grid,
    ods,
    ods_rows,
    ods_text,
    saved,
    xls,
    xlsx,
    zipped,
)

from robust_ldp import InputError
from robust_ldp.tables.blocks import UNKNOWN
from robust_ldp.tables.workbooks.read import sheets


@pytest.fixture(params=[xlsx, xls, ods])
def write(request):
    return request.param


def column(write, *values):
    return [cell for [cell] in grid(write(Page([[value] for value in values])))]


def test_rows_keep_their_numbers(write):
    rows = [[], ["pet", "n"], [], ["café 🐈", 3], [None, 2.5]]
    blank = [None, None]
    assert grid(write(Page(rows))) == [blank, ["pet", "n"], blank, ["café 🐈", "3"], [None, "2.5"]]


def test_only_visible_sheets_are_read(write):
    data = write(
        Page([["a"]], title="One"),
        Page([["b"]], title="Old", hidden=True),
        Page([], title="Blank"),
        Page([["c"]], title="Two"),
    )
    found = [(title, cells.rows()) for title, cells, _ in sheets(data, "book")]
    assert found == [("One", [("a",)]), ("Blank", []), ("Two", [("c",)])]


def test_text_stays_as_typed(write):
    typed = ["007", "7", "1.0", "1", "NA", "0.30000000000000004", "#1", "a & b"]
    assert column(write, *typed) == typed


def test_dates_times_and_booleans(write):
    day = datetime.datetime(2024, 1, 31)
    cells = column(write, day, day.replace(hour=9, minute=5), datetime.time(13, 30), True, False)
    assert cells == ["2024-01-31", "2024-01-31 09:05:00", "13:30:00", "TRUE", "FALSE"]


def test_dates_counted_from_1904():
    new, old = openpyxl.Workbook(), xlwt.Workbook()
    new.epoch, old.dates_1904 = datetime.datetime(1904, 1, 1), True
    new.active.cell(1, 1, 31).number_format = "yyyy-mm-dd"
    old.add_sheet("Data").write(0, 0, 31, xlwt.easyxf(num_format_str="yyyy-mm-dd"))
    assert grid(saved(new)) == grid(saved(old)) == [["1904-02-01"]]


def test_durations():
    hours = Page([[Styled(1.25, "[h]:mm:ss", "30:00:00")]])
    cell = '<table:table-cell office:value-type="time" office:time-value="PT30H00M00S"/>'
    for data in xlsx(hours), xls(hours), ods_rows((cell, 1)):
        assert grid(data) == [["1 day, 6:00:00"]]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([Styled(7, "000", "007"), Styled(-7, "000", "-007")], ["007", "-007"]),
        ([Styled(1, "0.0", "1,0"), 2], ["1.0", "2"]),
        ([Styled(1, "0.00", "1.00"), 1, Styled(1, "0.0", "1.0")], ["1", "1", "1"]),
        ([7, Styled(7, "000", "007"), "7"], ["007", "007", "7"]),
        ([Styled(2.54, "0.0", "2.5")], ["2.54"]),
        ([Styled(1000, "#,##0", "1,000"), Styled(0.5, "0%", "50%")], ["1000", "0.5"]),
        ([7.000000000000001, 6.999999999999999, 0.1 + 0.2], ["7", "7", "0.3"]),
        ([Styled(7.000000000000001, "000", "007")], ["007"]),
        ([1.00000000000001, 1e-20], ["1.00000000000001", "1e-20"]),
        ([1234567890123456, 1234567890123457], ["1234567890123456", "1234567890123457"]),
    ],
)
def test_numbers(write, values, expected):
    assert column(write, *values) == expected


def test_each_column_spells_its_own_numbers(write):
    assert grid(write(Page([[Styled(7, "000", "007"), 7]]))) == [["007", "7"]]


def test_unknown_values_name_their_cells(write):
    assert grid(write(Page([["a", "b"], [1, FORMULA], [ERROR, 2]])))[1:] == [
        ["1", UNKNOWN + "a formula with no stored value in B2"],
        [UNKNOWN + "the error #DIV/0! in A3", "2"],
    ]


def test_a_formula_gives_its_stored_value():
    assert grid(formulas(0, 2, "Oslo", True)) == [["0"], ["2"], ["Oslo"], ["TRUE"]]


def test_zeros_that_stand_in_for_results_are_not_values():
    assert grid(formulas(0)) == [[UNKNOWN + "a formula with no stored value in A1"]]
    assert grid(edited(formulas(0), ' fullCalcOnLoad="1"', "")) == [["0"]]


def test_a_formula_whose_result_is_empty_text_is_an_empty_cell():
    page = Page([[FORMULA], ["a"]])
    books = [
        edited(xlsx(page), '<c r="A1">', '<c r="A1" t="str">'),
        xls(page).replace(b"None    ", b"Ada     "),  # the name of who saved it
        ods_rows(
            ('<table:table-cell table:formula="of:=T(1)"><text:p/></table:table-cell>', 1),
            (ods_text("a"), 1),
        ),
    ]
    for data in books:
        assert grid(data) == [[None], ["a"]]


def test_a_merge_gives_its_value_to_each_row_but_not_to_each_column(write):
    rows = [["Survey"], [], ["region", "n"], ["North", 1], [None, 2], [None, 3], [None, 4]]
    assert grid(write(Page(rows, ["A1:B2", "A4:A6"]))) == [
        ["Survey", None],
        [None, None],
        ["region", "n"],
        ["North", "1"],
        ["North", "2"],
        ["North", "3"],
        [None, "4"],
    ]


def test_a_record_that_is_merged_throughout_is_one_row(write):
    page = Page([["city", "n"], ["Oslo", 5], [], ["Lima", 2]], ["A2:A3", "B2:B3"])
    assert grid(write(page))[1:] == [["Oslo", "5"], [None, None], ["Lima", "2"]]


def test_a_header_merged_over_two_rows_is_one_header(write):
    rows = [["region", "People", None, "note"], [None, "n", "age"], ["North", 1, 2, "x"]]
    assert grid(write(Page(rows, ["A1:A2", "B1:C1"]))) == [
        [None, "People", None, None],
        ["region", "n", "age", "note"],
        ["North", "1", "2", "x"],
    ]


@pytest.mark.parametrize("count", [5, "5"])
def test_a_count_that_two_labels_share_is_not_known(write, count):
    page = Page([["city", "n"], ["Oslo", count], ["Lima"]], ["B2:B3"])
    assert grid(write(page), ["city"])[1:] == [
        ["Oslo", "5"],
        ["Lima", UNKNOWN + "a number merged over B2:B3"],
    ]


def test_a_count_merged_like_its_label_is_counted_once(write):
    rows = [["city", "n", "shop"], ["Oslo", 5, "a"], [None, None, "b"]]
    data = write(Page(rows, ["A2:A3", "B2:B3"]))
    once = [["Oslo", "5", "a"], ["Oslo", None, "b"]]
    assert grid(data)[1:] == grid(data, ["city"])[1:] == once
    assert grid(data, ["shop"])[2][1] == UNKNOWN + "a number merged over B2:B3"


def test_a_merged_number_is_repeated_in_a_column_of_values(write):
    data = write(Page([["Year", "n"], [2024, 1], [None, 2]], ["A2:A3"]))
    assert grid(data, ["year"])[1:] == [["2024", "1"], ["2024", "2"]]


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter", "odf"])
def test_what_pandas_writes(engine):
    frame = pd.DataFrame({"region": ["N", "N", "S"], "shop": ["a", "b  c", "a"], "n": [1, 2, 3]})
    frame.set_index(["region", "shop"]).to_excel(out := io.BytesIO(), engine=engine)
    assert grid(out.getvalue()) == [
        ["region", "shop", "n"],
        ["N", "a", "1"],
        ["N", "b  c", "2"],
        ["S", "a", "3"],
    ]


def test_xlsx_cells_without_places_and_text_in_runs():
    rows = (
        '<row><c t="inlineStr"><is><r><t>Os</t></r><r><t>lo</t></r><rPh><t>x</t></rPh></is></c>'
        '<c/><c t="d"><v>2024-01-31T00:00:00</v></c></row><row><c><v>1</v></c></row>'
    )
    data = edited(formulas(), "<sheetData/>", f"<sheetData>{rows}</sheetData>")
    assert grid(data) == [["Oslo", "2024-01-31"], ["1", None]]


def test_ods_repeats_spaces_and_comments():
    noted = (
        "<table:table-cell><office:annotation><text:p>check</text:p></office:annotation>"
        '<text:p>a <text:s text:c="2"/><text:span>b</text:span>c</text:p><text:p>d</text:p>'
        "</table:table-cell>"
    )
    padding = '<table:table-cell table:number-columns-repeated="16384"/>'
    data = ods_rows((ods_text("x", 2), 2), (noted + padding, 1), (padding, 2**20))
    assert grid(data) == [["x", "x"], ["x", "x"], ["a   bc\nd", None]]


def test_a_huge_stated_size_with_nothing_in_it_is_passed_over():
    data = xlsx(Page([["city", "n"], ["Oslo", 1], [None, 2]], ["A2:A3"]))
    data = edited(edited(data, "A1:B3", "A1:XFD1048576"), "A2:A3", "A2:A1048576")
    assert grid(data) == [["city", "n"], ["Oslo", "1"], ["Oslo", "2"]]


@pytest.mark.parametrize(
    "make",
    [
        lambda: ods_rows((ods_text("x", 16384), 2**20)),
        lambda: ods_rows((ods_text("x"), 10**12)),
        lambda: ods_rows((ods_text("x", 10**12), 1)),
        lambda: ods_rows((ods_text("x" * 10**5), 10**6)),
        lambda: ods_rows((ods_text('x<text:s text:c="1000000000000"/>'), 1)),
        lambda: edited(xlsx(Page([["a"]])), 'r="1"', 'r="4000000000"'),
        lambda: edited(xlsx(Page([["a"] * 1000, ["b"]])), 'r="2"', 'r="1000000"'),
    ],
)
def test_a_huge_sheet_is_refused(make):
    with pytest.raises(InputError, match="book is too large"):
        grid(make())


@pytest.mark.parametrize("kept", [0.01, 0.3, 0.6])
def test_a_file_that_is_cut_off_is_refused(write, kept):
    data = write(Page([[f"label {i}", i] for i in range(500)]))
    with pytest.raises(InputError, match=r"cannot read the workbook book.*damaged"):
        grid(data[: int(kept * len(data))])


def test_a_damaged_sheet_is_refused():
    page = Page([["a"]])
    for data in edited(xlsx(page), "</row>", ""), edited(ods(page), "</table:table-row>", ""):
        with pytest.raises(InputError, match="damaged"):
            grid(data)


def test_an_xls_whose_sectors_go_round_in_a_circle_is_refused():
    data = bytearray(xls(Page([["a"]])))
    # Make the workbook a short stream, and its first sector the table of short sectors.
    entry = data.index("Workbook".encode("utf-16-le"))
    struct.pack_into("<ii", data, entry + 116, 0, 64)
    struct.pack_into("<ii", data, entry - 128 + 116, 1, 512)
    [table] = struct.unpack_from("<i", data, 76)
    struct.pack_into("<i", data, 512 * (table + 1), -2)  # its chain ends there
    struct.pack_into("<ii", data, 60, 0, 1)
    data[512:1024] = bytes(512)
    with pytest.raises(InputError, match="circle"):
        grid(bytes(data))


def test_encrypted_files_are_refused():
    old = xls(Page([["a"]]))
    # An encrypted xlsx is a stream of this name, in the container that xls uses.
    package = bytearray(old)
    entry = old.index("Workbook".encode("utf-16-le"))
    struct.pack_into("<64sH", package, entry, "EncryptedPackage".encode("utf-16-le"), 34)
    books = [
        bytes(package),
        old.replace(b"\xe1\x00\x02\x00", b"\x2f\x00\x02\x00", 1),  # a FILEPASS record
        zipped(
            {
                "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
                "content.xml": b"\x93\x07",
                "META-INF/manifest.xml": "<manifest:encryption-data/>",
            }
        ),
    ]
    for data in books:
        with pytest.raises(InputError, match=r"book is encrypted.*without a password"):
            grid(data)
