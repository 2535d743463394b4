"""Layouts that are not one plain table, as text and as workbooks; decimal marks; nested keys."""

import csv
import io
import json
from pathlib import Path

import polars as pl
import pytest
from reading import cut_text, read, write
from spreadsheets import Page, ods, xls, xlsx

import robust_ldp as rl
from robust_ldp.tables.read import read_rows
from robust_ldp.tables.summaries import whole_table
from robust_ldp.tables.table import Query
from robust_ldp.tasks import task_named


@pytest.fixture(params=["text", "pieces", "padded", "xlsx", "ods"])
def save(request, tmp_path, monkeypatch):
    """Saves CSV as it is, as a spreadsheet writes it back, or as a workbook."""

    def saved(text):
        rows = list(csv.reader(io.StringIO(text)))
        if request.param == "pieces":
            cut_text(monkeypatch, 5)
        elif request.param == "padded":
            width = max(map(len, rows))
            text = "".join(",".join(row + [""] * (width - len(row))) + "\n" for row in rows)
        elif request.param != "text":
            cells = [[int(c) if c.isdigit() else c or None for c in row] for row in rows]
            return write(tmp_path, {"xlsx": xlsx, "ods": ods}[request.param](Page(cells)), "data")
        return write(tmp_path, text)

    return saved


@pytest.mark.parametrize(
    "text",
    [
        "id,Devices,,Editor\n,Phone,Laptop,Response\n1,Phone,,vim\n2,,Laptop,nano\n",
        "id,Editor,Devices,\n,Response,Phone,Laptop\n1,vim,Phone,\n2,nano,Phone,Laptop\n",
        "id,Editor,Devices\n,Response,Phone,Laptop\n1,vim,Phone,\n2,nano,Phone,Laptop\n",
        "Devices,,Editor\nPhone,Laptop,Response\nPhone,,vim\n,Laptop,nano\n",
        "id,Smokes,,Editor\n,Yes,No,Antwort\n1,Yes,,vim\n2,,No,nano\n",
        "id,Editor,,Stars,\n,Response,Other,1,2\n1,vim,,1,\n2,nano,pico,,2\n",
        "".join(f"id,Editor,Uses,\n,Response,a,b\n1,{name},a,\n" for name in ("vim", "nano")),
    ],
    ids=range(7),
)
def test_a_row_of_options_is_part_of_the_header(save, text):
    found = read(save(text), "Editor")
    assert found.values == ["vim", "nano"]
    assert "Left out row 2 of data" in found.said


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("id,Plan,,Editor\n,Free,Team,Response\n1,Free,,a\n2,,Team,b\n", "Plan", "'Free' and"),
        ("id,Plan,\n,Free,Team\n1,x,\n2,,x\n", "Plan", "'Free' and 'Team'"),
        ("id,Rating,\n,Speed,Price\n1,Good,Bad\n2,Bad,Fair\n", "Rating", "'Speed' and"),
        (",Rating,\nid,Speed,Price\n1,Good,Bad\n2,Bad,Fair\n", "Rating", "'Speed' and"),
        ("id,Plan,,Editor\n1,Free,,a\n2,,Team,b\n", "Plan", "one for each option"),
        ("Plan,,Editor\nFree,Team,Antwort\nFree,,a\n,Team,b\n", "Editor", "names or a user"),
    ],
    ids=range(6),
)
def test_a_question_over_several_columns_is_refused(save, text, column, cause):
    with pytest.raises(rl.InputError, match=f"spread over 2 columns.*{cause}"):
        read(save(text), column)


@pytest.mark.parametrize(
    "text",
    [
        "id,pet,\n1,cat,a\n2,dog,b\n3,cat,c\n",
        "pet,,id\ncat,old,1\ndog,,2\ncat,shy,3\n",
        "id,pet\n,cat\n2,dog\n3,cat\n",
        "id,pet\n\n1,cat\n2,dog\n3,cat\n",
    ],
    ids=range(4),
)
def test_unnamed_columns_and_empty_cells_are_no_layout(save, text):
    found = read(save(text), "pet")
    assert (found.values, found.said) == (["cat", "dog", "cat"], "")


@pytest.mark.parametrize("first", ["a,Oslo,", "a,Oslo"])
def test_a_stray_cell_under_no_name_may_be_a_split_value(tmp_path, first):
    with pytest.raises(rl.InputError, match=r"row 3 .*under an empty one of the header"):
        read(write(tmp_path, f"name,city,\n{first}\nb, jr,Lima\n"), "city")


FIRST = "Browser,Users\nFirefox,60\nSafari,40\n"


