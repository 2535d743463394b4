"""`randomize`, block by block."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from chance import assert_binomial

import robust_ldp as rl
from robust_ldp.estimation import batch


def messages(cli, labels, text, *options):
    """At ε = 30 a message of grr is the label's place, but for one time in 10^12."""
    Path("c.json").unlink(missing_ok=True)
    rl.Campaign.create("histogram", 30.0, labels=labels, protocol="grr").save("c.json")
    Path("data.csv").write_text(text)
    run = cli("randomize", "c.json", "data.csv", "--column", "x", *options, "--output", "r")
    return run, None if run.returncode else pl.read_parquet("r")


def test_blocks_keep_the_rows_order_and_number_the_users_on(cli, monkeypatch):
    monkeypatch.setattr(batch, "_BLOCK_NUMBERS", 7)
    Path("more.csv").write_text("y,x\n0,c\n0,a\n")
    _, reports = messages(
        cli, list("abc"), "x\n" + "b\nc\na\n" * 20, "more.csv", "--first-user", 2**39
    )
    assert reports["message"].to_list() == [1, 2, 0] * 20 + [2, 0]
    assert reports["user"].to_list() == list(range(2**39, 2**39 + 62))


def test_a_count_tables_users_are_shuffled_across_blocks(cli, monkeypatch):
    monkeypatch.setattr(batch, "_BLOCK_NUMBERS", 1000)
    _, reports = messages(cli, list("ab"), "x,n\na,15000\nb,5000\n", "--count-column", "n")
    sent = reports["message"].to_numpy()
    assert np.bincount(sent).tolist() == [15_000, 5000]
    assert_binomial(sent.reshape(40, 500).sum(axis=1), 500, [0.25] * 40, "b in each stretch")


def test_a_late_refusal_leaves_nothing_behind(cli):
    Path("more.csv").write_text("x\na\nz\n")
    run, _ = messages(cli, list("ab"), "x\na\nb\n", "more.csv")
    assert "row 3 of more.csv is outside" in run.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["c.json", "data.csv", "more.csv"]


def test_too_many_users_are_refused_before_any_work(cli):
    run, _ = messages(cli, list("ab"), f"x,n\na,{10**9}\nb,1\n", "--count-column", "n")
    assert "at most 1,000,000,000 users" in run.stderr


@pytest.mark.parametrize(
    ("labels", "cell", "place"),
    [
        (["1", "2"], "2.0", 1),
        (["1.0", "2.5"], "1", 0),
        (["1", "1.0"], "1.0", 1),
        (["1", "1.0"], "1.00", None),
        (["7", "8"], "007", None),
        (["1.1", "1.2"], "1.10", None),
        (["1", "2"], "1.000", None),
    ],
)
def test_a_whole_number_matches_its_label_where_nothing_else_could_be_meant(
    cli, labels, cell, place
):
    run, reports = messages(cli, labels, f"x\n{cell}\n")
    assert (None if reports is None else reports["message"][0]) == place
    assert (f"Took '{cell}'" in run.stderr) == (place is not None and cell not in labels)
