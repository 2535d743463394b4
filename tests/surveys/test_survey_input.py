"""The question file, and the forms that a survey's values come in."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from surveys import BODY, DIE, HAPPY, PET, WAIT, WORD, survey, toml

import robust_ldp as rl
from robust_ldp.device.client import device_message

MISTAKES = [
    (PET | {"task": "histgram"}, "'pet', key task: it must be one of histogram"),
    (PET | {"task": "survey"}, "'pet', key task"),
    ({"name": "pet"}, "'pet', key task"),
    ({"task": "binary"}, "2, key name"),
    (HAPPY | {"name": ""}, "2, key name"),
    (HAPPY | {"name": "e\u0301"}, "2, key name: an earlier question"),
    (PET | {"lables": ["a"]}, "'pet', key lables: a histogram question has no such key"),
    (PET | {"epsilon": 1}, "'pet', key epsilon"),
    (PET | {"weight": 0}, "'pet', key weight: it must be from 0.001 to 1,000"),
    (PET | {"weight": "2"}, "'pet', key weight"),
    (PET | {"weight": True}, "'pet', key weight"),
    (PET | {"tolerance": -1}, "'pet', key tolerance"),
    (PET | {"labels": ["a", "a"]}, "'pet', key labels: the domain lists 'a' more than once"),
    (PET | {"labels": [1, 2]}, "'pet', key labels"),
    (PET | {"labels": ["a"]}, "'pet', key labels"),
    (PET | {"buckets": 3}, "'pet', key buckets"),
    (PET | {"protocol": "oue"}, "'pet', key protocol"),
    ({"name": "pet", "task": "histogram"}, "'pet', key labels"),
    (HAPPY | {"delta": 0.01}, "'happy', key delta: in a survey it must be 0"),
    (WAIT | {"range": "0:80"}, "'wait', key range: .* such as range = \\[0, 120\\]"),
    (WAIT | {"range": [0, "x"]}, "'wait', key range"),
    (WAIT | {"range": [5, 1]}, "'wait', key range"),
    (WAIT | {"bins": 1}, "'wait', key bins"),
    (WAIT | {"spacing": "log"}, "'wait', key range"),
    (BODY | {"range": [[0, 1]] * 3}, "'body', key range"),
    (BODY | {"norm": "l3"}, "'body', key norm"),
    ({"name": "m", "task": "mean", "domain_size": 1}, "'m', key range"),
    (DIE | {"domain_size": 1}, "'die', key domain_size"),
    (DIE | {"groups": 0}, "'die', key groups"),
    ({"name": "word", "task": "heavy-hitters"}, "'word', key max_bytes"),
    (WORD | {"cells": 4}, "'word', key cells"),
]


@pytest.mark.parametrize(("question", "message"), MISTAKES, ids=[m for _, m in MISTAKES])
def test_a_mistake_names_its_question_and_its_key(cli, question, message):
    Path("q.toml").write_text(toml([HAPPY | {"name": "é"}, question]))
    run = cli("init", "c.json", "--questions", "q.toml", "--epsilon", 1)
    assert run.returncode == 2
    assert re.search(f"question {message}", run.stderr), run.stderr
    assert "--" not in run.stderr
    assert not Path("c.json").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "lists no question"),
        (b"[question]\nname = 'a'", "lists no question"),
        (b"question = [1]", "question 1 must be a table"),
        (b"[[questions]]\nname = 'a'", "the key 'questions' outside a question"),
        (b"[[question]]\nname = 'a'\ntask = binary\n", "in question 'a', at the key task"),
        (b"[[question]]\nname = 'caf\xe9'", "not UTF-8"),
        (toml([HAPPY | {"name": str(i)} for i in range(65)]).encode(), "1 to 64 questions; got 65"),
    ],
    ids=range(7),
)
def test_a_file_that_is_no_list_of_questions(cli, content, message):
    Path("q.toml").write_bytes(content)
    run = cli("init", "c.json", "--questions", "q.toml", "--epsilon", 1)
    assert (run.returncode, message in run.stderr) == (2, True), run.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(cli, encoding):
    Path("q.toml").write_bytes(toml([PET, HAPPY]).replace("\n", "\r\n").encode(encoding))
    assert cli("init", "c.json", "--questions", "q.toml", "--epsilon", 1).returncode == 0


def test_flags_of_other_tasks_are_refused(cli):
    Path("q.toml").write_text(toml([PET]))
    start = ("init", "c.json", "--epsilon", 1)
    assert "needs its questions" in cli(*start, "--task", "survey").stderr
    assert "cannot read" in cli(*start, "--questions", "missing.toml").stderr
    for flags in (["--task", "mean"], ["--bins", 4], ["--label", "a"]):
        assert "does not apply" in cli(*start, "--questions", "q.toml", *flags).stderr


def test_a_campaign_cannot_make_a_device_read_a_file(tmp_path):
    (tmp_path / "q.toml").write_text(toml([PET]))
    with pytest.raises(rl.InputError, match="needs its questions"):
        survey(str(tmp_path / "q.toml"))


# At this ε, and with these values at their ranges' ends, a message follows from its value.
LOUD = survey([PET, HAPPY, WAIT, BODY, DIE, WORD], 30.0)
ROWS = [
    {"pet": "émeu", "happy": True, "wait": 3.5, "age": 0, "cm": 200, "die": 5, "word": "a"},
    {"pet": "cat", "happy": False, "wait": 999, "age": 170, "cm": 100, "die": 0, "word": "b"},
    dict.fromkeys(["pet", "happy", "wait", "age", "cm", "die", "word"]),
] * 200
FILLED = np.arange(600) % 3 < 2
COLUMNS = {name: [row[name] for row in ROWS] for name in ROWS[0]}
VECTORS = [[row["age"], row["cm"]] for row in ROWS]


def from_clients():
    rows = (row | {"body": vector} for row, vector in zip(ROWS, VECTORS, strict=True))
    return np.array([device_message(LOUD, user, row) for user, row in enumerate(rows)])


EXPECTED = from_clients()[FILLED]
WITHOUT_PARTS = {name: cells for name, cells in COLUMNS.items() if name not in ("age", "cm")}
FORMS = {
    "rows": lambda: ROWS,
    "rows with keys left out": lambda: (
        {k: v for k, v in r.items() if v is not None} for r in ROWS
    ),
    "rows with vectors": lambda: [
        r | {"body": v, "age": 5} for r, v in zip(ROWS, VECTORS, strict=True)
    ],
    "columns": lambda: COLUMNS,
    "a column of vectors": lambda: WITHOUT_PARTS | {"body": np.array(VECTORS, float)},
    "polars": lambda: pl.DataFrame(ROWS).rename({"pet": "PET"}),
    "pandas": lambda: pd.DataFrame(ROWS),
    "pandas with NA": lambda: pd.DataFrame(ROWS).convert_dtypes(),
}


@pytest.mark.parametrize("form", FORMS)
def test_values_by_name_give_the_clients_messages(form):
    reports = LOUD.randomize(FORMS[form]())
    assert reports.users.tolist() == list(range(600))
    assert reports.messages[FILLED].tolist() == EXPECTED.tolist()


def test_one_users_values_need_its_slot():
    assert LOUD.randomize(ROWS[1], 4).messages.tolist() == [EXPECTED[3]]
    with pytest.raises(rl.InputError, match="needs its user's slot"):
        LOUD.randomize(ROWS[1])
    assert len(LOUD.randomize([])) == 0


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (COLUMNS | {"pet": [None, None, "yak"] * 200}, "question 'pet': the value at position 2 "),
        (COLUMNS | {"happy": ["maybe"] * 600}, "question 'happy': the value at position 0"),
        (COLUMNS | {"die": [1]}, "question 'die' has 1 values, and 'pet' has 600"),
        (COLUMNS | {"cm": [1]}, "question 'body': its columns must each have one number"),
        (WITHOUT_PARTS, "question 'body': the data has no column 'age'"),
        (WITHOUT_PARTS | {"body": [1.0] * 600}, "question 'body': the campaign takes 2 numbers"),
        (["cat", "dog"], "by the questions' names"),
        (np.zeros((3, 6)), "by the questions' names"),
        (pl.DataFrame(ROWS).lazy(), "lazy frame"),
    ],
    ids=range(9),
)
def test_values_that_are_refused(values, message):
    with pytest.raises(rl.InputError, match=message) as refusal:
        LOUD.randomize(values)
    assert "yak" not in str(refusal.value)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "ndjson"])
def test_the_command_reads_a_column_for_each_question_and_keeps_empty_rows(cli, suffix):
    LOUD.save("c.json")
    getattr(pl.DataFrame(ROWS), f"write_{suffix}")(f"d.{suffix}")
    run = cli("randomize", "c.json", f"d.{suffix}", "--output", "r.parquet")
    assert "'body': There is no value for 200 of the users. Each counts as the middle" in run.stderr
    assert "Clipped the values of 200 " in run.stderr
    messages = pl.read_parquet("r.parquet")["message"].to_numpy()
    assert messages[FILLED].tolist() == EXPECTED.tolist()


def test_the_command_takes_counts_and_a_column_that_two_questions_read(cli):
    age = {"name": "age", "task": "distribution", "range": [0, 100], "bins": 4}
    one = {"name": "cm", "task": "mean", "labels": ["height"], "range": [100, 200]}
    survey([BODY, age, one, HAPPY], 30.0).save("c.json")
    Path("d.csv").write_text("age;cm;happy;n\n10,5;200;yes;3000\n10,5;200;;1000\n\n")
    cli("randomize", "c.json", "d.csv", "--count-column", "n", "--output", "r.parquet")
    result = json.loads(
        cli("estimate", "c.json", "r.parquet", "--json", "--confidence", 1 - 1e-7).stdout
    )
    assert result["users"] == 4000
    for name, truth in {"body": 10.5, "age": 1, "cm": 200, "happy": 3500 / 4000}.items():
        first = result["questions"][name]["items"][0]
        assert first["lower"] <= truth <= first["upper"]


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (
            "pet,happy\ncat,yes\nyak,no\n",
            [],
            "row 3 of d.csv has a value for 'pet' that is outside",
        ),
        ("pet,happy\ncat,maybe\n", [], "row 2 of d.csv has 'maybe' in column 'happy'"),
        ("pet,glad\ncat,yes\n", [], "has no column 'happy'"),
        ("pet,happy\n", [], "d.csv is empty"),
        ("pet,happy\ncat,yes\n", ["--column", "pet"], "--column does not apply to a survey"),
    ],
    ids=range(5),
)
def test_files_that_are_refused(cli, text, flags, message):
    survey([PET, HAPPY]).save("c.json")
    Path("d.csv").write_text(text)
    run = cli("randomize", "c.json", "d.csv", "--output", "r.parquet", *flags)
    assert (run.returncode, message in run.stderr) == (2, True), run.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["c.json", "d.csv"]


def test_names_that_polars_would_read_as_patterns(cli):
    Path("q.toml").write_text(
        toml([HAPPY | {"name": "*"}, PET | {"name": "^a.*$"}, DIE | {"name": "^$"}])
    )
    Path("d.csv").write_text("*,^a.*$,^$\n" + "yes,cat,1\nno,dog,2.0\n,,\n" * 100)
    cli("init", "c.json", "--questions", "q.toml", "--epsilon", 4)
    assert (
        "Wrote 300 reports" in cli("randomize", "c.json", "d.csv", "--output", "r.parquet").stderr
    )
    assert rl.estimate("c.json", "r.parquet").to_frame()["question"][0] == "*"
    assert cli("audit", "d.csv", "--questions", "q.toml", "--trials", 1).returncode == 0


def test_a_mean_is_named_after_its_question_and_a_misspelt_key_is_refused():
    age = {"name": "age", "task": "mean", "range": [0, 120]}
    campaign = rl.Campaign.create("survey", 2.0, questions=[age])
    assert campaign.to_dict()["questions"][0]["labels"] == ["age"]
    with pytest.raises(rl.InputError, match="no user has the key 'age'"):
        campaign.randomize([{"Age ": 30}, {"Age ": 40}])


def test_a_device_takes_a_row_of_a_pandas_frame():
    campaign = rl.Campaign.create("survey", 30.0, questions=[{"name": "ok", "task": "binary"}])
    row = pd.DataFrame({"ok": [True], "other": ["x"]}).iloc[0]
    assert {device_message(campaign, user, row) for user in range(40)} == {1}