@pytest.mark.parametrize(
    ("text", "row"),
    [
        (f"# March\n{FIRST}\n# March\nSystem,Users\nLinux,70\n", 7),
        (f"{FIRST}System,Users\nLinux,70\n", 4),
        (f"{FIRST}\n\nSystem,Visits\nLinux,70\n", 6),
        (f"{FIRST}\nDay,Week,Month\n1,5,9\n", 5),
        (f"March\n{FIRST}\nApril\n{FIRST}", 7),
        ("Browser,Maker\nSafari,Apple\n\nSystem,Maker\nLinux,many\n", 4),
        ("Browser,Maker\nSafari,Apple\n\n# Systems\nSystem,Kind\nLinux,free\n", 5),
        (FIRST + "Edge,1\n" * 250 + "\nSystem,Visits\nLinux,70\n", 255),
    ],
    ids=range(8),
)
def test_a_second_table_is_refused(save, text, row):
    with pytest.raises(rl.InputError, match=f"row {row} .*second table"):
        read(save(text), "Browser")


def test_a_blank_row_alone_starts_no_table_but_is_named(save):
    found = read(save(f"{FIRST}\nEdge,5\n\n{FIRST}\n"), "Browser", count="Users")
    assert found.users == [60, 40, 5, 60, 40]
    assert "blank row, at row 5 of" in found.said


def test_an_unnamed_last_column_goes_on_below_a_blank_row(save):
    assert read(save("pet,home,\ncat,flat,old\n\ndog,farm,shy\n"), "pet").values == ["cat", "dog"]


def test_one_of_very_many_columns(tmp_path):
    rows = [[f"{start}{i}" for i in range(20_000)] for start in "cab"]
    path = write(tmp_path, "\n".join(map(",".join, rows)))
    assert read(path, "C19999").values == ["a19999", "b19999"]


QUESTIONS = [
    {"name": "browser", "task": "histogram", "labels": ["Edge", "All others"]},
    {"name": "ms", "task": "distribution", "range": [0, 4096]},
]


def answers(path, count=None, **options):
    parts, notices = task_named("survey")(questions=QUESTIONS).question(1.0, 0, None).parts, []
    values, _ = whole_table(read_rows([path], Query.of_survey(parts, count, **options), notices))
    return values["ms"].to_list(), "\n".join(notices)


@pytest.mark.parametrize(
    ("last", "count", "kept", "notice"),
    [
        ("Total,,1300,", None, [], "Left out row 4"),
        (",Total,1300,", None, [], "Left out row 4"),
        ("Total,,,5", "n", [], "Left out row 4"),
        ("Total,,650,", None, [650], "Kept row 4"),
        ("3,All others,,", None, [None], "Kept row 4"),
    ],
)
def test_a_surveys_total(save, last, count, kept, notice):
    values, said = answers(save(f"id,browser,ms,n\n1,Edge,400,2\n2,Edge,900,3\n{last}\n"), count)
    assert values == [400, 900, *kept]
    assert notice in said


def test_a_surveys_total_in_typed_formats(tmp_path):
    frame = pl.DataFrame({"id": ["a", "b", "Total"], "browser": ["Edge", "Edge", None]})
    frame = frame.with_columns(ms=pl.Series([400, 900, 1300]))
    frame.write_parquet(tmp_path / "a.parquet")
    frame.write_ndjson(tmp_path / "a.jsonl")
    assert answers(tmp_path / "a.parquet")[0] == answers(tmp_path / "a.jsonl")[0] == [400, 900]


def test_a_total_beside_the_labels_gets_a_notice(save):
    assert "Kept row 4" in read(save("id,kids\na,1\nb,2\nTotal,3\n"), "kids").said


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [
        ('y;x\na;12\nb;"1,250"\n', 1250, 1.25),
        ("y\tx\na\t12\nb\t1.250\n", 1.25, 1250),
        ("x\n12\n1.250\n", 1.25, 1250),
        ('y,x\na,12\nb,"1,250"\n', 1250, 1.25),
    ],
    ids=range(4),
)
def test_an_option_settles_the_decimal_mark(tmp_path, text, with_point, with_comma):
    path = write(tmp_path, text)
    with pytest.raises(rl.InputError, match=r"row 3 .*--decimal"):
        read(path, "x", kind="numbers")
    for decimal, number in [("point", with_point), (",", with_comma)]:
        found = read(path, "x", kind="numbers", decimal=decimal)
        assert (found.values, found.said) == ([12, number], "")


