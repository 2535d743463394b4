"""JSON in its usual shapes, however the text is cut into blocks."""

import json

import polars as pl
import pytest

import robust_ldp as rl
from robust_ldp.tables import json_text, records
from robust_ldp.tables.blocks import CELLS as CHOSEN
from robust_ldp.tables.table import Notation, Notes, Query

ROWS = [{"city": 'Os"lo\u2028', "n": 1.25}, {"city": "Lima 🐈", "n": -3e-30}]
CELLS = [('Os"lo\u2028', "1.25"), ("Lima 🐈", "-3e-30")]
SHAPES = {
    "lines": "\n".join(map(json.dumps, ROWS)),
    "marked lines": "".join(f"\ufeff{json.dumps(row, ensure_ascii=False)}\r\n" for row in ROWS),
    "pretty records": "\n".join(json.dumps(row, indent=1) for row in ROWS),
    "array": json.dumps(ROWS),
    "pretty array": "\ufeff" + json.dumps(ROWS, indent=2, separators=(",", " : ")),
    "joined arrays": f"{json.dumps(ROWS[:1])}\n[]\n{json.dumps(ROWS[1:])}\n",
    "wrapped": json.dumps({"count": 2, "tags": ["a"], "data": ROWS, "next": None}),
    "pretty wrapped": json.dumps({"data": ROWS}, indent=4),
    "wrapped twice": json.dumps({"response": {"docs": ROWS}}),
    "with a schema": json.dumps({"schema": {"fields": [{"name": "city"}]}, "data": ROWS}),
}


def read(text, size=10**6, notices=None, wanted=("city", "n")):
    blocks = (text[at : at + size] for at in range(0, len(text), size))
    notes = Notes([] if notices is None else notices, "a.json")
    table = records.table_of(blocks, Query("mixed", wanted), notes, Notation(None))
    return pl.concat(table.blocks).select(CHOSEN)


@pytest.mark.parametrize("size", [1, 7, 10**6])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_records(shape, size):
    assert records.is_json(SHAPES[shape], "")
    assert read(SHAPES[shape], size).rows() == CELLS


def test_a_wrapper_is_named_and_a_lone_record_is_not_taken_for_one():
    read(SHAPES["wrapped"], notices=(notices := []))
    assert notices == ["Read the records under 'data' in a.json."]
    lone = '{"city": "Oslo", "visits": [{"day": 1}, {"day": 2}]}'
    assert read(lone, wanted=["City"]).rows() == [("Oslo",)]
    assert read(f"{lone}\n{lone}", wanted=["city"]).rows() == [("Oslo",), ("Oslo",)]


def test_rows_keep_the_numbers_of_their_lines_and_keys_may_come_late(monkeypatch):
    monkeypatch.setattr(records, "_BATCH_CELLS", 6)
    text = '\n{"a": 1}\n\n{"a": 2}\n{"b": true}\n'
    assert read(text, wanted=["a"]).rows() == [(None,), ("1",), (None,), ("2",), (None,)]
    assert read(text, wanted=["b", "a"]).rows()[-1] == ("true", None)


@pytest.mark.parametrize("size", [1, 10**6])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[\n{"a":1},\n{"a":2},\n]\n', "line 3 .*comma.*line 4"),
        ('{"data": [\n{"a":1},\n{"a":2},\n]}\n', "line 3 .*comma.*line 4"),
        ('[\n{"a":1},\n{"a":2}\n{"a":3}\n]', "line 4 .*Expecting ','"),
        ('{\n"data": [\n{"a": 1},\n{"a": Oslo}\n]\n}', "line 4 "),
        ('[\n{"a":1},\n{"a":\n', "line 3 .*ends too soon"),
        ('{"a":1}\r\n\r\n{"a":\r\n{"a":1}', "line 3 "),
        ('[{"a":1}]\nrest', "line 2 "),
        ('{"a": [{"x": 1}], "b": [{"x": 2}]}', "both 'a' and 'b'"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=range(9),
)
def test_an_error_names_the_line_at_fault(text, cause, size):
    with pytest.raises(rl.InputError, match=cause):
        read(text, size, wanted=[])


def test_only_a_record_is_limited_in_length(monkeypatch):
    monkeypatch.setattr(json_text, "MAX_RECORD", 200)
    for whole in (ROWS * 50, {"count": 100, "tags": [], "data": ROWS * 50, "next": None}):
        assert read(json.dumps(whole), 50).rows() == CELLS * 50
    long = json.dumps({"a": "x" * 999})
    for text in (long, f"[{long}]", '{"a": 1}\n' + long):
        with pytest.raises(rl.InputError, match="over the limit of 200"):
            read(text, 50, wanted=["a"])
