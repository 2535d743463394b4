"""The ways in which an xlsx may be laid out, and the files that only look like one."""

import datetime
import struct

import pytest
from reading import read, write
from spreadsheets import (
    Page,
    edited,
    formulas,
    grid,
    ods,
    unzipped,
    xls,
    xlsx,
    xlsx_as_excel,
    zipped,
)

from robust_ldp import InputError

PAGE = Page([["os", "day"], ["Linux", datetime.datetime(2024, 1, 31)], ["BSD", 7]])


def strict(data):
    usual, own = "http://schemas.openxmlformats.org", "http://purl.oclc.org/ooxml"
    data = edited(data, f"{usual}/spreadsheetml/2006/", f"{own}/spreadsheetml/")
    return edited(data, f"{usual}/officeDocument/2006/", f"{own}/officeDocument/")


def renamed(data, rename):
    return zipped({rename(name): text for name, text in unzipped(data).items()})


def without(data, part):
    members = unzipped(data)
    del members[part]
    return zipped(members)


def with_cells(cells):
    return edited(formulas(), "<sheetData/>", f"<sheetData><row>{cells}</row></sheetData>")


LAYOUTS = {
    "strict": strict,
    "parts at the root": lambda data: renamed(
        edited(data, "xl/", ""), lambda name: name.removeprefix("xl/")
    ),
    "parts of other names": lambda data: renamed(
        edited(edited(data, "workbook.xml", "my%20book.xml"), "styles.xml", "looks.xml"),
        lambda name: name.replace("workbook.", "my book.").replace("styles.", "looks."),
    ),
    "names in another case": lambda data: renamed(data, str.lower),
    "backslashes": lambda data: renamed(data, lambda name: name.replace("/", "\\")),
    "no link to the workbook": lambda data: without(data, "_rels/.rels"),
    "no link to the strings": lambda data: edited(data, "ships/sharedStrings", "ships/other"),
    "no link to the styles": lambda data: edited(data, "ships/styles", "ships/other"),
    "an unusual font": lambda data: edited(data, '<family val="2"/>', '<family val="34"/>'),
    "an unusual date of saving": lambda data: edited(data, 'W3CDTF">', 'W3CDTF">on '),
}


@pytest.mark.parametrize("change", LAYOUTS.values(), ids=LAYOUTS)
def test_any_layout_of_the_parts_is_read(tmp_path, change):
    path = write(tmp_path, change(xlsx_as_excel(PAGE)))
    assert read(path, "os").values == ["Linux", "BSD"]
    assert read(path, "day").values == ["2024-01-31", "7"]


def test_strict_sheets_may_be_merged_or_hidden():
    page = Page([["city", "n"], ["Oslo", 1], [None, 2]], ["A2:A3"])
    data = strict(xlsx(page, Page([["old"]], title="Old", hidden=True)))
    assert grid(data) == [["city", "n"], ["Oslo", "1"], ["Oslo", "2"]]


def test_strict_dates_and_times_are_text_that_is_rounded_as_a_number_would_be():
    stored = {
        "2024-01-31": "2024-01-31",
        "2024-01-31T09:04:59.99999999999680": "2024-01-31 09:05:00",
        "13:29:59.99999999999680": "13:30:00",
        "13:30:00.25": "13:30:00.250000",
        "PT30H0M0.000S": "1 day, 6:00:00",
    }
    data = with_cells("".join(f'<c t="d"><v>{text}</v></c>' for text in stored))
    assert grid(strict(data)) == [list(stored.values())]


def test_a_chart_sheet_is_passed_over():
    data = xlsx_as_excel(Page([["chart"]], title="Chart"), Page([["a"]]))
    link = '" Target="worksheets/sheet1'
    assert grid(edited(data, "worksheet" + link, "chartsheet" + link)) == [["a"]]


@pytest.mark.parametrize("build", [xlsx_as_excel, xls])
def test_a_carriage_return_is_a_line_end_as_it_is_in_text(tmp_path, build):
    typed = ["os", "Linux\r", "Linux", "a\r\nb", "a\rb", "_x000D_", "x005F_"]
    path = write(tmp_path, build(Page([[cell] for cell in typed])))
    assert read(path, "os").values == ["Linux", "Linux", "a\nb", "a\nb", "_x000D_", "x005F_"]


@pytest.mark.parametrize(
    ("stored", "meant"),
    [
        ("a_x0009_b_x000a_c", "a\tb\nc"),
        ("_x005F_x0041_", "_x0041_"),
        ("_xD83D__xDC08_", "🐈"),
        ("half _xD83D_", "half \ufffd"),
    ],
)
def test_escapes_are_undone_in_every_kind_of_text(stored, meant):
    cells = f'<c t="inlineStr"><is><t>{stored}</t></is></c><c t="str"><f>Z9</f><v>{stored}</v></c>'
    assert grid(with_cells(cells)) == [[meant, meant]]
    assert grid(edited(xlsx_as_excel(Page([["shared"]])), ">shared<", f">{stored}<")) == [[meant]]


def package(main, content):
    """An Office file with this main part."""
    links = unzipped(formulas())["_rels/.rels"].replace("xl/workbook.xml", main)
    return zipped({"[Content_Types].xml": "<Types/>", "_rels/.rels": links, main: content})


def ods_encrypted_whole():
    """It has no content.xml of its own."""
    manifest = {"META-INF/manifest.xml": "<manifest:encryption-data/>"}
    return zipped({"mimetype": "", "encrypted-package": b"\x93\x07", **manifest})


def old_word_document():
    data = bytearray(xls(PAGE))
    entry = data.index("Workbook".encode("utf-16-le"))
    struct.pack_into("<64sH", data, entry, "WordDocument".encode("utf-16-le"), 26)
    return bytes(data)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: package("xl/workbook.bin", b"\x83\x01\x00\x84\x01\x00"), "xlsb.*Save it as xlsx"),
        (lambda: package("word/document.xml", "<document/>"), "not a workbook"),
        (old_word_document, "not a workbook"),
        (lambda: edited(formulas(), "2006/main", "2099/main"), "unknown kind of XML.*2099"),
        (lambda: edited(ods(PAGE), "office:spreadsheet", "office:text"), "not a workbook"),
        (ods_encrypted_whole, "is encrypted"),
    ],
    ids=["xlsb", "docx", "doc", "namespace", "odt", "password"],
)
def test_a_sound_file_that_is_not_read_is_named_and_not_called_damaged(tmp_path, make, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(write(tmp_path, make()), "os")
    assert "damaged" not in str(refusal.value).replace(str(tmp_path), "")


@pytest.mark.parametrize(("build", "old"), [(xlsx, "<v>7<"), (ods, 'value="7"')])
def test_a_fault_of_unknown_cause_is_not_said_to_be_damage(build, old):
    with pytest.raises(InputError, match=r"'seven'.*if a spreadsheet program opens it"):
        grid(edited(build(PAGE), old, old.replace("7", "seven")))


@pytest.mark.parametrize("number", [-1, 99])
def test_a_lost_string_is_refused_and_not_replaced_by_another(number):
    with pytest.raises(InputError, match=rf"damaged \(it lacks the shared string {number} of A1"):
        grid(edited(xlsx_as_excel(PAGE), '"s"><v>0<', f'"s"><v>{number}<'))


def test_a_lost_sheet_is_refused_and_not_replaced_by_the_next(tmp_path):
    data = without(xlsx(PAGE, Page(PAGE.rows, title="Last year")), "xl/worksheets/sheet1.xml")
    with pytest.raises(InputError, match=r"damaged \(it lacks its part .*sheet1"):
        read(write(tmp_path, data), "os")
