"""What `estimate` says about a campaign's reports: units, impossible results and assumptions."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import plain
import polars as pl
import pytest
from chance import assert_mean
from stores import Store

import robust_ldp as rl

SURE = 1 - 1e-6  # the certificates' own chance of failure is the false-alarm rate


def covers(result, truth):
    items = result["items"]
    return all(i["lower"] <= true <= i["upper"] for i, true in zip(items, truth, strict=True))


def words(text):
    return " ".join(text.split())


def test_a_mean_from_python_is_in_its_own_units():
    campaign = rl.Campaign.create("mean", 2.0, domain_size=1, range=(0, 1))
    result = rl.estimate(campaign, campaign.randomize([0.2] * 50_000), confidence=SURE)
    assert covers(result.to_dict(), [0.2])
    assert result.to_dict()["error_bounds"]["linf"] < 0.02
    assert result.notices == []


def test_reports_in_other_units_or_of_another_campaign_are_refused():
    campaign, other = (rl.Campaign.create("mean", 2.0, domain_size=1, range=(0, 1)) for _ in "ab")
    box = rl.Campaign.create("mean", 2.0, domain_size=4, range=(-0.5, 0.5), norm="l2")
    for call, cause in [
        (lambda: rl.estimate(box, box.protocol.randomize([[0.9, 0, 0, 0]] * 2)), "own units"),
        (lambda: rl.estimate(campaign, campaign.protocol.randomize([0.2, 0.2])), "own units"),
        (lambda: campaign.protocol.estimate(campaign.randomize([0.2, 0.2])), r"rl\.estimate"),
        (lambda: campaign.protocol.randomize([35, 36]), r"campaign\.randomize"),
        (lambda: rl.estimate(campaign, other.randomize([0.2, 0.2])), "another campaign"),
        (lambda: rl.estimate(campaign, 7), "must be a path"),
        (lambda: campaign.randomize(0.2), "lone value"),
        (lambda: campaign.randomize([0.2, None]), "missing"),
        (lambda: campaign.randomize([[0.2, 0.3]]), "takes 1 number"),
        (lambda: rl.Campaign.create("binary", 1.0, 2).randomize([0, 1, 1]), "only 2 slots"),
    ]:
        with pytest.raises(rl.InputError, match=cause):
            call()


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, dict])
def test_a_frames_columns_go_by_name_and_lone_values_add_up(frame):
    campaign = rl.Campaign.create("mean", 4.0, labels=["a", "b"], range=(0, 10))
    reports = [campaign.randomize(frame({"B": [99] * 5000, "c": 0, "a": [1] * 5000}))]
    reports.append(campaign.randomize([1, 10], users=5000))
    result = rl.estimate(campaign, reports, confidence=SURE).to_dict()
    assert (result["users"], covers(result, [1, 10])) == (5001, True)
    with pytest.raises(rl.InputError, match="no column 'a'"):
        campaign.randomize(frame({"x": [1], "y": [1]}))


RANGES = ["--task", "mean", "--range", "0:100", "--range", "0:100000"]
COLUMNS = ["--column", "age", "--column", "income"]


@pytest.mark.parametrize("norm", ["linf", "l1", "l2"])
def test_each_column_has_its_own_range(cli, norm):
    Path("data.csv").write_text("income,age,n\n60000,30,40000\n")
    cli("init", "c.json", "--epsilon", 2, *RANGES, *COLUMNS, "--norm", norm)
    assert json.loads(Path("c.json").read_text())["range"] == [[0, 100], [0, 100_000]]
    cli("randomize", "c.json", "data.csv", "--count-column", "n", "--output", "r.parquet")
    result = rl.estimate("c.json", "r.parquet", confidence=SURE).to_dict()
    age, income = result["items"]
    assert covers(result, [30, 60_000])
    assert income["upper"] - income["lower"] == pytest.approx(1000 * (age["upper"] - age["lower"]))
    planned = cli(
        *["plan", "--epsilon", 2, "--corrupt", 0, "--users", 40_000, *RANGES],
        *["--norm", norm, "--confidence", SURE, "--json"],
    )
    promised = json.loads(planned.stdout)["protocols"][0]["certified_error"]
    assert result["error_bounds"][norm] == pytest.approx(promised)


def test_the_audit_measures_each_column_in_its_own_units(cli):
    """Adaptive forgers all sit in the group of the wider column, and move it by d·c each."""
    Path("data.csv").write_text("age,income,n\n50,50000,100000\n")
    arguments = ["audit", "data.csv", *RANGES, *COLUMNS, "--count-column", "n", "--corrupt", "10%"]
    found = json.loads(cli(*arguments, "--trials", 1, "--json", "--html", "a.html").stdout)
    assert (found["range"], found["clipped"]) == ([[0, 100], [0, 100_000]], 0)
    error, c = found["protocols"][0]["errors"]["adaptive"] / 50_000, plain.c(1)
    assert_mean(error, 0.1 * 2 * c, 2 * c**2 / 100_000, "the shift of the income")
    assert "--range 0:100 --range 0:100000" in Path("a.html").read_text()


def test_the_number_of_ranges_must_fit(cli):
    run = cli("init", "c.json", "--epsilon", 2, *RANGES, "--domain-size", 3)
    assert (run.returncode, "2 ranges for 3 columns" in run.stderr) == (2, True)


def test_a_campaign_keeps_format_1_unless_it_needs_more():
    def stored(ranges):
        return rl.Campaign.create("mean", 1.0, domain_size=2, range=ranges).to_dict()

    assert (stored([(0, 1), (0, 1)])["format"], stored([(0, 1)])["range"]) == (1, [0, 1])
    assert stored([(0, 1), (0, 2)])["format"] == 2


def save_reports(campaign, messages):
    campaign.save("c.json")
    pl.DataFrame({"user": np.arange(len(messages)), "message": messages}).write_csv("r.csv")


def test_an_impossible_result_is_not_called_proved(cli):
    n, forged, campaign = 336_776, 250_000, rl.Campaign.create("binary", 1.0)
    messages = campaign.protocol.randomize(np.arange(n) % 5 < 1, rng=0).messages
    messages[:forged] = 1
    save_reports(campaign, messages)
    arguments = ["estimate", "c.json", "r.csv", "--corrupt", "0.1%"]
    result = json.loads(cli(*arguments, "--json").stdout)
    assert forged / 2 <= result["forged_at_least"] <= forged
    lead = f"Do not rely on this result: at least {result['forged_at_least']:,} reports are forged"
    table = cli(*arguments, "--html", "page.html").stdout
    assert words(table).startswith(lead)
    as_csv = cli(*arguments, "--csv")
    assert (lead in as_csv.stderr, as_csv.stdout.endswith(',"",""\n')) == (True, True)
    page = Path("page.html").read_text().split("<main>")[1]
    assert page.index(lead) < page.index("<table")
    for claim in ("proved", "certified", "hold", "verdict good"):
        assert claim not in table.lower() + page.split("<img")[0].lower()


def test_an_impossible_interval_is_withdrawn_even_if_too_little_to_count_forgers():
    """Refuting takes half of β for the intervals, so it needs a little more than they do."""
    campaign, n, c = rl.Campaign.create("mean", 1.0, domain_size=2, radius=1), 10**4, plain.c(1)
    first = campaign.protocol.group_of(np.arange(n)) == 0
    for ones in range(int(first.sum() * (1 + 1 / c) / 2), first.sum()):
        messages = np.where(first, np.cumsum(first) <= ones, np.arange(n) % 2)
        result = rl.estimate(campaign, rl.Reports(range(n), messages)).to_dict()
        if result["items"][0]["lower"] > 1:
            break
    assert (result["forged_at_least"], "no real data" in result["warning"]) == (0, True)


def test_a_mean_outside_its_range_is_impossible_though_inside_the_ball():
    campaign = rl.Campaign.create("mean", 4.0, domain_size=4, range=(0, 10), norm="l1")
    sent = campaign.protocol.randomize([[1, 0, 0, 0]] * 20_000, rng=0)
    result = rl.estimate(campaign, rl.Reports(sent.users, sent.messages))
    assert result.forged_at_least > 0


def test_no_sign_of_forgery_is_not_presented_as_safety(cli):
    save_reports(rl.Campaign.create("binary", 1.0), np.arange(1000) % 2)
    table = words(cli("estimate", "c.json", "r.csv").stdout)
    assert "forgers can pass for honest users" in table
    assert "At least 0" not in table


def test_files_say_what_they_assume_about_unused_slots(cli):
    save_reports(rl.Campaign.create("histogram", 1.0, domain_size=32), np.arange(1000) % 2)
    arguments = ["estimate", "c.json", "r.csv", "--corrupt", 50, "--adversary", "oblivious"]
    assumed, told = cli(*arguments, "--json"), cli(*arguments, "--unused", 900, "--json")
    assert ("--unused" in assumed.stderr, "--unused" in told.stderr) == (True, False)
    assumed, told = json.loads(assumed.stdout), json.loads(told.stdout)
    assert (assumed["unused"], told["unused"]) == (0, 900)
    assert assumed["error_bounds"]["l1"] < told["error_bounds"]["l1"]
    assert "if none of the slots dealt went unused" in words(cli(*arguments).stdout)


def test_a_database_knows_its_unused_slots(collector):
    server = collector()
    for account in range(7):
        ticket = server.enroll(account)["ticket"]
        if account < 3:
            server.report(ticket, 0)
    result = rl.estimate(server.campaign, server.db, corrupt=1, adversary="oblivious")
    assert (result.to_dict()["unused"], result.notices[1:]) == (4, [])  # the round is open
    told = rl.estimate(server.campaign, server.db, corrupt=1, adversary="oblivious", unused=0)
    assert (told.to_dict()["unused"], "database shows 4" in told.notices[1]) == (0, True)


def test_an_account_does_not_count_in_a_restored_database_and_in_the_replaced_one(tmp_path):
    campaign = rl.Campaign.create("binary", 1.0)
    Store(tmp_path / "a.db", campaign).writer.close()
    for name in ("db", "db.secret"):
        shutil.copy(tmp_path / f"a.{name}", tmp_path / f"b.{name}")
    for path in (tmp_path / "a.db", tmp_path / "b.db"):
        with Store(path, campaign) as store:
            store.add([(store.enroll(account)[1], 1) for account in "xyz"])
    with pytest.raises(rl.InputError, match="would count twice"):
        rl.estimate(campaign, [tmp_path / "a.db", tmp_path / "b.db"])


def test_columns_that_go_by_place_are_named(cli):
    Path("data.csv").write_text("years,income\n30,5\n")
    cli("init", "c.json", "--epsilon", 2, *RANGES, *COLUMNS)
    run = cli(
        "randomize",
        "c.json",
        "data.csv",
        "--column",
        "income",
        "--column",
        "years",
        "--output",
        "r",
    )
    assert "Took the column 'years' for the campaign's 'age'.\nWrote" in run.stderr


def test_overlapping_files_are_named(cli):
    Path("data.csv").write_text("x\n" + "0\n1\n" * 100)
    cli("init", "c.json", "--epsilon", 1, "--domain-size", 2)
    for name, first in (("may", 0), ("june", 200), ("july", 250)):
        cli("randomize", "c.json", "data.csv", "--first-user", first, "--output", name)
    said = cli("estimate", "c.json", "may", "june", "july", "--html", "page.html").stderr
    assert "Left out 150 reports of july, as june already" in said
    assert ("--first-user" in said, "may" in said) == (True, False)
    assert "150 reports of july" in Path("page.html").read_text()
    assert cli("estimate", "c.json", "may", "june").stderr == ""
