"""Files as people save them. Each gives the clean file's result, or a message with the cause."""

import codecs
import datetime
import gzip
import io
import json
import sys
import zipfile
from collections import Counter
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import read

import robust_ldp as rl
from robust_ldp.tables import containers, source
from robust_ldp.tables.read import read_labels
from robust_ldp.tables.table import Query
from robust_ldp.tasks import task_named

CLEAN = "pet,n\ncafé,1234\ndog,56\n"
PETS = {"café": 1234, "dog": 56}
TYPED = ["007", "7", "1.0", "1", "NA", "None", "null", "NaN", "2024-01-31", "1/2/24", "🐈", "TRUE"]


def zipped(**members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return out.getvalue()


def workbook(*sheets, formats=None):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    for cell, form in (formats or {}).items():
        sheet[cell].number_format = form
    book.save(out)
    return out.getvalue()


def parquet(**columns):
    pl.DataFrame(columns).write_parquet(out := io.BytesIO())
    return out.getvalue()


@pytest.fixture
def save(tmp_path):
    def write(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def held(path, column="pet", count="n", task="histogram", **options):
    columns, users = [column] if column else [], Counter()
    found = read(path, *columns, kind=task_named(task).reads, count=count, **options)
    for value, number in zip(found.values, found.users, strict=True):
        users[value] += number
    return dict(users)


FORMS = {
    "clean.csv": CLEAN,
    "tabs.tsv": CLEAN.replace(",", "\t"),
    "tabs-by-another-name.csv": CLEAN.replace(",", "\t"),
    "semicolons.csv": CLEAN.replace(",", ";"),
    "declared.csv": "sep=;\n" + CLEAN.replace(",", ";"),
    "pipes.txt": CLEAN.replace(",", "|"),
    "data.parquet": parquet(other=[[1], [2]], pet=["café", "dog"], more=[1, 2], n=[1234.0, 56.0]),
    "data.jsonl": '{"pet": "caf\\u00e9", "n": 1234}\n\n{"n": "56", "pet": "dog", "x": [1]}\n',
    "array.json": json.dumps([{"pet": pet, "n": n} for pet, n in PETS.items()], indent=2),
    "data.xlsx": workbook(
        [["Notes"]], [["Pets, 2024"], [], [None, "Pet", "N"], *[[None, *p] for p in PETS.items()]]
    ),
    "data.csv.gz": gzip.compress(CLEAN.encode()),
    "data.zip": zipped(**{"in/data.csv": CLEAN, "__MACOSX/in/._data.csv": "x"}),
    "bom.csv": CLEAN.encode("utf-8-sig"),
    "utf-16.txt": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be.csv": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16-no-bom.csv": CLEAN.encode("utf-16-le"),
    "windows-1252.csv": CLEAN.encode("cp1252"),
    "crlf.csv": CLEAN.replace("\n", "\r\n"),
    "cr.csv": CLEAN.replace("\n", "\r"),
    "no-last-newline.csv": CLEAN.strip(),
    "quoted.csv": '"pet","n"\n "café" , "1234"\n"dog",56\n',
    "comma-thousands.csv": 'pet,n\ncafé,"1,234"\ndog,56\n',
    "dot-thousands.csv": "pet;n\ncafé;1.234\ndog;56\n",
    "space-thousands.csv": "pet;n\ncafé;1\u202f234,00\ndog;56,00\n",
    "apostrophe-thousands.csv": "pet,n\ncafé,1'234\ndog,56.0\n",
    "title.csv": "Pets, by kind and number\nMade today\n\n" + CLEAN,
    "title-that-is-a-name.csv": "Pet,\n,\n" + CLEAN,
    "blank-rows.csv": "\n\npet,n\n\ncafé,1234\n,\ndog,56\n\n\n",
    "empty-columns.csv": CLEAN.replace("\n", ",,\n"),
    "spaces.csv": " pet , n\n café\u00a0, 1234 \ndog\t,56\n",
    "letter-case.csv": CLEAN.replace("pet,n", "PET,N"),
    "repeats.csv": "pet,n\ncafé,1000\ndog,56\ncafe\u0301,234\n",
    "total-row.csv": CLEAN + "Total,1290\n",
    "empty-cells.csv": CLEAN + ",9\nemu,\n",
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_clean_result(save, name):
    assert held(save(FORMS[name], name)) == PETS


@pytest.mark.parametrize(
    "name", ["clean.csv", "data.csv.gz", "data.zip", "data.parquet", "data.xlsx"]
)
def test_standard_input(name, monkeypatch):
    content = FORMS[name].encode() if name == "clean.csv" else FORMS[name]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert held(Path("-")) == PETS


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "pet,n\n" + "".join(f"{label},1\n" for label in TYPED)),
        ("a.parquet", parquet(pet=TYPED, n=[1] * 12)),
        ("a.xlsx", workbook([["pet", "n"], *[[label, 1] for label in TYPED]])),
        (
            "a.jsonl",
            "\n".join(
                f'{{"pet": {x if x in ("7", "1.0", "1") else json.dumps(x)}, "n": 1}}'
                for x in TYPED
            ),
        ),
    ],
    ids=lambda value: value if len(value) < 12 else "",
)
def test_labels_stay_as_typed(save, name, content):
    assert held(save(content, name)) == dict.fromkeys(TYPED, 1)