def test_a_named_mark_is_not_overruled(tmp_path):
    with pytest.raises(rl.InputError, match=r"row 2 .*as --decimal says"):
        read(write(tmp_path, "x\n1.5\n"), "x", kind="numbers", decimal="comma")
    with pytest.raises(rl.InputError, match="point or comma; got 'de'"):
        read(write(tmp_path, "x\n1\n"), "x", kind="numbers", decimal="de")


@pytest.mark.parametrize("kind", [xlsx, xls, ods, json], ids=lambda kind: kind.__name__)
def test_the_decimal_mark_is_about_text_and_not_stored_numbers(tmp_path, kind):
    def numbers(*cells, **options):
        if kind is json:
            content = json.dumps([{"id": "a", "x": cell} for cell in cells])
        else:
            content = kind(Page([[], [None, "id", "x"], *([None, "a", cell] for cell in cells)]))
        found = read(write(tmp_path, content, "data"), "x", kind="numbers", **options)
        return found.values, found.said

    for decimal in (None, "point", "comma"):
        assert numbers(4.475, 1.125, decimal=decimal) == ([4.475, 1.125], "")
    assert numbers(4.475, "3,5", 2) == ([4.475, 3.5, 2], "")
    assert numbers(4.475, "3,5", "4.475", decimal="comma") == ([4.475, 3.5, 4475], "")
    assert numbers("1,250", 2.5, decimal="point") == ([1250, 2.5], "")
    assert "Took the point" in numbers(2.5, "1.250")[1]
    with pytest.raises(rl.InputError, match=r"'1,250' .*--decimal"):
        numbers("1,250", 2.5)
    with pytest.raises(rl.InputError, match=r"'2.5' .*as --decimal says"):
        numbers(2.5, "2.5", decimal="comma")


def test_no_advice_to_pick_an_option_that_is_then_refused(save):
    path = save("id,Plan,,Editor\n,Free,Team,Response\n1,Free,,vim\n2,,Team,nano\n")
    with pytest.raises(rl.InputError, match=r"answer in one column\.$"):
        read(path, "Plan")


def test_commands_take_the_decimal_mark(cli):
    Path("a.csv").write_text("browser;ms;n\nEdge;1,250;1,500\nOpera;7;20\n")
    file = ["a.csv", "--column", "browser", "--count-column", "n", "--decimal", "point"]
    run = cli("audit", *file, "--protocol", "grr", "--trials", 1, "--json")
    assert json.loads(run.stdout)["users"] == 1520
    cli("init", "c.json", "--epsilon", 1, "--labels", *file)
    assert "Wrote 1,520 reports" in cli("randomize", "c.json", *file, "--output", "r").stderr
    assert answers(write(Path(), "browser;ms\nEdge;1,250\n"), decimal="point")[0] == [1250]


@pytest.mark.parametrize(("decimal", "users"), [("point", 2), ("comma", 3)])
def test_a_report_table_takes_the_decimal_mark(cli, decimal, users):
    rl.Campaign.create("binary", 1.0).save("c.json")
    Path("r.tsv").write_text("user\tmessage\n1\t1\n2.000\t0\n3.001\t1\n")
    run = cli("estimate", "c.json", "r.tsv", "--decimal", decimal, "--json")
    assert json.loads(run.stdout)["users"] == users


EVENTS = [
    {"event": "open", "device": {"os": {"name": "Linux"}, "cores": 2}},
    {"event": "open", "device": None},
    {"event": "shut", "device": {"os": {"name": "BSD"}, "cores": 8}},
]


@pytest.mark.parametrize("name", ["a.jsonl", "wrapped.json", "a.parquet"])
def test_a_nested_key_is_named_with_points(tmp_path, name):
    path = tmp_path / name
    if name == "wrapped.json":
        path.write_text(json.dumps({"errors": [{"code": 1}], "data": EVENTS}))
    else:
        getattr(pl.DataFrame(EVENTS), "write_ndjson" if "json" in name else "write_parquet")(path)
    found = read(path, "Device.os.name", count="device.cores")
    assert (found.values, found.users, found.places) == (["Linux", "BSD"], [2, 8], [1, 3])
    with pytest.raises(rl.InputError, match=r"holds records.*'device\.os\.name'"):
        read(path, "device.os")


def test_a_key_may_hold_a_point_itself(tmp_path):
    assert read(write(tmp_path, '{"a.b": "x", "a": {"c": 1}}', "a.json"), "a.b").values == ["x"]
    with pytest.raises(rl.InputError, match=r"both a key 'a\.b'"):
        read(write(tmp_path, '{"a.b": "x", "a": {"b": "y"}}', "a.json"), "a.b")