def test_a_workbooks_numbers_and_dates_are_as_shown(save):
    rows = [["pet"], [7], [1], [2.5], [datetime.datetime(2024, 1, 31)], [True]]
    path = save(workbook(rows, formats={"A2": "000", "A3": "0.0"}), "a.xlsx")
    assert set(held(path, count=None)) == {"007", "1.0", "2.5", "2024-01-31", "TRUE"}


@pytest.mark.parametrize(
    ("name", "content", "options", "expected"),
    [
        ("a.txt", "cat\ndog\ncat\n", {}, {"cat": 2, "dog": 1}),
        ("a.csv", "cat\ndog\ncat\n", {}, {"cat": 2, "dog": 1}),
        ("a.csv", "pet\ncat\ndog\ncat\n", {}, {"cat": 2, "dog": 1}),
        ("a.txt", "pet\ncat\ndog\ncat\ndog\n", {}, {"cat": 2, "dog": 2}),
        ("a.txt", "rare\ncat\ndog\n", {}, {"rare": 1, "cat": 1, "dog": 1}),
        ("a.csv", "3\n1\n1\n", {}, {"3": 1, "1": 2}),
        ("a.csv", "Our pets\n\npet\ncat\ncat\n", {}, {"cat": 2}),
        ("a.csv", "rare\ncat\ncat\n", {"no_header": True}, {"rare": 1, "cat": 2}),
        (
            "a.txt",
            "Paris, Texas\nRome, Ohio\nParis, Texas\n",
            {},
            {"Paris, Texas": 2, "Rome, Ohio": 1},
        ),
        ("a.csv", 'pet\n"a, ""b"""\n5" cat\n', {"column": "pet"}, {'a, "b"': 1, '5" cat': 1}),
        ("a.csv", "x\nYes\nNO\ntrue\nFalse\n1\n0\n yes\n", {"task": "binary"}, {1: 4, 0: 3}),
        ("a.csv", "yes\nno\nno\n", {"task": "binary"}, {1: 1, 0: 2}),
    ],
)
def test_a_single_column(save, name, content, options, expected):
    assert held(save(content, name), **{"column": None, "count": None, **options}) == expected


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x;y\n1,5;0\n-0,25;0\n1,234;0\n", [1.5, -0.25, 1.234]),
        ("x\n1,5\n−2\n1,234\n", [1.5, -2, 1.234]),
        ('x,y\n"1,234.5",0\n2e3,0\n', [1234.5, 2000]),
        ("x;y\n1.234,5;0\n2.000;0\n", [1234.5, 2000]),
        ("x,y\n1.234,0\n2.500,0\n", [1.234, 2.5]),
    ],
)
def test_decimal_marks(save, content, expected):
    assert read(save(content), "x", kind="numbers").values == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Title\n\npet,n\ncat,1\n\ndog,-2\n", "row 6 .*'-2'.*whole number"),
        ("pet;n\ncat;2,5\n", "row 2 .*'2,5'.*whole number"),
        ("pet,n\ncat,1.234\ndog,56\n", "row 2 .*'1.234'.*decimals or group"),
        ("pet,n\ncat,many\n", "row 2 .*'many'"),
        ("pet,n\ndog,56\ncat,1,234\n", "row 3 .*more cells than the header"),
        ('pet,n\ndog,56\n"cat,1\nemu,2\n', "line 3 .*quote"),
        ("pet,n,Pet ,pet\ncat,1,a,b\n", "2 columns called 'pet'"),
        ("pet,n\n" + "x" * 4097 + ",1\n", "row 2 .*at most 4,096 bytes"),
        (CLEAN.encode() + "é,1\n".encode("cp1252"), "one known encoding .line 4"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01\x02", "not"),
        (b"\xd0\xcf\x11\xe0 and so on", "Save it as xlsx"),
        (gzip.compress(CLEAN.encode())[:-9], "cut off"),
        (FORMS["data.xlsx"][:500], "cut off"),
        (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
        ('{"pet": "cat", "n": 1}\n{"pet": \n', "line 2 .*not JSON"),
        ('{"pet": ["cat"], "n": 1}\n', "neither text nor numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_is_wrong_or_ambiguous_is_named(save, content, cause):
    with pytest.raises(rl.InputError, match=cause):
        held(save(content))


def test_an_ambiguous_decimal_is_refused(save):
    with pytest.raises(rl.InputError, match=r"row 2 .*decimals or group"):
        read(save('x,y\n"1,234",0\n5,0\n'), "x", kind="numbers")


@pytest.mark.parametrize("name", ["data.xlsx", "data.parquet"])
def test_the_size_of_what_is_unpacked_whole_is_limited(save, name, monkeypatch):
    monkeypatch.setattr(containers, "MAX_BYTES", 20)
    with pytest.raises(rl.InputError, match="over the limit"):
        held(save(gzip.compress(FORMS[name]), f"{name}.gz"))


@pytest.mark.parametrize(
    ("name", "content", "columns"),
    [
        ("a.txt", "\ufeff007\r\n\r\nNA \r\ncafe\u0301\r\ncafé\r\n", []),
        ("a.csv", "Label\n007\nNA\ncafé\n", []),
        ("a.csv", "007\nNA\ncafé\n", []),
        ("a.csv", "id;code\n1;007\n2;NA\n3;café\n", ["code"]),
        ("a.xlsx", workbook([["007"], ["NA"], ["café"]]), []),
    ],
    ids=range(5),
)
def test_label_lists(save, name, content, columns):
    assert read_labels([save(content, name)], Query("labels", columns), []) == ["007", "NA", "café"]


REPORTS = "user,message\n0,1\n5,0\n9,1\n"


@pytest.mark.parametrize(
    "content",
    [
        ("sep=;\r\nExport\r\n\r\n User ;MESSAGE;\r\n0;1;\r\n;;\r\n5; 0;\r\n9;1;").encode("utf-16"),
        gzip.compress(REPORTS.encode("utf-8-sig")),
        zipped(**{"r.tsv": REPORTS.replace(",", "\t")}),
        '"message","when","user"\n"1",x,"0"\n0,y,5\n1,z,9\n',
        workbook([["user", "message"], [0, 1], [5, 0], [9, 1]]),
        '{"user": 0, "message": 1}\n{"user": 5, "message": 0}\n{"user": 9, "message": 1}\n',
    ],
    ids=range(6),
)
def test_report_tables(save, content):
    campaign = rl.Campaign.create("histogram", 1.0, domain_size=9)
    assert (
        rl.estimate(campaign, save(content)).to_dict()
        == rl.estimate(campaign, save(REPORTS)).to_dict()
    )


@pytest.mark.parametrize(
    ("head", "good", "bad"),
    [
        ("user,message\n", "{},1", "900," + "x\0" * 4000),
        ("user;message\n", "{};1", '"'),
        ("note,user,message\n", '"a,""b",{},1', '"open,900,1,,1'),
        ('{"user": 999, "message": 7}\n', '{{"user": {}, "message": 1}}', '{"user": "\\ud800", ['),
    ],
    ids=range(4),
)
def test_one_bad_row_changes_nothing_about_the_others(save, head, good, bad):
    path = save(head + "\n".join([bad, *map(good.format, range(200))]))
    result = rl.estimate(rl.Campaign.create("binary", 1.0), path).to_dict()
    assert (result["users"], sum(result["rejected"].values())) == (200, 1 + ("999" in head))


def test_report_lines_may_straddle_chunks(save, monkeypatch):
    monkeypatch.setattr(source, "_CHUNK", 37)
    text = "user,message\r\n" + "".join(f"{user},1\r\n" for user in range(300))
    result = rl.estimate(rl.Campaign.create("binary", 1.0), save(text.encode("utf-16"))).to_dict()
    assert (result["users"], result["rejected"]) == (300, {})


def test_notices(cli):
    Path("a.csv").write_bytes("pet,x\ncafé,1\n,2\ndog,3\n ,4\n".encode("cp1252"))
    run = cli("audit", "a.csv", "--column", "PET", "--protocol", "grr", "--trials", 1, "--json")
    assert json.loads(run.stdout)["users"] == 2
    assert "read as Windows-1252.\nLeft out 2 rows in which 'pet' is empty.\n" in run.stderr


def test_a_long_audit_says_so_first():
    def stop(text):
        raise KeyboardInterrupt(text)

    with pytest.raises(KeyboardInterrupt, match=r"may take about \d+ min.*--trials"):
        rl.audit(range(2000), counts=[500] * 2000, trials=999, notify=stop)


PIECES = [
    "pet",
    "n",
    "1",
    "2,5",
    ",",
    ";",
    "\t",
    '"',
    "\n",
    "\r",
    " ",
    "sep=;",
    "{",
    "[",
    "é",
    "\0",
]


@given(st.lists(st.sampled_from(PIECES), max_size=20), st.sampled_from([None, "pet"]))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces, column):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("".join(pieces), encoding="utf-8", newline="")
    try:
        found = held(path, column, None)
    except rl.InputError as error:
        assert "any.csv" in str(error)  # noqa: PT017
    else:
        assert found
        assert all(label == label.strip() != "" for label in found)
